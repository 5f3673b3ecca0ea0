//! Explains why a goal has no solution, as a chain from the requested package to the cause.
//!
//! resolvo only decides that a goal fails. The text comes from running [`GreedySolver`] on the same
//! constraints, and describing the point at which it gets stuck.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::constraints::{Constraints, Requirement, RequirementCause};
use super::goal::Goal;
use super::greedy::{GreedySolver, Obstacle};
use super::{Planner, Refusal, RootCause};
use crate::base::{Error, ErrorKind, text};
use crate::catalog::{Edge, PackageId, RelationKind};

/// The most dead ends that one explanation describes.
const MAX_EXPLAINED_ALTERNATIVES: usize = 4;

impl Planner<'_> {
    /// Returns the problems of a goal that has no solution: one for each blocked removal, or one
    /// for each requirement that fails even alone, or else one for the goal as a whole.
    pub(super) fn explain_failure(&self, goal: &Goal) -> Vec<Error> {
        let broken = self.blocked_removal_problems(goal);
        if goal.removals_only && !broken.is_empty() {
            return broken;
        }
        let mut problems = Vec::new();
        if goal.requirements.len() > 1 {
            for requirement in &goal.requirements {
                let alone = Goal { requirements: vec![requirement.clone()], ..goal.clone() };
                if self.solve(&alone).is_none() {
                    let problem = self.diagnose(&alone).problem;
                    if !problems.contains(&problem) {
                        problems.push(problem);
                    }
                }
            }
        }
        if problems.is_empty() {
            problems.push(self.diagnose(goal).problem);
        }
        problems
    }

    /// Returns a problem for each package to be removed that other installed packages still need.
    fn blocked_removal_problems(&self, goal: &Goal) -> Vec<Error> {
        let constraints = Constraints::new(*self, goal);
        let mut dependents: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
        for installed in
            self.catalog.installed().filter(|installed| constraints.is_eligible(installed.id))
        {
            for requirement in constraints
                .package_constraints(installed.id)
                .requirements
                .iter()
                .filter(|requirement| requirement.candidates.is_empty())
            {
                let RequirementCause::Dependency(edge) = &requirement.cause else { continue };
                for removed in
                    self.graph.providers(edge).filter(|id| goal.removals.contains_key(id))
                {
                    dependents
                        .entry(self.catalog.package(removed).name)
                        .or_default()
                        .insert(installed.name);
                }
            }
        }
        let breaks_boot = self.cascade_removes_boot_critical(goal.clone());
        let problem = |(name, dependents): (&str, BTreeSet<&str>)| {
            let dependents: Vec<_> = dependents.into_iter().collect();
            let (depend, them) =
                if dependents.len() == 1 { ("depends", "it") } else { ("depend", "them") };
            Error::new(
                ErrorKind::Needed,
                format!("cannot remove {name}: {} {depend} on it", text::format_list(&dependents)),
            )
            .for_package(name)
            .hint(if breaks_boot {
                format!(
                    "removing them all would leave the system unable to start; run \
                     `pawl why {name}` for details"
                )
            } else {
                format!("add --cascade to remove {them} too, or run `pawl why {name}`")
            })
        };
        dependents.into_iter().map(problem).collect()
    }

    /// Explains one unsolvable goal.
    ///
    /// Runs the greedy solver to a dead end and describes it. If a package on the way had an
    /// alternative, runs it again without that package, to show why the alternative fails too.
    pub(super) fn diagnose(&self, goal: &Goal) -> Refusal {
        let constraints = Constraints::new(*self, goal);
        let mut explanation = Explanation {
            constraints: &constraints,
            sentences: Vec::new(),
            error_kind: None,
            root_cause: None,
            mentioned_packages: Vec::new(),
        };
        let mut skipped = HashSet::new();
        for _ in 0..MAX_EXPLAINED_ALTERNATIVES {
            let mut greedy = GreedySolver::new(&constraints);
            greedy.skipped_candidates = skipped;
            let Err(unmet) = greedy.satisfy(constraints.root_requirements()) else { break };
            let start = explanation.mentioned_packages.len();
            explanation.describe_dead_end(&greedy, &unmet);
            // Find the last package mentioned that has an untried alternative.
            let had_choice = |id: &&PackageId| {
                greedy.requirement_met_by(**id).is_some_and(|requirement| {
                    let is_untried = |other: &PackageId| {
                        other != *id && !greedy.skipped_candidates.contains(other)
                    };
                    requirement.candidates.iter().any(is_untried)
                })
            };
            let Some(&choice) =
                explanation.mentioned_packages[start..].iter().rev().find(had_choice)
            else {
                break;
            };
            skipped = greedy.skipped_candidates;
            skipped.insert(choice);
        }
        let is_requested = |id: &PackageId| {
            goal.requirements.iter().any(|requirement| requirement.candidates.contains(id))
        };
        let subject = explanation
            .mentioned_packages
            .iter()
            .copied()
            .find(is_requested)
            .or(explanation.mentioned_packages.first().copied());
        if explanation.sentences.is_empty() {
            explanation.sentences.push("these packages cannot be installed together".into());
        }
        let mut problem = Error::new(
            explanation.error_kind.unwrap_or(ErrorKind::Conflict),
            explanation.sentences.join("; and "),
        );
        problem.package = subject.map(|id| self.catalog.package(id).name.into());
        Refusal { problem, cause: explanation.root_cause.unwrap_or(RootCause::ComplexConflict) }
    }
}

/// An explanation that is being built, with a sentence or two for each dead end.
struct Explanation<'t> {
    constraints: &'t Constraints<'t>,
    sentences: Vec<String>,
    error_kind: Option<ErrorKind>,
    /// The cause of the first dead end, which is the one that the best candidates lead to.
    root_cause: Option<RootCause>,
    /// The packages involved in the sentences so far, in order.
    mentioned_packages: Vec<PackageId>,
}

impl Explanation<'_> {
    fn add_sentence(&mut self, kind: ErrorKind, sentence: String) {
        // `Conflict` wins over other kinds: if one provider is broken and another only conflicts,
        // the user can still resolve the conflict.
        if self.error_kind != Some(ErrorKind::Conflict) {
            self.error_kind = Some(kind);
        }
        if !self.sentences.contains(&sentence) {
            self.sentences.push(sentence);
        }
    }

    /// Returns the package's name, with its version if the catalog has several versions.
    fn display_name(&self, id: PackageId) -> String {
        let package = self.constraints.package(id);
        let other_version =
            |&other: &PackageId| self.constraints.package(other).version != package.version;
        if package.row().package_ids().iter().any(other_version) {
            self.constraints.planner.name_and_version(id)
        } else {
            package.name.into()
        }
    }

    /// Formats a dependency chain as the start of a sentence: `a needs b, which needs c, which`.
    fn subject_phrase(&mut self, chain: &[PackageId]) -> String {
        self.mentioned_packages.extend(chain);
        let mut phrase = String::new();
        for (position, &id) in chain.iter().enumerate() {
            let name = self.display_name(id);
            phrase += &match position {
                0 if self.constraints.package(id).is_installed() => format!("the installed {name}"),
                0 => name,
                _ => format!(" depends on {name}, which"),
            };
        }
        phrase
    }

    /// Formats a chosen package with its reason: `b, which is installed` or `b, which a needs`.
    fn object_phrase(&mut self, greedy: &GreedySolver<'_>, id: PackageId) -> String {
        self.mentioned_packages.extend(greedy.dependency_chain(id));
        let package = self.constraints.package(id);
        let name = self.display_name(id);
        let goal = self.constraints.goal;
        if package.is_installed() {
            if self.constraints.planner.is_held(goal, &package) {
                return format!("{name}, which is held");
            }
            return format!("{name}, which is installed");
        }
        match greedy.requirement_met_by(id).map(|requirement| requirement.cause) {
            Some(RequirementCause::Dependency(edge)) => {
                format!("{name}, which {} depends on", self.display_name(edge.package))
            }
            Some(RequirementCause::KeepInstalled(old)) => {
                format!("{name}, which replaces {}", self.display_name(old))
            }
            _ => format!("{name}, which was also requested"),
        }
    }

    /// Adds sentences that say why `unmet` could not be met: either it has no candidates, or each
    /// candidate is blocked by an earlier choice. At most two blocked candidates are described.
    fn describe_dead_end(&mut self, greedy: &GreedySolver<'_>, unmet: &Requirement) {
        let chain = match unmet.cause {
            RequirementCause::Dependency(edge) => greedy.dependency_chain(edge.package),
            _ => Vec::new(),
        };
        if unmet.candidates.is_empty() {
            return match unmet.cause {
                RequirementCause::Dependency(edge) => {
                    let sentence = format!(
                        "{} {}",
                        self.subject_phrase(&chain),
                        describe_unmet(self.constraints, &edge)
                    );
                    self.mentioned_packages.extend(self.constraints.planner.graph.providers(&edge));
                    self.add_sentence(ErrorKind::UnmetDependency, sentence);
                    self.root_cause
                        .get_or_insert_with(|| root_cause_of_unmet(self.constraints, &edge));
                }
                _ => self.add_sentence(
                    ErrorKind::Conflict,
                    "a package cannot be both installed and removed".into(),
                ),
            };
        }
        let blocked = unmet.candidates.iter().filter(|id| !greedy.skipped_candidates.contains(id));
        for (id, obstacle) in
            blocked.filter_map(|&id| Some((id, greedy.find_obstacle(id)?))).take(2)
        {
            let name = |id| self.constraints.package(id).name;
            self.root_cause.get_or_insert(match obstacle {
                Obstacle::Conflict(other) => RootCause::conflict(name(id), name(other)),
                Obstacle::OtherVersion(other) => RootCause::NoSuitableVersion(name(other).into()),
            });
            let sentence = match (obstacle, unmet.cause) {
                // Start from the new package, since that is the one that the user asked about.
                (Obstacle::Conflict(other), RequirementCause::KeepInstalled(_)) => {
                    self.mentioned_packages.push(id);
                    let state = if self.constraints.package(id).is_installed() {
                        "is installed"
                    } else {
                        "would be installed as an upgrade"
                    };
                    format!(
                        "{} conflicts with {}, which {state}",
                        self.subject_phrase(&greedy.dependency_chain(other)),
                        self.display_name(id)
                    )
                }
                (Obstacle::Conflict(other), _) => {
                    let subject = self.subject_phrase(&[&chain[..], &[id]].concat());
                    format!("{subject} conflicts with {}", self.object_phrase(greedy, other))
                }
                (Obstacle::OtherVersion(other), RequirementCause::Dependency(edge)) => {
                    self.mentioned_packages.push(id);
                    let subject = self.subject_phrase(&chain);
                    let required = self.constraints.planner.graph.relation(&edge);
                    format!(
                        "{subject} depends on {required}, which is not satisfied by {}",
                        self.object_phrase(greedy, other)
                    )
                }
                (Obstacle::OtherVersion(other), _) => {
                    format!(
                        "{} cannot be installed together with {}",
                        self.subject_phrase(&[id]),
                        self.object_phrase(greedy, other)
                    )
                }
            };
            self.add_sentence(ErrorKind::Conflict, sentence);
        }
    }
}

fn root_cause_of_unmet(constraints: &Constraints<'_>, edge: &Edge) -> RootCause {
    let graph = constraints.planner.graph;
    let name = constraints.planner.graph.name(edge);
    let is_provided = graph
        .provides_named(name)
        .any(|other| !constraints.package(other.package).is_foreign_architecture());
    if is_provided {
        RootCause::NoSuitableVersion(name.into())
    } else {
        RootCause::Missing(name.into())
    }
}

/// Describes a dependency that has no eligible provider, as the end of a sentence:
/// `needs lib:x, which nothing provides`, or `needs lib:x >= 2, but` and what there is instead.
pub(super) fn describe_unmet(constraints: &Constraints<'_>, edge: &Edge) -> String {
    let Planner { catalog, graph, .. } = constraints.planner;
    let name = graph.name(edge);
    let required = graph.relation(edge);
    let to_build = if edge.kind == RelationKind::BuildRequires { " to build" } else { "" };
    if let Some((id, reason)) = graph
        .providers(edge)
        .find_map(|id| Some((id, constraints.provider_rejection_reason(edge, id)?)))
    {
        return format!(
            "depends on {required}{to_build}, but {} {reason}",
            constraints.planner.name_and_version(id)
        );
    }
    let others: Vec<_> = graph
        .provides_named(name)
        .filter(|other| !constraints.package(other.package).is_foreign_architecture())
        .collect();
    let Some(nearest) = others.first() else {
        return format!("depends on {name}{to_build}, which nothing provides");
    };
    let provided = |other: &Edge| {
        let relation = graph.relation(other);
        let version = relation.version.map(|(_, version)| version).unwrap_or_default();
        match relation.compatible_version {
            Some(oldest) => format!("{version} (compatible back to {oldest})"),
            None => version.into_owned(),
        }
    };
    if catalog.rules.base_package == Some(name) {
        let order = graph.relation(nearest).version.zip(required.version.as_ref()).and_then(
            |((_, provided_version), (_, bound))| {
                (catalog.rules.compare_versions)(&provided_version, bound)
            },
        );
        let age = if order.is_some_and(|order| order.is_lt()) { "old" } else { "new" };
        return format!(
            "depends on {required}, but the base system is too {age}: it is {}",
            provided(nearest)
        );
    }
    let mut offers: Vec<_> = others
        .iter()
        .map(|other| format!("{} has {}", constraints.package(other.package).name, provided(other)))
        .collect();
    offers.dedup();
    format!("depends on {required}{to_build}, but {}", text::format_list(&offers))
}
