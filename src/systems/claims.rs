//! The rule that CLAW and SvarDOS share: a file that is already there stops an install.

use std::collections::HashMap;

use super::{Context, Member, PackageRef, System};
use crate::base::{Error, ErrorKind, Result};
use crate::disk::TargetPath;
use crate::transaction::{Node, Tree};

pub struct Claims<'a> {
    system: &'a dyn System,
    cx: &'a Context<'a>,
    /// The files of this commit, and whose they are.
    taken: HashMap<TargetPath, String>,
}

impl<'a> Claims<'a> {
    pub fn new(system: &'a dyn System, cx: &'a Context<'a>) -> Self {
        Self { system, cx, taken: HashMap::new() }
    }

    /// Puts a package's file. With `adopt`, one that is there and has no owner is replaced.
    pub fn put(
        &mut self,
        tree: &mut Tree<'_>,
        package: &str,
        path: &TargetPath,
        member: Member,
        adopt: bool,
    ) -> Result<()> {
        let located = tree.locate(path).map_err(|error| error.of(package))?;
        if tree.kind(&located)?.is_some() {
            let clash = match self.taken.get(&located) {
                Some(other) if other == package => {
                    Some(("is in it twice".into(), "tell its packager".into()))
                }
                Some(other) => {
                    Some((format!("is in {other} too"), "install only one of them".into()))
                }
                None => match self.installed_owner(&located)? {
                    Some(owner) => {
                        let hint =
                            format!("to swap them, run `pawl install {package} --remove {owner}`");
                        Some((format!("belongs to {owner}"), hint))
                    }
                    None if adopt => None,
                    None => Some((
                        "exists, and no package owns it".into(),
                        "move it out of the way".into(),
                    )),
                },
            };
            if let Some::<(String, String)>((why, hint)) = clash {
                let message = format!("cannot install {package}: {} {why}", member.shown);
                return Err(Error::new(ErrorKind::FileConflict, message).of(package).hint(hint));
            }
        }
        self.taken.insert(located.clone(), package.to_owned());
        tree.put_located(located, member.node).map_err(|error| error.of(package))
    }

    /// Reads every record, which is why it is asked only once a file is found in the way.
    fn installed_owner(&self, located: &TargetPath) -> Result<Option<String>> {
        let disk = self.cx.tree();
        let listing = self.system.installed(self.cx, &disk)?;
        for (position, header) in listing.headers().enumerate() {
            let (name, version, origin) =
                (header.name.into(), header.version.into(), listing.index().origin(position));
            let package = PackageRef { name, version, origin, installed: true, needs_build: false };
            for file in self.system.owned_files(&disk, &package).unwrap_or_default() {
                if disk.find(&file.path)?.as_ref() == Some(located) {
                    return Ok(Some(package.name));
                }
            }
        }
        Ok(None)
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
