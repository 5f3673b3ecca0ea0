//! The readers and writers for files inside an image.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use hadris_fs::NodeId;

use super::drive::to_io_error;
use super::session::ImageSession;
use super::volume::FatVolume;
use crate::base::Error;
use crate::disk::interface::{Attributes, FileKind, FileWriter, resolve_seek};
use crate::disk::path::TargetPath;

/// The FAT library's handle to a file, which is only valid until the image is remounted.
pub struct PinnedNode {
    pub id: NodeId,
    /// The session's mount generation when the node was looked up.
    pub generation: u64,
}

/// An open file inside an image. It survives a remount by looking up its path again.
pub struct ImageFileHandle {
    pub session: Arc<ImageSession>,
    pub partition: Option<u32>,
    pub path: TargetPath,
    pub node: PinnedNode,
    pub position: u64,
}

impl ImageFileHandle {
    /// Calls `action` with the volume, the file's node and the current position.
    fn with_node<T>(
        &mut self,
        action: impl FnOnce(&mut FatVolume, NodeId, u64) -> io::Result<T>,
    ) -> io::Result<T> {
        self.session.with_volume(self.partition, |volume, generation| {
            if self.node.generation != generation {
                self.node = PinnedNode { id: volume.find_node(&self.path)?, generation };
            }
            action(volume, self.node.id, self.position)
        })
    }
}

impl Read for ImageFileHandle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.with_node(|volume, node, position| {
            volume.fat.read(node, position, buffer).map_err(to_io_error)
        });
        let count = count.map_err(|error| Error::from(error).context(&self.path))?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for ImageFileHandle {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = resolve_seek(to, self.position, || {
            let stat =
                self.with_node(|volume, node, _| volume.fat.stat(node).map_err(to_io_error))?;
            Ok(stat.len())
        })?;
        Ok(self.position)
    }
}

/// The [`FileWriter`] of an image.
pub struct ImageFileWriter {
    pub handle: ImageFileHandle,
    /// The attributes to apply in `finish`.
    pub attributes: Attributes,
}

impl Write for ImageFileWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.handle.with_node(|volume, node, position| {
            volume.fat.write(node, position, bytes).map_err(to_io_error)
        })?;
        self.handle.position += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl FileWriter for ImageFileWriter {
    fn finish(mut self: Box<Self>) -> io::Result<()> {
        let attributes = self.attributes;
        self.handle.with_node(|volume, node, _| {
            volume.set_attributes_and_unpin(node, FileKind::File, &attributes)
        })
    }
}
