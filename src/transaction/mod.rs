//! The only code that writes in a target.
//!
//! A system describes what it wants on a [`Tree`], which touches nothing. [`commit()`] then makes
//! the target look like that tree, or leaves it as it was. docs/safety.md explains the order.

mod commit;
mod content;
mod direct;
mod flushes;
mod identical;
mod journal;
mod layout;
mod recovery;
mod rescue_dir;
mod rollback;
mod sharing;
mod space;
mod spelling;
mod stage;
mod state;
mod tree;
mod workspace;

#[cfg(test)]
#[cfg(unix)]
mod tests;

pub use commit::{CommitObserver, Unobserved, commit, new_token};
pub use content::{Archive, Content, Visit};
pub use direct::Direct;
pub use layout::Layout;
pub use recovery::{Recovery, recover, recover_flushes};
pub use rescue_dir::RescueDir;
pub use space::Need;
pub use state::{PathState, Written};
pub use tree::{Change, Node, Tree};
pub use workspace::is_interrupted;
