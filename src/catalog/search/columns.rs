//! The names and summaries of all rows, normalised and packed for scanning.

use std::io;
use std::ops::Range;
use std::sync::OnceLock;

use memchr::memmem::Finder;
use rayon::prelude::*;

use super::letter_masks::LetterMasks;
use super::term::{char_mask_of, push_normalised};
use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::catalog::{Catalog, RowId};

/// The number of rows in a block. The indexes are split into blocks so that they can be built in
/// parallel, and so that one block's match scores fit in the CPU cache.
pub const BLOCK_ROWS: usize = 4096;

/// Calls `build_block` in parallel with each block's range of rows, keeping the results in order.
pub fn par_map_blocks<T: Send>(
    catalog: &Catalog,
    build_block: impl Fn(Range<usize>) -> T + Sync,
) -> Vec<T> {
    let count = catalog.rows().len();
    let rows_of = |block: usize| block * BLOCK_ROWS..count.min((block + 1) * BLOCK_ROWS);
    (0..count.div_ceil(BLOCK_ROWS))
        .into_par_iter()
        .map(|block| build_block(rows_of(block)))
        .collect()
}

/// A list of normalised texts stored in one string, so that a single scan searches them all. Each
/// ends with a newline, which normalised text never contains.
#[derive(Default)]
pub struct TextColumn {
    text: String,
    /// The offset of each text's newline.
    ends: Vec<u32>,
}

impl TextColumn {
    pub fn push(&mut self, text: &str) {
        push_normalised(&mut self.text, text);
        self.ends.push(self.text.len() as u32);
        self.text.push('\n');
    }

    pub fn write_to(&self, writer: &mut BinaryWriter<'_>) -> io::Result<()> {
        writer.write_str(&self.text)?;
        writer.write_list(&self.ends)
    }

    pub fn read_from(reader: &mut BinaryReader<'_>) -> Option<Self> {
        Some(Self { text: reader.read_string()?, ends: reader.read_list()? })
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    fn start_offset(&self, position: usize) -> usize {
        position.checked_sub(1).map_or(0, |before| self.ends[before] as usize + 1)
    }

    pub fn get(&self, position: usize) -> &str {
        &self.text[self.start_offset(position)..self.ends[position] as usize]
    }

    pub fn length_of(&self, position: usize) -> usize {
        self.ends[position] as usize - self.start_offset(position)
    }

    /// Calls `visit` for each occurrence of `word`, with the position of the text that contains it,
    /// that text, and the byte offset within it.
    pub fn for_each_occurrence(&self, word: &str, mut visit: impl FnMut(usize, &str, usize)) {
        let mut position = 0;
        for offset in Finder::new(word).find_iter(self.text.as_bytes()) {
            while (self.ends[position] as usize) < offset {
                position += 1;
            }
            visit(position, self.get(position), offset - self.start_offset(position));
        }
    }
}

/// The searchable columns for up to [`BLOCK_ROWS`] consecutive rows.
pub struct RowBlock {
    pub names: TextColumn,
    pub summaries: TextColumn,
    /// The [`char_mask_of`] each name, which rules out most names without reading them.
    pub name_char_masks: Vec<u64>,
    /// True for each name that has one of the system's companion suffixes, such as `_devel`.
    pub is_companion: Vec<bool>,
    /// Filled in after the first list is on screen.
    pub letter_masks: OnceLock<Vec<LetterMasks>>,
}

impl RowBlock {
    pub fn new(catalog: &Catalog, rows: Range<usize>) -> Self {
        // Look up all the packages before copying any text, so that the cache misses overlap.
        let rows = rows.map(|row| catalog.row(RowId(row as u32)));
        let packages: Vec<_> = rows.map(|row| row.summary_package()).collect();
        let mut names = TextColumn::default();
        let mut summaries = TextColumn::default();
        for package in &packages {
            names.push(package.name);
            summaries.push(package.summary);
        }
        let all_names = || (0..names.len()).map(|position| names.get(position));
        let suffixes = catalog.rules.companion_suffixes;
        let is_companion =
            all_names().map(|name| suffixes.iter().any(|suffix| name.ends_with(suffix))).collect();
        Self {
            name_char_masks: all_names().map(char_mask_of).collect(),
            is_companion,
            names,
            summaries,
            letter_masks: OnceLock::new(),
        }
    }

    pub fn write_to(&self, writer: &mut BinaryWriter<'_>) -> io::Result<()> {
        self.names.write_to(writer)?;
        self.summaries.write_to(writer)?;
        writer.write_list(&self.name_char_masks)?;
        writer.write_bools(&self.is_companion)
    }

    pub fn read_from(reader: &mut BinaryReader<'_>) -> Option<Self> {
        Some(Self {
            names: TextColumn::read_from(reader)?,
            summaries: TextColumn::read_from(reader)?,
            name_char_masks: reader.read_list()?,
            is_companion: reader.read_bools()?,
            letter_masks: OnceLock::new(),
        })
    }

    /// Returns true if some row has exactly this normalised name.
    pub fn has_name(&self, name: &str) -> bool {
        let name_mask = char_mask_of(name);
        let mut masks = self.name_char_masks.iter().enumerate();
        masks.any(|(row, &mask)| mask == name_mask && self.names.get(row) == name)
    }

    pub fn build_letter_masks(&self) {
        let masks_for_row = |row| LetterMasks::new(self.names.get(row), self.summaries.get(row));
        self.letter_masks.get_or_init(|| (0..self.names.len()).map(masks_for_row).collect());
    }
}
