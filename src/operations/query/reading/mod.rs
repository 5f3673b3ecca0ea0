//! Reading what a package holds, installed or not.

mod contents;
pub mod hex;

mod file_tree;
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
