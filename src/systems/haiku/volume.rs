//! What is installed on a boot volume.

use std::collections::HashSet;

use super::hpkg::HpkgFile;
use super::packages_dir::{self, HOME_PACKAGES_FOLDER, PackagesDir};
use super::repository::{list_package_files, package_name_of_file};
use crate::base::decode::TextQuirk;
use crate::base::{Error, ErrorKind, Location, Result};
use crate::catalog::{InstallLocation, Listing, PackageFlags};
use crate::disk::{FileRef, TargetPath};
use crate::systems::{PackageRef, origin_of_record};
use crate::transaction::Tree;

fn is_in_home(location: &Location) -> bool {
    matches!(location, Location::OnTarget(path) if path.starts_with(HOME_PACKAGES_FOLDER))
}

pub fn load_installed(tree: &Tree<'_>) -> Result<Listing> {
    let mut files = Vec::new();
    let mut faults = Vec::new();
    let mut warnings = Vec::new();
    for shelf in PackagesDir::read_system_and_home(tree)? {
        let list = tree.root().display_path(&shelf.activation_file_path());
        let over = [
            TextQuirk::ByteOrderMark,
            TextQuirk::Utf16,
            TextQuirk::CarriageReturns,
            TextQuirk::TrailingSpaces,
            TextQuirk::NoFinalNewline,
        ];
        warnings.extend(
            shelf
                .activation_file
                .as_ref()
                .and_then(|text| text.encoding_warnings(&list, "Haiku", &over)),
        );
        for name in shelf.active_file_names(tree)? {
            match shelf.find_file(tree, &name)? {
                Some(file) => {
                    files.push((origin_of_record(&shelf.folder.child(&name)?).location, file))
                }
                None => {
                    let message = format!("{name} is active in {}, but is not there", shelf.folder);
                    faults.push(
                        Error::new(ErrorKind::MissingFile, message)
                            .for_package(package_name_of_file(&name)),
                    );
                }
            }
        }
    }
    let mut listing = list_package_files(&files)?;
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
        listing = list_package_files(&files)?;
    }
    for position in 0..listing.len() {
        if is_in_home(&listing.index().origin(position).location) {
            listing.set_flag(position, PackageFlags::IN_HOME);
        }
    }
    listing.errors.extend(faults);
    listing.warnings.extend(warnings);
    Ok(listing)
}

/// Where an installed package's file is named, which for a link is not where it is read.
pub fn installed_path(installed: &PackageRef) -> Result<TargetPath> {
    installed.record_path().ok_or_else(|| missing_file_error(installed))
}

pub fn installed_file(tree: &Tree<'_>, installed: &PackageRef) -> Result<FileRef> {
    packages_dir::file_at(tree, &installed_path(installed)?)?
        .ok_or_else(|| missing_file_error(installed))
}

fn missing_file_error(installed: &PackageRef) -> Error {
    let message = format!("{} is missing", installed.origin.location);
    Error::new(ErrorKind::MissingFile, message).for_package(&installed.name)
}

/// The active files that are missing or cannot be read, and that no listed package stands for.
pub fn unreadable_packages(tree: &Tree<'_>) -> Result<Vec<(InstallLocation, PackageRef)>> {
    let mut wrecks = Vec::new();
    for place in [InstallLocation::System, InstallLocation::Home] {
        let shelf = PackagesDir::read(tree, place)?;
        for file in shelf.active_file_names(tree)? {
            let is_sound = |found| {
                HpkgFile::open(found).and_then(|package| package.read_attributes_section()).is_ok()
            };
            if let (Ok(path), false) =
                (shelf.folder.child(&file), shelf.find_file(tree, &file)?.is_some_and(is_sound))
            {
                let name = package_name_of_file(&file).to_owned();
                let origin = origin_of_record(&path);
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
