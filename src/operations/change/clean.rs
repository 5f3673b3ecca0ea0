//! Frees what pawl has downloaded, and tells what a system's old states hold.

use std::path::Path;

use crate::base::location::list_folder;
use crate::base::{IoContext, Result, platform};
use crate::disk::TargetPath;
use crate::fetch::{DERIVED, PACKAGES, REPLIES};
use crate::operations::open::{Environment, Snapshot};
use crate::transaction::Tree;

/// Returns the bytes freed. The indexes stay, since they stand in for sources that are out of reach.
pub fn free_cache(environment: &Environment, only_count: bool) -> Result<u64> {
    if !only_count {
        for folder in [REPLIES, DERIVED] {
            _ = std::fs::remove_dir_all(environment.cache.join(folder));
        }
    }
    let folder = environment.cache.join(PACKAGES);
    if folder.is_dir() { empty(&folder, only_count) } else { Ok(0) }
}

fn empty(folder: &Path, only_count: bool) -> Result<u64> {
    let mut freed = 0;
    for path in list_folder(folder)? {
        let found = path.symlink_metadata().cannot("read", &path)?;
        if is_being_written(&path) {
            continue;
        }
        freed += if found.is_dir() { empty(&path, only_count)? } else { found.len() };
        if only_count {
            continue;
        }
        if found.is_dir() {
            // A download may be under way in it.
            _ = std::fs::remove_dir(&path);
        } else {
            std::fs::remove_file(&path).cannot("remove", &path)?;
        }
    }
    Ok(freed)
}

fn is_being_written(path: &Path) -> bool {
    let is_partial = path.extension().is_some_and(|ending| ending == "part");
    is_partial
        && std::fs::File::open(path)
            .is_ok_and(|file| matches!(platform::try_lock(&file), Ok(false)))
}

/// All of the target's old states but the newest `keep`, and the bytes that they hold.
pub fn oldest_states(snapshot: &Snapshot, keep: usize) -> Result<(Vec<TargetPath>, u64)> {
    let (system, root) = (snapshot.target.system, &snapshot.target.root);
    match system.extras().activation {
        Some(activation) => {
            activation.oldest_states(&Tree::new(root, system.profile().case_blind), keep)
        }
        None => Ok((Vec::new(), 0)),
    }
}
