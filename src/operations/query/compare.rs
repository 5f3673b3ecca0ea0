//! What an upgrade would change: which files, and how their text differs.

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

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum FileChangeKind {
    Added,
    Removed,
    Changed,
}

impl FileChangeKind {
    pub fn label(self) -> &'static str {
        ["added", "removed", "changed"][self as usize]
    }
}

#[derive(Debug, Clone, Serialize)]
pub struct FileChange {
    pub path: String,
    pub change: FileChangeKind,
    /// Unified, where both sides are text.
    pub diff: Option<String>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Comparison {
    pub name: String,
    pub from: String,
    pub to: String,
    /// `None` until the new version is built.
    pub files: Option<Vec<FileChange>>,
    pub recipe: Vec<FileChange>,
}

#[derive(PartialEq)]
struct ComparableFile {
    checksum_or_link_target: String,
    text: Option<String>,
}

fn read_comparable_files(
    members: &[PackageEntry],
    monitor: &Monitor,
) -> Result<BTreeMap<String, ComparableFile>> {
    let mut all = BTreeMap::new();
    let mut files = Vec::new();
    let mut contents = Vec::new();
    for PackageEntry { display_path: shown, node } in members {
        match node {
            Node::File(content, _) => {
                files.push(shown);
                contents.push(content);
            }
            Node::Link(to) => {
                _ = all.insert(
                    shown.clone(),
                    ComparableFile {
                        checksum_or_link_target: to.clone(),
                        text: Some(format!("a link to {to}\n")),
                    },
                )
            }
            Node::Absent | Node::Folder(_) => {}
        }
    }
    let mut room = limits::MAX_RECORD_BYTES;
    Content::read_each(&contents, monitor, |users, reader| {
        let mut reader = HashingReader { reader, hasher: Algorithm::Blake3.hasher() };
        let head = limits::read_all((&mut reader).take(MAX_TEXT_DIFF_BYTES), MAX_TEXT_DIFF_BYTES)?;
        let is_text = monitor.copy(&mut reader, &mut std::io::sink())? == 0
            && !head.contains(&0)
            && head.len() as u64 <= room;
        room -= if is_text { head.len() as u64 } else { 0 };
        let identity = reader.hasher.finish().hex;
        let text = is_text.then(|| decode::decode_string(&head, CodePage::Dos437));
        all.extend(users.iter().map(|&user| {
            (
                files[user].clone(),
                ComparableFile { checksum_or_link_target: identity.clone(), text: text.clone() },
            )
        }));
        Ok(())
    })?;
    Ok(all)
}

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
            Some(old) => (FileChangeKind::Changed, old.text.zip(new.text).filter(|_| with_text)),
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

/// From the installed version of `new`'s name to `new`.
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
        Some(building) => building
            .recipe_files(&tree, &old.into())?
            .zip(building.recipe_files(&tree, &new.into())?),
        None => None,
    };
    let recipe =
        recipes.as_ref().map(|(old, new)| diff_files(old, new, true, monitor)).transpose()?;
    let members = |package| inspect::package_entries(snapshot, package, fetcher);
    let files = match new.flags.contains(PackageFlags::NEEDS_BUILD) {
        true => None,
        false => Some(diff_files(&members(old)?, &members(new)?, recipe.is_none(), monitor)?),
    };
    Ok(Comparison {
        name: new.name.into(),
        from: old.version.into(),
        to: new.version.into(),
        files,
        recipe: recipe.unwrap_or_default(),
    })
}
