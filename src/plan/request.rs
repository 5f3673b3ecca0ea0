//! What the user asked for.

use crate::catalog::Operator;

/// The `>=2` of `app>=2`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Bound {
    pub operator: Operator,
    pub version: String,
}

impl Bound {
    /// Splits `NAME`, `NAME=VERSION` or `NAME>=VERSION` and its kin, with or without spaces.
    pub fn split(text: &str) -> (&str, Option<Self>) {
        let Some(at) = text.find(['<', '>', '=']) else { return (text, None) };
        let at = if text[..at].ends_with('!') && text[at..].starts_with('=') { at - 1 } else { at };
        let (name, rest) = text.split_at(at);
        let fitting =
            Operator::ALL.into_iter().filter(|operator| rest.starts_with(operator.symbol()));
        let (operator, version) = match fitting.max_by_key(|operator| operator.symbol().len()) {
            Some(operator) => (operator, &rest[operator.symbol().len()..]),
            None => (Operator::Equal, &rest[1..]),
        };
        (name.trim_end(), Some(Self { operator, version: version.trim_start().to_owned() }))
    }
}

impl std::fmt::Display for Bound {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let symbol = if self.operator == Operator::Equal { "=" } else { self.operator.symbol() };
        write!(f, "{symbol}{}", self.version)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Removal {
    /// Refused if something needs the package.
    Checked,
    /// What needs the package goes too.
    Cascade,
    /// What needs the package is left broken.
    Force,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Wish {
    Install {
        /// A package's name, or else a name that one provides.
        name: String,
        version: Option<Bound>,
        /// Only from the source at this position.
        source: Option<usize>,
        with_dependencies: bool,
        reinstall: bool,
    },
    Remove {
        name: String,
        how: Removal,
    },
    Upgrade {
        name: String,
    },
    UpgradeAll,
    Autoremove,
    /// A package that `by` turns out to need, though no index says so.
    Need {
        name: String,
        by: String,
    },
    /// The upgrades follow the sources, to older versions and other vendors too.
    Sync,
    /// The change is made for the user, and not for the system.
    InHome,
    /// Lifts a hold as part of the plan.
    Release {
        name: String,
    },
}

impl Wish {
    /// `NAME`, or `NAME` with a bound.
    pub fn install(text: &str) -> Self {
        let (name, version) = Bound::split(text);
        Self::Install {
            name: name.to_owned(),
            version,
            source: None,
            with_dependencies: true,
            reinstall: false,
        }
    }

    pub fn remove(name: &str) -> Self {
        Self::Remove { name: name.to_owned(), how: Removal::Checked }
    }

    pub fn again(mut self, wanted: bool) -> Self {
        if let Self::Install { reinstall, .. } = &mut self {
            *reinstall = wanted;
        }
        self
    }

    pub fn alone(mut self, wanted: bool) -> Self {
        if let Self::Install { with_dependencies, .. } = &mut self {
            *with_dependencies = !wanted;
        }
        self
    }

    pub fn only_from(mut self, position: Option<usize>) -> Self {
        if let Self::Install { source, .. } = &mut self {
            *source = position;
        }
        self
    }

    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Install { name, .. }
            | Self::Remove { name, .. }
            | Self::Upgrade { name }
            | Self::Need { name, .. }
            | Self::Release { name } => Some(name),
            Self::UpgradeAll | Self::Autoremove | Self::Sync | Self::InHome => None,
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Request {
    pub wishes: Vec<Wish>,
}

impl FromIterator<Wish> for Request {
    fn from_iter<I: IntoIterator<Item = Wish>>(wishes: I) -> Self {
        Self { wishes: wishes.into_iter().collect() }
    }
}

impl Request {
    /// The arguments of the command that makes this request. `file_of` gives the path that a
    /// source stands for, where the user named a package's file.
    pub fn arguments(&self, file_of: impl Fn(usize) -> Option<String>) -> Vec<String> {
        let any = |test: fn(&Wish) -> bool| self.wishes.iter().any(test);
        let command = if any(|wish| matches!(wish, Wish::Install { .. })) {
            "install"
        } else if any(|wish| matches!(wish, Wish::Upgrade { .. } | Wish::UpgradeAll)) {
            "upgrade"
        } else if any(|wish| matches!(wish, Wish::Autoremove)) {
            "autoremove"
        } else {
            "remove"
        };
        let mut words = vec![command.to_owned()];
        let mut flags = std::collections::BTreeSet::new();
        for wish in &self.wishes {
            match wish {
                Wish::Install { name, version, source, with_dependencies, reinstall } => {
                    let named =
                        version.as_ref().map_or(name.clone(), |bound| format!("{name}{bound}"));
                    words.push(source.and_then(&file_of).unwrap_or(named));
                    flags.extend((!with_dependencies).then_some("--no-deps"));
                    flags.extend(reinstall.then_some("--reinstall"));
                }
                Wish::Remove { name, how } => {
                    words.extend((command != "remove").then(|| "--remove".to_owned()));
                    words.push(name.clone());
                    flags.extend((*how == Removal::Cascade).then_some("--cascade"));
                    flags.extend((*how == Removal::Force).then_some("--force"));
                }
                Wish::Upgrade { name } => words.push(name.clone()),
                Wish::Release { name } => words.extend(["--unhold".to_owned(), name.clone()]),
                Wish::InHome => _ = flags.insert("--home"),
                Wish::Sync => _ = flags.insert("--sync"),
                Wish::UpgradeAll | Wish::Autoremove | Wish::Need { .. } => {}
            }
        }
        words.extend(flags.into_iter().map(str::to_owned));
        words
    }
}
