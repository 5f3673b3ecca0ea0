//! What is wrong among the installed packages' relations.

use std::collections::BTreeSet;

use super::explain::unmet;
use super::goal::Goal;
use super::terms::Terms;
use super::{Planner, Removal, Wish};
use crate::base::{Error, ErrorKind};
use crate::catalog::RelationKind;

/// A problem of the target, and the wish that would mend it.
#[derive(Debug, Clone)]
pub struct Finding {
    pub problem: Error,
    pub fix: Option<Wish>,
}

impl Planner<'_> {
    pub fn audit(&self) -> Vec<Finding> {
        let goal = Goal::default();
        let terms = Terms::new(*self, &goal);
        let is_installed = |id| self.catalog.package(id).is_installed();
        let (mut findings, mut pairs) = (Vec::new(), BTreeSet::new());
        for package in self.catalog.installed() {
            let name = package.name;
            let removal = Wish::Remove { name: name.into(), how: Removal::Cascade };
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
                let fix = provider.map_or(removal.clone(), |provider| Wish::install(provider.name));
                findings.push(Finding {
                    problem: Error::new(ErrorKind::UnmetDependency, message).of(name),
                    fix: Some(fix),
                });
            }
            for edge in self.graph.edges_of(package.id, RelationKind::Conflicts) {
                for other in
                    self.graph.providers(edge).filter(|&id| is_installed(id) && id != package.id)
                {
                    if pairs.insert((other.min(package.id), other.max(package.id))) {
                        let message = format!(
                            "{name} conflicts with {}, and both are installed",
                            self.catalog.package(other).name
                        );
                        let problem = Error::new(ErrorKind::Conflict, message).of(name);
                        findings.push(Finding { problem, fix: Some(removal.clone()) });
                    }
                }
            }
        }
        findings
    }
}
