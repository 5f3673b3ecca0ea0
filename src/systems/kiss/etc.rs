//! The files in `/etc`, which the user may have edited.

use super::flavour::Flavour;
use super::repository::cached_tarball;
use super::tarball::Tarball;
use crate::base::checksum::Algorithm;
use crate::base::{Checksum, Result};
use crate::disk::{FileKind, TargetPath};
use crate::systems::{PackageRef, SystemContext};
use crate::transaction::{Content, Node, PathState, Tree};

/// A file as the old package had it.
#[derive(Clone)]
pub struct OldFile<'a> {
    pub package: &'a PackageRef,
    /// As its manifest spells it.
    pub manifest_path: TargetPath,
    pub checksum: Option<Checksum>,
}

pub enum UpdateAction {
    Replace,
    /// The package's copy has not changed, so whatever the user did stands.
    Keep,
    /// Both have changed.
    SaveAsNew,
}

/// A link hashes as empty input.
fn node_checksum(cx: &SystemContext<'_>, node: &Node, algorithm: Algorithm) -> Result<Checksum> {
    let mut sum = algorithm.hash_bytes(b"");
    if let Node::File(content, _) = node {
        Content::read_each(&[content], cx.monitor(), |_, reader| {
            algorithm.hash_reader(reader, cx.monitor()).map(|found| sum = found)
        })?;
    }
    Ok(sum)
}

/// What was at a path before the user could change it.
#[derive(PartialEq)]
enum OriginalKind {
    File,
    Link(String),
    Unknown,
}

impl OldFile<'_> {
    /// `etcsums` does not tell where a link led. The old tarball does, or else pawl's history.
    fn original_kind(&self, cx: &SystemContext<'_>, located: &TargetPath) -> OriginalKind {
        let PackageRef { name, version, .. } = self.package;
        // A rebuild has overwritten that tarball.
        let tarball = cached_tarball(cx.settings, name, version)
            .filter(|_| !cx.settings.rebuild.contains(name));
        let tarball = tarball.and_then(|path| Tarball::list(&path, cx.monitor()).ok());
        match tarball.as_ref().and_then(|tarball| tarball.entries.get(&self.manifest_path)) {
            Some(Node::Link(destination)) => return OriginalKind::Link(destination.clone()),
            Some(Node::File(..)) => return OriginalKind::File,
            _ => {}
        }
        match (cx.last_written)(located) {
            Some(PathState::Link(destination)) => OriginalKind::Link(destination),
            Some(PathState::File(_)) => OriginalKind::File,
            _ => OriginalKind::Unknown,
        }
    }

    pub fn is_unmodified_link(
        &self,
        cx: &SystemContext<'_>,
        tree: &Tree<'_>,
        located: &TargetPath,
    ) -> Result<bool> {
        let Node::Link(destination) = tree.node(located)? else { return Ok(false) };
        Ok(self.original_kind(cx, located) == OriginalKind::Link(destination))
    }

    /// Whether a file that is not coming again may go. kiss hashes what a link leads to, so it
    /// leaves nearly every link, and pawl leaves those that it does and any that the user made.
    pub fn is_safe_to_remove(
        &self,
        cx: &SystemContext<'_>,
        tree: &Tree<'_>,
        located: &TargetPath,
    ) -> Result<bool> {
        let (Some(built), Some(file)) =
            (&self.checksum, tree.find_following_links(located, FileKind::File)?)
        else {
            return Ok(false);
        };
        if node_checksum(cx, &tree.node(&file)?, built.algorithm)? != *built {
            return Ok(false);
        }
        let Node::Link(destination) = tree.node(located)? else { return Ok(true) };
        Ok(match self.original_kind(cx, located) {
            OriginalKind::Unknown => built.algorithm == Flavour::Original.algorithm(),
            shape => shape == OriginalKind::Link(destination),
        })
    }
}

pub fn is_unchanged_in_package(
    cx: &SystemContext<'_>,
    former: Option<&OldFile<'_>>,
    coming: &Node,
) -> Result<bool> {
    let Some(built) = former.and_then(|former| former.checksum.as_ref()) else { return Ok(false) };
    Ok(node_checksum(cx, coming, built.algorithm)? == *built)
}

/// The rule of three: as it was built, as it is on the disk, and as it comes.
pub fn choose_action(
    cx: &SystemContext<'_>,
    located: &TargetPath,
    former: Option<&OldFile<'_>>,
    present: &Node,
    coming: &Node,
) -> Result<UpdateAction> {
    let built = former.and_then(|former| former.checksum.as_ref());
    let algorithm = built.map_or(Algorithm::Blake3, |built| built.algorithm);
    let sums = [node_checksum(cx, present, algorithm)?, node_checksum(cx, coming, algorithm)?];
    let is_same = match (present, coming) {
        (Node::Link(one), Node::Link(other)) => one == other,
        (Node::File(..), Node::File(..)) => sums[0] == sums[1],
        _ => false,
    };
    let has_link = [present, coming].iter().any(|node| matches!(node, Node::Link(_)));
    let shape = former
        .filter(|_| has_link && !is_same)
        .map_or(OriginalKind::Unknown, |former| former.original_kind(cx, located));
    let is_as_built = |node: &Node, sum: &Checksum| match (node, &shape) {
        (Node::Link(destination), shape) => *shape == OriginalKind::Link(destination.clone()),
        (_, OriginalKind::Link(_)) => false,
        _ => built == Some(sum),
    };
    Ok(match (is_as_built(present, &sums[0]), is_as_built(coming, &sums[1])) {
        (_, true) => UpdateAction::Keep,
        (true, false) => UpdateAction::Replace,
        (false, false) if is_same => UpdateAction::Replace,
        (false, false) => UpdateAction::SaveAsNew,
    })
}
