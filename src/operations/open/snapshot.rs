//! A target and its sources, as they were when they were read.

use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use super::environment::Environment;
use super::kept::{Keeping, Kept};
use super::survey::Survey;
use super::target::{Target, TargetSpec};
use crate::base::{
    Error, ErrorKind, Fingerprint, Location, Monitor, Result, Warning, WarningKind,
    drop_repeats_by, text,
};
use crate::catalog::{Arrangement, Catalog, Listing, Package, PackageId, Place};
use crate::fetch::{Freshness, few_at_a_time};
use crate::ledger::Ledger;
use crate::plan::{Bound, Marks, Planner};
use crate::systems::{BootFiles, Source};
use crate::transaction::Tree;

#[derive(Debug, Clone)]
pub struct SourceStatus {
    pub name: String,
    pub location: Location,
    pub packages: usize,
    /// When its cached index was downloaded.
    pub fetched: Option<SystemTime>,
    pub failure: Option<Error>,
    pub motd: Option<String>,
    /// Packages can be copied onto it.
    pub is_disk: bool,
}

impl SourceStatus {
    pub fn trouble(&self) -> Option<String> {
        let name = &self.name;
        let failure = self.failure.as_ref()?;
        let state = if self.location.path().is_some() { "failed" } else { "is unreachable" };
        Some(match self.fetched {
            Some(time) => format!(
                "source {name} {state}, so its cached index is used, {} old: {failure}",
                text::age(time)
            ),
            None => format!("source {name} {state}: {failure}"),
        })
    }
}

pub struct Snapshot {
    pub target: Arc<Target>,
    pub catalog: Catalog,
    pub ledger: Ledger,
    pub marks: Marks,
    pub sources: Vec<SourceStatus>,
    /// The target's damaged records.
    pub damage: Vec<Error>,
    /// The sources' packages that could not be read.
    pub skipped: Vec<Error>,
    /// What the user should hear at once: a recovery, or which disk this is.
    pub notices: Vec<Warning>,
    /// The notices, and what reading the target and its sources came upon.
    pub warnings: Vec<String>,
    pub fingerprint: String,
    /// Why the target must not be changed, while a recovery waits.
    pub waiting: Option<Error>,
    vital: OnceLock<Vec<PackageId>>,
}

impl Snapshot {
    pub fn open(
        spec: &TargetSpec,
        environment: &Environment,
        freshness: Freshness,
        monitor: &Monitor,
    ) -> Result<Arc<Self>> {
        let target = Arc::new(Target::open(spec, environment, monitor)?);
        // A recovery is told once, so not even a failure may swallow it.
        let with_notices =
            |error: Error| target.notices.iter().fold(error, |error, notice| error.within(notice));
        Self::load(target.clone(), freshness, monitor).map(Arc::new).map_err(with_notices)
    }

    pub fn load(target: Arc<Target>, freshness: Freshness, monitor: &Monitor) -> Result<Self> {
        monitor.phase(
            if freshness == Freshness::Refreshed {
                "Refreshing the sources"
            } else {
                "Reading the sources"
            },
            0,
        );
        let fetcher = target.environment.fetcher(freshness, monitor);
        if freshness >= Freshness::Current {
            fetcher.cache.expire();
        }
        let system = target.system;
        let cx = target.context(&fetcher);
        let load = |source: &Source| {
            let mut listing = match system.load(&cx, source) {
                Err(error)
                    if error.is_cancelled()
                        || target.sources[..target.file_count].contains(source) =>
                {
                    return Err(error);
                }
                Err(error) => {
                    let mut empty = Listing::empty();
                    empty.unreachable = Some(error);
                    empty
                }
                Ok(listing) => listing,
            };
            let own = Some(std::mem::take(&mut listing.name)).filter(|name| !name.is_empty());
            listing.name = source.name.clone().or(own).unwrap_or_else(|| source.location.name());
            listing.priority = source.priority.or(listing.priority).or(source.last_resort);
            Ok(listing)
        };
        let is_updating = freshness == Freshness::Refreshed && !target.environment.offline;
        let updates = system
            .extras()
            .building
            .filter(|_| is_updating)
            .map(|building| building.update(&cx, &target.sources));
        monitor.check()?;
        let mut listings = few_at_a_time(&target.sources, load)?;
        for (listing, update) in listings.iter_mut().zip(updates.unwrap_or_default()) {
            listing.unreachable = listing.unreachable.take().or(update.err());
        }
        let Survey { mut installed, ledger, fingerprint, notices, waiting } = if target.has_root() {
            Survey::take(&target.target_context(&fetcher), None)?
        } else {
            Survey::of_nothing(&target.target_context(&fetcher))
        };
        installed.name = "installed".into();

        let unsound = target.root.damage()?;
        let told =
            unsound.iter().map(|damage| Warning::new(WarningKind::Recovery, &damage.message));
        let notices = [target.notices.clone(), told.collect(), notices].concat();
        let mut warnings: Vec<_> = notices.iter().map(ToString::to_string).collect();
        let mut skipped = Vec::new();
        warnings.append(&mut installed.warnings);
        let marks = ledger.marks().unwrap_or_else(|error| {
            warnings.push(format!("holds and install reasons are ignored: {error}"));
            Marks::default()
        });
        let status = |(position, (listing, source)): (usize, (&mut Listing, &Source))| {
            warnings.append(&mut listing.warnings);
            skipped.append(&mut listing.faults);
            SourceStatus {
                name: listing.name.clone(),
                location: source.location.clone(),
                packages: listing.len(),
                fetched: listing.fetched,
                failure: listing.unreachable.take(),
                motd: listing.motd.take(),
                is_disk: target.disk_at(position).is_some(),
            }
        };
        let sources: Vec<_> =
            listings.iter_mut().zip(&target.sources).enumerate().map(status).collect();
        for SourceStatus { location, packages, failure, .. } in &sources {
            log::info!("source {location}: {packages} packages, failure {failure:?}");
        }
        let waiting = waiting.or(unsound.first().cloned());
        let damage = [unsound, std::mem::take(&mut installed.faults)].concat();
        let architecture = system.architecture(&target.settings, &installed, &listings)?;
        let arrange = |catalog: &Catalog| {
            let keeping = Keeping::new(&target, catalog, "");
            keeping.recall().unwrap_or_else(|| {
                let made = Arrangement::of(catalog);
                keeping.keep(&made);
                made
            })
        };
        let catalog = Catalog::arranged_by(
            arrange,
            &system.profile().rules,
            installed,
            listings,
            architecture,
        );
        Ok(Self {
            waiting: target.waiting.clone().or(waiting),
            target,
            catalog,
            ledger,
            marks,
            sources,
            damage,
            skipped,
            notices,
            warnings,
            fingerprint,
            vital: OnceLock::new(),
        })
    }

    /// Fails if the target or its marks are no longer as they were read.
    pub fn require_current(&self, monitor: &Monitor) -> Result<()> {
        self.target.require_root()?;
        let fetcher = self.target.glance(monitor);
        let now = Survey::take(&self.target.target_context(&fetcher), None)?;
        let is_same_ledger = now.ledger.id_and_folder() == self.ledger.id_and_folder()
            && now.ledger.related() == self.ledger.related()
            && now.ledger.marks().unwrap_or_default() == self.marks;
        if now.fingerprint == self.fingerprint && is_same_ledger {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Stale, "the target has changed since it was read"))
    }

    /// The ledger as it is now. Fails if another disk has taken this one's place.
    pub fn current_ledger(&self, monitor: &Monitor) -> Result<Ledger> {
        let fetcher = self.target.glance(monitor);
        let now = Survey::take(&self.target.target_context(&fetcher), None)?.ledger;
        if now.is_same_disk_as(&self.ledger) {
            return Ok(now);
        }
        let message = format!("{} has been swapped since it was read", self.target.root.name());
        Err(Error::new(ErrorKind::Stale, message))
    }

    /// The first call reads the installed packages' lists of files.
    pub fn planner(&self) -> Planner<'_> {
        let in_home = self.target.settings.home && self.catalog.rules.has_home;
        Planner::new(&self.catalog, &self.marks)
            .installing_in(if in_home { Place::Home } else { Place::System })
            .sparing(self.vital.get_or_init(|| self.find_vital()))
    }

    pub fn keeping<T: Kept>(&self, premises: &str) -> Keeping<T> {
        Keeping::new(&self.target, &self.catalog, premises)
    }

    /// All that `planner` goes by besides the catalog.
    pub fn premises_of_plans(&self) -> String {
        Fingerprint::of((
            &self.marks,
            self.target.settings.home,
            self.vital.get_or_init(|| self.find_vital()),
        ))
    }

    fn find_vital(&self) -> Vec<PackageId> {
        let system = self.target.system;
        let tree = Tree::new(&self.target.root, system.profile().case_blind);
        let boot_files = BootFiles::of(system, &tree);
        let vital = self
            .catalog
            .installed()
            .filter(|&package| boot_files.are_owned_by(system, &tree, &package.into()));
        vital.map(|package| package.id).collect()
    }

    /// The package that `NAME` or `NAME=VERSION` means, or else one that provides the name.
    pub fn find(&self, text: &str, prefer_installed: bool) -> Result<Package<'_>> {
        let (name, version) = Bound::split(text);
        if let Some(row) = self.catalog.find(name).filter(|_| version.is_none()) {
            return Ok(row.installed().filter(|_| prefer_installed).unwrap_or(row.shown()));
        }
        let candidates = Planner::new(&self.catalog, &self.marks)
            .candidates(name, version.as_ref(), None)
            .map_err(|error| self.explain_absence(error))?;
        Ok(*candidates
            .iter()
            .find(|package| package.is_installed() == prefer_installed)
            .unwrap_or(&candidates[0]))
    }

    /// Each message of the sources once, with the first source that has it.
    pub fn motds(&self) -> Vec<(&str, &str)> {
        let mut all: Vec<_> = self
            .sources
            .iter()
            .filter_map(|source| Some((source.name.as_str(), source.motd.as_deref()?)))
            .collect();
        drop_repeats_by(&mut all, |&(_, motd)| motd);
        all
    }

    /// All that went wrong in reading, short of the target's damage.
    pub fn troubles(&self) -> Vec<String> {
        let skipped = self.skipped.iter().map(|fault| format!("skipped a package: {fault}"));
        self.sources
            .iter()
            .filter_map(SourceStatus::trouble)
            .chain(self.warnings.iter().cloned())
            .chain(skipped)
            .collect()
    }

    /// Fails if there are sources and not one of them gave anything.
    pub fn require_a_source(&self) -> Result<()> {
        let dead =
            self.sources.iter().all(|source| source.failure.is_some() && source.packages == 0);
        self.sources
            .iter()
            .filter(|_| dead)
            .find_map(|source| source.failure.clone())
            .map_or(Ok(()), Err)
    }

    /// A package that is "not found" because it could not be read is better told by that fault.
    pub fn explain_absence(&self, problem: Error) -> Error {
        let fault = self.skipped.iter().find(|fault| {
            problem.kind == ErrorKind::NotFound
                && fault.package.is_some()
                && fault.package == problem.package
        });
        fault.cloned().unwrap_or(problem)
    }
}
