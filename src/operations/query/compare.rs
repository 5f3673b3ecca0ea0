//! Compares an installed package with another version: which files differ, and how their text does.

use std::collections::BTreeMap;
use std::io::Read;

use serde::Serialize;

use super::inspect;
use crate::base::checksum::{Algorithm, HashingReader};
use crate::base::decode::{self, CodePage};
use crate::base::{Error, ErrorKind, Monitor, Result, limits};
use crate::catalog::{Package, PackageFlags};
use crate::fetch::Fetcher;
use crate::operations::open::Snapshot;
use crate::systems::PackageEntry;
use crate::transaction::{Content, Node};

/// A larger file is compared by its checksum alone.
const MAX_TEXT_DIFF_BYTES: u64 = 256 << 10;

/// How a file differs between the installed version and the other one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum FileChangeKind {
    Added,
    Removed,
    Changed,
}

impl FileChangeKind {
    pub fn label(self) -> &'static str {
        match self {
            Self::Added => "added",
            Self::Removed => "removed",
            Self::Changed => "changed",
        }
    }
}

/// One file that differs between two versions of a package.
#[derive(Debug, Clone, Serialize)]
pub struct FileChange {
    pub path: String,
    pub change: FileChangeKind,
    /// A unified diff, if one was requested and both versions of the file are text.
    pub diff: Option<String>,
}

/// The differences between the installed version of a package (`from`) and another (`to`).
#[derive(Debug, Clone, Serialize)]
pub struct Comparison {
    pub name: String,
    pub from: String,
    pub to: String,
    /// `None` until the new version is built.
    pub files: Option<Vec<FileChange>>,
    /// The changes to the build recipe. Empty unless both versions have a recipe.
    pub recipe: Vec<FileChange>,
}

#[derive(PartialEq)]
struct ComparableFile {
    checksum_or_link_target: String,
    /// `None` for a binary file, or one that exceeds the size limits.
    text: Option<String>,
}

/// Hashes each file, and keeps the text of small ones for diffing. The total text kept is limited,
/// to bound the memory use.
fn read_comparable_files(
    entries: &[PackageEntry],
    monitor: &Monitor,
) -> Result<BTreeMap<String, ComparableFile>> {
    let mut by_path = BTreeMap::new();
    let mut paths = Vec::new();
    let mut contents = Vec::new();
    for PackageEntry { display_path, node, .. } in entries {
        match node {
            Node::File(content, _) => {
                paths.push(display_path);
                contents.push(content);
            }
            Node::Link(destination) => {
                _ = by_path.insert(
                    display_path.clone(),
                    ComparableFile {
                        checksum_or_link_target: destination.clone(),
                        text: Some(format!("a link to {destination}\n")),
                    },
                )
            }
            Node::Absent | Node::Folder(_) => {}
        }
    }
    let mut text_budget = limits::MAX_RECORD_BYTES;
    Content::read_each(&contents, monitor, |positions, reader| {
        let mut reader = HashingReader { reader, hasher: Algorithm::Blake3.hasher() };
        let head = limits::read_all((&mut reader).take(MAX_TEXT_DIFF_BYTES), MAX_TEXT_DIFF_BYTES)?;
        let is_fully_read = monitor.copy(&mut reader, &mut std::io::sink())? == 0;
        let is_text = is_fully_read && !head.contains(&0) && head.len() as u64 <= text_budget;
        if is_text {
            text_budget -= head.len() as u64;
        }
        let checksum = reader.hasher.finish().hex;
        let text = is_text.then(|| decode::decode_string(&head, CodePage::Dos437));
        by_path.extend(positions.iter().map(|&position| {
            (
                paths[position].clone(),
                ComparableFile { checksum_or_link_target: checksum.clone(), text: text.clone() },
            )
        }));
        Ok(())
    })?;
    Ok(by_path)
}

/// Lists the files that differ, sorted by path. `with_text` adds a diff for changed text files.
fn diff_files(
    old: &[PackageEntry],
    new: &[PackageEntry],
    with_text: bool,
    monitor: &Monitor,
) -> Result<Vec<FileChange>> {
    let mut old = read_comparable_files(old, monitor)?;
    let new = read_comparable_files(new, monitor)?;
    let mut changes = Vec::new();
    for (path, new) in new {
        let (change, texts) = match old.remove(&path) {
            None => (FileChangeKind::Added, None),
            Some(old) if old.checksum_or_link_target == new.checksum_or_link_target => continue,
            Some(old) if with_text => (FileChangeKind::Changed, old.text.zip(new.text)),
            Some(_) => (FileChangeKind::Changed, None),
        };
        let diff = texts.map(|(old, new)| {
            let diff = similar::TextDiff::configure()
                .timeout(std::time::Duration::from_secs(1))
                .diff_lines(&old, &new);
            diff.unified_diff().missing_newline_hint(false).to_string().replace("\r\n", "\n")
        });
        changes.push(FileChange { path, change, diff });
    }
    changes.extend(old.into_keys().map(|path| FileChange {
        path,
        change: FileChangeKind::Removed,
        diff: None,
    }));
    changes.sort_by(|a, b| a.path.cmp(&b.path));
    Ok(changes)
}

/// Compares `new` with the installed package of the same name, fetching `new` if necessary. If both
/// have a recipe, text diffs are made for the recipe and not for the built files.
pub fn compare_with_installed(
    snapshot: &Snapshot,
    new: Package<'_>,
    fetcher: &Fetcher,
) -> Result<Comparison> {
    let system = snapshot.target.system;
    let monitor = &fetcher.monitor;
    let old = snapshot.catalog.require_installed(new.name)?;
    if new.is_installed() {
        return Err(Error::new(
            ErrorKind::NotFound,
            format!("no source has {}, so there is nothing to compare it with", new.name),
        ));
    }
    let tree = snapshot.target.system_context(fetcher).tree();
    let recipes = match system.capabilities().source_builds {
        Some(source_builds) => source_builds
            .recipe_files(&tree, &old.into())?
            .zip(source_builds.recipe_files(&tree, &new.into())?),
        None => None,
    };
    let recipe =
        recipes.as_ref().map(|(old, new)| diff_files(old, new, true, monitor)).transpose()?;
    let entries_of = |package| inspect::package_entries(snapshot, package, fetcher);
    let files = if new.flags.contains(PackageFlags::NEEDS_BUILD) {
        None
    } else {
        Some(diff_files(&entries_of(old)?, &entries_of(new)?, recipe.is_none(), monitor)?)
    };
    Ok(Comparison {
        name: new.name.into(),
        from: old.version.into(),
        to: new.version.into(),
        files,
        recipe: recipe.unwrap_or_default(),
    })
}
