//! What pawl remembers about each disk: its holds and install reasons, its history, and the data
//! that undo needs.
//!
//! None of this is stored on the disk itself. It lives in the user's data folder, the [`Store`],
//! with one state folder for each disk:
//!
//! ```text
//! targets/disk-1a2b3c4d/
//!     identity.json    how to recognise the disk
//!     marks.json       holds, and packages that were installed as dependencies
//!     000001/          one commit: entry.json, changes.json and old.bin
//!     pending/         the commit that is under way, if any
//! ```
//!
//! The rest of pawl uses a [`Ledger`], which is the view of one disk. [`Ledger::find`] compares a
//! [`DiskObservation`] with every stored identity to choose the state folder, because disks get
//! moved, copied and restored. A commit starts a [`Pending`] entry, which becomes a
//! [`HistoryEntry`] once the commit has succeeded.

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
pub use pending::{Pending, find_written_states};
pub use reversal::{OldAttributes, describe_undo};
pub use store::{Store, StoreLock};
pub use undo_data::{
    PathChange, SavedUndoData, estimate_changes_file_size, list_path_changes, old_files_size,
};
