//! What earlier runs have put into a mirror, which is all that a later one may replace.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::base::{Error, Result, limits, versioned_json};
use crate::disk::TargetPath;
use crate::systems::publishing::{MIRROR_MANIFEST_FILE, PublishOutput};
use crate::transaction::{Node, Tree};

const MANIFEST_VERSION: u32 = 1;

/// A package's files. A folder stands for all that is in it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct ManifestEntry {
    pub name: String,
    pub paths: BTreeSet<TargetPath>,
}

impl ManifestEntry {
    pub fn covers(&self, path: &TargetPath) -> bool {
        self.paths.contains(path)
            || path.ancestors().into_iter().any(|folder| self.paths.contains(&folder))
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct MirrorManifest {
    version: u32,
    /// By the package's place.
    #[serde(rename = "shares")]
    pub entries: BTreeMap<TargetPath, ManifestEntry>,
}

impl MirrorManifest {
    pub fn empty() -> Self {
        Self { version: MANIFEST_VERSION, entries: BTreeMap::new() }
    }

    /// `tree` is that of the mirror's folder.
    pub fn read(tree: &Tree<'_>) -> Result<Self> {
        let file = TargetPath::from_static(MIRROR_MANIFEST_FILE);
        let Some(bytes) = tree.root().read_optional(&file, limits::MAX_INDEX_BYTES)? else {
            return Ok(Self::empty());
        };
        let refuse = |cause: String| {
            Error::invalid(cause)
                .context(tree.root().display_path(&file))
                .hint("mirror into a new folder")
        };
        let stock: Self =
            serde_json::from_slice(&bytes).map_err(|error| refuse(error.to_string()))?;
        if stock.version > MANIFEST_VERSION {
            return Err(refuse("a newer pawl wrote it".into()));
        }
        for path in stock.entries.values().flat_map(|share| &share.paths) {
            TargetPath::parse(path.as_str()).map_err(|error| refuse(error.message))?;
        }
        Ok(stock)
    }

    pub fn write(&self, tree: &mut Tree<'_>) -> Result<()> {
        tree.put(
            &TargetPath::from_static(MIRROR_MANIFEST_FILE),
            Node::file(versioned_json::to_unversioned_json(self)?),
        )
    }

    /// With their places.
    pub fn owners_of<'s>(
        &'s self,
        path: &'s TargetPath,
    ) -> impl Iterator<Item = (&'s TargetPath, &'s ManifestEntry)> {
        self.entries.iter().filter(|(_, share)| share.covers(path))
    }
}

/// Forgets the files that the user has deleted from a mirror, since whatever takes their place will
/// not be the mirror's to replace. What is left of a dropped package stays the mirror's, so that
/// the package can be mirrored again.
pub fn prune_manifest(tree: &Tree<'_>, output: &mut PublishOutput) -> Result<()> {
    let before = MirrorManifest::read(tree)?;
    let mut stock = before.clone();
    for share in stock.entries.values_mut() {
        for path in std::mem::take(&mut share.paths) {
            if tree.find_existing(&path)?.is_some() {
                share.paths.insert(path);
            }
        }
    }
    stock.entries.retain(|_, share| !share.paths.is_empty());
    if stock != before {
        output.add(
            TargetPath::from_static(MIRROR_MANIFEST_FILE),
            Node::file(versioned_json::to_unversioned_json(&stock)?),
        );
    }
    Ok(())
}
