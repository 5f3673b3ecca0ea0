//! Which packages a system cannot start without.

use std::collections::HashSet;

use super::System;
use super::types::PackageRef;
use crate::disk::{FileKind, TargetPath};
use crate::transaction::Tree;

/// A target's boot files, what they lead to, and the links on the way.
pub struct BootFiles(HashSet<TargetPath>);

impl BootFiles {
    pub fn find(system: &dyn System, tree: &Tree<'_>) -> Self {
        let mut located = HashSet::new();
        for path in system.profile().boot_files.iter().map(|file| TargetPath::from_static(file)) {
            let Ok(Some(file)) = tree.find_existing(&path) else { continue };
            located.insert(file);
            located.extend(tree.find_following_links(&path, FileKind::File).ok().flatten());
            located.extend(path.ancestors().filter_map(|folder| tree.find_existing(&folder).ok()?));
        }
        Self(located)
    }

    /// A record that cannot be read lists nothing that a removal would take.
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
            // Comparing the names first spares a look at the disk for nearly every file.
            self.0.iter().any(|file| file.name().eq_ignore_ascii_case(path.name()))
                && tree.resolve_parents(path).is_ok_and(|located| self.0.contains(&located))
        };
        system
            .owned_files(tree, installed)
            .unwrap_or_default()
            .iter()
            .any(|file| is_boot_file(&file.path))
    }
}
