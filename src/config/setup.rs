//! Adding a disk as a target: detects its system, suggests sources, and saves it in the config.
//! Nothing here uses the network.

use std::path::{MAIN_SEPARATOR, Path, PathBuf};
use std::sync::Arc;

use super::target_selection::is_same_disk;
use super::{Config, edit};
use crate::base::location::{expand_user_path, file_name, list_folder};
use crate::base::{Error, Location, Monitor, Result};
use crate::disk::{DiskOpener, HostOpener, Root, TargetPath, image_path};
use crate::fetch::Freshness;
use crate::operations::open::{Environment, Snapshot, Target, TargetSpec, detect};
use crate::systems::{self, Source, System};

/// A disk that could be added as a target, with the sources that could be offered for it.
#[derive(Debug, Clone)]
pub struct DetectedTarget {
    pub root: PathBuf,
    pub system: &'static dyn System,
    pub installed_count: usize,
    /// The sources that the disk or the environment names. They apply unless the config lists any.
    pub declared_sources: Vec<Source>,
    /// The system's well-known sources, except those that are already in `declared_sources`.
    pub default_sources: Vec<Source>,
}

/// A target to be saved by [`save_target`].
#[derive(Debug, Clone)]
pub struct NewTarget {
    /// If `None`, the system's title is used, with a number added if that name is taken.
    pub name: Option<String>,
    pub root: PathBuf,
    pub system: &'static dyn System,
    /// If `None`, the config lists no sources, so the target uses its declared sources.
    pub sources: Option<Vec<Location>>,
}

/// Completes a partly typed path to folders and images. Each result keeps the folder part as it was
/// typed. Hidden entries are only offered if the typed name starts with a dot.
pub fn path_completions(typed: &str) -> Vec<String> {
    let (folder, partial) =
        typed.split_at(typed.rfind(std::path::is_separator).map_or(0, |index| index + 1));
    let mut paths = list_folder(&expand_user_path(folder, Path::new("."))).unwrap_or_default();
    paths.retain(|path| {
        let name = file_name(path);
        let has_prefix = name.starts_with(partial)
            || cfg!(windows) && name.to_lowercase().starts_with(&partial.to_lowercase());
        has_prefix && (partial.starts_with('.') || !name.starts_with('.'))
    });
    let as_typed = |path: PathBuf| {
        let typed = format!("{folder}{}", file_name(&path));
        if path.is_dir() {
            Some(format!("{typed}{MAIN_SEPARATOR}"))
        } else {
            image_path::has_image_extension(&path).then_some(typed)
        }
    };
    paths.into_iter().filter_map(as_typed).collect()
}

/// Returns the disks at `path`, each with its system. `system` overrides detection.
fn detect_disks(
    path: &Path,
    system: Option<&'static dyn System>,
) -> Result<Vec<(PathBuf, &'static dyn System)>> {
    let partitions = detect::candidate_partition_paths(path);
    if !partitions.is_empty() && detect::resolve_partition(path).is_err() {
        let disks = partitions.iter().map(|partition| detect_disks(partition, system));
        return Ok(disks.collect::<Result<Vec<_>>>()?.concat());
    }
    let path = &detect::resolve_partition(path)?;
    let root = Root::from(HostOpener.open(path)?);
    let detect_system =
        || detect::system_of_disk(&root).or_else(|| detect::system_of_blank_image(&root));
    Ok(match system.or_else(detect_system) {
        Some(system) => vec![(path.clone(), system)],
        None if root.list(&TargetPath::default())?.is_empty() => {
            systems::ALL.map(|system| (path.clone(), system)).into()
        }
        None => detect::find_nested_targets(path)
            .into_iter()
            .filter_map(|disk| Some((disk.clone(), detect::system_at_path(&disk)?)))
            .collect(),
    })
}

/// Returns the targets that could be added at `folder`: one for a single disk, one for each disk of
/// a Minecraft save or a partitioned image, or one for each system if the folder is empty.
pub fn detect_targets(
    folder: &Path,
    system: Option<&'static dyn System>,
    environment: &Environment,
) -> Result<Vec<DetectedTarget>> {
    let disks = detect_disks(folder, system)?;
    if disks.is_empty() {
        return Err(detect::unknown_system_error(Some(folder), &[]));
    }
    let monitor = Monitor::default();
    let environment = Environment { is_demo: false, offline: true, ..environment.clone() };
    let inspect = |(root, system): (PathBuf, &'static dyn System)| {
        let spec =
            TargetSpec { root: Some(root.clone()), system: Some(system), ..TargetSpec::default() };
        let mut target = Target::open(&spec, &environment, &monitor)?;
        let declared_sources = std::mem::take(&mut target.sources);
        let catalog = Snapshot::load(Arc::new(target), Freshness::UseCached, &monitor)?.catalog;
        let base = catalog.rules.base_package.and_then(|name| catalog.find_installed(name));
        let mut default_sources = (system.profile().default_sources)(
            catalog.architecture(),
            base.map(|base| base.version),
        );
        default_sources.retain(|default| {
            !declared_sources.iter().any(|declared| {
                declared.name == default.name || declared.location == default.location
            })
        });
        Ok(DetectedTarget {
            root,
            system,
            installed_count: catalog.installed().count(),
            declared_sources,
            default_sources,
        })
    };
    disks.into_iter().map(inspect).collect()
}

/// Adds the target to the config file `file`, or to the default one. Returns the target and the
/// environment as they are read back from the saved file.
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

/// The targets that are already in the config, which a new one is checked against.
#[derive(Debug, Clone, Default)]
pub struct SavedTargets(Vec<TargetSpec>);

impl SavedTargets {
    pub fn load(file: Option<&Path>) -> Result<Self> {
        Ok(Self(Config::load(file, true)?.targets))
    }

    /// Returns the saved target whose folder or image is `root`. If there are several, the one
    /// called `preferred_name` wins. This reads the file system, to resolve links.
    pub fn find_at(&self, root: &Path, preferred_name: &str) -> Option<&TargetSpec> {
        let at_root = self
            .0
            .iter()
            .filter(|saved| saved.root.as_deref().is_some_and(|saved| is_same_disk(saved, root)));
        at_root.min_by_key(|saved| saved.name != preferred_name)
    }

    /// Checks that a new target can be called `name`, and then be selected with `--target`.
    pub fn check_new_name(&self, name: &str) -> Result<()> {
        if let Some(other) = self.0.iter().find(|saved| saved.name.eq_ignore_ascii_case(name)) {
            return Err(Error::invalid(format!("a target named {} already exists", other.name)));
        }
        if name.starts_with('-') || name.contains(['/', '\\']) {
            return Err(Error::invalid("a name cannot start with a dash or contain a slash"));
        }
        Ok(())
    }
}

/// Changes a saved target's sources from `current` to `wanted`, and returns the updated target.
/// The sources that stay keep their order and their comments in the config.
pub fn update_sources(
    file: Option<&Path>,
    name: &str,
    current: &[Location],
    wanted: &[Location],
) -> Result<(TargetSpec, Environment)> {
    let config = Config::load(file, false)?;
    // The config may have changed since `current` was read, so apply only the user's own changes.
    let saved = config.find_target(name)?.sources.as_ref();
    let mut sources = saved.map_or(current.to_vec(), |saved| {
        saved.iter().map(|source| source.location.clone()).collect()
    });
    let file = config.file;
    let is_dropped = |source: &Location| current.contains(source) && !wanted.contains(source);
    while let Some(position) = sources.iter().position(is_dropped) {
        edit::remove_source(&file, name, &sources, position)?;
        sources.remove(position);
    }
    for source in wanted {
        if !sources.contains(source) && !current.contains(source) {
            edit::add_source(&file, name, &sources, source)?;
            sources.push(source.clone());
        }
    }
    let config = Config::load(Some(&file), false)?;
    Ok((config.find_target(name)?.clone(), config.environment))
}
