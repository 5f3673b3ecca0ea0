//! What pawl remembers of a disk: its identity, its marks, its history and what undo needs.
//!
//! It all lives in the user's data folder, a state folder for each disk, and is written under one lock.

mod binding;
mod disk_ledger;
mod entry;
mod identity;
mod legacy;
mod observation;
mod pending;
mod recognise;
mod reversal;
mod state_dir;
mod store;
mod undo_data;
mod written;

pub use disk_ledger::Ledger;
pub use entry::{HistoryEntry, MarkChange, Transaction};
pub use identity::Relationship;
pub use observation::{DiskObservation, RecordStamp};
pub use pending::{Pending, written_by};
pub use reversal::{OldAttributes, describe_undo};
pub use store::{Store, StoreLock};
pub use undo_data::{PathChange, Saved, list_bytes, list_changes, old_bytes};
