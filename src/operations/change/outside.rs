//! Changes a folder or an image that is no target, all at once and with no history.

use std::path::Path;

use crate::base::location::InFile;
use crate::base::{IoContext, Monitor, Result};
use crate::disk::{Lock, Root};
use crate::ledger::Store;
use crate::operations::open::{Environment, recover};
use crate::transaction::{self, Commit, Layout, Need, Strategy, Tree, Unobserved};

pub struct Outside {
    pub root: Root,
    lock: Lock,
    store: Store,
}

impl Outside {
    /// Makes the folder if need be, and takes it away again if `work` fails and leaves it empty.
    pub fn with<T>(
        environment: &Environment,
        place: &Path,
        work: impl FnOnce(&Self) -> Result<T>,
    ) -> Result<T> {
        let is_new = !place.exists() && InFile::of(place).is_none();
        if is_new {
            std::fs::create_dir_all(place).cannot("create", place)?;
        }
        let attempt = || {
            let (root, store) = (Root::from(environment.disks.open(place)?), environment.store());
            let lock = root.lock()?;
            recover::before_writing(&root, &lock, &store)?;
            work(&Self { root, lock, store })
        };
        let result = attempt();
        if is_new && result.is_err() {
            _ = std::fs::remove_dir(place);
        }
        result
    }

    pub fn commit(&self, tree: &Tree<'_>, monitor: &Monitor) -> Result<()> {
        let layout = Layout::of(tree, None)?;
        if layout.changes().next().is_none() {
            return Ok(());
        }
        layout.check_writable()?;
        let strategy = Strategy::choose(&layout, false);
        if let Some(shortage) = strategy.needs(&layout)?.iter().find_map(Need::shortage) {
            return Err(shortage);
        }
        let commit = Commit {
            layout: &layout,
            strategy,
            token: &transaction::new_token(),
            lock: &self.lock,
            rescue_dir: &recover::rescue_dir(&self.store),
            monitor,
        };
        commit.run(&mut Unobserved).map(drop)
    }
}
