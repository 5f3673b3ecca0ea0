//! Which targets a run is about, from the options, the current folder, the config and the machine.

use std::path::{Path, PathBuf};

use super::Config;
use super::search_folders::SearchFolders;
use crate::base::location::{ImagePath, file_name, partition_path, real_path_with_partition};
use crate::base::{Error, Location, Monitor, Result};
use crate::fetch::Freshness;
use crate::operations::open::{TargetSpec, detect};
use crate::systems::{self, Source, System};

#[derive(Clone, Default)]
pub struct TargetSelection {
    pub target: Option<String>,
    pub root: Option<PathBuf>,
    pub partition: Option<u32>,
    pub system: Option<&'static dyn System>,
    pub sources: Vec<Location>,
    /// Package files and indexes that were named as arguments.
    pub files: Vec<Location>,
}

impl TargetSelection {
    /// Whether the user named nothing at all.
    pub fn is_unspecified(&self) -> bool {
        self.target.is_none()
            && self.root.is_none()
            && self.system.is_none()
            && self.sources.is_empty()
            && self.files.is_empty()
    }
}

/// The partition of an image that `--partition` means.
pub fn apply_partition_option(root: &Path, number: Option<u32>) -> Result<PathBuf> {
    match (number, ImagePath::detect(root)) {
        (Some(number), Some(image)) if image.is_volume_root() => {
            Ok(partition_path(&image.file, number))
        }
        (Some(_), _) if root.exists() => Err(Error::usage(format!(
            "--partition needs a disk image, and {} is none",
            root.display()
        ))),
        _ => Ok(root.to_owned()),
    }
}

fn is_same_disk(a: &Path, b: &Path) -> bool {
    let real = |place| real_path_with_partition(&detect::resolve_partition(place).ok()?).ok();
    a == b || real(a).is_some_and(|a| real(b) == Some(a))
}

/// A folder keeps its configured settings, however it is reached.
fn target_at(config: &Config, root: &Path) -> TargetSpec {
    let known = config
        .targets
        .iter()
        .find(|target| target.root.as_deref().is_some_and(|known| is_same_disk(known, root)));
    known.cloned().unwrap_or_else(|| TargetSpec {
        name: file_name(root),
        root: Some(root.to_owned()),
        ..TargetSpec::default()
    })
}

/// The disk that the current folder is in, or the disks of the save that it is.
fn targets_near_current_folder(config: &Config) -> Vec<TargetSpec> {
    let Ok(here) = std::env::current_dir() else { return Vec::new() };
    // The machine's own root comes in through `running_root`, which knows about KISS_ROOT.
    let disk = here
        .ancestors()
        .filter(|folder| folder.parent().is_some())
        .find(|folder| detect::system_at_path(folder).is_some());
    disk.map_or_else(|| detect::find_nested_targets(&here), |disk| vec![disk.to_owned()])
        .iter()
        .map(|root| target_at(config, root))
        .collect()
}

/// For a browser that has no target. A command never guesses so far.
pub fn targets_in_search_folders(config: &Config) -> Vec<TargetSpec> {
    /// Each has a number key. The page for adding a disk lists the rest.
    const MAX_TABS: usize = 9;
    SearchFolders::for_current_user()
        .find_disks()
        .iter()
        .take(MAX_TABS)
        .map(|disk| target_at(config, disk))
        .collect()
}

/// The first is the one that a command works on. There may be none, or one with no root.
pub fn resolve_targets(config: &Config, choice: &TargetSelection) -> Result<Vec<TargetSpec>> {
    let mut all = match (&choice.target, &choice.root) {
        (Some(name), root) => {
            let target = config.find_target(name)?.clone();
            vec![TargetSpec { root: root.clone().or(target.root.clone()), ..target }]
        }
        (None, Some(root)) => {
            let root = &apply_partition_option(root, choice.partition)?;
            let within = if detect::system_at_path(root).is_none() {
                detect::find_nested_targets(root)
            } else {
                Vec::new()
            };
            if within.is_empty() {
                vec![target_at(config, root)]
            } else {
                within.iter().map(|disk| target_at(config, disk)).collect()
            }
        }
        (None, None) => discover_targets(config, choice),
    };
    for (position, target) in all.iter_mut().enumerate() {
        target.system = choice.system.or(target.system);
        if !choice.sources.is_empty() {
            target.sources = Some(choice.sources.iter().cloned().map(Source::from).collect());
        }
        if position == 0 {
            target.package_files.clone_from(&choice.files);
            if let Some(root) = &mut target.root {
                *root = apply_partition_option(root, choice.partition)?;
            }
        }
    }
    Ok(all)
}

fn discover_targets(config: &Config, choice: &TargetSelection) -> Vec<TargetSpec> {
    let running =
        systems::ALL.iter().filter(|_| !config.environment.is_demo).filter_map(|&system| {
            let target = target_at(config, &system.capabilities().running_system?.running_root()?);
            let name = if config.find_target(&target.name).is_ok() {
                target.name.clone()
            } else {
                system.profile().title.to_owned()
            };
            Some(TargetSpec { name, system: Some(system), ..target })
        });
    let mut all: Vec<TargetSpec> = Vec::new();
    for target in targets_near_current_folder(config)
        .into_iter()
        .chain(config.targets.iter().cloned())
        .chain(running)
    {
        if !all.iter().any(|known| known.root == target.root) {
            all.push(target);
        }
    }
    // A source or a file of one system must not be taken to a target of another.
    let named = [&choice.files[..], &choice.sources].concat();
    let fetcher = config.environment.fetcher(Freshness::Revalidate, &Monitor::default());
    let wanted = choice.system.or_else(|| {
        if all.is_empty() { None } else { detect::system_of_sources(&named, &fetcher).ok()? }
    });
    if let Some(wanted) = wanted {
        all.retain(|target| {
            target.known_system().is_some_and(|system| system.profile().id == wanted.profile().id)
        });
    }
    let by_environment =
        || detect::system_of_environment(&config.environment).filter(|_| choice.is_unspecified());
    if all.is_empty()
        && let Some(system) = by_environment()
    {
        all.push(TargetSpec { system: Some(system), ..TargetSpec::default() });
    } else if all.is_empty() && !choice.is_unspecified() {
        all.push(TargetSpec::default());
    }
    all
}
