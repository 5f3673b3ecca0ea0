//! What packages say about each other, and the rules by which a system reads it.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum RelationKind {
    Provides,
    Requires,
    /// Needed only while the package is built.
    BuildRequires,
    Conflicts,
    Replaces,
    Supplements,
    Freshens,
}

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
    /// In the order of their numbers in an HPKG.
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

    /// Whether a version that compares so with the bound is within it.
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

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Relation<'a> {
    pub kind: RelationKind,
    pub name: Cow<'a, str>,
    /// The bound of a requirement, or the version of a provide.
    pub version: Option<(Operator, Cow<'a, str>)>,
    /// The oldest version that a provide can stand in for.
    pub compatible_version: Option<Cow<'a, str>>,
}

impl<'a> Relation<'a> {
    pub fn unversioned(kind: RelationKind, name: impl Into<Cow<'a, str>>) -> Self {
        Self { kind, name: name.into(), version: None, compatible_version: None }
    }

    pub fn to_static(&self) -> Relation<'static> {
        let own = |text: &Cow<str>| Cow::Owned(text.to_string());
        Relation {
            kind: self.kind,
            name: own(&self.name),
            version: self.version.as_ref().map(|(operator, version)| (*operator, own(version))),
            compatible_version: self.compatible_version.as_ref().map(own),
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

/// All that the catalog and the planner know of a system.
pub struct RelationRules {
    /// `None` when two versions differ and have no order.
    pub compare_versions: fn(&str, &str) -> Option<Ordering>,
    /// Whether a provide's version and its oldest compatible one meet a bound.
    pub provide_satisfies: fn(&str, Option<&str>, Operator, &str) -> bool,
    /// A package provides its own name without saying so.
    pub provides_own_name: bool,
    /// Later sources are shadowed, and any other version in the first is an upgrade.
    pub first_source_wins: bool,
    pub cycles_allowed: bool,
    /// The package that is the operating system.
    pub base_package: Option<&'static str>,
    /// Packages can be installed for the user too.
    pub has_home_location: bool,
    /// Its packages can need others.
    pub has_dependencies: bool,
    /// The endings of packages that only accompany the one without the ending.
    pub companion_suffixes: &'static [&'static str],
    /// The values of `cat:` that say what a package is for, each with its title.
    pub categories: &'static [(&'static str, &'static str)],
}

impl RelationRules {
    /// Whether a package's own version is within a bound.
    pub fn version_satisfies(&self, version: &str, operator: Operator, bound: &str) -> bool {
        if !self.provides_own_name {
            return (self.provide_satisfies)(version, None, operator, bound);
        }
        match (self.compare_versions)(version, bound) {
            Some(order) => operator.accepts(order),
            None => operator == Operator::NotEqual,
        }
    }

    /// For systems whose dependencies are bare package names.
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
