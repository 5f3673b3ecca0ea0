//! Finds a drive's DOSDIR, the folder that holds the package database, and detects FreeDOS drives.

use super::drive_letter;
use super::paths::{Drives, drive_letter_of, normalise_separators, truncate_to_8_3};
use super::startup::{FREEDOS_BATCH, StartupInterpreter};
use crate::base::{Error, Result};
use crate::disk::{FileKind, TargetPath};
use crate::transaction::Tree;

const SVARDOS_FOLDER: &str = "SVARDOS";
const FREEDOS_FOLDERS: [&str; 2] = ["FREEDOS", "FDOS"];

/// The system folder of a DOS drive, which the `DOSDIR` environment variable names.
pub struct DosDir {
    /// The letter of the target's main disk. DOSDIR may be on another drive.
    pub drive_letter: char,
    /// The DOS path as the startup files set it, with no final backslash.
    pub folder: String,
    /// False if the startup files do not set it, so that `folder` is a default.
    pub is_set: bool,
    /// Problems with how the startup files set DOSDIR.
    pub warnings: Vec<String>,
}

impl DosDir {
    /// Finds DOSDIR from the startup files or, if they do not set it, among the default folders.
    ///
    /// Of several candidates, this picks the last one that has package records or a package
    /// manager's config, or else simply the last one.
    pub fn detect(tree: &Tree<'_>) -> Result<Self> {
        let root = tree.root();
        let assumed = Drives { root, main_letter: drive_letter::default_letter(root) };
        let read = |path: &str| {
            assumed.find(tree, path, FileKind::File)?.map_or(Ok(None), |file| tree.read(&file))
        };
        let StartupInterpreter { dosdir_candidates: mut candidates, mut warnings, .. } =
            StartupInterpreter::run(&read)?;
        let drive_letter = drive_letter::detect(tree, &candidates)?;
        let drives = Drives { root, main_letter: drive_letter };
        let is_set = !candidates.is_empty();
        if !is_set {
            candidates
                .extend(FREEDOS_FOLDERS.into_iter().chain([SVARDOS_FOLDER]).map(str::to_owned));
        }
        for candidate in candidates.iter_mut().filter(|path| drive_letter_of(path).is_none()) {
            *candidate = normalise_separators(&format!("{drive_letter}:\\{candidate}"));
        }
        let mut folder = candidates.last().cloned().unwrap_or_default();
        for candidate in candidates.into_iter().rev() {
            if find_database_in(tree, drives, &candidate)?.is_some() {
                folder = candidate;
                break;
            }
        }
        let short_folder = truncate_to_8_3(&folder);
        if short_folder != folder {
            let mut warning =
                format!("DOSDIR is set to {folder}, which DOS shortens to {short_folder}");
            if drives
                .parse(&folder)
                .is_ok_and(|long_folder| tree.is_folder(&long_folder) == Ok(true))
            {
                warning +=
                    "; rename the folder to match, or neither DOS nor pawl will find its packages";
            }
            warnings.push(warning);
        }
        warnings.extend(drive_letter::floppy_warning(tree, drive_letter, &folder));
        Ok(Self { drive_letter, folder, is_set, warnings })
    }

    pub fn drives<'r>(&self, tree: &Tree<'r>) -> Drives<'r> {
        Drives { root: tree.root(), main_letter: self.drive_letter }
    }

    /// Returns true if DOSDIR is the folder `name` in the root of the main disk.
    fn is_in_root_as(&self, name: &str) -> bool {
        self.folder.eq_ignore_ascii_case(&format!("{}:\\{name}", self.drive_letter))
    }

    pub fn find_database(&self, tree: &Tree<'_>) -> Result<Option<TargetPath>> {
        find_database_in(tree, self.drives(tree), &self.folder)
    }

    /// Returns the path of a file or folder which shows that this is a FreeDOS drive,
    /// if there is one.
    pub fn find_freedos_evidence(&self, tree: &Tree<'_>) -> Result<Option<String>> {
        let drives = self.drives(tree);
        let find_first_file = |names: &[&str]| {
            for path in names.iter().map(|name| format!("{}\\{name}", self.folder)) {
                if drives.find(tree, &path, FileKind::File)?.is_some() {
                    return Ok(Some(path));
                }
            }
            Ok::<_, Error>(None)
        };
        if find_first_file(&["PKG.EXE", "BIN\\PKG.EXE"])?.is_some() {
            return Ok(None);
        }
        // Older installs left a PKG.CFG on FreeDOS drives too, so that file alone does
        // not mean SvarDOS.
        let has_config = find_first_file(&["PKG.CFG", "CFG\\PKG.CFG"])?.is_some();
        if has_config && self.is_in_root_as(SVARDOS_FOLDER) {
            return Ok(None);
        }
        if let Some(settings) = find_first_file(&["BIN\\FDNPKG.CFG", "BIN\\FDNPKG16.CFG"])? {
            return Ok(Some(settings));
        }
        let lists_folder = format!("{}\\PACKAGES", self.folder);
        let has_lists = drives.find(tree, &lists_folder, FileKind::Folder)?.is_some();
        if drives.find(tree, FREEDOS_BATCH, FileKind::File)?.is_some() && (has_lists || !has_config)
        {
            return Ok(Some(format!("{}:\\{FREEDOS_BATCH}", self.drive_letter)));
        }
        let is_freedos_folder = FREEDOS_FOLDERS.iter().any(|folder| self.is_in_root_as(folder));
        Ok((is_freedos_folder && has_lists).then_some(lists_folder))
    }
}

/// Returns the folder of package records in `dosdir`, or `dosdir` itself if it has a package
/// manager's config but no records yet.
fn find_database_in(
    tree: &Tree<'_>,
    drives: Drives<'_>,
    dosdir: &str,
) -> Result<Option<TargetPath>> {
    for records in ["APPINFO", "PACKAGES"] {
        if let Some(folder) =
            drives.find(tree, &format!("{dosdir}\\{records}"), FileKind::Folder)?
        {
            return Ok(Some(folder));
        }
    }
    for settings in ["PKG.CFG", "CFG\\PKG.CFG", "BIN\\FDNPKG.CFG", "BIN\\FDNPKG16.CFG"] {
        if drives.find(tree, &format!("{dosdir}\\{settings}"), FileKind::File)?.is_some() {
            return drives.find(tree, dosdir, FileKind::Folder);
        }
    }
    Ok(None)
}
