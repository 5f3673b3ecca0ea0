//! Where pawl keeps its own files, unless the config says otherwise.

use std::path::PathBuf;

use directories::ProjectDirs;

use crate::base::{Error, Result};

fn project_dirs() -> Result<ProjectDirs> {
    ProjectDirs::from("", "", "pawl").ok_or_else(|| {
        Error::invalid("there is no home folder to keep pawl's files in").hint("set HOME")
    })
}

/// The XDG variables count on Windows too, which has no other way to move these folders.
fn xdg_override_on_windows(variable: &str) -> Option<PathBuf> {
    let folder = PathBuf::from(std::env::var_os(variable).filter(|_| cfg!(windows))?);
    folder.has_root().then(|| folder.join("pawl"))
}

pub fn config() -> Result<PathBuf> {
    xdg_override_on_windows("XDG_CONFIG_HOME")
        .map_or_else(|| Ok(project_dirs()?.config_dir().into()), Ok)
}

pub fn cache() -> Result<PathBuf> {
    xdg_override_on_windows("XDG_CACHE_HOME")
        .map_or_else(|| Ok(project_dirs()?.cache_dir().into()), Ok)
}

/// It describes this machine's disks, so on Windows a new one stays out of the roaming profile.
pub fn data() -> Result<PathBuf> {
    if let Some(folder) = xdg_override_on_windows("XDG_DATA_HOME") {
        return Ok(folder);
    }
    let usual = project_dirs()?;
    Ok(if usual.data_dir().exists() { usual.data_dir() } else { usual.data_local_dir() }.into())
}
