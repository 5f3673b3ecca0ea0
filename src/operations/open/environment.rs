//! The settings that apply to every target of a run.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::base::{Monitor, platform};
use crate::disk::Opener;
use crate::fetch::{ATTEMPTS, Cache, Fetcher, Freshness, Reach};
use crate::ledger::Store;
use crate::systems::{Settings, System};

/// What holds for every target of a run.
#[derive(Debug, Clone)]
pub struct Environment {
    pub cache: PathBuf,
    pub data: PathBuf,
    /// Holds the caches of native tools, which pawl shares with them.
    pub user_cache: PathBuf,
    pub undo_limit: u64,
    pub timeout: Duration,
    pub offline: bool,
    /// The targets are samples: nothing of the user's environment applies to them.
    pub demo: bool,
    pub disks: Arc<dyn Opener>,
}

impl Environment {
    pub fn fetcher(&self, freshness: Freshness, monitor: &Monitor) -> Fetcher {
        let reach = if self.offline { Reach::Offline } else { Reach::Network };
        Fetcher {
            cache: Cache::at(&self.cache),
            reach,
            freshness,
            timeout: self.timeout,
            attempts: ATTEMPTS,
            monitor: monitor.clone(),
        }
    }

    pub fn store(&self) -> Store {
        Store { disks: self.disks.clone(), place: self.data.clone(), undo_limit: self.undo_limit }
    }

    pub fn complete(&self, settings: &mut Settings, system: &dyn System) {
        settings.user_cache.clone_from(&self.user_cache);
        settings.umask = platform::umask();
        let variables = system.profile().variables.iter().filter(|_| !self.demo);
        settings.environment.extend(
            variables.filter_map(|&name| Some((name.to_owned(), std::env::var(name).ok()?))),
        );
    }
}
