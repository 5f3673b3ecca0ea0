//! Detects file conflicts for CLAW and SvarDOS, where a file that already exists stops an install.
//! Also has [`unpack_entries`], which writes a package's files without that check.

use std::collections::{BTreeMap, HashMap};

use super::boot::BootFiles;
use super::{ChangeReport, FileAttribute, PackageEntry, PackageRef, System, SystemContext};
use crate::base::{Error, ErrorKind, Result};
use crate::disk::TargetPath;
use crate::transaction::{Node, Tree};

/// The most conflicts to report for one commit. More would only bury the first ones.
const MAX_REPORTED_CONFLICTS: usize = 20;

/// Tracks which package owns each path while one commit is being described.
pub struct PathClaims<'a> {
    system: &'a dyn System,
    cx: &'a SystemContext<'a>,
    /// The resolved path of each file in this commit, with the name of its package.
    claimed_paths: HashMap<TargetPath, String>,
    /// The owner of each installed file. This needs every record, so it is only loaded once a file
    /// is in the way.
    installed_owners: Option<HashMap<TargetPath, PackageRef>>,
}

/// Why an existing file cannot be replaced.
struct FileConflict {
    /// Completes a sentence that starts with the file's path.
    reason: String,
    hint: String,
}

impl<'a> PathClaims<'a> {
    pub fn new(system: &'a dyn System, cx: &'a SystemContext<'a>) -> Self {
        Self { system, cx, claimed_paths: HashMap::new(), installed_owners: None }
    }

    /// Puts a package's file on the tree, or adds a conflict to `report` if the path is taken. With
    /// `adopt`, an existing file that no package owns is replaced.
    pub fn claim_and_put(
        &mut self,
        tree: &mut Tree<'_>,
        package: &str,
        path: &TargetPath,
        entry: PackageEntry,
        adopt: bool,
        report: &mut ChangeReport,
    ) -> Result<()> {
        let resolved = tree.resolve_parents(path).map_err(|error| error.for_package(package))?;
        if tree.kind(&resolved)?.is_some()
            && let Some(FileConflict { reason, hint }) =
                self.find_conflict(package, &resolved, adopt)?
        {
            if report.file_conflicts.len() < MAX_REPORTED_CONFLICTS {
                let message = format!("cannot install {package}: {} {reason}", entry.display_path);
                report.file_conflicts.push(
                    Error::new(ErrorKind::FileConflict, message).for_package(package).hint(hint),
                );
            }
            return Ok(());
        }
        self.claimed_paths.insert(resolved.clone(), package.to_owned());
        tree.put_resolved(resolved, entry.node).map_err(|error| error.for_package(package))
    }

    /// Returns why the existing file at `resolved` cannot be replaced, or `None` if it can.
    fn find_conflict(
        &mut self,
        package: &str,
        resolved: &TargetPath,
        adopt: bool,
    ) -> Result<Option<FileConflict>> {
        if let Some(other) = self.claimed_paths.get(resolved) {
            return Ok(Some(if other == package {
                FileConflict {
                    reason: "appears twice in the package".into(),
                    hint: "report this to the package's maintainer".into(),
                }
            } else {
                FileConflict {
                    reason: format!("is also in {other}"),
                    hint: "install only one of them".into(),
                }
            }));
        }
        if self.installed_owners.is_none() {
            self.installed_owners = Some(self.read_owners()?);
        }
        Ok(match self.installed_owners.as_ref().and_then(|owners| owners.get(resolved)) {
            Some(owner) => Some(FileConflict {
                reason: format!("belongs to {}", owner.name),
                hint: self.conflict_hint(package, owner),
            }),
            None if adopt => None,
            None => Some(FileConflict {
                reason: "exists, and no package owns it".into(),
                hint: "move it out of the way".into(),
            }),
        })
    }

    fn conflict_hint(&self, package: &str, owner: &PackageRef) -> String {
        let tree = self.cx.tree();
        let name = &owner.name;
        if BootFiles::find(self.system, &tree).any_owned_by(self.system, &tree, owner) {
            return format!(
                "the two cannot both be installed, and {} needs {name} to start",
                self.system.profile().title
            );
        }
        format!("to replace it, run `pawl install {package} --remove {name}`")
    }

    fn read_owners(&self) -> Result<HashMap<TargetPath, PackageRef>> {
        let tree = self.cx.tree();
        let mut owners = HashMap::new();
        let listing = self.system.load_installed(self.cx, &tree)?;
        for position in 0..listing.len() {
            let package = PackageRef::from_installed_listing(&listing, position);
            for file in self.system.owned_files(&tree, &package).unwrap_or_default() {
                if let Some(resolved) = tree.find_existing(&file.path)? {
                    owners.entry(resolved).or_insert_with(|| package.clone());
                }
            }
        }
        Ok(owners)
    }
}

/// The file attributes of each path that was unpacked.
pub type UnpackedAttributes = BTreeMap<TargetPath, Vec<FileAttribute>>;

/// Puts each entry on the tree at its own path, replacing whatever is there. A tree does not hold
/// file attributes, so they are returned.
pub fn unpack_entries(
    entries: Vec<PackageEntry>,
    tree: &mut Tree<'_>,
) -> Result<UnpackedAttributes> {
    let mut unpacked = UnpackedAttributes::new();
    for PackageEntry { display_path, node, file_attributes } in entries {
        let path = TargetPath::parse(display_path.trim_start_matches('/'))?;
        match node {
            Node::Absent => continue,
            Node::Folder(attributes) => tree.make_folder(&path, attributes)?,
            node => tree.put(&path, node)?,
        }
        unpacked.insert(tree.resolve_parents(&path)?, file_attributes);
    }
    Ok(unpacked)
}
