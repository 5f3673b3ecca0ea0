//! The host's rules for file names: which names are valid, and whether case matters.

use std::sync::OnceLock;

use crate::disk::interface::Disk;
use crate::disk::path::TargetPath;

/// Returns why this machine cannot have a file called `name`, or `None` if it can.
pub fn invalid_name_reason(name: &str) -> Option<&'static str> {
    if cfg!(windows) { invalid_windows_name_reason(name) } else { None }
}

fn invalid_windows_name_reason(name: &str) -> Option<&'static str> {
    if name.contains(|c| c < ' ' || r#"<>:"\|?*"#.contains(c)) {
        Some(r#"Windows allows no control character and none of < > : " \ | ? * in a name"#)
    } else if name.ends_with(['.', ' ']) {
        Some("Windows drops a dot or a space at the end of a name")
    } else if is_windows_device_name(name) {
        Some("Windows reserves that name for a device")
    } else {
        None
    }
}

/// Returns true for names such as `CON` and `COM1`, even if spaces or an extension follow.
fn is_windows_device_name(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or_default().trim_end_matches(' ').to_uppercase();
    let port = stem.strip_prefix("COM").or(stem.strip_prefix("LPT"));
    let is_port = port
        .and_then(|number| number.parse().ok())
        .is_some_and(|number| matches!(number, '1'..='9' | '¹' | '²' | '³'));
    is_port || matches!(&*stem, "CON" | "PRN" | "AUX" | "NUL" | "CONIN$" | "CONOUT$")
}

/// Detects whether a disk ignores case, and caches the answer. While the disk has no name to test
/// with, the platform's default is assumed and nothing is cached.
#[derive(Default)]
pub struct CaseProbe(OnceLock<bool>);

impl CaseProbe {
    pub fn ignores_case(&self, disk: &dyn Disk) -> bool {
        if let Some(cached) = self.0.get() {
            return *cached;
        }
        match probe_ignores_case(disk) {
            Some(ignores_case) => *self.0.get_or_init(|| ignores_case),
            None => cfg!(windows),
        }
    }
}

/// Looks up an entry of the root folder in a different case, without writing anything. Returns
/// `None` if no name has an ASCII letter, or the disk cannot be read.
fn probe_ignores_case(disk: &dyn Disk) -> Option<bool> {
    let root = TargetPath::default();
    let names = disk.list(&root).ok()?;
    let variant =
        names.iter().filter(|name| invalid_name_reason(name).is_none()).find_map(|name| {
            [name.to_ascii_uppercase(), name.to_ascii_lowercase()]
                .into_iter()
                .find(|variant| variant != name)
        })?;
    Some(!names.contains(&variant) && disk.stat(&root.join_unchecked(variant)).ok()?.is_some())
}

#[cfg(test)]
mod tests {
    use super::invalid_windows_name_reason;

    #[test]
    fn windows_rejects_device_names_reserved_characters_and_trailing_dots_or_spaces() {
        let refused = [
            "CON",
            "con",
            "AUX.TXT",
            "nul.tar.gz",
            "PRN .TXT",
            "com1",
            "LPT9.X",
            "COM²",
            "CONIN$",
            "a.",
            "a ",
            "a:b",
            "a\\b",
            "a?",
            "a\tb",
        ];
        for name in refused {
            assert!(invalid_windows_name_reason(name).is_some(), "{name}");
        }
        for name in ["CONFIG.SYS", "COM", "COM10", "COMMAND.COM", "X.CON", ".aux", " a", "é"] {
            assert_eq!(invalid_windows_name_reason(name), None, "{name}");
        }
    }
}
