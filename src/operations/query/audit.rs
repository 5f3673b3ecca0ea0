//! The checks of `pawl check`: a target's problems with suggested fixes, and the packages in its
//! sources that cannot be installed.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use super::verify;
use crate::base::error::remove_duplicate_errors;
use crate::base::{Error, ErrorKind, Monitor, Result};
use crate::catalog::{InstallLocation, PackageFlags};
use crate::operations::open::Snapshot;
use crate::plan::audit::TargetProblem;
use crate::plan::{Refusal, RequestItem, RootCause};

/// Pairs a problem with its fix. Reinstalling repairs a package's files and its record. If no
/// source has the package, the only possible fix is to remove it.
fn with_suggested_fix(
    snapshot: &Snapshot,
    problem: Error,
    location: InstallLocation,
) -> TargetProblem {
    let system = snapshot.target.system;
    let name = problem.package.as_deref();
    let row = name.and_then(|name| snapshot.catalog.find_row(name));
    let fix = match (row, row.and_then(|row| row.installed_in(location))) {
        (Some(row), installed) if row.best_offer().is_some() => {
            let is_reinstall =
                installed.is_some() || !location.is_system() && row.installed().is_some();
            Some(RequestItem::install(row.name()).with_reinstall(is_reinstall))
        }
        (_, Some(installed)) => snapshot.planner().safe_removal_item(&installed),
        // All that is left of the package is its line in the list of active packages.
        (_, None) => {
            let is_removable = |name: &&str| {
                system.capabilities().activation.is_some()
                    && !system.profile().boot_packages.contains(name)
            };
            name.filter(is_removable).map(RequestItem::remove)
        }
    };
    TargetProblem { problem: Error { hint: None, ..problem }, fix, location }
}

/// Finds broken relations, damaged records, missing files and files that two packages own. File
/// contents are not checked, which is the job of `verify`.
pub fn target_problems(snapshot: &Snapshot, monitor: &Monitor) -> Result<Vec<TargetProblem>> {
    let system = snapshot.target.system;
    let fetcher = snapshot.target.offline_fetcher(monitor);
    let tree = snapshot.target.system_context(&fetcher).tree();
    let mut problems = snapshot.planner().audit();
    let mut unreadable = match system.capabilities().activation {
        Some(activation) if !snapshot.damage.is_empty() => activation.unreadable_packages(&tree)?,
        _ => Vec::new(),
    };
    for damage in &snapshot.damage {
        // Each match is removed, because a name may be unreadable in more than one location.
        let position = unreadable
            .iter()
            .position(|(_, package)| damage.package.as_deref() == Some(&package.name));
        let location =
            position.map_or(InstallLocation::System, |position| unreadable.remove(position).0);
        problems.push(with_suggested_fix(snapshot, damage.clone(), location));
    }
    let mut owners = HashMap::new();
    for package in snapshot.catalog.installed() {
        monitor.check_cancelled()?;
        let name = package.name;
        let files = system.owned_files(&tree, &package.into()).unwrap_or_else(|error| {
            if !package.flags.contains(PackageFlags::DAMAGED) {
                problems.push(with_suggested_fix(
                    snapshot,
                    Error { kind: ErrorKind::Damaged, ..error.for_package(name) },
                    package.install_location(),
                ));
            }
            Vec::new()
        });
        problems.extend(
            verify::missing_file_problems(system, &tree, package, &files)?
                .into_iter()
                .map(|problem| with_suggested_fix(snapshot, problem, package.install_location())),
        );
        for file in files {
            let Ok(resolved_path) = tree.resolve_parents(&file.path) else { continue };
            if let Some(other) =
                owners.insert(resolved_path, package).filter(|other| other.name != name)
            {
                let problem = Error::new(
                    ErrorKind::FileConflict,
                    format!("{} belongs to both {} and {name}", file.display_path, other.name),
                )
                .for_package(name);
                let planner = snapshot.planner();
                let fix = planner
                    .safe_removal_item(&package)
                    .or_else(|| planner.safe_removal_item(&other));
                problems.push(TargetProblem { problem, fix, location: InstallLocation::System });
            }
        }
    }
    remove_duplicate_errors(&mut problems, |found| &found.problem);
    Ok(problems)
}

/// Returns a refusal for each package in the sources that cannot be installed or read.
fn source_refusals(snapshot: &Snapshot, monitor: &Monitor) -> Result<Vec<Refusal>> {
    snapshot.require_working_source()?;
    let unreadable =
        |error: &Error| Refusal { problem: error.clone(), cause: RootCause::Unreadable };
    let refused = snapshot.planner().refusals_of_sources(monitor)?.into_values();
    let mut refusals: Vec<_> =
        refused.chain(snapshot.skipped_packages.iter().map(unreadable)).collect();
    remove_duplicate_errors(&mut refusals, |refusal| &refusal.problem);
    Ok(refusals)
}

/// Returns a problem for each package in the sources that cannot be installed or read.
pub fn source_problems(snapshot: &Snapshot, monitor: &Monitor) -> Result<Vec<Error>> {
    Ok(source_refusals(snapshot, monitor)?.into_iter().map(|refusal| refusal.problem).collect())
}

/// A root cause, with the problem of each package that it prevents from being installed.
pub struct BlockedPackages {
    pub cause: RootCause,
    pub problems: Vec<Error>,
}

/// Returns the problems of [`source_problems`], grouped by cause, with the largest group first.
pub fn source_problems_by_cause(
    snapshot: &Snapshot,
    monitor: &Monitor,
) -> Result<Vec<BlockedPackages>> {
    let mut by_cause = BTreeMap::<_, Vec<_>>::new();
    for Refusal { problem, cause } in source_refusals(snapshot, monitor)? {
        by_cause.entry(cause).or_default().push(problem);
    }
    let mut groups: Vec<_> =
        by_cause.into_iter().map(|(cause, problems)| BlockedPackages { cause, problems }).collect();
    groups.sort_by_key(|group| Reverse(group.problems.len()));
    // The package nearest to the cause has the shortest explanation, so list it first.
    groups.iter_mut().for_each(|group| group.problems.sort_by_key(|problem| problem.message.len()));
    Ok(groups)
}
