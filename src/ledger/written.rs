//! What pawl has written in folders that are not targets, such as a mirror or an unpacked package.
//!
//! Such folders have no history. Their checksums are enough to tell pawl's own output, which it may
//! replace, from a user's file. Losing them is safe: every file then counts as the user's.

use super::state_dir::StateDir;
use super::store::Store;
use crate::base::Result;
use crate::base::checksum::key_for;
use crate::disk::TargetPath;
use crate::transaction::Written;

const WRITTEN: &str = "written";

fn file_name(folder: &str) -> String {
    format!("{}.json", key_for(folder))
}

impl Store {
    /// The state in which pawl last left each file in `folder`, which is its imprint or its real path.
    pub fn written_in(&self, folder: &str) -> Written {
        let read = || {
            StateDir::new(self.disks.open(&self.place)?.into(), TargetPath::fixed(WRITTEN))
                .read(&file_name(folder))
        };
        read().ok().flatten().unwrap_or_default()
    }

    /// If two runs save at once, the files of one count as the user's the next time.
    pub fn save_written_in(&self, folder: &str, written: &Written) -> Result<()> {
        let state_dir = StateDir::new(
            self.disks.open_or_create(&self.place)?.into(),
            TargetPath::fixed(WRITTEN),
        );
        state_dir.make()?;
        state_dir.replace(&file_name(folder), written)
    }
}
