//! Finds the installed files that are missing or have changed.

use super::Snapshot;
use super::edits::Edits;
use super::site::Site;
use crate::base::{Error, ErrorKind, Monitor, Result};
use crate::catalog::Package;
use crate::systems::{OwnedFile, PackageRef};
use crate::transaction::Tree;

/// Settings are there to be edited, so they do not count as changed.
fn problems_of(
    site: &Site<'_>,
    tree: &Tree<'_>,
    edits: &mut Edits<'_>,
    package: Package<'_>,
) -> Result<Vec<Error>> {
    let (name, reference) = (package.name, PackageRef::from(package));
    let mut problems = missing(tree, name, &site.system.owned_files(tree, &reference)?)?;
    for (_, file) in edits.of(&reference)?.into_iter().filter(|(_, file)| !file.is_settings) {
        let message = format!("{name}: {} has changed", file.shown);
        problems.push(Error::new(ErrorKind::ChangedFile, message).of(name));
    }
    if let Some(bundles) = site.system.extras().bundles {
        let mut offers = package.row().offers();
        let published =
            offers.find(|offer| offer.version == package.version && !offer.is_foreign());
        bundles.verify(&site.cx, &reference, published.map(PackageRef::from).as_ref())?;
    }
    Ok(problems)
}

pub(super) fn missing(tree: &Tree<'_>, package: &str, files: &[OwnedFile]) -> Result<Vec<Error>> {
    let mut problems = Vec::new();
    for file in files {
        if tree.find(&file.path)?.is_none() {
            problems.push(
                Error::new(ErrorKind::MissingFile, format!("{package}: {} is missing", file.shown))
                    .of(package),
            );
        }
    }
    Ok(problems)
}

/// Of the named packages, or of all.
pub fn verify(snapshot: &Snapshot, names: &[String], monitor: &Monitor) -> Result<Vec<Error>> {
    let catalog = &snapshot.catalog;
    let packages: Vec<_> = match names {
        [] => catalog.installed().collect(),
        _ => names.iter().map(|name| catalog.require_installed(name)).collect::<Result<_>>()?,
    };
    let concerns = |fault: &&Error| {
        names.is_empty()
            || packages.iter().any(|package| fault.package.as_deref() == Some(package.name))
    };
    let mut problems: Vec<_> = snapshot.damage.iter().filter(concerns).cloned().collect();
    let fetcher = snapshot.target.fetcher(monitor);
    let site = snapshot.target.site(&fetcher);
    let (tree, mut edits) = (site.cx.tree(), Edits::new(&site, &snapshot.ledger));
    monitor.phase("Verifying", packages.len() as u64);
    for package in packages {
        problems.extend(
            problems_of(&site, &tree, &mut edits, package)
                .unwrap_or_else(|error| vec![error.of(package.name)]),
        );
        monitor.check()?;
        monitor.advance(1);
    }
    Ok(problems)
}
