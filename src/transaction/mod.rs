//! The only code that writes a user's files.
//!
//! A system describes what it wants on a [`Tree`], which touches nothing. A [`Layout`] lists the
//! differences from the disk, and a [`Strategy`] says how they will be written. A [`Commit`] then
//! makes the disk look like the tree, or leaves it as it was. docs/safety.md explains the order.

mod case;
mod commit;
mod content;
mod direct_removal;
mod flushes;
mod identical;
mod in_place;
mod journal;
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
