//! The only code that writes in a target.
//!
//! A system describes what it wants on a [`Tree`], which touches nothing. [`commit`] then makes
//! the target look like that tree, or leaves it as it was. docs/safety.md explains the order.

mod commit;
mod content;
#[cfg(test)]
pub mod faults;
pub mod history;
mod journal;
mod lock;
mod path;
mod root;
mod stage;
mod stored;
mod tree;
pub mod undo;

pub use commit::{check_access, commit};
pub use content::{Archive, Content, Visit};
pub use journal::{Recovery, is_interrupted, recover};
pub use lock::Lock;
pub use path::TargetPath;
pub use root::{Attributes, Kind, Root};
pub use tree::{Node, Tree};
