//! Writes files into folders that are not targets: packages, indexes, mirrors and unpacked trees.
//!
//! - [`authoring`] has the commands for package authors: lint, pack, index and checksum.
//! - [`mirror`] copies packages into a folder or an image that can serve as a source.
//! - [`unpack`] extracts the contents of packages.
//! - [`new_image`] builds a disk image, with packages and the user's files.
//!
//! All but the last write through a `Destination`, which backs up any user file that is in the way.

pub mod authoring;
pub mod mirror;
pub mod new_image;
pub mod unpack;

#[cfg(test)]
#[cfg(unix)]
mod tests;
