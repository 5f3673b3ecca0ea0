//! Says why a goal has no solution, from what was asked for down to the cause.

use std::collections::{BTreeMap, BTreeSet};

use super::constraints::{Constraints, Requirement, RequirementCause};
use super::goal::Goal;
use super::greedy::{GreedySolver, Obstacle};
use super::{Planner, Refusal, RootCause};
use crate::base::{Error, ErrorKind, text};
use crate::catalog::{Edge, PackageId, RelationKind};

/// How many other providers are followed to their own dead ends.
const MAX_EXPLAINED_ALTERNATIVES: usize = 4;

impl Planner<'_> {
    /// One problem for each want that fails even alone, or else one for them together.
    pub(super) fn explain_failure(&self, goal: &Goal) -> Vec<Error> {
        let broken = self.blocked_removal_problems(goal);
        if goal.removals_only && !broken.is_empty() {
            return broken;
        }
        let mut problems = Vec::new();
        if goal.requirements.len() > 1 {
            for want in &goal.requirements {
                let alone = Goal { requirements: vec![want.clone()], ..goal.clone() };
                let problem = self.solve(&alone).is_none().then(|| self.diagnose(&alone).problem);
                problems.extend(problem.filter(|problem| !problems.contains(problem)));
            }
        }
        if problems.is_empty() {
            problems.push(self.diagnose(goal).problem);
        }
        problems
    }

    /// For each package to be removed, the installed ones that cannot do without it.
    fn blocked_removal_problems(&self, goal: &Goal) -> Vec<Error> {
        let terms = Constraints::new(*self, goal);
        let mut dependents: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
        for kept in self.catalog.installed().filter(|kept| terms.is_eligible(kept.id)) {
            for need in terms
                .package_constraints(kept.id)
                .requirements
                .iter()
                .filter(|need| need.candidates.is_empty())
            {
                let RequirementCause::Dependency(edge) = &need.cause else { continue };
                for gone in self.graph.providers(edge).filter(|id| goal.removals.contains_key(id)) {
                    dependents
                        .entry(self.catalog.package(gone).name)
                        .or_default()
                        .insert(kept.name);
                }
            }
        }
        let is_fatal = self.cascade_removes_boot_critical(goal.clone());
        let problem = |(name, dependents): (&str, BTreeSet<&str>)| {
            let dependents: Vec<_> = dependents.into_iter().collect();
            let (need, them) =
                if dependents.len() == 1 { ("needs", "it") } else { ("need", "them") };
            Error::new(
                ErrorKind::Needed,
                format!("cannot remove {name}: {} {need} it", text::format_list(&dependents)),
            )
            .for_package(name)
            .hint(if is_fatal {
                format!(
                    "the system would not start with all of that gone; `pawl why {name}` tells more"
                )
            } else {
                format!("add --cascade to remove {them} too, or run `pawl why {name}`")
            })
        };
        dependents.into_iter().map(problem).collect()
    }

    pub(super) fn diagnose(&self, goal: &Goal) -> Refusal {
        let terms = Constraints::new(*self, goal);
        let mut story = Explanation {
            constraints: &terms,
            sentences: Vec::new(),
            error_kind: None,
            root_cause: None,
            mentioned_packages: Vec::new(),
        };
        let mut skipped = std::collections::HashSet::new();
        for _ in 0..MAX_EXPLAINED_ALTERNATIVES {
            let mut walk = GreedySolver::new(&terms);
            walk.skipped_candidates = skipped;
            let Err(stuck) = walk.satisfy(terms.root_requirements()) else { break };
            let start = story.mentioned_packages.len();
            story.describe_dead_end(&walk, &stuck);
            // The deepest choice on the way that could have gone otherwise.
            let had_choice = |id: &&PackageId| {
                walk.requirement_met_by(**id).is_some_and(|need| {
                    let new = |other: &PackageId| {
                        other != *id && !walk.skipped_candidates.contains(other)
                    };
                    need.candidates.iter().any(new)
                })
            };
            let Some(&guess) = story.mentioned_packages[start..].iter().rev().find(had_choice)
            else {
                break;
            };
            skipped = walk.skipped_candidates;
            skipped.insert(guess);
        }
        let wanted =
            |id: &PackageId| goal.requirements.iter().any(|want| want.candidates.contains(id));
        let subject = story
            .mentioned_packages
            .iter()
            .copied()
            .find(wanted)
            .or(story.mentioned_packages.first().copied());
        if story.sentences.is_empty() {
            story.sentences.push("these packages cannot be installed together".into());
        }
        let mut problem = Error::new(
            story.error_kind.unwrap_or(ErrorKind::Conflict),
            story.sentences.join("; and "),
        );
        problem.package = subject.map(|id| self.catalog.package(id).name.into());
        Refusal { problem, cause: story.root_cause.unwrap_or(RootCause::ComplexConflict) }
    }
}

struct Explanation<'t> {
    constraints: &'t Constraints<'t>,
    sentences: Vec<String>,
    error_kind: Option<ErrorKind>,
    /// Of the first dead end, which is on the way of the best candidates.
    root_cause: Option<RootCause>,
    /// The packages that have been named, in order.
    mentioned_packages: Vec<PackageId>,
}

impl Explanation<'_> {
    fn add_sentence(&mut self, kind: ErrorKind, sentence: String) {
        // Where one provider is broken and another is merely in conflict, there is hope.
        if self.error_kind != Some(ErrorKind::Conflict) {
            self.error_kind = Some(kind);
        }
        if !self.sentences.contains(&sentence) {
            self.sentences.push(sentence);
        }
    }

    /// With the version, where the name alone could mean several.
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

    /// `a needs b, which needs c, which`: a subject that awaits its verb.
    fn subject_phrase(&mut self, chain: &[PackageId]) -> String {
        self.mentioned_packages.extend(chain);
        let mut words = String::new();
        for (position, &id) in chain.iter().enumerate() {
            let name = self.display_name(id);
            words += &match position {
                0 if self.constraints.package(id).is_installed() => format!("the installed {name}"),
                0 => name,
                _ => format!(" needs {name}, which"),
            };
        }
        words
    }

    /// `b, which is installed` or `b, which a needs`.
    fn object_phrase(&mut self, walk: &GreedySolver<'_>, id: PackageId) -> String {
        self.mentioned_packages.extend(walk.dependency_chain(id));
        let package = self.constraints.package(id);
        let name = self.display_name(id);
        let goal = self.constraints.goal;
        match walk.requirement_met_by(id).map(|need| need.cause) {
            _ if package.is_installed() && self.constraints.planner.is_held(goal, &package) => {
                format!("{name}, which is held")
            }
            _ if package.is_installed() => format!("{name}, which is installed"),
            Some(RequirementCause::Dependency(edge)) => {
                format!("{name}, which {} needs", self.display_name(edge.package))
            }
            Some(RequirementCause::KeepInstalled(old)) => {
                format!("{name}, which takes the place of {}", self.display_name(old))
            }
            _ => format!("{name}, which was asked for too"),
        }
    }

    fn describe_dead_end(&mut self, walk: &GreedySolver<'_>, stuck: &Requirement) {
        let chain = match stuck.cause {
            RequirementCause::Dependency(edge) => walk.dependency_chain(edge.package),
            _ => Vec::new(),
        };
        if stuck.candidates.is_empty() {
            return match stuck.cause {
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
                    "a package is asked both to be installed and to be removed".into(),
                ),
            };
        }
        let blocked = stuck.candidates.iter().filter(|id| !walk.skipped_candidates.contains(id));
        for (id, obstacle) in blocked.filter_map(|&id| Some((id, walk.find_obstacle(id)?))).take(2)
        {
            let name = |id| self.constraints.package(id).name;
            self.root_cause.get_or_insert(match obstacle {
                Obstacle::Conflict(other) => RootCause::conflict(name(id), name(other)),
                Obstacle::OtherVersion(other) => RootCause::NoSuitableVersion(name(other).into()),
            });
            let sentence = match (obstacle, stuck.cause) {
                // Tell it from the side of the newcomer, which is the one the user asked about.
                (Obstacle::Conflict(other), RequirementCause::KeepInstalled(_)) => {
                    self.mentioned_packages.push(id);
                    let state = if self.constraints.package(id).is_installed() {
                        "is installed"
                    } else {
                        "is its upgrade"
                    };
                    format!(
                        "{} conflicts with {}, which {state}",
                        self.subject_phrase(&walk.dependency_chain(other)),
                        self.display_name(id)
                    )
                }
                (Obstacle::Conflict(other), _) => {
                    let subject = self.subject_phrase(&[&chain[..], &[id]].concat());
                    format!("{subject} conflicts with {}", self.object_phrase(walk, other))
                }
                (Obstacle::OtherVersion(other), RequirementCause::Dependency(edge)) => {
                    self.mentioned_packages.push(id);
                    let subject = self.subject_phrase(&chain);
                    let wanted = self.constraints.planner.graph.relation(&edge);
                    format!(
                        "{subject} needs {wanted}, and that is not met by {}",
                        self.object_phrase(walk, other)
                    )
                }
                (Obstacle::OtherVersion(other), _) => {
                    format!(
                        "{} cannot be installed beside {}",
                        self.subject_phrase(&[id]),
                        self.object_phrase(walk, other)
                    )
                }
            };
            self.add_sentence(ErrorKind::Conflict, sentence);
        }
    }
}

fn root_cause_of_unmet(terms: &Constraints<'_>, edge: &Edge) -> RootCause {
    let graph = terms.planner.graph;
    let name = terms.planner.graph.name(edge);
    let is_provided = graph
        .provides_named(name)
        .any(|other| !terms.package(other.package).is_foreign_architecture());
    if is_provided {
        RootCause::NoSuitableVersion(name.into())
    } else {
        RootCause::Missing(name.into())
    }
}

/// `needs lib:x, which nothing provides`, or else what there is instead.
pub(super) fn describe_unmet(terms: &Constraints<'_>, edge: &Edge) -> String {
    let Planner { catalog, graph, .. } = terms.planner;
    let name = graph.name(edge);
    let wanted = graph.relation(edge);
    let to_build = if edge.kind == RelationKind::BuildRequires { " to build" } else { "" };
    if let Some((id, objection)) =
        graph.providers(edge).find_map(|id| Some((id, terms.provider_rejection_reason(edge, id)?)))
    {
        return format!(
            "needs {wanted}{to_build}, but {} {objection}",
            terms.planner.name_and_version(id)
        );
    }
    let others: Vec<_> = graph
        .provides_named(name)
        .filter(|other| !terms.package(other.package).is_foreign_architecture())
        .collect();
    let Some(nearest) = others.first() else {
        return format!("needs {name}{to_build}, which nothing provides");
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
        let order = graph
            .relation(nearest)
            .version
            .zip(wanted.version.as_ref())
            .and_then(|((_, ours), (_, bound))| (catalog.rules.compare_versions)(&ours, bound));
        let age = if order.is_some_and(|order| order.is_lt()) { "old" } else { "new" };
        return format!(
            "needs {wanted}, but the base system is too {age}: it is {}",
            provided(nearest)
        );
    }
    let mut offers: Vec<_> = others
        .iter()
        .map(|other| format!("{} has {}", terms.package(other.package).name, provided(other)))
        .collect();
    offers.dedup();
    format!("needs {wanted}{to_build}, but {}", text::format_list(&offers))
}
