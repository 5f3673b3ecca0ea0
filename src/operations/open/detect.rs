//! Detects which system a disk or a source belongs to, and which partition of an image to open.

use std::path::{Path, PathBuf};

use super::environment::Environment;
use crate::base::atomic::replace_with_bytes;
use crate::base::location::{ImagePath, list_folder, partition_path};
use crate::base::{Error, ErrorKind, Location, Monitor, Result, limits};
use crate::disk::image::{ImageSession, Partition, ambiguous_partition_error};
use crate::disk::{DiskOpener, HostOpener, Root, TargetPath, image_path};
use crate::fetch::{Fetcher, Freshness};
use crate::systems::{self, System, SystemContext, TargetSettings};
use crate::transaction::Tree;

/// Returns the first system whose package database is on the disk.
pub fn system_of_disk(root: &Root) -> Option<&'static dyn System> {
    systems::ALL.into_iter().find(|system| {
        matches!(
            system.database_folder(&Tree::new(root, system.profile().case_insensitive)),
            Ok(Some(_))
        )
    })
}

/// Opens a folder or an image and returns its system. Any error gives `None`.
pub fn system_at_path(folder: &Path) -> Option<&'static dyn System> {
    system_of_disk(&HostOpener.open(&resolve_partition(folder).ok()?).ok()?.into())
}

/// Returns the system that blank FAT images are for, if `root` is an image with nothing on it, or
/// with that system's boot files, as DOS's SYS command leaves it.
pub fn system_of_blank_image(root: &Root) -> Option<&'static dyn System> {
    root.as_transactional()?;
    let system = systems::ALL.into_iter().find(|system| system.profile().owns_blank_images)?;
    let names = root.list(&TargetPath::default()).ok()?;
    let has_file = |file: &&str| names.iter().any(|name| name.eq_ignore_ascii_case(file));
    (names.is_empty() || system.profile().boot_files.iter().all(has_file)).then_some(system)
}

/// Returns an image's partition table, if `path` names no partition and several of them are FAT.
fn ambiguous_partition_table(path: &Path) -> Option<Vec<Partition>> {
    let image = ImagePath::detect(path)
        .filter(|image| image.is_volume_root() && image.partition.is_none())?;
    let partitions = ImageSession::open(&image.file).ok()?.partitions().ok()?;
    (partitions.iter().filter(|partition| partition.is_fat()).count() > 1).then_some(partitions)
}

/// Returns the paths of an image's FAT partitions if one has yet to be chosen, and otherwise none.
pub fn candidate_partition_paths(path: &Path) -> Vec<PathBuf> {
    let usable = ambiguous_partition_table(path).into_iter().flatten().filter(Partition::is_fat);
    usable.filter_map(|partition| Some(partition_path(path, partition.number?))).collect()
}

/// Returns the path to open. For an image with several FAT partitions, that is the only partition
/// that holds a system, and it is an error if there is not exactly one. Other paths are unchanged.
pub fn resolve_partition(path: &Path) -> Result<PathBuf> {
    let Some(partitions) = ambiguous_partition_table(path) else { return Ok(path.to_owned()) };
    let mut with_system = candidate_partition_paths(path);
    with_system.retain(|partition| system_at_path(partition).is_some());
    if let [only] = &with_system[..] {
        return Ok(only.clone());
    }
    let describe_system = |partition: &Partition| {
        let system = system_at_path(&partition_path(path, partition.number?))?;
        Some(format!("with {}", system.profile().title))
    };
    Err(ambiguous_partition_error(&partitions, describe_system)
        .context(format_args!("cannot open {}", path.display())))
}

/// Returns the targets of any system in subfolders of `folder`, such as the disks in a game's save.
pub fn find_nested_targets(folder: &Path) -> Vec<PathBuf> {
    let systems = systems::ALL.iter().filter_map(|system| system.capabilities().portable_disks);
    systems.flat_map(|system| system.find_nested_targets(folder)).collect()
}

/// Returns a system whose native tool would find sources in the current environment variables.
pub fn system_of_environment(environment: &Environment) -> Option<&'static dyn System> {
    let root = Root::from(HostOpener.open(Path::new(".")).ok()?);
    let fetcher = environment.fetcher(Freshness::UseCached, &Monitor::default());
    systems::ALL
        .into_iter()
        .filter(|system| !system.profile().environment_variables.is_empty())
        .find(|&system| {
            let mut settings = TargetSettings::default();
            environment.fill_in_settings(&mut settings, system);
            let cx = SystemContext {
                root: &root,
                mount_point: Path::new("."),
                case_insensitive: false,
                settings: &settings,
                fetcher: &fetcher,
                last_written: &|_| None,
            };
            system.native_sources(&cx).is_ok_and(|sources| !sources.is_empty())
        })
}

/// Returns the system of the first source that one recognises. If there is none, fails with the
/// error of a source that could not be read, or else returns `None`.
///
/// Local sources are checked before any server is contacted. The system of a URL is cached, so that
/// it is still known when the server is unreachable.
pub fn system_of_sources(
    sources: &[Location],
    fetcher: &Fetcher,
) -> Result<Option<&'static dyn System>> {
    let recognise = |source: &Location| {
        systems::ALL.into_iter().find(|system| system.is_source(source, fetcher))
    };
    let (local, remote): (Vec<_>, Vec<_>) =
        sources.iter().partition(|source| source.as_path().is_some());
    let cache_file = |source: &Location| fetcher.index_cache_path(source).with_extension("system");
    let cached_system =
        |source: &Location| systems::by_id(&std::fs::read_to_string(cache_file(source)).ok()?).ok();
    if let Some(system) = local
        .iter()
        .copied()
        .find_map(recognise)
        .or_else(|| remote.iter().copied().find_map(cached_system))
    {
        return Ok(Some(system));
    }
    let mut failure = local.iter().filter_map(|source| source.as_path()).find_map(|path| {
        let is_image = image_path::is_image_path(path);
        if is_image { image_path::list(path).err() } else { image_path::check_exists(path).err() }
    });
    for source in remote {
        // Probe once, so that a server that is down is not asked again for every system.
        match fetcher.fetch_bytes(source, limits::MAX_PATH_BYTES as u64) {
            Err(error) if error.is_cancelled() => return Err(error),
            Err(error) if error.kind == ErrorKind::Unreachable => failure = failure.or(Some(error)),
            _ => {
                if let Some(system) = recognise(source) {
                    _ = replace_with_bytes(&cache_file(source), system.profile().id.as_bytes());
                    return Ok(Some(system));
                }
            }
        }
    }
    fetcher.monitor.check_cancelled()?;
    failure.map_or(Ok(None), Err)
}

/// Returns the error for a target whose system could not be detected, saying what was looked for.
pub fn unknown_system_error(root: Option<&Path>, sources: &[Location]) -> Error {
    let ids = systems::ALL.map(|system| system.profile().id).join("|");
    let markers = systems::ALL
        .map(|system| format!("{} ({})", system.profile().target_marker, system.profile().title));
    let message = match (root, sources.first()) {
        (_, Some(source)) => format!("{source} is not a package source for any supported system"),
        (Some(root), None) if list_folder(root).is_ok_and(|entries| entries.is_empty()) => {
            format!("cannot detect the system of {}, because it is empty", root.display())
        }
        (root, None) => format!(
            "cannot detect the system of {}: looked for {}",
            root.unwrap_or(Path::new(".")).display(),
            crate::base::text::format_list(&markers)
        ),
    };
    Error::new(ErrorKind::NotFound, message).hint(format!("choose one with --system {ids}"))
}
