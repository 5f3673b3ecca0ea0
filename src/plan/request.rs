//! The planner's input: what the user asked for, by name, before anything is looked up.

use crate::catalog::Operator;

/// A condition on a version, such as the `>=2` of `app>=2`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct VersionConstraint {
    pub operator: Operator,
    pub version: String,
}

impl VersionConstraint {
    /// Splits text such as `NAME`, `NAME=VERSION` or `NAME >= VERSION` into the name and its
    /// constraint, if it has one.
    pub fn split_from_name(text: &str) -> (&str, Option<Self>) {
        let Some(offset) = text.find(['<', '>', '=']) else { return (text, None) };
        let offset = if text[..offset].ends_with('!') && text[offset..].starts_with('=') {
            offset - 1
        } else {
            offset
        };
        let (name, rest) = text.split_at(offset);
        let matching =
            Operator::ALL.into_iter().filter(|operator| rest.starts_with(operator.symbol()));
        let (operator, version) = match matching.max_by_key(|operator| operator.symbol().len()) {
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

/// What a removal does about the packages that need the removed one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RemovalMode {
    /// Refuse the removal if another package needs this one.
    Checked,
    /// Also remove the packages that need this one.
    Cascade,
    /// Remove the package anyway, and leave its dependents broken.
    Force,
}

/// One part of a [`Request`]: an action, or an option that applies to the whole request.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RequestItem {
    Install {
        /// A package's name, or else a name that one provides.
        name: String,
        version: Option<VersionConstraint>,
        /// If set, only the source with this index may supply the package.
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
    /// Removes the packages that were installed as dependencies and are no longer needed.
    Autoremove,
    /// Installs a package that `required_by` turned out to need once it was built, although its
    /// recipe does not say so.
    ExtraDependency {
        name: String,
        required_by: String,
    },
    /// Makes upgrades follow the sources, even to an older version or another vendor.
    Sync,
    /// Makes the change in the user's home location instead of the system location.
    UseHomeLocation,
    /// Lifts a hold as part of the plan.
    Unhold {
        name: String,
    },
}

impl RequestItem {
    /// Parses `NAME`, with an optional version constraint, as an install with default options.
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

    pub fn with_reinstall(mut self, enabled: bool) -> Self {
        if let Self::Install { reinstall, .. } = &mut self {
            *reinstall = enabled;
        }
        self
    }

    pub fn with_no_deps(mut self, no_deps: bool) -> Self {
        if let Self::Install { with_dependencies, .. } = &mut self {
            *with_dependencies = !no_deps;
        }
        self
    }

    pub fn with_source(mut self, position: Option<usize>) -> Self {
        if let Self::Install { source, .. } = &mut self {
            *source = position;
        }
        self
    }

    /// Returns the package name that the item is about, if it has one.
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

/// Everything that the user asked for in one command. The items are planned together.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Request {
    pub items: Vec<RequestItem>,
}

impl FromIterator<RequestItem> for Request {
    fn from_iter<I: IntoIterator<Item = RequestItem>>(items: I) -> Self {
        Self { items: items.into_iter().collect() }
    }
}

impl Request {
    /// Returns the arguments of the `pawl` command that makes this request. `file_of` maps a
    /// source's index to a path, if that source is a package file that the user named.
    pub fn to_cli_arguments(&self, file_of: impl Fn(usize) -> Option<String>) -> Vec<String> {
        let any = |test: fn(&RequestItem) -> bool| self.items.iter().any(test);
        let command = if any(|item| matches!(item, RequestItem::Install { .. })) {
            "install"
        } else if any(|item| matches!(item, RequestItem::Upgrade { .. } | RequestItem::UpgradeAll))
        {
            "upgrade"
        } else if any(|item| matches!(item, RequestItem::Autoremove)) {
            "autoremove"
        } else {
            "remove"
        };
        let mut arguments = vec![command.to_owned()];
        let mut flags = std::collections::BTreeSet::new();
        for item in &self.items {
            match item {
                RequestItem::Install { name, version, source, with_dependencies, reinstall } => {
                    let argument = version
                        .as_ref()
                        .map_or(name.clone(), |constraint| format!("{name}{constraint}"));
                    arguments.push(source.and_then(&file_of).unwrap_or(argument));
                    if !with_dependencies {
                        flags.insert("--no-deps");
                    }
                    if *reinstall {
                        flags.insert("--reinstall");
                    }
                }
                RequestItem::Remove { name, mode } => {
                    if command != "remove" {
                        arguments.push("--remove".to_owned());
                    }
                    arguments.push(name.clone());
                    match mode {
                        RemovalMode::Checked => {}
                        RemovalMode::Cascade => _ = flags.insert("--cascade"),
                        RemovalMode::Force => _ = flags.insert("--force"),
                    }
                }
                RequestItem::Upgrade { name } => arguments.push(name.clone()),
                RequestItem::Unhold { name } => {
                    arguments.extend(["--unhold".to_owned(), name.clone()])
                }
                RequestItem::UseHomeLocation => _ = flags.insert("--home"),
                RequestItem::Sync => _ = flags.insert("--sync"),
                RequestItem::UpgradeAll
                | RequestItem::Autoremove
                | RequestItem::ExtraDependency { .. } => {}
            }
        }
        arguments.extend(flags.into_iter().map(str::to_owned));
        arguments
    }
}
