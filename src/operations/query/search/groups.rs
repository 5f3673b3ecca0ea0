//! Builds a menu of ready-made filters with their counts, for users who do not know the syntax.

use super::broken::BrokenRows;
use super::query::{Query, StateFilter, source_slug};
use super::searchable::{FilterInputs, SearchableSnapshot};
use crate::base::{Monitor, Result};

/// One entry of the menu: a filter with a readable name.
pub struct FilterGroup {
    pub name: String,
    /// The filter as the user would type it.
    pub filter: String,
    /// The number of rows that the filter matches.
    pub count: usize,
}

/// A titled part of the menu, such as all categories or all sources.
pub struct FilterGroupSection {
    pub title: &'static str,
    pub groups: Vec<FilterGroup>,
}

/// Limits the menu's size, since an index could name a different licence for each package.
const MAX_LICENCE_GROUPS: usize = 300;
/// The one section whose groups are sorted by their number of rows.
const LICENCES_TITLE: &str = "Licences";

fn state_title(state: StateFilter) -> &'static str {
    match state {
        StateFilter::Installed => "Installed",
        StateFilter::Upgradable => "Upgradable",
        StateFilter::Broken => "With a problem",
        StateFilter::Available => "Not installed",
        StateFilter::Held => "Held",
        StateFilter::SourceCode => "Source code",
        StateFilter::Queued => "Queued",
    }
}

/// Builds the menu. Groups that match no row are left out, as are sections with no groups.
pub fn filter_groups(
    searchable: &SearchableSnapshot,
    broken_rows: &BrokenRows,
    monitor: &Monitor,
) -> Result<Vec<FilterGroupSection>> {
    let facets = searchable.load_facets(monitor)?;
    let known_categories = searchable.snapshot.catalog.rules.categories;
    let categories =
        known_categories.iter().map(|(name, title)| ((*title).to_owned(), format!("cat:{name}")));
    let groups_for_tags = |prefix: &str| -> Vec<_> {
        let group = |tag: &String| {
            let value = tag
                .strip_prefix(prefix)
                .filter(|value| known_categories.iter().all(|(known, _)| known != value))?;
            Some((value.to_uppercase(), tag.clone()))
        };
        facets.tags.iter().filter_map(group).collect()
    };
    let states = StateFilter::ALL
        .map(|state| (state_title(state).to_owned(), format!("is:{}", state.keyword())));
    let sources = searchable.snapshot.sources.iter().map(|source| &source.name);
    let sources = sources.map(|name| (name.clone(), format!("source:{}", source_slug(name))));
    let mut licences: Vec<_> = facets.licences.iter().collect();
    licences.sort_by_key(|(_, licence)| std::cmp::Reverse(licence.rows.len()));
    licences.truncate(MAX_LICENCE_GROUPS);
    let licences = licences
        .into_iter()
        .map(|(slug, licence)| (licence.name.clone(), format!("licence:{slug}$")));
    let candidates = [
        ("Categories", categories.collect()),
        ("States", states.into()),
        ("Sources", sources.collect()),
        ("Hardware", groups_for_tags("hw:")),
        (LICENCES_TITLE, licences.collect()),
        // `cat:` tags that are not known categories. SvarDOS takes them from a package's top
        // folders.
        ("Other top folders", groups_for_tags("cat:")),
    ];
    let mut sections = Vec::new();
    for (title, filters) in candidates {
        let mut groups = Vec::<FilterGroup>::new();
        for (name, filter) in filters {
            monitor.check_cancelled()?;
            let mask = searchable.filter_mask(
                &Query::parse(&filter)?,
                FilterInputs { broken_rows, file_matches: None, queued_rows: &[] },
                false,
            );
            let count = mask.into_iter().filter(|&is_included| is_included).count();
            if count > 0 && groups.iter().all(|known| known.filter != filter) {
                groups.push(FilterGroup { name, filter, count });
            }
        }
        if title == LICENCES_TITLE {
            groups.sort_by_key(|group| std::cmp::Reverse(group.count));
        }
        if !groups.is_empty() {
            sections.push(FilterGroupSection { title, groups });
        }
    }
    Ok(sections)
}
