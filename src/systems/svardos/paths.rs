//! Parses DOS paths, such as `C:\SVARDOS\PKG.CFG`, and converts them to paths in the target.

use crate::base::{Error, Result};
use crate::disk::{Root, TargetPath};

/// Joins a path's components with single backslashes, dropping any leading or trailing separator.
pub fn normalise_separators(path: &str) -> String {
    path.split(['\\', '/']).filter(|name| !name.is_empty()).collect::<Vec<_>>().join("\\")
}

/// Returns true if the path starts with a drive letter and a separator, as in `C:\`.
pub fn is_absolute(path: &str) -> bool {
    matches!(path.as_bytes(), [letter, b':', b'\\' | b'/', ..] if letter.is_ascii_alphabetic())
}

/// Converts a DOS path to a target path. A path with no drive letter is taken to be on C:.
pub fn parse_dos_path(text: &str) -> Result<TargetPath> {
    let (drive_root, rest) = match text.as_bytes() {
        [b'c' | b'C', b':', ..] => (TargetPath::default(), &text[2..]),
        [letter, b':', ..] if letter.is_ascii_alphabetic() => {
            (TargetPath::drive_root(char::from(*letter)), &text[2..])
        }
        _ => (TargetPath::default(), text),
    };
    drive_root.join(rest.replace('\\', "/").trim_start_matches('/'))
}

/// Like [`parse_dos_path`], but truncates each name to 8.3 as DOS does, and fails if the path is on
/// a drive that the target does not have.
pub fn resolve_on_target(root: &Root, text: &str) -> Result<TargetPath> {
    let path = parse_dos_path(&truncate_to_8_3(&text.replace('/', "\\")))?;
    match text.as_bytes() {
        [letter, b':', ..]
            if !letter.eq_ignore_ascii_case(&b'C')
                && !root.has_drive(&TargetPath::drive_root(char::from(*letter))) =>
        {
            let letter = char::from(letter.to_ascii_uppercase());
            Err(Error::invalid(format!(
                "{text} is on drive {letter}:, but the target only has drive C:"
            ))
            .hint(format!("add drives = {{ {letter} = \"FOLDER\" }} to this target in the config")))
        }
        _ => Ok(path),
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
