//! The only code that writes in a target.
//!
//! A system describes what it wants on a [`Tree`], which touches nothing. [`commit`] then makes
//! the target look like that tree, or leaves it as it was. docs/safety.md explains the order.

mod commit;
mod content;
pub mod history;
mod journal;
mod stage;
mod stored;
mod tree;
pub mod undo;

pub use commit::{check_access, commit};
pub use content::{Archive, Content, Visit};
pub use journal::{Recovery, is_interrupted, recover};
pub use tree::{Node, Tree};
