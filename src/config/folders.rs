//! The default folders for pawl's config, cache and data.

use std::path::PathBuf;

use directories::ProjectDirs;

use crate::base::{Error, Result};

fn project_dirs() -> Result<ProjectDirs> {
    ProjectDirs::from("", "", "pawl").ok_or_else(|| {
        Error::invalid("cannot find a home folder to store pawl's files in")
            .hint("set the HOME environment variable")
    })
}

/// Returns pawl's folder under an XDG variable on Windows, which has no other way to move these
/// folders. Returns `None` on other platforms, which are left to `ProjectDirs`.
fn xdg_override_on_windows(variable: &str) -> Option<PathBuf> {
    if !cfg!(windows) {
        return None;
    }
    let folder = PathBuf::from(std::env::var_os(variable)?);
    folder.has_root().then(|| folder.join("pawl"))
}

pub fn config() -> Result<PathBuf> {
    match xdg_override_on_windows("XDG_CONFIG_HOME") {
        Some(folder) => Ok(folder),
        None => Ok(project_dirs()?.config_dir().into()),
    }
}

pub fn cache() -> Result<PathBuf> {
    match xdg_override_on_windows("XDG_CACHE_HOME") {
        Some(folder) => Ok(folder),
        None => Ok(project_dirs()?.cache_dir().into()),
    }
}

/// Returns the data folder. The data describes this machine's disks, so on Windows the roaming
/// profile is only used if the folder already exists there.
pub fn data() -> Result<PathBuf> {
    if let Some(folder) = xdg_override_on_windows("XDG_DATA_HOME") {
        return Ok(folder);
    }
    let dirs = project_dirs()?;
    Ok(if dirs.data_dir().exists() { dirs.data_dir() } else { dirs.data_local_dir() }.into())
}
