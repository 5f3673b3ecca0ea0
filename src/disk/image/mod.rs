//! A FAT volume in an image file, used as a `Disk`. docs/images.md describes what the user sees.
//!
//! A call passes down through these layers:
//!
//! 1. [`ImageDisk`] (`disk`, `handles`) implements `Disk` for one volume.
//! 2. [`ImageSession`] (`session`) stands for the image file. All volumes of the file share its
//!    lock and its commits. It mounts the layers below, and remounts them if the file changes.
//! 3. `FatVolume` (`volume`) turns paths into calls to the `hadris` FAT library.
//! 4. `DriveRange` (`drive`) is the part of the drive that a volume occupies, as found by
//!    `partitions`. It is the block device that the library reads and writes.
//! 5. `VirtualDrive` (`drive`, `vhd`) maps offsets on the drive to offsets in the file. They only
//!    differ for a dynamic VHD.
//! 6. `Overlay` (`overlay`) buffers all writes, so that the file is unchanged until a flush.
//! 7. `HostFile` (`host_file`) reads and writes the file itself.
//!
//! Before the first write to a volume, `audit` checks it for damage. On a flush, `journal` copies
//! the overlay's writes to the file, all or nothing. `lock` keeps pawl and emulators from using an
//! image at the same time. `draft` creates new images, using `format` and `boot_code`.
//!
//! A volume's *tables* are the metadata that says where everything else is: the boot sector, the
//! FATs and the folders.

mod audit;
mod boot_code;
mod disk;
mod draft;
mod drive;
mod entries;
mod floppy;
mod format;
mod handles;
mod host_file;
pub mod journal;
mod lock;
mod names;
pub mod overlay;
mod partitions;
pub mod random_access;
mod saved_entry;
mod session;
mod times;
mod unsupported;
mod vhd;
mod volume;
mod write_blocker;

#[cfg(test)]
#[cfg(unix)]
pub mod tests;

pub use boot_code::MAX_KERNEL_SIZE;
pub use disk::ImageDisk;
pub use draft::{DraftImage, create_blank};
pub use format::ImageFormat;
pub use partitions::{Partition, ambiguous_partition_error};
pub use session::ImageSession;
