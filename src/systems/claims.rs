//! The rule that CLAW and SvarDOS share: a file that is already there stops an install.

use std::collections::HashMap;

use super::boot::BootFiles;
use super::{Context, Member, PackageRef, Report, System};
use crate::base::{Error, ErrorKind, Result};
use crate::disk::TargetPath;
use crate::transaction::{Node, Tree};

/// More would only bury the first.
const CLASHES_NAMED: usize = 20;

pub struct Claims<'a> {
    system: &'a dyn System,
    cx: &'a Context<'a>,
    /// The files of this commit, and whose they are.
    taken: HashMap<TargetPath, String>,
    /// The same for the installed packages. Every record is read for it, so not before a file is in the way.
    owners: Option<HashMap<TargetPath, PackageRef>>,
}

impl<'a> Claims<'a> {
    pub fn new(system: &'a dyn System, cx: &'a Context<'a>) -> Self {
        Self { system, cx, taken: HashMap::new(), owners: None }
    }

    /// Puts a package's file, or reports what is in its way. With `adopt`, one that is there and has
    /// no owner is replaced.
    pub fn put(
        &mut self,
        tree: &mut Tree<'_>,
        package: &str,
        (path, member): (&TargetPath, Member),
        adopt: bool,
        report: &mut Report,
    ) -> Result<()> {
        let located = tree.locate(path).map_err(|error| error.of(package))?;
        if tree.kind(&located)?.is_some()
            && let Some((why, hint)) = self.clash(package, &located, adopt)?
        {
            if report.clashes.len() < CLASHES_NAMED {
                let message = format!("cannot install {package}: {} {why}", member.shown);
                report
                    .clashes
                    .push(Error::new(ErrorKind::FileConflict, message).of(package).hint(hint));
            }
            return Ok(());
        }
        self.taken.insert(located.clone(), package.to_owned());
        tree.put_located(located, member.node).map_err(|error| error.of(package))
    }

    /// Why a file that is there cannot be replaced, and what to do.
    fn clash(
        &mut self,
        package: &str,
        located: &TargetPath,
        adopt: bool,
    ) -> Result<Option<(String, String)>> {
        if let Some(other) = self.taken.get(located) {
            return Ok(Some(if other == package {
                ("is in it twice".into(), "tell its packager".into())
            } else {
                (format!("is in {other} too"), "install only one of them".into())
            }));
        }
        if self.owners.is_none() {
            self.owners = Some(self.read_owners()?);
        }
        Ok(match self.owners.as_ref().and_then(|owners| owners.get(located)) {
            Some(owner) => {
                Some((format!("belongs to {}", owner.name), self.way_past(package, owner)))
            }
            None if adopt => None,
            None => {
                Some(("exists, and no package owns it".into(), "move it out of the way".into()))
            }
        })
    }

    fn way_past(&self, package: &str, owner: &PackageRef) -> String {
        let disk = self.cx.tree();
        let name = &owner.name;
        if BootFiles::of(self.system, &disk).are_owned_by(self.system, &disk, owner) {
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
        let listing = self.system.installed(self.cx, &disk)?;
        for position in 0..listing.len() {
            let package = PackageRef::installed_in(&listing, position);
            for file in self.system.owned_files(&disk, &package).unwrap_or_default() {
                if let Some(located) = disk.find(&file.path)? {
                    owners.entry(located).or_insert_with(|| package.clone());
                }
            }
        }
        Ok(owners)
    }
}

/// Puts members under their own names, in place of whatever is there.
pub fn unpack(members: Vec<Member>, tree: &mut Tree<'_>) -> Result<()> {
    members.into_iter().try_for_each(|Member { shown, node }| {
        let path = TargetPath::parse(shown.trim_start_matches('/'))?;
        match node {
            Node::Absent => Ok(()),
            Node::Folder(attributes) => tree.make_folder(&path, attributes),
            node => tree.put(&path, node),
        }
    })
}
