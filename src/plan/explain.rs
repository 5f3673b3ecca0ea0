//! Says why a goal has no solution, from what was asked for down to the cause.

use std::collections::{BTreeMap, BTreeSet};

use super::goal::Goal;
use super::terms::{Cause, Need, Terms};
use super::walk::{Obstacle, Walk};
use super::{Planner, Refusal, RootCause};
use crate::base::{Error, ErrorKind, text};
use crate::catalog::{Edge, PackageId, RelationKind};

/// How many other providers are followed to their own dead ends.
const ALTERNATIVES: usize = 4;

impl Planner<'_> {
    /// One problem for each want that fails even alone, or else one for them together.
    pub(super) fn explain(&self, goal: &Goal) -> Vec<Error> {
        let broken = self.still_needed(goal);
        if goal.frozen && !broken.is_empty() {
            return broken;
        }
        let mut problems = Vec::new();
        if goal.wants.len() > 1 {
            for want in &goal.wants {
                let alone = Goal { wants: vec![want.clone()], ..goal.clone() };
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
    fn still_needed(&self, goal: &Goal) -> Vec<Error> {
        let terms = Terms::new(*self, goal);
        let mut dependents: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
        for kept in self.catalog.installed().filter(|kept| terms.is_eligible(kept.id)) {
            for need in
                terms.demands(kept.id).needs.iter().filter(|need| need.candidates.is_empty())
            {
                let Cause::Required(edge) = &need.cause else { continue };
                for gone in self.graph.providers(edge).filter(|id| goal.removed.contains_key(id)) {
                    dependents
                        .entry(self.catalog.package(gone).name)
                        .or_default()
                        .insert(kept.name);
                }
            }
        }
        let is_fatal = self.cascade_is_fatal(goal.clone());
        let problem = |(name, dependents): (&str, BTreeSet<&str>)| {
            let dependents: Vec<_> = dependents.into_iter().collect();
            let (need, them) =
                if dependents.len() == 1 { ("needs", "it") } else { ("need", "them") };
            Error::new(
                ErrorKind::Needed,
                format!("cannot remove {name}: {} {need} it", text::list(&dependents)),
            )
            .of(name)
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
        let terms = Terms::new(*self, goal);
        let mut story = Story {
            terms: &terms,
            sentences: Vec::new(),
            kind: None,
            cause: None,
            involved: Vec::new(),
        };
        let mut skipped = std::collections::HashSet::new();
        for _ in 0..ALTERNATIVES {
            let mut walk = Walk::new(&terms);
            walk.skipped = skipped;
            let Err(stuck) = walk.meet(terms.roots()) else { break };
            let start = story.involved.len();
            story.tell(&walk, &stuck);
            // The deepest choice on the way that could have gone otherwise.
            let had_choice = |id: &&PackageId| {
                walk.chosen_for(**id).is_some_and(|need| {
                    let new = |other: &PackageId| other != *id && !walk.skipped.contains(other);
                    need.candidates.iter().any(new)
                })
            };
            let Some(&guess) = story.involved[start..].iter().rev().find(had_choice) else { break };
            skipped = walk.skipped;
            skipped.insert(guess);
        }
        let wanted = |id: &PackageId| goal.wants.iter().any(|want| want.candidates.contains(id));
        let subject =
            story.involved.iter().copied().find(wanted).or(story.involved.first().copied());
        if story.sentences.is_empty() {
            story.sentences.push("these packages cannot be installed together".into());
        }
        let mut problem =
            Error::new(story.kind.unwrap_or(ErrorKind::Conflict), story.sentences.join("; and "));
        problem.package = subject.map(|id| self.catalog.package(id).name.into());
        Refusal { problem, cause: story.cause.unwrap_or(RootCause::Tangle) }
    }
}

struct Story<'t> {
    terms: &'t Terms<'t>,
    sentences: Vec<String>,
    kind: Option<ErrorKind>,
    /// Of the first dead end, which is on the way of the best candidates.
    cause: Option<RootCause>,
    /// The packages that have been named, in order.
    involved: Vec<PackageId>,
}

impl Story<'_> {
    fn say(&mut self, kind: ErrorKind, sentence: String) {
        // Where one provider is broken and another is merely in conflict, there is hope.
        if self.kind != Some(ErrorKind::Conflict) {
            self.kind = Some(kind);
        }
        if !self.sentences.contains(&sentence) {
            self.sentences.push(sentence);
        }
    }

    /// With the version, where the name alone could mean several.
    fn name(&self, id: PackageId) -> String {
        let package = self.terms.package(id);
        let other_version =
            |&other: &PackageId| self.terms.package(other).version != package.version;
        if package.row().members().iter().any(other_version) {
            self.terms.planner.label(id)
        } else {
            package.name.into()
        }
    }

    /// `a needs b, which needs c, which`: a subject that awaits its verb.
    fn subject(&mut self, chain: &[PackageId]) -> String {
        self.involved.extend(chain);
        let mut words = String::new();
        for (position, &id) in chain.iter().enumerate() {
            let name = self.name(id);
            words += &match position {
                0 if self.terms.package(id).is_installed() => format!("the installed {name}"),
                0 => name,
                _ => format!(" needs {name}, which"),
            };
        }
        words
    }

    /// `b, which is installed` or `b, which a needs`.
    fn object(&mut self, walk: &Walk<'_>, id: PackageId) -> String {
        self.involved.extend(walk.chain(id));
        let package = self.terms.package(id);
        let name = self.name(id);
        let goal = self.terms.goal;
        match walk.chosen_for(id).map(|need| need.cause) {
            _ if package.is_installed() && self.terms.planner.is_held(goal, &package) => {
                format!("{name}, which is held")
            }
            _ if package.is_installed() => format!("{name}, which is installed"),
            Some(Cause::Required(edge)) => {
                format!("{name}, which {} needs", self.name(edge.package))
            }
            Some(Cause::Kept(old)) => {
                format!("{name}, which takes the place of {}", self.name(old))
            }
            _ => format!("{name}, which was asked for too"),
        }
    }

    fn tell(&mut self, walk: &Walk<'_>, stuck: &Need) {
        let chain = match stuck.cause {
            Cause::Required(edge) => walk.chain(edge.package),
            _ => Vec::new(),
        };
        if stuck.candidates.is_empty() {
            return match stuck.cause {
                Cause::Required(edge) => {
                    let sentence = format!("{} {}", self.subject(&chain), unmet(self.terms, &edge));
                    self.involved.extend(self.terms.planner.graph.providers(&edge));
                    self.say(ErrorKind::UnmetDependency, sentence);
                    self.cause.get_or_insert_with(|| unmet_cause(self.terms, &edge));
                }
                _ => self.say(
                    ErrorKind::Conflict,
                    "a package is asked both to be installed and to be removed".into(),
                ),
            };
        }
        let blocked = stuck.candidates.iter().filter(|id| !walk.skipped.contains(id));
        for (id, obstacle) in blocked.filter_map(|&id| Some((id, walk.obstacle(id)?))).take(2) {
            let name = |id| self.terms.package(id).name;
            self.cause.get_or_insert(match obstacle {
                Obstacle::Conflict(other) => RootCause::conflict(name(id), name(other)),
                Obstacle::OtherVersion(other) => RootCause::Unfit(name(other).into()),
            });
            let sentence = match (obstacle, stuck.cause) {
                // Tell it from the side of the newcomer, which is the one the user asked about.
                (Obstacle::Conflict(other), Cause::Kept(_)) => {
                    self.involved.push(id);
                    let state = if self.terms.package(id).is_installed() {
                        "is installed"
                    } else {
                        "is its upgrade"
                    };
                    format!(
                        "{} conflicts with {}, which {state}",
                        self.subject(&walk.chain(other)),
                        self.name(id)
                    )
                }
                (Obstacle::Conflict(other), _) => {
                    let subject = self.subject(&[&chain[..], &[id]].concat());
                    format!("{subject} conflicts with {}", self.object(walk, other))
                }
                (Obstacle::OtherVersion(other), Cause::Required(edge)) => {
                    self.involved.push(id);
                    let subject = self.subject(&chain);
                    let wanted = self.terms.planner.graph.relation(&edge);
                    format!(
                        "{subject} needs {wanted}, and that is not met by {}",
                        self.object(walk, other)
                    )
                }
                (Obstacle::OtherVersion(other), _) => {
                    format!(
                        "{} cannot be installed beside {}",
                        self.subject(&[id]),
                        self.object(walk, other)
                    )
                }
            };
            self.say(ErrorKind::Conflict, sentence);
        }
    }
}

fn unmet_cause(terms: &Terms<'_>, edge: &Edge) -> RootCause {
    let graph = terms.planner.graph;
    let name = terms.planner.graph.name(edge);
    let is_provided =
        graph.provides_of(name).any(|other| !terms.package(other.package).is_foreign());
    if is_provided { RootCause::Unfit(name.into()) } else { RootCause::Missing(name.into()) }
}

/// `needs lib:x, which nothing provides`, or else what there is instead.
pub(super) fn unmet(terms: &Terms<'_>, edge: &Edge) -> String {
    let Planner { catalog, graph, .. } = terms.planner;
    let name = graph.name(edge);
    let wanted = graph.relation(edge);
    let to_build = if edge.kind == RelationKind::BuildRequires { " to build" } else { "" };
    if let Some((id, objection)) =
        graph.providers(edge).find_map(|id| Some((id, terms.objection_for(edge, id)?)))
    {
        return format!("needs {wanted}{to_build}, but {} {objection}", terms.planner.label(id));
    }
    let others: Vec<_> = graph
        .provides_of(name)
        .filter(|other| !terms.package(other.package).is_foreign())
        .collect();
    let Some(nearest) = others.first() else {
        return format!("needs {name}{to_build}, which nothing provides");
    };
    let provided = |other: &Edge| {
        let relation = graph.relation(other);
        let version = relation.version.map(|(_, version)| version).unwrap_or_default();
        match relation.compatible {
            Some(oldest) => format!("{version} (compatible back to {oldest})"),
            None => version.into_owned(),
        }
    };
    if catalog.rules.base_package == Some(name) {
        let order = graph
            .relation(nearest)
            .version
            .zip(wanted.version.as_ref())
            .and_then(|((_, ours), (_, bound))| (catalog.rules.compare)(&ours, bound));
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
    format!("needs {wanted}{to_build}, but {}", text::list(&offers))
}
