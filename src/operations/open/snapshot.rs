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
use crate::fetch::{Fetcher, Freshness, map_concurrently};
use crate::ledger::Ledger;
use crate::plan::{Marks, Planner, VersionConstraint};
use crate::systems::{BootFiles, Source, SystemContext};
use crate::transaction::Tree;

/// The result of loading one source.
#[derive(Debug, Clone)]
pub struct SourceStatus {
    pub name: String,
    pub location: Location,
    pub package_count: usize,
    /// When the source's cached index was downloaded, if it has one.
    pub fetched_at: Option<SystemTime>,
    /// Why the source could not be read or updated. A cached index may still be in use.
    pub failure: Option<Error>,
    /// The source's message of the day.
    pub motd: Option<String>,
    /// True if the source is itself a disk, onto which packages can be copied.
    pub is_writable_disk: bool,
}

impl SourceStatus {
    /// Returns a warning about the source's failure, or `None` if it did not fail.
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

/// A target and its sources at one moment: the catalog of installed and available packages, the
/// disk's ledger and marks, and the problems found while reading them.
///
/// Queries and plans work from a snapshot. It never changes, so it can be shared between threads,
/// and a new one is loaded after each change. The disk can change behind it, which the
/// `fingerprint` detects before a commit. An unreachable source or a damaged record does not make
/// loading fail: it is recorded here, and the rest stays usable.
pub struct Snapshot {
    pub target: Arc<Target>,
    pub catalog: Catalog,
    pub ledger: Ledger,
    pub marks: Marks,
    /// The status of each source, in the order of [`Target::sources`].
    pub sources: Vec<SourceStatus>,
    /// Damage on the target: in its file system, or in its package records.
    pub damage: Vec<Error>,
    /// An error for each package in a source that could not be read.
    pub skipped_packages: Vec<Error>,
    /// Warnings to show at once, such as a recovery or a doubt about which disk this is.
    pub notices: Vec<Warning>,
    /// The notices as text, followed by the warnings from reading the target and its sources.
    pub warnings: Vec<String>,
    /// A digest of everything on the target that a plan depends on.
    pub fingerprint: String,
    /// If set, why the target must not be changed until it has been recovered or repaired.
    pub pending_recovery: Option<Error>,
    /// The installed packages that the system needs to start. Computed on first use.
    boot_critical: OnceLock<Vec<PackageId>>,
}

impl Snapshot {
    /// Opens a target and loads it.
    pub fn open(
        spec: &TargetSpec,
        environment: &Environment,
        freshness: Freshness,
        monitor: &Monitor,
    ) -> Result<Arc<Self>> {
        let target = Arc::new(Target::open(spec, environment, monitor)?);
        // A recovery is reported only once, so its notice must survive a failure to load.
        let with_notices =
            |error: Error| target.notices.iter().fold(error, |error, notice| error.context(notice));
        Self::load(target.clone(), freshness, monitor).map(Arc::new).map_err(with_notices)
    }

    /// Reads the sources and the installed packages of an open target. `freshness` decides when a
    /// cached index is good enough.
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
        let mut listings = load_listings(&target, &fetcher)?;
        let TargetScan { mut installed, ledger, fingerprint, notices, pending_recovery } =
            scan_target(&target, &fetcher)?;
        let disk_damage = target.root.find_damage()?;

        let damage_notices =
            disk_damage.iter().map(|damage| Warning::new(WarningKind::Recovery, &damage.message));
        let notices = [target.notices.clone(), damage_notices.collect(), notices].concat();
        let mut warnings: Vec<_> = notices.iter().map(ToString::to_string).collect();
        warnings.append(&mut installed.warnings);
        let marks = ledger.marks().unwrap_or_else(|error| {
            warnings.push(format!("holds and install reasons are ignored: {error}"));
            Marks::default()
        });
        let mut skipped_packages = Vec::new();
        for listing in &mut listings {
            warnings.append(&mut listing.warnings);
            skipped_packages.append(&mut listing.errors);
        }
        let sources = take_source_statuses(&target, &mut listings);

        let pending_recovery =
            target.pending_recovery.clone().or(pending_recovery).or(disk_damage.first().cloned());
        let damage = [disk_damage, std::mem::take(&mut installed.errors)].concat();
        let catalog = build_catalog(&target, installed, listings)?;
        Ok(Self {
            target,
            catalog,
            ledger,
            marks,
            sources,
            damage,
            skipped_packages,
            notices,
            warnings,
            fingerprint,
            pending_recovery,
            boot_critical: OnceLock::new(),
        })
    }

    /// Fails if the target or its marks are no longer as they were read.
    pub fn require_unchanged(&self, monitor: &Monitor) -> Result<()> {
        self.target.require_root()?;
        let fetcher = self.target.offline_fetcher(monitor);
        let current = TargetScan::run(&self.target.target_context(&fetcher), None)?;
        let is_same_ledger = current.ledger.id_and_folder() == self.ledger.id_and_folder()
            && current.ledger.related_disk() == self.ledger.related_disk()
            && current.ledger.marks().unwrap_or_default() == self.marks;
        if current.fingerprint == self.fingerprint && is_same_ledger {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Stale, "the target has changed since it was read"))
    }

    /// Reads the ledger again. Fails if the disk has been swapped for another.
    pub fn current_ledger(&self, monitor: &Monitor) -> Result<Ledger> {
        let fetcher = self.target.offline_fetcher(monitor);
        let current = TargetScan::run(&self.target.target_context(&fetcher), None)?.ledger;
        if current.is_same_disk_as(&self.ledger) {
            return Ok(current);
        }
        let message =
            format!("{} has been swapped since it was read", self.target.root.display_name());
        Err(Error::new(ErrorKind::Stale, message))
    }

    /// Returns the planner for this snapshot. The first call reads the installed packages' file
    /// lists, to find the boot-critical ones.
    pub fn planner(&self) -> Planner<'_> {
        let in_home = self.target.settings.home && self.catalog.rules.has_home_location;
        Planner::new(&self.catalog, &self.marks)
            .with_default_location(if in_home {
                InstallLocation::Home
            } else {
                InstallLocation::System
            })
            .with_boot_critical(self.boot_critical.get_or_init(|| self.find_boot_critical()))
            .with_assumed_base(self.assumed_base())
    }

    /// Returns the name of the base package if it is taken to be installed. That is so when sources
    /// that lack it are browsed without a target, since nearly every package would look broken.
    pub fn assumed_base(&self) -> Option<&'static str> {
        let base = self.catalog.rules.base_package?;
        (!self.target.has_root() && self.catalog.find_row(base).is_none()).then_some(base)
    }

    /// Returns the cache entry for a result that depends only on the catalog and on `inputs`.
    pub fn cached_result<T: Cacheable>(&self, inputs: &str) -> CachedResult<T> {
        CachedResult::new(&self.target, &self.catalog, inputs)
    }

    /// Returns a digest of the planner's inputs other than the catalog, for use in a cache key.
    pub fn planner_inputs_digest(&self) -> String {
        Fingerprint::of((
            &self.marks,
            self.target.settings.home,
            self.assumed_base(),
            self.boot_critical.get_or_init(|| self.find_boot_critical()),
        ))
    }

    fn find_boot_critical(&self) -> Vec<PackageId> {
        let system = self.target.system;
        let tree = Tree::new(&self.target.root, system.profile().case_insensitive);
        let boot_files = BootFiles::find(system, &tree);
        let boot_critical = self
            .catalog
            .installed()
            .filter(|&package| boot_files.any_owned_by(system, &tree, &package.into()));
        boot_critical.map(|package| package.id).collect()
    }

    /// Returns the package that `NAME` or `NAME=VERSION` means, or else one that provides the name.
    /// `prefer_installed` decides between an installed match and one in a source.
    pub fn find_package(&self, text: &str, prefer_installed: bool) -> Result<Package<'_>> {
        let (name, version) = VersionConstraint::split_from_name(text);
        if version.is_none()
            && let Some(row) = self.catalog.find_row(name)
        {
            return Ok(match row.installed() {
                Some(installed) if prefer_installed => installed,
                _ => row.display_package(),
            });
        }
        let candidates = Planner::new(&self.catalog, &self.marks)
            .candidates(name, version.as_ref(), None)
            .map_err(|error| self.explain_not_found(error))?;
        Ok(*candidates
            .iter()
            .find(|package| package.is_installed() == prefer_installed)
            .unwrap_or(&candidates[0]))
    }

    /// Returns each distinct message of the day, after the name of the first source that has it.
    pub fn unique_motds(&self) -> Vec<(&str, &str)> {
        let mut motds: Vec<_> = self
            .sources
            .iter()
            .filter_map(|source| Some((source.name.as_str(), source.motd.as_deref()?)))
            .collect();
        remove_duplicates_by(&mut motds, |&(_, motd)| motd);
        motds
    }

    /// Returns the source failures, warnings and skipped packages as text. Does not add `damage`.
    pub fn all_warnings(&self) -> Vec<String> {
        let skipped =
            self.skipped_packages.iter().map(|error| format!("skipped a package: {error}"));
        self.sources
            .iter()
            .filter_map(SourceStatus::failure_message)
            .chain(self.warnings.iter().cloned())
            .chain(skipped)
            .collect()
    }

    /// Fails with the first source's error if every source failed and none has any packages.
    pub fn require_working_source(&self) -> Result<()> {
        let all_failed =
            self.sources.iter().all(|source| source.failure.is_some() && source.package_count == 0);
        if all_failed
            && let Some(failure) = self.sources.iter().find_map(|source| source.failure.clone())
        {
            return Err(failure);
        }
        Ok(())
    }

    /// Replaces a "not found" error with the real cause, if the package was skipped because it
    /// could not be read. Returns any other error unchanged.
    pub fn explain_not_found(&self, problem: Error) -> Error {
        if problem.kind != ErrorKind::NotFound || problem.package.is_none() {
            return problem;
        }
        let cause = self.skipped_packages.iter().find(|error| error.package == problem.package);
        cause.cloned().unwrap_or(problem)
    }
}

/// Loads all the target's sources concurrently, and returns their listings in order. A refresh
/// first updates any repositories of recipes.
fn load_listings(target: &Target, fetcher: &Fetcher) -> Result<Vec<Listing>> {
    let cx = target.system_context(fetcher);
    let should_update = fetcher.freshness == Freshness::Refresh && !target.environment.offline;
    let updates = match target.system.capabilities().source_builds {
        Some(builds) if should_update => builds.update_repositories(&cx, &target.sources),
        _ => Vec::new(),
    };
    cx.monitor().check_cancelled()?;
    let mut listings =
        map_concurrently(&target.sources, |source| load_listing(target, &cx, source))?;
    for (listing, update) in listings.iter_mut().zip(updates) {
        listing.fetch_error = listing.fetch_error.take().or(update.err());
    }
    Ok(listings)
}

/// Loads one source, and settles its name and priority. A source that fails gives an empty listing
/// that holds the error, unless it is a package file that the user named or the job is cancelled.
fn load_listing(target: &Target, cx: &SystemContext<'_>, source: &Source) -> Result<Listing> {
    let package_files = &target.sources[..target.package_file_count];
    let mut listing = match target.system.load_source(cx, source) {
        Ok(listing) => listing,
        Err(error) if error.is_cancelled() || package_files.contains(source) => return Err(error),
        Err(error) => {
            let mut empty = Listing::empty();
            empty.fetch_error = Some(error);
            empty
        }
    };
    if let Some(name) = &source.name {
        listing.name.clone_from(name);
    } else if listing.name.is_empty() {
        listing.name = source.location.name();
    }
    listing.priority = source.priority.or(listing.priority).or(source.fallback_priority);
    Ok(listing)
}

/// Reads the installed packages and finds the ledger. Both are empty for a target with no root.
fn scan_target(target: &Target, fetcher: &Fetcher) -> Result<TargetScan> {
    let context = target.target_context(fetcher);
    let mut scan = if target.has_root() {
        TargetScan::run(&context, None)?
    } else {
        TargetScan::empty(&context)
    };
    scan.installed.name = "installed".into();
    Ok(scan)
}

/// Returns and logs the status of each source. Moves the failure and the message of the day out of
/// each listing.
fn take_source_statuses(target: &Target, listings: &mut [Listing]) -> Vec<SourceStatus> {
    let mut statuses = Vec::new();
    for (position, (listing, source)) in listings.iter_mut().zip(&target.sources).enumerate() {
        statuses.push(SourceStatus {
            name: listing.name.clone(),
            location: source.location.clone(),
            package_count: listing.len(),
            fetched_at: listing.fetched_at,
            failure: listing.fetch_error.take(),
            motd: listing.motd.take(),
            is_writable_disk: target.source_as_target(position).is_some(),
        });
    }
    for SourceStatus { location, package_count: packages, failure, .. } in &statuses {
        log::info!("source {location}: {packages} packages, failure {failure:?}");
    }
    statuses
}

/// Combines the listings into a catalog, taking the order of its rows from the cache if possible.
fn build_catalog(target: &Target, installed: Listing, listings: Vec<Listing>) -> Result<Catalog> {
    let system = target.system;
    let architecture = system.architecture(&target.settings, &installed, &listings)?;
    let row_order = |catalog: &Catalog| {
        let cached = CachedResult::new(target, catalog, "");
        cached.load_cached().unwrap_or_else(|| {
            let order = RowOrder::compute(catalog);
            cached.store(&order);
            order
        })
    };
    Ok(Catalog::with_row_order(
        row_order,
        &system.profile().rules,
        installed,
        listings,
        architecture,
    ))
}
