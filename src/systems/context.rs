//! The inputs that a system receives: the target's settings, its sources, and access to its disks.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::base::{Location, Monitor};
use crate::disk::{Root, TargetPath};
use crate::fetch::Fetcher;
use crate::transaction::{PathState, Tree};

/// A target's settings. Each system reads those that mean something to it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct TargetSettings {
    /// The size of the disk in bytes, if the user has set one. Changes must fit within it.
    pub capacity: Option<u64>,
    /// The drive letter of the main disk, or `None` to detect it.
    pub drive: Option<char>,
    /// The host path of each additional drive, by drive letter.
    pub drives: BTreeMap<char, PathBuf>,
    /// The hardware that the machine has, to compare with what SvarDOS packages require.
    pub hardware: Vec<String>,
    /// The target's architecture, or `None` to detect it.
    pub architecture: Option<String>,
    /// Whether the target is a running system, or `None` to detect it.
    pub running: Option<bool>,
    /// Install for the user rather than for the system.
    pub home: bool,
    /// The variant of the KISS package manager to follow, or `None` to detect it.
    pub flavour: Option<String>,
    /// The folder that holds the native tool's cache of sources, logs and built packages.
    pub user_cache: PathBuf,
    /// Packages to build even if a built one is cached.
    pub rebuild: Vec<String>,
    /// The user's umask, which the native tool would apply.
    pub umask: u32,
    /// Packages to reinstall. If no source has one, its installed record may supply it.
    #[serde(rename = "again")]
    pub reinstall: Vec<String>,
    /// The values of those of the profile's `environment_variables` that are set.
    pub environment: BTreeMap<String, String>,
}

impl TargetSettings {
    /// Returns the value of an environment variable, or `None` if it is unset or empty.
    pub fn env_var(&self, name: &str) -> Option<&str> {
        self.environment.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }
}

/// A place that offers packages, such as a repository, a folder or a single package file.
#[derive(Debug, Clone, PartialEq)]
pub struct Source {
    pub location: Location,
    /// The name to show. Defaults to the index's own name, or else the last part of the location.
    pub name: Option<String>,
    /// The priority, where lower wins. Defaults to the index's own priority.
    pub priority: Option<u8>,
    /// The priority to use if neither `priority` nor the index gives one.
    pub fallback_priority: Option<u8>,
    /// The path on the target of the native tool's cached copy of the index.
    pub native_cache: Option<TargetPath>,
}

impl From<Location> for Source {
    fn from(location: Location) -> Self {
        Self { location, name: None, priority: None, fallback_priority: None, native_cache: None }
    }
}

impl Source {
    pub fn at_url(name: &str, url: impl Into<String>) -> Self {
        Self { name: Some(name.to_owned()), ..Location::Url(url.into()).into() }
    }
}

/// Everything that a system needs to work on one target. By convention its variable is `cx`.
///
/// It only borrows, so it is cheap to copy. `Target::system_context` makes one for each operation,
/// with a fetcher that sets whether the network may be used and carries the progress monitor.
#[derive(Clone, Copy)]
pub struct SystemContext<'a> {
    /// The target's disks.
    pub root: &'a Root,
    /// The target's path on this machine, for external programs. pawl itself reads through `root`.
    pub mount_point: &'a Path,
    pub case_insensitive: bool,
    pub settings: &'a TargetSettings,
    pub fetcher: &'a Fetcher,
    /// Returns what pawl last wrote at a path, if its history records that.
    pub last_written: &'a (dyn Fn(&TargetPath) -> Option<PathState> + Sync),
}

impl<'a> SystemContext<'a> {
    /// Returns a tree of the target as it is now, with no changes described.
    pub fn tree(&self) -> Tree<'a> {
        Tree::new(self.root, self.case_insensitive)
    }

    pub fn monitor(&self) -> &'a Monitor {
        &self.fetcher.monitor
    }
}
