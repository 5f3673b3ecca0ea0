//! What pawl knows of a target's packages that the native database cannot hold.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Marks {
    pub held: BTreeSet<String>,
    /// What pawl installed as a dependency, with the version that it installed.
    pub automatic: BTreeMap<String, String>,
}

impl Marks {
    /// Another version was put there by another tool, for reasons that we do not know.
    pub fn is_automatic(&self, name: &str, version: &str) -> bool {
        self.automatic.get(name).is_some_and(|installed| installed == version)
    }
}
