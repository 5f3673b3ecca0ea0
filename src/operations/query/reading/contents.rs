//! A package's files, and the one that a path means.

use crate::base::encoding::Encoding;
use crate::base::{Error, ErrorKind, Result, text};
use crate::catalog::{Package, PackageFlags};
use crate::fetch::Fetcher;
use crate::operations::open::Snapshot;
use crate::operations::query::inspect;
use crate::systems::{PackageEntry, SystemProfile};
use crate::transaction::{Content, Node};

const MAX_LINK_DEPTH: usize = 16;

pub struct PackageContents {
    pub package_name: String,
    /// Without the folders.
    pub entries: Vec<PackageEntry>,
    /// The package is yet to be built, and these are the files that it is built from.
    pub is_recipe: bool,
    pub profile: &'static SystemProfile,
}

/// A file that has bytes.
#[derive(Clone)]
pub struct ReadableFile {
    pub path: String,
    pub content: Content,
    /// Its system's own.
    pub default_encoding: Encoding,
}

impl PackageContents {
    pub fn load(snapshot: &Snapshot, package: Package<'_>, fetcher: &Fetcher) -> Result<Self> {
        let system = snapshot.target.system;
        let tree = snapshot.target.system_context(fetcher).tree();
        let recipe = match system.capabilities().source_builds {
            Some(building) if package.flags.contains(PackageFlags::NEEDS_BUILD) => {
                building.recipe_files(&tree, &package.into())?
            }
            _ => None,
        };
        let is_recipe = recipe.is_some();
        let mut members =
            recipe.map_or_else(|| inspect::package_entries(snapshot, package, fetcher), Ok)?;
        members.retain(|member| !matches!(member.node, Node::Folder(_)));
        Ok(Self {
            package_name: package.name.into(),
            entries: members,
            is_recipe,
            profile: system.profile(),
        })
    }

    /// The names of a path, spelled so that equal paths have equal names.
    fn normalised_components(&self, path: &str) -> Vec<String> {
        let mut names = Vec::new();
        for name in path.split(['/', self.profile.path_separator]) {
            match name {
                "" | "." => {}
                ".." => _ = names.pop(),
                _ if self.profile.case_insensitive => names.push(name.to_lowercase()),
                _ => names.push(name.to_owned()),
            }
        }
        names
    }

    /// The file of this path, or else the only one whose path ends so.
    pub fn find_file(&self, typed: &str) -> Result<usize> {
        let wanted = self.normalised_components(typed);
        let in_any_case =
            |names: &[String]| names.iter().map(|name| name.to_lowercase()).collect::<Vec<_>>();
        let paths: Vec<_> = self
            .entries
            .iter()
            .map(|member| self.normalised_components(&member.display_path))
            .collect();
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
                    let shown: Vec<_> =
                        several.iter().map(|&at| &self.entries[at].display_path).collect();
                    let message = format!("{typed} could be {}", text::format_list(&shown));
                    return Err(self.not_found_error(message).hint("give more of its path"));
                }
            }
        }
        let package = &self.package_name;
        let shown = self.entries.iter().map(|member| &*member.display_path);
        Err(match self.is_recipe {
            true => self.not_found_error(format!(
                "{package} is not built, and its recipe has no file {typed}"
            )),
            false => self
                .not_found_error(format!("{package} has no file {typed}"))
                .hint(format!("`pawl files {package}` lists them")),
        }
        .suggest_similar(typed, shown))
    }

    fn not_found_error(&self, message: String) -> Error {
        Error::new(ErrorKind::NotFound, message).for_package(&self.package_name)
    }

    /// A link is followed as long as it stays within the package.
    pub fn resolve_file(&self, position: usize) -> Result<ReadableFile> {
        let mut member = &self.entries[position];
        for _ in 0..MAX_LINK_DEPTH {
            let path = &member.display_path;
            let to = match &member.node {
                Node::File(content, _) => {
                    let path = path.clone();
                    let content = content.clone();
                    return Ok(ReadableFile {
                        path,
                        content,
                        default_encoding: self.profile.encoding,
                    });
                }
                Node::Link(to) => to,
                Node::Absent | Node::Folder(_) => {
                    return Err(Error::new(ErrorKind::MissingFile, format!("{path} is missing"))
                        .for_package(&self.package_name));
                }
            };
            let wanted = self.normalised_components(&if to.starts_with('/') {
                to.clone()
            } else {
                format!("{path}/../{to}")
            });
            let leads_out = || {
                self.not_found_error(format!(
                    "{path} is a link to {to}, which is no file of {}",
                    self.package_name
                ))
            };
            member = self
                .entries
                .iter()
                .find(|other| self.normalised_components(&other.display_path) == wanted)
                .ok_or_else(leads_out)?;
        }
        Err(self.not_found_error(format!(
            "{} is a link that leads round in a loop",
            member.display_path
        )))
    }
}
