//! The constant facts about a system, which do not depend on any target.

use super::context::{Source, TargetSettings};
use crate::base::encoding::Encoding;
use crate::base::{Error, Result};
use crate::catalog::{Package, RelationRules};
use crate::disk::TargetPath;
use crate::transaction::Tree;

/// A system's names, rules and conventions. Each system has one, returned by `System::profile`.
pub struct SystemProfile {
    /// The identifier that `--system` takes.
    pub id: &'static str,
    /// The system's name in messages.
    pub title: &'static str,
    /// What identifies a folder as a target of this system. Shown when detection fails.
    pub target_marker: &'static str,
    /// How versions compare and how dependencies are matched.
    pub rules: RelationRules,
    /// Whether file names on the target ignore case.
    pub case_insensitive: bool,
    /// Whether a blank FAT image counts as a target of this system. At most one system sets it.
    pub owns_blank_images: bool,
    /// The sample packages of `pawl demo`, as TOML. Used if the demo's config has a target for it.
    pub demo_packages: &'static str,
    /// Whether installing needs sh, file modes and symbolic links on this machine.
    pub needs_unix: bool,
    /// The separator in paths, as the system's users write them.
    pub path_separator: char,
    /// The encoding of the system's text files, unless a file's contents show another.
    pub encoding: Encoding,
    /// True if the native records hold no checksums, so edits are detected from pawl's history.
    pub verify_from_history: bool,
    /// Files that the system needs to start. The native tool removes them without warning.
    pub boot_files: &'static [&'static str],
    /// Packages that the system needs to start, for systems whose files stay inside their packages.
    pub boot_packages: &'static [&'static str],
    /// Environment variables that the native tool reads.
    pub environment_variables: &'static [&'static str],
    /// Returns the bytes that a file of the given size occupies on the system's disks.
    pub size_on_disk: fn(u64) -> u64,
    /// Returns true if a file name has the extension of one of the system's package files.
    pub is_package_file: fn(&str) -> bool,
    /// Parses a path as the system's users write it.
    pub parse_path: fn(&Tree<'_>, &str) -> Result<TargetPath>,
    /// Sources to offer to someone who adds a target. None is contacted unless it is chosen.
    pub default_sources: fn(architecture: Option<&str>, base_version: Option<&str>) -> Vec<Source>,
    /// Returns a warning to show before a package is installed, based on its index entry alone.
    pub install_warning: fn(&TargetSettings, &Package<'_>) -> Option<String>,
}

impl SystemProfile {
    /// Returns an error if this machine can only browse the system's targets, and not change them.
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
