//! Holds and install reasons: what pawl knows about packages that the native database cannot store.

use crate::catalog::{InstallLocation, Package};

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

/// The holds and install reasons of one target. The ledger stores them, and the planner reads them.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, Hash)]
pub struct Marks {
    /// The names of the packages that must not be upgraded, replaced or removed.
    pub held: BTreeSet<String>,
    /// The packages that pawl installed as dependencies, each with the version that it installed.
    /// The key is `NAME`, or `home/NAME` for a package in the home location.
    pub automatic: BTreeMap<String, String>,
}

impl Marks {
    /// Returns the key in `automatic` for a name in the given location.
    pub fn key_for_name(name: &str, location: InstallLocation) -> String {
        if location.is_system() { name.to_owned() } else { format!("home/{name}") }
    }

    /// Returns the package name in a key of `automatic`.
    pub fn name_from_key(key: &str) -> &str {
        key.strip_prefix("home/").unwrap_or(key)
    }

    /// Returns an installed package's key in `automatic`. Marks from older releases use the bare
    /// name for a package in home too, so that key is used if it exists and is unambiguous.
    pub fn key_for_package(&self, installed: &Package<'_>) -> String {
        let has_no_system_copy = installed.row().installed_in(InstallLocation::System).is_none();
        if has_no_system_copy && self.automatic.contains_key(installed.name) {
            return installed.name.into();
        }
        Self::key_for_name(installed.name, installed.install_location())
    }

    /// Returns true if pawl installed this version as a dependency. A different version was put
    /// there by another tool for an unknown reason, so it counts as explicitly installed.
    pub fn is_automatic(&self, installed: &Package<'_>) -> bool {
        self.automatic
            .get(&self.key_for_package(installed))
            .is_some_and(|version| version == installed.version)
    }
}
