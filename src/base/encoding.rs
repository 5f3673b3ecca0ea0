//! Detects text encodings and decodes one character at a time, so that a file of any size can be
//! read from any offset. To decode a whole file at once, see the `decode` module.

use yore::code_pages::{CP437, CP1252};

/// A text encoding that pawl can detect, decode and encode.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    Utf8,
    Dos437,
    Windows1252,
    Utf16Little,
    Utf16Big,
}

const REPLACEMENT_CHAR: char = '\u{fffd}';

impl Encoding {
    const ALL: [Self; 5] =
        [Self::Utf8, Self::Dos437, Self::Windows1252, Self::Utf16Little, Self::Utf16Big];

    pub fn name(self) -> &'static str {
        ["UTF-8", "CP437", "Windows-1252", "UTF-16LE", "UTF-16BE"][self as usize]
    }

    /// Returns the next encoding, wrapping around after the last.
    pub fn next(self) -> Self {
        Self::ALL[(self as usize + 1) % Self::ALL.len()]
    }

    /// Guesses a file's encoding from its first bytes, or returns `None` if it is not text.
    /// `system_default` is the usual encoding on the system that the file belongs to.
    pub fn detect(head: &[u8], system_default: Self) -> Option<Self> {
        let encoding = match (Self::detect_utf16(head), str::from_utf8(head)) {
            (Some(utf16), _) => utf16,
            _ if head.is_ascii() => system_default,
            (_, Ok(_)) => Self::Utf8,
            // `head` may end in the middle of a UTF-8 character.
            (_, Err(error))
                if error.error_len().is_none() && !head[..error.valid_up_to()].is_ascii() =>
            {
                Self::Utf8
            }
            _ if system_default == Self::Dos437 || has_box_drawing_run(head) => Self::Dos437,
            _ => Self::Windows1252,
        };
        encoding.looks_like_text(head).then_some(encoding)
    }

    /// Detects UTF-16 by its byte-order mark or, without one, by the zero in every other byte of
    /// mostly ASCII text.
    pub fn detect_utf16(bytes: &[u8]) -> Option<Self> {
        let head = &bytes[..bytes.len().min(64)];
        let is_mostly_zero = |start: usize| {
            let count = head.iter().skip(start).step_by(2).filter(|&&byte| byte == 0).count();
            head.len() >= 2 && count * 8 > head.len() * 3
        };
        match bytes {
            [0xFF, 0xFE, ..] => Some(Self::Utf16Little),
            [0xFE, 0xFF, ..] => Some(Self::Utf16Big),
            _ if is_mostly_zero(1) && !is_mostly_zero(0) => Some(Self::Utf16Little),
            _ if is_mostly_zero(0) && !is_mostly_zero(1) => Some(Self::Utf16Big),
            _ => None,
        }
    }

    /// Returns true if `head` decodes to text with no NUL and few unusual control characters.
    fn looks_like_text(self, head: &[u8]) -> bool {
        // CP/M and early DOS pad a text file after its Ctrl-Z.
        let padding = head.iter().rev().take_while(|&&byte| matches!(byte, 0 | 0x1a)).count();
        let is_padded = padding < 512 && head.get(head.len() - padding) == Some(&0x1a);
        let text = if is_padded { &head[..head.len() - padding] } else { head };
        let mut char_count = 0;
        let mut control_count = 0;
        for (_, character) in self.char_indices(text) {
            if character == '\0' {
                return false;
            }
            char_count += 1;
            control_count += usize::from(
                character < ' '
                    && !matches!(character, '\t' | '\n' | '\r' | '\x0c' | '\x1b' | '\x08'),
            );
        }
        control_count <= 2 + char_count / 16
    }

    /// Returns the size in bytes of this encoding's shortest character.
    pub fn code_unit_size(self) -> usize {
        if matches!(self, Self::Utf16Little | Self::Utf16Big) { 2 } else { 1 }
    }

    /// Decodes the first character and returns it with its length in bytes. An invalid sequence
    /// gives U+FFFD, and empty input gives `None`.
    pub fn first_char(self, bytes: &[u8]) -> Option<(char, usize)> {
        let first = *bytes.first()?;
        Some(match self {
            Self::Utf16Little => first_utf16_char(bytes, u16::from_le_bytes),
            Self::Utf16Big => first_utf16_char(bytes, u16::from_be_bytes),
            _ if first.is_ascii() => (char::from(first), 1),
            Self::Dos437 => (CP437.decode_byte(first), 1),
            Self::Windows1252 => (CP1252.decode_byte(first), 1),
            Self::Utf8 => {
                let start = bytes[..bytes.len().min(4)].utf8_chunks().next()?;
                start
                    .valid()
                    .chars()
                    .next()
                    .map_or((REPLACEMENT_CHAR, 1), |character| (character, character.len_utf8()))
            }
        })
    }

    /// Iterates over the characters, each with the offset of its first byte.
    pub fn char_indices(self, bytes: &[u8]) -> impl Iterator<Item = (usize, char)> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let (character, length) = self.first_char(&bytes[next..])?;
            next += length;
            Some((next - length, character))
        })
    }

    /// Encodes `text`, or returns `None` if this encoding lacks one of its characters.
    pub fn encode(self, text: &str) -> Option<Vec<u8>> {
        match self {
            Self::Utf8 => Some(text.into()),
            Self::Dos437 => CP437.encode(text).ok().map(Into::into),
            Self::Windows1252 => CP1252.encode(text).ok().map(Into::into),
            Self::Utf16Little => Some(text.encode_utf16().flat_map(u16::to_le_bytes).collect()),
            Self::Utf16Big => Some(text.encode_utf16().flat_map(u16::to_be_bytes).collect()),
        }
    }
}

/// Returns true if one of CP437's line or shading bytes occurs four times in a row. Read as
/// Windows-1252, such a run would not be a word in any language.
fn has_box_drawing_run(head: &[u8]) -> bool {
    let is_drawing = |byte| matches!(byte, 0xb0..=0xb2 | 0xc4 | 0xcd | 0xdb | 0xdc | 0xdf);
    head.windows(4).any(|run| is_drawing(run[0]) && run == [run[0]; 4])
}

fn first_utf16_char(bytes: &[u8], to_code_unit: fn([u8; 2]) -> u16) -> (char, usize) {
    let units = bytes.as_chunks::<2>().0.iter().map(|&pair| to_code_unit(pair));
    match char::decode_utf16(units).next() {
        Some(Ok(character)) => (character, 2 * character.len_utf16()),
        _ => (REPLACEMENT_CHAR, bytes.len().min(2)),
    }
}
