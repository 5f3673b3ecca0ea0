//! A package's files, and the one that a path means.

use crate::base::encoding::Encoding;
use crate::base::{Error, ErrorKind, Result, text};
use crate::catalog::{Flags, Package};
use crate::fetch::Fetcher;
use crate::operations::open::Snapshot;
use crate::operations::query::inspect;
use crate::systems::{Member, Profile};
use crate::transaction::{Content, Node};

const LINKS_FOLLOWED: usize = 16;

pub struct Contents {
    pub package: String,
    /// Without the folders.
    pub members: Vec<Member>,
    /// The package is yet to be built, and these are the files that it is built from.
    pub is_recipe: bool,
    pub profile: &'static Profile,
}

/// A file that has bytes.
#[derive(Clone)]
pub struct Readable {
    pub path: String,
    pub content: Content,
    /// Its system's own.
    pub usual_encoding: Encoding,
}

impl Contents {
    pub fn of(snapshot: &Snapshot, package: Package<'_>, fetcher: &Fetcher) -> Result<Self> {
        let system = snapshot.target.system;
        let tree = snapshot.target.context(fetcher).tree();
        let recipe = match system.extras().building {
            Some(building) if package.flags.has(Flags::NEEDS_BUILD) => {
                building.recipe(&tree, &package.into())?
            }
            _ => None,
        };
        let is_recipe = recipe.is_some();
        let mut members =
            recipe.map_or_else(|| inspect::members(snapshot, package, fetcher), Ok)?;
        members.retain(|member| !matches!(member.node, Node::Folder(_)));
        Ok(Self { package: package.name.into(), members, is_recipe, profile: system.profile() })
    }

    /// The names of a path, spelled so that equal paths have equal names.
    fn names(&self, path: &str) -> Vec<String> {
        let mut names = Vec::new();
        for name in path.split(['/', self.profile.separator]) {
            match name {
                "" | "." => {}
                ".." => _ = names.pop(),
                _ if self.profile.case_blind => names.push(name.to_lowercase()),
                _ => names.push(name.to_owned()),
            }
        }
        names
    }

    /// The file of this path, or else the only one whose path ends so.
    pub fn find(&self, typed: &str) -> Result<usize> {
        let wanted = self.names(typed);
        let in_any_case =
            |names: &[String]| names.iter().map(|name| name.to_lowercase()).collect::<Vec<_>>();
        let paths: Vec<_> = self.members.iter().map(|member| self.names(&member.shown)).collect();
        let blind = in_any_case(&wanted);
        let closeness = |names: &[String]| {
            [*names == wanted, names.ends_with(&wanted), in_any_case(names).ends_with(&blind)]
                .iter()
                .position(|&holds| holds)
        };
        let closeness: Vec<_> = paths.iter().map(|names| closeness(names)).collect();
        if let Some(&best) = closeness.iter().flatten().min().filter(|_| !wanted.is_empty()) {
            match (0..paths.len()).filter(|&at| closeness[at] == Some(best)).collect::<Vec<_>>()[..]
            {
                [only] => return Ok(only),
                ref several => {
                    let shown: Vec<_> = several.iter().map(|&at| &self.members[at].shown).collect();
                    let message = format!("{typed} could be {}", text::list(&shown));
                    return Err(self.not_found(message).hint("give more of its path"));
                }
            }
        }
        let package = &self.package;
        let shown = self.members.iter().map(|member| &*member.shown);
        Err(match self.is_recipe {
            true => self
                .not_found(format!("{package} is not built, and its recipe has no file {typed}")),
            false => self
                .not_found(format!("{package} has no file {typed}"))
                .hint(format!("`pawl files {package}` lists them")),
        }
        .suggest(typed, shown))
    }

    fn not_found(&self, message: String) -> Error {
        Error::new(ErrorKind::NotFound, message).of(&self.package)
    }

    /// A link is followed as long as it stays within the package.
    pub fn readable(&self, position: usize) -> Result<Readable> {
        let mut member = &self.members[position];
        for _ in 0..LINKS_FOLLOWED {
            let path = &member.shown;
            let to = match &member.node {
                Node::File(content, _) => {
                    let path = path.clone();
                    let content = content.clone();
                    return Ok(Readable { path, content, usual_encoding: self.profile.encoding });
                }
                Node::Link(to) => to,
                Node::Absent | Node::Folder(_) => {
                    return Err(Error::new(ErrorKind::MissingFile, format!("{path} is missing"))
                        .of(&self.package));
                }
            };
            let wanted = self.names(&if to.starts_with('/') {
                to.clone()
            } else {
                format!("{path}/../{to}")
            });
            let leads_out = || {
                self.not_found(format!(
                    "{path} is a link to {to}, which is no file of {}",
                    self.package
                ))
            };
            member = self
                .members
                .iter()
                .find(|other| self.names(&other.shown) == wanted)
                .ok_or_else(leads_out)?;
        }
        Err(self.not_found(format!("{} is a link that leads round in a loop", member.shown)))
    }
}
