//! Open files of an image.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use hadris_fs::NodeId;

use super::drive::to_io_error;
use super::session::ImageSession;
use super::volume::FatVolume;
use crate::base::Error;
use crate::disk::interface::{Attributes, FileKind, FileWriter};
use crate::disk::path::TargetPath;

pub struct ImageFileHandle {
    pub session: Arc<ImageSession>,
    pub partition: Option<u32>,
    pub path: TargetPath,
    /// The file's node, and the number of the mount in which it is pinned.
    pub node: (NodeId, u64),
    pub position: u64,
}

impl ImageFileHandle {
    fn with_node<T>(
        &mut self,
        work: impl FnOnce(&mut FatVolume, NodeId, u64) -> io::Result<T>,
    ) -> io::Result<T> {
        self.session.with_volume(self.partition, |volume, mount| {
            if self.node.1 != mount {
                self.node = (volume.find_node(&self.path)?, mount);
            }
            work(volume, self.node.0, self.position)
        })
    }
}

impl Read for ImageFileHandle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self
            .with_node(|volume, node, at| volume.fat.read(node, at, buffer).map_err(to_io_error));
        let count = count.map_err(|error| Error::from(error).context(&self.path))?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for ImageFileHandle {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
            SeekFrom::End(offset) => {
                let found =
                    self.with_node(|volume, node, _| volume.fat.stat(node).map_err(to_io_error))?;
                found.len().checked_add_signed(offset)
            }
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

pub struct ImageFileWriter(pub ImageFileHandle, pub Attributes);

impl Write for ImageFileWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self
            .0
            .with_node(|volume, node, at| volume.fat.write(node, at, bytes).map_err(to_io_error))?;
        self.0.position += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl FileWriter for ImageFileWriter {
    fn finish(mut self: Box<Self>) -> io::Result<()> {
        let attributes = self.1;
        self.0.with_node(|volume, node, _| {
            volume.set_attributes_and_unpin(node, FileKind::File, &attributes)
        })
    }
}
