//! The rules for the case of file names, on disks and systems that ignore it.

/// How the case of a name is treated when a path is resolved.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CaseRule {
    Sensitive,
    /// The system ignores case, as DOS does: names match in any case, and are created in upper
    /// case.
    UpperCase,
    /// Only the disk ignores case: names match in any case, and are created as they are given.
    Preserving,
    /// For undo, whose paths are those that the disk had: only ASCII letters match in any case, and
    /// names are created as they are given.
    Restoring,
}

/// Upper-cases each char that maps to a single char, so that `ß` does not become `SS` and break an
/// 8.3 name.
pub(super) fn upper_case(name: &str) -> String {
    name.chars()
        .map(|c| if c.to_uppercase().len() == 1 { c.to_uppercase().next().unwrap_or(c) } else { c })
        .collect()
}

/// Upper-cases a name as DOS does when it creates a file. DOS leaves the code page's Greek letters
/// and signs unchanged; in other code pages, those bytes stand for unrelated letters.
pub(super) fn dos_upper_case(name: &str) -> String {
    let is_unchanged = |c: char| matches!(c, 'µ' | 'ƒ' | 'ÿ' | 'α'..='ω');
    name.chars()
        .zip(upper_case(name).chars())
        .map(|(original, upper)| if is_unchanged(original) { original } else { upper })
        .collect()
}
