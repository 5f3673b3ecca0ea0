//! Adding a disk: what it is, which sources suit it, and saving it. No address is contacted.

use std::path::{MAIN_SEPARATOR, Path, PathBuf};
use std::sync::Arc;

use super::{Config, edit};
use crate::base::location::{file_name, list_folder, user_path};
use crate::base::{Location, Monitor, Result};
use crate::disk::{Host, Opener, Root, TargetPath, beyond};
use crate::fetch::Freshness;
use crate::operations::open::{Environment, Snapshot, Target, TargetSpec, detect};
use crate::systems::{self, Source, System};

#[derive(Debug, Clone)]
pub struct Candidate {
    pub root: PathBuf,
    pub system: &'static dyn System,
    pub installed: usize,
    /// What the disk or the environment names. They apply unless the config lists sources.
    pub own_sources: Vec<Source>,
    pub usual_sources: Vec<Source>,
}

#[derive(Debug, Clone)]
pub struct NewTarget {
    /// Without one, the system's title is used, with a number if need be.
    pub name: Option<String>,
    pub root: PathBuf,
    pub system: &'static dyn System,
    /// `None` leaves the target with its own sources.
    pub sources: Option<Vec<Location>>,
}

/// The folders and images that what has been typed could go on to name, each as it would be typed.
pub fn complete_folder(typed: &str) -> Vec<String> {
    let (start, partial) =
        typed.split_at(typed.rfind(std::path::is_separator).map_or(0, |at| at + 1));
    let mut places = list_folder(&user_path(start, Path::new("."))).unwrap_or_default();
    places.retain(|path| {
        let name = file_name(path);
        let fits = name.starts_with(partial)
            || cfg!(windows) && name.to_lowercase().starts_with(&partial.to_lowercase());
        fits && (partial.starts_with('.') || !name.starts_with('.'))
    });
    let as_typed = |path: PathBuf| {
        let typed = format!("{start}{}", file_name(&path));
        if path.is_dir() {
            Some(format!("{typed}{MAIN_SEPARATOR}"))
        } else {
            beyond::has_image_ending(&path).then_some(typed)
        }
    };
    places.into_iter().filter_map(as_typed).collect()
}

/// The disks at a place, each with its system.
fn disks_at(
    place: &Path,
    system: Option<&'static dyn System>,
) -> Result<Vec<(PathBuf, &'static dyn System)>> {
    let partitions = detect::partitions_of(place);
    if !partitions.is_empty() && detect::place_of(place).is_err() {
        let disks = partitions.iter().map(|partition| disks_at(partition, system));
        return Ok(disks.collect::<Result<Vec<_>>>()?.concat());
    }
    let place = &detect::place_of(place)?;
    let root = Root::from(Host.open(place)?);
    let own = || detect::system_of(&root).or_else(|| detect::system_of_blank_image(&root));
    Ok(match system.or_else(own) {
        Some(system) => vec![(place.clone(), system)],
        None if root.list(&TargetPath::default())?.is_empty() => {
            systems::ALL.map(|system| (place.clone(), system)).into()
        }
        None => detect::targets_within(place)
            .into_iter()
            .filter_map(|disk| Some((disk.clone(), detect::system_of_root(&disk)?)))
            .collect(),
    })
}

/// One candidate for a disk, one for each disk of a save or an image, or one for each system if it
/// is empty.
pub fn probe(
    folder: &Path,
    system: Option<&'static dyn System>,
    environment: &Environment,
) -> Result<Vec<Candidate>> {
    let places = disks_at(folder, system)?;
    if places.is_empty() {
        return Err(detect::unknown(Some(folder), &[]));
    }
    let monitor = Monitor::default();
    let environment = Environment { demo: false, offline: true, ..environment.clone() };
    let candidate = |(root, system): (PathBuf, &'static dyn System)| {
        let spec =
            TargetSpec { root: Some(root.clone()), system: Some(system), ..TargetSpec::default() };
        let mut target = Target::open(&spec, &environment, &monitor)?;
        let own_sources = std::mem::take(&mut target.sources);
        let catalog = Snapshot::load(Arc::new(target), Freshness::Cached, &monitor)?.catalog;
        let base = catalog.rules.base_package.and_then(|name| catalog.find_installed(name));
        let mut usual_sources =
            (system.profile().usual_sources)(catalog.architecture(), base.map(|base| base.version));
        usual_sources.retain(|usual| {
            !own_sources.iter().any(|own| own.name == usual.name || own.location == usual.location)
        });
        Ok(Candidate {
            root,
            system,
            installed: catalog.installed().count(),
            own_sources,
            usual_sources,
        })
    };
    places.into_iter().map(candidate).collect()
}

/// Adds the target to a config file, or to the usual one.
pub fn save(file: Option<&Path>, target: &NewTarget) -> Result<(TargetSpec, Environment)> {
    let config = Config::load(file, true)?;
    let title = target.system.profile().title;
    let mut numbered = (1..)
        .map(|number| if number == 1 { title.to_owned() } else { format!("{title}-{number}") });
    let name = target
        .name
        .clone()
        .or_else(|| numbered.find(|name| config.target(name).is_err()))
        .unwrap_or_default();
    edit::add_target(
        &config.file,
        &name,
        &target.root,
        target.system.profile().id,
        target.sources.as_deref(),
    )?;
    let config = Config::load(Some(&config.file), false)?;
    Ok((config.target(&name)?.clone(), config.environment))
}
