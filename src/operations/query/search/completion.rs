//! Suggests completions for a partly typed filter.

use std::collections::BTreeSet;

use super::file_matches::FileMatches;
use super::query::{FILTER_NAMES, StateFilter, licence_slug, source_slug, split_filter};
use super::searchable::SearchableSnapshot;
use crate::base::remove_duplicates_by;
use crate::catalog::RelationKind;

/// Nobody would read or cycle through more completions than this.
const MAX_COMPLETIONS: usize = 40;

/// Returns whole words that could replace `word`, most likely first. Empty if the only completion
/// is `word` itself.
pub fn complete_filter(
    searchable: &SearchableSnapshot,
    files: Option<&FileMatches>,
    word: &str,
) -> Vec<String> {
    let (negation, rest) = word.split_at(usize::from(word.starts_with('!')));
    let mut words: Vec<_> = match split_filter(rest) {
        Some((filter, prefix)) => {
            let before_value = &word[..word.len() - prefix.len()];
            let values = complete_filter_value(searchable, files, filter, prefix).into_iter();
            values.map(|value| format!("{before_value}{}", value.replace(' ', "\\ "))).collect()
        }
        None => {
            let filters = applicable_filters(searchable).filter(|filter| filter.starts_with(rest));
            filters.map(|filter| format!("{negation}{filter}:")).collect()
        }
    };
    remove_duplicates_by(&mut words, String::clone);
    words.truncate(MAX_COMPLETIONS);
    if words == [word] { Vec::new() } else { words }
}

/// Returns the names of the filters that can match something in this catalog.
fn applicable_filters(searchable: &SearchableSnapshot) -> impl Iterator<Item = &'static str> {
    let rules = searchable.snapshot.catalog.rules;
    let facets = searchable.facets_if_loaded();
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

/// Returns the values of `filter` that could complete `prefix`.
fn complete_filter_value(
    searchable: &SearchableSnapshot,
    files: Option<&FileMatches>,
    filter: &str,
    prefix: &str,
) -> Vec<String> {
    let lower = prefix.to_lowercase();
    let facets = searchable.facets_if_loaded();
    let with_prefix = |values: Vec<String>| {
        values.into_iter().filter(|value| value.starts_with(&lower)).collect()
    };
    match filter {
        "is" => with_prefix(StateFilter::ALL.map(|state| state.keyword().to_owned()).into()),
        "source" => with_prefix(
            searchable.snapshot.sources.iter().map(|source| source_slug(&source.name)).collect(),
        ),
        "licence" => {
            let slug = licence_slug(prefix);
            let mut licences: Vec<_> =
                facets.iter().flat_map(|facets| facets.licences_matching(&slug)).collect();
            // Licences that start with the prefix come first, and then the most used ones.
            licences.sort_by_key(|(known, licence)| {
                (!known.starts_with(&slug), usize::MAX - licence.rows.len())
            });
            licences.into_iter().map(|(known, _)| known.clone()).collect()
        }
        "provides" => complete_relation_name(searchable, RelationKind::Provides, prefix),
        "needs" => complete_relation_name(searchable, RelationKind::Requires, prefix),
        "file" if prefix.is_empty() => Vec::new(),
        "file" => first_alphabetically(
            files.iter().flat_map(|files| files.file_names_with_prefix(&lower)),
        ),
        _ => {
            let tags = facets.iter().flat_map(|facets| &facets.tags);
            let values = tags.filter_map(|tag| tag.strip_prefix(filter)?.strip_prefix(':'));
            with_prefix(values.map(str::to_owned).collect())
        }
    }
}

/// Completes a relation's name only up to the next colon, so that kinds such as `cmd:` and `lib:`
/// are offered before the thousands of names of each kind.
fn complete_relation_name(
    searchable: &SearchableSnapshot,
    kind: RelationKind,
    prefix: &str,
) -> Vec<String> {
    let graph = searchable.snapshot.catalog.graph_if_built();
    let names = graph.iter().flat_map(|graph| graph.names_with_prefix(prefix, kind));
    let completions = names.map(|name| {
        name[prefix.len()..].find(':').map_or(name, |offset| &name[..=prefix.len() + offset])
    });
    let has_kinds = !searchable.snapshot.catalog.rules.provides_own_name;
    first_alphabetically(
        completions
            .filter(|completion| !has_kinds || !prefix.is_empty() || completion.ends_with(':')),
    )
}

/// Returns the first `MAX_COMPLETIONS` distinct values in alphabetical order, without sorting all
/// of them.
fn first_alphabetically<'t>(values: impl Iterator<Item = &'t str>) -> Vec<String> {
    let mut smallest = BTreeSet::new();
    for value in values {
        if smallest.len() < MAX_COMPLETIONS || smallest.last().is_some_and(|last| value < *last) {
            smallest.insert(value);
        }
        if smallest.len() > MAX_COMPLETIONS {
            smallest.pop_last();
        }
    }
    smallest.into_iter().map(str::to_owned).collect()
}
