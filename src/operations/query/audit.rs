//! The problems of a target, each with its fix, and those of its sources.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use super::verify;
use crate::base::error::remove_duplicate_errors;
use crate::base::{Error, ErrorKind, Monitor, Result};
use crate::catalog::{InstallLocation, PackageFlags};
use crate::operations::open::Snapshot;
use crate::plan::audit::TargetProblem;
use crate::plan::{Refusal, RequestItem, RootCause};

/// Installing again mends a package's files and its record. With no source for it, it can only go.
fn with_suggested_fix(
    snapshot: &Snapshot,
    problem: Error,
    place: InstallLocation,
) -> TargetProblem {
    let system = snapshot.target.system;
    let name = problem.package.as_deref();
    let row = name.and_then(|name| snapshot.catalog.find_row(name));
    let fix = match (row, row.and_then(|row| row.installed_in(place))) {
        (Some(row), installed) if row.best_offer().is_some() => {
            let is_seen = installed.is_some() || !place.is_system() && row.installed().is_some();
            Some(RequestItem::install(row.name()).with_reinstall(is_seen))
        }
        (_, Some(installed)) => snapshot.planner().safe_removal_item(&installed),
        // Only its line in the list of active packages is left.
        (_, None) => {
            let may_go = |name: &&str| {
                system.capabilities().activation.is_some()
                    && !system.profile().boot_packages.contains(name)
            };
            name.filter(may_go).map(RequestItem::remove)
        }
    };
    TargetProblem { problem: Error { hint: None, ..problem }, fix, location: place }
}

pub fn target_problems(snapshot: &Snapshot, monitor: &Monitor) -> Result<Vec<TargetProblem>> {
    let system = snapshot.target.system;
    let fetcher = snapshot.target.offline_fetcher(monitor);
    let tree = snapshot.target.system_context(&fetcher).tree();
    let mut findings = snapshot.planner().audit();
    let activation = system.capabilities().activation.filter(|_| !snapshot.damage.is_empty());
    let mut wrecks =
        activation.map_or(Ok(Vec::new()), |activation| activation.unreadable_packages(&tree))?;
    for damage in &snapshot.damage {
        let wreck =
            wrecks.iter().position(|(_, wreck)| damage.package.as_deref() == Some(&wreck.name));
        findings.push(with_suggested_fix(
            snapshot,
            damage.clone(),
            wreck.map_or(InstallLocation::System, |at| wrecks.remove(at).0),
        ));
    }
    let mut owners = HashMap::new();
    for package in snapshot.catalog.installed() {
        monitor.check_cancelled()?;
        let name = package.name;
        let files = system.owned_files(&tree, &package.into()).unwrap_or_else(|error| {
            if !package.flags.contains(PackageFlags::DAMAGED) {
                findings.push(with_suggested_fix(
                    snapshot,
                    Error { kind: ErrorKind::Damaged, ..error.for_package(name) },
                    package.install_location(),
                ));
            }
            Vec::new()
        });
        findings.extend(
            verify::missing_file_problems(system, &tree, package, &files)?
                .into_iter()
                .map(|problem| with_suggested_fix(snapshot, problem, package.install_location())),
        );
        for file in files {
            let Ok(located) = tree.resolve_parents(&file.path) else { continue };
            if let Some(other) = owners.insert(located, package).filter(|other| other.name != name)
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
                findings.push(TargetProblem { problem, fix, location: InstallLocation::System });
            }
        }
    }
    remove_duplicate_errors(&mut findings, |finding| &finding.problem);
    Ok(findings)
}

/// One for each package that cannot be installed.
fn source_refusals(snapshot: &Snapshot, monitor: &Monitor) -> Result<Vec<Refusal>> {
    snapshot.require_working_source()?;
    let unreadable =
        |fault: &Error| Refusal { problem: fault.clone(), cause: RootCause::Unreadable };
    let refused = snapshot.planner().refusals_of_sources(monitor)?.into_values();
    let mut all: Vec<_> = refused.chain(snapshot.skipped_packages.iter().map(unreadable)).collect();
    remove_duplicate_errors(&mut all, |refusal| &refusal.problem);
    Ok(all)
}

pub fn source_problems(snapshot: &Snapshot, monitor: &Monitor) -> Result<Vec<Error>> {
    Ok(source_refusals(snapshot, monitor)?.into_iter().map(|refusal| refusal.problem).collect())
}

/// A root cause, and the problem of each package that it keeps from being installed.
pub struct BlockedPackages {
    pub cause: RootCause,
    pub problems: Vec<Error>,
}

/// The same problems as `sources` finds. The cause that affects the most packages is first.
pub fn source_problems_by_cause(
    snapshot: &Snapshot,
    monitor: &Monitor,
) -> Result<Vec<BlockedPackages>> {
    let mut by_cause = BTreeMap::<_, Vec<_>>::new();
    for Refusal { problem, cause } in source_refusals(snapshot, monitor)? {
        by_cause.entry(cause).or_default().push(problem);
    }
    let mut all: Vec<_> =
        by_cause.into_iter().map(|(cause, problems)| BlockedPackages { cause, problems }).collect();
    all.sort_by_key(|blockage| Reverse(blockage.problems.len()));
    // The shortest story is that of the package nearest the cause.
    all.iter_mut()
        .for_each(|blockage| blockage.problems.sort_by_key(|problem| problem.message.len()));
    Ok(all)
}
