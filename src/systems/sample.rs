//! A package described in a few lines, which each system can write in its own format.

use std::collections::BTreeMap;

use serde::Deserialize;

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sample {
    pub name: String,
    pub version: String,
    pub summary: String,
    pub description: String,
    pub provides: Vec<String>,
    pub requires: Vec<String>,
    pub build_requires: Vec<String>,
    pub conflicts: Vec<String>,
    pub replaces: Vec<String>,
    pub supplements: Vec<String>,
    /// What only some systems have, such as `hwreq` or `licence`.
    pub fields: BTreeMap<String, String>,
    /// Path and text. A text of `-> DESTINATION` makes a symbolic link.
    pub files: BTreeMap<String, String>,
}

impl Sample {
    pub fn field(&self, name: &str) -> Option<&str> {
        self.fields.get(name).map(String::as_str)
    }
}

pub fn link_destination(text: &str) -> Option<&str> {
    text.strip_prefix("-> ")
}
