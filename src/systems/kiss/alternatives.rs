//! Files that wait in `var/db/kiss/choices` because another package's is in their place.

use super::database::{Line, Owners, Record, write_manifest};
use super::places::{CHOICES, choice_path, folder_of, parse_choice};
use crate::base::{Error, ErrorKind, Result};
use crate::disk::{Attributes, TargetPath};
use crate::systems::Alternative;
use crate::transaction::{Node, Tree};

pub fn list(tree: &Tree<'_>, owners: &Owners) -> Result<Vec<Alternative>> {
    let folder = TargetPath::fixed(CHOICES);
    let mut all = Vec::new();
    for choice in tree.list(&folder)?.iter().filter_map(|name| folder.child(name).ok()) {
        let Some((package, path)) = parse_choice(&choice) else { continue };
        let active = tree.find(&path)?.and_then(|located| Some(owners.of(&located)?.0.to_owned()));
        all.push(Alternative { package: package.into(), path: format!("/{path}"), active });
    }
    Ok(all)
}

pub fn respell(
    tree: &mut Tree<'_>,
    package: &str,
    from: &TargetPath,
    to: &TargetPath,
) -> Result<()> {
    let mut manifest = Record::read(tree, package)?.manifest;
    manifest
        .iter_mut()
        .filter(|line| line.path == *from)
        .for_each(|line| *line = Line::file(to.clone()));
    let path = folder_of(package)?.child("manifest")?;
    tree.put(&path, Node::File(write_manifest(&manifest).into(), Attributes::with_mode(0o644)))
}

/// A link moves as a link, and a file keeps its mode and its time. Returns what was done, in words.
pub fn swap(tree: &mut Tree<'_>, package: &str, path: &TargetPath) -> Result<String> {
    let located = tree.locate(path)?;
    let mut found = None;
    for spelling in [path, &located] {
        let choice = choice_path(package, spelling)?;
        found = found.or(tree.find(&choice)?.map(|waiting| (spelling, choice, waiting)));
    }
    let Some((path, choice, waiting)) = found else {
        let error =
            Error::new(ErrorKind::NotFound, format!("{package} has no alternative for /{path}"));
        return Err(error.of(package).hint("`pawl alternatives` lists them"));
    };
    let incoming = tree.node(&waiting)?;
    let outgoing = tree.node(&located)?;
    let mut words = format!("/{path} is now {package}'s");
    if outgoing.kind().is_some() {
        let owners = Owners::read(tree)?;
        let Some((owner, spelled)) = owners.of(&located) else {
            let error = Error::new(
                ErrorKind::FileConflict,
                format!("/{path} exists, and no package owns it"),
            );
            return Err(error.of(package).hint("move it out of the way"));
        };
        let aside = choice_path(owner, spelled)?;
        tree.put(&aside, outgoing)?;
        respell(tree, owner, spelled, &aside)?;
        words += &format!(", and {owner}'s waits as an alternative");
    }
    tree.remove(&waiting)?;
    tree.put_located(located.clone(), incoming)?;
    respell(tree, package, &choice, path)?;
    Ok(words)
}
