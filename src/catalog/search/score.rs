//! Scores one search term against each row of a block.

use super::columns::{BLOCK_ROWS, RowBlock};
use super::letter_masks;
use super::points::{self, Points, ProseMatch};
use super::term::{MatchMode, SearchTerm, char_mask_of};
use super::word_forms::WordForms;
use super::word_index::{Dictionary, MAX_WORD_BYTES, WordRole};
use crate::base::text::truncate_to_bytes;

/// A shorter term must match a whole word in the hidden fields, because one or two letters start
/// some word in nearly every description.
const MIN_HIDDEN_PREFIX_LEN: usize = 3;

/// The most points that a term has earned in each field of one row.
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

    /// Returns the best field's points, plus a sixth of each lower-scoring whole-word match.
    #[inline]
    pub fn total(self) -> Points {
        let Self { name, summary, provide, description } = self;
        let best = name.max(summary).max(provide).max(description);
        let if_whole_word =
            |points, minimum| if points >= minimum && points < best { points } else { 0 };
        let others = if_whole_word(name, points::WORD_END_IN_NAME)
            + if_whole_word(summary, points::WORD_OF_SUMMARY)
            + if_whole_word(provide, points::WORD_OF_PROVIDE)
            + if_whole_word(description, points::WORD_OF_DESCRIPTION);
        best + others / 6
    }
}

/// Scores an occurrence of `word`, one of the term's variants, at `offset` in `name`.
pub fn name_points(term: &SearchTerm, word: &str, name: &str, offset: usize) -> Points {
    if word != term.text {
        let is_whole = points::name_match_points(name, offset, word.len()) >= points::WORD_OF_NAME;
        return if is_whole { points::WORD_OF_SUMMARY } else { 0 };
    }
    let is_at_end = offset + term.text.len() == name.len();
    let is_anchored = match term.mode {
        MatchMode::Fuzzy | MatchMode::Exact => true,
        MatchMode::NameStart => offset == 0,
        MatchMode::NameEnd => is_at_end,
        MatchMode::WholeName => offset == 0 && is_at_end,
    };
    if is_anchored { points::name_match_points(name, offset, term.text.len()) } else { 0 }
}

/// Scores an occurrence of `word`, one of the term's variants, at `offset` in `summary`.
pub fn summary_points(term: &SearchTerm, word: &str, summary: &str, offset: usize) -> Points {
    match (term.mode, points::classify_prose_match(summary, offset, word)) {
        (MatchMode::NameStart | MatchMode::NameEnd | MatchMode::WholeName, _) => 0,
        (_, ProseMatch::WholeWord) => points::WORD_OF_SUMMARY,
        _ if word != term.text => 0,
        (_, ProseMatch::WordStart) => points::WORD_START_IN_SUMMARY,
        (MatchMode::Exact, ProseMatch::InsideWord) => points::INSIDE_WORD,
        (MatchMode::Fuzzy, ProseMatch::InsideWord) => 0,
    }
}

/// A match of another form of a term's word.
pub struct FormMatch {
    pub points: Points,
    /// The length of the form in bytes.
    pub length: usize,
}

/// Matches a form that is a whole word at `offset` in `name`.
pub fn form_in_name(forms: &WordForms, name: &str, offset: usize) -> Option<FormMatch> {
    let length = forms.length_at_start_of(&name[offset..])?;
    let is_whole = points::name_match_points(name, offset, length) >= points::WORD_OF_NAME;
    is_whole.then_some(FormMatch { points: points::FORM_IN_NAME, length })
}

/// Matches a form that is a whole word at `offset` in `summary`.
pub fn form_in_summary(forms: &WordForms, summary: &str, offset: usize) -> Option<FormMatch> {
    if summary[..offset].ends_with(char::is_alphanumeric) {
        return None;
    }
    let length = forms.length_at_start_of(&summary[offset..])?;
    Some(FormMatch { points: points::FORM_IN_SUMMARY, length })
}

/// Lowers the name points of a term that is one of several words. Such a query more likely
/// describes a package than names it, and a word of one or two letters in it is probably meant
/// whole: the `c` of `c compiler` is not the start of a name.
pub fn limit_name_points(term: &SearchTerm, field_points: &mut [FieldPoints]) {
    let is_short = term.text.len() < MIN_HIDDEN_PREFIX_LEN;
    for FieldPoints { name, .. } in field_points {
        let is_word_start = matches!(*name, points::START_OF_NAME | points::WORD_START_IN_NAME);
        let limit = if is_short && is_word_start {
            points::WORD_START_IN_SUMMARY
        } else {
            points::WHOLE_NAME_AMONG_WORDS
        };
        *name = limit.min(*name);
    }
}

/// Returns the forms of `term` to look up in the hidden fields, or none if it does not search them.
pub fn hidden_field_variants(term: &SearchTerm) -> impl Iterator<Item = &str> {
    let variants = if term.searches_hidden_fields() {
        Some(term.variants().chain(term.library_stem()))
    } else {
        None
    };
    variants.into_iter().flatten().map(|word| truncate_to_bytes(word, MAX_WORD_BYTES))
}

/// Scores a dictionary entry that starts with `word`, one of the term's variants.
pub fn dictionary_entry_points(
    term: &SearchTerm,
    word: &str,
    entry: &str,
    role: WordRole,
) -> Points {
    let is_whole = points::is_word_end(word, &entry[word.len()..]);
    let may_match_prefix = word.len() >= MIN_HIDDEN_PREFIX_LEN && word == term.text;
    match role {
        WordRole::ProvideWithKind if !word.contains(':') => 0,
        WordRole::ProvideWithKind | WordRole::Provide
            if entry == word && term.variant.as_deref() != Some(word) =>
        {
            points::WHOLE_PROVIDE
        }
        // A library's stem only counts as a whole provide.
        _ if word != term.text && term.library_stem() == Some(word) => 0,
        WordRole::InDescription if is_whole => points::WORD_OF_DESCRIPTION,
        _ if is_whole => points::WORD_OF_PROVIDE,
        _ if !may_match_prefix => 0,
        WordRole::InDescription => points::WORD_START_IN_DESCRIPTION,
        _ => points::WORD_START_IN_PROVIDE,
    }
}

/// Scores a name that has the characters of `word` in order but scattered. The result is always
/// below `INSIDE_WORD`, and zero if there is no match.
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

/// Scores `term` against every row of `block`, overwriting that row's entry in `field_points`.
pub fn score_block(
    term: &SearchTerm,
    block: &RowBlock,
    dictionary: Option<&Dictionary>,
    field_points: &mut [FieldPoints],
) {
    field_points.fill(FieldPoints::default());
    for word in term.variants() {
        if term.mode == MatchMode::Fuzzy
            && word == term.text
            && let Some(bit) = letter_masks::single_letter_bit(word)
            && let Some(masks) = block.letter_masks.get()
        {
            for (row, (field_points, masks)) in field_points.iter_mut().zip(masks).enumerate() {
                keep_max(&mut field_points.name, masks.name_points(bit, || block.names.get(row)));
                keep_max(&mut field_points.summary, masks.summary_points(bit));
            }
            continue;
        }
        block.names.for_each_occurrence(word, |row, name, offset| {
            keep_max(&mut field_points[row].name, name_points(term, word, name, offset));
        });
        block.summaries.for_each_occurrence(word, |row, summary, offset| {
            if field_points[row].summary < points::WORD_OF_SUMMARY {
                keep_max(
                    &mut field_points[row].summary,
                    summary_points(term, word, summary, offset),
                );
            }
        });
    }
    if let Some(forms) = &term.forms {
        score_visible_forms(forms, block, field_points);
    }
    if let Some(dictionary) = dictionary {
        score_hidden_fields(term, dictionary, field_points);
    }
    // In rows with no match yet, look for the term's characters scattered through the name.
    // A single letter cannot be scattered.
    if term.mode == MatchMode::Fuzzy && term.uncorrected_text().len() > 1 {
        let term_mask = char_mask_of(term.uncorrected_text());
        for (row, (field_points, name_mask)) in
            field_points.iter_mut().zip(&block.name_char_masks).enumerate()
        {
            if term_mask & !name_mask == 0 && field_points.is_zero() {
                field_points.name =
                    subsequence_points(block.names.get(row), term.uncorrected_text());
            }
        }
    }
}

fn score_visible_forms(forms: &WordForms, block: &RowBlock, field_points: &mut [FieldPoints]) {
    block.names.for_each_occurrence(&forms.root, |row, name, offset| {
        if let Some(form) = form_in_name(forms, name, offset) {
            keep_max(&mut field_points[row].name, form.points);
        }
    });
    block.summaries.for_each_occurrence(&forms.root, |row, summary, offset| {
        if field_points[row].summary < points::FORM_IN_SUMMARY
            && let Some(form) = form_in_summary(forms, summary, offset)
        {
            field_points[row].summary = form.points;
        }
    });
}

/// Returns the positions within the block of the rows where `term` matches a hidden field.
pub fn rows_with_hidden_match(
    term: &SearchTerm,
    dictionary: &Dictionary,
) -> impl Iterator<Item = usize> {
    let mut field_points = vec![FieldPoints::default(); BLOCK_ROWS];
    score_hidden_fields(term, dictionary, &mut field_points);
    (0..BLOCK_ROWS).filter(move |&row| !field_points[row].is_zero())
}

fn score_hidden_fields(
    term: &SearchTerm,
    dictionary: &Dictionary,
    field_points: &mut [FieldPoints],
) {
    for word in hidden_field_variants(term) {
        score_hidden_variant(term, word, dictionary, field_points);
    }
    let Some(forms) = &term.forms else { return };
    for (entry_index, entry) in dictionary.entries_with_prefix(&forms.root, false) {
        if forms.length_at_start_of(entry).is_none() {
            continue;
        }
        for (row, role) in dictionary.postings(entry_index) {
            if role != WordRole::ProvideWithKind {
                keep_max(&mut field_points[row].description, points::FORM_IN_HIDDEN_FIELD);
            }
        }
    }
}

fn score_hidden_variant(
    term: &SearchTerm,
    word: &str,
    dictionary: &Dictionary,
    field_points: &mut [FieldPoints],
) {
    let must_be_whole = word.len() < MIN_HIDDEN_PREFIX_LEN;
    for (entry_index, entry) in dictionary.entries_with_prefix(word, must_be_whole) {
        if must_be_whole && !points::is_word_end(word, &entry[word.len()..]) {
            continue;
        }
        // The points depend only on the role, so reuse them while it stays the same.
        let mut previous = None;
        for (row, role) in dictionary.postings(entry_index) {
            let points = match previous {
                Some((previous_role, points)) if previous_role == role => points,
                _ => {
                    let points = dictionary_entry_points(term, word, entry, role);
                    previous = Some((role, points));
                    points
                }
            };
            let FieldPoints { provide, description, .. } = &mut field_points[row];
            keep_max(if role == WordRole::InDescription { description } else { provide }, points);
        }
    }
}
