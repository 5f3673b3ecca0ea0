//! Finds the files that a commit would only write again.

use std::io::{self, Read, Write};

use super::layout::Layout;
use super::sharing::share_out;
use super::tree::{Change, Node};
use crate::base::checksum::{Algorithm, Hashing};
use crate::base::{Monitor, Result, platform};
use crate::disk::{Attributes, Kind};

/// Whether a new file would have the mode and the owner that the old one has.
fn is_alike(old: &Attributes, new: &Attributes) -> bool {
    let mode = new.mode.unwrap_or(0o666 & !platform::umask());
    let owner = new.owner.unwrap_or(platform::own_ids());
    old.mode == Some(mode) && old.owner.is_none_or(|old| old == owner)
}

/// Takes what is written to it, and notes whether `old` has the same.
struct Comparison<R> {
    old: R,
    buffer: Vec<u8>,
    differs: bool,
}

impl<R: Read> Write for Comparison<R> {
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

impl Layout<'_> {
    /// Marks the files that already have their new contents, so that they get only their new time.
    /// A file with no stated time is written anyway, since it must get the present one. So are the
    /// package database's files, because the ledger tells disks apart by their times.
    pub fn spare_identical(&mut self, monitor: &Monitor) -> Result<()> {
        let root = self.root;
        let mut contents = Vec::new();
        let mut suspects = Vec::new();
        for (position, Change { path, before, after, .. }) in self.changes().enumerate() {
            if let (Some(old), Node::File(content, new)) = (before, after)
                && (old.kind, old.size) == (Kind::File, content.size())
                && old.attributes.modified.and(new.modified).is_some()
                && is_alike(&old.attributes, new)
                && !self.is_in_database(path)
                && root.sets_times(path)
            {
                contents.push(content);
                suspects.push((position, *path));
            }
        }
        let found = share_out(&contents, monitor, |users, reader| {
            // Of the names that an archive has for one file, the others are written.
            let (position, path) = suspects[users[0]];
            let Ok(old) = root.open_file(path) else {
                return Ok(monitor.copy(reader, &mut io::sink()).map(|_| None)?);
            };
            let mut comparison = Comparison { old, buffer: Vec::new(), differs: false };
            let mut new = Hashing { reader, hasher: Algorithm::Blake3.hasher() };
            monitor.copy(&mut new, &mut comparison)?;
            Ok((!comparison.differs && root.is_bare(path))
                .then(|| (position, new.hasher.finish().hex)))
        })?;
        for (position, sum) in found.into_iter().flatten() {
            self.placed[position].change.identical = Some(sum);
        }
        Ok(())
    }
}
