//! Where the files that DOS reads at its start put DOSDIR, and whose folder that is.

use std::collections::HashMap;

use super::paths::{cut_short, is_absolute, parse_dos_path, tidy};
use crate::base::decode::{CodePage, decode};
use crate::base::{Error, Result, limits, text};
use crate::disk::{Kind, TargetPath};
use crate::transaction::Tree;

const SVARDOS_FOLDER: &str = "C:\\SVARDOS";
const FREEDOS_FOLDERS: [&str; 2] = ["C:\\FREEDOS", "C:\\FDOS"];
/// The FreeDOS kernel and EDR-DOS each prefer a file of their own.
const CONFIG_FILES: [&str; 3] = ["FDCONFIG.SYS", "DCONFIG.SYS", "CONFIG.SYS"];
const FREEDOS_BATCH: &str = "FDAUTO.BAT";
/// Batch files may call each other in a circle.
const MOST_BATCH_FILES: usize = 16;
const MOST_CANDIDATES: usize = 16;

/// Gives a file's bytes by its DOS path.
pub type ReadFile<'a> = dyn Fn(&str) -> Result<Option<Vec<u8>>> + 'a;

/// What a run through the start-up files comes to. Menus and conditions are not decided.
#[derive(Default)]
pub struct Startup {
    variables: HashMap<String, String>,
    /// What DOSDIR may be in the end, the last setting last.
    pub candidates: Vec<String>,
    pub warnings: Vec<String>,
    /// A jump or a menu may pass over whatever follows.
    has_branched: bool,
    batch_files_read: usize,
}

/// A line's command in upper case, and the rest.
fn split_command(line: &str) -> (String, &str) {
    let line = line.trim_start_matches(['@', ' ', '\t']);
    let (command, rest) = line.split_once([' ', '\t', '=']).unwrap_or((line, ""));
    (command.to_ascii_uppercase(), rest.trim_start_matches([' ', '\t', '=']))
}

/// What follows the first `SET` among the words of an `IF`.
fn assignment_in(condition: &str) -> Option<&str> {
    let at = condition.to_ascii_uppercase().find(" SET ")?;
    Some(condition[at + " SET ".len()..].trim_start())
}

/// The file that the shell's `/P=FILE` runs in place of AUTOEXEC.BAT.
fn first_batch_in(shell: &str) -> Option<String> {
    let shell = shell.to_ascii_uppercase();
    let (_, rest) = shell.split_once("/P=").or_else(|| shell.split_once("/P:"))?;
    rest.split_whitespace().next().map(str::to_owned)
}

impl Startup {
    pub fn run(read: &ReadFile<'_>) -> Result<Self> {
        let (mut startup, mut batch) = (Self::default(), None);
        for file in CONFIG_FILES {
            if let Some(bytes) = read(file)? {
                batch = startup.run_config(file, &bytes);
                break;
            }
        }
        for file in batch.as_deref().into_iter().chain(["AUTOEXEC.BAT", FREEDOS_BATCH]) {
            startup.has_branched = false;
            if startup.run_batch(file, read)? {
                break;
            }
        }
        Ok(startup)
    }

    /// Returns the batch file that its shell line names.
    fn run_config(&mut self, file: &str, bytes: &[u8]) -> Option<String> {
        let mut batch = None;
        for line in decode(bytes, CodePage::Dos437).lines() {
            // `12?` ties a line to entries of the menu, `?` asks, and `!` never does.
            let plain = line.trim_start_matches(|c: char| c.is_ascii_digit() || "?! ".contains(c));
            let is_optional = line[..line.len() - plain.len()].contains('?');
            let (command, rest) = split_command(plain);
            match command.as_str() {
                "SET" => self.set(file, rest, is_optional),
                "SHELL" | "SHELLHIGH" => batch = first_batch_in(rest).or(batch),
                "GOTO" | "SWITCH" | "[MENU]" => self.has_branched = true,
                _ => {}
            }
        }
        batch
    }

    /// Returns whether the file is there.
    fn run_batch(&mut self, file: &str, read: &ReadFile<'_>) -> Result<bool> {
        self.batch_files_read += 1;
        if self.batch_files_read > MOST_BATCH_FILES {
            return Ok(false);
        }
        let Some(bytes) = read(file)? else { return Ok(false) };
        for line in decode(&bytes, CodePage::Dos437).lines() {
            let (command, rest) = split_command(line);
            match command.as_str() {
                "SET" => self.set(file, &self.expand(rest), false),
                "GOTO" => self.has_branched = true,
                "IF" => match assignment_in(rest) {
                    Some(assignment) => self.set(file, &self.expand(assignment), true),
                    None => self.has_branched |= rest.to_ascii_uppercase().contains(" GOTO "),
                },
                "CALL" => {
                    let called = self.expand(rest.split_whitespace().next().unwrap_or_default());
                    let ending = if called.contains('.') { "" } else { ".BAT" };
                    if ending == ".BAT" || called.to_ascii_uppercase().ends_with(".BAT") {
                        self.run_batch(&format!("{called}{ending}"), read)?;
                    }
                }
                _ => {}
            }
        }
        Ok(true)
    }

    fn expand(&self, words: &str) -> String {
        let mut expanded = String::new();
        for (position, part) in words.split('%').take(64).enumerate() {
            let is_variable = position % 2 == 1;
            let value = self.variables.get(&part.to_uppercase()).map(String::as_str);
            expanded += if is_variable { value.unwrap_or_default() } else { part };
        }
        expanded
    }

    fn set(&mut self, file: &str, assignment: &str, is_optional: bool) {
        let Some((name, value)) = assignment.split_once('=') else { return };
        let (name, value) = (name.to_uppercase(), text::clip(value.trim(), limits::NAME_BYTES));
        self.variables.insert(name.clone(), value.to_owned());
        if name.trim_end() != "DOSDIR" {
            return;
        }
        let folder = if value.starts_with('\\') { format!("C:{value}") } else { value.to_owned() };
        if name != "DOSDIR" {
            return self.ignore(file, assignment, "DOS takes the space for part of the name");
        }
        if !folder.is_empty() && !is_absolute(&folder) {
            return self.ignore(file, assignment, "it does not start with a drive, as in C:\\");
        }
        if !is_optional && !self.has_branched {
            self.candidates.clear();
        }
        if !folder.is_empty() && self.candidates.len() < MOST_CANDIDATES {
            self.candidates.push(tidy(&folder));
        }
    }

    fn ignore(&mut self, file: &str, assignment: &str, why: &str) {
        if self.warnings.len() < MOST_CANDIDATES {
            let assignment = text::clip(assignment, limits::NAME_BYTES);
            self.warnings.push(format!("{file}: \"SET {assignment}\" is ignored, since {why}"));
        }
    }
}

fn find(tree: &Tree<'_>, path: &str, kind: Kind) -> Result<Option<TargetPath>> {
    parse_dos_path(&cut_short(path)).map_or(Ok(None), |path| tree.find_followed(&path, kind))
}

pub struct DosDir {
    /// As it is set, with no final backslash.
    pub folder: String,
    pub warnings: Vec<String>,
}

impl DosDir {
    /// Of the folders that DOSDIR may be, the last that has packages or their settings.
    pub fn of(tree: &Tree<'_>) -> Result<Self> {
        let read =
            |path: &str| find(tree, path, Kind::File)?.map_or(Ok(None), |file| tree.read(&file));
        let Startup { mut candidates, mut warnings, .. } = Startup::run(&read)?;
        if candidates.is_empty() {
            candidates
                .extend(FREEDOS_FOLDERS.into_iter().chain([SVARDOS_FOLDER]).map(str::to_owned));
        }
        let mut folder = candidates.last().cloned().unwrap_or_default();
        for candidate in candidates.into_iter().rev() {
            if database_in(tree, &candidate)?.is_some() {
                folder = candidate;
                break;
            }
        }
        let short = cut_short(&folder);
        if short != folder {
            warnings.push(format!("DOSDIR is set to {folder}, which DOS takes for {short}"));
        }
        Ok(Self { folder, warnings })
    }

    pub fn database(&self, tree: &Tree<'_>) -> Result<Option<TargetPath>> {
        database_in(tree, &self.folder)
    }

    /// What shows that the drive is FreeDOS's, if it is.
    pub fn sign_of_freedos(&self, tree: &Tree<'_>) -> Result<Option<String>> {
        let first_of = |names: &[&str]| {
            for path in names.iter().map(|name| format!("{}\\{name}", self.folder)) {
                if find(tree, &path, Kind::File)?.is_some() {
                    return Ok(Some(path));
                }
            }
            Ok::<_, Error>(None)
        };
        if first_of(&["PKG.EXE", "BIN\\PKG.EXE"])?.is_some() {
            return Ok(None);
        }
        if let Some(settings) = first_of(&["BIN\\FDNPKG.CFG", "BIN\\FDNPKG16.CFG"])? {
            return Ok(Some(settings));
        }
        if first_of(&["PKG.CFG", "CFG\\PKG.CFG"])?.is_some() {
            return Ok(None);
        }
        if find(tree, FREEDOS_BATCH, Kind::File)?.is_some() {
            return Ok(Some(format!("C:\\{FREEDOS_BATCH}")));
        }
        let lists = format!("{}\\PACKAGES", self.folder);
        let is_its_folder =
            FREEDOS_FOLDERS.iter().any(|own| own.eq_ignore_ascii_case(&self.folder));
        Ok((is_its_folder && find(tree, &lists, Kind::Folder)?.is_some()).then_some(lists))
    }
}

/// The folder of the records, or DOSDIR itself on a drive that has its settings and no package yet.
fn database_in(tree: &Tree<'_>, dosdir: &str) -> Result<Option<TargetPath>> {
    for records in ["APPINFO", "PACKAGES"] {
        if let Some(folder) = find(tree, &format!("{dosdir}\\{records}"), Kind::Folder)? {
            return Ok(Some(folder));
        }
    }
    for settings in ["PKG.CFG", "CFG\\PKG.CFG", "BIN\\FDNPKG.CFG", "BIN\\FDNPKG16.CFG"] {
        if find(tree, &format!("{dosdir}\\{settings}"), Kind::File)?.is_some() {
            return find(tree, dosdir, Kind::Folder);
        }
    }
    Ok(None)
}
