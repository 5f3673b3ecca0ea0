//! Fuzzy search over names and summaries.
//!
//! Scoring every row with fuzzy-matcher takes several frames on a large index. So rows are
//! rejected by a mask of their letters, ranked by how the query lies in them, and only those
//! that can reach the screen are scored.

use std::cmp::Reverse;
use std::ops::Range;

use fuzzy_matcher::FuzzyMatcher;
use fuzzy_matcher::skim::SkimMatcherV2;
use rayon::prelude::*;

use super::{Catalog, RowId};

/// How many of the best rows fuzzy-matcher puts in their final order.
const SCORED: usize = 150;
/// The index is made of blocks, so that every core can help to build it.
const BLOCK_ROWS: usize = 1024;
/// The penalty for starting in the middle of a word.
const INSIDE_WORD: usize = 8;

/// How a word lies in a row, best first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Tier {
    ExactName,
    NameStart,
    InName,
    ScatteredInName,
    InSummary,
    ScatteredInSummary,
}

struct Span {
    start: u32,
    name_end: u32,
    end: u32,
}

/// Every row's name and summary in lower case, packed for scanning.
pub struct SearchIndex {
    blocks: Vec<Block>,
}

struct Block {
    text: Vec<u8>,
    spans: Vec<Span>,
    /// The letters of the name, and of both.
    masks: Vec<(u64, u64)>,
}

fn mask(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |mask, byte| mask | 1 << (byte % 64))
}

fn push_lower(out: &mut Vec<u8>, text: &str) -> u64 {
    let start = out.len();
    if text.is_ascii() {
        out.extend_from_slice(text.as_bytes());
        out[start..].make_ascii_lowercase();
    } else {
        out.extend(text.to_lowercase().bytes());
    }
    mask(&out[start..])
}

struct Word<'q> {
    text: &'q str,
    mask: u64,
}

impl Word<'_> {
    /// The least penalty of the places where the word stands whole.
    fn whole(&self, text: &[u8]) -> Option<usize> {
        let (word, mut best) = (self.text.as_bytes(), None);
        for at in 0..(text.len() + 1).saturating_sub(word.len()) {
            if text[at] == word[0] && text[at..].starts_with(word) {
                best = Some(inside_word(text, at));
                if best < Some(INSIDE_WORD) {
                    break;
                }
            }
        }
        best
    }

    /// A penalty for the gaps between the word's letters, if `text` has them in order.
    fn scattered(&self, text: &[u8]) -> Option<usize> {
        let word = self.text.as_bytes();
        let mut end = 0;
        for letter in word {
            end += text[end..].iter().position(|byte| byte == letter)? + 1;
        }
        // Back from that end, each letter as late as it can be: the tightest such match.
        let (mut start, mut penalty) = (end, 0);
        for letter in word.iter().rev() {
            let at = text[..start].iter().rposition(|byte| byte == letter)?;
            if at + 1 < start {
                penalty += start - at + 2 + inside_word(text, start);
            }
            start = at;
        }
        Some(penalty + inside_word(text, start))
    }
}

fn inside_word(text: &[u8], at: usize) -> usize {
    match at.checked_sub(1) {
        None => 0,
        Some(before) if text[before].is_ascii_alphanumeric() => INSIDE_WORD,
        Some(_) => 1,
    }
}

impl Block {
    fn new(catalog: &Catalog, rows: Range<usize>) -> Self {
        // Looked up before any is copied, so that the waits for memory overlap.
        let shown: Vec<_> = rows.map(|row| catalog.row(RowId(row as u32)).shown()).collect();
        let bytes = shown.iter().map(|package| package.name.len() + package.summary.len()).sum();
        let (mut spans, mut masks) =
            (Vec::with_capacity(shown.len()), Vec::with_capacity(shown.len()));
        let mut text = Vec::with_capacity(bytes);
        for package in shown {
            let start = text.len() as u32;
            let name = push_lower(&mut text, package.name);
            let name_end = text.len() as u32;
            masks.push((name, name | push_lower(&mut text, package.summary)));
            spans.push(Span { start, name_end, end: text.len() as u32 });
        }
        Self { text, spans, masks }
    }
}

impl SearchIndex {
    pub fn new(catalog: &Catalog) -> Self {
        let count = catalog.rows().len();
        let block =
            |at: usize| Block::new(catalog, at * BLOCK_ROWS..count.min((at + 1) * BLOCK_ROWS));
        Self { blocks: (0..count.div_ceil(BLOCK_ROWS)).into_par_iter().map(block).collect() }
    }

    fn block_of(&self, row: RowId) -> (&Block, usize) {
        (&self.blocks[row.0 as usize / BLOCK_ROWS], row.0 as usize % BLOCK_ROWS)
    }

    fn texts(&self, row: RowId) -> (&[u8], &[u8]) {
        let (block, at) = self.block_of(row);
        let span = &block.spans[at];
        let whole = &block.text[span.start as usize..span.end as usize];
        whole.split_at((span.name_end - span.start) as usize)
    }

    fn place(&self, row: RowId, word: &Word<'_>) -> Option<(Tier, usize)> {
        let (block, at) = self.block_of(row);
        let (name_mask, whole_mask) = block.masks[at];
        if word.mask & !whole_mask != 0 {
            return None;
        }
        let (name, summary) = self.texts(row);
        if word.mask & !name_mask == 0 {
            match word.whole(name) {
                Some(0) if name.len() == word.text.len() => return Some((Tier::ExactName, 0)),
                Some(0) => return Some((Tier::NameStart, 0)),
                Some(penalty) => return Some((Tier::InName, penalty)),
                None => {}
            }
            if let Some(penalty) = word.scattered(name) {
                return Some((Tier::ScatteredInName, penalty));
            }
        }
        match word.whole(summary) {
            Some(penalty) => Some((Tier::InSummary, penalty)),
            None => Some((Tier::ScatteredInSummary, word.scattered(summary)?)),
        }
    }

    /// Those of `rows` that match every word of `query`, best first.
    pub fn search(&self, query: &str, rows: impl IntoIterator<Item = RowId>) -> Vec<RowId> {
        self.search_scoring(query, rows, SCORED)
    }

    /// `scored` is how many of the best rows get fuzzy-matcher's score.
    pub fn search_scoring(
        &self,
        query: &str,
        rows: impl IntoIterator<Item = RowId>,
        scored: usize,
    ) -> Vec<RowId> {
        let query = query.to_lowercase();
        let words: Vec<_> = query
            .split_whitespace()
            .map(|text| Word { text, mask: mask(text.as_bytes()) })
            .collect();
        if words.is_empty() {
            return rows.into_iter().collect();
        }
        // Tier, penalty, name length and row in one integer, which sorts fast.
        let key = |row: RowId| {
            let (mut tier, mut penalty) = (Tier::ExactName, 0);
            for word in &words {
                let placed = self.place(row, word)?;
                (tier, penalty) = (tier.max(placed.0), penalty + placed.1);
            }
            let (penalty, length) = (penalty.min(0xfff), self.texts(row).0.len().min(0xfff));
            let rank = (tier as u64) << 24 | (penalty as u64) << 12 | length as u64;
            Some(rank << 32 | u64::from(row.0))
        };
        let mut keys: Vec<u64> = rows.into_iter().filter_map(key).collect();
        keys.sort_unstable();

        let matcher = matcher();
        let scored = scored.min(keys.len());
        keys[..scored].sort_by_cached_key(|&key| {
            let (row, tier) = (RowId(key as u32), key >> 56);
            let (name, summary) = self.texts(row);
            let score = |word: &Word<'_>| {
                let score = |text| matcher.fuzzy_match(str::from_utf8(text).ok()?, word.text);
                score(name).or_else(|| score(summary)).unwrap_or(0)
            };
            (tier, Reverse(words.iter().map(score).sum::<i64>()), name.len(), row)
        });
        keys.into_iter().map(|key| RowId(key as u32)).collect()
    }
}

fn matcher() -> SkimMatcherV2 {
    SkimMatcherV2::default().ignore_case()
}

/// The positions, in characters, at which a query matches a row's name and its summary.
pub fn highlights(query: &str, name: &str, summary: &str) -> (Vec<usize>, Vec<usize>) {
    let matcher = matcher();
    let (mut in_name, mut in_summary) = (Vec::new(), Vec::new());
    for word in query.split_whitespace() {
        if let Some((_, positions)) = matcher.fuzzy_indices(name, word) {
            in_name.extend(positions);
        } else if let Some((_, positions)) = matcher.fuzzy_indices(summary, word) {
            in_summary.extend(positions);
        }
    }
    (in_name, in_summary)
}
