//! Which names a folder of this machine can hold, and which of them it tells apart.

use std::sync::OnceLock;

use crate::disk::interface::Disk;
use crate::disk::path::TargetPath;

/// Why this machine cannot have a file of this name.
pub fn invalid_name_reason(name: &str) -> Option<&'static str> {
    invalid_windows_name_reason(name).filter(|_| cfg!(windows))
}

fn invalid_windows_name_reason(name: &str) -> Option<&'static str> {
    if name.contains(|c| c < ' ' || r#"<>:"\|?*"#.contains(c)) {
        Some(r#"Windows allows no control character and none of < > : " \ | ? * in a name"#)
    } else if name.ends_with(['.', ' ']) {
        Some("Windows drops a dot or a space at the end of a name")
    } else if is_windows_device_name(name) {
        Some("Windows keeps that name for a device")
    } else {
        None
    }
}

/// With any extension, and any spaces before that.
fn is_windows_device_name(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or_default().trim_end_matches(' ').to_uppercase();
    let port = stem.strip_prefix("COM").or(stem.strip_prefix("LPT"));
    let is_port = port
        .and_then(|number| number.parse().ok())
        .is_some_and(|number| matches!(number, '1'..='9' | '¹' | '²' | '³'));
    is_port || matches!(&*stem, "CON" | "PRN" | "AUX" | "NUL" | "CONIN$" | "CONOUT$")
}

/// Whether a disk takes `a` and `A` for one name. It is asked until it has a name to tell by.
#[derive(Default)]
pub struct CaseProbe(OnceLock<bool>);

impl CaseProbe {
    pub fn ignores_case(&self, disk: &dyn Disk) -> bool {
        if let Some(known) = self.0.get() {
            return *known;
        }
        match probe_ignores_case(disk) {
            Some(found) => *self.0.get_or_init(|| found),
            None => cfg!(windows),
        }
    }
}

/// Looks for one of the names at the top in another case. Nothing is written.
fn probe_ignores_case(disk: &dyn Disk) -> Option<bool> {
    let top = TargetPath::default();
    let names = disk.list(&top).ok()?;
    let other =
        names.iter().filter(|name| invalid_name_reason(name).is_none()).find_map(|name| {
            [name.to_ascii_uppercase(), name.to_ascii_lowercase()]
                .into_iter()
                .find(|other| other != name)
        })?;
    Some(!names.contains(&other) && disk.stat(&top.join_unchecked(other)).ok()?.is_some())
}

#[cfg(test)]
mod tests {
    use super::invalid_windows_name_reason;

    #[test]
    fn windows_has_no_devices_streams_or_loose_ends_among_its_names() {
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
