//! What earlier runs have put into a mirror, which is all that a later one may replace.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::base::{Error, Result, limits, stored};
use crate::disk::TargetPath;
use crate::systems::publishing::{MIRROR_RECORD, Output};
use crate::transaction::{Node, Tree};

const VERSION: u32 = 1;

/// A package's files. A folder stands for all that is in it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Share {
    pub name: String,
    pub paths: BTreeSet<TargetPath>,
}

impl Share {
    pub fn covers(&self, path: &TargetPath) -> bool {
        self.paths.contains(path)
            || path.ancestors().into_iter().any(|folder| self.paths.contains(&folder))
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Stock {
    version: u32,
    /// By the package's place.
    pub shares: BTreeMap<TargetPath, Share>,
}

impl Stock {
    pub fn empty() -> Self {
        Self { version: VERSION, shares: BTreeMap::new() }
    }

    /// `tree` is that of the mirror's folder.
    pub fn read(tree: &Tree<'_>) -> Result<Self> {
        let file = TargetPath::fixed(MIRROR_RECORD);
        let Some(bytes) = tree.root().read_optional(&file, limits::INDEX_BYTES)? else {
            return Ok(Self::empty());
        };
        let refuse = |cause: String| {
            Error::invalid(cause).within(tree.root().show(&file)).hint("mirror into a new folder")
        };
        let stock: Self =
            serde_json::from_slice(&bytes).map_err(|error| refuse(error.to_string()))?;
        if stock.version > VERSION {
            return Err(refuse("a newer pawl wrote it".into()));
        }
        for path in stock.shares.values().flat_map(|share| &share.paths) {
            TargetPath::parse(path.as_str()).map_err(|error| refuse(error.message))?;
        }
        Ok(stock)
    }

    pub fn write(&self, tree: &mut Tree<'_>) -> Result<()> {
        tree.put(&TargetPath::fixed(MIRROR_RECORD), Node::file(stored::to_json(self)?))
    }

    /// With their places.
    pub fn owners<'s>(
        &'s self,
        path: &'s TargetPath,
    ) -> impl Iterator<Item = (&'s TargetPath, &'s Share)> {
        self.shares.iter().filter(|(_, share)| share.covers(path))
    }
}

/// Forgets the files that the user has deleted from a mirror, since whatever takes their place will
/// not be the mirror's to replace. What is left of a dropped package stays the mirror's, so that
/// the package can be mirrored again.
pub fn forget_dropped(tree: &Tree<'_>, output: &mut Output) -> Result<()> {
    let before = Stock::read(tree)?;
    let mut stock = before.clone();
    for share in stock.shares.values_mut() {
        for path in std::mem::take(&mut share.paths) {
            if tree.find(&path)?.is_some() {
                share.paths.insert(path);
            }
        }
    }
    stock.shares.retain(|_, share| !share.paths.is_empty());
    if stock != before {
        output.add(TargetPath::fixed(MIRROR_RECORD), Node::file(stored::to_json(&stock)?));
    }
    Ok(())
}
