//! Parses the search text into words to match and filters such as `is:installed`.

use crate::base::{Error, Result};
use crate::catalog::search::SearchTerm;

/// The names of the filters as they are typed, without the colon.
pub const FILTER_NAMES: [&str; 8] =
    ["is", "cat", "hw", "licence", "source", "provides", "needs", "file"];

/// The values of the `is:` filter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StateFilter {
    Installed,
    Upgradable,
    Broken,
    Available,
    Held,
    SourceCode,
    /// The packages in the browser's queue.
    Queued,
}

impl StateFilter {
    pub const ALL: [Self; 7] = [
        Self::Installed,
        Self::Upgradable,
        Self::Broken,
        Self::Available,
        Self::Held,
        Self::SourceCode,
        Self::Queued,
    ];

    /// Returns the word that follows `is:`.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Installed => "installed",
            Self::Upgradable => "upgradable",
            Self::Broken => "broken",
            Self::Available => "available",
            Self::Held => "held",
            Self::SourceCode => "source",
            Self::Queued => "queued",
        }
    }

    /// Parses a keyword or any prefix of one, ignoring case.
    fn parse(typed: &str) -> Result<Self> {
        let prefix = typed.to_lowercase();
        Self::ALL.into_iter().find(|state| state.keyword().starts_with(&prefix)).ok_or_else(|| {
            Error::usage(format!("is:{typed} is not a filter"))
                .hint(format!("use is:{}", Self::ALL.map(Self::keyword).join(", is:")))
        })
    }
}

/// One `NAME:VALUE` word of a query.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Filter {
    Is(StateFilter),
    Provides(String),
    Needs(String),
    /// Holds the slug of a source's name, or a prefix of one.
    Source(String),
    /// `is_exact` is set by a trailing `$`, and matches only the licence with exactly this slug.
    Licence {
        slug: String,
        is_exact: bool,
    },
    File(String),
    /// A whole tag with its prefix, such as `cat:games` or `hw:286`.
    Tag(String),
}

/// A filter, which a leading `!` negates so that it excludes the rows that it matches.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FilterCondition {
    pub filter: Filter,
    pub negated: bool,
}

/// A parsed search. A row must match all of the terms and all of the conditions.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Query {
    pub terms: Vec<SearchTerm>,
    pub conditions: Vec<FilterCondition>,
    /// The words that are neither filters nor negated, as typed. This may be a package's name.
    pub plain_text: String,
}

/// Splits at whitespace, except for a space after a backslash and whitespace in double quotes.
fn split_into_words(text: &str) -> Vec<String> {
    let mut words = Vec::new();
    let mut word = String::new();
    let mut is_quoted = false;
    for character in text.chars() {
        match character {
            '"' => is_quoted = !is_quoted,
            ' ' if word.ends_with('\\') && !is_quoted => word.replace_range(word.len() - 1.., " "),
            _ if character.is_whitespace() && is_quoted => word.push(' '),
            _ if character.is_whitespace() => words.push(std::mem::take(&mut word)),
            _ => word.push(character),
        }
    }
    words.push(word);
    words
}

/// Splits `NAME:VALUE` into the name's entry in [`FILTER_NAMES`] and the value. Returns `None` if
/// the word is not a filter.
pub fn split_filter(word: &str) -> Option<(&'static str, &str)> {
    let (name, value) = word.split_once(':')?;
    let name = name.to_ascii_lowercase().replace("license", "licence");
    Some((FILTER_NAMES.into_iter().find(|known| *known == name)?, value))
}

impl Query {
    /// Parses search text. Fails only for an unknown `is:` value.
    pub fn parse(text: &str) -> Result<Self> {
        let mut query = Self::default();
        let mut words = Vec::new();
        for typed in split_into_words(text) {
            let (word, negated) =
                typed.strip_prefix('!').map_or((&*typed, false), |rest| (rest, true));
            let filter = match split_filter(word) {
                // Ignore a filter with no value, which the user is probably still typing.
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
                    if !negated && !word.is_empty() {
                        words.push(word.to_owned());
                    }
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

/// Returns a source's name in the form that `source:` matches: lower case, without spaces.
pub fn source_slug(name: &str) -> String {
    name.to_lowercase().replace(' ', "")
}

/// Replacements that normalise the many spellings of the GNU licences. They are applied in order:
/// the `gnu-` prefix is first removed where present, and finally added everywhere.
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

/// Normalises a licence name, so that different spellings compare equal. For example, both `GPL2`
/// and `GNU General Public License, version 2` become `gnu-gpl-v2`.
pub fn licence_slug(name: &str) -> String {
    let lower = name.to_lowercase();
    let words = lower.split(|c: char| !c.is_alphanumeric() && c != '.' && c != '+');
    let words = words.map(|word| word.trim_matches('.')).filter(|word| !word.is_empty());
    let mut slug = format!("-{}-", words.collect::<Vec<_>>().join("-"));
    for (variant, canonical) in GNU_LICENCE_REWRITES {
        slug = slug.replace(variant, canonical);
    }
    for version in ['2', '3'] {
        let canonical = format!("gpl-v{version}");
        slug = slug
            .replace(&format!("gpl{version}"), &canonical)
            .replace(&format!("gpl-{version}"), &canonical);
    }
    slug.trim_matches('-').to_owned()
}
