//! Lists and swaps alternatives.
//!
//! If a package ships a file that another package already owns, its copy is stored in
//! `var/db/kiss/choices`, and its manifest lists that path instead. A swap exchanges the stored
//! copy with the active one.

use super::database::{FileOwners, InstalledRecord, ManifestLine, format_manifest};
use super::paths::{CHOICES_FOLDER, choice_path, parse_choice_path, record_folder};
use crate::base::{Error, ErrorKind, Result};
use crate::disk::{Attributes, TargetPath};
use crate::systems::Alternative;
use crate::transaction::{Node, Tree};

/// Lists the stored alternatives, each with the package that currently provides its path.
pub fn list(tree: &Tree<'_>, owners: &FileOwners) -> Result<Vec<Alternative>> {
    let folder = TargetPath::from_static(CHOICES_FOLDER);
    let mut alternatives = Vec::new();
    for choice in tree.list(&folder)?.iter().filter_map(|name| folder.child(name).ok()) {
        let Some((package, path)) = parse_choice_path(&choice) else { continue };
        let active = tree
            .find_existing(&path)?
            .and_then(|resolved_path| owners.owner_of(&resolved_path).map(str::to_owned));
        alternatives.push(Alternative {
            package: package.into(),
            path: format!("/{path}"),
            active,
        });
    }
    Ok(alternatives)
}

/// Rewrites a package's manifest so that it lists `to` in place of `from`.
pub fn replace_manifest_path(
    tree: &mut Tree<'_>,
    package: &str,
    from: &TargetPath,
    to: &TargetPath,
) -> Result<()> {
    let mut manifest = InstalledRecord::read(tree, package)?.manifest;
    for line in manifest.iter_mut().filter(|line| line.path == *from) {
        *line = ManifestLine::file(to.clone());
    }
    let path = record_folder(package)?.child("manifest")?;
    tree.put(&path, Node::File(format_manifest(&manifest).into(), Attributes::with_mode(0o644)))
}

/// Activates `package`'s alternative for `path`, and stores the current file as an alternative of
/// its owner. Links stay links, and files keep their mode and time. Returns a message for the user.
pub fn swap(tree: &mut Tree<'_>, package: &str, path: &TargetPath) -> Result<String> {
    let resolved_path = tree.resolve_parents(path)?;
    // The alternative may be stored under the path as given, or under its resolved form.
    let mut found = None;
    for candidate in [path, &resolved_path] {
        let choice = choice_path(package, candidate)?;
        found = found
            .or(tree.find_existing(&choice)?.map(|stored_path| (candidate, choice, stored_path)));
    }
    let Some((path, choice, stored_path)) = found else {
        let error =
            Error::new(ErrorKind::NotFound, format!("{package} has no alternative for /{path}"));
        return Err(error.for_package(package).hint("run `pawl alternatives` to list them"));
    };
    let incoming = tree.node(&stored_path)?;
    let outgoing = tree.node(&resolved_path)?;
    let mut message = format!("/{path} is now provided by {package}");
    if outgoing.kind().is_some() {
        let owners = FileOwners::read(tree)?;
        let (Some(owner), Some(manifest_path)) =
            (owners.owner_of(&resolved_path), owners.manifest_path_of(&resolved_path))
        else {
            let error = Error::new(
                ErrorKind::FileConflict,
                format!("/{path} exists, and no package owns it"),
            );
            return Err(error.for_package(package).hint("move it out of the way"));
        };
        let owner_choice = choice_path(owner, manifest_path)?;
        tree.put(&owner_choice, outgoing)?;
        replace_manifest_path(tree, owner, manifest_path, &owner_choice)?;
        message += &format!("; the one from {owner} is kept as an alternative");
    }
    tree.remove(&stored_path)?;
    tree.put_resolved(resolved_path.clone(), incoming)?;
    replace_manifest_path(tree, package, &choice, path)?;
    Ok(message)
}
