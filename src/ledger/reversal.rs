//! Describes the changes that undo a transaction.

use std::collections::BTreeMap;
use std::io::{self, Read, Seek};
use std::sync::Arc;

use super::disk_ledger::Ledger;
use super::entry::Transaction;
use super::state_dir::UNDO_DATA_FILE;
use super::undo_data::{Before, PathChange};
use crate::base::checksum::{Algorithm, HashingReader};
use crate::base::{Error, ErrorKind, IoContext, Monitor, Result, Warning, WarningKind, limits};
use crate::disk::{Attributes, ExtendedAttribute, FileKind, FileRef, Root, TargetPath};
use crate::transaction::{Archive, Content, MemberVisitor, Node, PathState, Tree};

/// An entry's `old.bin`, read as an archive. Each file is checked against its checksum as it is
/// read.
struct OldFiles {
    file: FileRef,
    changes: Vec<PathChange>,
}

impl Archive for OldFiles {
    fn read_members(
        &self,
        members: &[usize],
        _: &Monitor,
        visit: &mut MemberVisitor<'_>,
    ) -> Result<()> {
        let mut file = self.file.open()?;
        for &member in members {
            let PathChange { path, before, .. } = &self.changes[member];
            let Before::File { offset, size, blake3, .. } = before else { continue };
            file.seek(io::SeekFrom::Start(*offset)).cannot("read", self.file.to_string())?;
            let mut old = HashingReader {
                reader: (&mut file).take(*size),
                hasher: Algorithm::Blake3.hasher(),
            };
            visit(member, &mut old)?;
            if old.hasher.finish().hex != *blake3 {
                let message = format!("{}: the saved copy of {path} is damaged", self.file);
                return Err(Error::new(ErrorKind::Checksum, message));
            }
        }
        Ok(())
    }

    fn member_as_file(&self, member: usize) -> Option<FileRef> {
        let Before::File { offset, size, .. } = self.changes[member].before else { return None };
        Some(FileRef::Slice(Box::new(self.file.clone()), offset..offset.saturating_add(size)))
    }
}

/// One path over a whole transaction: its state before the first commit and after the last.
struct Reversal {
    node_to_restore: Node,
    before: PathState,
    after: PathState,
}

/// A file whose contents no commit of the transaction changed.
struct UnchangedFile {
    old_attributes: Attributes,
    blake3: String,
}

/// Everything that a transaction touched, merged over its commits. No path is in both maps.
#[derive(Default)]
struct TouchedPaths {
    reversals: BTreeMap<TargetPath, Reversal>,
    unchanged: BTreeMap<TargetPath, UnchangedFile>,
}

/// Returns an entry's `old.bin`, or `None` if it was never saved or has been deleted.
fn find_old_files(ledger: &Ledger, entry: u64) -> Result<Option<FileRef>> {
    let Some(state_dir) = ledger.state_dir()? else { return Ok(None) };
    let path = state_dir.entry_dir(entry).path(UNDO_DATA_FILE);
    Ok(state_dir.root.exists(&path)?.then(|| FileRef::OnDisk(state_dir.root.clone(), path)))
}

/// Merges the path changes of all the transaction's commits. Fails if any old files are missing.
fn collect_touched_paths(ledger: &Ledger, transaction: &Transaction) -> Result<TouchedPaths> {
    let TouchedPaths { mut reversals, mut unchanged } = TouchedPaths::default();
    for entry in &transaction.entries {
        let Some(file) = find_old_files(ledger, entry.id)? else {
            let message = format!(
                "the old files of transaction {} were not saved, or are no longer kept",
                transaction.number
            );
            return Err(Error::new(ErrorKind::NotFound, message).hint(
                "old files are saved only if there is enough space, and only up to undo_limit in \
                 the config",
            ));
        };
        let old = Arc::new(OldFiles { file, changes: ledger.path_changes(entry.id)? });
        for (member, PathChange { path, before, after, .. }) in old.changes.iter().enumerate() {
            let node_to_restore = match before.clone() {
                Before::Absent => Node::Absent,
                Before::Folder(attributes) => Node::Folder(attributes),
                Before::Link(destination) => Node::Link(destination),
                Before::Unchanged { attributes: old_attributes, blake3 } => {
                    if !reversals.contains_key(path) {
                        unchanged
                            .entry(path.clone())
                            .or_insert(UnchangedFile { old_attributes, blake3 });
                    }
                    continue;
                }
                Before::File { attributes, size, .. } => {
                    // An earlier commit may have changed the file's time.
                    let attributes =
                        unchanged.get(path).map_or(attributes, |file| file.old_attributes);
                    Node::File(Content::Member { archive: old.clone(), member, size }, attributes)
                }
            };
            unchanged.remove(path);
            let first =
                || Reversal { node_to_restore, before: before.state(), after: PathState::Absent };
            reversals.entry(path.clone()).or_insert_with(first).after = after.clone();
        }
    }
    Ok(TouchedPaths { reversals, unchanged })
}

/// The extended attributes that files and folders had before a transaction.
#[derive(Default)]
pub struct OldAttributes(BTreeMap<TargetPath, Vec<ExtendedAttribute>>);

impl OldAttributes {
    pub fn load(ledger: &Ledger, transaction: &Transaction) -> Result<Self> {
        let mut by_path = BTreeMap::new();
        // Backwards, so that the state before the first commit wins.
        for entry in transaction.entries.iter().rev() {
            let Some(file) = find_old_files(ledger, entry.id)? else { continue };
            for PathChange { path, extended_attributes_range: range, .. } in
                ledger.path_changes(entry.id)?
            {
                by_path.remove(&path);
                let Some(range) = range else { continue };
                let bytes = limits::read_all(
                    FileRef::Slice(Box::new(file.clone()), range).open()?,
                    limits::MAX_RECORD_BYTES,
                )?;
                let damaged = |_| {
                    Error::new(
                        ErrorKind::Checksum,
                        format!("{file}: the saved attributes of {path} are damaged"),
                    )
                };
                let attributes = serde_json::from_slice(&bytes).map_err(damaged)?;
                by_path.insert(path, attributes);
            }
        }
        Ok(Self(by_path))
    }

    /// Call this once the files are back. Returns a warning for each attribute that cannot be set.
    pub fn restore(&self, root: &Root) -> Vec<Warning> {
        let mut warnings = Vec::new();
        for (path, attributes) in &self.0 {
            for attribute in attributes {
                let result = root.set_extended_attribute(path, attribute);
                if let Err(error) = result.and_then(|()| root.flush_unless_transactional(path)) {
                    let name = String::from_utf8_lossy(&attribute.name);
                    warnings.push(Warning::new(
                        WarningKind::EditedFile,
                        format!("cannot restore {name}: {error}"),
                    ));
                }
            }
        }
        warnings
    }
}

/// Gives an unchanged file its old modification time back. Returns a warning instead if the file has
/// been edited or deleted since, because there is no copy to restore.
fn restore_old_time(
    path: &TargetPath,
    file: &UnchangedFile,
    tree: &mut Tree<'_>,
    monitor: &Monitor,
) -> Result<Option<Warning>> {
    let root = tree.root();
    let warning = |what| {
        let message = format!(
            "{} has been {what} since, and undo has no copy of it; reinstall its package to get \
             it back",
            root.display_path(path)
        );
        Ok(Some(Warning::new(WarningKind::EditedFile, message)))
    };
    let Some(resolved) = tree.find_existing(path)? else { return warning("deleted") };
    let (Node::File(content, attributes), Some(stat)) =
        (tree.node(&resolved)?, tree.stat_on_disk(&resolved)?)
    else {
        return warning("replaced");
    };
    if root.cached_checksum(&resolved, &stat, Algorithm::Blake3, monitor)?.hex != file.blake3 {
        return warning("edited");
    }
    let modified = file.old_attributes.modified;
    if attributes.modified != modified && root.has_no_hard_links_or_xattrs(&resolved) {
        tree.allow_making_writable(resolved.parent());
        tree.put_resolved(resolved, Node::File(content, Attributes { modified, ..attributes }))?;
    }
    Ok(None)
}

/// Describes on `tree` the changes that undo `transaction`, and returns warnings. Fails, naming the
/// file, if that would overwrite a later change.
pub fn describe_undo(
    ledger: &Ledger,
    transaction: &Transaction,
    tree: &mut Tree<'_>,
    monitor: &Monitor,
) -> Result<Vec<Warning>> {
    tree.keep_names_as_given();
    let root = tree.root();
    let changed_error = |path: &TargetPath| {
        let message = format!(
            "{} was changed after that transaction, and undo would overwrite it",
            root.display_path(path)
        );
        Error::new(ErrorKind::ChangedFile, message).hint(
            "if you changed it, move the file away; if a later package did, use \
             `pawl remove` instead",
        )
    };
    let TouchedPaths { reversals, unchanged } = collect_touched_paths(ledger, transaction)?;
    let mut warnings = Vec::new();
    for (path, file) in &unchanged {
        warnings.extend(restore_old_time(path, file, tree, monitor)?);
    }
    // First remove everything that the transaction wrote, contents before their folders.
    for (path, Reversal { before, after, .. }) in reversals.iter().rev() {
        tree.allow_making_writable(path.parent());
        match PathState::read_from_disk(root, path, monitor)? {
            PathState::Absent => {}
            PathState::Folder if *before == PathState::Folder => {}
            PathState::Folder => tree.remove_folder_if_empty(path)?,
            current if current == *after || current == *before => tree.remove(path)?,
            _ => return Err(changed_error(path)),
        }
    }
    // Then restore the old state, folders before their contents.
    for (path, Reversal { node_to_restore, .. }) in reversals {
        if matches!(node_to_restore, Node::Absent) {
            continue;
        }
        let resolved = tree.resolve_parents(&path)?;
        match (tree.kind(&resolved)?, &node_to_restore) {
            (Some(FileKind::Folder), Node::Folder(_)) => {}
            (Some(FileKind::Folder), _) => {
                let inside =
                    tree.list(&resolved)?.first().and_then(|name| resolved.child(name).ok());
                return Err(changed_error(&inside.unwrap_or(resolved)));
            }
            (Some(_), _) => return Err(changed_error(&resolved)),
            (None, _) => tree.put_resolved(resolved, node_to_restore)?,
        }
    }
    Ok(warnings)
}
