//! Writes the new files, folders and links of a commit, and records their checksums.

use std::io::{Read, Write};

use super::content::Content;
use super::parallel::read_each_parallel;
use super::path_state::{PathState, WrittenStates};
use super::staging_plan::{StagedChange, StagingPlan};
use super::tree::Node;
use crate::base::checksum::{Algorithm, HashingReader};
use crate::base::{Checksum, Error, Monitor, Result};
use crate::disk::{Attributes, Root, TargetPath};

/// Whether [`write_and_hash`] makes a new file, or replaces the contents of one on an image.
#[derive(Clone, Copy)]
pub(super) enum WriteMode {
    Create,
    Overwrite,
}

/// Copies `reader` to the file at `path`, and returns the BLAKE3 checksum of the bytes.
pub(super) fn write_and_hash(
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
        written.extend(read_each_parallel(&contents, monitor, write)?.into_iter().flatten());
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
