//! The problems of a target, each with its fix, and those of its sources.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use super::verify;
use crate::base::error::drop_repeated;
use crate::base::{Error, ErrorKind, Monitor, Result};
use crate::catalog::{Flags, Place};
use crate::operations::open::Snapshot;
use crate::plan::audit::Finding;
use crate::plan::{Refusal, RootCause, Wish};

/// Installing again mends a package's files and its record. With no source for it, it can only go.
fn repair(snapshot: &Snapshot, problem: Error, place: Place) -> Finding {
    let system = snapshot.target.system;
    let name = problem.package.as_deref();
    let row = name.and_then(|name| snapshot.catalog.find(name));
    let fix = match (row, row.and_then(|row| row.installed_in(place))) {
        (Some(row), installed) if row.best_offer().is_some() => {
            let is_seen = installed.is_some() || !place.is_system() && row.installed().is_some();
            Some(Wish::install(row.name()).again(is_seen))
        }
        (_, Some(installed)) => snapshot.planner().safe_removal(&installed),
        // Only its line in the list of active packages is left.
        (_, None) => {
            let may_go = |name: &&str| {
                system.extras().activation.is_some()
                    && !system.profile().boot_packages.contains(name)
            };
            name.filter(may_go).map(Wish::remove)
        }
    };
    Finding { problem: Error { hint: None, ..problem }, fix, place }
}

pub fn target(snapshot: &Snapshot, monitor: &Monitor) -> Result<Vec<Finding>> {
    let system = snapshot.target.system;
    let fetcher = snapshot.target.glance(monitor);
    let tree = snapshot.target.context(&fetcher).tree();
    let mut findings = snapshot.planner().audit();
    let activation = system.extras().activation.filter(|_| !snapshot.damage.is_empty());
    let mut wrecks = activation.map_or(Ok(Vec::new()), |activation| activation.wrecks(&tree))?;
    for damage in &snapshot.damage {
        let wreck =
            wrecks.iter().position(|(_, wreck)| damage.package.as_deref() == Some(&wreck.name));
        findings.push(repair(
            snapshot,
            damage.clone(),
            wreck.map_or(Place::System, |at| wrecks.remove(at).0),
        ));
    }
    let mut owners = HashMap::new();
    for package in snapshot.catalog.installed() {
        monitor.check()?;
        let name = package.name;
        let files = system.owned_files(&tree, &package.into()).unwrap_or_else(|error| {
            if !package.flags.has(Flags::DAMAGED) {
                findings.push(repair(
                    snapshot,
                    Error { kind: ErrorKind::Damaged, ..error.of(name) },
                    package.place(),
                ));
            }
            Vec::new()
        });
        findings.extend(
            verify::missing(system, &tree, package, &files)?
                .into_iter()
                .map(|problem| repair(snapshot, problem, package.place())),
        );
        for file in files {
            let Ok(located) = tree.locate(&file.path) else { continue };
            if let Some(other) = owners.insert(located, package).filter(|other| other.name != name)
            {
                let problem = Error::new(
                    ErrorKind::FileConflict,
                    format!("{} belongs to both {} and {name}", file.shown, other.name),
                )
                .of(name);
                let planner = snapshot.planner();
                let fix = planner.safe_removal(&package).or_else(|| planner.safe_removal(&other));
                findings.push(Finding { problem, fix, place: Place::System });
            }
        }
    }
    drop_repeated(&mut findings, |finding| &finding.problem);
    Ok(findings)
}

/// One for each package that cannot be installed.
fn refusals(snapshot: &Snapshot, monitor: &Monitor) -> Result<Vec<Refusal>> {
    snapshot.require_a_source()?;
    let unreadable =
        |fault: &Error| Refusal { problem: fault.clone(), cause: RootCause::Unreadable };
    let refused = snapshot.planner().refusals_of_sources(monitor)?.into_values();
    let mut all: Vec<_> = refused.chain(snapshot.skipped.iter().map(unreadable)).collect();
    drop_repeated(&mut all, |refusal| &refusal.problem);
    Ok(all)
}

pub fn sources(snapshot: &Snapshot, monitor: &Monitor) -> Result<Vec<Error>> {
    Ok(refusals(snapshot, monitor)?.into_iter().map(|refusal| refusal.problem).collect())
}

/// A root cause, and the problem of each package that it keeps from being installed.
pub struct Blockage {
    pub cause: RootCause,
    pub problems: Vec<Error>,
}

/// The same problems as `sources` finds. The cause that affects the most packages is first.
pub fn sources_by_cause(snapshot: &Snapshot, monitor: &Monitor) -> Result<Vec<Blockage>> {
    let mut by_cause = BTreeMap::<_, Vec<_>>::new();
    for Refusal { problem, cause } in refusals(snapshot, monitor)? {
        by_cause.entry(cause).or_default().push(problem);
    }
    let mut all: Vec<_> =
        by_cause.into_iter().map(|(cause, problems)| Blockage { cause, problems }).collect();
    all.sort_by_key(|blockage| Reverse(blockage.problems.len()));
    // The shortest story is that of the package nearest the cause.
    all.iter_mut()
        .for_each(|blockage| blockage.problems.sort_by_key(|problem| problem.message.len()));
    Ok(all)
}
