//! Creates the demo: a config file, and sample targets with the packages described in assets/demo.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::base::atomic::replace_with_bytes;
use crate::base::location::list_folder;
use crate::base::{Error, IoContext, Location, Monitor, Result};
use crate::config::Config;
use crate::disk::{image, image_path};
use crate::fetch::Freshness;
use crate::operations::change::apply;
use crate::operations::change::proposal::ChangeCommand;
use crate::operations::change::propose::propose;
use crate::operations::open::{Snapshot, TargetSpec};
use crate::plan::RequestItem;
use crate::systems::Sample;

const CONFIG: &str = include_str!("../assets/demo/config.toml");
/// This file exists while the demo is being created, so that an interrupted demo is made again.
const UNFINISHED_MARKER: &str = "unfinished";

/// The contents of one system's file in assets/demo.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct DemoPackages {
    /// The names of the packages that the target starts with.
    installed: Vec<String>,
    /// Older versions to install instead of the source's, so that the demo has upgrades to offer.
    #[serde(default)]
    older: Vec<Sample>,
    /// The packages in the demo's source.
    package: Vec<Sample>,
}

/// Returns true if `folder` holds an interrupted demo. A user's folder may have a file with the
/// marker's name, so the marker must be empty, and either alone or beside the demo's config.
fn is_unfinished_demo(folder: &Path) -> Result<bool> {
    if !folder
        .join(UNFINISHED_MARKER)
        .metadata()
        .is_ok_and(|marker| marker.is_file() && marker.len() == 0)
    {
        return Ok(false);
    }
    let has_demo_config =
        std::fs::read(folder.join("config.toml")).is_ok_and(|bytes| bytes == CONFIG.as_bytes());
    Ok(has_demo_config || list_folder(folder)?.len() == 1)
}

/// Creates the demo in `folder`, and returns the path of its config file. An existing demo is left
/// as the user changed it. Fails if the folder holds anything other than a demo.
pub fn ensure_created(folder: &Path) -> Result<PathBuf> {
    let file = folder.join("config.toml");
    let marker = folder.join(UNFINISHED_MARKER);
    if !marker.exists() && file.is_file() && Config::load(Some(&file), false)?.environment.is_demo {
        return Ok(file);
    }
    if is_unfinished_demo(folder)? {
        for subfolder in ["targets", "sources", "cache", "data"]
            .map(|subfolder| folder.join(subfolder))
            .iter()
            .filter(|subfolder| subfolder.exists())
        {
            std::fs::remove_dir_all(subfolder).cannot("remove", subfolder)?;
        }
    } else if folder.exists() && !list_folder(folder)?.is_empty() {
        return Err(Error::invalid(format!("{} is not empty", folder.display()))
            .hint("choose a new folder for the demo"));
    }
    replace_with_bytes(&marker, b"")?;
    replace_with_bytes(&file, CONFIG.as_bytes())?;
    let config = Config::load(Some(&file), false)?;
    for spec in &config.targets {
        populate_target(&config, spec)
            .map_err(|error| error.context(format_args!("the {} demo", spec.name)))?;
    }
    std::fs::remove_file(&marker).cannot("remove", &marker)?;
    Ok(file)
}

/// Creates one demo target and its source. The initial packages are installed in the normal way, so
/// that the target's records are real.
fn populate_target(config: &Config, spec: &TargetSpec) -> Result<()> {
    let source = spec.sources.iter().flatten().find_map(|source| source.location.as_path());
    let (Some(root), Some(system), Some(source)) = (&spec.root, spec.system, source) else {
        return Ok(());
    };
    let samples: DemoPackages = toml_edit::de::from_str(system.profile().demo_packages)
        .map_err(|error| Error::invalid(error.to_string()))?;
    if image_path::has_image_extension(root) {
        image::create_blank(root, "360K")?;
    } else {
        std::fs::create_dir_all(root).cannot("create", root)?;
    }
    system.write_samples(source, &samples.package)?;

    // If this host cannot change the system, the target starts empty, but can still be browsed.
    if system.profile().unsupported_host_error().is_some() {
        return Ok(());
    }
    // Install from a temporary source in which the older versions replace the current ones.
    let old_source = tempfile::tempdir_in(source.parent().unwrap_or(source))
        .cannot("create a folder next to", source)?;
    let unchanged = samples
        .package
        .into_iter()
        .filter(|sample| !samples.older.iter().any(|old| old.name == sample.name));
    system.write_samples(
        old_source.path(),
        &unchanged.chain(samples.older.clone()).collect::<Vec<_>>(),
    )?;
    let spec = TargetSpec {
        sources: Some(vec![Location::Path(old_source.path().to_owned()).into()]),
        ..spec.clone()
    };
    let monitor = Monitor::default();
    let snapshot = Snapshot::open(&spec, &config.environment, Freshness::Revalidate, &monitor)?;
    let request = samples.installed.iter().map(|name| RequestItem::install(name)).collect();
    let outcome = apply::apply(
        &propose(&snapshot, &ChangeCommand::Packages(request).into(), &monitor)?,
        &monitor,
    );
    match outcome.problems.into_iter().next() {
        Some(problem) => Err(problem),
        None => Ok(()),
    }
}
