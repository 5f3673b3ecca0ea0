//! What a SvarDOS disk needs in order to boot: its packages and its startup files.

use super::SvarDos;
use super::archive::dos_name_problem;
use super::dosdir::DosDir;
use super::layout::DriveLayout;
use super::paths::{Drives, drive_letter_of};
use super::startup::StartupInterpreter;
use crate::base::decode::encode_dos;
use crate::base::{Error, Result, text};
use crate::disk::image::MAX_KERNEL_SIZE;
use crate::disk::{FileKind, TargetPath};
use crate::systems::{DosDrives, DriveLetters};
use crate::transaction::{Node, Tree};

pub const KERNEL: &str = "KERNEL.SYS";
pub const SHELL: &str = "COMMAND.COM";
const MAX_COMMAND_BYTES: usize = 126;
const CTRL_Z: u8 = 0x1a;

/// Encodes one line of a batch file, with its line end.
fn encode_command(command: &str) -> Result<Vec<u8>> {
    let invalid = |reason| Error::usage(format!("the command {command:?} {reason}"));
    if command.contains(|character: char| character.is_control() && character != '\t') {
        return Err(invalid("has a line break or another control character")
            .hint("use one --run for each line"));
    }
    let line = encode_dos(command)
        .ok_or_else(|| invalid("has a character that DOS's code page 437 lacks"))?;
    if line.len() > MAX_COMMAND_BYTES {
        return Err(invalid("is longer than the 126 characters that DOS allows"));
    }
    Ok([line, b"\r\n".to_vec()].concat())
}

fn encode_lines(lines: &[&str]) -> Vec<u8> {
    super::encode_dos_or_utf8(&(lines.join("\r\n") + "\r\n"))
}

/// Whether a command starts a batch file, from which DOS does not return without `CALL`. Its folder
/// is not known, so any file on the new disk with that name counts.
fn starts_batch_file(tree: &Tree<'_>, command: &str) -> Result<bool> {
    let program = command.split([' ', '\t', '/', '<', '>', '|']).next().unwrap_or_default();
    let name = program.rsplit(['\\', ':']).next().unwrap_or_default().to_ascii_uppercase();
    let file = format!("{name}.BAT");
    Ok(name.ends_with(".BAT")
        || tree.changes()?.iter().any(|change| change.path.name().eq_ignore_ascii_case(&file)))
}

/// Returns the shell that the config files name, if it is not on this disk.
fn find_missing_shell(tree: &Tree<'_>) -> Result<Option<String>> {
    let drives = Drives { root: tree.root(), main_letter: DosDir::detect(tree)?.drive_letter };
    let find = |path: &str| drives.find(tree, path, FileKind::File);
    let read = |path: &str| find(path)?.map_or(Ok(None), |file| tree.read(&file));
    let is_present = |shell: &String| {
        let path = shell.split_once(':').map_or(shell.as_str(), |(_, path)| path);
        drive_letter_of(shell).is_none_or(|letter| letter == drives.main_letter)
            && find(path).is_ok_and(|file| file.is_some())
    };
    let by_config_file = StartupInterpreter::run(&read)?.shells.into_iter();
    Ok(by_config_file.filter(|shells| !shells.iter().any(is_present)).flatten().next())
}

impl DosDrives for SvarDos {
    fn drive_letters(&self, tree: &Tree<'_>) -> Result<DriveLetters> {
        let dosdir = DosDir::detect(tree)?;
        let mut in_use = Vec::from_iter(drive_letter_of(&dosdir.folder));
        // PKG.CFG cannot be read until the drive of DOSDIR is known.
        if let Ok(layout) = DriveLayout::read(tree) {
            in_use.extend(layout.config.drive_letters());
        }
        Ok(DriveLetters { main: dosdir.drive_letter, in_use })
    }

    fn invalid_name_reason(&self, name: &str) -> Option<&'static str> {
        match encode_dos(&name.to_ascii_lowercase()) {
            Some(bytes) if !bytes.contains(&b'\\') => dos_name_problem(&bytes),
            _ => Some("is not a DOS 8.3 name"),
        }
    }

    fn missing_boot_packages(&self, tree: &Tree<'_>) -> Result<Vec<&'static str>> {
        let layout = DriveLayout::read(tree)?;
        let package_tool = layout.install_path("bin\\pkg.exe").to_string();
        let mut missing = Vec::new();
        for (package, file) in [("kernledr", KERNEL), ("svarcom", SHELL), ("pkg", &package_tool)] {
            if layout.drives(tree).find(tree, file, FileKind::File)?.is_none() {
                missing.push(package);
            }
        }
        Ok(missing)
    }

    fn describe_startup_files(&self, commands: &[String], tree: &mut Tree<'_>) -> Result<()> {
        let DosDir { drive_letter, folder: dosdir, is_set, .. } = DosDir::detect(tree)?;
        let config_path = TargetPath::from_static("CONFIG.SYS");
        if tree.find_existing(&config_path)?.is_none() {
            let shell = format!("SHELL={drive_letter}:\\{SHELL} /E:512 /P");
            tree.put(&config_path, Node::file(encode_lines(&["FILES=25", &shell])))?;
        }
        let batch_path = TargetPath::from_static("AUTOEXEC.BAT");
        let mut batch = match tree.read(&batch_path)? {
            Some(_) if is_set && commands.is_empty() => return Ok(()),
            Some(batch) if is_set => batch,
            // PKG.EXE does not run without DOSDIR.
            Some(batch) => [encode_lines(&[&format!("@SET DOSDIR={dosdir}")]), batch].concat(),
            None => encode_lines(&[
                "@ECHO OFF",
                &format!("SET DOSDIR={dosdir}"),
                "SET NLSPATH=%DOSDIR%\\NLS",
                "PATH %DOSDIR%",
                "PROMPT $P$G",
            ]),
        };
        // DOS stops reading at a Ctrl-Z, which old editors put at the end.
        batch.truncate(memchr::memchr(CTRL_Z, &batch).unwrap_or(batch.len()));
        if batch.last().is_some_and(|&last| last != b'\n') {
            batch.extend(b"\r\n");
        }
        for (position, command) in commands.iter().enumerate() {
            let bare = command.trim_start_matches([' ', '@']);
            let needs_call = position + 1 < commands.len() && starts_batch_file(tree, bare)?;
            let line = if needs_call { format!("CALL {bare}") } else { command.clone() };
            batch.extend(encode_command(&line)?);
        }
        tree.put(&batch_path, Node::file(batch))
    }

    fn find_boot_problem(&self, tree: &Tree<'_>) -> Result<Option<String>> {
        for name in [KERNEL, SHELL] {
            let Node::File(content, _) =
                tree.node(&tree.resolve_fully(&TargetPath::from_static(name))?)?
            else {
                return Ok(Some(format!("it has no {name}")));
            };
            if name == KERNEL && !(1..=MAX_KERNEL_SIZE).contains(&content.size()) {
                let limit = text::format_size(MAX_KERNEL_SIZE);
                return Ok(Some(format!("its {KERNEL} is empty or larger than {limit}")));
            }
        }
        Ok(find_missing_shell(tree)?
            .map(|shell| format!("its SHELL line names {shell}, which is not on this disk")))
    }
}
