//! Decides where each file of a package is installed.
//!
//! A top-level folder that PKG.CFG names goes where that says. Any other top-level folder goes under
//! DOSDIR, and a file in no folder goes to the boot drive's root.

use std::fmt;

use super::dosdir::DosDir;
use super::paths::Drives;
use super::pkg_cfg::{self, PkgCfg};
use crate::base::Result;
use crate::transaction::Tree;

/// The boot drive that PKG.EXE assumes if PKG.CFG names none.
const DEFAULT_BOOT_DRIVE: char = 'C';

/// The DOS path at which a file is installed. The two parts stay separate because a record writes
/// them differently.
pub struct InstallPath {
    /// The destination folder, in the case in which it is configured.
    pub folder: String,
    /// The rest of the path, from the package's entry.
    pub relative_path: String,
}

impl fmt::Display for InstallPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\\{}", self.folder, self.relative_path)
    }
}

/// The install locations of a drive, from its DOSDIR and its PKG.CFG.
#[derive(Debug, PartialEq, Hash)]
pub struct DriveLayout {
    /// The letter of the target's main disk.
    pub drive_letter: char,
    /// The DOS path of DOSDIR, with no final backslash.
    pub dosdir: String,
    pub config: PkgCfg,
    /// False if the drive has no PKG.CFG, in which case `config` holds the defaults.
    pub has_config: bool,
    pub warnings: Vec<String>,
}

impl DriveLayout {
    pub fn read(tree: &Tree<'_>) -> Result<Self> {
        let DosDir { drive_letter, folder: dosdir, mut warnings, .. } = DosDir::detect(tree)?;
        let drives = Drives { root: tree.root(), main_letter: drive_letter };
        let (config, has_config) = match PkgCfg::read(tree, &drives.resolve(&dosdir)?)? {
            Some(config) => {
                warnings.extend_from_slice(&config.warnings);
                (config, true)
            }
            None => {
                let text = pkg_cfg::default_text(drive_letter, &dosdir);
                (PkgCfg::parse(text.as_bytes(), "PKG.CFG")?, false)
            }
        };
        Ok(Self { drive_letter, dosdir, config, has_config, warnings })
    }

    pub fn drives<'r>(&self, tree: &Tree<'r>) -> Drives<'r> {
        Drives { root: tree.root(), main_letter: self.drive_letter }
    }

    /// Returns where an archive entry is installed. `name` must be in lower case, with backslashes.
    pub fn install_path(&self, name: &str) -> InstallPath {
        let Some((top_folder, rest)) = name.split_once('\\') else {
            let boot_drive = self.config.boot_drive.unwrap_or(DEFAULT_BOOT_DRIVE);
            return InstallPath { folder: format!("{boot_drive}:"), relative_path: name.into() };
        };
        match self.config.folder_for(top_folder) {
            Some(folder) => InstallPath { folder: folder.into(), relative_path: rest.into() },
            None => InstallPath { folder: self.dosdir.clone(), relative_path: name.into() },
        }
    }
}
