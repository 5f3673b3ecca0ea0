//! The mirror's manifest, which records the files that earlier runs wrote. A later run may replace
//! only those files.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::base::{Error, Result, limits, versioned_json};
use crate::disk::TargetPath;
use crate::systems::publishing::{MIRROR_MANIFEST_FILE, PublishOutput};
use crate::transaction::{Node, Tree};

const MANIFEST_VERSION: u32 = 1;

/// The paths that one package owns in the mirror. A folder stands for everything in it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct ManifestEntry {
    pub name: String,
    pub paths: BTreeSet<TargetPath>,
}

impl ManifestEntry {
    /// Whether `path` or one of its parent folders is in this entry.
    pub fn covers(&self, path: &TargetPath) -> bool {
        self.paths.contains(path)
            || path.ancestors().into_iter().any(|folder| self.paths.contains(&folder))
    }
}

/// The contents of a mirror's manifest file.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct MirrorManifest {
    version: u32,
    /// Keyed by the package's main file or folder in the mirror.
    #[serde(rename = "shares")]
    pub entries: BTreeMap<TargetPath, ManifestEntry>,
}

impl MirrorManifest {
    pub fn empty() -> Self {
        Self { version: MANIFEST_VERSION, entries: BTreeMap::new() }
    }

    /// Reads and validates the manifest at the root of `tree`. A missing file counts as empty.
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
        let manifest: Self =
            serde_json::from_slice(&bytes).map_err(|error| refuse(error.to_string()))?;
        if manifest.version > MANIFEST_VERSION {
            return Err(refuse("it was written by a newer version of pawl".into()));
        }
        for path in manifest.entries.values().flat_map(|entry| &entry.paths) {
            TargetPath::parse(path.as_str()).map_err(|error| refuse(error.message))?;
        }
        Ok(manifest)
    }

    pub fn write(&self, tree: &mut Tree<'_>) -> Result<()> {
        tree.put(
            &TargetPath::from_static(MIRROR_MANIFEST_FILE),
            Node::file(versioned_json::to_unversioned_json(self)?),
        )
    }

    /// Returns the mirror path and the entry of each package that owns `path`.
    pub fn owners_of<'s>(
        &'s self,
        path: &'s TargetPath,
    ) -> impl Iterator<Item = (&'s TargetPath, &'s ManifestEntry)> {
        self.entries.iter().filter(|(_, entry)| entry.covers(path))
    }
}

/// Drops from the manifest the paths that the user has deleted, so that pawl will not replace a
/// file that the user later puts there. The remaining files of a deleted package stay listed, so
/// that it can be mirrored again. If the manifest changes, it is added to `output`.
pub fn prune_manifest(tree: &Tree<'_>, output: &mut PublishOutput) -> Result<()> {
    let before = MirrorManifest::read(tree)?;
    let mut manifest = before.clone();
    for entry in manifest.entries.values_mut() {
        for path in std::mem::take(&mut entry.paths) {
            if tree.find_existing(&path)?.is_some() {
                entry.paths.insert(path);
            }
        }
    }
    manifest.entries.retain(|_, entry| !entry.paths.is_empty());
    if manifest != before {
        output.add(
            TargetPath::from_static(MIRROR_MANIFEST_FILE),
            Node::file(versioned_json::to_unversioned_json(&manifest)?),
        );
    }
    Ok(())
}
