//! Reads the files inside a package, whether or not it is installed.
//!
//! [`PackageContents`] lists a package's files, and resolves one of them to a [`ReadableFile`]. The
//! command line prints that file with [`write_for_terminal`]. The browser shows the list as a
//! [`FileTree`], reads a file piece by piece through a [`PagedFile`], and searches it with a
//! [`Needle`].

mod contents;
mod file_tree;
pub mod hex;
mod manual;
mod paged_file;
mod print;
mod text_search;

pub use contents::{PackageContents, ReadableFile};
pub use file_tree::{FileTree, FileTreeEntryKind};
pub use manual::find_manual;
pub use paged_file::{FileWindow, PagedFile};
pub use print::{ENCODING_SAMPLE_BYTES, write_for_terminal};
pub use text_search::{Needle, SearchDirection};
