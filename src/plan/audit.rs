//! What is wrong among the installed packages' relations.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::explain::unmet;
use super::goal::Goal;
use super::terms::Terms;
use super::{Planner, Wish};
use crate::base::{Error, ErrorKind};
use crate::catalog::{PackageId, RelationKind};

/// A problem of the target, and the wish that would mend it.
#[derive(Debug, Clone)]
pub struct Finding {
    pub problem: Error,
    pub fix: Option<Wish>,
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

impl Planner<'_> {
    pub fn flaws(&self) -> Vec<Flaw> {
        let is_installed = |id: &PackageId| self.catalog.package(*id).is_installed();
        let mut flaws = BTreeSet::new();
        for package in self.catalog.installed() {
            for edge in self.graph.edges(package.id) {
                let mut providers = self.graph.providers(edge).filter(is_installed);
                match edge.kind {
                    RelationKind::Requires if providers.next().is_none() => {
                        let need = self.graph.relation(edge).to_string();
                        flaws.insert(Flaw::Unmet { package: package.name.into(), need });
                    }
                    RelationKind::Conflicts => {
                        for other in providers.filter(|&id| id != package.id) {
                            let (one, other) = (package.name, self.catalog.package(other).name);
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
        let goal = Goal::default();
        let terms = Terms::new(*self, &goal);
        let is_installed = |id| self.catalog.package(id).is_installed();
        let (mut findings, mut pairs) = (Vec::new(), BTreeSet::new());
        for package in self.catalog.installed() {
            let name = package.name;

            for edge in self.graph.edges_of(package.id, RelationKind::Requires) {
                if self.graph.providers(edge).any(is_installed) {
                    continue;
                }
                let provider = self
                    .graph
                    .providers(edge)
                    .find(|&id| terms.is_eligible(id))
                    .map(|id| self.catalog.package(id));
                let message = match provider {
                    Some(_) => format!(
                        "{name} needs {}, which is not installed",
                        self.graph.relation(edge)
                    ),
                    None => format!("{name} {}", unmet(&terms, edge)),
                };
                let fix = provider
                    .map(|provider| Wish::install(provider.name))
                    .or_else(|| self.safe_removal(name));
                findings.push(Finding {
                    problem: Error::new(ErrorKind::UnmetDependency, message).of(name),
                    fix,
                });
            }
            for edge in self.graph.edges_of(package.id, RelationKind::Conflicts) {
                for other in
                    self.graph.providers(edge).filter(|&id| is_installed(id) && id != package.id)
                {
                    if pairs.insert((other.min(package.id), other.max(package.id))) {
                        let other = self.catalog.package(other).name;
                        let message =
                            format!("{name} conflicts with {other}, and both are installed");
                        let problem = Error::new(ErrorKind::Conflict, message).of(name);
                        let fix = self.safe_removal(name).or_else(|| self.safe_removal(other));
                        findings.push(Finding { problem, fix });
                    }
                }
            }
        }
        findings
    }
}
