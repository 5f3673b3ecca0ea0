//! Splits a file's bytes into the viewer's screen rows.
//!
//! Only a window of the file is in memory, so rows have no numbers. A row is identified by the byte
//! offset at which it starts.

use std::ops::Range;

use unicode_width::UnicodeWidthChar;

use crate::base::encoding::Encoding;
use crate::base::text;
use crate::operations::query::reading::FileWindow;
use crate::operations::query::reading::hex::HexRowFormat;

/// A very long line is broken at every file offset that is a multiple of this. That bounds the work
/// for one row, and gives the same rows whether the user scrolls up or down to them.
const SEGMENT_BYTES: u64 = 4096;
const TAB_STOP: usize = 8;

/// How the viewer shows a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DisplayMode {
    Wrapped,
    Unwrapped,
    Hex,
}

/// How one character of the file is drawn.
#[derive(Clone, Copy)]
pub enum Glyph {
    Printable(char),
    /// A control character, which is drawn escaped.
    Control(char),
    /// A space or a tab.
    Spaces,
}

/// One character of a row: its offset in the file, and the screen columns that it takes.
#[derive(Clone, Copy)]
pub struct TextCell {
    pub offset: u64,
    pub column: usize,
    pub width: usize,
    pub glyph: Glyph,
}

/// Lays out the rows of a file window, for one encoding, mode and screen width.
pub struct RowLayout<'w> {
    pub window: &'w FileWindow,
    pub file_size: u64,
    pub encoding: Encoding,
    pub mode: DisplayMode,
    pub width: usize,
}

impl RowLayout<'_> {
    pub fn hex_layout(&self) -> HexRowFormat {
        HexRowFormat::for_width(self.width, self.file_size)
    }

    /// Returns the character at `offset`, and the offset of the next one.
    fn char_at(&self, offset: u64) -> Option<(char, u64)> {
        let (c, length) = self.encoding.first_char(self.window.get(offset..offset + 4))?;
        Some((c, offset + length as u64))
    }

    /// Returns `None` for what is not drawn: a byte order mark, or the Ctrl-Z that ends a DOS file.
    fn cell_for(&self, c: char, offset: u64, column: usize) -> Option<TextCell> {
        let is_last = offset + self.encoding.code_unit_size() as u64 == self.file_size;
        let (glyph, width) = match c {
            '\u{feff}' => return None,
            '\x1a' if is_last => return None,
            '\t' => (Glyph::Spaces, TAB_STOP - column % TAB_STOP),
            ' ' => (Glyph::Spaces, 1),
            _ if text::is_control_or_bidi(c) => (Glyph::Control(c), if c < ' ' { 2 } else { 1 }),
            _ => (Glyph::Printable(c), c.width().unwrap_or(1)),
        };
        Some(TextCell { offset, column, width, glyph })
    }

    /// Fills `cells` with the text row at `start`, and returns the offset of the next row.
    pub fn lay_out_row(&self, start: u64, cells: &mut Vec<TextCell>) -> u64 {
        cells.clear();
        let mut offset = start;
        let mut column = 0;
        let mut boundary = (start / SEGMENT_BYTES + 1) * SEGMENT_BYTES;
        while let Some((c, next)) = self.char_at(offset) {
            match c {
                '\r' => {
                    return self
                        .char_at(next)
                        .filter(|(following, _)| *following == '\n')
                        .map_or(next, |(_, end)| end);
                }
                '\n' => return next,
                _ if offset >= boundary => {
                    // Break here only if the line has filled a whole segment.
                    if self.last_line_start(boundary - SEGMENT_BYTES..boundary).is_none() {
                        break;
                    }
                    boundary += SEGMENT_BYTES;
                }
                _ => {}
            }
            if let Some(cell) = self.cell_for(c, offset, column) {
                // Spaces may extend past the right edge, so that no row starts with one.
                let overflows =
                    column + cell.width > self.width && !matches!(cell.glyph, Glyph::Spaces);
                if self.mode == DisplayMode::Wrapped && overflows && column > 0 {
                    return break_at_last_space(cells, offset);
                }
                column += cell.width;
                cells.push(cell);
            }
            offset = next;
        }
        offset
    }

    fn next_row_start(&self, start: u64, cells: &mut Vec<TextCell>) -> u64 {
        match self.mode {
            DisplayMode::Hex => {
                self.window.end().min(start + self.hex_layout().bytes_per_row as u64)
            }
            _ => self.lay_out_row(start, cells),
        }
    }

    /// Returns the offsets of the rows from `start` to the end of the window.
    pub fn row_starts_from(&self, start: u64) -> impl Iterator<Item = u64> {
        let mut cells = Vec::new();
        let next =
            move |&row: &u64| Some(self.next_row_start(row, &mut cells)).filter(|&next| next > row);
        std::iter::successors(Some(start), next).take_while(|&row| row < self.window.end())
    }

    /// Returns the offset just after the last line ending in `range`.
    fn last_line_start(&self, range: Range<u64>) -> Option<u64> {
        let unit = self.encoding.code_unit_size();
        let c = |offset: u64| self.char_at(offset).map(|(c, _)| c);
        let ends_line = |&offset: &u64| match c(offset) {
            Some('\r') => c(offset + unit as u64) != Some('\n'),
            other => other == Some('\n'),
        };
        let start = range.start.max(self.window.start);
        let bytes = self.window.get(start..range.end.max(start));
        let mut candidates = memchr::memrchr2_iter(b'\n', b'\r', bytes)
            .map(|offset| start + (offset - offset % unit) as u64);
        candidates.find(ends_line).map(|offset| offset + unit as u64)
    }

    /// Returns the start of the line that contains `offset`, or of its segment if the line is very
    /// long.
    fn line_start(&self, offset: u64) -> u64 {
        let unit = self.encoding.code_unit_size() as u64;
        let boundary = offset - offset % SEGMENT_BYTES;
        let offset = offset - offset % unit;
        if let Some(start) = self.last_line_start(boundary.saturating_sub(SEGMENT_BYTES)..offset) {
            return start;
        }
        if boundary <= self.window.start {
            return self.window.start;
        }
        // A character that straddles the boundary belongs to the previous segment.
        let ends =
            (1..4).filter(|back| back % unit == 0).filter_map(|back| self.char_at(boundary - back));
        match ends.map(|(_, end)| end).max().unwrap_or(0).max(boundary) {
            start if start <= offset && !matches!(self.char_at(start), Some(('\r' | '\n', _))) => {
                start
            }
            _ => self.line_start(boundary - unit),
        }
    }

    /// Returns the start of the row that contains `offset`.
    pub fn row_start_containing(&self, offset: u64) -> u64 {
        self.row_start_above(offset.saturating_add(1).min(self.window.end()), 1)
    }

    /// Returns the start of the row that is `count` rows above `start`, or of the window's first
    /// row.
    pub fn row_start_above(&self, mut start: u64, mut count: usize) -> u64 {
        if self.mode == DisplayMode::Hex {
            let length = self.hex_layout().bytes_per_row as u64;
            return start
                .next_multiple_of(length)
                .saturating_sub(length * count as u64)
                .max(self.window.start);
        }
        while count > 0 && start > self.window.start {
            let rows: Vec<_> = self
                .row_starts_from(self.line_start(start - 1))
                .take_while(|&row| row < start)
                .collect();
            let Some(&row) = rows.get(rows.len().saturating_sub(count)) else { break };
            start = row;
            count = count.saturating_sub(rows.len());
        }
        start
    }
}

/// Wraps a full row after its last space, not counting indentation, and returns where the next row
/// starts. If one word fills the row, it is broken at `overflow_offset`.
fn break_at_last_space(cells: &mut Vec<TextCell>, overflow_offset: u64) -> u64 {
    let is_space = |cell: &TextCell| matches!(cell.glyph, Glyph::Spaces);
    let indent = cells.iter().take_while(|cell| is_space(cell)).count();
    match cells
        .iter()
        .rposition(is_space)
        .filter(|&index| index >= indent && index + 1 < cells.len())
    {
        Some(index) => {
            cells.drain(index + 1..).next().map_or(overflow_offset, |first| first.offset)
        }
        None => overflow_offset,
    }
}
