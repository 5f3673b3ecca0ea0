//! From a word to the rows that provide it or are described with it.
//!
//! A word runs from a word's start to the next space, so `command-line` is entered as itself and
//! as `line`. Whatever stands at the start of a word is then the start of an entry.

use std::io;
use std::ops::Range;

use string_interner::{DefaultStringInterner, Symbol};

use super::columns::{BLOCK_ROWS, Column, in_blocks};
use super::term::push_folded;
use crate::base::packed::{Packer, Unpacker};
use crate::base::{Monitor, Result, limits, text};
use crate::catalog::{Catalog, RowId, Said};

/// Of an entry. What is longer is an address or the like.
pub const WORD_BYTES: usize = 48;

/// An index that names one long text in every package would otherwise take gigabytes.
const WORDS_OF_A_ROW: usize = 4000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// `cmd:make`
    ProvideWithKind,
    /// `make`
    Provide,
    InProvide,
    InDescription,
}

const ROLES: [Role; 4] =
    [Role::ProvideWithKind, Role::Provide, Role::InProvide, Role::InDescription];

/// A row of a block, and the role that a word has there.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Mention(u16);

impl Mention {
    const NONE: Self = Self(u16::MAX);

    fn new(row: usize, role: Role) -> Self {
        Self((role as usize * BLOCK_ROWS + row) as u16)
    }

    fn parts(self) -> (usize, Role) {
        (usize::from(self.0) % BLOCK_ROWS, ROLES[usize::from(self.0) / BLOCK_ROWS])
    }
}

/// Each word of a text, with where it starts and its role. They are not yet folded.
pub fn each_word<'t>(said: Said, text: &'t str, mut visit: impl FnMut(usize, &'t str, Role)) {
    let text = text::clip(text, limits::SEARCHED_BYTES);
    let (first, later) = match said {
        Said::Licence => return,
        Said::Description | Said::Keywords | Said::Category => (0, Role::InDescription),
        Said::Provide => {
            let bare = text.find(':').map_or(0, |colon| colon + 1);
            if bare > 0 {
                visit(0, text, Role::ProvideWithKind);
            }
            visit(bare, &text[bare..], Role::Provide);
            (bare, Role::InProvide)
        }
    };
    let mut is_in_word = said == Said::Provide;
    for (at, letter) in text[first..].char_indices() {
        let was_in_word = std::mem::replace(&mut is_in_word, letter.is_alphanumeric());
        if is_in_word && !was_in_word {
            visit(first + at, &text[first + at..], later);
        }
    }
}

/// What is entered of the text from a word's start on.
pub fn push_entry(out: &mut String, onwards: &str) {
    let onwards = text::clip(onwards, WORD_BYTES);
    let end = onwards.bytes().position(|byte| byte <= b' ').unwrap_or(onwards.len());
    push_folded(out, onwards[..end].trim_end_matches(['.', ',', ';', ':', ')', '"']));
}

/// The words of a block's rows.
pub struct Dictionary {
    /// Sorted.
    words: Column,
    /// Where each word's mentions start, and where the last one's end.
    starts: Vec<u32>,
    /// The number within each `Mention`.
    mentions: Vec<u16>,
}

#[derive(Default)]
struct Collector {
    words: DefaultStringInterner,
    /// Of each word, so that a row's repeats are dropped.
    last: Vec<Mention>,
    found: Vec<(u32, Mention)>,
    entry: String,
}

impl Collector {
    fn add(&mut self, onwards: &str, mention: Mention) {
        self.entry.clear();
        push_entry(&mut self.entry, onwards);
        let word = self.words.get_or_intern(&self.entry).to_usize();
        if word == self.last.len() {
            self.last.push(Mention::NONE);
        }
        if std::mem::replace(&mut self.last[word], mention) != mention {
            self.found.push((word as u32, mention));
        }
    }

    fn finish(self) -> Dictionary {
        let mut sorted: Vec<_> =
            self.words.iter().map(|(id, word)| (word, id.to_usize())).collect();
        sorted.sort_unstable();
        // A counting sort: each word's count becomes the place for its next mention.
        let mut next = vec![0u32; sorted.len()];
        self.found.iter().for_each(|&(word, _)| next[word as usize] += 1);
        let mut words = Column::default();
        let mut starts = vec![0];
        let mut total = 0;
        for (word, id) in sorted {
            words.push(word);
            total += std::mem::replace(&mut next[id], total);
            starts.push(total);
        }
        let mut mentions = vec![0; self.found.len()];
        for (word, mention) in self.found {
            mentions[next[word as usize] as usize] = mention.0;
            next[word as usize] += 1;
        }
        Dictionary { words, starts, mentions }
    }
}

impl Dictionary {
    fn new(catalog: &Catalog, rows: Range<usize>) -> Self {
        let mut collector = Collector::default();
        for (position, row) in rows.enumerate() {
            let mut left = WORDS_OF_A_ROW;
            let mut take_in = |said, text: &str| {
                if left == 0 {
                    return;
                }
                each_word(said, text, |_, onwards, role| {
                    left = left.saturating_sub(1);
                    collector.add(onwards, Mention::new(position, role));
                });
            };
            for package in catalog.row(RowId(row as u32)).packages() {
                package.each_said(&mut take_in);
            }
        }
        collector.finish()
    }

    /// The number of the first entry that does not sort before this text.
    fn first_from(&self, text: &str) -> usize {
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
    pub fn starting_with(
        &self,
        start: &str,
        is_whole: bool,
    ) -> impl Iterator<Item = (usize, &str)> {
        let going_on = |next: char| self.first_from(&format!("{start}{next}"));
        let first = self.first_from(start);
        let past = going_on(char::MAX);
        let skipped = if is_whole { going_on('a')..going_on('{') } else { past..past };
        (first..skipped.start)
            .chain(skipped.end..past)
            .map(|number| (number, self.words.get(number)))
    }

    /// The rows that have an entry, by their positions in the block.
    pub fn mentions(&self, number: usize) -> impl ExactSizeIterator<Item = (usize, Role)> {
        let range = self.starts[number] as usize..self.starts[number + 1] as usize;
        self.mentions[range].iter().map(|&number| Mention(number).parts())
    }
}

pub struct WordIndex {
    pub(super) blocks: Vec<Dictionary>,
}

impl WordIndex {
    pub fn new(catalog: &Catalog, monitor: &Monitor) -> Result<Self> {
        let block = |rows| monitor.check().map(|()| Dictionary::new(catalog, rows));
        Ok(Self { blocks: in_blocks(catalog, block).into_iter().collect::<Result<_>>()? })
    }

    pub fn pack(&self, packer: &mut Packer<'_>) -> io::Result<()> {
        packer.value(&self.blocks.len())?;
        self.blocks.iter().try_for_each(|block| {
            block.words.pack(packer)?;
            packer.list(&block.starts).and_then(|()| packer.list(&block.mentions))
        })
    }

    pub fn unpack(unpacker: &mut Unpacker<'_>) -> Option<Self> {
        let count: usize = unpacker.value()?;
        let block = |_| {
            Some(Dictionary {
                words: Column::unpack(unpacker)?,
                starts: unpacker.list()?,
                mentions: unpacker.list()?,
            })
        };
        Some(Self { blocks: (0..count).map(block).collect::<Option<_>>()? })
    }
}
