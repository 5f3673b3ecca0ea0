//! The settings that apply to every target of a run.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::base::{Monitor, platform};
use crate::disk::DiskOpener;
use crate::fetch::{Cache, DEFAULT_MAX_ATTEMPTS, Fetcher, Freshness, NetworkAccess};
use crate::ledger::Store;
use crate::systems::{System, TargetSettings};

/// The folders and options that all targets share in one run of pawl.
#[derive(Debug, Clone)]
pub struct Environment {
    /// pawl's cache of indexes, downloads and derived results.
    pub cache_dir: PathBuf,
    /// pawl's persistent data, such as each disk's ledger.
    pub data_dir: PathBuf,
    /// Holds the caches of native tools, which pawl shares with them.
    pub user_cache_dir: PathBuf,
    /// The most bytes that one disk's saved files for undo may take.
    pub undo_limit: u64,
    /// How long a server may stay silent.
    pub timeout: Duration,
    pub offline: bool,
    /// The targets are the demo's samples, so the user's environment variables do not apply.
    pub is_demo: bool,
    pub disk_opener: Arc<dyn DiskOpener>,
}

impl Environment {
    pub fn fetcher(&self, freshness: Freshness, monitor: &Monitor) -> Fetcher {
        let network_access =
            if self.offline { NetworkAccess::Offline } else { NetworkAccess::Online };
        Fetcher {
            cache: Cache::new(&self.cache_dir),
            network_access,
            freshness,
            timeout: self.timeout,
            max_attempts: DEFAULT_MAX_ATTEMPTS,
            monitor: monitor.clone(),
        }
    }

    pub fn ledger_store(&self) -> Store {
        Store {
            disk_opener: self.disk_opener.clone(),
            host_path: self.data_dir.clone(),
            undo_limit: self.undo_limit,
        }
    }

    /// Adds the settings that come from this process: the user's cache folder, the umask, and the
    /// environment variables that the system's native tool reads.
    pub fn fill_in_settings(&self, settings: &mut TargetSettings, system: &dyn System) {
        settings.user_cache.clone_from(&self.user_cache_dir);
        settings.umask = platform::umask();
        if self.is_demo {
            return;
        }
        let variables = system.profile().environment_variables.iter();
        settings.environment.extend(
            variables.filter_map(|&name| Some((name.to_owned(), std::env::var(name).ok()?))),
        );
    }
}
