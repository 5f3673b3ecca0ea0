//! Reading what a package holds, installed or not.

mod contents;
pub mod hex;

mod print;

pub use contents::{Contents, Readable};
pub use print::{HEAD_BYTES, write_for_people};
