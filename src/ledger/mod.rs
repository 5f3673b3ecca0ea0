//! What pawl remembers of a disk: its identity, its marks, its history and what undo needs.
//!
//! It all lives in the user's data folder, a book for each disk, and is written under one lock.

mod binding;
mod book;
mod entry;
mod identity;
mod legacy;
mod memory;
mod pending;
mod recognise;
mod reversal;
mod sighting;
mod store;
mod undo_data;
mod written;

pub use entry::{Entry, MarkChange, Transaction};
pub use identity::Bond;
pub use memory::Ledger;
pub use pending::{Pending, written_by};
pub use reversal::{OldAttributes, describe_undo};
pub use sighting::{Sighting, Witness};
pub use store::{Store, StoreLock};
pub use undo_data::{PathChange, Saved, list_bytes, list_changes, old_bytes};
