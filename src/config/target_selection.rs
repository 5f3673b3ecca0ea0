//! Chooses the targets of a run from the options, the current folder, the config and the machine.

use std::path::{Path, PathBuf};

use super::Config;
use super::search_folders::SearchFolders;
use crate::base::location::{ImagePath, file_name, partition_path, real_path_with_partition};
use crate::base::{Error, Location, Monitor, Result};
use crate::fetch::Freshness;
use crate::operations::open::{TargetSpec, detect};
use crate::systems::{self, Source, System};

/// The command-line options and arguments that select a target or override its settings.
#[derive(Clone, Default)]
pub struct TargetSelection {
    /// The name of a target in the config.
    pub target: Option<String>,
    pub root: Option<PathBuf>,
    pub partition: Option<u32>,
    pub system: Option<&'static dyn System>,
    /// Sources that replace the target's own, unless this is empty.
    pub sources: Vec<Location>,
    /// Package files and indexes that were named as arguments.
    pub files: Vec<Location>,
}

impl TargetSelection {
    /// Returns true if the user named no target, root, system, source or file.
    pub fn is_unspecified(&self) -> bool {
        self.target.is_none()
            && self.root.is_none()
            && self.system.is_none()
            && self.sources.is_empty()
            && self.files.is_empty()
    }
}

/// Returns the path of partition `number` of the image `root`, as `--partition` asks. Without a
/// number, or if `root` does not exist, returns `root` unchanged.
pub fn apply_partition_option(root: &Path, number: Option<u32>) -> Result<PathBuf> {
    match (number, ImagePath::detect(root)) {
        (Some(number), Some(image)) if image.is_volume_root() => {
            Ok(partition_path(&image.file, number))
        }
        (Some(_), _) if root.exists() => Err(Error::usage(format!(
            "--partition needs a disk image, but {} is not one",
            root.display()
        ))),
        _ => Ok(root.to_owned()),
    }
}

/// Returns true if two paths lead to the same folder or image volume. Unlike `is_same_folder`, this
/// understands partitions (`dos.img` may equal `dos.img#1`), and equal paths need not exist.
pub(super) fn is_same_disk(a: &Path, b: &Path) -> bool {
    let resolve = |path| real_path_with_partition(&detect::resolve_partition(path).ok()?).ok();
    a == b || resolve(a).is_some_and(|a| resolve(b) == Some(a))
}

/// Returns the configured target for the disk at `root`, whichever path the config uses for it. If
/// there is none, returns a target with default settings that is named after the path.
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

/// Returns the target that contains the current folder, or else the disks nested in that folder,
/// such as those of a Minecraft save.
fn targets_near_current_folder(config: &Config) -> Vec<TargetSpec> {
    let Ok(current_dir) = std::env::current_dir() else { return Vec::new() };
    // Skip `/`. The machine's own root is found by `running_root`, which respects KISS_ROOT.
    let disk = current_dir
        .ancestors()
        .filter(|folder| folder.parent().is_some())
        .find(|folder| detect::system_at_path(folder).is_some());
    disk.map_or_else(|| detect::find_nested_targets(&current_dir), |disk| vec![disk.to_owned()])
        .iter()
        .map(|root| target_at(config, root))
        .collect()
}

/// Returns targets for the disks in the search folders. Only the browser uses this, when it has no
/// other target. Commands never guess this much.
pub fn targets_in_search_folders(config: &Config) -> Vec<TargetSpec> {
    /// Each tab has a number key. The page for adding a disk lists any further disks.
    const MAX_TABS: usize = 9;
    SearchFolders::for_current_user()
        .find_disks()
        .iter()
        .take(MAX_TABS)
        .map(|disk| target_at(config, disk))
        .collect()
}

/// Returns the targets of this run, with the overrides in `selection` applied. A command works on
/// the first one. The list may be empty, or hold a single target that has no root.
pub fn resolve_targets(config: &Config, selection: &TargetSelection) -> Result<Vec<TargetSpec>> {
    let mut targets = match (&selection.target, &selection.root) {
        (Some(name), root) => {
            let target = config.find_target(name)?.clone();
            vec![TargetSpec { root: root.clone().or(target.root.clone()), ..target }]
        }
        (None, Some(root)) => {
            let root = &apply_partition_option(root, selection.partition)?;
            let nested = if detect::system_at_path(root).is_none() {
                detect::find_nested_targets(root)
            } else {
                Vec::new()
            };
            if nested.is_empty() {
                vec![target_at(config, root)]
            } else {
                nested.iter().map(|disk| target_at(config, disk)).collect()
            }
        }
        (None, None) => discover_targets(config, selection),
    };
    for (position, target) in targets.iter_mut().enumerate() {
        target.system = selection.system.or(target.system);
        if !selection.sources.is_empty() {
            target.sources = Some(selection.sources.iter().cloned().map(Source::from).collect());
        }
        if position == 0 {
            target.package_files.clone_from(&selection.files);
            if let Some(root) = &mut target.root {
                *root = apply_partition_option(root, selection.partition)?;
            }
        }
    }
    Ok(targets)
}

/// Returns the targets for a run that names neither a target nor a root: those near the current
/// folder, then the configured ones, then the running system. If none is left, a target without a
/// root stands in, provided that `selection` or the environment names something to browse.
fn discover_targets(config: &Config, selection: &TargetSelection) -> Vec<TargetSpec> {
    let running = systems::ALL.iter().filter_map(|&system| {
        if config.environment.is_demo {
            return None;
        }
        let target = target_at(config, &system.capabilities().running_system?.running_root()?);
        let name = if config.find_target(&target.name).is_ok() {
            target.name.clone()
        } else {
            system.profile().title.to_owned()
        };
        Some(TargetSpec { name, system: Some(system), ..target })
    });
    let mut targets: Vec<TargetSpec> = Vec::new();
    for target in targets_near_current_folder(config)
        .into_iter()
        .chain(config.targets.iter().cloned())
        .chain(running)
    {
        // Two saved targets may share a folder, with different sources. Both get a tab.
        let is_saved = config
            .targets
            .iter()
            .any(|saved| saved.name == target.name && saved.root == target.root);
        let is_listed = |known: &TargetSpec| {
            known.root == target.root && (!is_saved || known.name == target.name)
        };
        if !targets.iter().any(is_listed) {
            targets.push(target);
        }
    }
    // Keep only targets of the system that the named sources and files are for.
    let locations = [&selection.files[..], &selection.sources].concat();
    let fetcher = config.environment.fetcher(Freshness::Revalidate, &Monitor::default());
    let required_system = selection.system.or_else(|| {
        if targets.is_empty() {
            None
        } else {
            detect::system_of_sources(&locations, &fetcher).ok()?
        }
    });
    if let Some(required_system) = required_system {
        targets.retain(|target| {
            target
                .known_system()
                .is_some_and(|system| system.profile().id == required_system.profile().id)
        });
    }
    if targets.is_empty() {
        if !selection.is_unspecified() {
            targets.push(TargetSpec::default());
        } else if let Some(system) = detect::system_of_environment(&config.environment) {
            targets.push(TargetSpec { system: Some(system), ..TargetSpec::default() });
        }
    }
    targets
}
