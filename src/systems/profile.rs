//! The facts about a system that need no look at a target.

use super::context::{Source, TargetSettings};
use crate::base::encoding::Encoding;
use crate::base::{Error, Result};
use crate::catalog::{Package, RelationRules};
use crate::disk::TargetPath;

pub struct SystemProfile {
    /// As given to `--system`.
    pub id: &'static str,
    pub title: &'static str,
    /// What marks a folder as one of its targets, for saying what was looked for.
    pub target_marker: &'static str,
    pub rules: RelationRules,
    pub case_insensitive: bool,
    /// Whether a blank FAT image is taken to be a target of this system. At most one system sets it.
    pub owns_blank_images: bool,
    /// The sample packages of `pawl demo`, as TOML. Used if the demo's config has a target for it.
    pub demo_packages: &'static str,
    /// Its packages need sh, modes and symbolic links on the machine that installs them.
    pub needs_unix: bool,
    /// Between the names of a path, as its users write it.
    pub path_separator: char,
    /// What its text files are in, unless they show otherwise.
    pub encoding: Encoding,
    /// Its records hold no checksums, so pawl's history stands in when looking for edits.
    pub verify_from_history: bool,
    /// Files without which it does not start. Its native tool removes them without a word.
    pub boot_files: &'static [&'static str],
    /// The same, where files stay inside their packages.
    pub boot_packages: &'static [&'static str],
    /// Environment variables that its native tool reads.
    pub environment_variables: &'static [&'static str],
    /// The space that a file of some size takes on its disks.
    pub size_on_disk: fn(u64) -> u64,
    /// Whether a name has the ending of one of its package files.
    pub is_package_file: fn(&str) -> bool,
    /// Reads a path as its users write it.
    pub parse_path: fn(&str) -> Result<TargetPath>,
    /// Sources to offer to someone who adds a target. None is contacted unless it is chosen.
    pub default_sources: fn(architecture: Option<&str>, base_version: Option<&str>) -> Vec<Source>,
    /// What to point out before a package is installed, going by the list's columns.
    pub install_warning: fn(&TargetSettings, &Package<'_>) -> Option<String>,
}

impl SystemProfile {
    /// Why its targets can only be looked at from this machine.
    pub fn unsupported_host_error(&self) -> Option<Error> {
        let message = format!(
            "{} packages need sh, file modes and symbolic links, so on Windows pawl can only browse them",
            self.title
        );
        (self.needs_unix && !cfg!(unix))
            .then(|| Error::invalid(message).hint("run pawl on Linux, or in WSL"))
    }
}

/// `parse_path` for the systems that separate names with slashes.
pub fn parse_slash_path(text: &str) -> Result<TargetPath> {
    TargetPath::parse(text.trim_start_matches('/'))
}
