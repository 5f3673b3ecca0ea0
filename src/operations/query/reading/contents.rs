//! Lists a package's files, and finds the one that a typed path refers to.

use crate::base::encoding::Encoding;
use crate::base::{Error, ErrorKind, Result, text};
use crate::catalog::{Package, PackageFlags};
use crate::fetch::Fetcher;
use crate::operations::open::Snapshot;
use crate::operations::query::inspect;
use crate::systems::{PackageEntry, SystemProfile};
use crate::transaction::{Content, Node};

/// A longer chain of links is reported as a loop.
const MAX_LINK_DEPTH: usize = 16;

/// The files of one package, or of its recipe if it has not been built.
pub struct PackageContents {
    pub package_name: String,
    /// The files and links. Folders are left out.
    pub entries: Vec<PackageEntry>,
    /// True if the package is not built yet, so that `entries` are the files of its recipe.
    pub is_recipe: bool,
    pub profile: &'static SystemProfile,
}

/// A regular file in a package, with any links to it resolved.
#[derive(Clone)]
pub struct ReadableFile {
    pub path: String,
    pub content: Content,
    /// The default text encoding of the package's system.
    pub default_encoding: Encoding,
}

/// How closely a file's path matches a typed path, best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum PathMatch {
    Exact,
    Suffix,
    SuffixIgnoringCase,
}

impl PackageContents {
    /// Lists the package's files, fetching the package if it is not installed.
    pub fn load(snapshot: &Snapshot, package: Package<'_>, fetcher: &Fetcher) -> Result<Self> {
        let system = snapshot.target.system;
        let tree = snapshot.target.system_context(fetcher).tree();
        let recipe = match system.capabilities().source_builds {
            Some(source_builds) if package.flags.contains(PackageFlags::NEEDS_BUILD) => {
                source_builds.recipe_files(&tree, &package.into())?
            }
            _ => None,
        };
        let is_recipe = recipe.is_some();
        let mut entries = match recipe {
            Some(entries) => entries,
            None => inspect::package_entries(snapshot, package, fetcher)?,
        };
        entries.retain(|entry| !matches!(entry.node, Node::Folder(_)));
        Ok(Self {
            package_name: package.name.into(),
            entries,
            is_recipe,
            profile: system.profile(),
        })
    }

    /// Splits a path into components that can be compared: `.` and `..` are resolved, and case is
    /// folded if the system ignores it.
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

    /// Returns the position in `entries` of the file at the path `typed`, or else of the only file
    /// whose path ends with it. Fails if there is none, or if the path is ambiguous.
    pub fn find_file(&self, typed: &str) -> Result<usize> {
        match self.best_matches(typed)[..] {
            [] => Err(self.no_such_file_error(typed)),
            [only] => Ok(only),
            ref several => {
                let paths: Vec<_> =
                    several.iter().map(|&position| &self.entries[position].display_path).collect();
                let message =
                    format!("{typed} is ambiguous: it matches {}", text::format_list(&paths));
                Err(self.not_found_error(message).hint("use a longer part of the path"))
            }
        }
    }

    /// Returns the positions of the entries that tie for the best [`PathMatch`] with `typed`.
    fn best_matches(&self, typed: &str) -> Vec<usize> {
        let wanted = self.normalised_components(typed);
        if wanted.is_empty() {
            return Vec::new();
        }
        let lowercase =
            |names: &[String]| names.iter().map(|name| name.to_lowercase()).collect::<Vec<_>>();
        let wanted_lowercase = lowercase(&wanted);
        let match_entry = |entry: &PackageEntry| {
            let names = self.normalised_components(&entry.display_path);
            if names == wanted {
                Some(PathMatch::Exact)
            } else if names.ends_with(&wanted) {
                Some(PathMatch::Suffix)
            } else if lowercase(&names).ends_with(&wanted_lowercase) {
                Some(PathMatch::SuffixIgnoringCase)
            } else {
                None
            }
        };
        let matches: Vec<_> = self.entries.iter().map(match_entry).collect();
        let Some(&best) = matches.iter().flatten().min() else { return Vec::new() };
        (0..matches.len()).filter(|&position| matches[position] == Some(best)).collect()
    }

    fn no_such_file_error(&self, typed: &str) -> Error {
        let package = &self.package_name;
        let error = if self.is_recipe {
            self.not_found_error(format!(
                "{package} is not built, and its recipe has no file {typed}"
            ))
        } else {
            self.not_found_error(format!("{package} has no file {typed}"))
                .hint(format!("run `pawl files {package}` to list its files"))
        };
        error.suggest_similar(typed, self.entries.iter().map(|entry| &*entry.display_path))
    }

    fn not_found_error(&self, message: String) -> Error {
        Error::new(ErrorKind::NotFound, message).for_package(&self.package_name)
    }

    /// Returns the file at `position` in `entries`, following links that stay within the package.
    pub fn resolve_file(&self, position: usize) -> Result<ReadableFile> {
        let mut entry = &self.entries[position];
        for _ in 0..MAX_LINK_DEPTH {
            let path = &entry.display_path;
            let destination = match &entry.node {
                Node::File(content, _) => {
                    let path = path.clone();
                    let content = content.clone();
                    return Ok(ReadableFile {
                        path,
                        content,
                        default_encoding: self.profile.encoding,
                    });
                }
                Node::Link(destination) => destination,
                Node::Absent | Node::Folder(_) => {
                    return Err(Error::new(ErrorKind::MissingFile, format!("{path} is missing"))
                        .for_package(&self.package_name));
                }
            };
            let wanted = self.normalised_components(&if destination.starts_with('/') {
                destination.clone()
            } else {
                format!("{path}/../{destination}")
            });
            let outside_package_error = || {
                self.not_found_error(format!(
                    "{path} is a link to {destination}, which is not a file in {}",
                    self.package_name
                ))
            };
            entry = self
                .entries
                .iter()
                .find(|other| self.normalised_components(&other.display_path) == wanted)
                .ok_or_else(outside_package_error)?;
        }
        Err(self.not_found_error(format!("{} is a symbolic link loop", entry.display_path)))
    }
}
