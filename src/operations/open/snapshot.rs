//! A target and its sources, as they were when they were read.

use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use super::environment::Environment;
use super::result_cache::{Cacheable, CachedResult};
use super::scan::TargetScan;
use super::target::{Target, TargetSpec};
use crate::base::{
    Error, ErrorKind, Fingerprint, Location, Monitor, Result, Warning, WarningKind,
    remove_duplicates_by, text,
};
use crate::catalog::{Catalog, InstallLocation, Listing, Package, PackageId, RowOrder};
use crate::fetch::{Freshness, map_concurrently};
use crate::ledger::Ledger;
use crate::plan::{Marks, Planner, VersionConstraint};
use crate::systems::{BootFiles, Source};
use crate::transaction::Tree;

#[derive(Debug, Clone)]
pub struct SourceStatus {
    pub name: String,
    pub location: Location,
    pub package_count: usize,
    /// When its cached index was downloaded.
    pub fetched_at: Option<SystemTime>,
    pub failure: Option<Error>,
    pub motd: Option<String>,
    /// Packages can be copied onto it.
    pub is_writable_disk: bool,
}

impl SourceStatus {
    pub fn failure_message(&self) -> Option<String> {
        let name = &self.name;
        let failure = self.failure.as_ref()?;
        let state = if self.location.as_path().is_some() { "failed" } else { "is unreachable" };
        Some(match self.fetched_at {
            Some(time) => format!(
                "source {name} {state}, so its cached index is used, {} old: {failure}",
                text::format_age(time)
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
    pub skipped_packages: Vec<Error>,
    /// What the user should hear at once: a recovery, or which disk this is.
    pub notices: Vec<Warning>,
    /// The notices, and what reading the target and its sources came upon.
    pub warnings: Vec<String>,
    pub fingerprint: String,
    /// Why the target must not be changed, while a recovery waits.
    pub pending_recovery: Option<Error>,
    boot_critical: OnceLock<Vec<PackageId>>,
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
            |error: Error| target.notices.iter().fold(error, |error, notice| error.context(notice));
        Self::load(target.clone(), freshness, monitor).map(Arc::new).map_err(with_notices)
    }

    pub fn load(target: Arc<Target>, freshness: Freshness, monitor: &Monitor) -> Result<Self> {
        monitor.start_phase(
            if freshness == Freshness::Refresh {
                "Refreshing the sources"
            } else {
                "Reading the sources"
            },
            0,
        );
        let fetcher = target.environment.fetcher(freshness, monitor);
        if freshness >= Freshness::RequireCurrent {
            fetcher.cache.remove_expired();
        }
        let system = target.system;
        let cx = target.system_context(&fetcher);
        let load = |source: &Source| {
            let mut listing = match system.load_source(&cx, source) {
                Err(error)
                    if error.is_cancelled()
                        || target.sources[..target.package_file_count].contains(source) =>
                {
                    return Err(error);
                }
                Err(error) => {
                    let mut empty = Listing::empty();
                    empty.fetch_error = Some(error);
                    empty
                }
                Ok(listing) => listing,
            };
            let own = Some(std::mem::take(&mut listing.name)).filter(|name| !name.is_empty());
            listing.name = source.name.clone().or(own).unwrap_or_else(|| source.location.name());
            listing.priority = source.priority.or(listing.priority).or(source.fallback_priority);
            Ok(listing)
        };
        let is_updating = freshness == Freshness::Refresh && !target.environment.offline;
        let updates = system
            .capabilities()
            .source_builds
            .filter(|_| is_updating)
            .map(|building| building.update_repositories(&cx, &target.sources));
        monitor.check_cancelled()?;
        let mut listings = map_concurrently(&target.sources, load)?;
        for (listing, update) in listings.iter_mut().zip(updates.unwrap_or_default()) {
            listing.fetch_error = listing.fetch_error.take().or(update.err());
        }
        let TargetScan { mut installed, ledger, fingerprint, notices, pending_recovery: waiting } =
            if target.has_root() {
                TargetScan::run(&target.target_context(&fetcher), None)?
            } else {
                TargetScan::empty(&target.target_context(&fetcher))
            };
        installed.name = "installed".into();

        let unsound = target.root.find_damage()?;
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
            skipped.append(&mut listing.errors);
            SourceStatus {
                name: listing.name.clone(),
                location: source.location.clone(),
                package_count: listing.len(),
                fetched_at: listing.fetched_at,
                failure: listing.fetch_error.take(),
                motd: listing.motd.take(),
                is_writable_disk: target.source_as_target(position).is_some(),
            }
        };
        let sources: Vec<_> =
            listings.iter_mut().zip(&target.sources).enumerate().map(status).collect();
        for SourceStatus { location, package_count: packages, failure, .. } in &sources {
            log::info!("source {location}: {packages} packages, failure {failure:?}");
        }
        let waiting = waiting.or(unsound.first().cloned());
        let damage = [unsound, std::mem::take(&mut installed.errors)].concat();
        let architecture = system.architecture(&target.settings, &installed, &listings)?;
        let arrange = |catalog: &Catalog| {
            let keeping = CachedResult::new(&target, catalog, "");
            keeping.load_cached().unwrap_or_else(|| {
                let made = RowOrder::compute(catalog);
                keeping.store(&made);
                made
            })
        };
        let catalog = Catalog::with_row_order(
            arrange,
            &system.profile().rules,
            installed,
            listings,
            architecture,
        );
        Ok(Self {
            pending_recovery: target.pending_recovery.clone().or(waiting),
            target,
            catalog,
            ledger,
            marks,
            sources,
            damage,
            skipped_packages: skipped,
            notices,
            warnings,
            fingerprint,
            boot_critical: OnceLock::new(),
        })
    }

    /// Fails if the target or its marks are no longer as they were read.
    pub fn require_unchanged(&self, monitor: &Monitor) -> Result<()> {
        self.target.require_root()?;
        let fetcher = self.target.offline_fetcher(monitor);
        let now = TargetScan::run(&self.target.target_context(&fetcher), None)?;
        let is_same_ledger = now.ledger.id_and_folder() == self.ledger.id_and_folder()
            && now.ledger.related_disk() == self.ledger.related_disk()
            && now.ledger.marks().unwrap_or_default() == self.marks;
        if now.fingerprint == self.fingerprint && is_same_ledger {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Stale, "the target has changed since it was read"))
    }

    /// The ledger as it is now. Fails if another disk has taken this one's place.
    pub fn current_ledger(&self, monitor: &Monitor) -> Result<Ledger> {
        let fetcher = self.target.offline_fetcher(monitor);
        let now = TargetScan::run(&self.target.target_context(&fetcher), None)?.ledger;
        if now.is_same_disk_as(&self.ledger) {
            return Ok(now);
        }
        let message =
            format!("{} has been swapped since it was read", self.target.root.display_name());
        Err(Error::new(ErrorKind::Stale, message))
    }

    /// The first call reads the installed packages' lists of files.
    pub fn planner(&self) -> Planner<'_> {
        let in_home = self.target.settings.home && self.catalog.rules.has_home_location;
        Planner::new(&self.catalog, &self.marks)
            .with_default_location(if in_home {
                InstallLocation::Home
            } else {
                InstallLocation::System
            })
            .with_boot_critical(self.boot_critical.get_or_init(|| self.find_boot_critical()))
    }

    pub fn cached_result<T: Cacheable>(&self, premises: &str) -> CachedResult<T> {
        CachedResult::new(&self.target, &self.catalog, premises)
    }

    /// All that `planner` goes by besides the catalog.
    pub fn planner_inputs_digest(&self) -> String {
        Fingerprint::of((
            &self.marks,
            self.target.settings.home,
            self.boot_critical.get_or_init(|| self.find_boot_critical()),
        ))
    }

    fn find_boot_critical(&self) -> Vec<PackageId> {
        let system = self.target.system;
        let tree = Tree::new(&self.target.root, system.profile().case_insensitive);
        let boot_files = BootFiles::find(system, &tree);
        let vital = self
            .catalog
            .installed()
            .filter(|&package| boot_files.any_owned_by(system, &tree, &package.into()));
        vital.map(|package| package.id).collect()
    }

    /// The package that `NAME` or `NAME=VERSION` means, or else one that provides the name.
    pub fn find_package(&self, text: &str, prefer_installed: bool) -> Result<Package<'_>> {
        let (name, version) = VersionConstraint::split_from_name(text);
        if let Some(row) = self.catalog.find_row(name).filter(|_| version.is_none()) {
            return Ok(row
                .installed()
                .filter(|_| prefer_installed)
                .unwrap_or(row.display_package()));
        }
        let candidates = Planner::new(&self.catalog, &self.marks)
            .candidates(name, version.as_ref(), None)
            .map_err(|error| self.explain_not_found(error))?;
        Ok(*candidates
            .iter()
            .find(|package| package.is_installed() == prefer_installed)
            .unwrap_or(&candidates[0]))
    }

    /// Each message of the sources once, with the first source that has it.
    pub fn unique_motds(&self) -> Vec<(&str, &str)> {
        let mut all: Vec<_> = self
            .sources
            .iter()
            .filter_map(|source| Some((source.name.as_str(), source.motd.as_deref()?)))
            .collect();
        remove_duplicates_by(&mut all, |&(_, motd)| motd);
        all
    }

    /// All that went wrong in reading, short of the target's damage.
    pub fn all_warnings(&self) -> Vec<String> {
        let skipped =
            self.skipped_packages.iter().map(|fault| format!("skipped a package: {fault}"));
        self.sources
            .iter()
            .filter_map(SourceStatus::failure_message)
            .chain(self.warnings.iter().cloned())
            .chain(skipped)
            .collect()
    }

    /// Fails if there are sources and not one of them gave anything.
    pub fn require_working_source(&self) -> Result<()> {
        let dead =
            self.sources.iter().all(|source| source.failure.is_some() && source.package_count == 0);
        self.sources
            .iter()
            .filter(|_| dead)
            .find_map(|source| source.failure.clone())
            .map_or(Ok(()), Err)
    }

    /// A package that is "not found" because it could not be read is better told by that fault.
    pub fn explain_not_found(&self, problem: Error) -> Error {
        let fault = self.skipped_packages.iter().find(|fault| {
            problem.kind == ErrorKind::NotFound
                && fault.package.is_some()
                && fault.package == problem.package
        });
        fault.cloned().unwrap_or(problem)
    }
}
