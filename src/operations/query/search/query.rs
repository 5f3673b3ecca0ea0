//! What is typed into the search: words to match, and filters such as `is:installed`.

use crate::base::{Error, Result};
use crate::catalog::search::Term;

/// As they are typed, without the colon.
pub const FILTERS: [&str; 8] =
    ["is", "cat", "hw", "licence", "source", "provides", "needs", "file"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    Installed,
    Upgradable,
    Broken,
    Available,
    Held,
    Source,
}

impl State {
    pub const ALL: [Self; 6] = [
        Self::Installed,
        Self::Upgradable,
        Self::Broken,
        Self::Available,
        Self::Held,
        Self::Source,
    ];

    pub fn word(self) -> &'static str {
        ["installed", "upgradable", "broken", "available", "held", "source"][self as usize]
    }

    /// Its first letters are enough.
    fn parse(typed: &str) -> Result<Self> {
        let start = typed.to_lowercase();
        Self::ALL.into_iter().find(|state| state.word().starts_with(&start)).ok_or_else(|| {
            Error::usage(format!("is:{typed} is not a filter"))
                .hint(format!("use is:{}", Self::ALL.map(Self::word).join(", is:")))
        })
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Filter {
    Is(State),
    Provides(String),
    Needs(String),
    Source(String),
    /// With `is_whole`, the licence of just this slug.
    Licence {
        slug: String,
        is_whole: bool,
    },
    File(String),
    /// `cat:games` or `hw:286`
    Tag(String),
}

/// A filter, and whether it leaves out what it matches.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Condition {
    pub filter: Filter,
    pub negated: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Query {
    pub terms: Vec<Term>,
    pub conditions: Vec<Condition>,
    /// The words as they were typed, which may be a package's whole name.
    pub words: String,
}

/// Parts at spaces, but not at one that follows a backslash or stands between double quotes.
fn split(text: &str) -> Vec<String> {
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
pub fn filter_parts(word: &str) -> Option<(&'static str, &str)> {
    let (name, value) = word.split_once(':')?;
    let name = name.to_ascii_lowercase().replace("license", "licence");
    Some((FILTERS.into_iter().find(|known| *known == name)?, value))
}

impl Query {
    pub fn parse(text: &str) -> Result<Self> {
        let mut query = Self::default();
        let mut words = Vec::new();
        for typed in split(text) {
            let (word, negated) =
                typed.strip_prefix('!').map_or((&*typed, false), |rest| (rest, true));
            let filter = match filter_parts(word) {
                // Still being typed.
                Some((_, "")) => continue,
                Some(("is", state)) => Filter::Is(State::parse(state)?),
                Some(("provides", name)) => Filter::Provides(name.into()),
                Some(("needs", name)) => Filter::Needs(name.into()),
                Some(("source", name)) => Filter::Source(source_slug(name)),
                Some(("licence", name)) => {
                    Filter::Licence { slug: licence_slug(name), is_whole: name.ends_with('$') }
                }
                Some(("file", pattern)) => Filter::File(pattern.into()),
                Some(_) => Filter::Tag(word.to_lowercase()),
                None => {
                    query.terms.extend(Term::parse(word, negated));
                    words.extend((!negated && !word.is_empty()).then(|| word.to_owned()));
                    continue;
                }
            };
            query.conditions.push(Condition { filter, negated });
        }
        Ok(Self { words: words.join(" "), ..query })
    }

    fn filters(&self) -> impl Iterator<Item = &Filter> {
        self.conditions.iter().map(|condition| &condition.filter)
    }

    pub fn asks_for(&self, state: State) -> bool {
        self.filters().any(|filter| *filter == Filter::Is(state))
    }

    pub fn needs_graph(&self) -> bool {
        self.filters().any(|filter| matches!(filter, Filter::Provides(_) | Filter::Needs(_)))
    }

    pub fn needs_facets(&self) -> bool {
        self.filters().any(|filter| matches!(filter, Filter::Licence { .. }))
    }

    pub fn needs_words(&self) -> bool {
        self.terms.iter().any(Term::looks_deep)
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
const GNU_SPELLINGS: [(&str, &str); 12] = [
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
    for (written, ours) in GNU_SPELLINGS {
        slug = slug.replace(written, ours);
    }
    for version in ['2', '3'] {
        let ours = format!("gpl-v{version}");
        slug =
            slug.replace(&format!("gpl{version}"), &ours).replace(&format!("gpl-{version}"), &ours);
    }
    slug.trim_matches('-').to_owned()
}
