//! Works out which drive letter DOS gives to a target's main disk.
//!
//! Records hold full paths, and PKG.EXE deletes whatever they name. So a wrong letter in a floppy's
//! record would make it delete the hard disk's files.

use super::lsm;
use super::paths::{Drives, drive_letter_of, path_on_drive};
use super::pkg_cfg::PkgCfg;
use crate::base::Result;
use crate::disk::{FileKind, Root, TargetPath};
use crate::transaction::Tree;

const DEFAULT_DOSDIR: &str = "SVARDOS";
/// All records use the same letter, so a few are enough.
const MAX_RECORDS_READ: usize = 16;

fn is_extra_drive(root: &Root, letter: char) -> bool {
    root.has_drive(&TargetPath::drive_root(letter))
}

/// Returns the letter of a disk whose files do not say: that of the config, A: for a floppy, or C:.
pub fn default_letter(root: &Root) -> char {
    let is_drive_a = root.is_floppy() && !is_extra_drive(root, 'A');
    root.main_letters().configured.unwrap_or(if is_drive_a { 'A' } else { 'C' })
}

/// Returns the letter of the main disk, given the values that its startup files may give DOSDIR.
pub fn detect(tree: &Tree<'_>, dosdir_candidates: &[String]) -> Result<char> {
    let root = tree.root();
    let default = default_letter(root);
    if root.main_letters().configured.is_some() {
        return Ok(default);
    }
    let is_free = |letter: &char| !is_extra_drive(root, *letter);
    let mut named: Vec<_> = dosdir_candidates
        .iter()
        .rev()
        .filter_map(|dosdir| Some((drive_letter_of(dosdir)?, dosdir)))
        .collect();
    if named.is_empty() {
        let dosdir = dosdir_candidates.last().map_or(DEFAULT_DOSDIR, String::as_str);
        // A floppy's default letter was once C:, which only its records may show.
        let recorded = if root.is_floppy() { letter_in_records(tree, dosdir)? } else { None };
        return Ok(recorded.or(letter_in_config(tree, dosdir)?).filter(is_free).unwrap_or(default));
    }
    named.retain(|(letter, _)| is_free(letter));
    named.sort_by_key(|&(letter, _)| letter != default);
    for (letter, dosdir) in named {
        // DOSDIR may be on another drive, with only an outdated copy of it on this one.
        let is_here =
            Drives { root, main_letter: letter }.find(tree, dosdir, FileKind::Folder)?.is_some()
                && letter_in_config(tree, dosdir)?.is_none_or(|in_config| in_config == letter);
        if letter == default || letter == 'A' || is_here {
            return Ok(letter);
        }
    }
    Ok(default)
}

/// Returns the letter that the PKG.CFG in this disk's `dosdir` uses for its own disk.
fn letter_in_config(tree: &Tree<'_>, dosdir: &str) -> Result<Option<char>> {
    let Ok(folder) = path_on_drive(dosdir) else { return Ok(None) };
    // An invalid file is reported later, when the layout is read.
    let Ok(Some(config)) = PkgCfg::read(tree, &folder) else { return Ok(None) };
    let is_dosdir = |path: &&str| {
        path_on_drive(path).is_ok_and(|path| path.as_str().eq_ignore_ascii_case(folder.as_str()))
    };
    if let Some(bin) = config.folder_for("bin").filter(is_dosdir) {
        return Ok(drive_letter_of(bin));
    }
    Ok(config
        .boot_drive
        .filter(|&boot_drive| config.drive_letters().all(|letter| letter == boot_drive)))
}

/// Returns the letter in the first listed path of a record that leads to a file on this disk.
fn letter_in_records(tree: &Tree<'_>, dosdir: &str) -> Result<Option<char>> {
    let Ok(folder) = path_on_drive(&format!("{dosdir}\\APPINFO")) else { return Ok(None) };
    for name in tree.list(&folder)?.into_iter().take(MAX_RECORDS_READ) {
        let Ok(Some(record)) = tree.read(&folder.join_unchecked(name)) else { continue };
        for (file, _) in lsm::parse_absolute_files(&record) {
            if let Ok(path) = path_on_drive(&file)
                && tree.find_existing(&path)?.is_some()
            {
                return Ok(drive_letter_of(&file));
            }
        }
    }
    Ok(None)
}

/// Returns a warning if a floppy's own files call it a hard disk, unless the config confirms that.
pub fn floppy_warning(root: &Root, letter: char, dosdir: &str) -> Option<String> {
    let is_wrong = root.is_floppy() && letter > 'B' && root.main_letters().configured.is_none();
    is_wrong.then(|| {
        format!(
            "{} is a floppy, but its files call it {letter}:, so in DOS, PKG.EXE would change the \
             hard disk's files; replace {letter}: with A: in PKG.CFG and APPINFO\\*.LSM under \
             {dosdir}, or make a new floppy with `pawl export` and `pawl image new --import`; if \
             DOS does see it as {letter}:, set drive = \"{letter}\" in the config",
            root.display_name()
        )
    })
}
