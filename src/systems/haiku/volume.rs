//! Lists the packages that are installed on a boot volume, and finds their files.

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

/// Lists the active packages of both install locations, from the attributes in their files. A file
/// that is missing or unreadable becomes an error of the listing.
pub fn load_installed(tree: &Tree<'_>) -> Result<Listing> {
    let mut files = Vec::new();
    let mut errors = Vec::new();
    let mut warnings = Vec::new();
    for packages_dir in PackagesDir::read_system_and_home(tree)? {
        let activation_file = tree.root().display_path(&packages_dir.activation_file_path());
        let unsupported_quirks = [
            TextQuirk::ByteOrderMark,
            TextQuirk::Utf16,
            TextQuirk::CarriageReturns,
            TextQuirk::TrailingSpaces,
            TextQuirk::NoFinalNewline,
        ];
        warnings.extend(packages_dir.activation_file.as_ref().and_then(|text| {
            text.encoding_warnings(&activation_file, "Haiku", &unsupported_quirks)
        }));
        for name in packages_dir.active_file_names(tree)? {
            match packages_dir.find_file(tree, &name)? {
                Some(file) => files
                    .push((origin_of_record(&packages_dir.folder.child(&name)?).location, file)),
                None => {
                    let message = format!(
                        "{name} is listed as active in {}, but the file is missing",
                        packages_dir.folder
                    );
                    errors.push(
                        Error::new(ErrorKind::MissingFile, message)
                            .for_package(package_name_of_file(&name)),
                    );
                }
            }
        }
    }
    let mut listing = list_package_files(&files)?;
    // The catalog holds one installed package per name and install location, so drop later ones.
    let mut seen = HashSet::new();
    let mut duplicates = Vec::new();
    for (position, header) in listing.headers().enumerate() {
        let location = listing.index().origin(position).location;
        if !seen.insert((header.name, is_in_home(&location))) {
            warnings
                .push(format!("{location} is a second copy of {}, and is ignored", header.name));
            duplicates.push(location);
        }
    }
    if !duplicates.is_empty() {
        files.retain(|(location, _)| !duplicates.contains(location));
        listing = list_package_files(&files)?;
    }
    for position in 0..listing.len() {
        if is_in_home(&listing.index().origin(position).location) {
            listing.set_flag(position, PackageFlags::IN_HOME);
        }
    }
    listing.errors.extend(errors);
    listing.warnings.extend(warnings);
    Ok(listing)
}

/// Returns the path of an installed package in its packages folder, without following a link there.
pub fn installed_path(installed: &PackageRef) -> Result<TargetPath> {
    installed.record_path().ok_or_else(|| missing_file_error(installed))
}

/// Returns an installed package's file for reading, following links.
pub fn installed_file(tree: &Tree<'_>, installed: &PackageRef) -> Result<FileRef> {
    packages_dir::file_at(tree, &installed_path(installed)?)?
        .ok_or_else(|| missing_file_error(installed))
}

fn missing_file_error(installed: &PackageRef) -> Error {
    let message = format!("{} is missing", installed.origin.location);
    Error::new(ErrorKind::MissingFile, message).for_package(&installed.name)
}

/// Returns a placeholder for each active file that is missing or unreadable, and so is not in the
/// installed listing. The package's name comes from the file name, and its version is `?`.
pub fn unreadable_packages(tree: &Tree<'_>) -> Result<Vec<(InstallLocation, PackageRef)>> {
    let mut unreadable = Vec::new();
    for location in [InstallLocation::System, InstallLocation::Home] {
        let packages_dir = PackagesDir::read(tree, location)?;
        for file in packages_dir.active_file_names(tree)? {
            let is_readable = |found| {
                HpkgFile::open(found).and_then(|package| package.read_attributes_section()).is_ok()
            };
            let path = packages_dir.folder.child(&file);
            if !packages_dir.find_file(tree, &file)?.is_some_and(is_readable)
                && let Ok(path) = path
            {
                let name = package_name_of_file(&file).to_owned();
                let origin = origin_of_record(&path);
                unreadable.push((
                    location,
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
    Ok(unreadable)
}
