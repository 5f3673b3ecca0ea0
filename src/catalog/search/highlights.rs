//! Why a row matches: where the words stand in it, and what they found out of sight.

use std::cmp::Reverse;
use std::ops::Range;

use fuzzy_matcher::FuzzyMatcher;
use fuzzy_matcher::skim::SkimMatcherV2;
use serde::Serialize;

use super::points::{self, Points};
use super::score;
use super::term::{MatchMode, SearchTerm, normalise, normalise_char};
use super::word_index::{for_each_word, push_dictionary_entry};
use crate::catalog::{Row, SearchField};

/// How many characters of a description are given before and after the word.
const EXCERPT_CONTEXT_CHARS: (usize, usize) = (24, 72);

pub fn new_fuzzy_matcher() -> SkimMatcherV2 {
    SkimMatcherV2::default().ignore_case()
}

/// A piece of what the list does not show.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Excerpt {
    /// `provides`, `description`, `keywords`, `category` or `file`
    #[serde(rename = "in")]
    pub field: &'static str,
    pub text: String,
    /// In characters.
    #[serde(skip)]
    pub highlighted_chars: Vec<usize>,
}

/// Positions count characters.
#[derive(Debug, Default)]
pub struct MatchHighlights {
    pub in_name: Vec<usize>,
    pub in_summary: Vec<usize>,
    /// For the first term that is not plain to see.
    pub excerpt: Option<Excerpt>,
}

impl MatchHighlights {
    /// Only with `looks_deep` is more than the row's own text read.
    pub fn for_row(row: Row<'_>, terms: &[SearchTerm], looks_deep: bool) -> Self {
        let mut evidence = Self::default();
        if terms.is_empty() {
            return evidence;
        }
        let name = normalise(row.name());
        let summary = normalise(row.display_package().summary);
        for term in terms.iter().filter(|term| !term.negated) {
            let in_name = best_occurrence(&name, term, score::name_points);
            let in_summary = best_occurrence(&summary, term, score::summary_points);
            let seen = in_name.iter().chain(&in_summary).map(|(points, _)| *points).max();
            let hidden = match seen {
                Some(points) if points > points::INSIDE_WORD => None,
                _ if !looks_deep => None,
                _ => best_hidden_match(row, term),
            };
            if seen.is_none() && hidden.is_none() && term.mode == MatchMode::Fuzzy {
                let scattered = new_fuzzy_matcher().fuzzy_indices(&name, term.uncorrected_text());
                evidence.in_name.extend(scattered.into_iter().flat_map(|(_, positions)| positions));
            }
            evidence.in_name.extend(in_name.into_iter().flat_map(|(_, place)| place));
            evidence.in_summary.extend(in_summary.into_iter().flat_map(|(_, place)| place));
            evidence.excerpt = evidence.excerpt.or(hidden);
        }
        evidence
    }
}

/// The earliest of the places with the most points.
fn best_occurrence(
    text: &str,
    term: &SearchTerm,
    points_of: fn(&SearchTerm, &str, &str, usize) -> Points,
) -> Option<(Points, Range<usize>)> {
    let places = term.variants().flat_map(|word| text.match_indices(word));
    let places = places.map(|(at, word)| (points_of(term, word, text, at), Reverse(at), word));
    let (points, Reverse(at), word) = places.max().filter(|(points, ..)| *points > 0)?;
    let start = text[..at].chars().count();
    Some((points, start..start + word.chars().count()))
}

fn best_hidden_match(row: Row<'_>, term: &SearchTerm) -> Option<Excerpt> {
    let mut best = None::<(Points, Excerpt)>;
    let mut entry = String::new();
    let initial = term.text.chars().next()?;
    let mut look = |said: SearchField, text: &str| {
        for_each_word(said, text, |at, onwards, role| {
            if !onwards.starts_with(|letter| normalise_char(letter) == initial) {
                return;
            }
            entry.clear();
            push_dictionary_entry(&mut entry, onwards);
            for word in score::hidden_field_variants(term).filter(|word| entry.starts_with(word)) {
                let points = score::dictionary_entry_points(term, word, &entry, role);
                if points > best.as_ref().map_or(0, |(points, _)| *points) {
                    best = Some((points, build_excerpt(said, text, at, word.chars().count())));
                }
            }
        });
    };
    row.packages().for_each(|package| package.for_each_searchable_text(&mut look));
    best.map(|(_, excerpt)| excerpt)
}

/// The whole words around the `length` characters at `at`, on one line.
fn build_excerpt(said: SearchField, text: &str, at: usize, length: usize) -> Excerpt {
    let squeezed = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let word_start = text[..at].trim_end_matches(|c: char| !c.is_whitespace()).len();
    let mut before = squeezed(&text[..word_start]);
    let mut is_cut = false;
    while before.chars().count() > EXCERPT_CONTEXT_CHARS.0 {
        before = before.split_once(' ').unwrap_or_default().1.to_owned();
        is_cut = true;
    }
    let cut = if is_cut { "…" } else { "" };
    let gap = if before.is_empty() { "" } else { " " };
    let lead = format!("{cut}{before}{gap}{}", &text[word_start..at]);
    let mut after = squeezed(&text[at..]);
    if let Some((end, _)) = after.char_indices().nth(length + EXCERPT_CONTEXT_CHARS.1) {
        after.truncate(after[..end].rfind(' ').unwrap_or(end));
        after.push('…');
    }
    let part = match said {
        SearchField::Provide => "provides",
        SearchField::Keywords => "keywords",
        SearchField::Category => "category",
        SearchField::Description | SearchField::Licence => "description",
    };
    let start = lead.chars().count();
    Excerpt {
        field: part,
        text: lead + &after,
        highlighted_chars: (start..start + length).collect(),
    }
}
