//! What a system is given to work with.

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
    pub capacity: Option<u64>,
    pub drives: BTreeMap<char, PathBuf>,
    pub hardware: Vec<String>,
    pub architecture: Option<String>,
    pub running: Option<bool>,
    /// Install for the user rather than for the system.
    pub home: bool,
    pub flavour: Option<String>,
    /// The folder that holds the native tool's cache of sources, logs and built packages.
    pub user_cache: PathBuf,
    /// Packages to build even if a built one is cached.
    pub rebuild: Vec<String>,
    /// The user's, which the native tool would apply.
    pub umask: u32,
    /// Packages to install again, which may be had from their own records.
    #[serde(rename = "again")]
    pub reinstall: Vec<String>,
    /// The values of the profile's `variables`.
    pub environment: BTreeMap<String, String>,
}

impl TargetSettings {
    pub fn env_var(&self, name: &str) -> Option<&str> {
        self.environment.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Source {
    pub location: Location,
    /// If it has none, the index's own name or the last part of the location serves.
    pub name: Option<String>,
    /// If it has none, the index's own serves.
    pub priority: Option<u8>,
    /// The priority if the index has none either.
    pub fallback_priority: Option<u8>,
    /// The native tool's cached copy of its index.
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

#[derive(Clone, Copy)]
pub struct SystemContext<'a> {
    pub root: &'a Root,
    /// Where this machine's programs see the target. It is for them: pawl reads through `root`.
    pub mount_point: &'a Path,
    pub case_insensitive: bool,
    pub settings: &'a TargetSettings,
    pub fetcher: &'a Fetcher,
    /// What pawl last put at a path, if its history tells.
    pub last_written: &'a (dyn Fn(&TargetPath) -> Option<PathState> + Sync),
}

impl<'a> SystemContext<'a> {
    /// The target as it is now.
    pub fn tree(&self) -> Tree<'a> {
        Tree::new(self.root, self.case_insensitive)
    }

    pub fn monitor(&self) -> &'a Monitor {
        &self.fetcher.monitor
    }
}
