//! Where a drive's AUTOEXEC.BAT and PKG.CFG send each file of a package.

use std::collections::HashMap;
use std::fmt;

use super::TOOL;
use crate::base::decode::{CodePage, Quirk, decode};
use crate::base::{Error, Result, limits, text};
use crate::disk::{Kind, Root, TargetPath};
use crate::transaction::Tree;

const DEFAULT_DOSDIR: &str = "C:\\SVARDOS";
/// PKG.EXE refuses a PKG.CFG that moves one of these.
const FIXED_FOLDERS: [&str; 5] = ["appinfo", "doc", "help", "nls", "packages"];

/// A folder as it is configured, and the rest of the path as the package has it.
pub struct Destination {
    pub folder: String,
    pub rest: String,
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\\{}", self.folder, self.rest)
    }
}

#[derive(Debug, PartialEq)]
pub struct Layout {
    /// Folders have no final backslash.
    pub dosdir: String,
    boot_drive: char,
    /// Each `DIR` line's name in lower case, and its folder.
    folders: Vec<(String, String)>,
    pub has_config: bool,
    pub warnings: Vec<String>,
}

fn tidy(path: &str) -> String {
    path.split(['\\', '/']).filter(|name| !name.is_empty()).collect::<Vec<_>>().join("\\")
}

fn is_absolute(path: &str) -> bool {
    matches!(path.as_bytes(), [letter, b':', b'\\' | b'/', ..] if letter.is_ascii_alphabetic())
}

/// A path on C:, or on another drive, or with no drive at all.
pub fn parse_dos_path(text: &str) -> Result<TargetPath> {
    let (top, rest) = match text.as_bytes() {
        [b'c' | b'C', b':', ..] => (TargetPath::default(), &text[2..]),
        [letter, b':', ..] if letter.is_ascii_alphabetic() => {
            (TargetPath::drive(char::from(*letter)), &text[2..])
        }
        _ => (TargetPath::default(), text),
    };
    top.join(rest.replace('\\', "/").trim_start_matches('/'))
}

/// Like `parse_dos_path`, for a path that is about to be used.
pub fn on_target(root: &Root, text: &str) -> Result<TargetPath> {
    let path = parse_dos_path(text)?;
    match text.as_bytes() {
        [letter, b':', ..]
            if !letter.eq_ignore_ascii_case(&b'C')
                && !root.has_drive(&TargetPath::drive(char::from(*letter))) =>
        {
            let letter = char::from(letter.to_ascii_uppercase());
            Err(Error::invalid(format!(
                "{text} is on drive {letter}:, and the target is only drive C:"
            ))
            .hint(format!("add drives = {{ {letter} = \"FOLDER\" }} to this target in the config")))
        }
        _ => Ok(path),
    }
}

/// The last `SET DOSDIR`, with the variables that were set before it filled in.
pub fn dosdir_in(autoexec: &[u8]) -> Option<String> {
    let mut variables: HashMap<String, String> = HashMap::new();
    for line in decode(autoexec, CodePage::Dos437).lines() {
        let Some((command, rest)) = line.trim_start_matches('@').split_once([' ', '\t']) else {
            continue;
        };
        let Some((name, value)) =
            rest.split_once('=').filter(|_| command.eq_ignore_ascii_case("set"))
        else {
            continue;
        };
        let expand = |(position, part): (usize, &str)| match position % 2 {
            0 => part.to_owned(),
            _ => variables.get(&part.to_uppercase()).cloned().unwrap_or_default(),
        };
        let value: String = value.trim().split('%').take(64).enumerate().map(expand).collect();
        variables
            .insert(name.trim().to_uppercase(), text::clip(&value, limits::NAME_BYTES).to_owned());
    }
    variables.remove("DOSDIR").filter(|folder| is_absolute(folder)).map(|folder| tidy(&folder))
}

fn dosdir(tree: &Tree<'_>) -> Result<String> {
    let autoexec = tree.read(&TargetPath::fixed("AUTOEXEC.BAT"))?;
    Ok(autoexec.and_then(|bytes| dosdir_in(&bytes)).unwrap_or(DEFAULT_DOSDIR.into()))
}

/// APPINFO, or DOSDIR itself on a drive that has its settings and no package yet.
pub fn database(tree: &Tree<'_>) -> Result<Option<TargetPath>> {
    let Ok(dosdir) = parse_dos_path(&dosdir(tree)?) else { return Ok(None) };
    let find = |name, kind| tree.find_followed(&dosdir.join(name)?, kind);
    if let Some(records) = find("APPINFO", Kind::Folder)? {
        return Ok(Some(records));
    }
    if find("PKG.CFG", Kind::File)?.is_some() || find("CFG/PKG.CFG", Kind::File)?.is_some() {
        return tree.find_followed(&dosdir, Kind::Folder);
    }
    Ok(None)
}

impl Layout {
    pub fn read(tree: &Tree<'_>) -> Result<Self> {
        let dosdir = dosdir(tree)?;
        for name in ["PKG.CFG", "CFG/PKG.CFG"] {
            let path = on_target(tree.root(), &dosdir)?.join(name)?;
            if let Some(bytes) = tree.read(&path)? {
                let shown = tree.root().show(&tree.locate(&path)?);
                return Self::parse(dosdir, &bytes, &shown);
            }
        }
        let config = default_config(&dosdir);
        Ok(Self { has_config: false, ..Self::parse(dosdir, config.as_bytes(), "PKG.CFG")? })
    }

    pub fn parse(dosdir: String, config: &[u8], file: &str) -> Result<Self> {
        let config = decode(config, CodePage::Dos437);
        let warnings = config
            .stumbles(file, TOOL, &[Quirk::ByteOrderMark, Quirk::Utf16])
            .into_iter()
            .collect();
        let mut layout =
            Self { dosdir, boot_drive: 'C', folders: Vec::new(), has_config: true, warnings };
        for (line, number) in config.text.lines().zip(1..) {
            let place = format!("{file}, line {number}");
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                [] => {}
                [first, ..] if first.starts_with('#') => {}
                [word, name, folder] if word.eq_ignore_ascii_case("dir") => {
                    let name = name.to_lowercase();
                    let fault = if !is_absolute(folder) {
                        format!("{folder} does not start with a drive, as in C:\\")
                    } else if FIXED_FOLDERS.contains(&name.as_str()) {
                        format!("{} cannot be moved", name.to_uppercase())
                    } else if layout.folders.iter().any(|(known, _)| *known == name)
                        || layout.folders.len() > 255
                    {
                        format!("{} has a DIR line already", name.to_uppercase())
                    } else {
                        layout.folders.push((name, tidy(folder)));
                        continue;
                    };
                    return Err(Error::invalid(fault)
                        .within(place)
                        .hint(format!("mend that line; {TOOL} refuses it too")));
                }
                [word, drive]
                    if word.eq_ignore_ascii_case("bootdrive")
                        && drive.starts_with(|c: char| c.is_ascii_alphabetic()) =>
                {
                    layout.boot_drive = drive.chars().next().unwrap_or('C').to_ascii_uppercase();
                }
                _ if layout.warnings.len() < 20 => layout.warnings.push(format!(
                    "{place}: \"{}\" is not understood, and is ignored",
                    line.trim()
                )),
                _ => {}
            }
        }
        Ok(layout)
    }

    /// `name` is an entry's name in lower case, with backslashes.
    pub fn destination(&self, name: &str) -> Destination {
        let Some((top, rest)) = name.split_once('\\') else {
            return Destination { folder: format!("{}:", self.boot_drive), rest: name.into() };
        };
        // PKG.EXE asks only that the top folder start with a DIR's name, and tries the last first.
        match self.folders.iter().rev().find(|(known, _)| top.starts_with(known)) {
            Some((_, folder)) => Destination { folder: folder.clone(), rest: rest.into() },
            None => Destination { folder: self.dosdir.clone(), rest: name.into() },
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
        "DIR DRIVERS C:\\DRIVERS",
        "DIR DEVEL C:\\DEVEL",
    ];
    lines.map(|line| format!("{line}\r\n")).concat()
}
