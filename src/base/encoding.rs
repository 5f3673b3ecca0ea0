//! Text that is read a character at a time, from any place in a file of any size.

use yore::code_pages::{CP437, CP1252};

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

    pub fn next(self) -> Self {
        Self::ALL[(self as usize + 1) % Self::ALL.len()]
    }

    /// Going by a file's start. `None` if it is not text. `usual` is its system's own.
    pub fn detect(head: &[u8], usual: Self) -> Option<Self> {
        let encoding = match (Self::detect_utf16(head), str::from_utf8(head)) {
            (Some(wide), _) => wide,
            _ if head.is_ascii() => usual,
            (_, Ok(_)) => Self::Utf8,
            // The head may end within a character.
            (_, Err(cut)) if cut.error_len().is_none() && !head[..cut.valid_up_to()].is_ascii() => {
                Self::Utf8
            }
            _ if usual == Self::Dos437 || has_box_drawing_run(head) => Self::Dos437,
            _ => Self::Windows1252,
        };
        encoding.looks_like_text(head).then_some(encoding)
    }

    /// Without a mark, mostly-ASCII text shows itself by a zero in every other byte.
    pub fn detect_utf16(bytes: &[u8]) -> Option<Self> {
        let head = &bytes[..bytes.len().min(64)];
        let zeros = |first: usize| {
            let count = head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
            head.len() >= 2 && count * 8 > head.len() * 3
        };
        match bytes {
            [0xFF, 0xFE, ..] => Some(Self::Utf16Little),
            [0xFE, 0xFF, ..] => Some(Self::Utf16Big),
            _ if zeros(1) && !zeros(0) => Some(Self::Utf16Little),
            _ if zeros(0) && !zeros(1) => Some(Self::Utf16Big),
            _ => None,
        }
    }

    fn looks_like_text(self, head: &[u8]) -> bool {
        // CP/M and early DOS pad a text after its Ctrl-Z.
        let padding = head.iter().rev().take_while(|&&byte| matches!(byte, 0 | 0x1a)).count();
        let is_padded = padding < 512 && head.get(head.len() - padding) == Some(&0x1a);
        let text = if is_padded { &head[..head.len() - padding] } else { head };
        let mut all = 0;
        let mut odd = 0;
        for (_, letter) in self.char_indices(text) {
            if letter == '\0' {
                return false;
            }
            all += 1;
            odd += usize::from(
                letter < ' ' && !matches!(letter, '\t' | '\n' | '\r' | '\x0c' | '\x1b' | '\x08'),
            );
        }
        odd <= 2 + all / 16
    }

    /// The bytes of its shortest character.
    pub fn code_unit_size(self) -> usize {
        if matches!(self, Self::Utf16Little | Self::Utf16Big) { 2 } else { 1 }
    }

    /// The first character, and its length. What is no character gives U+FFFD.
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
                    .map_or((REPLACEMENT_CHAR, 1), |letter| (letter, letter.len_utf8()))
            }
        })
    }

    /// Each with the position of its first byte.
    pub fn char_indices(self, bytes: &[u8]) -> impl Iterator<Item = (usize, char)> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let (letter, length) = self.first_char(&bytes[next..])?;
            next += length;
            Some((next - length, letter))
        })
    }

    /// `None` if it lacks one of the characters.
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

/// Runs of the bytes with which DOS draws lines and shades would be no words in any language.
fn has_box_drawing_run(head: &[u8]) -> bool {
    let is_drawing = |byte| matches!(byte, 0xb0..=0xb2 | 0xc4 | 0xcd | 0xdb | 0xdc | 0xdf);
    head.windows(4).any(|run| is_drawing(run[0]) && run == [run[0]; 4])
}

fn first_utf16_char(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> (char, usize) {
    let units = bytes.as_chunks::<2>().0.iter().map(|&pair| unit(pair));
    match char::decode_utf16(units).next() {
        Some(Ok(letter)) => (letter, 2 * letter.len_utf16()),
        _ => (REPLACEMENT_CHAR, bytes.len().min(2)),
    }
}
