//! Decides what happens to files in `/etc`, which the user may have edited, when their package is
//! upgraded or removed.

use super::flavour::Flavour;
use super::repository::cached_tarball;
use super::tarball::Tarball;
use crate::base::checksum::Algorithm;
use crate::base::{Checksum, Result};
use crate::disk::{FileKind, TargetPath};
use crate::systems::{PackageRef, SystemContext};
use crate::transaction::{Content, Node, PathState, Tree};

/// A file or link that an outgoing package owned.
#[derive(Clone)]
pub struct OldFile<'a> {
    pub package: &'a PackageRef,
    /// The path as the package's manifest lists it.
    pub manifest_path: TargetPath,
    /// The checksum from `etcsums`. `None` outside `/etc`, or if the checksum is unknown.
    pub checksum: Option<Checksum>,
}

/// What to do with an existing file when a package brings a new copy of it.
pub enum UpdateAction {
    Replace,
    /// Leave the path as it is, for example because the package's copy has not changed.
    Keep,
    /// Write the new copy as `FILE.new`, because the user and the package both changed the file.
    SaveAsNew,
}

/// Hashes a file's content. Any other node, such as a link, hashes as empty input.
fn node_checksum(cx: &SystemContext<'_>, node: &Node, algorithm: Algorithm) -> Result<Checksum> {
    let mut checksum = algorithm.hash_bytes(b"");
    if let Node::File(content, _) = node {
        Content::read_each(&[content], cx.monitor(), |_, reader| {
            algorithm.hash_reader(reader, cx.monitor()).map(|found| checksum = found)
        })?;
    }
    Ok(checksum)
}

/// What the package installed at a path, before any change by the user.
#[derive(PartialEq)]
enum OriginalKind {
    File,
    Link(String),
    Unknown,
}

impl OldFile<'_> {
    /// Finds out whether the package installed a file or a link here. `etcsums` does not
    /// record where a link led, so this looks in the old version's cached tarball, and then
    /// in pawl's history.
    fn original_kind(&self, cx: &SystemContext<'_>, resolved_path: &TargetPath) -> OriginalKind {
        let PackageRef { name, version, .. } = self.package;
        // A rebuild has overwritten the cached tarball, which then no longer shows the old files.
        let tarball = if cx.settings.rebuild.contains(name) {
            None
        } else {
            cached_tarball(cx.settings, name, version)
                .and_then(|path| Tarball::list(&path, cx.monitor()).ok())
        };
        match tarball.as_ref().and_then(|tarball| tarball.entries.get(&self.manifest_path)) {
            Some(Node::Link(destination)) => return OriginalKind::Link(destination.clone()),
            Some(Node::File(..)) => return OriginalKind::File,
            _ => {}
        }
        match (cx.last_written)(resolved_path) {
            Some(PathState::Link(destination)) => OriginalKind::Link(destination),
            Some(PathState::File(_)) => OriginalKind::File,
            _ => OriginalKind::Unknown,
        }
    }

    /// Returns true if the path is a link with the same destination that the package gave it.
    pub fn is_unmodified_link(
        &self,
        cx: &SystemContext<'_>,
        tree: &Tree<'_>,
        resolved_path: &TargetPath,
    ) -> Result<bool> {
        let Node::Link(destination) = tree.node(resolved_path)? else { return Ok(false) };
        Ok(self.original_kind(cx, resolved_path) == OriginalKind::Link(destination))
    }

    /// Returns true if this `/etc` file is unedited, so that it can be removed with its package.
    ///
    /// kiss hashes the file that a link leads to, and so leaves nearly every link behind. pawl
    /// leaves the same links, and also any link that the user made.
    pub fn is_safe_to_remove(
        &self,
        cx: &SystemContext<'_>,
        tree: &Tree<'_>,
        resolved_path: &TargetPath,
    ) -> Result<bool> {
        let (Some(built_checksum), Some(file)) =
            (&self.checksum, tree.find_following_links(resolved_path, FileKind::File)?)
        else {
            return Ok(false);
        };
        if node_checksum(cx, &tree.node(&file)?, built_checksum.algorithm)? != *built_checksum {
            return Ok(false);
        }
        let Node::Link(destination) = tree.node(resolved_path)? else { return Ok(true) };
        Ok(match self.original_kind(cx, resolved_path) {
            OriginalKind::Unknown => built_checksum.algorithm == Flavour::Original.algorithm(),
            original => original == OriginalKind::Link(destination),
        })
    }
}

/// Returns true if the incoming file has the checksum that was recorded for the old version's file.
pub fn is_unchanged_in_package(
    cx: &SystemContext<'_>,
    old_file: Option<&OldFile<'_>>,
    incoming: &Node,
) -> Result<bool> {
    let Some(built_checksum) = old_file.and_then(|old_file| old_file.checksum.as_ref()) else {
        return Ok(false);
    };
    Ok(node_checksum(cx, incoming, built_checksum.algorithm)? == *built_checksum)
}

/// Chooses what to do with an existing `/etc` file by comparing three copies: the one that the old
/// version was built with, the `present` one on the disk, and the `incoming` one.
pub fn choose_action(
    cx: &SystemContext<'_>,
    resolved_path: &TargetPath,
    old_file: Option<&OldFile<'_>>,
    present: &Node,
    incoming: &Node,
) -> Result<UpdateAction> {
    let built_checksum = old_file.and_then(|old_file| old_file.checksum.as_ref());
    let algorithm =
        built_checksum.map_or(Algorithm::Blake3, |built_checksum| built_checksum.algorithm);
    let present_checksum = node_checksum(cx, present, algorithm)?;
    let incoming_checksum = node_checksum(cx, incoming, algorithm)?;
    let is_same = match (present, incoming) {
        (Node::Link(old_destination), Node::Link(new_destination)) => {
            old_destination == new_destination
        }
        (Node::File(..), Node::File(..)) => present_checksum == incoming_checksum,
        _ => false,
    };
    let has_link = [present, incoming].iter().any(|node| matches!(node, Node::Link(_)));
    // Finding the original kind may read a tarball, so do it only if checksums cannot decide.
    let original = match old_file {
        Some(old_file) if has_link && !is_same => old_file.original_kind(cx, resolved_path),
        _ => OriginalKind::Unknown,
    };
    let is_as_built = |node: &Node, checksum: &Checksum| match (node, &original) {
        (Node::Link(destination), original) => *original == OriginalKind::Link(destination.clone()),
        (_, OriginalKind::Link(_)) => false,
        _ => built_checksum == Some(checksum),
    };
    Ok(match (is_as_built(present, &present_checksum), is_as_built(incoming, &incoming_checksum)) {
        (_, true) => UpdateAction::Keep,
        (true, false) => UpdateAction::Replace,
        (false, false) if is_same => UpdateAction::Replace,
        (false, false) => UpdateAction::SaveAsNew,
    })
}
