//! Records what a commit overwrites, and describes the changes that bring it back.

use std::collections::BTreeMap;
use std::io::{self, Read, Seek, Write};

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::history::{History, Transaction};
use super::stage::Placed;
use super::{Archive, Content, Node, Tree, Visit};
use crate::base::checksum::{Algorithm, Hashing};
use crate::base::{Checksum, Error, ErrorKind, IoContext, Monitor, Result};
use crate::disk::{Attributes, FileRef, Kind, Root, TargetPath};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Before {
    Absent,
    Folder(Attributes),
    /// `offset` is in the entry's old files.
    File {
        attributes: Attributes,
        offset: u64,
        size: u64,
        blake3: String,
    },
    Link(String),
}

/// Enough of a path's state to tell whether it has changed since.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Identity {
    Absent,
    Folder,
    /// With its BLAKE3.
    File(String),
    Link(String),
}

impl Before {
    fn identity(&self) -> Identity {
        match self {
            Self::Absent => Identity::Absent,
            Self::Folder(_) => Identity::Folder,
            Self::File { blake3, .. } => Identity::File(blake3.clone()),
            Self::Link(destination) => Identity::Link(destination.clone()),
        }
    }
}

impl Identity {
    fn of(node: &Node, sum: Option<&Checksum>) -> Self {
        match node {
            Node::Absent => Self::Absent,
            Node::Folder(_) => Self::Folder,
            Node::File(..) => Self::File(sum.map(|sum| sum.hex.clone()).unwrap_or_default()),
            Node::Link(destination) => Self::Link(destination.clone()),
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PathChange {
    pub path: TargetPath,
    before: Before,
    pub after: Identity,
}

pub(super) fn old_bytes(changes: &[Placed<'_>]) -> u64 {
    let old = changes.iter().filter_map(|placed| placed.change.before);
    old.filter(|found| found.kind == Kind::File).map(|found| found.size).sum()
}

/// Lists the changes, and copies the old files to `keep` if it is given.
pub(super) fn record(
    root: &Root,
    changes: &[Placed<'_>],
    sums: &[Option<Checksum>],
    keep: Option<(&Root, &TargetPath)>,
    monitor: &Monitor,
) -> Result<Vec<PathChange>> {
    let list = |mut pack: Option<&mut dyn Write>| {
        let (mut recorded, mut end) = (Vec::with_capacity(changes.len()), 0);
        for (Placed { change, .. }, sum) in changes.iter().zip(sums) {
            let before = match change.before {
                None => Before::Absent,
                Some(found) if found.kind == Kind::Folder => Before::Folder(found.attributes),
                Some(found) if found.kind == Kind::Link => {
                    Before::Link(root.read_link(change.path)?)
                }
                Some(found) => {
                    let (offset, mut blake3) = (end, String::new());
                    if let Some(pack) = &mut pack {
                        let hasher = Algorithm::Blake3.hasher();
                        let mut old = Hashing { reader: root.open_file(change.path)?, hasher };
                        end +=
                            monitor.copy(&mut old, pack).cannot("save", root.show(change.path))?;
                        blake3 = old.hasher.finish().hex;
                    }
                    Before::File {
                        attributes: found.attributes,
                        offset,
                        size: end - offset,
                        blake3,
                    }
                }
            };
            let after = Identity::of(change.after, sum.as_ref());
            recorded.push(PathChange { path: change.path.clone(), before, after });
        }
        Ok(recorded)
    };
    match keep {
        Some((store, path)) => {
            store.create(path, &Attributes::with_mode(0o600), |file| list(Some(file)))
        }
        None => list(None),
    }
}

struct OldFiles {
    file: FileRef,
    changes: Vec<PathChange>,
}

impl Archive for OldFiles {
    fn read(&self, members: &[usize], _: &Monitor, visit: &mut Visit<'_>) -> Result<()> {
        let mut file = self.file.open()?;
        for &member in members {
            let PathChange { path, before, .. } = &self.changes[member];
            let Before::File { offset, size, blake3, .. } = before else { continue };
            file.seek(io::SeekFrom::Start(*offset)).cannot("read", self.file.to_string())?;
            let mut old =
                Hashing { reader: (&mut file).take(*size), hasher: Algorithm::Blake3.hasher() };
            visit(member, &mut old)?;
            if old.hasher.finish().hex != *blake3 {
                let message = format!("{}: the saved copy of {path} is damaged", self.file);
                return Err(Error::new(ErrorKind::Checksum, message));
            }
        }
        Ok(())
    }
}

/// One path over a whole transaction: its state before the first commit and after the last.
struct Reversal {
    restore: Node,
    before: Identity,
    after: Identity,
}

fn reversals(
    history: &History,
    transaction: &Transaction,
) -> Result<BTreeMap<TargetPath, Reversal>> {
    let mut all: BTreeMap<TargetPath, Reversal> = BTreeMap::new();
    for entry in &transaction.entries {
        let Some(file) = history.old_files(entry.id)? else {
            let message =
                format!("the old files of transaction {} are no longer kept", transaction.id);
            return Err(Error::new(ErrorKind::NotFound, message)
                .hint("raise undo_limit in the config to keep more"));
        };
        let old = Arc::new(OldFiles { file, changes: history.changes(entry.id)? });
        for (member, PathChange { path, before, after }) in old.changes.iter().enumerate() {
            let restore = match before.clone() {
                Before::Absent => Node::Absent,
                Before::Folder(attributes) => Node::Folder(attributes),
                Before::Link(destination) => Node::Link(destination),
                Before::File { attributes, size, .. } => {
                    Node::File(Content::Member { archive: old.clone(), member, size }, attributes)
                }
            };
            let first = || Reversal { restore, before: before.identity(), after: Identity::Absent };
            all.entry(path.clone()).or_insert_with(first).after = after.clone();
        }
    }
    Ok(all)
}

/// Describes the undoing of `transaction`, or names the file that it would overwrite.
pub fn describe(
    history: &History,
    transaction: &Transaction,
    tree: &mut Tree<'_>,
    monitor: &Monitor,
) -> Result<()> {
    let root = tree.root();
    let changed = |path: &TargetPath| {
        let message = format!("{} has changed since, and undo would overwrite it", root.show(path));
        Error::new(ErrorKind::ChangedFile, message)
            .hint("move it out of the way, or put it back as it was")
    };
    let reversals = reversals(history, transaction)?;
    // Contents before their folders: take away all that the transaction put there.
    for (path, Reversal { before, after, .. }) in reversals.iter().rev() {
        let node = tree.node(path)?;
        let sum = match node {
            Node::File(..) => Some(Algorithm::Blake3.of_reader(root.open_file(path)?, monitor)?),
            _ => None,
        };
        match Identity::of(&node, sum.as_ref()) {
            Identity::Absent => {}
            Identity::Folder if *before == Identity::Folder => {}
            Identity::Folder => tree.prune(path)?,
            now if now == *after || now == *before => tree.remove(path)?,
            _ => return Err(changed(path)),
        }
    }
    for (path, Reversal { restore, .. }) in reversals {
        if matches!(restore, Node::Absent) {
            continue;
        }
        let located = tree.locate(&path)?;
        match (tree.kind(&located)?, &restore) {
            (Some(Kind::Folder), Node::Folder(_)) => {}
            (Some(Kind::Folder), _) => {
                let inside = tree.list(&located)?.first().and_then(|name| located.child(name).ok());
                return Err(changed(&inside.unwrap_or(located)));
            }
            (Some(_), _) => return Err(changed(&located)),
            (None, _) => tree.put_located(located, restore)?,
        }
    }
    Ok(())
}
