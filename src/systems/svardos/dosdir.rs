//! Which folder DOSDIR is, and whose.

use super::paths::{cut_short, parse_dos_path};
use super::startup::{FREEDOS_BATCH, Startup};
use crate::base::{Error, Result};
use crate::disk::{Kind, TargetPath};
use crate::transaction::Tree;

const SVARDOS_FOLDER: &str = "C:\\SVARDOS";
const FREEDOS_FOLDERS: [&str; 2] = ["C:\\FREEDOS", "C:\\FDOS"];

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
            let mut warning = format!("DOSDIR is set to {folder}, which DOS takes for {short}");
            if parse_dos_path(&folder).is_ok_and(|long| tree.is_folder(&long) == Ok(true)) {
                warning +=
                    "; rename the folder to that, or neither DOS nor pawl finds its packages";
            }
            warnings.push(warning);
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
        // Older installs left a PKG.CFG on FreeDOS drives too, so that file alone proves nothing.
        let has_config = first_of(&["PKG.CFG", "CFG\\PKG.CFG"])?.is_some();
        if has_config && self.folder.eq_ignore_ascii_case(SVARDOS_FOLDER) {
            return Ok(None);
        }
        if let Some(settings) = first_of(&["BIN\\FDNPKG.CFG", "BIN\\FDNPKG16.CFG"])? {
            return Ok(Some(settings));
        }
        let lists = format!("{}\\PACKAGES", self.folder);
        let has_lists = find(tree, &lists, Kind::Folder)?.is_some();
        if find(tree, FREEDOS_BATCH, Kind::File)?.is_some() && (has_lists || !has_config) {
            return Ok(Some(format!("C:\\{FREEDOS_BATCH}")));
        }
        let is_its_folder =
            FREEDOS_FOLDERS.iter().any(|own| own.eq_ignore_ascii_case(&self.folder));
        Ok((is_its_folder && has_lists).then_some(lists))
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
