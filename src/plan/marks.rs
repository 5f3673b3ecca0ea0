//! What pawl knows of a target's packages that the native database cannot hold.

use crate::catalog::{InstallLocation, Package};

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, Hash)]
pub struct Marks {
    pub held: BTreeSet<String>,
    /// What pawl installed as a dependency, with the version that it installed.
    pub automatic: BTreeMap<String, String>,
}

impl Marks {
    pub fn key_for_name(name: &str, place: InstallLocation) -> String {
        if place.is_system() { name.to_owned() } else { format!("home/{name}") }
    }

    /// The package's name in a key of `automatic`.
    pub fn name_from_key(key: &str) -> &str {
        key.strip_prefix("home/").unwrap_or(key)
    }

    /// An installed package's key in `automatic`. Older marks use the bare name for a package
    /// in home too.
    pub fn key_for_package(&self, installed: &Package<'_>) -> String {
        let is_alone = installed.row().installed_in(InstallLocation::System).is_none();
        if is_alone && self.automatic.contains_key(installed.name) {
            return installed.name.into();
        }
        Self::key_for_name(installed.name, installed.install_location())
    }

    /// Another version was put there by another tool, for reasons that we do not know.
    pub fn is_automatic(&self, installed: &Package<'_>) -> bool {
        self.automatic
            .get(&self.key_for_package(installed))
            .is_some_and(|version| version == installed.version)
    }
}
