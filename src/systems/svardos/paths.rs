//! Paths as DOS writes them, and where they are on the target.

use crate::base::{Error, Result};
use crate::disk::{Root, TargetPath};

pub fn normalise_separators(path: &str) -> String {
    path.split(['\\', '/']).filter(|name| !name.is_empty()).collect::<Vec<_>>().join("\\")
}

pub fn is_absolute(path: &str) -> bool {
    matches!(path.as_bytes(), [letter, b':', b'\\' | b'/', ..] if letter.is_ascii_alphabetic())
}

/// A path on C:, or on another drive, or with no drive at all.
pub fn parse_dos_path(text: &str) -> Result<TargetPath> {
    let (top, rest) = match text.as_bytes() {
        [b'c' | b'C', b':', ..] => (TargetPath::default(), &text[2..]),
        [letter, b':', ..] if letter.is_ascii_alphabetic() => {
            (TargetPath::drive_root(char::from(*letter)), &text[2..])
        }
        _ => (TargetPath::default(), text),
    };
    top.join(rest.replace('\\', "/").trim_start_matches('/'))
}

/// Like `parse_dos_path`, for a path that is about to be used as DOS would use it.
pub fn resolve_on_target(root: &Root, text: &str) -> Result<TargetPath> {
    let path = parse_dos_path(&truncate_to_8_3(&text.replace('/', "\\")))?;
    match text.as_bytes() {
        [letter, b':', ..]
            if !letter.eq_ignore_ascii_case(&b'C')
                && !root.has_drive(&TargetPath::drive_root(char::from(*letter))) =>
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

/// DOS keeps eight characters of each name and three of its ending, and says nothing.
pub fn truncate_to_8_3(path: &str) -> String {
    let head = |text: &str, count: usize| text.chars().take(count).collect::<String>();
    let cut = |name: &str| match name.split_once('.') {
        Some((stem, ending)) => format!("{}.{}", head(stem, 8), head(ending, 3)),
        None => head(name, 8),
    };
    path.split('\\').map(cut).collect::<Vec<_>>().join("\\")
}
