//! A FAT volume in an image file as a disk. docs/images.md has the rules.
//!
//! From the top down: an [`Image`] is one `volume` of a `session`, which reads a `drive`, whose
//! writes wait in an `overlay` until the `journal` puts them in the file.

mod audit;
mod blank;
mod disk;
mod drive;
mod entries;
mod foreign;
mod handles;
mod host;
pub mod journal;
mod lock;
pub mod medium;
mod names;
pub mod overlay;
mod partitions;
mod session;
mod times;
mod vhd;
mod volume;

#[cfg(test)]
#[cfg(unix)]
pub mod tests;

pub use blank::create_blank;
pub use disk::Image;
pub use partitions::{Partition, ask_which};
pub use session::Session;
