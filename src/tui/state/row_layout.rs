//! How a file's bytes fall into the viewer's rows. A row is known by the offset at which it starts.

use std::ops::Range;

use unicode_width::UnicodeWidthChar;

use crate::base::encoding::Encoding;
use crate::base::text;
use crate::operations::query::reading::FileWindow;
use crate::operations::query::reading::hex::HexRowFormat;

/// A line that is longer goes on in a new row at each multiple of this in the file. So a row is
/// cheap to lay out, and starts at the same place whichever way it is reached.
const SEGMENT_BYTES: u64 = 4096;
const TAB_STOP: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DisplayMode {
    Wrapped,
    Unwrapped,
    Hex,
}

/// What one character of the file looks like.
#[derive(Clone, Copy)]
pub enum Glyph {
    Printable(char),
    /// It is shown inert.
    Control(char),
    Spaces,
}

#[derive(Clone, Copy)]
pub struct TextCell {
    pub offset: u64,
    pub column: usize,
    pub width: usize,
    pub glyph: Glyph,
}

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

    fn char_at(&self, offset: u64) -> Option<(char, u64)> {
        let (letter, length) = self.encoding.first_char(self.window.get(offset..offset + 4))?;
        Some((letter, offset + length as u64))
    }

    fn cell_for(&self, letter: char, offset: u64, column: usize) -> Option<TextCell> {
        let is_last = offset + self.encoding.code_unit_size() as u64 == self.file_size;
        let (glyph, width) = match letter {
            '\u{feff}' => return None,
            '\x1a' if is_last => return None,
            '\t' => (Glyph::Spaces, TAB_STOP - column % TAB_STOP),
            ' ' => (Glyph::Spaces, 1),
            _ if text::is_control_or_bidi(letter) => {
                (Glyph::Control(letter), if letter < ' ' { 2 } else { 1 })
            }
            _ => (Glyph::Printable(letter), letter.width().unwrap_or(1)),
        };
        Some(TextCell { offset, column, width, glyph })
    }

    /// Puts a row of text into `cells`, and returns where the next one starts.
    pub fn lay_out_row(&self, start: u64, cells: &mut Vec<TextCell>) -> u64 {
        cells.clear();
        let mut offset = start;
        let mut column = 0;
        let mut boundary = (start / SEGMENT_BYTES + 1) * SEGMENT_BYTES;
        while let Some((letter, next)) = self.char_at(offset) {
            match letter {
                '\r' => {
                    return self
                        .char_at(next)
                        .filter(|(then, _)| *then == '\n')
                        .map_or(next, |(_, end)| end);
                }
                '\n' => return next,
                _ if offset >= boundary => {
                    if self.last_line_start(boundary - SEGMENT_BYTES..boundary).is_none() {
                        break;
                    }
                    boundary += SEGMENT_BYTES;
                }
                _ => {}
            }
            if let Some(cell) = self.cell_for(letter, offset, column) {
                // Spaces may hang over the edge.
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

    /// The starts of the rows from this one on, as far as the window goes.
    pub fn row_starts_from(&self, start: u64) -> impl Iterator<Item = u64> {
        let mut cells = Vec::new();
        let next =
            move |&row: &u64| Some(self.next_row_start(row, &mut cells)).filter(|&next| next > row);
        std::iter::successors(Some(start), next).take_while(|&row| row < self.window.end())
    }

    /// Of the lines that start after a line end within the range.
    fn last_line_start(&self, range: Range<u64>) -> Option<u64> {
        let unit = self.encoding.code_unit_size();
        let letter = |at: u64| self.char_at(at).map(|(letter, _)| letter);
        let ends_line = |&at: &u64| match letter(at) {
            Some('\r') => letter(at + unit as u64) != Some('\n'),
            other => other == Some('\n'),
        };
        let start = range.start.max(self.window.start);
        let bytes = self.window.get(start..range.end.max(start));
        let mut likely =
            memchr::memrchr2_iter(b'\n', b'\r', bytes).map(|at| start + (at - at % unit) as u64);
        likely.find(ends_line).map(|at| at + unit as u64)
    }

    /// The start of the line that has the byte at `offset`, or of its segment.
    fn line_start(&self, offset: u64) -> u64 {
        let unit = self.encoding.code_unit_size() as u64;
        let (offset, boundary) = (offset - offset % unit, offset - offset % SEGMENT_BYTES);
        if let Some(start) = self.last_line_start(boundary.saturating_sub(SEGMENT_BYTES)..offset) {
            return start;
        }
        if boundary <= self.window.start {
            return self.window.start;
        }
        // A character that lies across the boundary belongs to the segment before.
        let ends =
            (1..4).filter(|back| back % unit == 0).filter_map(|back| self.char_at(boundary - back));
        match ends.map(|(_, end)| end).max().unwrap_or(0).max(boundary) {
            start if start <= offset && !matches!(self.char_at(start), Some(('\r' | '\n', _))) => {
                start
            }
            _ => self.line_start(boundary - unit),
        }
    }

    /// The start of the row that has the byte at `offset`.
    pub fn row_start_containing(&self, offset: u64) -> u64 {
        self.row_start_above(offset.saturating_add(1).min(self.window.end()), 1)
    }

    /// The start of the row that is `count` above the one at `start`, as far as the window goes.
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
            (start, count) = (row, count.saturating_sub(rows.len()));
        }
        start
    }
}

/// After the last space that follows a word. A word that fills the row is broken at `full`.
fn break_at_last_space(cells: &mut Vec<TextCell>, full: u64) -> u64 {
    let is_space = |cell: &TextCell| matches!(cell.glyph, Glyph::Spaces);
    let indent = cells.iter().take_while(|cell| is_space(cell)).count();
    match cells.iter().rposition(is_space).filter(|&at| at >= indent && at + 1 < cells.len()) {
        Some(at) => cells.drain(at + 1..).next().map_or(full, |first| first.offset),
        None => full,
    }
}
