//! Parses DOS paths, such as `C:\SVARDOS\PKG.CFG`, and converts them to paths in the target.

use crate::base::{Error, Result};
use crate::disk::{FileKind, Root, TargetPath};
use crate::transaction::Tree;

/// Joins a path's components with single backslashes, dropping any leading or trailing separator.
pub fn normalise_separators(path: &str) -> String {
    path.split(['\\', '/']).filter(|name| !name.is_empty()).collect::<Vec<_>>().join("\\")
}

/// Returns true if the path starts with a drive letter and a separator, as in `C:\`.
pub fn is_absolute(path: &str) -> bool {
    matches!(path.as_bytes(), [letter, b':', b'\\' | b'/', ..] if letter.is_ascii_alphabetic())
}

/// Returns the drive letter that a path starts with, in upper case.
pub fn drive_letter_of(path: &str) -> Option<char> {
    match path.as_bytes() {
        [letter, b':', ..] if letter.is_ascii_alphabetic() => {
            Some(char::from(letter.to_ascii_uppercase()))
        }
        _ => None,
    }
}

/// Returns a path without its drive letter, as a path relative to the root of that drive.
pub fn path_on_drive(path: &str) -> Result<TargetPath> {
    let rest = if drive_letter_of(path).is_some() { &path[2..] } else { path };
    TargetPath::default().join(rest.replace('\\', "/").trim_start_matches('/'))
}

/// A target's disks with the letter of the main one, which together give DOS paths their meaning.
#[derive(Clone, Copy)]
pub struct Drives<'r> {
    pub root: &'r Root,
    pub main_letter: char,
}

impl Drives<'_> {
    /// Returns the drive letter of a path, unless the path is on the main disk.
    fn other_letter_of(&self, path: &str) -> Option<char> {
        let aliases = &self.root.main_letters().aliases;
        drive_letter_of(path)
            .filter(|letter| *letter != self.main_letter && !aliases.contains(letter))
    }

    /// Converts a DOS path to a target path. A path with no drive letter is on the main disk.
    pub fn parse(&self, text: &str) -> Result<TargetPath> {
        let path = path_on_drive(text)?;
        match self.other_letter_of(text) {
            Some(letter) => TargetPath::drive_root(letter).join(path.as_str()),
            None => Ok(path),
        }
    }

    /// Like [`Self::parse`], but truncates each name to 8.3 as DOS does, and fails if the path is
    /// on a drive that the target does not have.
    pub fn resolve(&self, text: &str) -> Result<TargetPath> {
        let path = self.parse(&truncate_to_8_3(&text.replace('/', "\\")))?;
        let is_missing = |letter: &char| !self.root.has_drive(&TargetPath::drive_root(*letter));
        let Some(letter) = self.other_letter_of(text).filter(is_missing) else { return Ok(path) };
        let main_letter = self.main_letter;
        let message =
            format!("{text} is on drive {letter}:, but the target is drive {main_letter}:");
        Err(Error::invalid(message).hint(format!(
            "add drives = {{ {letter} = \"FOLDER\" }} (or \"IMAGE#PARTITION\") to this target in the config, or \
             drive = \"{letter}\" if DOS calls the target {letter}:"
        )))
    }

    /// Finds a file or folder by its DOS path. An invalid path is not found.
    pub fn find(&self, tree: &Tree<'_>, path: &str, kind: FileKind) -> Result<Option<TargetPath>> {
        self.parse(&truncate_to_8_3(path))
            .map_or(Ok(None), |path| tree.find_following_links(&path, kind))
    }
}

/// Truncates each name in a path to eight characters and an extension of three, as DOS
/// silently does. Names must be separated by backslashes, including one after a drive letter.
pub fn truncate_to_8_3(path: &str) -> String {
    let first_chars = |text: &str, count: usize| text.chars().take(count).collect::<String>();
    let truncate_name = |name: &str| match name.split_once('.') {
        Some((stem, extension)) => {
            format!("{}.{}", first_chars(stem, 8), first_chars(extension, 3))
        }
        None => first_chars(name, 8),
    };
    path.split('\\').map(truncate_name).collect::<Vec<_>>().join("\\")
}
