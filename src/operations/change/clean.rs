//! Support for `pawl clean`: empties the cache, and finds the boot states that can be deleted.

use crate::base::Result;
use crate::disk::TargetPath;
use crate::fetch::Cache;
use crate::operations::open::{Environment, Snapshot};
use crate::transaction::Tree;

/// Deletes downloads and derived data from the cache, unless `dry_run` is set. Returns the size in
/// bytes of the cached packages.
pub fn clean_cache(environment: &Environment, dry_run: bool) -> Result<u64> {
    let cache = Cache::new(&environment.cache_dir);
    let bytes = cache.package_bytes()?;
    if !dry_run {
        cache.clean()?;
    }
    Ok(bytes)
}

/// Returns all of the target's boot states except the newest `keep`, and their size in bytes.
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
