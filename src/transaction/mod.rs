//! The only code that writes a user's files.
//!
//! A system describes what it wants on a [`Tree`], which touches nothing. A [`Layout`] lists the
//! differences from the disk, and a [`Strategy`] says how they will be written. A [`Commit`] then
//! makes the disk look like the tree, or leaves it as it was. docs/safety.md explains the order.

mod commit;
mod content;
mod direct;
mod flushes;
mod identical;
mod in_place;
mod journal;
mod layout;
mod observer;
mod recovery;
mod rescue_dir;
mod rollback;
mod sharing;
mod single_file;
mod space;
mod spelling;
mod stage;
mod state;
mod strategy;
mod tree;
mod workspace;

#[cfg(test)]
#[cfg(unix)]
mod tests;

pub use commit::{Commit, new_token};
pub use content::{Archive, Content, Visit};
pub use direct::{Direct, spared_warning};
pub use layout::Layout;
pub use observer::CommitObserver;
pub use recovery::{Recovery, recover, recover_flushes};
pub use rescue_dir::RescueDir;
pub use single_file::replace_single_file;
pub use space::Need;
pub use state::{PathState, Written};
pub use strategy::Strategy;
pub use tree::{Change, Node, Tree};
pub use workspace::is_interrupted;
