//! Sample packages for the demo and the tests.

use std::collections::BTreeMap;

use serde::Deserialize;

/// A package described in a few lines, which `Publishing::add_sample` writes in a system's format.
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
    /// Metadata that only some systems have, such as `hwreq` or `licence`.
    pub fields: BTreeMap<String, String>,
    /// The text of each file, by path. A text of `-> DESTINATION` makes a symbolic link.
    pub files: BTreeMap<String, String>,
}

impl Sample {
    pub fn field(&self, name: &str) -> Option<&str> {
        self.fields.get(name).map(String::as_str)
    }
}

/// Returns the destination if a sample file's text describes a symbolic link.
pub fn link_destination(text: &str) -> Option<&str> {
    text.strip_prefix("-> ")
}
