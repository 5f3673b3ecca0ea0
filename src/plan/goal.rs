//! A request with its names looked up in the catalog.

use std::collections::{BTreeMap, BTreeSet};

use super::{Planner, Reason, Removal, Request, Wish};
use crate::base::{Error, ErrorKind, Result, text};
use crate::catalog::{Flags, Package, PackageId, RelationKind, RowId, Standing};

/// One of these must be installed. The best comes first.
#[derive(Debug, Clone)]
pub struct Want {
    pub candidates: Vec<PackageId>,
    pub reason: Reason,
}

#[derive(Debug, Clone, Default)]
pub struct Goal {
    pub wants: Vec<Want>,
    /// Wanted as far as they can be had.
    pub upgrades: Vec<Want>,
    pub removed: BTreeMap<RowId, Reason>,
    /// Installed packages whose removal may leave others broken.
    pub forced: BTreeSet<PackageId>,
    /// Packages to install without what they need.
    pub alone: BTreeSet<PackageId>,
    pub released: BTreeSet<RowId>,
    /// Installed packages that need not stay.
    pub dispensable: BTreeSet<RowId>,
    /// Nothing new may be installed: someone who asks for a removal expects only that.
    pub frozen: bool,
    /// Installed packages may go back to an older version.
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
        let mut goal = Goal { frozen: !request.wishes.iter().any(adds), ..Goal::default() };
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
        let removed = goal.removed.keys().filter_map(|&row| self.catalog.row(row).installed());
        for package in removed.filter(|package| !goal.forced.contains(&package.id)) {
            if package.flags.has(Flags::PROTECTED) {
                let message =
                    format!("cannot remove {}: it is part of the base system", package.name);
                let problem = Error::new(ErrorKind::Protected, message).of(package.name);
                problems.push(problem.hint("add --force if the system can do without it"));
            }
        }
        let removed = goal.removed.keys().map(|&row| self.catalog.row(row));
        problems
            .extend(removed.filter_map(|row| self.require_unheld(&goal, &row.installed()?).err()));
        goal.upgrades
            .retain(|want| !goal.removed.contains_key(&self.catalog.row_of(want.candidates[0])));
        if problems.is_empty() { Ok(goal) } else { Err(problems) }
    }

    pub(super) fn is_held(&self, goal: &Goal, installed: &Package<'_>) -> bool {
        self.marks.held.contains(installed.name) && !goal.released.contains(&installed.row().id)
    }

    fn require_unheld(&self, goal: &Goal, installed: &Package<'_>) -> Result<()> {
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
                let candidates = self.candidates(name, version.as_deref(), *source)?;
                let exact = version.is_some() || source.is_some();
                self.want(goal, candidates, exact, *reinstall, *with_dependencies)?;
            }
            Wish::Remove { name, how } => {
                let installed = self.catalog.require_installed(name)?;
                goal.removed.insert(installed.row().id, Reason::Asked);
                if *how == Removal::Force {
                    goal.forced.insert(installed.id);
                }
            }
            Wish::Upgrade { name } => {
                let installed = self.catalog.require_installed(name)?;
                let row = installed.row();
                if matches!(row.standing(), Standing::Upgradable | Standing::Differs)
                    || row.upgrade().is_some()
                {
                    self.require_unheld(goal, &installed)?;
                    goal.wants
                        .push(Want { candidates: vec![row.shown().id], reason: Reason::Newer });
                } else {
                    goal.notes.push(format!("{} is up to date", self.label(installed.id)));
                }
            }
            Wish::UpgradeAll => {
                self.catalog.installed().for_each(|installed| self.offer_upgrade(goal, &installed))
            }
            Wish::Autoremove => self.remove_unused(goal),
            Wish::Release { .. } => {}
        }
        Ok(())
    }

    fn remove_unused(&self, goal: &mut Goal) {
        let rows = self.unused(self.vital).into_iter().map(|id| self.catalog.row_of(id));
        goal.removed.extend(rows.map(|row| (row, Reason::Unused)));
        for spared in self.unused(&[]).into_iter().filter(|id| self.vital.contains(id)) {
            let name = self.catalog.package(spared).name;
            goal.notes
                .push(format!("{name} stays, as it has a file that the system needs to start"));
        }
    }

    /// Whether removing these, and all that needs them, would take a vital package.
    pub(super) fn cascade_is_fatal(&self, mut goal: Goal) -> bool {
        self.cascade(&mut goal);
        let mut vital = self.vital.iter().map(|&id| self.catalog.row_of(id));
        vital.any(|row| goal.removed.contains_key(&row))
    }

    /// The wish that removes a package and what needs it, unless the system would then not start.
    pub fn safe_removal(&self, name: &str) -> Option<Wish> {
        let installed = self.catalog.find_installed(name)?;
        let goal =
            Goal { removed: [(installed.row().id, Reason::Asked)].into(), ..Goal::default() };
        if self.cascade_is_fatal(goal) {
            return None;
        }
        Some(Wish::Remove { name: name.into(), how: Removal::Cascade })
    }

    fn offer_upgrade(&self, goal: &mut Goal, installed: &Package<'_>) {
        let (row, name) = (installed.row(), installed.name);
        let successor =
            self.successors(installed.id).find(|successor| successor.row().installed().is_none());
        let want = match (row.upgrade(), successor) {
            (Some(newer), _) => Want { candidates: vec![newer.id], reason: Reason::Newer },
            (None, Some(next)) => {
                Want { candidates: vec![next.id], reason: Reason::Replaces(name.into()) }
            }
            (None, None) => {
                self.note_difference(goal, installed);
                return;
            }
        };
        match self.require_unheld(goal, installed) {
            Ok(()) => goal.upgrades.push(want),
            Err(held) => goal.notes.push(held.message),
        }
    }

    fn note_difference(&self, goal: &mut Goal, installed: &Package<'_>) {
        let (row, name) = (installed.row(), installed.name);
        if row.standing() != Standing::Differs {
            return;
        }
        let (ours, theirs) = (installed.version, row.shown().version);
        goal.has_undecided = true;
        goal.notes.push(format!("{name} {ours} differs from the source's {theirs}, and neither is known to be newer; `pawl upgrade {name}` takes the source's"));
    }

    /// Packages of other names that say they replace this one.
    pub(super) fn successors(
        &self,
        installed: PackageId,
    ) -> impl Iterator<Item = Package<'c>> + use<'c> {
        let catalog = self.catalog;
        self.graph
            .incoming(installed, RelationKind::Replaces)
            .map(|edge| catalog.package(edge.package))
            .filter(move |package| {
                let usable = !package.is_foreign() && !package.flags.has(Flags::ON_REQUEST);
                usable && package.row().id != catalog.row_of(installed)
            })
    }

    /// What a user's word may mean, best first; the installed package leads where it fits.
    pub fn candidates(
        &self,
        name: &str,
        version: Option<&str>,
        source: Option<usize>,
    ) -> Result<Vec<Package<'c>>> {
        let catalog = self.catalog;
        let mut all: Vec<_> = match catalog.find(name) {
            Some(row) => row.members().iter().map(|&id| catalog.package(id)).collect(),
            None => {
                let providers: BTreeSet<_> =
                    self.graph.provides_of(name).map(|edge| edge.package).collect();
                let mut providers: Vec<_> =
                    providers.into_iter().map(|id| catalog.package(id)).collect();
                providers.retain(|package| !package.flags.has(Flags::ON_REQUEST));
                providers.sort_by_key(|package| self.preference(package, name));
                providers
            }
        };
        let Some(first) = all.first().copied() else { return Err(catalog.not_found(name)) };
        let mut versions: Vec<_> = all.iter().map(|package| package.version).collect();
        versions.dedup();
        all.retain(|package| !package.is_foreign());
        if all.is_empty() {
            let (theirs, ours) = (
                first.architecture.unwrap_or_default(),
                catalog.architecture().unwrap_or_default(),
            );
            let message = format!("{name} is built for {theirs}, and the target is {ours}");
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        if source.is_some() {
            let offered = |version| {
                all.iter().any(|other| other.source() == source && other.version == version)
            };
            let keep: Vec<_> = all
                .iter()
                .map(|package| {
                    package.source() == source || package.is_installed() && offered(package.version)
                })
                .collect();
            let mut keep = keep.into_iter();
            all.retain(|_| keep.next().unwrap_or(false));
        }
        if let Some(version) = version {
            // `1.2` also means `1.2-3`, where the rest is a revision.
            let exact = all.iter().any(|package| package.version.eq_ignore_ascii_case(version));
            let base = |full: &'c str| {
                if exact { full } else { full.rsplit_once('-').map_or(full, |(base, _)| base) }
            };
            all.retain(|package| base(package.version).eq_ignore_ascii_case(version));
        }
        if all.is_empty() {
            let message = format!(
                "no source has {name} {}; there is {}",
                version.unwrap_or_default(),
                text::list(&versions)
            );
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        Ok(all)
    }

    /// Orders the providers of `name`: lower is better.
    pub(super) fn preference(&self, package: &Package<'_>, name: &str) -> impl Ord + use<> {
        let row = package.row();
        let rank = row.members().iter().position(|&id| id == package.id);
        let newest = row.shown().source();
        (
            !package.is_installed(),
            row.installed().is_none(),
            package.name != name,
            newest,
            row.id,
            rank,
        )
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
                let same = offers().find(|offer| offer.version == installed.version);
                let Some(again) = same.or(offers().next()) else {
                    let message = format!("no source has {} to install it again", installed.name);
                    return Err(Error::new(ErrorKind::NotFound, message));
                };
                reason = if damaged { Reason::Repair } else { reason };
                vec![again]
            } else {
                let newer =
                    installed.row().upgrade().filter(|_| !exact && !self.is_held(goal, installed));
                newer.into_iter().chain([*installed]).collect()
            };
            goal.promoted.push(installed.name.to_owned());
            if candidates[0].is_installed() {
                goal.notes.push(format!("{} is already installed", self.label(installed.id)));
                if !exact {
                    self.note_difference(goal, installed);
                }
            }
        } else if self.catalog.rules.first_source_wins {
            candidates.truncate(1);
        }
        if let Some(installed) =
            candidates[0].row().installed().filter(|_| !candidates[0].is_installed())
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

    /// Extends the removals to everything that they would leave broken.
    fn cascade(&self, goal: &mut Goal) {
        let wanted: BTreeSet<_> = goal.wants.iter().map(|want| want.candidates[0]).collect();
        let mut pending: Vec<_> =
            goal.removed.keys().filter_map(|&row| self.catalog.row(row).installed()).collect();
        while let Some(gone) = pending.pop() {
            for edge in self.graph.incoming(gone.id, RelationKind::Requires) {
                let dependent = self.catalog.package(edge.package);
                let goes = |id| goal.removed.contains_key(&self.catalog.row_of(id));
                let stays = |id| {
                    wanted.contains(&id) || self.catalog.package(id).is_installed() && !goes(id)
                };
                if dependent.is_installed()
                    && !goes(dependent.id)
                    && !self.graph.providers(edge).any(stays)
                {
                    goal.removed.insert(dependent.row().id, Reason::Needs(gone.name.into()));
                    pending.push(dependent);
                }
            }
        }
    }
}
