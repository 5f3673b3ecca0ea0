//! Relations between packages, such as dependencies, and each system's rules for evaluating them.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;

/// How a package relates to a name. The kinds follow Haiku's package format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum RelationKind {
    Provides,
    Requires,
    /// Needed only while the package is built.
    BuildRequires,
    Conflicts,
    Replaces,
    /// The package is installed automatically along with a provider of the name.
    Supplements,
    /// Shown to the user, but not used in planning.
    Freshens,
}

/// The comparison in a version constraint.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operator {
    Less,
    LessOrEqual,
    Equal,
    NotEqual,
    GreaterOrEqual,
    Greater,
}

impl Operator {
    /// Every operator, indexed by its number in the HPKG format.
    pub const ALL: [Self; 6] = [
        Self::Less,
        Self::LessOrEqual,
        Self::Equal,
        Self::NotEqual,
        Self::GreaterOrEqual,
        Self::Greater,
    ];

    pub fn symbol(self) -> &'static str {
        ["<", "<=", "==", "!=", ">=", ">"][self as usize]
    }

    /// Returns true if the constraint holds, given how a version compares with its bound.
    pub fn accepts(self, order: Ordering) -> bool {
        match self {
            Self::Less => order.is_lt(),
            Self::LessOrEqual => order.is_le(),
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::GreaterOrEqual => order.is_ge(),
            Self::Greater => order.is_gt(),
        }
    }
}

/// One relation that a package declares, such as "requires `lib:libz` >= 1.2".
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Relation<'a> {
    pub kind: RelationKind,
    pub name: Cow<'a, str>,
    /// The version constraint of a requirement, or the version of a provide.
    pub version: Option<(Operator, Cow<'a, str>)>,
    /// The oldest version that a provide is backwards compatible with.
    pub compatible_version: Option<Cow<'a, str>>,
}

impl<'a> Relation<'a> {
    pub fn unversioned(kind: RelationKind, name: impl Into<Cow<'a, str>>) -> Self {
        Self { kind, name: name.into(), version: None, compatible_version: None }
    }

    pub fn to_static(&self) -> Relation<'static> {
        let to_owned = |text: &Cow<str>| Cow::Owned(text.to_string());
        Relation {
            kind: self.kind,
            name: to_owned(&self.name),
            version: self
                .version
                .as_ref()
                .map(|(operator, version)| (*operator, to_owned(version))),
            compatible_version: self.compatible_version.as_ref().map(to_owned),
        }
    }
}

impl fmt::Display for Relation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        match &self.version {
            Some((_, version)) if self.kind == RelationKind::Provides => write!(f, " = {version}")?,
            Some((operator, version)) => write!(f, " {} {version}", operator.symbol())?,
            None => {}
        }
        self.compatible_version.iter().try_for_each(|oldest| write!(f, " compat >= {oldest}"))
    }
}

/// A system's rules for versions and dependencies. The catalog and the planner know nothing else
/// about a system.
pub struct RelationRules {
    /// Compares two versions. Returns `None` if they differ but neither is newer.
    pub compare_versions: fn(&str, &str) -> Option<Ordering>,
    /// Checks a provide against a constraint. The arguments are the provide's version, its oldest
    /// compatible version, and the constraint's operator and bound.
    pub provide_satisfies: fn(&str, Option<&str>, Operator, &str) -> bool,
    /// True if every package implicitly provides its own name.
    pub provides_own_name: bool,
    /// True if the first source with a name shadows later ones, and any different version in that
    /// source counts as an upgrade.
    pub first_source_wins: bool,
    /// True if packages may depend on each other in a cycle.
    pub cycles_allowed: bool,
    /// The name of the package that contains the operating system itself.
    pub base_package: Option<&'static str>,
    /// True if packages can also be installed in [`InstallLocation::Home`](super::InstallLocation).
    pub has_home_location: bool,
    /// True if the system's packages can depend on others.
    pub has_dependencies: bool,
    /// Name suffixes, such as `_devel`, of packages that only accompany a main package.
    pub companion_suffixes: &'static [&'static str],
    /// The `cat:` tag values that describe a package's purpose, each with its title.
    pub categories: &'static [(&'static str, &'static str)],
}

impl RelationRules {
    /// Returns true if a package's own version satisfies a constraint.
    pub fn version_satisfies(&self, version: &str, operator: Operator, bound: &str) -> bool {
        if !self.provides_own_name {
            return (self.provide_satisfies)(version, None, operator, bound);
        }
        match (self.compare_versions)(version, bound) {
            Some(order) => operator.accepts(order),
            None => operator == Operator::NotEqual,
        }
    }

    /// Returns the rules for a system whose dependencies are package names without versions.
    pub const fn with_name_only_dependencies(compare: fn(&str, &str) -> Option<Ordering>) -> Self {
        Self {
            compare_versions: compare,
            provide_satisfies: |_, _, _, _| true,
            provides_own_name: true,
            first_source_wins: false,
            cycles_allowed: true,
            base_package: None,
            has_home_location: false,
            has_dependencies: true,
            companion_suffixes: &[],
            categories: &[],
        }
    }
}
