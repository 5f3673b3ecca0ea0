//! The names and summaries of all rows, folded and packed for scanning.

use std::io;
use std::ops::Range;
use std::sync::OnceLock;

use memchr::memmem::Finder;
use rayon::prelude::*;

use super::initials::Initials;
use super::term::{letters_of, push_folded};
use crate::base::packed::{Packer, Unpacker};
use crate::catalog::{Catalog, RowId};

/// Indexes are made of blocks, so that every core can help to build them, and so that the points
/// of one block stay in the processor's cache.
pub const BLOCK_ROWS: usize = 4096;

/// Makes something for the rows of each block.
pub fn in_blocks<T: Send>(catalog: &Catalog, make: impl Fn(Range<usize>) -> T + Sync) -> Vec<T> {
    let count = catalog.rows().len();
    let rows_of = |block: usize| block * BLOCK_ROWS..count.min((block + 1) * BLOCK_ROWS);
    (0..count.div_ceil(BLOCK_ROWS)).into_par_iter().map(|block| make(rows_of(block))).collect()
}

/// Texts one after another, each ended by a newline, which no folded text holds.
#[derive(Default)]
pub struct Column {
    text: String,
    ends: Vec<u32>,
}

impl Column {
    pub fn push(&mut self, text: &str) {
        push_folded(&mut self.text, text);
        self.ends.push(self.text.len() as u32);
        self.text.push('\n');
    }

    pub fn pack(&self, packer: &mut Packer<'_>) -> io::Result<()> {
        packer.text(&self.text).and_then(|()| packer.list(&self.ends))
    }

    pub fn unpack(unpacker: &mut Unpacker<'_>) -> Option<Self> {
        Some(Self { text: unpacker.text()?, ends: unpacker.list()? })
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    fn start(&self, position: usize) -> usize {
        position.checked_sub(1).map_or(0, |before| self.ends[before] as usize + 1)
    }

    pub fn get(&self, position: usize) -> &str {
        &self.text[self.start(position)..self.ends[position] as usize]
    }

    pub fn length_of(&self, position: usize) -> usize {
        self.ends[position] as usize - self.start(position)
    }

    /// For each place where the word stands: which text it is, the text, and where in it.
    pub fn each_place(&self, word: &str, mut visit: impl FnMut(usize, &str, usize)) {
        let mut position = 0;
        for at in Finder::new(word).find_iter(self.text.as_bytes()) {
            while (self.ends[position] as usize) < at {
                position += 1;
            }
            visit(position, self.get(position), at - self.start(position));
        }
    }
}

pub struct Block {
    pub names: Column,
    pub summaries: Column,
    /// Of each name.
    pub letters: Vec<u64>,
    pub is_companion: Vec<bool>,
    /// Filled in after the first list is on screen.
    pub initials: OnceLock<Vec<Initials>>,
}

impl Block {
    pub fn new(catalog: &Catalog, rows: Range<usize>) -> Self {
        // Looked up before any is copied, so that the waits for memory overlap.
        let shown: Vec<_> = rows.map(|row| catalog.row(RowId(row as u32)).shown()).collect();
        let mut names = Column::default();
        let mut summaries = Column::default();
        for package in &shown {
            names.push(package.name);
            summaries.push(package.summary);
        }
        let each_name = || (0..names.len()).map(|at| names.get(at));
        let endings = catalog.rules.companions;
        let is_companion =
            each_name().map(|name| endings.iter().any(|end| name.ends_with(end))).collect();
        Self {
            letters: each_name().map(letters_of).collect(),
            is_companion,
            names,
            summaries,
            initials: OnceLock::new(),
        }
    }

    pub fn pack(&self, packer: &mut Packer<'_>) -> io::Result<()> {
        self.names.pack(packer)?;
        self.summaries.pack(packer)?;
        packer.list(&self.letters).and_then(|()| packer.flags(&self.is_companion))
    }

    pub fn unpack(unpacker: &mut Unpacker<'_>) -> Option<Self> {
        Some(Self {
            names: Column::unpack(unpacker)?,
            summaries: Column::unpack(unpacker)?,
            letters: unpacker.list()?,
            is_companion: unpacker.flags()?,
            initials: OnceLock::new(),
        })
    }

    pub fn note_initials(&self) {
        let of_row = |row| Initials::of(self.names.get(row), self.summaries.get(row));
        self.initials.get_or_init(|| (0..self.names.len()).map(of_row).collect());
    }
}
