//! The points that one term gives each row of a block.

use super::columns::{BLOCK_ROWS, RowBlock};
use super::letter_masks;
use super::points::{self, Points, ProseMatch};
use super::term::{MatchMode, SearchTerm, char_mask_of};
use super::word_index::{Dictionary, MAX_WORD_BYTES, WordRole};
use crate::base::text::truncate_to_bytes;

/// One or two letters start a word of nearly every description.
const MIN_HIDDEN_PREFIX_LEN: usize = 3;

/// The best that a term has found in each part of a row.
#[derive(Clone, Copy, Default)]
pub struct FieldPoints {
    name: Points,
    summary: Points,
    provide: Points,
    description: Points,
}

impl FieldPoints {
    fn is_zero(self) -> bool {
        self.name | self.summary | self.provide | self.description == 0
    }

    /// The best part counts, and whole words in the others confirm it a little.
    #[inline]
    pub fn total(self) -> Points {
        let Self { name, summary, provide, description } = self;
        let best = name.max(summary).max(provide).max(description);
        let whole = |points, least| if points >= least && points < best { points } else { 0 };
        let others = whole(name, points::WORD_END_IN_NAME)
            + whole(summary, points::WORD_OF_SUMMARY)
            + whole(provide, points::WORD_OF_PROVIDE)
            + whole(description, points::WORD_OF_DESCRIPTION);
        best + others / 6
    }
}

/// `word` is one of the term's spellings.
pub fn name_points(term: &SearchTerm, word: &str, name: &str, at: usize) -> Points {
    if word != term.text {
        let is_whole = points::name_match_points(name, at, word.len()) >= points::WORD_OF_NAME;
        return if is_whole { points::WORD_OF_SUMMARY } else { 0 };
    }
    let is_at_end = at + term.text.len() == name.len();
    let is_anchored = match term.mode {
        MatchMode::Fuzzy | MatchMode::Exact => true,
        MatchMode::NameStart => at == 0,
        MatchMode::NameEnd => is_at_end,
        MatchMode::WholeName => at == 0 && is_at_end,
    };
    if is_anchored { points::name_match_points(name, at, term.text.len()) } else { 0 }
}

pub fn summary_points(term: &SearchTerm, word: &str, summary: &str, at: usize) -> Points {
    match (term.mode, points::classify_prose_match(summary, at, word)) {
        (MatchMode::NameStart | MatchMode::NameEnd | MatchMode::WholeName, _) => 0,
        (_, ProseMatch::WholeWord) => points::WORD_OF_SUMMARY,
        _ if word != term.text => 0,
        (_, ProseMatch::WordStart) => points::WORD_START_IN_SUMMARY,
        (MatchMode::Exact, ProseMatch::InsideWord) => points::INSIDE_WORD,
        (MatchMode::Fuzzy, ProseMatch::InsideWord) => 0,
    }
}

/// The spellings to look for out of sight.
pub fn hidden_field_variants(term: &SearchTerm) -> impl Iterator<Item = &str> {
    let all = term.variants().chain(term.library_stem());
    all.filter(|_| term.searches_hidden_fields())
        .map(|word| truncate_to_bytes(word, MAX_WORD_BYTES))
}

/// For an entry of the dictionary that starts with `word`, one of the term's spellings.
pub fn dictionary_entry_points(
    term: &SearchTerm,
    word: &str,
    entry: &str,
    role: WordRole,
) -> Points {
    let is_whole = points::is_word_end(word, &entry[word.len()..]);
    let may_be_start = word.len() >= MIN_HIDDEN_PREFIX_LEN && word == term.text;
    match role {
        WordRole::ProvideWithKind if !word.contains(':') => 0,
        WordRole::ProvideWithKind | WordRole::Provide
            if entry == word && term.variant.as_deref() != Some(word) =>
        {
            points::WHOLE_PROVIDE
        }
        _ if word != term.text && term.library_stem() == Some(word) => 0,
        WordRole::InDescription if is_whole => points::WORD_OF_DESCRIPTION,
        _ if is_whole => points::WORD_OF_PROVIDE,
        _ if !may_be_start => 0,
        WordRole::InDescription => points::WORD_START_IN_DESCRIPTION,
        _ => points::WORD_START_IN_PROVIDE,
    }
}

/// For a name that has the term's letters, but not in one piece.
fn subsequence_points(name: &str, word: &str) -> Points {
    let penalty = points::subsequence_penalty(name, word)
        .filter(|&penalty| penalty <= points::max_subsequence_penalty(word));
    penalty.map_or(0, |penalty| {
        points::INSIDE_WORD - (penalty as Points).clamp(1, points::INSIDE_WORD - 1)
    })
}

fn keep_max(best: &mut Points, points: Points) {
    *best = points.max(*best);
}

/// `found` has a place for each row of the block.
pub fn score_block(
    term: &SearchTerm,
    block: &RowBlock,
    words: Option<&Dictionary>,
    found: &mut [FieldPoints],
) {
    found.fill(FieldPoints::default());
    for word in term.variants() {
        let letter = letter_masks::single_letter_bit(word)
            .filter(|_| term.mode == MatchMode::Fuzzy && word == term.text);
        if let Some((bit, initials)) = letter.zip(block.letter_masks.get()) {
            for (row, (found, initials)) in found.iter_mut().zip(initials).enumerate() {
                keep_max(&mut found.name, initials.name_points(bit, || block.names.get(row)));
                keep_max(&mut found.summary, initials.summary_points(bit));
            }
            continue;
        }
        block.names.for_each_occurrence(word, |row, name, at| {
            keep_max(&mut found[row].name, name_points(term, word, name, at));
        });
        block.summaries.for_each_occurrence(word, |row, summary, at| {
            if found[row].summary < points::WORD_OF_SUMMARY {
                keep_max(&mut found[row].summary, summary_points(term, word, summary, at));
            }
        });
    }
    if let Some(words) = words {
        hidden_field_variants(term).for_each(|word| score_hidden_fields(term, word, words, found));
    }
    // One letter cannot be scattered.
    if term.mode == MatchMode::Fuzzy && term.uncorrected_text().len() > 1 {
        let wanted = char_mask_of(term.uncorrected_text());
        for (row, (found, letters)) in found.iter_mut().zip(&block.name_char_masks).enumerate() {
            if wanted & !letters == 0 && found.is_zero() {
                found.name = subsequence_points(block.names.get(row), term.uncorrected_text());
            }
        }
    }
}

/// The rows, by their positions in the block, that have the term out of sight.
pub fn rows_with_hidden_match(
    term: &SearchTerm,
    words: &Dictionary,
) -> impl Iterator<Item = usize> {
    let mut found = vec![FieldPoints::default(); BLOCK_ROWS];
    hidden_field_variants(term).for_each(|word| score_hidden_fields(term, word, words, &mut found));
    (0..BLOCK_ROWS).filter(move |&row| !found[row].is_zero())
}

fn score_hidden_fields(
    term: &SearchTerm,
    word: &str,
    words: &Dictionary,
    found: &mut [FieldPoints],
) {
    let must_be_whole = word.len() < MIN_HIDDEN_PREFIX_LEN;
    for (number, entry) in words.entries_with_prefix(word, must_be_whole) {
        if must_be_whole && !points::is_word_end(word, &entry[word.len()..]) {
            continue;
        }
        let mut last = None;
        for (row, role) in words.postings(number) {
            let points = match last {
                Some((known, points)) if known == role => points,
                _ => last.insert((role, dictionary_entry_points(term, word, entry, role))).1,
            };
            let FieldPoints { provide, description, .. } = &mut found[row];
            keep_max(if role == WordRole::InDescription { description } else { provide }, points);
        }
    }
}
