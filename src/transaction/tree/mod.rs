//! The [`Tree`]: a view of the target as it would be after the changes described so far.
//!
//! A tree is an overlay of [`Node`]s in memory, on top of a disk that it only reads. Its methods
//! are grouped by job:
//!
//! - `overlay.rs` defines the tree, and looks up paths that are already resolved.
//! - `resolve.rs` resolves a path through links and differences of case.
//! - `read.rs` reads files and lists folders.
//! - `describe.rs` adds and removes files in the overlay.
//! - `diff.rs` lists how the overlay differs from the disk, as [`PathDiff`]s.

mod case;
mod describe;
mod diff;
mod node;
mod overlay;
mod read;
mod resolve;

pub use diff::PathDiff;
pub use node::Node;
pub use overlay::Tree;
