//! Finds the packages that a system cannot start without.

use std::collections::HashSet;

use super::System;
use super::types::PackageRef;
use crate::disk::{FileKind, TargetPath};
use crate::transaction::Tree;

/// The resolved paths of a target's boot files, their link targets and their parent folders, which
/// may be links too.
pub struct BootFiles(HashSet<TargetPath>);

impl BootFiles {
    /// Looks up the profile's `boot_files` on the target. Missing ones are skipped.
    pub fn find(system: &dyn System, tree: &Tree<'_>) -> Self {
        let mut resolved = HashSet::new();
        for path in system.profile().boot_files.iter().map(|file| TargetPath::from_static(file)) {
            let Ok(Some(file)) = tree.find_existing(&path) else { continue };
            resolved.insert(file);
            resolved.extend(tree.find_following_links(&path, FileKind::File).ok().flatten());
            resolved
                .extend(path.ancestors().filter_map(|folder| tree.find_existing(&folder).ok()?));
        }
        Self(resolved)
    }

    /// Returns true if the package owns a boot file, or is one of the profile's `boot_packages`.
    /// An unreadable record counts as owning nothing, since a removal would delete no files for it.
    pub fn any_owned_by(
        &self,
        system: &dyn System,
        tree: &Tree<'_>,
        installed: &PackageRef,
    ) -> bool {
        if system.profile().boot_packages.contains(&installed.name.as_str()) {
            return true;
        }
        if self.0.is_empty() {
            return false;
        }
        let is_boot_file = |path: &TargetPath| {
            // Comparing the names first avoids a disk access for nearly every file.
            self.0.iter().any(|file| file.name().eq_ignore_ascii_case(path.name()))
                && tree.resolve_parents(path).is_ok_and(|resolved| self.0.contains(&resolved))
        };
        system
            .owned_files(tree, installed)
            .unwrap_or_default()
            .iter()
            .any(|file| is_boot_file(&file.path))
    }
}
