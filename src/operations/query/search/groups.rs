//! Ready-made filters with their counts, for someone who knows none.

use super::broken::Broken;
use super::query::{Query, State, source_slug};
use super::searchable::{Findings, Searchable};
use crate::base::{Monitor, Result};

pub struct Group {
    pub name: String,
    /// As it would be typed.
    pub filter: String,
    /// Of the rows that the filter lists.
    pub count: usize,
}

pub struct Section {
    pub title: &'static str,
    pub groups: Vec<Group>,
}

/// An index could name a licence of its own for each package.
const MOST_LICENCES: usize = 300;
/// The one section whose groups are sorted by size.
const LICENCES: &str = "Licences";

fn name_of(state: State) -> &'static str {
    match state {
        State::Installed => "Installed",
        State::Upgradable => "With an upgrade",
        State::Broken => "With a problem",
        State::Available => "Not installed",
        State::Held => "Held",
        State::Source => "Source code",
    }
}

/// Without the groups that are empty, and the sections that then are.
pub fn groups(data: &Searchable, broken: &Broken, monitor: &Monitor) -> Result<Vec<Section>> {
    let facets = data.facets(monitor)?;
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
    let states =
        State::ALL.map(|state| (name_of(state).to_owned(), format!("is:{}", state.word())));
    let sources = data.snapshot.sources.iter().map(|source| &source.name);
    let sources = sources.map(|name| (name.clone(), format!("source:{}", source_slug(name))));
    let mut licences: Vec<_> = facets.licences.iter().collect();
    licences.sort_by_key(|(_, licence)| std::cmp::Reverse(licence.rows.len()));
    licences.truncate(MOST_LICENCES);
    let licences = licences
        .into_iter()
        .map(|(slug, licence)| (licence.name.clone(), format!("licence:{slug}$")));
    let named = [
        ("Categories", categories.collect()),
        ("States", states.into()),
        ("Sources", sources.collect()),
        ("Hardware", tagged("hw:")),
        (LICENCES, licences.collect()),
        ("Other top folders", tagged("cat:")),
    ];
    let mut sections = Vec::new();
    for (title, filters) in named {
        let mut groups = Vec::<Group>::new();
        for (name, filter) in filters {
            monitor.check()?;
            let admitted =
                data.admitted(&Query::parse(&filter)?, Findings { broken, files: None }, false);
            let count = admitted.into_iter().filter(|&is_admitted| is_admitted).count();
            if count > 0 && groups.iter().all(|known| known.filter != filter) {
                groups.push(Group { name, filter, count });
            }
        }
        if title == LICENCES {
            groups.sort_by_key(|group| std::cmp::Reverse(group.count));
        }
        sections.extend((!groups.is_empty()).then_some(Section { title, groups }));
    }
    Ok(sections)
}
