//! Writes the new files, folders and links of a commit, and records their checksums.

use std::collections::{HashMap, HashSet};
use std::io::{Read, Write};

use super::content::Content;
use super::flushes::with_background_flush;
use super::journal::JournalOperation;
use super::parallel::read_each_parallel;
use super::path_state::{PathState, WrittenStates};
use super::staging_plan::{StagedChange, StagingPlan};
use super::tree::Node;
use super::workspace::work_folder;
use crate::base::checksum::{Algorithm, HashingReader};
use crate::base::{Checksum, Error, ErrorKind, Monitor, Result};
use crate::disk::{Attributes, FileKind, Root, Stat, TargetPath};

/// Without hard links, a file up to this size is kept by copying, so that it is never missing.
const MAX_BACKUP_COPY_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy)]
enum WriteMode {
    Create,
    Overwrite,
}

/// Copies `reader` to the file at `path`, and returns the BLAKE3 checksum of the bytes.
fn write_and_hash(
    root: &Root,
    path: &TargetPath,
    write_mode: WriteMode,
    attributes: &Attributes,
    reader: &mut dyn Read,
    monitor: &Monitor,
) -> Result<Checksum> {
    let mut reader = HashingReader { reader, hasher: Algorithm::Blake3.hasher() };
    let fill = |file: &mut dyn Write| Ok(monitor.copy(&mut reader, file)?);
    match write_mode {
        WriteMode::Create => root.create(path, attributes, fill)?,
        WriteMode::Overwrite => root.overwrite(path, attributes, fill)?,
    };
    Ok(reader.hasher.finish())
}

/// Where [`write_new_files`] writes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WriteTo {
    /// To each change's staged path, for a journaled commit.
    WorkFolder,
    /// Straight to the final paths, for an in-place commit. The caller must have removed the old
    /// files, or emptied those that are replaced.
    FinalPaths,
}

impl WriteTo {
    fn path_for<'p>(self, staged: &'p StagedChange<'_>) -> &'p TargetPath {
        match self {
            Self::WorkFolder => &staged.staged_path,
            Self::FinalPaths => staged.change.path,
        }
    }
}

/// Writes everything that the commit adds or replaces, and returns the state of each file and link.
///
/// Folders and links are made first, in path order. File contents follow in the order in which
/// their archives yield them, on several threads if the disk allows that.
pub(super) fn write_new_files(
    staging: &StagingPlan<'_>,
    write_to: WriteTo,
    monitor: &Monitor,
) -> Result<WrittenStates> {
    let root = staging.root;
    let changes = &staging.staged_changes;
    staging.shards.iter().try_for_each(|shard| root.make_folder(shard))?;
    let add_path =
        |position: usize| move |error: Error| error.context(changes[position].change.path);
    let mut contents = Vec::new();
    // For each of `contents`: the position of its change, and the attributes to give the file.
    let mut files = Vec::new();
    let mut written = WrittenStates::new();
    for (position, staged) in changes.iter().enumerate() {
        // Moved and identical files are not written, but a rollback still needs their states.
        if let Some(from) = &staged.moved_from {
            written.insert(
                staged.change.path.clone(),
                PathState::read_from_disk(root, from, monitor)?,
            );
            continue;
        }
        if let Some(checksum) = &staged.change.identical_checksum {
            written.insert(staged.change.path.clone(), PathState::File(checksum.clone()));
            continue;
        }
        let path = write_to.path_for(staged);
        match staged.change.after {
            Node::File(content, attributes) => {
                contents.push(content);
                // A replaced file keeps its DOS flags, such as hidden or system.
                let old_flags = match staged.change.before {
                    Some(old) if staged.replaces_file() => old.attributes.flags,
                    _ => None,
                };
                let flags = attributes.flags.or(old_flags);
                files.push((position, Attributes { flags, ..*attributes }));
            }
            Node::Link(destination) => {
                root.make_link(path, destination).map_err(add_path(position))?;
                written.insert(staged.change.path.clone(), PathState::Link(destination.clone()));
            }
            Node::Folder(attributes) => {
                // The owner needs access to fill the folder. `RestoreMode` sets the real mode.
                let mode = attributes.mode.map(|mode| mode | 0o700);
                root.make_folder(path)
                    .and_then(|()| {
                        root.set_folder_attributes(path, &Attributes { mode, ..*attributes })
                    })
                    .map_err(add_path(position))?;
            }
            Node::Absent => {}
        }
    }
    // Each file counts for one more than its size, so that empty files advance the progress too.
    monitor.start_phase("Writing files", contents.iter().map(|content| content.size() + 1).sum());

    // Writes one content to each file that has it. The reader can be used only once, so further
    // files (an archive's hard links) are copied from the first.
    let write = |indices: &[usize], reader: &mut dyn Read| {
        let mut first_path = None;
        let mut states = Vec::new();
        for &index in indices {
            let (position, attributes) = files[index];
            let path = write_to.path_for(&changes[position]);
            let exists = write_to == WriteTo::FinalPaths && changes[position].replaces_file();
            let write_mode = if exists { WriteMode::Overwrite } else { WriteMode::Create };
            let write_from = |source: &mut dyn Read| {
                write_and_hash(root, path, write_mode, &attributes, source, monitor)
            };
            let checksum = match first_path {
                None => write_from(&mut ProgressReader { reader, monitor }),
                Some(first_path) => write_from(&mut root.open_file(first_path)?),
            };
            states.push((
                changes[position].change.path.clone(),
                PathState::File(checksum.map_err(add_path(position))?.hex),
            ));
            first_path.get_or_insert(path);
            monitor.advance(1);
        }
        Ok(states)
    };
    if root.allows_parallel_writes() {
        let states = with_background_flush(root, staging.needs_volume_flush(), |note_written| {
            read_each_parallel(&contents, monitor, |indices, reader| {
                write(indices, reader).inspect(|_| note_written(contents[indices[0]].size()))
            })
        });
        written.extend(states?.into_iter().flatten());
    } else {
        Content::read_each(&contents, monitor, |indices, reader| {
            write(indices, reader).map(|states| written.extend(states))
        })?;
    }
    Ok(written)
}

/// A reader that advances the monitor's progress by each byte that it reads.
struct ProgressReader<'a> {
    reader: &'a mut dyn Read,
    monitor: &'a Monitor,
}

impl Read for ProgressReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.reader.read(buffer).inspect(|&count| self.monitor.advance(count as u64))
    }
}

/// Gives a file that is to be replaced a second name or a copy. Returns whether that could be done.
fn try_back_up(
    root: &Root,
    path: &TargetPath,
    found: &Stat,
    kept: &TargetPath,
    monitor: &Monitor,
) -> Result<bool> {
    if root.try_hard_link(path, kept)? {
        return Ok(true);
    }
    if found.kind != FileKind::File || found.size > MAX_BACKUP_COPY_BYTES {
        return Ok(false);
    }
    match write_and_hash(
        root,
        kept,
        WriteMode::Create,
        &found.attributes,
        &mut root.open_file(path)?,
        monitor,
    ) {
        Err(error) if error.kind == ErrorKind::NoSpace => root.remove_file(kept).map(|()| false),
        copied => copied.map(|_| true),
    }
}

/// Orders the work as: clear the way, add, replace, remove. A list of files that is replaced in
/// the middle therefore names only files that exist, going forwards and going back.
pub(super) fn prepare_journal_operations(
    layout: &StagingPlan<'_>,
    monitor: &Monitor,
) -> Result<Vec<JournalOperation>> {
    let root = layout.root;
    let changes = &layout.staged_changes;
    let mut clearing = vec![];
    let mut adding = vec![];
    let mut replacing = vec![];
    let mut removing = vec![];
    let mut sealing = Vec::new();
    let mut cleared_folders = HashSet::new();
    let mut carried = HashMap::<usize, Vec<_>>::new();
    for placed in changes {
        if let Some(carrier) = placed.staged_parent {
            carried.entry(carrier).or_default().push(placed.change.path.clone());
        }
    }
    for (position, placed) in
        changes.iter().enumerate().filter(|(_, placed)| !placed.is_move_source)
    {
        let StagedChange { change, volume_root: top, staged_parent: carrier, .. } = placed;
        let path = change.path.clone();
        let staged = placed.staged_path.clone();
        if let Some(from) = placed.moved_from.clone() {
            removing.push(JournalOperation::Move { from, path, staged });
            continue;
        }
        if change.identical_checksum.is_some() {
            if let (Some(old), Node::File(_, Attributes { modified: Some(new), .. })) =
                (change.before.and_then(|old| old.attributes.modified), change.after)
                && old != *new
            {
                replacing.push(JournalOperation::SetTime { path, old, new: *new });
            }
            continue;
        }
        let kept = work_folder(top).join_unchecked(format_args!("O{position}"));
        let after = change.after.kind();
        if let Some(before) = change.before {
            if before.kind != FileKind::Folder
                && matches!(after, Some(FileKind::File | FileKind::Link))
            {
                if try_back_up(root, &path, &before, &kept, monitor)? {
                    replacing.push(JournalOperation::Replace { path, staged, backup: kept });
                } else {
                    replacing.push(JournalOperation::Remove { path: path.clone(), backup: kept });
                    replacing.push(JournalOperation::Add { path, staged });
                }
                continue;
            }
            let in_the_way = after.is_some() || cleared_folders.contains(&path.parent());
            if in_the_way {
                cleared_folders.insert(path.clone());
            }
            let list = if in_the_way { &mut clearing } else { &mut removing };
            list.push(match before.kind {
                FileKind::Folder => {
                    // A rollback must be able to fill the folder again before it seals it.
                    let unsealed = layout.read_only_folders.get(&path).map(|mode| mode | 0o700);
                    let attributes = Attributes {
                        mode: unsealed.or(before.attributes.mode),
                        ..before.attributes
                    };
                    JournalOperation::DropFolder { path: path.clone(), attributes }
                }
                _ => JournalOperation::Remove { path: path.clone(), backup: kept },
            });
        }
        if let Some(mode) = change.restrictive_folder_mode() {
            sealing.push(JournalOperation::RestoreMode { path: path.clone(), mode });
        }
        match after {
            _ if carrier.is_some() => {}
            None => {}
            Some(FileKind::Folder) => {
                let contents = carried.remove(&position).unwrap_or_default();
                adding.push(JournalOperation::AddFolder { path, staged, contents });
            }
            Some(_) => adding.push(JournalOperation::Add { path, staged }),
        }
    }
    let mut unsealing = Vec::new();
    for (path, &mode) in &layout.read_only_folders {
        unsealing.push(JournalOperation::MakeWritable { path: path.clone(), mode });
        // The changes are in the order of their paths.
        let stays = changes.binary_search_by(|placed| placed.change.path.cmp(path)).is_err();
        sealing.extend(stays.then(|| JournalOperation::RestoreMode { path: path.clone(), mode }));
    }
    // Contents go before the folder that holds them.
    for list in [&mut clearing, &mut removing, &mut sealing] {
        list.reverse();
    }
    Ok([unsealing, clearing, adding, replacing, removing, sealing].into_iter().flatten().collect())
}
