//! What is installed on a boot volume.

use std::collections::HashSet;

use super::package::PackageFile;
use super::repository::{list_placed, package_name};
use super::shelf::{self, HOME_PACKAGES, Shelf};
use crate::base::decode::Quirk;
use crate::base::{Error, ErrorKind, Location, Result};
use crate::catalog::{Flags, Listing, Place};
use crate::disk::{FileRef, TargetPath};
use crate::systems::{PackageRef, installed_at};
use crate::transaction::Tree;

fn is_in_home(location: &Location) -> bool {
    matches!(location, Location::OnTarget(path) if path.starts_with(HOME_PACKAGES))
}

pub fn installed(tree: &Tree<'_>) -> Result<Listing> {
    let mut files = Vec::new();
    let mut faults = Vec::new();
    let mut warnings = Vec::new();
    for shelf in Shelf::both(tree)? {
        let list = tree.root().show(&shelf.list_path());
        let over = [
            Quirk::ByteOrderMark,
            Quirk::Utf16,
            Quirk::CarriageReturns,
            Quirk::TrailingSpaces,
            Quirk::NoFinalNewline,
        ];
        warnings.extend(shelf.list.as_ref().and_then(|text| text.stumbles(&list, "Haiku", &over)));
        for name in shelf.active(tree)? {
            match shelf.file(tree, &name)? {
                Some(file) => {
                    files.push((installed_at(&shelf.folder.child(&name)?).location, file))
                }
                None => {
                    let message = format!("{name} is active in {}, but is not there", shelf.folder);
                    faults
                        .push(Error::new(ErrorKind::MissingFile, message).of(package_name(&name)));
                }
            }
        }
    }
    let mut listing = list_placed(&files)?;
    // The catalog holds one installed package per name in each place.
    let mut seen = HashSet::new();
    let mut twins = Vec::new();
    for (position, header) in listing.headers().enumerate() {
        let location = listing.index().origin(position).location;
        if !seen.insert((header.name, is_in_home(&location))) {
            warnings.push(format!(
                "{location} is a second copy of {}, which pawl leaves alone",
                header.name
            ));
            twins.push(location);
        }
    }
    if !twins.is_empty() {
        files.retain(|(location, _)| !twins.contains(location));
        listing = list_placed(&files)?;
    }
    for position in 0..listing.len() {
        if is_in_home(&listing.index().origin(position).location) {
            listing.flag(position, Flags::IN_HOME);
        }
    }
    listing.faults.extend(faults);
    listing.warnings.extend(warnings);
    Ok(listing)
}

/// Where an installed package's file is named, which for a link is not where it is read.
pub fn path_of(installed: &PackageRef) -> Result<TargetPath> {
    installed.record().ok_or_else(|| missing(installed))
}

pub fn file_of(tree: &Tree<'_>, installed: &PackageRef) -> Result<FileRef> {
    shelf::file_at(tree, &path_of(installed)?)?.ok_or_else(|| missing(installed))
}

fn missing(installed: &PackageRef) -> Error {
    let message = format!("{} is missing", installed.origin.location);
    Error::new(ErrorKind::MissingFile, message).of(&installed.name)
}

/// The active files that are missing or cannot be read, and that no listed package stands for.
pub fn wrecks(tree: &Tree<'_>) -> Result<Vec<(Place, PackageRef)>> {
    let mut wrecks = Vec::new();
    for place in [Place::System, Place::Home] {
        let shelf = Shelf::read(tree, place)?;
        for file in shelf.active(tree)? {
            let is_sound =
                |found| PackageFile::open(found).and_then(|package| package.attributes()).is_ok();
            if let (Ok(path), false) =
                (shelf.folder.child(&file), shelf.file(tree, &file)?.is_some_and(is_sound))
            {
                let name = package_name(&file).to_owned();
                let origin = installed_at(&path);
                wrecks.push((
                    place,
                    PackageRef {
                        name,
                        version: "?".into(),
                        origin,
                        installed: true,
                        needs_build: false,
                    },
                ));
            }
        }
    }
    Ok(wrecks)
}
