//! From a word to the rows that provide it or are described with it.
//!
//! A word runs from a word's start to the next space, so `command-line` is entered as itself and
//! as `line`. Whatever stands at the start of a word is then the start of an entry.

use std::io;
use std::ops::Range;

use string_interner::{DefaultStringInterner, Symbol};

use super::columns::{BLOCK_ROWS, TextColumn, par_map_blocks};
use super::term::push_normalised;
use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::base::{Monitor, Result, limits, text};
use crate::catalog::{Catalog, RowId, SearchField};

/// Of an entry. What is longer is an address or the like.
pub const MAX_WORD_BYTES: usize = 48;

/// An index that names one long text in every package would otherwise take gigabytes.
const MAX_WORDS_PER_ROW: usize = 4000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WordRole {
    /// `cmd:make`
    ProvideWithKind,
    /// `make`
    Provide,
    InProvide,
    InDescription,
}

const ROLES: [WordRole; 4] =
    [WordRole::ProvideWithKind, WordRole::Provide, WordRole::InProvide, WordRole::InDescription];

/// A row of a block, and the role that a word has there.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Posting(u16);

impl Posting {
    const NONE: Self = Self(u16::MAX);

    fn new(row: usize, role: WordRole) -> Self {
        Self((role as usize * BLOCK_ROWS + row) as u16)
    }

    fn row_and_role(self) -> (usize, WordRole) {
        (usize::from(self.0) % BLOCK_ROWS, ROLES[usize::from(self.0) / BLOCK_ROWS])
    }
}

/// Each word of a text, with where it starts and its role. They are not yet folded.
pub fn for_each_word<'t>(
    said: SearchField,
    text: &'t str,
    mut visit: impl FnMut(usize, &'t str, WordRole),
) {
    let text = text::truncate_to_bytes(text, limits::MAX_SEARCHED_BYTES);
    let (first, later) = match said {
        SearchField::Licence => return,
        SearchField::Description | SearchField::Keywords | SearchField::Category => {
            (0, WordRole::InDescription)
        }
        SearchField::Provide => {
            let bare = text.find(':').map_or(0, |colon| colon + 1);
            if bare > 0 {
                visit(0, text, WordRole::ProvideWithKind);
            }
            visit(bare, &text[bare..], WordRole::Provide);
            (bare, WordRole::InProvide)
        }
    };
    let mut is_in_word = said == SearchField::Provide;
    for (at, letter) in text[first..].char_indices() {
        let was_in_word = std::mem::replace(&mut is_in_word, letter.is_alphanumeric());
        if is_in_word && !was_in_word {
            visit(first + at, &text[first + at..], later);
        }
    }
}

/// What is entered of the text from a word's start on.
pub fn push_dictionary_entry(out: &mut String, onwards: &str) {
    let onwards = text::truncate_to_bytes(onwards, MAX_WORD_BYTES);
    let end = onwards.bytes().position(|byte| byte <= b' ').unwrap_or(onwards.len());
    push_normalised(out, onwards[..end].trim_end_matches(['.', ',', ';', ':', ')', '"']));
}

/// The words of a block's rows.
pub struct Dictionary {
    /// Sorted.
    words: TextColumn,
    /// Where each word's mentions start, and where the last one's end.
    posting_starts: Vec<u32>,
    /// The number within each `Mention`.
    postings: Vec<u16>,
}

#[derive(Default)]
struct DictionaryBuilder {
    words: DefaultStringInterner,
    /// Of each word, so that a row's repeats are dropped.
    last_posting_by_word: Vec<Posting>,
    postings: Vec<(u32, Posting)>,
    entry_buffer: String,
}

impl DictionaryBuilder {
    fn add(&mut self, onwards: &str, mention: Posting) {
        self.entry_buffer.clear();
        push_dictionary_entry(&mut self.entry_buffer, onwards);
        let word = self.words.get_or_intern(&self.entry_buffer).to_usize();
        if word == self.last_posting_by_word.len() {
            self.last_posting_by_word.push(Posting::NONE);
        }
        if std::mem::replace(&mut self.last_posting_by_word[word], mention) != mention {
            self.postings.push((word as u32, mention));
        }
    }

    fn finish(self) -> Dictionary {
        let mut sorted: Vec<_> =
            self.words.iter().map(|(id, word)| (word, id.to_usize())).collect();
        sorted.sort_unstable();
        // A counting sort: each word's count becomes the place for its next mention.
        let mut next = vec![0u32; sorted.len()];
        self.postings.iter().for_each(|&(word, _)| next[word as usize] += 1);
        let mut words = TextColumn::default();
        let mut starts = vec![0];
        let mut total = 0;
        for (word, id) in sorted {
            words.push(word);
            total += std::mem::replace(&mut next[id], total);
            starts.push(total);
        }
        let mut mentions = vec![0; self.postings.len()];
        for (word, mention) in self.postings {
            mentions[next[word as usize] as usize] = mention.0;
            next[word as usize] += 1;
        }
        Dictionary { words, posting_starts: starts, postings: mentions }
    }
}

impl Dictionary {
    fn new(catalog: &Catalog, rows: Range<usize>) -> Self {
        let mut collector = DictionaryBuilder::default();
        for (position, row) in rows.enumerate() {
            let mut left = MAX_WORDS_PER_ROW;
            let mut take_in = |said, text: &str| {
                if left == 0 {
                    return;
                }
                for_each_word(said, text, |_, onwards, role| {
                    left = left.saturating_sub(1);
                    collector.add(onwards, Posting::new(position, role));
                });
            };
            for package in catalog.row(RowId(row as u32)).packages() {
                package.for_each_searchable_text(&mut take_in);
            }
        }
        collector.finish()
    }

    /// The number of the first entry that does not sort before this text.
    fn lower_bound(&self, text: &str) -> usize {
        let mut first = 0;
        let mut past = self.words.len();
        while first < past {
            let middle = first.midpoint(past);
            if self.words.get(middle) < text { first = middle + 1 } else { past = middle }
        }
        first
    }

    /// The entries that start so, each with its number. With `is_whole`, not those that go on with
    /// one of the letters a to z.
    pub fn entries_with_prefix(
        &self,
        start: &str,
        is_whole: bool,
    ) -> impl Iterator<Item = (usize, &str)> {
        let going_on = |next: char| self.lower_bound(&format!("{start}{next}"));
        let first = self.lower_bound(start);
        let past = going_on(char::MAX);
        let skipped = if is_whole { going_on('a')..going_on('{') } else { past..past };
        (first..skipped.start)
            .chain(skipped.end..past)
            .map(|number| (number, self.words.get(number)))
    }

    /// The rows that have an entry, by their positions in the block.
    pub fn postings(&self, number: usize) -> impl ExactSizeIterator<Item = (usize, WordRole)> {
        let range = self.posting_starts[number] as usize..self.posting_starts[number + 1] as usize;
        self.postings[range].iter().map(|&number| Posting(number).row_and_role())
    }
}

pub struct WordIndex {
    pub(super) blocks: Vec<Dictionary>,
}

impl WordIndex {
    pub fn new(catalog: &Catalog, monitor: &Monitor) -> Result<Self> {
        let block = |rows| monitor.check_cancelled().map(|()| Dictionary::new(catalog, rows));
        Ok(Self { blocks: par_map_blocks(catalog, block).into_iter().collect::<Result<_>>()? })
    }

    pub fn write_to(&self, packer: &mut BinaryWriter<'_>) -> io::Result<()> {
        packer.write_json(&self.blocks.len())?;
        self.blocks.iter().try_for_each(|block| {
            block.words.write_to(packer)?;
            packer
                .write_list(&block.posting_starts)
                .and_then(|()| packer.write_list(&block.postings))
        })
    }

    pub fn read_from(unpacker: &mut BinaryReader<'_>) -> Option<Self> {
        let count: usize = unpacker.read_json()?;
        let block = |_| {
            Some(Dictionary {
                words: TextColumn::read_from(unpacker)?,
                posting_starts: unpacker.read_list()?,
                postings: unpacker.read_list()?,
            })
        };
        Some(Self { blocks: (0..count).map(block).collect::<Option<_>>()? })
    }
}
