//! The rule that CLAW and SvarDOS share: a file that is already there stops an install.

use std::collections::HashMap;

use super::boot::BootFiles;
use super::{ChangeReport, PackageEntry, PackageRef, System, SystemContext};
use crate::base::{Error, ErrorKind, Result};
use crate::disk::TargetPath;
use crate::transaction::{Node, Tree};

/// More would only bury the first.
const MAX_REPORTED_CONFLICTS: usize = 20;

pub struct PathClaims<'a> {
    system: &'a dyn System,
    cx: &'a SystemContext<'a>,
    /// The files of this commit, and whose they are.
    claimed_paths: HashMap<TargetPath, String>,
    /// The same for the installed packages. Every record is read for it, so not before a file is in the way.
    installed_owners: Option<HashMap<TargetPath, PackageRef>>,
}

impl<'a> PathClaims<'a> {
    pub fn new(system: &'a dyn System, cx: &'a SystemContext<'a>) -> Self {
        Self { system, cx, claimed_paths: HashMap::new(), installed_owners: None }
    }

    /// Puts a package's file, or reports what is in its way. With `adopt`, one that is there and has
    /// no owner is replaced.
    pub fn claim_and_put(
        &mut self,
        tree: &mut Tree<'_>,
        package: &str,
        (path, member): (&TargetPath, PackageEntry),
        adopt: bool,
        report: &mut ChangeReport,
    ) -> Result<()> {
        let located = tree.resolve_parents(path).map_err(|error| error.for_package(package))?;
        if tree.kind(&located)?.is_some()
            && let Some((why, hint)) = self.find_conflict(package, &located, adopt)?
        {
            if report.file_conflicts.len() < MAX_REPORTED_CONFLICTS {
                let message = format!("cannot install {package}: {} {why}", member.display_path);
                report.file_conflicts.push(
                    Error::new(ErrorKind::FileConflict, message).for_package(package).hint(hint),
                );
            }
            return Ok(());
        }
        self.claimed_paths.insert(located.clone(), package.to_owned());
        tree.put_resolved(located, member.node).map_err(|error| error.for_package(package))
    }

    /// Why a file that is there cannot be replaced, and what to do.
    fn find_conflict(
        &mut self,
        package: &str,
        located: &TargetPath,
        adopt: bool,
    ) -> Result<Option<(String, String)>> {
        if let Some(other) = self.claimed_paths.get(located) {
            return Ok(Some(if other == package {
                ("is in it twice".into(), "tell its packager".into())
            } else {
                (format!("is in {other} too"), "install only one of them".into())
            }));
        }
        if self.installed_owners.is_none() {
            self.installed_owners = Some(self.read_owners()?);
        }
        Ok(match self.installed_owners.as_ref().and_then(|owners| owners.get(located)) {
            Some(owner) => {
                Some((format!("belongs to {}", owner.name), self.conflict_hint(package, owner)))
            }
            None if adopt => None,
            None => {
                Some(("exists, and no package owns it".into(), "move it out of the way".into()))
            }
        })
    }

    fn conflict_hint(&self, package: &str, owner: &PackageRef) -> String {
        let disk = self.cx.tree();
        let name = &owner.name;
        if BootFiles::find(self.system, &disk).any_owned_by(self.system, &disk, owner) {
            return format!(
                "the two cannot both be installed, and {} needs {name} to start",
                self.system.profile().title
            );
        }
        format!("to swap them, run `pawl install {package} --remove {name}`")
    }

    fn read_owners(&self) -> Result<HashMap<TargetPath, PackageRef>> {
        let disk = self.cx.tree();
        let mut owners = HashMap::new();
        let listing = self.system.load_installed(self.cx, &disk)?;
        for position in 0..listing.len() {
            let package = PackageRef::from_installed_listing(&listing, position);
            for file in self.system.owned_files(&disk, &package).unwrap_or_default() {
                if let Some(located) = disk.find_existing(&file.path)? {
                    owners.entry(located).or_insert_with(|| package.clone());
                }
            }
        }
        Ok(owners)
    }
}

/// Puts members under their own names, in place of whatever is there.
pub fn unpack_entries(members: Vec<PackageEntry>, tree: &mut Tree<'_>) -> Result<()> {
    members.into_iter().try_for_each(|PackageEntry { display_path: shown, node }| {
        let path = TargetPath::parse(shown.trim_start_matches('/'))?;
        match node {
            Node::Absent => Ok(()),
            Node::Folder(attributes) => tree.make_folder(&path, attributes),
            node => tree.put(&path, node),
        }
    })
}
