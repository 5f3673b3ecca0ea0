//! The names and summaries of all rows, folded and packed for scanning.

use std::io;
use std::ops::Range;
use std::sync::OnceLock;

use memchr::memmem::Finder;
use rayon::prelude::*;

use super::letter_masks::LetterMasks;
use super::term::{char_mask_of, push_normalised};
use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::catalog::{Catalog, RowId};

/// Indexes are made of blocks, so that every core can help to build them, and so that the points
/// of one block stay in the processor's cache.
pub const BLOCK_ROWS: usize = 4096;

/// Makes something for the rows of each block.
pub fn par_map_blocks<T: Send>(
    catalog: &Catalog,
    make: impl Fn(Range<usize>) -> T + Sync,
) -> Vec<T> {
    let count = catalog.rows().len();
    let rows_of = |block: usize| block * BLOCK_ROWS..count.min((block + 1) * BLOCK_ROWS);
    (0..count.div_ceil(BLOCK_ROWS)).into_par_iter().map(|block| make(rows_of(block))).collect()
}

/// Texts one after another, each ended by a newline, which no folded text holds.
#[derive(Default)]
pub struct TextColumn {
    text: String,
    ends: Vec<u32>,
}

impl TextColumn {
    pub fn push(&mut self, text: &str) {
        push_normalised(&mut self.text, text);
        self.ends.push(self.text.len() as u32);
        self.text.push('\n');
    }

    pub fn write_to(&self, packer: &mut BinaryWriter<'_>) -> io::Result<()> {
        packer.write_str(&self.text).and_then(|()| packer.write_list(&self.ends))
    }

    pub fn read_from(unpacker: &mut BinaryReader<'_>) -> Option<Self> {
        Some(Self { text: unpacker.read_string()?, ends: unpacker.read_list()? })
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

    /// For each place where the word stands: which text it is, the text, and where in it.
    pub fn for_each_occurrence(&self, word: &str, mut visit: impl FnMut(usize, &str, usize)) {
        let mut position = 0;
        for at in Finder::new(word).find_iter(self.text.as_bytes()) {
            while (self.ends[position] as usize) < at {
                position += 1;
            }
            visit(position, self.get(position), at - self.start_offset(position));
        }
    }
}

pub struct RowBlock {
    pub names: TextColumn,
    pub summaries: TextColumn,
    /// Of each name.
    pub name_char_masks: Vec<u64>,
    pub is_companion: Vec<bool>,
    /// Filled in after the first list is on screen.
    pub letter_masks: OnceLock<Vec<LetterMasks>>,
}

impl RowBlock {
    pub fn new(catalog: &Catalog, rows: Range<usize>) -> Self {
        // Looked up before any is copied, so that the waits for memory overlap.
        let shown: Vec<_> =
            rows.map(|row| catalog.row(RowId(row as u32)).display_package()).collect();
        let mut names = TextColumn::default();
        let mut summaries = TextColumn::default();
        for package in &shown {
            names.push(package.name);
            summaries.push(package.summary);
        }
        let each_name = || (0..names.len()).map(|at| names.get(at));
        let endings = catalog.rules.companion_suffixes;
        let is_companion =
            each_name().map(|name| endings.iter().any(|end| name.ends_with(end))).collect();
        Self {
            name_char_masks: each_name().map(char_mask_of).collect(),
            is_companion,
            names,
            summaries,
            letter_masks: OnceLock::new(),
        }
    }

    pub fn write_to(&self, packer: &mut BinaryWriter<'_>) -> io::Result<()> {
        self.names.write_to(packer)?;
        self.summaries.write_to(packer)?;
        packer
            .write_list(&self.name_char_masks)
            .and_then(|()| packer.write_bools(&self.is_companion))
    }

    pub fn read_from(unpacker: &mut BinaryReader<'_>) -> Option<Self> {
        Some(Self {
            names: TextColumn::read_from(unpacker)?,
            summaries: TextColumn::read_from(unpacker)?,
            name_char_masks: unpacker.read_list()?,
            is_companion: unpacker.read_bools()?,
            letter_masks: OnceLock::new(),
        })
    }

    pub fn build_letter_masks(&self) {
        let of_row = |row| LetterMasks::new(self.names.get(row), self.summaries.get(row));
        self.letter_masks.get_or_init(|| (0..self.names.len()).map(of_row).collect());
    }
}
