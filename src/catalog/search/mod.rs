//! Finds and ranks the rows that match a query.
//!
//! A query is a list of [`SearchTerm`]s. [`SearchIndex`] holds the names and summaries. The
//! optional [`WordIndex`] holds the *hidden fields*, which the list does not show: provides,
//! descriptions, keywords and categories. Names match fuzzily, and other text by a word or the
//! start of a word. [`MatchHighlights`] shows why a row matched.
//!
//! # Ranking
//!
//! 1. Each term earns points in each field of a row, from the table in `points.rs`. The best field
//!    counts in full, and whole-word matches in lower-scoring fields add a sixth of their points.
//! 2. A row must match every term, and no negated term. Its score is the sum of the terms' points,
//!    plus a bonus if the terms form a phrase in its summary or spell its name.
//! 3. A companion package, such as `foo_devel`, has its score halved unless the score is at least
//!    that of a whole-name match.
//! 4. A match is *loose* if some term is found only inside a word, or as scattered characters in
//!    the name. Rows sort with loose matches last, then by score, then by shorter text, then by
//!    name.
//! 5. If a fuzzy term matches only loosely or not at all, and a similar word exists, the term is
//!    treated as a typo and the rows are ranked again with the correction.
//! 6. fuzzy-matcher reorders the best loose matches. Running it on every name would take several
//!    frames on a large index, so it sees only those that are likely to reach the screen.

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

/// A loose match with at least this many points has its characters so close together that the term
/// is probably an abbreviation, and not a typo.
const TIGHT_MATCH_POINTS: Points = points::INSIDE_WORD - 13;

const MIN_BLOCKS_FOR_TWO_THREADS: usize = 4;

/// A row's rank packed into one integer, which sorts fast. Smaller is better. From the top, the
/// bits hold the loose flag (63), the inverted points (44-59), the length (32-43) and the row
/// (0-31).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct RankKey(u64);

impl RankKey {
    const LOOSE_BIT: u64 = 1 << 63;

    /// `length` breaks ties in favour of shorter text, of which the term is a larger part.
    fn new(row_score: RowScore, length: usize, row: usize) -> Self {
        let loose = if row_score.is_loose { Self::LOOSE_BIT } else { 0 };
        let inverted_points = u64::from(Points::MAX - row_score.points);
        let length = length.min(0xfff) as u64;
        Self(loose | inverted_points << 44 | length << 32 | row as u64)
    }

    fn is_loose(self) -> bool {
        self.0 & Self::LOOSE_BIT != 0
    }

    fn row(self) -> usize {
        self.0 as u32 as usize
    }
}

/// A row's score over the terms that have been added so far.
#[derive(Clone, Copy)]
struct RowScore {
    is_match: bool,
    /// True if some term matches only inside a word or as scattered characters.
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

/// The rows that match a query.
#[derive(Default)]
pub struct SearchResults {
    /// The matching rows, best first.
    pub rows: Vec<RowId>,
    /// The terms that were searched for, including any typo corrections.
    pub terms: Vec<SearchTerm>,
}

impl SearchResults {
    /// Returns the rows in which some term matches a hidden field. Only these can have an
    /// [`Excerpt`], so callers need not decode the others.
    pub fn rows_with_hidden_matches(&self, words: &WordIndex) -> HashSet<RowId> {
        let mut rows = HashSet::new();
        for (block, first_row) in words.blocks.iter().zip((0..).step_by(BLOCK_ROWS)) {
            let matches =
                self.terms.iter().flat_map(|term| score::rows_with_hidden_match(term, block));
            rows.extend(matches.map(|row| RowId((first_row + row) as u32)));
        }
        rows
    }

    /// Returns a message for the user if any term was corrected as a typo.
    pub fn correction_notice(&self) -> Option<String> {
        let guesses = self
            .terms
            .iter()
            .filter(|term| term.typo.is_some())
            .map(|term| (&*term.raw_text, &*term.text));
        let (typed, meant): (Vec<_>, Vec<_>) = guesses.unzip();
        let typed = typed.join(" ");
        if typed.is_empty() {
            return None;
        }
        let meant = meant.join(" ");
        Some(format!("no package has \"{typed}\", so pawl guessed \"{meant}\""))
    }
}

/// The result of ranking some or all of the blocks.
struct Ranking {
    /// One key for each matching row. They are sorted, unless every term is negated.
    keys: Vec<RankKey>,
    /// The most points that each term earned in any row, whether or not the row is admitted.
    best_points: Vec<Points>,
}

/// The normalised name and summary of every row in a catalog, packed for fast scanning.
pub struct SearchIndex {
    blocks: Vec<RowBlock>,
}

impl SearchIndex {
    pub fn new(catalog: &Catalog) -> Self {
        Self { blocks: par_map_blocks(catalog, |rows| RowBlock::new(catalog, rows)) }
    }

    pub fn write_to(&self, writer: &mut BinaryWriter<'_>) -> io::Result<()> {
        writer.write_json(&self.blocks.len())?;
        self.blocks.iter().try_for_each(|block| block.write_to(writer))
    }

    pub fn read_from(reader: &mut BinaryReader<'_>) -> Option<Self> {
        let count: usize = reader.read_json()?;
        Some(Self {
            blocks: (0..count).map(|_| RowBlock::read_from(reader)).collect::<Option<_>>()?,
        })
    }

    /// Makes searches for one letter faster, and changes no result.
    pub fn build_letter_masks(&self) {
        self.blocks.iter().for_each(RowBlock::build_letter_masks);
    }

    /// Returns the rows that match every term, best first. `admitted` has one entry per row, which
    /// is false to exclude it. Without `words`, only names and summaries are searched, and typos
    /// are not corrected.
    pub fn search(
        &self,
        terms: &[SearchTerm],
        words: Option<&WordIndex>,
        admitted: &[bool],
    ) -> SearchResults {
        let mut terms = terms.to_vec();
        let Ranking { mut keys, best_points } = self.rank_rows(&terms, words, admitted);
        for (term, best) in terms.iter_mut().zip(best_points) {
            if let Some(meant) = words.and_then(|words| self.suggest_correction(term, best, words))
            {
                *term = term.clone().with_correction(meant);
            }
        }
        if terms.iter().any(|term| term.typo.is_some()) {
            keys = self.rank_rows(&terms, words, admitted).keys;
        }
        if has_positive_term(&terms) {
            self.rescore_loose_matches(&terms, &mut keys);
        }
        SearchResults { rows: keys.into_iter().map(|key| RowId(key.row() as u32)).collect(), terms }
    }

    /// Ranks all rows. A large index is split between two threads.
    fn rank_rows(
        &self,
        terms: &[SearchTerm],
        words: Option<&WordIndex>,
        admitted: &[bool],
    ) -> Ranking {
        let count = self.blocks.len();
        let rank_range = |blocks| self.rank_blocks(blocks, terms, words, admitted);
        if count < MIN_BLOCKS_FOR_TWO_THREADS {
            return rank_range(0..count);
        }
        // Avoid rayon's pool, where a keystroke would have to wait behind background work.
        let (mut ranking, second_half) = std::thread::scope(|scope| {
            let thread = scope.spawn(|| rank_range(count / 2..count));
            (rank_range(0..count / 2), join_scoped_thread(thread))
        });
        ranking.keys.extend(second_half.keys);
        if has_positive_term(terms) {
            // Both halves are sorted, so the stable sort only has to merge them.
            ranking.keys.sort();
        }
        for (best, other) in ranking.best_points.iter_mut().zip(second_half.best_points) {
            *best = other.max(*best);
        }
        ranking
    }

    fn rank_blocks(
        &self,
        blocks: Range<usize>,
        terms: &[SearchTerm],
        words: Option<&WordIndex>,
        admitted: &[bool],
    ) -> Ranking {
        let mut keys = Vec::with_capacity(admitted.len());
        let mut best_points = vec![0; terms.len()];
        let mut field_points = vec![FieldPoints::default(); BLOCK_ROWS];
        let mut row_scores = Vec::new();
        let phrase = phrase_of(terms);
        let mut points = Vec::new();
        for (block_index, admitted) in
            admitted.chunks(BLOCK_ROWS).enumerate().take(blocks.end).skip(blocks.start)
        {
            let block = &self.blocks[block_index];
            row_scores.clear();
            row_scores.extend(admitted.iter().map(|&is_admitted| RowScore {
                is_match: is_admitted,
                is_loose: false,
                points: 0,
            }));
            for (term, best) in terms.iter().zip(&mut best_points) {
                let field_points = &mut field_points[..admitted.len()];
                score::score_block(
                    term,
                    block,
                    words.map(|words| &words.blocks[block_index]),
                    field_points,
                );
                // These are separate loops so that the compiler can vectorise each one.
                points.clear();
                points.extend(field_points.iter().map(|field_points| field_points.total()));
                *best = points.iter().copied().fold(*best, Points::max);
                row_scores
                    .iter_mut()
                    .zip(&points)
                    .for_each(|(row_score, &points)| row_score.add_term(term, points));
            }
            if let Some(phrase) = &phrase {
                add_phrase_bonus(phrase, block, &mut row_scores);
            }
            for (row, mut row_score) in
                row_scores.iter().copied().enumerate().filter(|(_, row_score)| row_score.is_match)
            {
                if block.is_companion[row] && row_score.points < points::WHOLE_NAME {
                    row_score.points /= 2;
                }
                let length = 4 * block.names.length_of(row) + block.summaries.length_of(row) / 4;
                keys.push(RankKey::new(row_score, length, block_index * BLOCK_ROWS + row));
            }
        }
        if has_positive_term(terms) {
            keys.sort_unstable();
        }
        Ranking { keys, best_points }
    }

    /// Returns the word that `term` is probably a typo of. `best` is the most points that the term
    /// earned in any row. Only a fuzzy term with nothing better than a loose match is corrected.
    fn suggest_correction(
        &self,
        term: &SearchTerm,
        best: Points,
        words: &WordIndex,
    ) -> Option<String> {
        if term.mode != MatchMode::Fuzzy || best > points::INSIDE_WORD {
            return None;
        }
        // A short term that matches a name tightly is more likely to be an abbreviation.
        let may_be_abbreviated = best >= TIGHT_MATCH_POINTS && term.text.len() < 5;
        match suggestion::suggest_from_names(&term.text, &self.blocks) {
            Some(suggestion)
                if suggestion.edit_distance == 1
                    && !(suggestion.has_different_chars && may_be_abbreviated) =>
            {
                Some(suggestion.word)
            }
            _ if best >= TIGHT_MATCH_POINTS => None,
            // One edit away from a word in a description is likelier than two away from a name.
            suggestion => suggestion::suggest_from_word_index(&term.text, words)
                .or(suggestion.map(|suggestion| suggestion.word)),
        }
    }

    /// Reorders the best loose matches in the sorted `keys` by fuzzy-matcher's score for their
    /// names, with companion packages last.
    fn rescore_loose_matches(&self, terms: &[SearchTerm], keys: &mut [RankKey]) {
        let start = keys.partition_point(|key| !key.is_loose());
        let end = keys.len().min(start + MAX_RESCORED_MATCHES);
        let matcher = highlights::new_fuzzy_matcher();
        keys[start..end].sort_by_cached_key(|key| {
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

/// Returns true if some term is not negated. If all are negated, rows stay in name order.
fn has_positive_term(terms: &[SearchTerm]) -> bool {
    terms.iter().any(|term| !term.negated)
}

/// Joins the plain and exact terms with spaces, or returns `None` if there are fewer than two.
fn phrase_of(terms: &[SearchTerm]) -> Option<String> {
    let words: Vec<_> =
        terms.iter().filter(|term| term.searches_hidden_fields()).map(|term| &*term.text).collect();
    (words.len() > 1).then(|| words.join(" "))
}

/// Adds a bonus, once per row, if the summary contains `phrase` from the start of a word. A name
/// that equals the phrase with its words joined counts as a whole-name match.
fn add_phrase_bonus(phrase: &str, block: &RowBlock, row_scores: &mut [RowScore]) {
    let mut last_row = None;
    block.summaries.for_each_occurrence(phrase, |row, summary, offset| {
        if points::classify_prose_match(summary, offset, phrase) != ProseMatch::InsideWord
            && last_row.replace(row) != Some(row)
        {
            row_scores[row].points = row_scores[row].points.saturating_add(points::PHRASE_BONUS);
        }
    });
    for joined in [phrase.replace(' ', "_"), phrase.replace(' ', "")] {
        block.names.for_each_occurrence(&joined, |row, name, _| {
            if name.len() == joined.len() {
                row_scores[row].points = row_scores[row].points.saturating_add(points::WHOLE_NAME);
                row_scores[row].is_loose = false;
            }
        });
    }
}
