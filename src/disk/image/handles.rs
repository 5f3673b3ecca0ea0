//! Open files of an image.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use hadris_fs::NodeId;

use super::drive::as_io;
use super::session::Session;
use super::volume::Volume;
use crate::base::Error;
use crate::disk::interface::{Attributes, Kind, Writer};
use crate::disk::path::TargetPath;

pub struct Handle {
    pub session: Arc<Session>,
    pub partition: Option<u32>,
    pub path: TargetPath,
    /// The file's node, and the number of the mount in which it is pinned.
    pub node: (NodeId, u64),
    pub position: u64,
}

impl Handle {
    fn with<T>(
        &mut self,
        work: impl FnOnce(&mut Volume, NodeId, u64) -> io::Result<T>,
    ) -> io::Result<T> {
        self.session.volume(self.partition, |volume, mount| {
            if self.node.1 != mount {
                self.node = (volume.find(&self.path)?, mount);
            }
            work(volume, self.node.0, self.position)
        })
    }
}

impl Read for Handle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.with(|volume, node, at| volume.fat.read(node, at, buffer).map_err(as_io));
        let count = count.map_err(|error| Error::from(error).within(&self.path))?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Handle {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
            SeekFrom::End(offset) => {
                let found = self.with(|volume, node, _| volume.fat.stat(node).map_err(as_io))?;
                found.len().checked_add_signed(offset)
            }
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

pub struct NewFile(pub Handle, pub Attributes);

impl Write for NewFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count =
            self.0.with(|volume, node, at| volume.fat.write(node, at, bytes).map_err(as_io))?;
        self.0.position += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Writer for NewFile {
    fn finish(mut self: Box<Self>) -> io::Result<()> {
        let attributes = self.1;
        self.0.with(|volume, node, _| volume.set(node, Kind::File, &attributes))
    }
}
