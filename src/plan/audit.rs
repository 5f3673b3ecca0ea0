//! Finds unmet dependencies and conflicts among the installed packages.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::constraints::Constraints;
use super::explain::describe_unmet;
use super::goal::Goal;
use super::{Planner, RequestItem};
use crate::base::{Error, ErrorKind};
use crate::catalog::{Edge, InstallLocation, Package, PackageId, RelationKind};

/// A problem on the target, with the request item that would fix it, if one is known.
#[derive(Debug, Clone)]
pub struct TargetProblem {
    pub problem: Error,
    pub fix: Option<RequestItem>,
    /// Where the fix is to be made.
    pub location: InstallLocation,
}

impl TargetProblem {
    /// Returns the items of a request that makes the fix in the right location.
    pub fn fix_items(&self) -> Option<Vec<RequestItem>> {
        let in_home =
            (self.location == InstallLocation::Home).then_some(RequestItem::UseHomeLocation);
        Some([self.fix.clone()?].into_iter().chain(in_home).collect())
    }
}

/// A relation among the installed packages that does not hold. It uses names instead of ids, so
/// that the history can store it and compare it with a later state.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BrokenRelation {
    Unmet {
        package: String,
        #[serde(rename = "need")]
        requirement: String,
    },
    /// Two installed packages conflict. The names are sorted.
    Conflict(String, String),
}

impl std::fmt::Display for BrokenRelation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Unmet { package, requirement } => {
                write!(f, "{package} is missing its dependency {requirement}")
            }
            Self::Conflict(one, other) => write!(f, "{one} conflicts with {other}"),
        }
    }
}

impl<'c> Planner<'c> {
    /// Returns an installed package's dependencies that no installed package satisfies.
    fn unmet_dependencies(&self, id: PackageId) -> impl Iterator<Item = &'c Edge> {
        self.graph
            .edges_of_kind(id, RelationKind::Requires)
            .filter(|edge| self.installed_providers(edge).next().is_none())
    }

    /// Returns the installed packages, of other names, that a package declares a conflict with.
    fn conflicting_installed(&self, id: PackageId) -> impl Iterator<Item = Package<'c>> {
        let row = self.catalog.row_of(id);
        self.graph
            .edges_of_kind(id, RelationKind::Conflicts)
            .flat_map(|edge| self.graph.providers(edge))
            .map(|other| self.catalog.package(other))
            .filter(move |other| other.is_installed() && self.catalog.row_of(other.id) != row)
    }

    /// Returns the broken relations among the installed packages, sorted and without duplicates.
    pub fn broken_relations(&self) -> Vec<BrokenRelation> {
        let mut broken = BTreeSet::new();
        for package in self.catalog.installed() {
            let name = package.name;
            for edge in self.unmet_dependencies(package.id) {
                let requirement = self.graph.relation(edge).to_string();
                broken.insert(BrokenRelation::Unmet { package: name.into(), requirement });
            }
            for other in self.conflicting_installed(package.id) {
                broken.insert(BrokenRelation::Conflict(
                    name.min(other.name).into(),
                    name.max(other.name).into(),
                ));
            }
        }
        broken.into_iter().collect()
    }

    /// Returns the broken relations as problems for the user, each with a fix where one is known.
    pub fn audit(&self) -> Vec<TargetProblem> {
        let mut problems = Vec::new();
        let mut reported_pairs = BTreeSet::new();
        for package in self.catalog.installed() {
            for edge in self.unmet_dependencies(package.id) {
                problems.push(self.unmet_dependency_problem(&package, edge));
            }
            for other in self.conflicting_installed(package.id) {
                if reported_pairs.insert((other.id.min(package.id), other.id.max(package.id))) {
                    problems.push(self.conflict_problem(&package, &other));
                }
            }
        }
        problems
    }

    /// Describes a conflict. The fix is to remove whichever of the two can safely be removed.
    fn conflict_problem(&self, package: &Package<'_>, other: &Package<'_>) -> TargetProblem {
        let name = package.name;
        let message = format!("{name} conflicts with {}, and both are installed", other.name);
        TargetProblem {
            problem: Error::new(ErrorKind::Conflict, message).for_package(name),
            fix: self.safe_removal_item(package).or_else(|| self.safe_removal_item(other)),
            location: InstallLocation::System,
        }
    }

    /// Describes an unmet dependency. The fix is to install a provider or, if there is none, to
    /// remove the package.
    fn unmet_dependency_problem(&self, package: &Package<'_>, edge: &Edge) -> TargetProblem {
        let name = package.name;
        let location = package.install_location();
        let goal = Goal::default();
        let constraints = Constraints::new(Self { location, ..*self }, &goal);
        let provider = self
            .graph
            .providers(edge)
            .find(|&id| constraints.provider_rejection_reason(edge, id).is_none());
        let is_in_home =
            |id| self.catalog.package(id).install_location() != location && location.is_system();
        let message = match provider {
            Some(_) if self.graph.providers(edge).any(is_in_home) => {
                format!(
                    "{name} depends on {}, which is only installed in home",
                    self.graph.relation(edge)
                )
            }
            Some(_) => {
                format!("{name} depends on {}, which is not installed", self.graph.relation(edge))
            }
            None => format!("{name} {}", describe_unmet(&constraints, edge)),
        };
        let install =
            provider.map(|provider| RequestItem::install(self.catalog.package(provider).name));
        let fix = install.or_else(|| self.safe_removal_item(package));
        TargetProblem {
            problem: Error::new(ErrorKind::UnmetDependency, message).for_package(name),
            fix,
            location,
        }
    }
}
