//! What is typed into the search: words to match, and filters such as `is:installed`.

use crate::base::{Error, Result};
use crate::catalog::search::SearchTerm;

/// As they are typed, without the colon.
pub const FILTER_NAMES: [&str; 8] =
    ["is", "cat", "hw", "licence", "source", "provides", "needs", "file"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StateFilter {
    Installed,
    Upgradable,
    Broken,
    Available,
    Held,
    SourceCode,
}

impl StateFilter {
    pub const ALL: [Self; 6] = [
        Self::Installed,
        Self::Upgradable,
        Self::Broken,
        Self::Available,
        Self::Held,
        Self::SourceCode,
    ];

    pub fn keyword(self) -> &'static str {
        ["installed", "upgradable", "broken", "available", "held", "source"][self as usize]
    }

    /// Its first letters are enough.
    fn parse(typed: &str) -> Result<Self> {
        let start = typed.to_lowercase();
        Self::ALL.into_iter().find(|state| state.keyword().starts_with(&start)).ok_or_else(|| {
            Error::usage(format!("is:{typed} is not a filter"))
                .hint(format!("use is:{}", Self::ALL.map(Self::keyword).join(", is:")))
        })
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Filter {
    Is(StateFilter),
    Provides(String),
    Needs(String),
    Source(String),
    /// With `is_whole`, the licence of just this slug.
    Licence {
        slug: String,
        is_exact: bool,
    },
    File(String),
    /// `cat:games` or `hw:286`
    Tag(String),
}

/// A filter, and whether it leaves out what it matches.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FilterCondition {
    pub filter: Filter,
    pub negated: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Query {
    pub terms: Vec<SearchTerm>,
    pub conditions: Vec<FilterCondition>,
    /// The words as they were typed, which may be a package's whole name.
    pub plain_text: String,
}

/// Parts at spaces, but not at one that follows a backslash or stands between double quotes.
fn split_into_words(text: &str) -> Vec<String> {
    let mut words = Vec::new();
    let mut word = String::new();
    let mut is_quoted = false;
    for letter in text.chars() {
        match letter {
            '"' => is_quoted = !is_quoted,
            ' ' if word.ends_with('\\') && !is_quoted => word.replace_range(word.len() - 1.., " "),
            _ if letter.is_whitespace() && is_quoted => word.push(' '),
            _ if letter.is_whitespace() => words.push(std::mem::take(&mut word)),
            _ => word.push(letter),
        }
    }
    words.push(word);
    words
}

/// The filter's name as `FILTERS` has it, and its value.
pub fn split_filter(word: &str) -> Option<(&'static str, &str)> {
    let (name, value) = word.split_once(':')?;
    let name = name.to_ascii_lowercase().replace("license", "licence");
    Some((FILTER_NAMES.into_iter().find(|known| *known == name)?, value))
}

impl Query {
    pub fn parse(text: &str) -> Result<Self> {
        let mut query = Self::default();
        let mut words = Vec::new();
        for typed in split_into_words(text) {
            let (word, negated) =
                typed.strip_prefix('!').map_or((&*typed, false), |rest| (rest, true));
            let filter = match split_filter(word) {
                // Still being typed.
                Some((_, "")) => continue,
                Some(("is", state)) => Filter::Is(StateFilter::parse(state)?),
                Some(("provides", name)) => Filter::Provides(name.into()),
                Some(("needs", name)) => Filter::Needs(name.into()),
                Some(("source", name)) => Filter::Source(source_slug(name)),
                Some(("licence", name)) => {
                    Filter::Licence { slug: licence_slug(name), is_exact: name.ends_with('$') }
                }
                Some(("file", pattern)) => Filter::File(pattern.into()),
                Some(_) => Filter::Tag(word.to_lowercase()),
                None => {
                    query.terms.extend(SearchTerm::parse(word, negated));
                    words.extend((!negated && !word.is_empty()).then(|| word.to_owned()));
                    continue;
                }
            };
            query.conditions.push(FilterCondition { filter, negated });
        }
        Ok(Self { plain_text: words.join(" "), ..query })
    }

    fn filters(&self) -> impl Iterator<Item = &Filter> {
        self.conditions.iter().map(|condition| &condition.filter)
    }

    pub fn has_state_filter(&self, state: StateFilter) -> bool {
        self.filters().any(|filter| *filter == Filter::Is(state))
    }

    pub fn needs_graph(&self) -> bool {
        self.filters().any(|filter| matches!(filter, Filter::Provides(_) | Filter::Needs(_)))
    }

    pub fn needs_facets(&self) -> bool {
        self.filters().any(|filter| matches!(filter, Filter::Licence { .. }))
    }

    pub fn needs_word_index(&self) -> bool {
        self.terms.iter().any(SearchTerm::searches_hidden_fields)
    }

    pub fn file_patterns(&self) -> Vec<String> {
        let pattern = |filter: &Filter| match filter {
            Filter::File(pattern) => Some(pattern.clone()),
            _ => None,
        };
        self.filters().filter_map(pattern).collect()
    }
}

pub fn source_slug(name: &str) -> String {
    name.to_lowercase().replace(' ', "")
}

/// The ways in which packagers write the GNU licences, each with the one that pawl uses.
const GNU_LICENCE_REWRITES: [(&str, &str); 12] = [
    ("-licence-", "-license-"),
    ("-lesser-general-public-license-", "-lgpl-"),
    ("-library-general-public-license-", "-lgpl-"),
    ("-general-public-license-", "-gpl-"),
    ("-gpl-gpl-", "-gpl-"),
    ("-gnu-gpl", "-gpl"),
    ("-gnu-lgpl", "-lgpl"),
    ("gpl-version-", "gpl-v"),
    ("gpl-v.", "gpl-v"),
    ("gplv", "gpl-v"),
    ("-gpl", "-gnu-gpl"),
    ("-lgpl", "-gnu-lgpl"),
];

/// `gnu-gpl-v2` for `GPL2` and for `GNU General Public License, version 2`.
pub fn licence_slug(name: &str) -> String {
    let lower = name.to_lowercase();
    let words = lower.split(|c: char| !c.is_alphanumeric() && c != '.' && c != '+');
    let words = words.map(|word| word.trim_matches('.')).filter(|word| !word.is_empty());
    let mut slug = format!("-{}-", words.collect::<Vec<_>>().join("-"));
    for (written, ours) in GNU_LICENCE_REWRITES {
        slug = slug.replace(written, ours);
    }
    for version in ['2', '3'] {
        let ours = format!("gpl-v{version}");
        slug =
            slug.replace(&format!("gpl{version}"), &ours).replace(&format!("gpl-{version}"), &ours);
    }
    slug.trim_matches('-').to_owned()
}
