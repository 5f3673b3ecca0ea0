//! Ready-made filters with their counts, for someone who knows none.

use super::broken::BrokenRows;
use super::query::{Query, StateFilter, source_slug};
use super::searchable::{FilterInputs, SearchableSnapshot};
use crate::base::{Monitor, Result};

pub struct FilterGroup {
    pub name: String,
    /// As it would be typed.
    pub filter: String,
    /// Of the rows that the filter lists.
    pub count: usize,
}

pub struct FilterGroupSection {
    pub title: &'static str,
    pub groups: Vec<FilterGroup>,
}

/// An index could name a licence of its own for each package.
const MAX_LICENCE_GROUPS: usize = 300;
/// The one section whose groups are sorted by size.
const LICENCES_TITLE: &str = "Licences";

fn state_title(state: StateFilter) -> &'static str {
    match state {
        StateFilter::Installed => "Installed",
        StateFilter::Upgradable => "With an upgrade",
        StateFilter::Broken => "With a problem",
        StateFilter::Available => "Not installed",
        StateFilter::Held => "Held",
        StateFilter::SourceCode => "Source code",
    }
}

/// Without the groups that are empty, and the sections that then are.
pub fn filter_groups(
    data: &SearchableSnapshot,
    broken: &BrokenRows,
    monitor: &Monitor,
) -> Result<Vec<FilterGroupSection>> {
    let facets = data.load_facets(monitor)?;
    let titled = data.snapshot.catalog.rules.categories;
    let categories =
        titled.iter().map(|(name, title)| ((*title).to_owned(), format!("cat:{name}")));
    let tagged = |kind: &str| -> Vec<_> {
        let group = |tag: &String| {
            let value = tag
                .strip_prefix(kind)
                .filter(|value| titled.iter().all(|(known, _)| known != value))?;
            Some((value.to_uppercase(), tag.clone()))
        };
        facets.tags.iter().filter_map(group).collect()
    };
    let states = StateFilter::ALL
        .map(|state| (state_title(state).to_owned(), format!("is:{}", state.keyword())));
    let sources = data.snapshot.sources.iter().map(|source| &source.name);
    let sources = sources.map(|name| (name.clone(), format!("source:{}", source_slug(name))));
    let mut licences: Vec<_> = facets.licences.iter().collect();
    licences.sort_by_key(|(_, licence)| std::cmp::Reverse(licence.rows.len()));
    licences.truncate(MAX_LICENCE_GROUPS);
    let licences = licences
        .into_iter()
        .map(|(slug, licence)| (licence.name.clone(), format!("licence:{slug}$")));
    let named = [
        ("Categories", categories.collect()),
        ("States", states.into()),
        ("Sources", sources.collect()),
        ("Hardware", tagged("hw:")),
        (LICENCES_TITLE, licences.collect()),
        ("Other top folders", tagged("cat:")),
    ];
    let mut sections = Vec::new();
    for (title, filters) in named {
        let mut groups = Vec::<FilterGroup>::new();
        for (name, filter) in filters {
            monitor.check_cancelled()?;
            let admitted = data.filter_mask(
                &Query::parse(&filter)?,
                FilterInputs { broken_rows: broken, file_matches: None },
                false,
            );
            let count = admitted.into_iter().filter(|&is_admitted| is_admitted).count();
            if count > 0 && groups.iter().all(|known| known.filter != filter) {
                groups.push(FilterGroup { name, filter, count });
            }
        }
        if title == LICENCES_TITLE {
            groups.sort_by_key(|group| std::cmp::Reverse(group.count));
        }
        sections.extend((!groups.is_empty()).then_some(FilterGroupSection { title, groups }));
    }
    Ok(sections)
}
