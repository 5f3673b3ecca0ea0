//! What the user asked for.

use crate::catalog::Operator;

/// The `>=2` of `app>=2`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct VersionConstraint {
    pub operator: Operator,
    pub version: String,
}

impl VersionConstraint {
    /// Splits `NAME`, `NAME=VERSION` or `NAME>=VERSION` and its kin, with or without spaces.
    pub fn split_from_name(text: &str) -> (&str, Option<Self>) {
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

impl std::fmt::Display for VersionConstraint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let symbol = if self.operator == Operator::Equal { "=" } else { self.operator.symbol() };
        write!(f, "{symbol}{}", self.version)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RemovalMode {
    /// Refused if something needs the package.
    Checked,
    /// What needs the package goes too.
    Cascade,
    /// What needs the package is left broken.
    Force,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RequestItem {
    Install {
        /// A package's name, or else a name that one provides.
        name: String,
        version: Option<VersionConstraint>,
        /// Only from the source at this position.
        source: Option<usize>,
        with_dependencies: bool,
        reinstall: bool,
    },
    Remove {
        name: String,
        mode: RemovalMode,
    },
    Upgrade {
        name: String,
    },
    UpgradeAll,
    Autoremove,
    /// A package that `by` turns out to need, though no index says so.
    ExtraDependency {
        name: String,
        required_by: String,
    },
    /// The upgrades follow the sources, to older versions and other vendors too.
    Sync,
    /// The change is made for the user, and not for the system.
    UseHomeLocation,
    /// Lifts a hold as part of the plan.
    Unhold {
        name: String,
    },
}

impl RequestItem {
    /// `NAME`, or `NAME` with a bound.
    pub fn install(text: &str) -> Self {
        let (name, version) = VersionConstraint::split_from_name(text);
        Self::Install {
            name: name.to_owned(),
            version,
            source: None,
            with_dependencies: true,
            reinstall: false,
        }
    }

    pub fn remove(name: &str) -> Self {
        Self::Remove { name: name.to_owned(), mode: RemovalMode::Checked }
    }

    pub fn with_reinstall(mut self, wanted: bool) -> Self {
        if let Self::Install { reinstall, .. } = &mut self {
            *reinstall = wanted;
        }
        self
    }

    pub fn with_no_deps(mut self, wanted: bool) -> Self {
        if let Self::Install { with_dependencies, .. } = &mut self {
            *with_dependencies = !wanted;
        }
        self
    }

    pub fn with_source(mut self, position: Option<usize>) -> Self {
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
            | Self::ExtraDependency { name, .. }
            | Self::Unhold { name } => Some(name),
            Self::UpgradeAll | Self::Autoremove | Self::Sync | Self::UseHomeLocation => None,
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Request {
    pub items: Vec<RequestItem>,
}

impl FromIterator<RequestItem> for Request {
    fn from_iter<I: IntoIterator<Item = RequestItem>>(wishes: I) -> Self {
        Self { items: wishes.into_iter().collect() }
    }
}

impl Request {
    /// The arguments of the command that makes this request. `file_of` gives the path that a
    /// source stands for, where the user named a package's file.
    pub fn to_cli_arguments(&self, file_of: impl Fn(usize) -> Option<String>) -> Vec<String> {
        let any = |test: fn(&RequestItem) -> bool| self.items.iter().any(test);
        let command = if any(|wish| matches!(wish, RequestItem::Install { .. })) {
            "install"
        } else if any(|wish| matches!(wish, RequestItem::Upgrade { .. } | RequestItem::UpgradeAll))
        {
            "upgrade"
        } else if any(|wish| matches!(wish, RequestItem::Autoremove)) {
            "autoremove"
        } else {
            "remove"
        };
        let mut words = vec![command.to_owned()];
        let mut flags = std::collections::BTreeSet::new();
        for wish in &self.items {
            match wish {
                RequestItem::Install { name, version, source, with_dependencies, reinstall } => {
                    let named =
                        version.as_ref().map_or(name.clone(), |bound| format!("{name}{bound}"));
                    words.push(source.and_then(&file_of).unwrap_or(named));
                    flags.extend((!with_dependencies).then_some("--no-deps"));
                    flags.extend(reinstall.then_some("--reinstall"));
                }
                RequestItem::Remove { name, mode: how } => {
                    words.extend((command != "remove").then(|| "--remove".to_owned()));
                    words.push(name.clone());
                    flags.extend((*how == RemovalMode::Cascade).then_some("--cascade"));
                    flags.extend((*how == RemovalMode::Force).then_some("--force"));
                }
                RequestItem::Upgrade { name } => words.push(name.clone()),
                RequestItem::Unhold { name } => words.extend(["--unhold".to_owned(), name.clone()]),
                RequestItem::UseHomeLocation => _ = flags.insert("--home"),
                RequestItem::Sync => _ = flags.insert("--sync"),
                RequestItem::UpgradeAll
                | RequestItem::Autoremove
                | RequestItem::ExtraDependency { .. } => {}
            }
        }
        words.extend(flags.into_iter().map(str::to_owned));
        words
    }
}
