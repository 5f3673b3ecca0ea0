//! What a filter that is being typed could go on to be.

use std::collections::BTreeSet;

use super::file_matches::FileMatches;
use super::query::{FILTER_NAMES, StateFilter, licence_slug, source_slug, split_filter};
use super::searchable::SearchableSnapshot;
use crate::base::remove_duplicates_by;
use crate::catalog::RelationKind;

/// More would not be read, or stepped through.
const MAX_COMPLETIONS: usize = 40;

/// Whole words to put in place of `word`, likeliest first. None, if it is complete as it is.
pub fn complete_filter(
    data: &SearchableSnapshot,
    files: Option<&FileMatches>,
    word: &str,
) -> Vec<String> {
    let (sign, rest) = word.split_at(usize::from(word.starts_with('!')));
    let mut words: Vec<_> = match split_filter(rest) {
        Some((filter, start)) => {
            let lead = &word[..word.len() - start.len()];
            let values = complete_filter_value(data, files, filter, start).into_iter();
            values.map(|value| format!("{lead}{}", value.replace(' ', "\\ "))).collect()
        }
        None => {
            let filters = applicable_filters(data).filter(|filter| filter.starts_with(rest));
            filters.map(|filter| format!("{sign}{filter}:")).collect()
        }
    };
    remove_duplicates_by(&mut words, String::clone);
    words.truncate(MAX_COMPLETIONS);
    if words == [word] { Vec::new() } else { words }
}

/// Those that can match something in this catalog.
fn applicable_filters(data: &SearchableSnapshot) -> impl Iterator<Item = &'static str> {
    let rules = data.snapshot.catalog.rules;
    let facets = data.facets_if_loaded();
    FILTER_NAMES.into_iter().filter(move |&filter| match filter {
        "cat" | "hw" => {
            facets.is_some_and(|facets| facets.tags.iter().any(|tag| tag.starts_with(filter)))
        }
        "licence" => facets.is_some_and(|facets| !facets.licences.is_empty()),
        "provides" => !rules.provides_own_name,
        "needs" => rules.has_dependencies,
        _ => true,
    })
}

fn complete_filter_value(
    data: &SearchableSnapshot,
    files: Option<&FileMatches>,
    filter: &str,
    start: &str,
) -> Vec<String> {
    let lower = start.to_lowercase();
    let facets = data.facets_if_loaded();
    let starting_so =
        |all: Vec<String>| all.into_iter().filter(|one| one.starts_with(&lower)).collect();
    match filter {
        "is" => starting_so(StateFilter::ALL.map(|state| state.keyword().to_owned()).into()),
        "source" => starting_so(
            data.snapshot.sources.iter().map(|source| source_slug(&source.name)).collect(),
        ),
        "licence" => {
            let slug = licence_slug(start);
            let mut all: Vec<_> =
                facets.iter().flat_map(|facets| facets.licences_matching(&slug)).collect();
            all.sort_by_key(|(known, licence)| {
                (!known.starts_with(&slug), usize::MAX - licence.rows.len())
            });
            all.into_iter().map(|(known, _)| known.clone()).collect()
        }
        "provides" => complete_relation_name(data, RelationKind::Provides, start),
        "needs" => complete_relation_name(data, RelationKind::Requires, start),
        "file" if start.is_empty() => Vec::new(),
        "file" => first_alphabetically(
            files.iter().flat_map(|files| files.file_names_with_prefix(&lower)),
        ),
        _ => {
            let tags = facets.iter().flat_map(|facets| &facets.tags);
            let values = tags.filter_map(|tag| tag.strip_prefix(filter)?.strip_prefix(':'));
            starting_so(values.map(str::to_owned).collect())
        }
    }
}

/// Up to the next colon, so that the kinds come before the thousands of names of each.
fn complete_relation_name(
    data: &SearchableSnapshot,
    kind: RelationKind,
    start: &str,
) -> Vec<String> {
    let graph = data.snapshot.catalog.graph_if_built();
    let names = graph.iter().flat_map(|graph| graph.names_with_prefix(start, kind));
    let steps = names
        .map(|name| name[start.len()..].find(':').map_or(name, |at| &name[..=start.len() + at]));
    let has_kinds = !data.snapshot.catalog.rules.provides_own_name;
    first_alphabetically(
        steps.filter(|step| !has_kinds || !start.is_empty() || step.ends_with(':')),
    )
}

/// In the order of the alphabet, without sorting them all.
fn first_alphabetically<'t>(all: impl Iterator<Item = &'t str>) -> Vec<String> {
    let mut kept = BTreeSet::new();
    for one in all {
        if kept.len() < MAX_COMPLETIONS || kept.last().is_some_and(|last| one < *last) {
            kept.insert(one);
        }
        if kept.len() > MAX_COMPLETIONS {
            kept.pop_last();
        }
    }
    kept.into_iter().map(str::to_owned).collect()
}
