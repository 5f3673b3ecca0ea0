//! Parses and writes PKG.CFG, the settings of PKG.EXE.
//!
//! A line such as `DIR GAMES C:\` maps a package's top-level folder to a folder on a drive, and
//! `BOOTDRIVE C` names the drive for files that are in no folder.

use super::NATIVE_TOOL;
use super::paths::{drive_letter_of, is_absolute, normalise_separators, truncate_to_8_3};
use crate::base::decode::{CodePage, TextQuirk, decode};
use crate::base::{Error, Result};
use crate::disk::TargetPath;
use crate::transaction::Tree;

const MAX_DIR_LINES: usize = 255;
const MAX_WARNINGS: usize = 20;
/// PKG.EXE refuses a PKG.CFG that moves one of these.
const FIXED_FOLDERS: [&str; 5] = ["appinfo", "doc", "help", "nls", "packages"];

#[derive(Debug, Default, PartialEq, Hash)]
pub struct PkgCfg {
    pub boot_drive: Option<char>,
    /// Each `DIR` line's name in lower case, and its folder with no final backslash.
    dir_mappings: Vec<(String, String)>,
    /// True if the file is under `CFG`, where only older releases of PKG.EXE look.
    pub has_legacy_path: bool,
    pub warnings: Vec<String>,
}

impl PkgCfg {
    /// Reads the PKG.CFG of the folder `dosdir`, if it has one.
    pub fn read(tree: &Tree<'_>, dosdir: &TargetPath) -> Result<Option<Self>> {
        for name in ["PKG.CFG", "CFG/PKG.CFG"] {
            let path = dosdir.join(name)?;
            let Some(bytes) = tree.read(&path)? else { continue };
            let config =
                Self::parse(&bytes, &tree.root().display_path(&tree.resolve_parents(&path)?))?;
            return Ok(Some(Self { has_legacy_path: name != "PKG.CFG", ..config }));
        }
        Ok(None)
    }

    /// Parses the bytes of a PKG.CFG, which `file` names in messages. A line that PKG.EXE refuses
    /// is an error, and a line that it ignores is a warning.
    pub fn parse(bytes: &[u8], file: &str) -> Result<Self> {
        let decoded = decode(bytes, CodePage::Dos437);
        let unsupported = [TextQuirk::ByteOrderMark, TextQuirk::Utf16];
        let warnings = Vec::from_iter(decoded.encoding_warnings(file, NATIVE_TOOL, &unsupported));
        let mut config = Self { warnings, ..Self::default() };
        for (line, number) in decoded.text.lines().zip(1..) {
            let config_line = format!("{file}, line {number}");
            let warning = config.parse_line(line).map_err(|error| {
                error
                    .context(&config_line)
                    .hint(format!("fix that line; {NATIVE_TOOL} also rejects it"))
            })?;
            if let Some(warning) = warning
                && config.warnings.len() < MAX_WARNINGS
            {
                config.warnings.push(format!("{config_line}: {warning}"));
            }
        }
        Ok(config)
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
                self.boot_drive = Some(letter.to_ascii_uppercase());
                Ok(None)
            }
            ("BOOTDRIVE", _, Some(_)) => {
                self.boot_drive = None;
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

    /// Returns where a package's top-level folder goes, given in lower case. PKG.EXE matches a `DIR`
    /// name as a prefix of the folder, and the last line wins.
    pub fn folder_for(&self, top_folder: &str) -> Option<&str> {
        let mut mappings = self.dir_mappings.iter().rev();
        mappings.find(|(name, _)| top_folder.starts_with(name)).map(|(_, folder)| &**folder)
    }

    /// Returns every drive letter that the file mentions.
    pub fn drive_letters(&self) -> impl Iterator<Item = char> {
        self.dir_mappings
            .iter()
            .filter_map(|(_, folder)| drive_letter_of(folder))
            .chain(self.boot_drive)
    }
}

/// Returns the text of the PKG.CFG that pawl writes on a drive that has none.
pub fn default_text(drive: char, dosdir: &str) -> String {
    let lines = [
        "# Where PKG puts each top folder of a package.".into(),
        format!("BOOTDRIVE {drive}"),
        format!("DIR BIN {dosdir}{}", if dosdir.ends_with(':') { "\\" } else { "" }),
        format!("DIR PROGS {drive}:\\"),
        format!("DIR GAMES {drive}:\\"),
        format!("DIR SHELLS {drive}:\\"),
        format!("DIR DRIVERS {drive}:\\DRIVERS"),
        format!("DIR DEVEL {drive}:\\DEVEL"),
    ];
    lines.map(|line| line + "\r\n").concat()
}
