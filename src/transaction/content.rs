//! The bytes of a file that is yet to be written. Nothing is read until it is needed.

use std::collections::BTreeMap;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use crate::base::{IoContext, Monitor, Result, limits};
use crate::disk::FileRef;

pub type MemberVisitor<'a> = dyn FnMut(usize, &mut dyn Read) -> Result<()> + 'a;

/// A file that holds others. Some can be read only from start to end, so members go in one pass.
pub trait Archive: Send + Sync {
    /// Calls `visit` with each of `members`, which are in ascending order.
    fn read_members(
        &self,
        members: &[usize],
        monitor: &Monitor,
        visit: &mut MemberVisitor<'_>,
    ) -> Result<()>;

    /// Whether a member is known to be sound only once it has been read to its end.
    fn needs_full_read_to_verify(&self) -> bool {
        false
    }

    /// Some of a member's bytes, if they can be had without those before them.
    fn read_member_range(&self, _member: usize, _range: Range<u64>) -> Option<Result<Vec<u8>>> {
        None
    }

    /// A member as a file of its own, if it is stored as it is.
    fn member_as_file(&self, _member: usize) -> Option<FileRef> {
        None
    }
}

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
    pub fn from_file(path: &Path) -> Result<Self> {
        let size = match path.metadata() {
            Ok(found) => found.len(),
            // It may be within an image.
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

    pub fn read_all(&self, limit: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        Self::read_each(&[self], &Monitor::default(), |_, reader| {
            bytes = limits::read_all(reader, limit)?;
            Ok(())
        })?;
        Ok(bytes)
    }

    /// `None` if it can only be read from its start. The range lies within its size.
    pub fn read_range(&self, range: Range<u64>) -> Option<Result<Vec<u8>>> {
        let length = range.end - range.start;
        match self {
            Self::Bytes(bytes) => {
                Some(Ok(bytes[range.start as usize..range.end as usize].to_vec()))
            }
            Self::File { file, .. } => {
                let part = FileRef::Slice(Box::new(file.clone()), range).open();
                Some(part.and_then(|part| {
                    limits::read_all(part, length).map_err(|error| error.context(file))
                }))
            }
            Self::Member { archive, member, .. } => archive.read_member_range(*member, range),
        }
    }

    /// Reads each distinct content once. `visit` is told which of `contents` it has been given:
    /// several, where an archive has hard links.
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
                    let at = known.unwrap_or_else(|| {
                        archives.push((archive, PositionsByMember::new()));
                        archives.len() - 1
                    });
                    archives[at].1.entry(*member).or_default().push(position);
                }
            }
        }
        for (archive, users) in archives {
            let members: Vec<_> = users.keys().copied().collect();
            archive.read_members(&members, monitor, &mut |member, reader| {
                visit(&users[&member], reader)
            })?;
        }
        Ok(())
    }
}
