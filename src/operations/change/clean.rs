//! Frees what pawl has downloaded, and tells what a system's old states hold.

use crate::base::Result;
use crate::disk::TargetPath;
use crate::fetch::Cache;
use crate::operations::open::{Environment, Snapshot};
use crate::transaction::Tree;

/// Deletes what pawl has downloaded or derived, and returns the bytes of the packages among it.
pub fn clean_cache(environment: &Environment, only_count: bool) -> Result<u64> {
    let cache = Cache::new(&environment.cache_dir);
    let bytes = cache.package_bytes()?;
    if !only_count {
        cache.clean()?;
    }
    Ok(bytes)
}

/// All of the target's old states but the newest `keep`, and the bytes that they hold.
pub fn boot_states_to_drop(snapshot: &Snapshot, keep: usize) -> Result<(Vec<TargetPath>, u64)> {
    let system = snapshot.target.system;
    let root = &snapshot.target.root;
    match system.capabilities().boot_states {
        Some(boot_states) => {
            boot_states.states_to_prune(&Tree::new(root, system.profile().case_insensitive), keep)
        }
        None => Ok((Vec::new(), 0)),
    }
}
