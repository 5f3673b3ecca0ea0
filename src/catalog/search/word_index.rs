//! An inverted index of the hidden fields, which maps each word to the rows that contain it.
//!
//! An entry runs from the start of a word to the next space, so `command-line` is entered both as
//! itself and as `line`. Any match at the start of a word is therefore a prefix of some entry, and
//! can be found by binary search.

use std::io;
use std::ops::Range;

use string_interner::{DefaultStringInterner, Symbol};

use super::columns::{BLOCK_ROWS, TextColumn, par_map_blocks};
use super::term::push_normalised;
use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::base::{Monitor, Result, limits, text};
use crate::catalog::{Catalog, Row, RowId, SearchField};

/// Entries are truncated to this length. Anything longer is usually a URL.
pub const MAX_WORD_BYTES: usize = 48;

/// Bounds the index's size. A source that reuses one long text in every package could otherwise
/// make it take gigabytes.
const MAX_WORDS_PER_ROW: usize = 4000;

/// Where an entry was found, which decides how many points it earns.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WordRole {
    /// A whole provide with its kind, such as `cmd:make`.
    ProvideWithKind,
    /// A whole provide without its kind, such as `make`.
    Provide,
    /// A later word within a provide.
    InProvide,
    /// A word in the description, keywords or category.
    InDescription,
}

const ROLES: [WordRole; 4] =
    [WordRole::ProvideWithKind, WordRole::Provide, WordRole::InProvide, WordRole::InDescription];

/// One occurrence of an entry: the row's position in its block and the role, packed together.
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

/// Calls `visit` with the text of each hidden field in the row's packages. The description of an
/// installed package's namesake is skipped, so that it never appears as an excerpt.
pub fn for_each_hidden_text(row: Row<'_>, visit: &mut impl FnMut(SearchField, &str)) {
    for package in row.packages() {
        let may_be_namesake = row.may_be_namesake(&package);
        package.for_each_searchable_text(&mut |field, text: &str| {
            if !may_be_namesake || field != SearchField::Description {
                visit(field, text);
            }
        });
    }
}

/// Calls `visit` at the start of each word, with its byte offset, the rest of the text from there
/// (not normalised) and its role. Licences are not indexed.
pub fn for_each_word<'t>(
    field: SearchField,
    text: &'t str,
    mut visit: impl FnMut(usize, &'t str, WordRole),
) {
    let text = text::truncate_to_bytes(text, limits::MAX_SEARCHED_BYTES);
    let (start, role) = match field {
        SearchField::Licence => return,
        SearchField::Description | SearchField::Keywords | SearchField::Category => {
            (0, WordRole::InDescription)
        }
        SearchField::Provide => {
            let name_start = text.find(':').map_or(0, |colon| colon + 1);
            if name_start > 0 {
                visit(0, text, WordRole::ProvideWithKind);
            }
            visit(name_start, &text[name_start..], WordRole::Provide);
            (name_start, WordRole::InProvide)
        }
    };
    let mut is_in_word = field == SearchField::Provide;
    for (offset, character) in text[start..].char_indices() {
        let was_in_word = std::mem::replace(&mut is_in_word, character.is_alphanumeric());
        if is_in_word && !was_in_word {
            visit(start + offset, &text[start + offset..], role);
        }
    }
}

/// Appends the entry for the word at the start of `rest`: the normalised text up to the next space,
/// without trailing punctuation.
pub fn push_dictionary_entry(out: &mut String, rest: &str) {
    let rest = text::truncate_to_bytes(rest, MAX_WORD_BYTES);
    let end = rest.bytes().position(|byte| byte <= b' ').unwrap_or(rest.len());
    push_normalised(out, rest[..end].trim_end_matches(['.', ',', ';', ':', ')', '"']));
}

/// The inverted index for one block of rows.
pub struct Dictionary {
    /// The entries, sorted.
    words: TextColumn,
    /// The start of each entry's postings, followed by the end of the last entry's.
    posting_starts: Vec<u32>,
    /// The raw value of each [`Posting`], grouped by entry.
    postings: Vec<u16>,
}

#[derive(Default)]
struct DictionaryBuilder {
    words: DefaultStringInterner,
    /// Each word's latest posting, used to drop repeats within a row.
    last_posting_by_word: Vec<Posting>,
    /// Each posting with the id of its word in `words`.
    postings: Vec<(u32, Posting)>,
    entry_buffer: String,
}

impl DictionaryBuilder {
    fn add(&mut self, rest: &str, posting: Posting) {
        self.entry_buffer.clear();
        push_dictionary_entry(&mut self.entry_buffer, rest);
        let word = self.words.get_or_intern(&self.entry_buffer).to_usize();
        if word == self.last_posting_by_word.len() {
            self.last_posting_by_word.push(Posting::NONE);
        }
        if std::mem::replace(&mut self.last_posting_by_word[word], posting) != posting {
            self.postings.push((word as u32, posting));
        }
    }

    fn finish(self) -> Dictionary {
        let mut sorted: Vec<_> =
            self.words.iter().map(|(id, word)| (word, id.to_usize())).collect();
        sorted.sort_unstable();
        // A counting sort: each word's count is replaced by the position for its next posting.
        let mut next = vec![0u32; sorted.len()];
        self.postings.iter().for_each(|&(word, _)| next[word as usize] += 1);
        let mut words = TextColumn::default();
        let mut posting_starts = vec![0];
        let mut total = 0;
        for (word, id) in sorted {
            words.push(word);
            total += std::mem::replace(&mut next[id], total);
            posting_starts.push(total);
        }
        let mut postings = vec![0; self.postings.len()];
        for (word, posting) in self.postings {
            postings[next[word as usize] as usize] = posting.0;
            next[word as usize] += 1;
        }
        Dictionary { words, posting_starts, postings }
    }
}

impl Dictionary {
    fn new(catalog: &Catalog, rows: Range<usize>) -> Self {
        let mut builder = DictionaryBuilder::default();
        for (position, row) in rows.enumerate() {
            let mut words_left = MAX_WORDS_PER_ROW;
            let mut add_text = |field, text: &str| {
                if words_left == 0 {
                    return;
                }
                for_each_word(field, text, |_, rest, role| {
                    words_left = words_left.saturating_sub(1);
                    builder.add(rest, Posting::new(position, role));
                });
            };
            for_each_hidden_text(catalog.row(RowId(row as u32)), &mut add_text);
        }
        builder.finish()
    }

    /// Returns the index of the first entry that does not sort before `text`.
    fn lower_bound(&self, text: &str) -> usize {
        let mut first = 0;
        let mut end = self.words.len();
        while first < end {
            let middle = first.midpoint(end);
            if self.words.get(middle) < text { first = middle + 1 } else { end = middle }
        }
        first
    }

    /// Returns the entries that start with `prefix`, each with its index. With `whole_word_only`,
    /// skips those in which a letter from a to z follows the prefix.
    pub fn entries_with_prefix(
        &self,
        prefix: &str,
        whole_word_only: bool,
    ) -> impl Iterator<Item = (usize, &str)> {
        let lower_bound_with = |next: char| self.lower_bound(&format!("{prefix}{next}"));
        let first = self.lower_bound(prefix);
        let end = lower_bound_with(char::MAX);
        // `{` is the character after `z`.
        let skipped =
            if whole_word_only { lower_bound_with('a')..lower_bound_with('{') } else { end..end };
        (first..skipped.start)
            .chain(skipped.end..end)
            .map(|entry_index| (entry_index, self.words.get(entry_index)))
    }

    /// Returns the rows that contain an entry, as positions in the block, each with its role.
    pub fn postings(&self, entry_index: usize) -> impl ExactSizeIterator<Item = (usize, WordRole)> {
        let start = self.posting_starts[entry_index] as usize;
        let end = self.posting_starts[entry_index + 1] as usize;
        self.postings[start..end].iter().map(|&raw| Posting(raw).row_and_role())
    }
}

/// The full-text index of a catalog's hidden fields. Building it decodes every package, so the
/// browser does that in the background and searches without it meanwhile.
pub struct WordIndex {
    pub(super) blocks: Vec<Dictionary>,
}

impl WordIndex {
    pub fn new(catalog: &Catalog, monitor: &Monitor) -> Result<Self> {
        let block = |rows| monitor.check_cancelled().map(|()| Dictionary::new(catalog, rows));
        Ok(Self { blocks: par_map_blocks(catalog, block).into_iter().collect::<Result<_>>()? })
    }

    pub fn write_to(&self, writer: &mut BinaryWriter<'_>) -> io::Result<()> {
        writer.write_json(&self.blocks.len())?;
        self.blocks.iter().try_for_each(|block| {
            block.words.write_to(writer)?;
            writer.write_list(&block.posting_starts)?;
            writer.write_list(&block.postings)
        })
    }

    pub fn read_from(reader: &mut BinaryReader<'_>) -> Option<Self> {
        let count: usize = reader.read_json()?;
        let block = |_| {
            Some(Dictionary {
                words: TextColumn::read_from(reader)?,
                posting_starts: reader.read_list()?,
                postings: reader.read_list()?,
            })
        };
        Some(Self { blocks: (0..count).map(block).collect::<Option<_>>()? })
    }
}
