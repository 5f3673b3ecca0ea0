//! Where a drive's PKG.CFG sends each file of a package.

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

/// A folder as it is configured, and the rest of the path as the package has it.
pub struct InstallPath {
    pub folder: String,
    pub relative_path: String,
}

impl fmt::Display for InstallPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\\{}", self.folder, self.relative_path)
    }
}

#[derive(Debug, PartialEq, Hash)]
pub struct DriveLayout {
    /// Folders have no final backslash.
    pub dosdir: String,
    boot_drive: char,
    /// Each `DIR` line's name in lower case, and its folder.
    dir_mappings: Vec<(String, String)>,
    pub has_config: bool,
    /// The config is under `CFG`, where only older releases of PKG.EXE look.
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
            let shown = tree.root().display_path(&tree.resolve_parents(&path)?);
            layout = Self::parse(dosdir, &bytes, &shown)?;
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

    pub fn parse(dosdir: String, config: &[u8], file: &str) -> Result<Self> {
        let config = decode(config, CodePage::Dos437);
        let stumbles = config.encoding_warnings(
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
            warnings: stumbles.into_iter().collect(),
        };
        for (line, number) in config.text.lines().zip(1..) {
            let place = format!("{file}, line {number}");
            let remark = layout.parse_line(line).map_err(|error| {
                error.context(&place).hint(format!("mend that line; {NATIVE_TOOL} refuses it too"))
            })?;
            if let Some(remark) = remark.filter(|_| layout.warnings.len() < MAX_WARNINGS) {
                layout.warnings.push(format!("{place}: {remark}"));
            }
        }
        Ok(layout)
    }

    /// PKG.EXE splits a line at its first space and at no other blank. Returns what to warn of.
    fn parse_line(&mut self, line: &str) -> Result<Option<String>> {
        let ignored = |why: &str| {
            Ok(Some(format!("\"{}\" {why}, and is ignored, by {NATIVE_TOOL} too", line.trim())))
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
                ignored("names no drive")
            }
            _ if line.trim().contains('\t') => ignored("is split by tabs"),
            _ => ignored("is not understood"),
        }
    }

    fn add_dir_mapping(&mut self, name: &str, folder: &str) -> Result<Option<String>> {
        let (name, shown) = (name.to_lowercase(), name.to_uppercase());
        let fault = if folder.starts_with([' ', '\t']) {
            format!("there must be just one space after {shown}")
        } else if !is_absolute(folder) {
            format!("{folder} does not start with a drive, as in C:\\")
        } else if name.chars().count() > 8 {
            format!("{shown} is longer than eight characters")
        } else if FIXED_FOLDERS.contains(&name.as_str()) {
            format!("{shown} cannot be moved")
        } else if self.dir_mappings.iter().any(|(known, _)| *known == name) {
            format!("{shown} has a DIR line already")
        } else if self.dir_mappings.len() >= MAX_DIR_LINES {
            format!("there are more than {MAX_DIR_LINES} DIR lines")
        } else {
            let folder = normalise_separators(folder);
            let short = truncate_to_8_3(&folder);
            let remark = (short != folder).then(|| format!("DOS takes {folder} for {short}"));
            self.dir_mappings.push((name, folder));
            return Ok(remark);
        };
        Err(Error::invalid(fault))
    }

    /// `name` is an entry's name in lower case, with backslashes.
    pub fn install_path(&self, name: &str) -> InstallPath {
        let Some((top, rest)) = name.split_once('\\') else {
            return InstallPath {
                folder: format!("{}:", self.boot_drive),
                relative_path: name.into(),
            };
        };
        // PKG.EXE asks only that the top folder start with a DIR's name, and tries the last first.
        match self.dir_mappings.iter().rev().find(|(known, _)| top.starts_with(known)) {
            Some((_, folder)) => InstallPath { folder: folder.clone(), relative_path: rest.into() },
            None => InstallPath { folder: self.dosdir.clone(), relative_path: name.into() },
        }
    }
}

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
