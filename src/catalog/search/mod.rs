//! Ranks the rows for the words of a query.
//!
//! Names match fuzzily. Summaries, provides and descriptions match by a word or a word's start.
//! Scoring every name with fuzzy-matcher takes several frames on a large index, so it orders only
//! those loose matches that can reach the screen.

mod columns;
mod highlights;
mod letter_masks;
mod points;
mod score;
mod suggestion;
mod term;
mod word_index;

use std::cmp::Reverse;
use std::collections::HashSet;
use std::io;
use std::ops::Range;

use fuzzy_matcher::FuzzyMatcher;

use super::{Catalog, RowId};
use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::base::join_scoped_thread;
use columns::{BLOCK_ROWS, RowBlock, par_map_blocks};
pub use highlights::{Excerpt, MatchHighlights};
use points::{Points, ProseMatch};
use score::FieldPoints;
pub use term::{MatchMode, SearchTerm};
pub use word_index::WordIndex;

/// How many of the best loose matches fuzzy-matcher puts in their final order.
const MAX_RESCORED_MATCHES: usize = 150;

/// Letters that lie this close in a name were meant so, and are no slip.
const TIGHT_MATCH_POINTS: Points = points::INSIDE_WORD - 13;

const MIN_BLOCKS_FOR_TWO_THREADS: usize = 4;

/// Sorts best first, and as one integer, which is fast.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct RankKey(u64);

impl RankKey {
    const LOOSE_BIT: u64 = 1 << 63;

    /// Of two that fit alike, the shorter text is more about the word.
    fn new(standing: RowScore, length: usize, row: usize) -> Self {
        let loose = if standing.is_loose { Self::LOOSE_BIT } else { 0 };
        let lack = u64::from(Points::MAX - standing.points);
        let length = length.min(0xfff) as u64;
        Self(loose | lack << 44 | length << 32 | row as u64)
    }

    fn is_loose(self) -> bool {
        self.0 & Self::LOOSE_BIT != 0
    }

    fn row(self) -> usize {
        self.0 as u32 as usize
    }
}

/// Of a row, after the terms so far.
#[derive(Clone, Copy)]
struct RowScore {
    is_match: bool,
    /// Some term is in it only by its letters.
    is_loose: bool,
    points: Points,
}

impl RowScore {
    fn add_term(&mut self, term: &SearchTerm, points: Points) {
        self.is_match &= (points > 0) != term.negated;
        if !term.negated {
            self.is_loose |= points <= points::INSIDE_WORD;
            self.points = self.points.saturating_add(points);
        }
    }
}

#[derive(Default)]
pub struct SearchResults {
    /// Best first.
    pub rows: Vec<RowId>,
    /// As they were searched for, with any guesses.
    pub terms: Vec<SearchTerm>,
}

impl SearchResults {
    /// The rows that have one of the terms out of sight. No other has any such evidence to look for.
    pub fn rows_with_hidden_matches(&self, words: &WordIndex) -> HashSet<RowId> {
        let mut rows = HashSet::new();
        for (block, first) in words.blocks.iter().zip((0..).step_by(BLOCK_ROWS)) {
            let found =
                self.terms.iter().flat_map(|term| score::rows_with_hidden_match(term, block));
            rows.extend(found.map(|row| RowId((first + row) as u32)));
        }
        rows
    }

    /// The words that say so, if a term was taken for a slip.
    pub fn correction_notice(&self) -> Option<String> {
        let guesses = self
            .terms
            .iter()
            .filter(|term| term.typo.is_some())
            .map(|term| (&*term.raw_text, &*term.text));
        let (typed, meant): (Vec<_>, Vec<_>) = guesses.unzip();
        let typed = typed.join(" ");
        let meant = meant.join(" ");
        (!typed.is_empty())
            .then(|| format!("no package has \"{typed}\", so pawl guessed \"{meant}\""))
    }
}

pub struct SearchIndex {
    blocks: Vec<RowBlock>,
}

impl SearchIndex {
    pub fn new(catalog: &Catalog) -> Self {
        Self { blocks: par_map_blocks(catalog, |rows| RowBlock::new(catalog, rows)) }
    }

    pub fn write_to(&self, packer: &mut BinaryWriter<'_>) -> io::Result<()> {
        packer.write_json(&self.blocks.len())?;
        self.blocks.iter().try_for_each(|block| block.write_to(packer))
    }

    pub fn read_from(unpacker: &mut BinaryReader<'_>) -> Option<Self> {
        let count: usize = unpacker.read_json()?;
        Some(Self {
            blocks: (0..count).map(|_| RowBlock::read_from(unpacker)).collect::<Option<_>>()?,
        })
    }

    /// Makes searches for one letter faster, and changes no result.
    pub fn build_letter_masks(&self) {
        self.blocks.iter().for_each(RowBlock::build_letter_masks);
    }

    /// The admitted rows that match every term. Without `words`, only names and summaries count.
    pub fn search(
        &self,
        terms: &[SearchTerm],
        words: Option<&WordIndex>,
        admitted: &[bool],
    ) -> SearchResults {
        let mut terms = terms.to_vec();
        let (mut keys, best) = self.rank_rows(&terms, words, admitted);
        for (term, best) in terms.iter_mut().zip(best) {
            if let Some(meant) = words.and_then(|words| self.suggest_correction(term, best, words))
            {
                *term = term.clone().with_correction(meant);
            }
        }
        if terms.iter().any(|term| term.typo.is_some()) {
            (keys, _) = self.rank_rows(&terms, words, admitted);
        }
        if has_positive_term(&terms) {
            self.rescore_loose_matches(&terms, &mut keys);
        }
        SearchResults { rows: keys.into_iter().map(|key| RowId(key.row() as u32)).collect(), terms }
    }

    /// Best first. Also gives the most points that each term has in any row at all.
    fn rank_rows(
        &self,
        terms: &[SearchTerm],
        words: Option<&WordIndex>,
        admitted: &[bool],
    ) -> (Vec<RankKey>, Vec<Points>) {
        let count = self.blocks.len();
        let of_blocks = |blocks| self.rank_blocks(blocks, terms, words, admitted);
        if count < MIN_BLOCKS_FOR_TWO_THREADS {
            return of_blocks(0..count);
        }
        // Not on rayon's threads, behind whose background work a key would wait.
        let ((mut keys, best), (more, also)) = std::thread::scope(|scope| {
            let second = scope.spawn(|| of_blocks(count / 2..count));
            (of_blocks(0..count / 2), join_scoped_thread(second))
        });
        keys.extend(more);
        if has_positive_term(terms) {
            // The stable sort only has to merge the two halves.
            keys.sort();
        }
        (keys, best.into_iter().zip(also).map(|(one, other)| one.max(other)).collect())
    }

    fn rank_blocks(
        &self,
        blocks: Range<usize>,
        terms: &[SearchTerm],
        words: Option<&WordIndex>,
        admitted: &[bool],
    ) -> (Vec<RankKey>, Vec<Points>) {
        let mut keys = Vec::with_capacity(admitted.len());
        let mut best = vec![0; terms.len()];
        let mut found = vec![FieldPoints::default(); BLOCK_ROWS];
        let mut standings = Vec::new();
        let phrase = phrase_of(terms);
        let mut points = Vec::new();
        for (number, admitted) in
            admitted.chunks(BLOCK_ROWS).enumerate().take(blocks.end).skip(blocks.start)
        {
            let block = &self.blocks[number];
            standings.clear();
            standings.extend(admitted.iter().map(|&is_in| RowScore {
                is_match: is_in,
                is_loose: false,
                points: 0,
            }));
            for (term, best) in terms.iter().zip(&mut best) {
                let found = &mut found[..admitted.len()];
                score::score_block(term, block, words.map(|words| &words.blocks[number]), found);
                // In loops of their own, which the compiler does for many rows at once.
                points.clear();
                points.extend(found.iter().map(|found| found.total()));
                *best = points.iter().copied().fold(*best, Points::max);
                standings
                    .iter_mut()
                    .zip(&points)
                    .for_each(|(standing, &points)| standing.add_term(term, points));
            }
            if let Some(phrase) = &phrase {
                add_phrase_bonus(phrase, block, &mut standings);
            }
            for (row, mut standing) in
                standings.iter().copied().enumerate().filter(|(_, one)| one.is_match)
            {
                if block.is_companion[row] && standing.points < points::WHOLE_NAME {
                    standing.points /= 2;
                }
                let length = 4 * block.names.length_of(row) + block.summaries.length_of(row) / 4;
                keys.push(RankKey::new(standing, length, number * BLOCK_ROWS + row));
            }
        }
        if has_positive_term(terms) {
            keys.sort_unstable();
        }
        (keys, best)
    }

    /// `best` is the most points that the term has anywhere.
    fn suggest_correction(
        &self,
        term: &SearchTerm,
        best: Points,
        words: &WordIndex,
    ) -> Option<String> {
        if term.mode != MatchMode::Fuzzy || best > points::INSIDE_WORD {
            return None;
        }
        // A short word that a name has the letters of is more likely an abbreviation.
        let may_be_abbreviated = best >= TIGHT_MATCH_POINTS && term.text.len() < 5;
        match suggestion::suggest_from_names(&term.text, &self.blocks) {
            Some(near)
                if near.edit_distance == 1 && !(near.has_different_chars && may_be_abbreviated) =>
            {
                Some(near.word)
            }
            _ if best >= TIGHT_MATCH_POINTS => None,
            // One slip from a word of the descriptions is likelier than two from a name.
            near => suggestion::suggest_from_word_index(&term.text, words)
                .or(near.map(|near| near.word)),
        }
    }

    fn rescore_loose_matches(&self, terms: &[SearchTerm], keys: &mut [RankKey]) {
        let first = keys.partition_point(|key| !key.is_loose());
        let past = keys.len().min(first + MAX_RESCORED_MATCHES);
        let matcher = highlights::new_fuzzy_matcher();
        keys[first..past].sort_by_cached_key(|key| {
            let block = &self.blocks[key.row() / BLOCK_ROWS];
            let row = key.row() % BLOCK_ROWS;
            let score = |term: &SearchTerm| {
                matcher.fuzzy_match(block.names.get(row), term.uncorrected_text())
            };
            let total: i64 = terms.iter().filter(|term| !term.negated).filter_map(score).sum();
            (block.is_companion[row], Reverse(total))
        });
    }
}

/// If not, the rows keep their order.
fn has_positive_term(terms: &[SearchTerm]) -> bool {
    terms.iter().any(|term| !term.negated)
}

/// The words as they would stand in a sentence, if there are several.
fn phrase_of(terms: &[SearchTerm]) -> Option<String> {
    let words: Vec<_> =
        terms.iter().filter(|term| term.searches_hidden_fields()).map(|term| &*term.text).collect();
    (words.len() > 1).then(|| words.join(" "))
}

fn add_phrase_bonus(phrase: &str, block: &RowBlock, standings: &mut [RowScore]) {
    let mut last = None;
    block.summaries.for_each_occurrence(phrase, |row, summary, at| {
        if points::classify_prose_match(summary, at, phrase) != ProseMatch::InsideWord
            && last.replace(row) != Some(row)
        {
            standings[row].points = standings[row].points.saturating_add(points::PHRASE_BONUS);
        }
    });
    for joined in [phrase.replace(' ', "_"), phrase.replace(' ', "")] {
        block.names.for_each_occurrence(&joined, |row, name, _| {
            if name.len() == joined.len() {
                standings[row].points = standings[row].points.saturating_add(points::WHOLE_NAME);
                standings[row].is_loose = false;
            }
        });
    }
}
