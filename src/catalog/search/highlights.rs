//! Shows why a row matches: the characters to highlight, and an excerpt from any hidden field.

use std::cmp::Reverse;
use std::ops::Range;

use fuzzy_matcher::FuzzyMatcher;
use fuzzy_matcher::skim::SkimMatcherV2;
use serde::Serialize;

use super::points::{self, Points};
use super::score::{self, FormMatch};
use super::term::{MatchMode, SearchTerm, normalise, normalise_char};
use super::word_forms::WordForms;
use super::word_index::{WordRole, for_each_hidden_text, for_each_word, push_dictionary_entry};
use crate::catalog::{Row, SearchField};

/// The most characters of context that an excerpt shows before the matching word.
const EXCERPT_CHARS_BEFORE: usize = 24;
/// The most characters of context that an excerpt shows after the match.
const EXCERPT_CHARS_AFTER: usize = 72;

pub fn new_fuzzy_matcher() -> SkimMatcherV2 {
    SkimMatcherV2::default().ignore_case()
}

/// The text around a match in a field that the list does not show.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Excerpt {
    /// The field that matched: `provides`, `description`, `keywords`, `category` or `file`.
    #[serde(rename = "in")]
    pub field: &'static str,
    pub text: String,
    /// The positions to highlight in `text`, counted in characters.
    #[serde(skip)]
    pub highlighted_chars: Vec<usize>,
}

/// The positions to highlight in a row's name and summary, counted in characters.
#[derive(Debug, Default)]
pub struct MatchHighlights {
    pub in_name: Vec<usize>,
    pub in_summary: Vec<usize>,
    /// The hidden-field match for the first term that has no good match in the name or summary.
    pub excerpt: Option<Excerpt>,
}

impl MatchHighlights {
    /// Finds where `terms` match `row`. Hidden fields are decoded only if `include_hidden` is true.
    pub fn for_row(row: Row<'_>, terms: &[SearchTerm], include_hidden: bool) -> Self {
        let mut highlights = Self::default();
        if terms.is_empty() {
            return highlights;
        }
        let name = normalise(row.name());
        let summary = normalise(row.summary());
        for term in terms.iter().filter(|term| !term.negated) {
            let in_name = best_occurrence(&name, term, score::name_points, score::form_in_name);
            let in_summary =
                best_occurrence(&summary, term, score::summary_points, score::form_in_summary);
            let visible_points = in_name.iter().chain(&in_summary).map(|(points, _)| *points).max();
            let is_clearly_visible =
                visible_points.is_some_and(|points| points > points::INSIDE_WORD);
            let hidden = if include_hidden && !is_clearly_visible {
                best_hidden_match(row, term)
            } else {
                None
            };
            if visible_points.is_none() && hidden.is_none() && term.mode == MatchMode::Fuzzy {
                let scattered = new_fuzzy_matcher().fuzzy_indices(&name, term.uncorrected_text());
                highlights
                    .in_name
                    .extend(scattered.into_iter().flat_map(|(_, positions)| positions));
            }
            highlights.in_name.extend(in_name.into_iter().flat_map(|(_, range)| range));
            highlights.in_summary.extend(in_summary.into_iter().flat_map(|(_, range)| range));
            highlights.excerpt = highlights.excerpt.or(hidden);
        }
        highlights
    }
}

/// Returns the points and character range of `term`'s best occurrence. The earliest wins a tie.
fn best_occurrence(
    text: &str,
    term: &SearchTerm,
    points_of: fn(&SearchTerm, &str, &str, usize) -> Points,
    match_form: fn(&WordForms, &str, usize) -> Option<FormMatch>,
) -> Option<(Points, Range<usize>)> {
    let variants = term.variants().flat_map(|word| text.match_indices(word));
    let variants =
        variants.map(|(offset, word)| (points_of(term, word, text, offset), Reverse(offset), word));
    let forms = term.forms.iter().flat_map(|forms| {
        text.match_indices(&forms.root).filter_map(move |(offset, _)| {
            let form = match_form(forms, text, offset)?;
            Some((form.points, Reverse(offset), &text[offset..offset + form.length]))
        })
    });
    let (points, Reverse(offset), word) =
        variants.chain(forms).max().filter(|(points, ..)| *points > 0)?;
    let start = text[..offset].chars().count();
    Some((points, start..start + word.chars().count()))
}

/// Returns an excerpt around the highest-scoring match of `term` in the row's hidden fields.
fn best_hidden_match(row: Row<'_>, term: &SearchTerm) -> Option<Excerpt> {
    let mut best = None::<(Points, Excerpt)>;
    let mut entry = String::new();
    let initial = term.text.chars().next()?;
    let mut scan_text = |field: SearchField, text: &str| {
        for_each_word(field, text, |offset, rest, role| {
            if !rest.starts_with(|character| normalise_char(character) == initial) {
                return;
            }
            entry.clear();
            push_dictionary_entry(&mut entry, rest);
            let mut consider = |points, length| {
                if points > best.as_ref().map_or(0, |(points, _)| *points) {
                    best = Some((points, build_excerpt(field, text, offset, length)));
                }
            };
            if role != WordRole::ProvideWithKind
                && let Some(length) =
                    term.forms.as_ref().and_then(|forms| forms.length_at_start_of(&entry))
            {
                consider(points::FORM_IN_HIDDEN_FIELD, length);
            }
            for word in score::hidden_field_variants(term).filter(|word| entry.starts_with(word)) {
                consider(
                    score::dictionary_entry_points(term, word, &entry, role),
                    word.chars().count(),
                );
            }
        });
    };
    for_each_hidden_text(row, &mut scan_text);
    best.map(|(_, excerpt)| excerpt)
}

/// Builds a one-line excerpt of whole words around a match of `length` characters, which starts at
/// byte `offset`.
fn build_excerpt(field: SearchField, text: &str, offset: usize, length: usize) -> Excerpt {
    let collapse_whitespace = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let word_start = text[..offset].trim_end_matches(|c: char| !c.is_whitespace()).len();
    let mut before = collapse_whitespace(&text[..word_start]);
    let mut is_truncated = false;
    while before.chars().count() > EXCERPT_CHARS_BEFORE {
        before = before.split_once(' ').unwrap_or_default().1.to_owned();
        is_truncated = true;
    }
    let ellipsis = if is_truncated { "…" } else { "" };
    let gap = if before.is_empty() { "" } else { " " };
    let lead = format!("{ellipsis}{before}{gap}{}", &text[word_start..offset]);
    let mut after = collapse_whitespace(&text[offset..]);
    if let Some((end, _)) = after.char_indices().nth(length + EXCERPT_CHARS_AFTER) {
        after.truncate(after[..end].rfind(' ').unwrap_or(end));
        after.push('…');
    }
    let field_name = match field {
        SearchField::Provide => "provides",
        SearchField::Keywords => "keywords",
        SearchField::Category => "category",
        SearchField::Description | SearchField::Licence => "description",
    };
    let start = lead.chars().count();
    Excerpt {
        field: field_name,
        text: lead + &after,
        highlighted_chars: (start..start + length).collect(),
    }
}
