//! Loads a KISS source (a repository, a single recipe or a built tarball), and finds the tarballs
//! in kiss's cache.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::flavour::Flavour;
use super::recipe::{self, PackageMetadata, Recipe};
use super::tarball::{COMPRESSION_EXTENSIONS, Tarball};
use super::{git, sources};
use crate::base::location::{file_name, list_folder};

use super::paths::{cache_folder, origin_path};
use crate::base::{Error, Location, Result, limits};
use crate::catalog::{EagerListingBuilder, Listing, PackageDetails, PackageFlags};

use crate::systems::{PackageRef, SystemContext, TargetSettings};

pub fn tarball_name(name: &str, version: &str, extension: &str) -> String {
    format!("{name}@{version}.tar.{extension}")
}

/// Returns the tarball to install, or `None` if the package has to be built first.
pub fn prebuilt_tarball(settings: &TargetSettings, package: &PackageRef) -> Option<PathBuf> {
    if origin_path(package).is_file() {
        return Some(origin_path(package).to_owned());
    }
    if package.needs_build {
        return None;
    }
    cached_tarball(settings, &package.name, &package.version)
}

/// Finds a built tarball in the cache. Like kiss, this prefers the compression that `KISS_COMPRESS`
/// names, and otherwise takes the first file by name.
pub fn cached_tarball(settings: &TargetSettings, name: &str, version: &str) -> Option<PathBuf> {
    let extensions = [preferred_extension(settings)].into_iter().chain(COMPRESSION_EXTENSIONS);
    extensions
        .map(|extension| cache_folder(settings, "bin").join(tarball_name(name, version, extension)))
        .find(|path| path.is_file())
}

pub fn preferred_extension(settings: &TargetSettings) -> &str {
    settings.env_var("KISS_COMPRESS").unwrap_or("gz")
}

pub fn contains_recipes(folder: &Path) -> bool {
    list_folder(folder).unwrap_or_default().iter().any(|folder| recipe::is_recipe(folder))
}

/// Returns the subfolders that are repositories, such as `core` and `extra` in a git checkout.
pub fn repositories_in(folder: &Path) -> Vec<PathBuf> {
    let mut folders = list_folder(folder).unwrap_or_default();
    folders.retain(|folder| !file_name(folder).starts_with('.') && contains_recipes(folder));
    folders
}

/// Lists the packages of a source. A recipe that cannot be read is reported and skipped.
pub fn load(cx: &SystemContext<'_>, location: &Location) -> Result<Listing> {
    let Some(path) = location.as_path() else {
        return Err(Error::invalid(format!(
            "{location}: a KISS repository must be a local folder"
        ))
        .hint("clone it with git, and use that folder as the source"));
    };
    let mut index = EagerListingBuilder::default();
    if path.is_file() {
        let tarball = Tarball::list(path, cx.monitor())?;
        let name = tarball.package_name()?;
        tarball.metadata(&name)?.add_to_index(
            &mut index,
            &name,
            PackageFlags::default(),
            location.clone().into(),
        )?;
        return Ok(index.finish());
    }
    let cached_tarball_names: HashSet<_> = list_folder(&cache_folder(cx.settings, "bin"))
        .unwrap_or_default()
        .iter()
        .map(|path| file_name(path))
        .collect();
    let mut folders =
        if recipe::is_recipe(path) { vec![path.to_owned()] } else { list_folder(path)? };
    folders.retain(|folder| !file_name(folder).starts_with('.'));

    let read_metadata = |folder: &Path| {
        PackageMetadata::read(folder, |name| {
            limits::read_file_if_exists(&folder.join(name), limits::MAX_TEXT_BYTES)
        })
    };
    let summaries =
        cx.fetcher.load_summaries(path, &folders, &PackageMetadata::FILES, read_metadata);
    for (metadata, folder) in summaries.into_iter().zip(folders) {
        // A repository also holds files and folders that are not packages.
        if metadata.is_err() && !["build", "version"].iter().any(|name| folder.join(name).exists())
        {
            continue;
        }
        let name = file_name(&folder);
        let Some(metadata) =
            index.skip_on_error(metadata.map_err(|error| error.for_package(&name)))?
        else {
            continue;
        };
        let is_built = !cached_tarball_names.is_empty()
            && COMPRESSION_EXTENSIONS.iter().any(|extension| {
                cached_tarball_names.contains(&tarball_name(&name, &metadata.version, extension))
            });
        let flags = PackageFlags::default()
            .with_if(PackageFlags::NEEDS_BUILD, !is_built || cx.settings.rebuild.contains(&name));
        metadata.add_to_index(&mut index, &name, flags, Location::Path(folder).into())?;
    }
    let mut listing = index.finish();
    if listing.len() == 0
        && let [first, ..] = &repositories_in(path)[..]
    {
        let message = format!("{} contains repositories, but is not one itself", path.display());
        return Err(Error::invalid(message)
            .hint(format!("add each one as a source, such as {}", first.display())));
    }
    listing.motd = git::read_motd(path);
    Ok(listing)
}

/// Adds the details that a listing omits: the cached tarball, the flavour, the whole README, the
/// scripts and the build sources.
pub fn inspect(
    cx: &SystemContext<'_>,
    package: &PackageRef,
    details: &mut PackageDetails,
) -> Result<()> {
    let tarball = prebuilt_tarball(cx.settings, package);
    details.add_attribute(
        "Built tarball",
        tarball.map_or("none is cached".into(), |path| path.display().to_string()),
    );
    if !package.installed && !origin_path(package).is_dir() {
        return Ok(());
    }
    let recipe = Recipe::for_package(cx.root, package)?;
    let flavour = Flavour::detect(cx, &recipe)?;
    details.add_attribute("Folder", recipe.folder.to_string_lossy());
    details.add_attribute(
        "Written for",
        if flavour == Flavour::Fork { "the community fork" } else { "the original kiss" },
    );
    details.description =
        recipe.read_text("README")?.unwrap_or_default().text.trim_end().to_owned();
    for name in ["build", "post-install", "pre-remove"] {
        details
            .documents
            .extend(recipe.read_text(name)?.map(|script| (name.to_owned(), script.text)));
    }
    details.build_sources = sources::read(&recipe, flavour)?
        .sources
        .into_iter()
        .map(|source| (source.expanded_text, source.checksum))
        .collect();
    Ok(())
}
