//! FAT's rules for file names, and the encoding of 8.3 names in code page 437.

use hadris_fat_raw::{LFN_UNITS_PER_ENTRY, ShortEntry, short_name};
use hadris_fs::{CodePage, Cp437};

/// Formats an entry's 8.3 name for messages.
pub fn display_short_name(entry: &ShortEntry) -> String {
    let mut name = [0; short_name::DISPLAY_MAX];
    let length = short_name::display(&entry.name(), 0, |byte| Cp437.decode(byte), &mut name);
    String::from_utf8_lossy(&name[..length]).into_owned()
}

/// Returns why FAT cannot store a file called `name`, or `None` if it can.
pub fn invalid_name_reason(name: &str) -> Option<&'static str> {
    if !short_name::is_valid_long_name(name) {
        Some(r#"FAT allows 255 characters in a name, and none of < > : " \ | ? *"#)
    } else if name.ends_with(['.', ' ']) {
        Some("FAT drops a dot or a space at the end of a name")
    } else {
        None
    }
}

/// Encodes an upper-case 8.3 name that has non-ASCII characters, all in code page 437. Returns
/// `None` for any other name. DOS stores such a name directly, but the library adds a long name.
pub fn encode_non_ascii_short_name(name: &str) -> Option<[u8; 11]> {
    let ascii_name = name.replace(|character: char| !character.is_ascii(), "X");
    if name.is_ascii() || short_name::case_bits(&ascii_name) != Some(0) {
        return None;
    }
    let (stem, extension) = name.split_once('.').unwrap_or((name, ""));
    let mut bytes = [b' '; 11];
    for (index, character) in (0..).zip(stem.chars()).chain((8..).zip(extension.chars())) {
        // The code page has some letters in lower case only.
        let encoded =
            || Cp437.encode(character).or_else(|| Cp437.encode(character.to_lowercase().next()?));
        bytes[index] = if character.is_ascii() { character as u8 } else { encoded()? };
    }
    short_name::to_disk(&mut bytes);
    Some(bytes)
}

/// Returns the number of folder slots that `name` takes: one, plus those for a long name.
pub fn slots_needed(name: &str) -> u64 {
    if short_name::case_bits(name).is_some() || encode_non_ascii_short_name(name).is_some() {
        return 1;
    }
    1 + name.encode_utf16().count().div_ceil(LFN_UNITS_PER_ENTRY) as u64
}
