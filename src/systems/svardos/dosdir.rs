//! Finds a drive's DOSDIR, the folder that holds the package database, and detects FreeDOS drives.

use super::paths::{parse_dos_path, truncate_to_8_3};
use super::startup::{FREEDOS_BATCH, StartupInterpreter};
use crate::base::{Error, Result};
use crate::disk::{FileKind, TargetPath};
use crate::transaction::Tree;

const SVARDOS_FOLDER: &str = "C:\\SVARDOS";
const FREEDOS_FOLDERS: [&str; 2] = ["C:\\FREEDOS", "C:\\FDOS"];

fn find_dos_path(tree: &Tree<'_>, path: &str, kind: FileKind) -> Result<Option<TargetPath>> {
    parse_dos_path(&truncate_to_8_3(path))
        .map_or(Ok(None), |path| tree.find_following_links(&path, kind))
}

/// The system folder of a DOS drive, which the `DOSDIR` environment variable names.
pub struct DosDir {
    /// The DOS path as the startup files set it, with no final backslash.
    pub folder: String,
    /// Problems with how the startup files set DOSDIR.
    pub warnings: Vec<String>,
}

impl DosDir {
    /// Finds DOSDIR from the startup files or, if they do not set it, among the default folders.
    ///
    /// Of several candidates, this picks the last one that has package records or a package
    /// manager's config, or else simply the last one.
    pub fn detect(tree: &Tree<'_>) -> Result<Self> {
        let read = |path: &str| {
            find_dos_path(tree, path, FileKind::File)?.map_or(Ok(None), |file| tree.read(&file))
        };
        let StartupInterpreter { dosdir_candidates: mut candidates, mut warnings, .. } =
            StartupInterpreter::run(&read)?;
        if candidates.is_empty() {
            candidates
                .extend(FREEDOS_FOLDERS.into_iter().chain([SVARDOS_FOLDER]).map(str::to_owned));
        }
        let mut folder = candidates.last().cloned().unwrap_or_default();
        for candidate in candidates.into_iter().rev() {
            if find_database_in(tree, &candidate)?.is_some() {
                folder = candidate;
                break;
            }
        }
        let short_folder = truncate_to_8_3(&folder);
        if short_folder != folder {
            let mut warning =
                format!("DOSDIR is set to {folder}, which DOS shortens to {short_folder}");
            if parse_dos_path(&folder)
                .is_ok_and(|long_folder| tree.is_folder(&long_folder) == Ok(true))
            {
                warning +=
                    "; rename the folder to match, or neither DOS nor pawl will find its packages";
            }
            warnings.push(warning);
        }
        Ok(Self { folder, warnings })
    }

    pub fn find_database(&self, tree: &Tree<'_>) -> Result<Option<TargetPath>> {
        find_database_in(tree, &self.folder)
    }

    /// Returns the path of a file or folder which shows that this is a FreeDOS drive,
    /// if there is one.
    pub fn find_freedos_evidence(&self, tree: &Tree<'_>) -> Result<Option<String>> {
        let find_first_file = |names: &[&str]| {
            for path in names.iter().map(|name| format!("{}\\{name}", self.folder)) {
                if find_dos_path(tree, &path, FileKind::File)?.is_some() {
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
        if has_config && self.folder.eq_ignore_ascii_case(SVARDOS_FOLDER) {
            return Ok(None);
        }
        if let Some(settings) = find_first_file(&["BIN\\FDNPKG.CFG", "BIN\\FDNPKG16.CFG"])? {
            return Ok(Some(settings));
        }
        let lists_folder = format!("{}\\PACKAGES", self.folder);
        let has_lists = find_dos_path(tree, &lists_folder, FileKind::Folder)?.is_some();
        if find_dos_path(tree, FREEDOS_BATCH, FileKind::File)?.is_some()
            && (has_lists || !has_config)
        {
            return Ok(Some(format!("C:\\{FREEDOS_BATCH}")));
        }
        let is_freedos_folder =
            FREEDOS_FOLDERS.iter().any(|folder| folder.eq_ignore_ascii_case(&self.folder));
        Ok((is_freedos_folder && has_lists).then_some(lists_folder))
    }
}

/// Returns the folder of package records in `dosdir`, or `dosdir` itself if it has a package
/// manager's config but no records yet.
fn find_database_in(tree: &Tree<'_>, dosdir: &str) -> Result<Option<TargetPath>> {
    for records in ["APPINFO", "PACKAGES"] {
        if let Some(folder) =
            find_dos_path(tree, &format!("{dosdir}\\{records}"), FileKind::Folder)?
        {
            return Ok(Some(folder));
        }
    }
    for settings in ["PKG.CFG", "CFG\\PKG.CFG", "BIN\\FDNPKG.CFG", "BIN\\FDNPKG16.CFG"] {
        if find_dos_path(tree, &format!("{dosdir}\\{settings}"), FileKind::File)?.is_some() {
            return find_dos_path(tree, dosdir, FileKind::Folder);
        }
    }
    Ok(None)
}
