//! Bytes in rows of hexadecimal.

#[derive(Debug, Clone, Copy)]
pub struct HexRowFormat {
    /// How many bytes a row has.
    pub bytes_per_row: usize,
    offset_digits: usize,
}

/// A piece of a row, with the position in the row of the byte that it shows, if it shows one.
pub type HexSpan = (Option<usize>, String);

impl HexRowFormat {
    /// The longest rows that fit, for a file of this size.
    pub fn for_width(width: usize, size: u64) -> Self {
        let digits = format!("{size:08x}").len();
        let fits = |length: &usize| digits + 2 + length / 8 + 4 * length <= width;
        Self {
            bytes_per_row: [32, 16, 8].into_iter().find(fits).unwrap_or(4),
            offset_digits: digits,
        }
    }

    pub fn format_row(self, offset: u64, bytes: &[u8]) -> Vec<HexSpan> {
        let mut pieces = vec![(None, format!("{offset:00$x}", self.offset_digits))];
        for at in 0..self.bytes_per_row {
            pieces.push((None, if at % 8 == 0 { "  " } else { " " }.into()));
            pieces.push(
                bytes.get(at).map_or((None, "  ".into()), |byte| (Some(at), format!("{byte:02x}"))),
            );
        }
        pieces.push((None, "  ".into()));
        let letter = |byte: u8| if (b' '..0x7f).contains(&byte) { char::from(byte) } else { '.' };
        pieces.extend(bytes.iter().enumerate().map(|(at, &byte)| (Some(at), letter(byte).into())));
        pieces
    }
}
