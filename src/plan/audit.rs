//! What is wrong among the installed packages' relations.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::explain::unmet;
use super::goal::Goal;
use super::terms::Terms;
use super::{Planner, Wish};
use crate::base::{Error, ErrorKind};
use crate::catalog::{Edge, Package, PackageId, Place, RelationKind};

/// A problem of the target, and the wish that would mend it.
#[derive(Debug, Clone)]
pub struct Finding {
    pub problem: Error,
    pub fix: Option<Wish>,
    /// Where the fix is to be made.
    pub place: Place,
}

impl Finding {
    pub fn wishes(&self) -> Option<Vec<Wish>> {
        let in_home = (self.place == Place::Home).then_some(Wish::InHome);
        Some([self.fix.clone()?].into_iter().chain(in_home).collect())
    }
}

/// A relation among the installed packages that does not hold.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Flaw {
    Unmet {
        package: String,
        need: String,
    },
    /// The two names, in order.
    Conflict(String, String),
}

impl std::fmt::Display for Flaw {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Unmet { package, need } => write!(f, "{package} is without {need}"),
            Self::Conflict(one, other) => write!(f, "{one} conflicts with {other}"),
        }
    }
}

impl<'c> Planner<'c> {
    /// The installed packages of other names that a conflict is about.
    fn rivals(&self, edge: &'c Edge) -> impl Iterator<Item = PackageId> {
        let own = self.catalog.row_of(edge.package);
        let is_rival = move |&id: &PackageId| {
            self.catalog.package(id).is_installed() && self.catalog.row_of(id) != own
        };
        self.graph.providers(edge).filter(is_rival)
    }

    pub fn flaws(&self) -> Vec<Flaw> {
        let mut flaws = BTreeSet::new();
        for package in self.catalog.installed() {
            for edge in self.graph.edges(package.id) {
                match edge.kind {
                    RelationKind::Requires if self.serving(edge).next().is_none() => {
                        let need = self.graph.relation(edge).to_string();
                        flaws.insert(Flaw::Unmet { package: package.name.into(), need });
                    }
                    RelationKind::Conflicts => {
                        for other in self.rivals(edge) {
                            let one = package.name;
                            let other = self.catalog.package(other).name;
                            flaws.insert(Flaw::Conflict(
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

    pub fn audit(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        let mut pairs = BTreeSet::new();
        for package in self.catalog.installed() {
            let unmet = self
                .graph
                .edges_of(package.id, RelationKind::Requires)
                .filter(|edge| self.serving(edge).next().is_none());
            findings.extend(unmet.map(|edge| self.unmet_finding(&package, edge)));
            for other in self
                .graph
                .edges_of(package.id, RelationKind::Conflicts)
                .flat_map(|edge| self.rivals(edge))
            {
                if pairs.insert((other.min(package.id), other.max(package.id))) {
                    let name = package.name;
                    let other = self.catalog.package(other);
                    let message =
                        format!("{name} conflicts with {}, and both are installed", other.name);
                    let fix = self.safe_removal(&package).or_else(|| self.safe_removal(&other));
                    findings.push(Finding {
                        problem: Error::new(ErrorKind::Conflict, message).of(name),
                        fix,
                        place: Place::System,
                    });
                }
            }
        }
        findings
    }

    fn unmet_finding(&self, package: &Package<'_>, edge: &Edge) -> Finding {
        let name = package.name;
        let place = package.place();
        let goal = Goal::default();
        let terms = Terms::new(Self { place, ..*self }, &goal);
        let provider =
            self.graph.providers(edge).find(|&id| terms.objection_for(edge, id).is_none());
        let is_in_home = |id| self.catalog.package(id).place() != place && place.is_system();
        let message = match provider {
            Some(_) if self.graph.providers(edge).any(is_in_home) => {
                format!("{name} needs {}, which is in home only", self.graph.relation(edge))
            }
            Some(_) => {
                format!("{name} needs {}, which is not installed", self.graph.relation(edge))
            }
            None => format!("{name} {}", unmet(&terms, edge)),
        };
        let install = provider.map(|provider| Wish::install(self.catalog.package(provider).name));
        let fix = install.or_else(|| self.safe_removal(package));
        Finding { problem: Error::new(ErrorKind::UnmetDependency, message).of(name), fix, place }
    }
}
