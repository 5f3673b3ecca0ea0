//! Records the files that pawl has written in folders that are not targets, such as a mirror.
//!
//! Such folders have no history. Their checksums are enough to tell pawl's own output, which it may
//! replace, from a user's file. Losing them is safe: every file then counts as the user's.

use super::state_dir::StateDir;
use super::store::Store;
use crate::base::Result;
use crate::base::checksum::hashed_name;
use crate::disk::TargetPath;
use crate::transaction::WrittenStates;

const WRITTEN_FOLDER: &str = "written";

fn file_name(folder: &str) -> String {
    format!("{}.json", hashed_name(folder))
}

impl Store {
    /// Returns the state in which pawl last left each file in a folder. `folder` is the folder's
    /// persistent file id or its real path.
    pub fn load_written_states(&self, folder: &str) -> WrittenStates {
        let read = || {
            StateDir::new(
                self.disk_opener.open(&self.host_path)?.into(),
                TargetPath::from_static(WRITTEN_FOLDER),
            )
            .read(&file_name(folder))
        };
        read().ok().flatten().unwrap_or_default()
    }

    /// Stores the states for [`Self::load_written_states`]. If two runs save at once, the files of
    /// one count as the user's the next time.
    pub fn save_written_states(&self, folder: &str, written: &WrittenStates) -> Result<()> {
        let state_dir = StateDir::new(
            self.disk_opener.open_or_create(&self.host_path)?.into(),
            TargetPath::from_static(WRITTEN_FOLDER),
        );
        state_dir.ensure_exists()?;
        state_dir.write_atomically(&file_name(folder), written)
    }
}
