//! FAT's rules for file names, and the encoding of 8.3 names.
//!
//! An 8.3 name is stored as bytes, and the disk does not say in which code page. pawl shows them as
//! code page 437, but must not apply that page's rules for case: 0x91 and 0x92 are `æ` and `Æ`
//! there, and two unrelated letters in code page 866.

use hadris_fat_raw::{LFN_UNITS_PER_ENTRY, ShortEntry, short_name};
use hadris_fs::{CodePage, Cp437};

/// The code page that the FAT library is given. It maps each byte above 0x7F to a private-use
/// character, which has no case, so that the library compares such bytes exactly.
pub struct CaselessCodePage;

const PRIVATE_USE_BASE: u32 = 0xf700;

impl CodePage for CaselessCodePage {
    fn decode(&self, byte: u8) -> char {
        char::from_u32(PRIVATE_USE_BASE + u32::from(byte)).unwrap_or(char::REPLACEMENT_CHARACTER)
    }

    fn encode(&self, character: char) -> Option<u8> {
        let byte = u8::try_from(u32::from(character).checked_sub(PRIVATE_USE_BASE)?).ok()?;
        (!byte.is_ascii()).then_some(byte)
    }
}

/// Converts a name that the FAT library listed to the name that pawl uses.
pub fn from_library_name(name: &[u8]) -> String {
    let restore =
        |character| CaselessCodePage.encode(character).map_or(character, |byte| Cp437.decode(byte));
    String::from_utf8_lossy(name).chars().map(restore).collect()
}

/// Returns the name by which the FAT library finds an 8.3 name that has non-ASCII characters, or
/// `None` for any other name.
pub fn to_library_short_name(name: &str) -> Option<String> {
    if name.is_ascii() {
        return None;
    }
    let bytes = encode_non_ascii_short_name(&name.to_ascii_uppercase())?;
    Some(decode_short_name(&bytes, &CaselessCodePage))
}

fn decode_short_name(bytes: &[u8; 11], code_page: &dyn CodePage) -> String {
    let mut name = [0; short_name::DISPLAY_MAX];
    let length = short_name::display(bytes, 0, |byte| code_page.decode(byte), &mut name);
    String::from_utf8_lossy(&name[..length]).into_owned()
}

/// Formats an entry's 8.3 name for messages.
pub fn display_short_name(entry: &ShortEntry) -> String {
    decode_short_name(&entry.name(), &Cp437)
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
