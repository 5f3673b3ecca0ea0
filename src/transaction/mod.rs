//! All-or-nothing changes to a disk. This is the only code that writes a user's files.
//!
//! A change goes through four stages:
//!
//! 1. A system describes the files that it wants on a [`Tree`], an overlay that writes nothing.
//!    Each path gets a [`Node`], and a file's bytes are a [`Content`], which is read only later.
//! 2. A [`StagingPlan`] lists how the tree differs from the disk, as one [`PathDiff`] for each
//!    path, and decides where each new file is written before it is renamed into place.
//! 3. A [`Strategy`] is chosen: journaled (the usual one), in place on a disk image, or a direct
//!    removal on a full disk.
//! 4. A [`Commit`] makes the disk match the tree, or leaves it as it was. It reports its progress
//!    to a [`CommitObserver`], which is how the history stays in step with the disk.
//!
//! If pawl is killed or the power fails during a commit, the next run calls [`recover`]. Any of the
//! user's files that would be lost to the rollback are first copied to the [`RescueDir`].
//!
//! Start with `commit.rs` for the order of writes and flushes, and `recovery.rs` for what happens
//! after a crash.

mod commit;
mod content;
mod direct_removal;
mod flushes;
mod identical;
mod in_place;
mod journal;
mod journal_builder;
mod observer;
mod parallel;
mod path_state;
mod recovery;
mod rescue_dir;
mod rollback;
mod single_file;
mod space;
mod stage;
mod staging_plan;
mod strategy;
mod tree;
mod workspace;

#[cfg(test)]
#[cfg(unix)]
mod tests;

pub use commit::{Commit, new_commit_token};
pub use content::{Archive, Content, MemberVisitor};
pub use direct_removal::{DirectRemoval, preserved_files_warning};
pub use identical::IdenticalFiles;
pub use observer::CommitObserver;
pub use path_state::{PathState, WrittenStates};
pub use recovery::{RecoveryResult, recover, recover_interrupted_flushes};
pub use rescue_dir::RescueDir;
pub use single_file::replace_single_file;
pub use space::SpaceRequirement;
pub use staging_plan::StagingPlan;
pub use strategy::Strategy;
pub use tree::{Node, PathDiff, Tree};
pub use workspace::is_interrupted;
