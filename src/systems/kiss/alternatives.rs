//! Files that wait in `var/db/kiss/choices` because another package's is in their place.

use super::database::{FileOwners, InstalledRecord, ManifestLine, format_manifest};
use super::paths::{CHOICES_FOLDER, choice_path, parse_choice_path, record_folder};
use crate::base::{Error, ErrorKind, Result};
use crate::disk::{Attributes, TargetPath};
use crate::systems::Alternative;
use crate::transaction::{Node, Tree};

pub fn list(tree: &Tree<'_>, owners: &FileOwners) -> Result<Vec<Alternative>> {
    let folder = TargetPath::from_static(CHOICES_FOLDER);
    let mut all = Vec::new();
    for choice in tree.list(&folder)?.iter().filter_map(|name| folder.child(name).ok()) {
        let Some((package, path)) = parse_choice_path(&choice) else { continue };
        let active = tree
            .find_existing(&path)?
            .and_then(|located| Some(owners.owner_of(&located)?.0.to_owned()));
        all.push(Alternative { package: package.into(), path: format!("/{path}"), active });
    }
    Ok(all)
}

pub fn replace_manifest_path(
    tree: &mut Tree<'_>,
    package: &str,
    from: &TargetPath,
    to: &TargetPath,
) -> Result<()> {
    let mut manifest = InstalledRecord::read(tree, package)?.manifest;
    manifest
        .iter_mut()
        .filter(|line| line.path == *from)
        .for_each(|line| *line = ManifestLine::file(to.clone()));
    let path = record_folder(package)?.child("manifest")?;
    tree.put(&path, Node::File(format_manifest(&manifest).into(), Attributes::with_mode(0o644)))
}

/// A link moves as a link, and a file keeps its mode and its time. Returns what was done, in words.
pub fn swap(tree: &mut Tree<'_>, package: &str, path: &TargetPath) -> Result<String> {
    let located = tree.resolve_parents(path)?;
    let mut found = None;
    for spelling in [path, &located] {
        let choice = choice_path(package, spelling)?;
        found = found.or(tree.find_existing(&choice)?.map(|waiting| (spelling, choice, waiting)));
    }
    let Some((path, choice, waiting)) = found else {
        let error =
            Error::new(ErrorKind::NotFound, format!("{package} has no alternative for /{path}"));
        return Err(error.for_package(package).hint("`pawl alternatives` lists them"));
    };
    let incoming = tree.node(&waiting)?;
    let outgoing = tree.node(&located)?;
    let mut words = format!("/{path} is now {package}'s");
    if outgoing.kind().is_some() {
        let owners = FileOwners::read(tree)?;
        let Some((owner, spelled)) = owners.owner_of(&located) else {
            let error = Error::new(
                ErrorKind::FileConflict,
                format!("/{path} exists, and no package owns it"),
            );
            return Err(error.for_package(package).hint("move it out of the way"));
        };
        let aside = choice_path(owner, spelled)?;
        tree.put(&aside, outgoing)?;
        replace_manifest_path(tree, owner, spelled, &aside)?;
        words += &format!(", and {owner}'s waits as an alternative");
    }
    tree.remove(&waiting)?;
    tree.put_resolved(located.clone(), incoming)?;
    replace_manifest_path(tree, package, &choice, path)?;
    Ok(words)
}
