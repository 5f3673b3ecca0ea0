//! Adding a disk: what it is, which sources suit it, and saving it. No address is contacted.

use std::path::{MAIN_SEPARATOR, Path, PathBuf};
use std::sync::Arc;

use super::{Config, edit};
use crate::base::location::{expand_user_path, file_name, list_folder};
use crate::base::{Location, Monitor, Result};
use crate::disk::{DiskOpener, HostOpener, Root, TargetPath, image_path};
use crate::fetch::Freshness;
use crate::operations::open::{Environment, Snapshot, Target, TargetSpec, detect};
use crate::systems::{self, Source, System};

#[derive(Debug, Clone)]
pub struct DetectedTarget {
    pub root: PathBuf,
    pub system: &'static dyn System,
    pub installed_count: usize,
    /// What the disk or the environment names. They apply unless the config lists sources.
    pub declared_sources: Vec<Source>,
    pub default_sources: Vec<Source>,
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
pub fn path_completions(typed: &str) -> Vec<String> {
    let (start, partial) =
        typed.split_at(typed.rfind(std::path::is_separator).map_or(0, |at| at + 1));
    let mut places = list_folder(&expand_user_path(start, Path::new("."))).unwrap_or_default();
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
            image_path::has_image_extension(&path).then_some(typed)
        }
    };
    places.into_iter().filter_map(as_typed).collect()
}

/// The disks at a place, each with its system.
fn detect_disks(
    place: &Path,
    system: Option<&'static dyn System>,
) -> Result<Vec<(PathBuf, &'static dyn System)>> {
    let partitions = detect::candidate_partition_paths(place);
    if !partitions.is_empty() && detect::resolve_partition(place).is_err() {
        let disks = partitions.iter().map(|partition| detect_disks(partition, system));
        return Ok(disks.collect::<Result<Vec<_>>>()?.concat());
    }
    let place = &detect::resolve_partition(place)?;
    let root = Root::from(HostOpener.open(place)?);
    let own = || detect::system_of_disk(&root).or_else(|| detect::system_of_blank_image(&root));
    Ok(match system.or_else(own) {
        Some(system) => vec![(place.clone(), system)],
        None if root.list(&TargetPath::default())?.is_empty() => {
            systems::ALL.map(|system| (place.clone(), system)).into()
        }
        None => detect::find_nested_targets(place)
            .into_iter()
            .filter_map(|disk| Some((disk.clone(), detect::system_at_path(&disk)?)))
            .collect(),
    })
}

/// One candidate for a disk, one for each disk of a save or an image, or one for each system if it
/// is empty.
pub fn detect_targets(
    folder: &Path,
    system: Option<&'static dyn System>,
    environment: &Environment,
) -> Result<Vec<DetectedTarget>> {
    let places = detect_disks(folder, system)?;
    if places.is_empty() {
        return Err(detect::unknown_system_error(Some(folder), &[]));
    }
    let monitor = Monitor::default();
    let environment = Environment { is_demo: false, offline: true, ..environment.clone() };
    let candidate = |(root, system): (PathBuf, &'static dyn System)| {
        let spec =
            TargetSpec { root: Some(root.clone()), system: Some(system), ..TargetSpec::default() };
        let mut target = Target::open(&spec, &environment, &monitor)?;
        let own_sources = std::mem::take(&mut target.sources);
        let catalog = Snapshot::load(Arc::new(target), Freshness::UseCached, &monitor)?.catalog;
        let base = catalog.rules.base_package.and_then(|name| catalog.find_installed(name));
        let mut usual_sources = (system.profile().default_sources)(
            catalog.architecture(),
            base.map(|base| base.version),
        );
        usual_sources.retain(|usual| {
            !own_sources.iter().any(|own| own.name == usual.name || own.location == usual.location)
        });
        Ok(DetectedTarget {
            root,
            system,
            installed_count: catalog.installed().count(),
            declared_sources: own_sources,
            default_sources: usual_sources,
        })
    };
    places.into_iter().map(candidate).collect()
}

/// Adds the target to a config file, or to the usual one.
pub fn save_target(file: Option<&Path>, target: &NewTarget) -> Result<(TargetSpec, Environment)> {
    let config = Config::load(file, true)?;
    let title = target.system.profile().title;
    let mut numbered = (1..)
        .map(|number| if number == 1 { title.to_owned() } else { format!("{title}-{number}") });
    let name = target
        .name
        .clone()
        .or_else(|| numbered.find(|name| config.find_target(name).is_err()))
        .unwrap_or_default();
    edit::add_target(
        &config.file,
        &name,
        &target.root,
        target.system.profile().id,
        target.sources.as_deref(),
    )?;
    let config = Config::load(Some(&config.file), false)?;
    Ok((config.find_target(&name)?.clone(), config.environment))
}
