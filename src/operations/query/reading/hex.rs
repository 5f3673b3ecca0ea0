//! Formats bytes as the rows of a hex dump.

/// The layout of a hex dump row: the offset, the bytes in groups of eight, and the bytes as ASCII.
#[derive(Debug, Clone, Copy)]
pub struct HexRowFormat {
    pub bytes_per_row: usize,
    offset_digits: usize,
}

/// A piece of a row's text, with the index in the row of the byte that it shows. The index is
/// `None` for the offset and for padding.
pub type HexSpan = (Option<usize>, String);

impl HexRowFormat {
    /// Returns the layout with the longest rows that fit in `width` columns, for a file of `size`
    /// bytes.
    pub fn for_width(width: usize, size: u64) -> Self {
        let digits = format!("{size:08x}").len();
        // Each byte takes three columns in hex and one in ASCII, and each group one more.
        let fits = |row_bytes: &usize| digits + 2 + row_bytes / 8 + 4 * row_bytes <= width;
        Self {
            bytes_per_row: [32, 16, 8].into_iter().find(fits).unwrap_or(4),
            offset_digits: digits,
        }
    }

    /// Formats the row that starts at `offset` in the file. A short row is padded.
    pub fn format_row(self, offset: u64, bytes: &[u8]) -> Vec<HexSpan> {
        let mut spans = vec![(None, format!("{offset:00$x}", self.offset_digits))];
        for index in 0..self.bytes_per_row {
            spans.push((None, if index % 8 == 0 { "  " } else { " " }.into()));
            spans.push(
                bytes
                    .get(index)
                    .map_or((None, "  ".into()), |byte| (Some(index), format!("{byte:02x}"))),
            );
        }
        spans.push((None, "  ".into()));
        let printable =
            |byte: u8| if (b' '..0x7f).contains(&byte) { char::from(byte) } else { '.' };
        spans.extend(
            bytes.iter().enumerate().map(|(index, &byte)| (Some(index), printable(byte).into())),
        );
        spans
    }
}
