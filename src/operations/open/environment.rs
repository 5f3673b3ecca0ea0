//! The settings that apply to every target of a run.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::base::{Monitor, platform};
use crate::disk::DiskOpener;
use crate::fetch::{Cache, DEFAULT_MAX_ATTEMPTS, Fetcher, Freshness, NetworkAccess};
use crate::ledger::Store;
use crate::systems::{System, TargetSettings};

/// What holds for every target of a run.
#[derive(Debug, Clone)]
pub struct Environment {
    pub cache_dir: PathBuf,
    pub data_dir: PathBuf,
    /// Holds the caches of native tools, which pawl shares with them.
    pub user_cache_dir: PathBuf,
    pub undo_limit: u64,
    pub timeout: Duration,
    pub offline: bool,
    /// The targets are samples: nothing of the user's environment applies to them.
    pub is_demo: bool,
    pub disk_opener: Arc<dyn DiskOpener>,
}

impl Environment {
    pub fn fetcher(&self, freshness: Freshness, monitor: &Monitor) -> Fetcher {
        let reach = if self.offline { NetworkAccess::Offline } else { NetworkAccess::Online };
        Fetcher {
            cache: Cache::new(&self.cache_dir),
            network_access: reach,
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

    pub fn fill_in_settings(&self, settings: &mut TargetSettings, system: &dyn System) {
        settings.user_cache.clone_from(&self.user_cache_dir);
        settings.umask = platform::umask();
        let variables = system.profile().environment_variables.iter().filter(|_| !self.is_demo);
        settings.environment.extend(
            variables.filter_map(|&name| Some((name.to_owned(), std::env::var(name).ok()?))),
        );
    }
}
