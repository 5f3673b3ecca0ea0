//! Finds and ranks the rows that match a query.
//!
//! A query is a list of [`SearchTerm`]s. [`SearchIndex`] holds the names and summaries. The
//! optional [`WordIndex`] holds the *hidden fields*, which the list does not show: provides,
//! descriptions, keywords and categories. Names match fuzzily, and other text by a word or the
//! start of a word. [`MatchHighlights`] shows why a row matched.
//!
//! # Ranking
//!
//! 1. Filler words, such as `the`, are set aside. Each other term earns points in each field of a
//!    row, from the table in `points.rs`. Another form of the word earns less than the word itself.
//!    The best field counts in full, and whole-word matches in lower-scoring fields add a sixth of
//!    their points.
//! 2. A row must match every term, and no negated term. Its score is the sum of the terms' points,
//!    plus a bonus if the terms form a phrase in its summary or spell its name.
//! 3. A companion package, such as `foo_devel`, has its score halved unless the score is at least
//!    that of a whole-name match.
//! 4. A match is *loose* if some term is found only inside a word, or as scattered characters in
//!    the name. Rows sort with loose matches last, then by score, then by shorter text, then by
//!    name.
//! 5. If a fuzzy term matches only loosely or not at all, and a similar word exists, the term is
//!    treated as a typo and the correction is scored in its place.
//! 6. If no row clearly has every word, the fewest possible plain words become optional. See
//!    `partial.rs`.
//! 7. fuzzy-matcher reorders the best loose matches. Running it on every name would take several
//!    frames on a large index, so it sees only those that are likely to reach the screen.

mod columns;
mod highlights;
mod letter_masks;
mod partial;
mod phrase;
mod points;
mod score;
mod suggestion;
mod term;
mod word_forms;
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
use phrase::Phrase;
use points::Points;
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
    fn add_term(&mut self, scored: &ScoredTerm, points: Points) {
        let is_loose = points <= points::INSIDE_WORD;
        if scored.is_optional {
            return self.add_points(if is_loose { 0 } else { points });
        }
        self.is_match &= (points > 0) != scored.term.negated;
        if !scored.term.negated {
            self.is_loose |= is_loose;
            self.add_points(points);
        }
    }

    fn add_points(&mut self, points: Points) {
        self.points = self.points.saturating_add(points);
    }
}

/// A term with the points that it earned in each row. Keeping these means that no term is scanned
/// for again when another is corrected or left out.
struct ScoredTerm {
    term: SearchTerm,
    points: Vec<Points>,
    /// True for a word that was left out. A row need not have it, but ranks higher if it does.
    is_optional: bool,
}

/// The rows that match a query.
#[derive(Default)]
pub struct SearchResults {
    /// The matching rows, best first.
    pub rows: Vec<RowId>,
    /// The terms that the rows match, including any typo corrections.
    pub terms: Vec<SearchTerm>,
    /// The words that were left out because no row matched them all, as the user typed them.
    left_out_words: Vec<String>,
    /// True if some rows match all the words, however weakly.
    has_full_matches: bool,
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

    /// Returns a message for the user if a typo was corrected or a word was left out.
    pub fn correction_notice(&self) -> Option<String> {
        let corrected = || self.terms.iter().filter(|term| term.typo.is_some());
        let typed = quoted_list(corrected().map(|term| &term.raw_text));
        let meant = quoted_list(corrected().map(|term| &term.text));
        if self.left_out_words.is_empty() {
            if typed.is_empty() {
                return None;
            }
            return Some(format!("no match for {typed}; showing results for {meant}"));
        }
        let left_out = quoted_list(self.left_out_words.iter());
        let quality = if self.has_full_matches { " well" } else { "" };
        let notice = format!("no package matches all the words{quality}; left out {left_out}");
        if typed.is_empty() {
            return Some(notice);
        }
        Some(format!("{notice} and corrected {typed} to {meant}"))
    }
}

fn quoted_list<'w>(words: impl Iterator<Item = &'w String>) -> String {
    words.map(|word| format!("\"{word}\"")).collect::<Vec<_>>().join(", ")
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

    /// Returns the rows that match every term, best first, or else the best partial matches.
    /// `admitted` has one entry per row, which is false to exclude it. Without `words`, only names
    /// and summaries are searched, no typo is corrected and no word is left out.
    pub fn search(
        &self,
        typed_terms: &[SearchTerm],
        words: Option<&WordIndex>,
        admitted: &[bool],
    ) -> SearchResults {
        let terms = self.without_filler_words(typed_terms);
        let is_one_of_several = terms.iter().filter(|term| !term.negated).count() > 1;
        let score = |term| self.score_term(term, words, is_one_of_several);
        let mut scored_terms: Vec<_> = terms.into_iter().map(score).collect();
        for scored in &mut scored_terms {
            if let Some(meant) = words.and_then(|words| self.suggest_correction(scored, words)) {
                *scored = score(scored.term.clone().with_correction(meant));
            }
        }
        let mut keys = self.rank_rows(&scored_terms, typed_terms, admitted);
        let has_full_matches = !keys.is_empty();
        let mut left_out_words = Vec::new();
        if let Some(positions) =
            words.and_then(|_| partial::terms_to_leave_out(&scored_terms, admitted))
        {
            positions.iter().for_each(|&position| scored_terms[position].is_optional = true);
            let partial_keys = self.rank_rows(&scored_terms, typed_terms, admitted);
            if partial_keys.len() > keys.len() {
                keys = partial_keys;
                let left_out = scored_terms.extract_if(.., |scored| scored.is_optional);
                left_out_words.extend(left_out.map(|scored| scored.term.raw_text));
            }
        }
        let terms: Vec<_> = scored_terms.into_iter().map(|scored| scored.term).collect();
        if has_positive_term(&terms) {
            self.rescore_loose_matches(&terms, &mut keys);
        }
        let rows = keys.into_iter().map(|key| RowId(key.row() as u32)).collect();
        SearchResults { rows, terms, left_out_words, has_full_matches }
    }

    /// Drops each filler word that is not a package's name, unless no other word would remain.
    fn without_filler_words(&self, terms: &[SearchTerm]) -> Vec<SearchTerm> {
        let is_name = |text| self.blocks.iter().any(|block| block.has_name(text));
        let kept: Vec<_> =
            terms.iter().filter(|term| !term.is_filler() || is_name(&term.text)).cloned().collect();
        if has_positive_term(&kept) { kept } else { terms.to_vec() }
    }

    /// Runs `work` on ranges of blocks and joins the results in order. A large index is split
    /// between two threads.
    fn map_block_ranges<T: Send>(&self, work: impl Fn(Range<usize>) -> Vec<T> + Sync) -> Vec<T> {
        let count = self.blocks.len();
        if count < MIN_BLOCKS_FOR_TWO_THREADS {
            return work(0..count);
        }
        // Avoid rayon's pool, where a keystroke would have to wait behind background work.
        std::thread::scope(|scope| {
            let second_half = scope.spawn(|| work(count / 2..count));
            let mut results = work(0..count / 2);
            results.extend(join_scoped_thread(second_half));
            results
        })
    }

    /// Scores `term` in every row. `is_one_of_several` is true if the query has other words.
    fn score_term(
        &self,
        term: SearchTerm,
        words: Option<&WordIndex>,
        is_one_of_several: bool,
    ) -> ScoredTerm {
        let points = self.map_block_ranges(|blocks| {
            let mut points = Vec::with_capacity(blocks.len() * BLOCK_ROWS);
            let mut field_points = vec![FieldPoints::default(); BLOCK_ROWS];
            for block_index in blocks {
                let block = &self.blocks[block_index];
                let dictionary = words.map(|words| &words.blocks[block_index]);
                let field_points = &mut field_points[..block.names.len()];
                score::score_block(&term, block, dictionary, field_points);
                if is_one_of_several {
                    score::limit_name_points(&term, field_points);
                }
                points.extend(field_points.iter().map(|field_points| field_points.total()));
            }
            points
        });
        ScoredTerm { term, points, is_optional: false }
    }

    /// Returns a key for each row that matches all of `terms`. The keys are sorted, unless every
    /// term is negated. `typed_terms` still has the filler words, which count in a phrase.
    fn rank_rows(
        &self,
        terms: &[ScoredTerm],
        typed_terms: &[SearchTerm],
        admitted: &[bool],
    ) -> Vec<RankKey> {
        let required = terms.iter().filter(|scored| !scored.is_optional);
        let searched_phrase = Phrase::of(required.map(|scored| &scored.term));
        let mut phrases: Vec<_> =
            searched_phrase.into_iter().chain(Phrase::of(typed_terms.iter())).collect();
        phrases.dedup();
        let should_sort = terms.iter().any(|scored| !scored.term.negated);
        let mut keys = self.map_block_ranges(|blocks| {
            let mut keys = self.rank_blocks(blocks, terms, &phrases, admitted);
            if should_sort {
                keys.sort_unstable();
            }
            keys
        });
        if should_sort {
            // Each thread's keys are sorted, so the stable sort only has to merge them.
            keys.sort();
        }
        keys
    }

    fn rank_blocks(
        &self,
        blocks: Range<usize>,
        terms: &[ScoredTerm],
        phrases: &[Phrase],
        admitted: &[bool],
    ) -> Vec<RankKey> {
        let mut keys = Vec::with_capacity(admitted.len());
        let mut row_scores = Vec::new();
        for (block_index, admitted) in
            admitted.chunks(BLOCK_ROWS).enumerate().take(blocks.end).skip(blocks.start)
        {
            let block = &self.blocks[block_index];
            let first_row = block_index * BLOCK_ROWS;
            row_scores.clear();
            row_scores.extend(admitted.iter().map(|&is_admitted| RowScore {
                is_match: is_admitted,
                is_loose: false,
                points: 0,
            }));
            for scored in terms {
                row_scores
                    .iter_mut()
                    .zip(&scored.points[first_row..])
                    .for_each(|(row_score, &points)| row_score.add_term(scored, points));
            }
            if !row_scores.iter().any(|row_score| row_score.is_match) {
                continue;
            }
            for phrase in phrases {
                phrase.add_bonus(block, &mut row_scores);
            }
            for (row, mut row_score) in
                row_scores.iter().copied().enumerate().filter(|(_, row_score)| row_score.is_match)
            {
                if block.is_companion[row] && row_score.points < points::WHOLE_NAME {
                    row_score.points /= 2;
                }
                let length = 4 * block.names.length_of(row) + block.summaries.length_of(row) / 4;
                keys.push(RankKey::new(row_score, length, first_row + row));
            }
        }
        keys
    }

    /// Returns the word that a term is probably a typo of. Only a fuzzy term with nothing better
    /// than a loose match in any row, admitted or not, is corrected.
    fn suggest_correction(&self, scored: &ScoredTerm, words: &WordIndex) -> Option<String> {
        let term = &scored.term;
        let best = scored.points.iter().copied().fold(0, Points::max);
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
