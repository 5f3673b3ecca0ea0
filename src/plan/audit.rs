//! What is wrong among the installed packages' relations.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::constraints::Constraints;
use super::explain::describe_unmet;
use super::goal::Goal;
use super::{Planner, RequestItem};
use crate::base::{Error, ErrorKind};
use crate::catalog::{Edge, InstallLocation, Package, PackageId, RelationKind};

/// A problem of the target, and the wish that would mend it.
#[derive(Debug, Clone)]
pub struct TargetProblem {
    pub problem: Error,
    pub fix: Option<RequestItem>,
    /// Where the fix is to be made.
    pub location: InstallLocation,
}

impl TargetProblem {
    pub fn fix_items(&self) -> Option<Vec<RequestItem>> {
        let in_home =
            (self.location == InstallLocation::Home).then_some(RequestItem::UseHomeLocation);
        Some([self.fix.clone()?].into_iter().chain(in_home).collect())
    }
}

/// A relation among the installed packages that does not hold.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BrokenRelation {
    Unmet {
        package: String,
        #[serde(rename = "need")]
        requirement: String,
    },
    /// The two names, in order.
    Conflict(String, String),
}

impl std::fmt::Display for BrokenRelation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Unmet { package, requirement: need } => write!(f, "{package} is without {need}"),
            Self::Conflict(one, other) => write!(f, "{one} conflicts with {other}"),
        }
    }
}

impl<'c> Planner<'c> {
    /// The installed packages of other names that a conflict is about.
    fn conflicting_installed(&self, edge: &'c Edge) -> impl Iterator<Item = PackageId> {
        let own = self.catalog.row_of(edge.package);
        let is_rival = move |&id: &PackageId| {
            self.catalog.package(id).is_installed() && self.catalog.row_of(id) != own
        };
        self.graph.providers(edge).filter(is_rival)
    }

    pub fn broken_relations(&self) -> Vec<BrokenRelation> {
        let mut flaws = BTreeSet::new();
        for package in self.catalog.installed() {
            for edge in self.graph.edges(package.id) {
                match edge.kind {
                    RelationKind::Requires if self.installed_providers(edge).next().is_none() => {
                        let need = self.graph.relation(edge).to_string();
                        flaws.insert(BrokenRelation::Unmet {
                            package: package.name.into(),
                            requirement: need,
                        });
                    }
                    RelationKind::Conflicts => {
                        for other in self.conflicting_installed(edge) {
                            let one = package.name;
                            let other = self.catalog.package(other).name;
                            flaws.insert(BrokenRelation::Conflict(
                                one.min(other).into(),
                                one.max(other).into(),
                            ));
                        }
                    }
                    _ => {}
                }
            }
        }
        flaws.into_iter().collect()
    }

    pub fn audit(&self) -> Vec<TargetProblem> {
        let mut findings = Vec::new();
        let mut pairs = BTreeSet::new();
        for package in self.catalog.installed() {
            let unmet = self
                .graph
                .edges_of_kind(package.id, RelationKind::Requires)
                .filter(|edge| self.installed_providers(edge).next().is_none());
            findings.extend(unmet.map(|edge| self.unmet_dependency_problem(&package, edge)));
            for other in self
                .graph
                .edges_of_kind(package.id, RelationKind::Conflicts)
                .flat_map(|edge| self.conflicting_installed(edge))
            {
                if pairs.insert((other.min(package.id), other.max(package.id))) {
                    let name = package.name;
                    let other = self.catalog.package(other);
                    let message =
                        format!("{name} conflicts with {}, and both are installed", other.name);
                    let fix =
                        self.safe_removal_item(&package).or_else(|| self.safe_removal_item(&other));
                    findings.push(TargetProblem {
                        problem: Error::new(ErrorKind::Conflict, message).for_package(name),
                        fix,
                        location: InstallLocation::System,
                    });
                }
            }
        }
        findings
    }

    fn unmet_dependency_problem(&self, package: &Package<'_>, edge: &Edge) -> TargetProblem {
        let name = package.name;
        let place = package.install_location();
        let goal = Goal::default();
        let terms = Constraints::new(Self { location: place, ..*self }, &goal);
        let provider = self
            .graph
            .providers(edge)
            .find(|&id| terms.provider_rejection_reason(edge, id).is_none());
        let is_in_home =
            |id| self.catalog.package(id).install_location() != place && place.is_system();
        let message = match provider {
            Some(_) if self.graph.providers(edge).any(is_in_home) => {
                format!("{name} needs {}, which is in home only", self.graph.relation(edge))
            }
            Some(_) => {
                format!("{name} needs {}, which is not installed", self.graph.relation(edge))
            }
            None => format!("{name} {}", describe_unmet(&terms, edge)),
        };
        let install =
            provider.map(|provider| RequestItem::install(self.catalog.package(provider).name));
        let fix = install.or_else(|| self.safe_removal_item(package));
        TargetProblem {
            problem: Error::new(ErrorKind::UnmetDependency, message).for_package(name),
            fix,
            location: place,
        }
    }
}
