//! Names as FAT stores them.

use hadris_fat_raw::{LFN_UNITS_PER_ENTRY, ShortEntry, short_name};
use hadris_fs::{CodePage, Cp437};

pub fn display_short_name(entry: &ShortEntry) -> String {
    let mut name = [0; short_name::DISPLAY_MAX];
    let length = short_name::display(&entry.name(), 0, |byte| Cp437.decode(byte), &mut name);
    String::from_utf8_lossy(&name[..length]).into_owned()
}

pub fn invalid_name_reason(name: &str) -> Option<&'static str> {
    if !short_name::is_valid_long_name(name) {
        Some(r#"FAT allows 255 characters in a name, and none of < > : " \ | ? *"#)
    } else if name.ends_with(['.', ' ']) {
        Some("FAT drops a dot or a space at the end of a name")
    } else {
        None
    }
}

/// The entry's bytes for an upper-case 8.3 name with letters beyond ASCII. DOS stores it as it is,
/// where the library would add a long name.
pub fn encode_non_ascii_short_name(name: &str) -> Option<[u8; 11]> {
    let plain = name.replace(|letter: char| !letter.is_ascii(), "X");
    if name.is_ascii() || short_name::case_bits(&plain) != Some(0) {
        return None;
    }
    let (stem, ending) = name.split_once('.').unwrap_or((name, ""));
    let mut bytes = [b' '; 11];
    for (at, letter) in (0..).zip(stem.chars()).chain((8..).zip(ending.chars())) {
        // The code page has some letters in lower case only.
        let encoded =
            || Cp437.encode(letter).or_else(|| Cp437.encode(letter.to_lowercase().next()?));
        bytes[at] = if letter.is_ascii() { letter as u8 } else { encoded()? };
    }
    short_name::to_disk(&mut bytes);
    Some(bytes)
}

/// How many of a folder's entries the name takes.
pub fn slots_needed(name: &str) -> u64 {
    if short_name::case_bits(name).is_some() || encode_non_ascii_short_name(name).is_some() {
        return 1;
    }
    1 + name.encode_utf16().count().div_ceil(LFN_UNITS_PER_ENTRY) as u64
}
