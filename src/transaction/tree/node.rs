//! The values that a tree holds: files, folders, links and removals.

use crate::disk::{Attributes, FileKind};
use crate::transaction::content::Content;

/// The thing that a tree has at one path.
#[derive(Clone)]
pub enum Node {
    /// Nothing. In the overlay, this marks a path as removed.
    Absent,
    Folder(Attributes),
    File(Content, Attributes),
    /// A symbolic link, with its destination.
    Link(String),
}

impl Node {
    /// Returns a file with default attributes.
    pub fn file(content: impl Into<Content>) -> Self {
        Self::File(content.into(), Attributes::default())
    }

    /// Returns `None` for [`Node::Absent`].
    pub fn kind(&self) -> Option<FileKind> {
        match self {
            Self::Absent => None,
            Self::Folder(_) => Some(FileKind::Folder),
            Self::File(..) => Some(FileKind::File),
            Self::Link(_) => Some(FileKind::Link),
        }
    }
}
