//! Finds files that already have their new contents, so that a commit need not rewrite them.

use std::io::{self, Read, Write};

use super::parallel::read_each_parallel;
use super::staging_plan::StagingPlan;
use super::tree::{Node, PathDiff};
use crate::base::checksum::{Algorithm, HashingReader};
use crate::base::{Monitor, Result, platform};
use crate::disk::{Attributes, FileKind};

/// Whether a new file would have the mode and the owner that the old one has.
fn has_same_mode_and_owner(old: &Attributes, new: &Attributes) -> bool {
    let mode = new.mode.unwrap_or(0o666 & !platform::umask());
    let owner = new.owner.unwrap_or(platform::effective_uid_and_gid());
    old.mode == Some(mode) && old.owner.is_none_or(|old| old == owner)
}

/// A writer that stores nothing, and compares the bytes written to it with those read from `old`.
struct ComparingWriter<R> {
    old: R,
    buffer: Vec<u8>,
    differs: bool,
}

impl<R: Read> Write for ComparingWriter<R> {
    fn write(&mut self, new: &[u8]) -> io::Result<usize> {
        self.buffer.resize(new.len(), 0);
        self.differs =
            self.differs || self.old.read_exact(&mut self.buffer).is_err() || self.buffer != new;
        Ok(new.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl StagingPlan<'_> {
    /// Sets `identical_checksum` on each file that already has its new contents, mode and owner.
    /// The commit leaves such a file in place, and only sets its modification time.
    ///
    /// A file with no explicit time is rewritten anyway, since it must get the current time. So are
    /// the package database's files, because the ledger tells disks apart by their times.
    pub fn mark_identical_files(&mut self, monitor: &Monitor) -> Result<()> {
        let root = self.root;
        let mut contents = Vec::new();
        let mut candidates = Vec::new();
        for (position, PathDiff { path, before, after, .. }) in self.changes().enumerate() {
            if let (Some(old), Node::File(content, new)) = (before, after)
                && (old.kind, old.size) == (FileKind::File, content.size())
                && old.attributes.modified.and(new.modified).is_some()
                && has_same_mode_and_owner(&old.attributes, new)
                && !self.is_in_database(path)
                && root.can_set_modified_time(path)
            {
                contents.push(content);
                candidates.push((position, *path));
            }
        }
        let identical = read_each_parallel(&contents, monitor, |indices, reader| {
            // If an archive has several hard links to this content, only the first is compared.
            // The others are always rewritten.
            let (position, path) = candidates[indices[0]];
            let Ok(old) = root.open_file(path) else {
                return Ok(monitor.copy(reader, &mut io::sink()).map(|_| None)?);
            };
            let mut comparison = ComparingWriter { old, buffer: Vec::new(), differs: false };
            let mut new = HashingReader { reader, hasher: Algorithm::Blake3.hasher() };
            monitor.copy(&mut new, &mut comparison)?;
            if comparison.differs || !root.has_no_hard_links_or_xattrs(path) {
                return Ok(None);
            }
            Ok(Some((position, new.hasher.finish().hex)))
        })?;
        for (position, checksum) in identical.into_iter().flatten() {
            self.staged_changes[position].change.identical_checksum = Some(checksum);
        }
        Ok(())
    }
}
