//! Reading what a package holds, installed or not.

mod contents;
pub mod hex;

mod manual;
mod pages;
mod print;
mod seek;
mod tree;

pub use contents::{Contents, Readable};
pub use manual::manual_of;
pub use pages::{Pages, Window};
pub use print::{HEAD_BYTES, write_for_people};
pub use seek::{Direction, Needle};
pub use tree::{FileTree, Item};
