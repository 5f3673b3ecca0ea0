//! A FAT volume in an image file as a disk. docs/images.md has the rules.
//!
//! From the top down: an [`Image`] is one `volume` of a `session`, which reads a `drive`, whose
//! writes wait in an `overlay` until the `journal` puts them in the file.

mod audit;
mod blank;
mod disk;
mod drive;
mod entries;
mod handles;
mod host_file;
pub mod journal;
mod lock;
mod names;
pub mod overlay;
mod partitions;
pub mod random_access;
mod session;
mod times;
mod unsupported;
mod vhd;
mod volume;

#[cfg(test)]
#[cfg(unix)]
pub mod tests;

pub use blank::create_blank;
pub use disk::ImageDisk;
pub use partitions::{Partition, ambiguous_partition_error};
pub use session::ImageSession;
