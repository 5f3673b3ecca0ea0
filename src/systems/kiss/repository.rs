//! KISS's sources: a folder of `KISS_PATH`, one package's folder, or a built tarball.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::flavour::Flavour;
use super::recipe::{self, Metadata, Recipe};
use super::tarball::{ENDINGS, Tarball};
use super::{git, sources};
use crate::base::location::{file_name, list_folder};

use super::places::{cache, path_of};
use crate::base::{Error, Location, Result, limits};
use crate::catalog::{Details, Flags, Listing, PlainIndex};

use crate::systems::{Context, PackageRef, Settings};

pub fn tarball_name(name: &str, version: &str, ending: &str) -> String {
    format!("{name}@{version}.tar.{ending}")
}

/// The tarball to install, unless the package has to be built.
pub fn tarball_of(settings: &Settings, package: &PackageRef) -> Option<PathBuf> {
    if path_of(package).is_file() {
        return Some(path_of(package).to_owned());
    }
    cached_tarball(settings, &package.name, &package.version).filter(|_| !package.needs_build)
}

/// As kiss chooses: the one that KISS_COMPRESS names, or else the first by name.
pub fn cached_tarball(settings: &Settings, name: &str, version: &str) -> Option<PathBuf> {
    let endings = [preferred_ending(settings)].into_iter().chain(ENDINGS);
    endings
        .map(|ending| cache(settings, "bin").join(tarball_name(name, version, ending)))
        .find(|path| path.is_file())
}

pub fn preferred_ending(settings: &Settings) -> &str {
    settings.variable("KISS_COMPRESS").unwrap_or("gz")
}

pub fn holds_recipes(folder: &Path) -> bool {
    list_folder(folder).unwrap_or_default().iter().any(|folder| recipe::is_recipe(folder))
}

/// Such as `core` and `extra` in a checkout's top folder.
pub fn repositories_in(folder: &Path) -> Vec<PathBuf> {
    let mut folders = list_folder(folder).unwrap_or_default();
    folders.retain(|folder| !file_name(folder).starts_with('.') && holds_recipes(folder));
    folders
}

pub fn load(cx: &Context<'_>, location: &Location) -> Result<Listing> {
    let Some(path) = location.path() else {
        return Err(Error::invalid(format!("{location}: a KISS repository is a folder"))
            .hint("clone it with git, and give the folder"));
    };
    let mut index = PlainIndex::default();
    if path.is_file() {
        let tarball = Tarball::list(path, cx.monitor())?;
        let name = tarball.package_name()?;
        tarball.metadata(&name)?.add_to(
            &mut index,
            &name,
            Flags::default(),
            location.clone().into(),
        )?;
        return Ok(index.finish());
    }
    let built: HashSet<_> = list_folder(&cache(cx.settings, "bin"))
        .unwrap_or_default()
        .iter()
        .map(|path| file_name(path))
        .collect();
    let mut folders =
        if recipe::is_recipe(path) { vec![path.to_owned()] } else { list_folder(path)? };
    folders.retain(|folder| !file_name(folder).starts_with('.'));

    let read = |folder: &Path| {
        Metadata::read(folder, |name| limits::read_optional(&folder.join(name), limits::TEXT_BYTES))
    };
    let summaries = cx.fetcher.summaries(path, &folders, &Metadata::FILES, read);
    for (metadata, folder) in summaries.into_iter().zip(folders) {
        // A repository also holds files and folders that are not packages.
        if metadata.is_err() && !["build", "version"].iter().any(|name| folder.join(name).exists())
        {
            continue;
        }
        let name = file_name(&folder);
        let Some(metadata) = index.or_skip(metadata.map_err(|fault| fault.of(&name)))? else {
            continue;
        };
        let is_built = !built.is_empty()
            && ENDINGS
                .iter()
                .any(|ending| built.contains(&tarball_name(&name, &metadata.version, ending)));
        let flags = Flags::default()
            .with(Flags::NEEDS_BUILD, !is_built || cx.settings.rebuild.contains(&name));
        metadata.add_to(&mut index, &name, flags, Location::Path(folder).into())?;
    }
    let mut listing = index.finish();
    if listing.len() == 0
        && let [first, ..] = &repositories_in(path)[..]
    {
        let message = format!("{} holds repositories, and is not one itself", path.display());
        return Err(Error::invalid(message)
            .hint(format!("give each as a source, such as {}", first.display())));
    }
    listing.motd = git::motd_of(path);
    Ok(listing)
}

pub fn inspect(cx: &Context<'_>, package: &PackageRef, details: &mut Details) -> Result<()> {
    let built = tarball_of(cx.settings, package);
    details.add(
        "Built tarball",
        built.map_or("none is cached".into(), |path| path.display().to_string()),
    );
    if !package.installed && !path_of(package).is_dir() {
        return Ok(());
    }
    let recipe = Recipe::of(cx.root, package)?;
    let flavour = Flavour::detect(cx, &recipe)?;
    details.add("Folder", recipe.folder.to_string_lossy());
    details.add(
        "Written for",
        if flavour == Flavour::Fork { "the community fork" } else { "the original kiss" },
    );
    details.description = recipe.text("README")?.unwrap_or_default().text.trim_end().to_owned();
    for name in ["build", "post-install", "pre-remove"] {
        details.texts.extend(recipe.text(name)?.map(|script| (name.to_owned(), script.text)));
    }
    details.sources = sources::read(&recipe, flavour)?
        .0
        .into_iter()
        .map(|source| (source.text, source.sum))
        .collect();
    Ok(())
}
