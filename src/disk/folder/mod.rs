//! A folder of this machine as a disk.

#[cfg(unix)]
mod beneath;
#[cfg(unix)]
mod imprint;
#[cfg(not(unix))]
mod portable;
#[cfg(unix)]
mod unix;
mod writer;

#[cfg(not(unix))]
pub use portable::Folder;
#[cfg(unix)]
pub use unix::Folder;
