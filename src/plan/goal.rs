//! A request with its names looked up in the catalog.

use std::collections::{BTreeMap, BTreeSet};

use super::{Planner, Reason, Removal, Request, Wish};
use crate::base::{Error, ErrorKind, Result};
use crate::catalog::{Flags, Package, PackageId, RowId};

/// One of these must be installed. The best comes first.
#[derive(Debug, Clone)]
pub struct Want {
    pub candidates: Vec<PackageId>,
    pub reason: Reason,
}

#[derive(Debug, Clone, Default)]
pub struct Goal {
    pub wants: Vec<Want>,
    /// Wanted as far as they can be had, each with the installed package whose place it takes.
    pub upgrades: Vec<(PackageId, Want)>,
    /// Upgrades go by the best source, whatever is installed.
    pub follows_sources: bool,
    pub removed: BTreeMap<PackageId, Reason>,
    /// Installed packages whose removal may leave others broken.
    pub forced: BTreeSet<PackageId>,
    /// Packages to install without what they need.
    pub alone: BTreeSet<PackageId>,
    pub released: BTreeSet<RowId>,
    /// Installed packages that need not stay.
    pub dispensable: BTreeSet<PackageId>,
    /// Nothing new may be installed: someone who asks for a removal expects only that.
    pub frozen: bool,
    /// Installed packages may go back to an older version, or over to another vendor.
    pub downgrades: bool,
    pub notes: Vec<String>,
    pub has_undecided: bool,
    pub promoted: Vec<String>,
}

impl<'c> Planner<'c> {
    pub(super) fn goal(&self, request: &Request) -> Result<Goal, Vec<Error>> {
        let adds = |wish: &Wish| {
            matches!(wish, Wish::Install { .. } | Wish::Upgrade { .. } | Wish::UpgradeAll)
        };
        let follows_sources = request.wishes.contains(&Wish::Sync);
        let mut goal = Goal {
            frozen: !request.wishes.iter().any(adds),
            follows_sources,
            downgrades: follows_sources,
            ..Goal::default()
        };
        for wish in &request.wishes {
            if let Wish::Release { name } = wish {
                goal.released.extend(self.catalog.find(name).map(|row| row.id));
            }
        }
        let mut problems = Vec::new();
        for wish in &request.wishes {
            if let Err(problem) = self.add_wish(&mut goal, wish) {
                problems.push(problem.of(wish.name().unwrap_or_default()));
            }
        }
        if request
            .wishes
            .iter()
            .any(|wish| matches!(wish, Wish::Remove { how: Removal::Cascade, .. }))
        {
            self.cascade(&mut goal);
        }
        for package in goal.removed.keys().map(|&id| self.catalog.package(id)) {
            if package.flags.has(Flags::PROTECTED) && !goal.forced.contains(&package.id) {
                let message =
                    format!("cannot remove {}: it is part of the base system", package.name);
                let problem = Error::new(ErrorKind::Protected, message).of(package.name);
                problems.push(problem.hint("add --force if the system can do without it"));
            }
            problems.extend(self.require_unheld(&goal, &package).err());
        }
        goal.upgrades.retain(|(old, _)| !goal.removed.contains_key(old));
        if problems.is_empty() { Ok(goal) } else { Err(problems) }
    }

    pub(super) fn is_held(&self, goal: &Goal, installed: &Package<'_>) -> bool {
        self.marks.held.contains(installed.name) && !goal.released.contains(&installed.row().id)
    }

    pub(super) fn require_unheld(&self, goal: &Goal, installed: &Package<'_>) -> Result<()> {
        if !self.is_held(goal, installed) {
            return Ok(());
        }
        let name = installed.name;
        Err(Error::new(ErrorKind::Held, format!("{name} is held at {}", installed.version))
            .of(name)
            .hint(format!("run `pawl unhold {name}` first")))
    }

    fn add_wish(&self, goal: &mut Goal, wish: &Wish) -> Result<()> {
        match wish {
            Wish::Install { name, version, source, with_dependencies, reinstall } => {
                if *reinstall
                    && self.place.is_system()
                    && self.catalog.find_installed(name).is_some()
                {
                    self.require_here(name)?;
                }
                let mut candidates = self.candidates(name, version.as_ref(), *source)?;
                let is_in_effect = |package: &Package<'_>| {
                    self.in_effect(package.row()).is_some_and(|copy| copy.id == package.id)
                };
                candidates.retain(|package| !package.is_installed() || is_in_effect(package));
                if candidates.is_empty() {
                    let message = format!(
                        "{name} is installed in home only, and no source has it for the system"
                    );
                    return Err(Error::new(ErrorKind::NotFound, message).hint("add --home"));
                }
                let exact = version.is_some() || source.is_some();
                self.want(goal, candidates, exact, *reinstall, *with_dependencies)?;
            }
            Wish::Remove { name, how } => {
                for installed in self.meant_by_removal(name)? {
                    goal.removed.insert(installed.id, Reason::Asked);
                    if *how == Removal::Force {
                        goal.forced.insert(installed.id);
                    }
                }
            }
            Wish::Upgrade { name } => self.require_upgrade(goal, &self.require_here(name)?)?,
            Wish::UpgradeAll => self.offer_upgrades(goal),
            Wish::Autoremove => self.remove_unused(goal),
            Wish::Need { name, by } => {
                let lacking = |_| {
                    let message = format!("the built {by} needs {name}, which no source has");
                    Error::new(ErrorKind::UnmetDependency, message)
                        .of(by)
                        .hint(format!("build it anew with `pawl install {by} --rebuild`"))
                };
                let candidates = self
                    .candidates(name, None, None)
                    .map_err(lacking)?
                    .iter()
                    .take(1)
                    .map(|package| package.id)
                    .collect();
                goal.wants.push(Want {
                    candidates,
                    reason: Reason::NeededBy { package: by.clone(), what: None },
                });
            }
            Wish::Release { .. } | Wish::Sync | Wish::InHome => {}
        }
        Ok(())
    }

    /// The package of this name in the place that is being changed.
    pub(super) fn require_here(&self, name: &str) -> Result<Package<'c>> {
        let first = self.catalog.require_installed(name)?;
        self.own(first.row()).ok_or_else(|| {
            let message = format!(
                "{name} is installed in {}, and not in {}",
                first.place().word(),
                self.place.word()
            );
            let hint = if self.place.is_system() {
                "change it on its own, with --home"
            } else {
                "change it on its own, without --home"
            };
            Error::new(ErrorKind::NotInstalled, message).of(name).hint(hint)
        })
    }

    fn want(
        &self,
        goal: &mut Goal,
        all: Vec<Package<'c>>,
        exact: bool,
        reinstall: bool,
        with_dependencies: bool,
    ) -> Result<()> {
        let mut candidates = all.clone();
        let mut reason = Reason::Asked;
        if let Some(installed) = all.first().filter(|first| first.is_installed()) {
            let offers =
                || all[1..].iter().copied().filter(|offer| offer.row().id == installed.row().id);
            let damaged = installed.flags.has(Flags::DAMAGED);
            candidates = if reinstall || damaged {
                let same = installed
                    .published()
                    .filter(|offer| offers().any(|other| other.id == offer.id))
                    .or_else(|| offers().find(|offer| offer.version == installed.version));
                let Some(again) = same.or(offers().next()) else {
                    let message = format!("no source has {} to install it again", installed.name);
                    return Err(Error::new(ErrorKind::NotFound, message));
                };
                reason = if damaged { Reason::Repair } else { reason };
                vec![again]
            } else {
                let newer =
                    installed.upgrade().filter(|_| !exact && !self.is_held(goal, installed));
                newer.into_iter().chain([*installed]).collect()
            };
            goal.promoted.push(self.marks.key_of(installed));
            if candidates[0].is_installed() {
                let elsewhere = if self.is_elsewhere(installed) { " in system" } else { "" };
                goal.notes
                    .push(format!("{} is already installed{elsewhere}", self.label(installed.id)));
                if !exact {
                    self.note_difference(goal, installed);
                }
            }
        } else if self.catalog.rules.first_source_wins {
            candidates.truncate(1);
        }
        if let Some(installed) =
            self.own(candidates[0].row()).filter(|_| !candidates[0].is_installed())
        {
            self.require_unheld(goal, &installed)?;
        }
        let candidates: Vec<_> = candidates.iter().map(|package| package.id).collect();
        if !with_dependencies {
            goal.alone.extend(&candidates);
        }
        goal.wants.push(Want { candidates, reason });
        Ok(())
    }
}
