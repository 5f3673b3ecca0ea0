//! Lays out the sample targets, from the packages that assets/demo describes.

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
/// Exists while the folder is being filled, so that a half-made demo is made again.
const UNFINISHED_MARKER: &str = "unfinished";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct DemoPackages {
    /// What the target starts with.
    installed: Vec<String>,
    /// Versions that are installed, and that the source has since replaced.
    #[serde(default)]
    older: Vec<Sample>,
    package: Vec<Sample>,
}

/// A user's folder may hold a file with the marker's name, so the marker alone proves nothing.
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

/// Returns the config file. A demo that is there already is left as the user has changed it.
pub fn ensure_created(folder: &Path) -> Result<PathBuf> {
    let file = folder.join("config.toml");
    let marker = folder.join(UNFINISHED_MARKER);
    if !marker.exists() && file.is_file() && Config::load(Some(&file), false)?.environment.is_demo {
        return Ok(file);
    }
    if is_unfinished_demo(folder)? {
        for part in ["targets", "sources", "cache", "data"]
            .map(|part| folder.join(part))
            .iter()
            .filter(|part| part.exists())
        {
            std::fs::remove_dir_all(part).cannot("remove", part)?;
        }
    } else if folder.exists() && !list_folder(folder)?.is_empty() {
        return Err(Error::invalid(format!("{} is not empty", folder.display()))
            .hint("name a new folder for the demo"));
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

/// The first packages go in as any others would, so the records are real.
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

    // The target then starts empty, and can still be browsed.
    if system.profile().unsupported_host_error().is_some() {
        return Ok(());
    }
    let past = tempfile::tempdir_in(source.parent().unwrap_or(source))
        .cannot("create a folder beside", source)?;
    let unchanged = samples
        .package
        .into_iter()
        .filter(|sample| !samples.older.iter().any(|old| old.name == sample.name));
    system
        .write_samples(past.path(), &unchanged.chain(samples.older.clone()).collect::<Vec<_>>())?;
    let spec = TargetSpec {
        sources: Some(vec![Location::Path(past.path().to_owned()).into()]),
        ..spec.clone()
    };
    let monitor = Monitor::default();
    let snapshot = Snapshot::open(&spec, &config.environment, Freshness::Revalidate, &monitor)?;
    let request = samples.installed.iter().map(|name| RequestItem::install(name)).collect();
    let outcome = apply::apply(
        &propose(&snapshot, &ChangeCommand::Packages(request).into(), &monitor)?,
        &monitor,
    );
    outcome.problems.into_iter().next().map_or(Ok(()), Err)
}
