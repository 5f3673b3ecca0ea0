//! Works out which drive letter DOS gives to a target's main disk.
//!
//! Records hold full paths, and PKG.EXE deletes whatever they name. So a wrong letter in a floppy's
//! record would make it delete the hard disk's files.

use super::lsm;
use super::paths::{drive_letter_of, path_on_drive};
use super::pkg_cfg::PkgCfg;
use crate::base::Result;
use crate::disk::{Root, TargetPath};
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
    let by_position = root.main_letters().by_position;
    let is_free = |letter: &char| !is_extra_drive(root, *letter);
    let mut named: Vec<_> = dosdir_candidates
        .iter()
        .rev()
        .filter_map(|dosdir| Some((drive_letter_of(dosdir)?, dosdir)))
        .collect();
    if named.is_empty() {
        let dosdir = dosdir_candidates.last().map_or(DEFAULT_DOSDIR, String::as_str);
        let config = read_config(tree, dosdir);
        // The other folders of a later partition's PKG.CFG are often on C:, so only BIN counts.
        if let Some(by_position) = by_position {
            let stated = match &config {
                Some(config) => bin_letter(config, dosdir),
                None => letter_in_records(tree, dosdir)?,
            };
            return Ok(stated.or(Some(by_position)).filter(is_free).unwrap_or(default));
        }
        let in_config = match config {
            // A folder is more often one drive among several than the copy of a whole drive D:.
            Some(config) if root.as_transactional().is_none() => only_letter(&config),
            config => config.and_then(|config| own_letter(&config, dosdir)),
        };
        // Every disk was once taken for C:, and the records that were written then must still work.
        let may_differ = root.is_floppy() || in_config.is_some_and(|letter| letter != default);
        let recorded = if may_differ { letter_in_records(tree, dosdir)? } else { None };
        return Ok(recorded.or(in_config).filter(is_free).unwrap_or(default));
    }
    named.retain(|(letter, _)| is_free(letter));
    named.sort_by_key(|&(letter, _)| letter != default);
    let is_hard_disk = root.as_transactional().is_some() && !root.is_floppy();
    for (letter, dosdir) in named {
        // DOSDIR may be on another drive, while this one has an unrelated folder of that name.
        let stated = match read_config(tree, dosdir).and_then(|config| own_letter(&config, dosdir))
        {
            None if root.is_floppy() => letter_in_records(tree, dosdir)?,
            stated => stated,
        };
        if letter == default
            || [stated, by_position].contains(&Some(letter))
            || letter == 'A' && !is_hard_disk
        {
            return Ok(letter);
        }
    }
    Ok(default)
}

/// Reads the PKG.CFG in this disk's `dosdir`. An invalid one is reported later, with the layout.
fn read_config(tree: &Tree<'_>, dosdir: &str) -> Option<PkgCfg> {
    PkgCfg::read(tree, &path_on_drive(dosdir).ok()?).ok()?
}

/// Returns the letter of a PKG.CFG that names at least two places, all on one drive.
fn only_letter(config: &PkgCfg) -> Option<char> {
    let letter = config.drive_letters().nth(1)?;
    config.drive_letters().all(|other| other == letter).then_some(letter)
}

/// Returns the letter that the PKG.CFG in `dosdir` uses for its own disk.
fn own_letter(config: &PkgCfg, dosdir: &str) -> Option<char> {
    bin_letter(config, dosdir).or_else(|| only_letter(config))
}

/// Returns the letter in the `DIR BIN` line, if that line names `dosdir`.
fn bin_letter(config: &PkgCfg, dosdir: &str) -> Option<char> {
    let on_drive = |path| path_on_drive(path).ok().map(|path| path.as_str().to_ascii_uppercase());
    let bin = config.folder_for("bin").filter(|&bin| on_drive(bin) == on_drive(dosdir));
    bin.and_then(drive_letter_of)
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
pub fn floppy_warning(tree: &Tree<'_>, letter: char, dosdir: &str) -> Option<String> {
    let root = tree.root();
    if !root.is_floppy() || root.main_letters().configured.is_some() {
        return None;
    }
    let letter = letter_in_records(tree, dosdir).ok()?.unwrap_or(letter).max(letter);
    (letter > 'B' && !is_extra_drive(root, letter)).then(|| {
        format!(
            "{} is a floppy, but its files call it {letter}:, so in DOS, PKG.EXE would change the \
             hard disk's files; replace {letter}: with A: in PKG.CFG and APPINFO\\*.LSM under \
             {dosdir}, or make a new floppy with `pawl export` and `pawl image new --import`; if \
             DOS does see it as {letter}:, set drive = \"{letter}\" in the config",
            root.display_name()
        )
    })
}
