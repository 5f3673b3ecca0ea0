//! Tells which system a folder or a source belongs to.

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

pub fn system_of_disk(root: &Root) -> Option<&'static dyn System> {
    systems::ALL.into_iter().find(|system| {
        matches!(
            system.database_folder(&Tree::new(root, system.profile().case_insensitive)),
            Ok(Some(_))
        )
    })
}

pub fn system_at_path(folder: &Path) -> Option<&'static dyn System> {
    system_of_disk(&HostOpener.open(&resolve_partition(folder).ok()?).ok()?.into())
}

/// Returns the system that blank FAT images are for, if `root` is such an image.
pub fn system_of_blank_image(root: &Root) -> Option<&'static dyn System> {
    let is_blank =
        root.as_transactional().is_some() && root.list(&TargetPath::default()).ok()?.is_empty();
    systems::ALL.into_iter().find(|system| is_blank && system.profile().owns_blank_images)
}

/// The table of an image whose path names no partition, if there are several to choose from.
fn ambiguous_partition_table(place: &Path) -> Option<Vec<Partition>> {
    let found = ImagePath::detect(place)
        .filter(|found| found.is_volume_root() && found.partition.is_none())?;
    let all = ImageSession::open(&found.file).ok()?.partitions().ok()?;
    (all.iter().filter(|partition| partition.is_fat()).count() > 1).then_some(all)
}

/// The places of an image's FAT partitions, if one of them is yet to be chosen.
pub fn candidate_partition_paths(place: &Path) -> Vec<PathBuf> {
    let usable = ambiguous_partition_table(place).into_iter().flatten().filter(Partition::is_fat);
    usable.filter_map(|partition| Some(partition_path(place, partition.number?))).collect()
}

/// The place itself, or else the one partition of it that holds a system.
pub fn resolve_partition(place: &Path) -> Result<PathBuf> {
    let Some(all) = ambiguous_partition_table(place) else { return Ok(place.to_owned()) };
    let mut held = candidate_partition_paths(place);
    held.retain(|partition| system_at_path(partition).is_some());
    if let [only] = &held[..] {
        return Ok(only.clone());
    }
    let remark = |partition: &Partition| {
        let system = system_at_path(&partition_path(place, partition.number?))?;
        Some(format!("with {}", system.profile().title))
    };
    Err(ambiguous_partition_error(&all, remark)
        .context(format_args!("cannot open {}", place.display())))
}

pub fn find_nested_targets(folder: &Path) -> Vec<PathBuf> {
    let systems = systems::ALL.iter().filter_map(|system| system.capabilities().portable_disks);
    systems.flat_map(|system| system.find_nested_targets(folder)).collect()
}

/// A system whose native tool finds its sources in environment variables that are set.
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

/// Folders are looked at before any address is asked. What an address turned out to be is
/// remembered, for when it is out of reach.
pub fn system_of_sources(
    sources: &[Location],
    fetcher: &Fetcher,
) -> Result<Option<&'static dyn System>> {
    let recognise = |source: &Location| {
        systems::ALL.into_iter().find(|system| system.is_source(source, fetcher))
    };
    let (local, remote): (Vec<_>, Vec<_>) =
        sources.iter().partition(|source| source.as_path().is_some());
    let note = |source: &Location| fetcher.index_cache_path(source).with_extension("system");
    let remembered =
        |source: &Location| systems::by_id(&std::fs::read_to_string(note(source)).ok()?).ok();
    if let Some(system) = local
        .iter()
        .copied()
        .find_map(recognise)
        .or_else(|| remote.iter().copied().find_map(remembered))
    {
        return Ok(Some(system));
    }
    let mut failure = local.iter().filter_map(|source| source.as_path()).find_map(|path| {
        let is_image = image_path::is_image_path(path);
        if is_image { image_path::list(path).err() } else { image_path::check_exists(path).err() }
    });
    for source in remote {
        // One try tells a server that is down, which would fail every system's question alike.
        match fetcher.fetch_bytes(source, limits::MAX_PATH_BYTES as u64) {
            Err(error) if error.is_cancelled() => return Err(error),
            Err(error) if error.kind == ErrorKind::Unreachable => failure = failure.or(Some(error)),
            _ => {
                if let Some(system) = recognise(source) {
                    _ = replace_with_bytes(&note(source), system.profile().id.as_bytes());
                    return Ok(Some(system));
                }
            }
        }
    }
    fetcher.monitor.check_cancelled()?;
    failure.map_or(Ok(None), Err)
}

/// Says what was looked for.
pub fn unknown_system_error(root: Option<&Path>, sources: &[Location]) -> Error {
    let ids = systems::ALL.map(|system| system.profile().id).join("|");
    let landmarks = systems::ALL
        .map(|system| format!("{} ({})", system.profile().target_marker, system.profile().title));
    let message = match (root, sources.first()) {
        (_, Some(source)) => format!("{source} is not a source of any system that pawl knows"),
        (Some(root), None) if list_folder(root).is_ok_and(|entries| entries.is_empty()) => {
            format!("{} is empty, so it could be any system", root.display())
        }
        (root, None) => format!(
            "{} is no system that pawl knows: it looked for {}",
            root.unwrap_or(Path::new(".")).display(),
            crate::base::text::format_list(&landmarks)
        ),
    };
    Error::new(ErrorKind::NotFound, message).hint(format!("say which with --system {ids}"))
}
