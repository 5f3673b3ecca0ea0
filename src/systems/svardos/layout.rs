//! Parses PKG.CFG, which says where each file of a package is installed.
//!
//! A line such as `DIR GAMES C:\` maps a package's top-level folder to a folder on the drive. Any
//! other top-level folder goes under DOSDIR, and a file in no folder goes to the boot drive's root.

use std::fmt;

use super::NATIVE_TOOL;
use super::dosdir::DosDir;
use super::paths::{is_absolute, normalise_separators, resolve_on_target, truncate_to_8_3};
use crate::base::decode::{CodePage, TextQuirk, decode};
use crate::base::{Error, Result};
use crate::transaction::Tree;

const MAX_DIR_LINES: usize = 255;
const MAX_WARNINGS: usize = 20;
/// PKG.EXE refuses a PKG.CFG that moves one of these.
const FIXED_FOLDERS: [&str; 5] = ["appinfo", "doc", "help", "nls", "packages"];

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
    /// The DOS path of DOSDIR, with no final backslash.
    pub dosdir: String,
    boot_drive: char,
    /// Each `DIR` line's name in lower case, and its folder with no final backslash.
    dir_mappings: Vec<(String, String)>,
    /// False if the drive has no PKG.CFG, in which case the layout comes from [`default_config`].
    pub has_config: bool,
    /// True if PKG.CFG is under `CFG`, where only older releases of PKG.EXE look.
    pub has_legacy_config_path: bool,
    pub warnings: Vec<String>,
}

impl DriveLayout {
    pub fn read(tree: &Tree<'_>) -> Result<Self> {
        let DosDir { folder: dosdir, mut warnings } = DosDir::detect(tree)?;
        let mut layout = Self::default_for(dosdir.clone())?;
        for name in ["PKG.CFG", "CFG/PKG.CFG"] {
            let path = resolve_on_target(tree.root(), &dosdir)?.join(name)?;
            let Some(bytes) = tree.read(&path)? else { continue };
            let display_path = tree.root().display_path(&tree.resolve_parents(&path)?);
            layout = Self::parse(dosdir, &bytes, &display_path)?;
            layout.has_legacy_config_path = name != "PKG.CFG";
            break;
        }
        warnings.append(&mut layout.warnings);
        Ok(Self { warnings, ..layout })
    }

    fn default_for(dosdir: String) -> Result<Self> {
        let config = default_config(&dosdir);
        let layout = Self::parse(dosdir, config.as_bytes(), "PKG.CFG")?;
        Ok(Self { has_config: false, warnings: Vec::new(), ..layout })
    }

    /// Parses the bytes of a PKG.CFG, which `file` names in messages. A line that PKG.EXE refuses
    /// is an error, and a line that it ignores is a warning.
    pub fn parse(dosdir: String, config: &[u8], file: &str) -> Result<Self> {
        let config = decode(config, CodePage::Dos437);
        let encoding_warning = config.encoding_warnings(
            file,
            NATIVE_TOOL,
            &[TextQuirk::ByteOrderMark, TextQuirk::Utf16],
        );
        let mut layout = Self {
            dosdir,
            boot_drive: 'C',
            dir_mappings: Vec::new(),
            has_config: true,
            has_legacy_config_path: false,
            warnings: encoding_warning.into_iter().collect(),
        };
        for (line, number) in config.text.lines().zip(1..) {
            let config_line = format!("{file}, line {number}");
            let warning = layout.parse_line(line).map_err(|error| {
                error
                    .context(&config_line)
                    .hint(format!("fix that line; {NATIVE_TOOL} also rejects it"))
            })?;
            if let Some(warning) = warning
                && layout.warnings.len() < MAX_WARNINGS
            {
                layout.warnings.push(format!("{config_line}: {warning}"));
            }
        }
        Ok(layout)
    }

    /// Applies one line, and returns a warning about it if there is one. Like PKG.EXE, this splits
    /// the line at its first space, and never at a tab.
    fn parse_line(&mut self, line: &str) -> Result<Option<String>> {
        let ignored = |reason: &str| {
            Ok(Some(format!(
                "\"{}\" {reason}, so both pawl and {NATIVE_TOOL} ignore it",
                line.trim()
            )))
        };
        if line.trim().is_empty() || line.trim_start().starts_with('#') {
            return Ok(None);
        }
        if line.starts_with(' ') {
            return ignored("starts with a space");
        }
        let (word, value) = line.split_once(' ').unwrap_or((line, ""));
        let word = word.trim().to_ascii_uppercase();
        let value = value.trim();
        match (word.as_str(), value.split_once(' '), value.chars().next()) {
            ("DIR", Some((name, folder)), _) => self.add_dir_mapping(name, folder),
            ("BOOTDRIVE", _, Some(letter)) if letter.is_ascii_alphabetic() => {
                self.boot_drive = letter.to_ascii_uppercase();
                Ok(None)
            }
            ("BOOTDRIVE", _, Some(_)) => {
                self.boot_drive = 'C';
                ignored("has no drive letter")
            }
            _ if line.trim().contains('\t') => ignored("is separated by tabs"),
            _ => ignored("is not understood"),
        }
    }

    /// Applies a `DIR` line. Returns a warning if DOS would truncate the folder's name.
    fn add_dir_mapping(&mut self, name: &str, folder: &str) -> Result<Option<String>> {
        let upper_name = name.to_uppercase();
        let name = name.to_lowercase();
        let problem = if folder.starts_with([' ', '\t']) {
            format!("there must be exactly one space after {upper_name}")
        } else if !is_absolute(folder) {
            format!("{folder} does not start with a drive, as in C:\\")
        } else if name.chars().count() > 8 {
            format!("{upper_name} is longer than eight characters")
        } else if FIXED_FOLDERS.contains(&name.as_str()) {
            format!("{upper_name} cannot be moved")
        } else if self.dir_mappings.iter().any(|(dir_name, _)| *dir_name == name) {
            format!("{upper_name} already has a DIR line")
        } else if self.dir_mappings.len() >= MAX_DIR_LINES {
            format!("there are more than {MAX_DIR_LINES} DIR lines")
        } else {
            let folder = normalise_separators(folder);
            let short = truncate_to_8_3(&folder);
            let warning = (short != folder).then(|| format!("DOS shortens {folder} to {short}"));
            self.dir_mappings.push((name, folder));
            return Ok(warning);
        };
        Err(Error::invalid(problem))
    }

    /// Returns where an archive entry is installed. `name` must be in lower case, with backslashes.
    pub fn install_path(&self, name: &str) -> InstallPath {
        let Some((top_folder, rest)) = name.split_once('\\') else {
            return InstallPath {
                folder: format!("{}:", self.boot_drive),
                relative_path: name.into(),
            };
        };
        // PKG.EXE matches a `DIR` name as a prefix of the top-level folder, and the last line wins.
        match self.dir_mappings.iter().rev().find(|(dir_name, _)| top_folder.starts_with(dir_name))
        {
            Some((_, folder)) => InstallPath { folder: folder.clone(), relative_path: rest.into() },
            None => InstallPath { folder: self.dosdir.clone(), relative_path: name.into() },
        }
    }
}

/// Returns the text of the PKG.CFG that pawl writes on a drive that has none.
pub fn default_config(dosdir: &str) -> String {
    let lines = [
        "# Where PKG puts each top folder of a package.",
        "BOOTDRIVE C",
        &format!("DIR BIN {dosdir}{}", if dosdir.ends_with(':') { "\\" } else { "" }),
        "DIR PROGS C:\\",
        "DIR GAMES C:\\",
        "DIR SHELLS C:\\",
        "DIR DRIVERS C:\\DRIVERS",
        "DIR DEVEL C:\\DEVEL",
    ];
    lines.map(|line| format!("{line}\r\n")).concat()
}
