//! What earlier runs have put into a mirror, which is all that a later one may replace.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::base::atomic::replace_durably;
use crate::base::{Error, Result, limits, stored};
use crate::disk::TargetPath;

pub(super) const FILE: &str = ".pawl-mirror";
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
    pub fn read(mirror: &Path) -> Result<Self> {
        let file = mirror.join(FILE);
        let Some(bytes) = mirror
            .is_dir()
            .then(|| limits::read_optional(&file, limits::INDEX_BYTES))
            .transpose()?
            .flatten()
        else {
            return Ok(Self { version: VERSION, shares: BTreeMap::new() });
        };
        let refuse = |cause: String| {
            Error::invalid(cause).within(file.display()).hint("mirror into a new folder")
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

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        stored::to_json(self)
    }

    /// With their places.
    pub fn owners<'s>(
        &'s self,
        path: &'s TargetPath,
    ) -> impl Iterator<Item = (&'s TargetPath, &'s Share)> {
        self.shares.iter().filter(|(_, share)| share.covers(path))
    }
}

/// What takes the place of a package that has been deleted is not the mirror's to replace.
pub fn forget_dropped(mirror: &Path) -> Result<()> {
    let mut stock = Stock::read(mirror)?;
    let count = stock.shares.len();
    stock.shares.retain(|place, _| mirror.join(place.as_str()).exists());
    if stock.shares.len() == count {
        Ok(())
    } else {
        replace_durably(&mirror.join(FILE), &stock.to_bytes()?)
    }
}
