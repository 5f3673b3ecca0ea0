//! The case of a name on a disk, or a system, that ignores it.

/// Letter by letter, so that `ß` does not become `SS` and break an 8.3 name.
pub(super) fn upper_case(name: &str) -> String {
    name.chars()
        .map(|c| if c.to_uppercase().len() == 1 { c.to_uppercase().next().unwrap_or(c) } else { c })
        .collect()
}

/// DOS leaves the code page's Greek letters and signs as they are. In other code pages, those bytes
/// are letters of their own.
pub(super) fn dos_upper_case(name: &str) -> String {
    let is_left = |letter: char| matches!(letter, 'µ' | 'ƒ' | 'ÿ' | 'α'..='ω');
    name.chars()
        .zip(upper_case(name).chars())
        .map(|(own, upper)| if is_left(own) { own } else { upper })
        .collect()
}
