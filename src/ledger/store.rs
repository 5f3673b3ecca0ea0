//! The user's data folder, which holds the state folders of all disks under one lock.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use super::identity::{IDENTITY_FILE, Identity};
use super::state_dir::StateDir;
use crate::base::{Error, ErrorKind, Monitor, Result};
use crate::disk::{DiskOpener, Root, TargetPath, WriteLock};
use crate::transaction::SpaceRequirement;

const STATE_ROOT_FOLDER: &str = "targets";
const LOCK_RETRY_INTERVAL: Duration = Duration::from_millis(5);
/// The lock is held only briefly, so a longer wait means that its holder has been suspended.
const MAX_LOCK_TRIES: usize = 6000;

/// A handle on the data folder. Creating one touches nothing; the folder is made on the first
/// write.
#[derive(Debug, Clone)]
pub struct Store {
    pub disk_opener: Arc<dyn DiskOpener>,
    pub host_path: PathBuf,
    /// The most bytes that one disk's saved files for undo may take.
    pub undo_limit: u64,
}

/// A row of `pawl disk list`.
#[derive(Serialize)]
pub struct KnownDisk {
    pub id: String,
    pub system: Option<String>,
    /// The path at which the disk was last seen.
    #[serde(rename = "place")]
    pub host_path: Option<String>,
    pub transactions: usize,
}

/// The lock on the whole store. Functions that write take a reference to it as proof that it is
/// held.
pub struct StoreLock {
    _lock: WriteLock,
}

impl Store {
    /// The parent of all state folders, which is created if it is missing.
    pub(super) fn state_root(&self) -> Result<StateDir> {
        let state_root = StateDir::new(
            self.disk_opener.open_or_create(&self.host_path)?.into(),
            TargetPath::from_static(STATE_ROOT_FOLDER),
        );
        state_root.ensure_exists()?;
        Ok(state_root)
    }

    pub(super) fn state_dirs(&self) -> Result<Vec<StateDir>> {
        let root = match self.disk_opener.open(&self.host_path) {
            Err(error) if error.kind == ErrorKind::NotFound => return Ok(Vec::new()),
            disk => Root::from(disk?),
        };
        let state_root = StateDir::new(root, TargetPath::from_static(STATE_ROOT_FOLDER));
        Ok(state_root.list_names()?.iter().map(|name| state_root.subdir(name)).collect())
    }

    pub(super) fn state_dir(&self, name: &str) -> Result<StateDir> {
        let found = self.state_dirs()?.into_iter().find(|state_dir| state_dir.name() == name);
        found.ok_or_else(|| {
            Error::new(ErrorKind::NotFound, format!("there is no known disk named {name}"))
                .hint("run `pawl disk list` to see the known disks")
        })
    }

    /// Lists every disk. One whose files are damaged is listed with whatever can be read.
    pub fn known_disks(&self) -> Result<Vec<KnownDisk>> {
        let describe = |state_dir: StateDir| {
            let observation = state_dir
                .read::<Identity>(IDENTITY_FILE)
                .ok()
                .flatten()
                .map(|identity| identity.last_observation);
            let (system, host_path) =
                observation.map(|observation| (observation.system, observation.host_path)).unzip();
            let transactions = state_dir.transactions().map_or(0, |all| all.len());
            KnownDisk { id: state_dir.name().into(), system, host_path, transactions }
        };
        Ok(self.state_dirs()?.into_iter().map(describe).collect())
    }

    /// Estimates the room for a history entry, given the sizes of its saved files and of its list
    /// of changes. Fails if the store cannot be written.
    pub fn space_required(
        &self,
        old_files_size: u64,
        changes_file_size: u64,
    ) -> Result<SpaceRequirement> {
        /// For the entry's folder and small files, and those of a new state folder.
        const OVERHEAD_BLOCKS: u64 = 6;
        let StateDir { root, folder } = self.state_root()?;
        root.check_writable(&folder)?;
        let space = root.free_space(&folder)?;
        let block = space.map_or(1, |space| space.block_size);
        Ok(SpaceRequirement {
            device: root.volume_id(&folder)?.device,
            display_path: root.display_name(),
            needed: old_files_size.next_multiple_of(block)
                + changes_file_size.next_multiple_of(block)
                + OVERHEAD_BLOCKS * block,
            free: space.map(|space| space.free_bytes),
            counts_freed_space: false,
        })
    }

    /// Takes the lock, waiting for up to 30 seconds if another pawl holds it.
    pub fn lock(&self, monitor: &Monitor) -> Result<StoreLock> {
        let state_root = self.state_root()?;
        let mut tries = 0;
        loop {
            match state_root.root.lock_folder(&state_root.folder) {
                Err(error) if error.kind == ErrorKind::Busy && tries < MAX_LOCK_TRIES => tries += 1,
                result => return result.map(|lock| StoreLock { _lock: lock }),
            }
            monitor.sleep(LOCK_RETRY_INTERVAL)?;
        }
    }
}
