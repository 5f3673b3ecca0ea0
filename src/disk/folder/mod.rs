//! A folder of this machine as a disk.

#[cfg(unix)]
mod beneath;
#[cfg(unix)]
mod imprint;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;
mod writer;

#[cfg(unix)]
pub use unix::Folder;
#[cfg(windows)]
pub use windows::Folder;
