//! The bytes of a file that is yet to be written. Nothing is read until it is needed.

use std::collections::BTreeMap;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use crate::base::{IoContext, Monitor, Result, limits};
use crate::disk::FileRef;

/// A callback that gets the index of an archive member and a reader for its bytes.
pub type MemberVisitor<'a> = dyn FnMut(usize, &mut dyn Read) -> Result<()> + 'a;

/// A file that contains other files, its members, which are identified by index.
///
/// Some formats can be read only from start to end, so callers ask for all members in one pass.
pub trait Archive: Send + Sync {
    /// Calls `visit` with each of `members`, which are in ascending order.
    fn read_members(
        &self,
        members: &[usize],
        monitor: &Monitor,
        visit: &mut MemberVisitor<'_>,
    ) -> Result<()>;

    /// True if damage to a member is detected only once the member has been read to its end.
    fn needs_full_read_to_verify(&self) -> bool {
        false
    }

    /// Reads part of a member. Returns `None` if the format has no random access.
    fn read_member_range(&self, _member: usize, _range: Range<u64>) -> Option<Result<Vec<u8>>> {
        None
    }

    /// Returns a reference to a member's bytes as a file, if the member is stored uncompressed.
    fn member_as_file(&self, _member: usize) -> Option<FileRef> {
        None
    }
}

/// The source of a file's bytes: memory, another file, or a member of an archive.
///
/// The size is always known, so a change can be described and checked without reading any data.
/// Cloning is cheap.
#[derive(Clone)]
pub enum Content {
    Bytes(Arc<[u8]>),
    File { file: FileRef, size: u64 },
    Member { archive: Arc<dyn Archive>, member: usize, size: u64 },
}

impl From<Vec<u8>> for Content {
    fn from(bytes: Vec<u8>) -> Self {
        Self::Bytes(bytes.into())
    }
}

impl From<String> for Content {
    fn from(text: String) -> Self {
        text.into_bytes().into()
    }
}

impl Content {
    /// Refers to a file on this machine. Fails if it exceeds the size limit for packages.
    pub fn from_file(path: &Path) -> Result<Self> {
        let size = match path.metadata() {
            Ok(metadata) => metadata.len(),
            // The path may lead into a disk image, which only `FileRef` can open.
            Err(_) => FileRef::from(path).open()?.seek(SeekFrom::End(0)).cannot("read", path)?,
        };
        if size > limits::MAX_PACKAGE_BYTES {
            return Err(limits::too_large(&path.display().to_string(), limits::MAX_PACKAGE_BYTES));
        }
        Ok(Self::File { file: path.into(), size })
    }

    pub fn size(&self) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes.len() as u64,
            Self::File { size, .. } | Self::Member { size, .. } => *size,
        }
    }

    /// Reads the whole content into memory. Fails if it is longer than `limit` bytes.
    pub fn read_all(&self, limit: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        Self::read_each(&[self], &Monitor::default(), |_, reader| {
            bytes = limits::read_all(reader, limit)?;
            Ok(())
        })?;
        Ok(bytes)
    }

    /// Reads `range`, which must lie within the content. Returns `None` if the content can only be
    /// read from its start.
    pub fn read_range(&self, range: Range<u64>) -> Option<Result<Vec<u8>>> {
        let length = range.end - range.start;
        match self {
            Self::Bytes(bytes) => {
                Some(Ok(bytes[range.start as usize..range.end as usize].to_vec()))
            }
            Self::File { file, .. } => {
                let slice = FileRef::Slice(Box::new(file.clone()), range).open();
                Some(slice.and_then(|slice| {
                    limits::read_all(slice, length).map_err(|error| error.context(file))
                }))
            }
            Self::Member { archive, member, .. } => archive.read_member_range(*member, range),
        }
    }

    /// Reads each distinct content once, with a single pass over each archive.
    ///
    /// `visit` gets a reader, and the indices in `contents` that the reader is for. There are
    /// several indices when an archive has hard links to one member.
    pub fn read_each(
        contents: &[&Self],
        monitor: &Monitor,
        mut visit: impl FnMut(&[usize], &mut dyn Read) -> Result<()>,
    ) -> Result<()> {
        type PositionsByMember = BTreeMap<usize, Vec<usize>>;
        let mut archives: Vec<(&Arc<dyn Archive>, PositionsByMember)> = Vec::new();
        for (position, content) in contents.iter().enumerate() {
            match content {
                Self::Bytes(bytes) => visit(&[position], &mut &bytes[..])?,
                Self::File { file, .. } => visit(&[position], &mut file.open()?)?,
                Self::Member { archive, member, .. } => {
                    let known = archives.iter().rposition(|(known, _)| Arc::ptr_eq(known, archive));
                    let index = known.unwrap_or_else(|| {
                        archives.push((archive, PositionsByMember::new()));
                        archives.len() - 1
                    });
                    archives[index].1.entry(*member).or_default().push(position);
                }
            }
        }
        for (archive, positions) in archives {
            let members: Vec<_> = positions.keys().copied().collect();
            archive.read_members(&members, monitor, &mut |member, reader| {
                visit(&positions[&member], reader)
            })?;
        }
        Ok(())
    }
}
