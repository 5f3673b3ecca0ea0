//! The files in `/etc`, which the user may have edited.

use super::flavour::Flavour;
use super::repository::cached_tarball;
use super::tarball::Tarball;
use crate::base::checksum::Algorithm;
use crate::base::{Checksum, Result};
use crate::disk::{Kind, TargetPath};
use crate::systems::{Context, PackageRef};
use crate::transaction::{Content, Node, PathState, Tree};

/// A file as the old package had it.
#[derive(Clone)]
pub struct Former<'a> {
    pub package: &'a PackageRef,
    /// As its manifest spells it.
    pub path: TargetPath,
    pub sum: Option<Checksum>,
}

pub enum Verdict {
    Replace,
    /// The package's copy has not changed, so whatever the user did stands.
    Keep,
    /// Both have changed.
    SaveBeside,
}

/// A link hashes as empty input.
fn sum(cx: &Context<'_>, node: &Node, algorithm: Algorithm) -> Result<Checksum> {
    let mut sum = algorithm.of_bytes(b"");
    if let Node::File(content, _) = node {
        Content::read_each(&[content], cx.monitor(), |_, reader| {
            algorithm.of_reader(reader, cx.monitor()).map(|found| sum = found)
        })?;
    }
    Ok(sum)
}

/// What was at a path before the user could change it.
#[derive(PartialEq)]
enum Shape {
    File,
    Link(String),
    Unknown,
}

impl Former<'_> {
    /// `etcsums` does not tell where a link led. The old tarball does, or else pawl's history.
    fn shape(&self, cx: &Context<'_>, located: &TargetPath) -> Shape {
        let PackageRef { name, version, .. } = self.package;
        // A rebuild has overwritten that tarball.
        let tarball = cached_tarball(cx.settings, name, version)
            .filter(|_| !cx.settings.rebuild.contains(name));
        let tarball = tarball.and_then(|path| Tarball::list(&path, cx.monitor()).ok());
        match tarball.as_ref().and_then(|tarball| tarball.entries.get(&self.path)) {
            Some(Node::Link(destination)) => return Shape::Link(destination.clone()),
            Some(Node::File(..)) => return Shape::File,
            _ => {}
        }
        match (cx.last_written)(located) {
            Some(PathState::Link(destination)) => Shape::Link(destination),
            Some(PathState::File(_)) => Shape::File,
            _ => Shape::Unknown,
        }
    }

    pub fn is_link_as_built(
        &self,
        cx: &Context<'_>,
        tree: &Tree<'_>,
        located: &TargetPath,
    ) -> Result<bool> {
        let Node::Link(destination) = tree.node(located)? else { return Ok(false) };
        Ok(self.shape(cx, located) == Shape::Link(destination))
    }

    /// Whether a file that is not coming again may go. kiss hashes what a link leads to, so it
    /// leaves nearly every link, and pawl leaves those that it does and any that the user made.
    pub fn may_go(&self, cx: &Context<'_>, tree: &Tree<'_>, located: &TargetPath) -> Result<bool> {
        let (Some(built), Some(file)) = (&self.sum, tree.find_followed(located, Kind::File)?)
        else {
            return Ok(false);
        };
        if sum(cx, &tree.node(&file)?, built.algorithm)? != *built {
            return Ok(false);
        }
        let Node::Link(destination) = tree.node(located)? else { return Ok(true) };
        Ok(match self.shape(cx, located) {
            Shape::Unknown => built.algorithm == Flavour::Original.algorithm(),
            shape => shape == Shape::Link(destination),
        })
    }
}

pub fn is_unchanged(cx: &Context<'_>, former: Option<&Former<'_>>, coming: &Node) -> Result<bool> {
    let Some(built) = former.and_then(|former| former.sum.as_ref()) else { return Ok(false) };
    Ok(sum(cx, coming, built.algorithm)? == *built)
}

/// The rule of three: as it was built, as it is on the disk, and as it comes.
pub fn judge(
    cx: &Context<'_>,
    located: &TargetPath,
    former: Option<&Former<'_>>,
    present: &Node,
    coming: &Node,
) -> Result<Verdict> {
    let built = former.and_then(|former| former.sum.as_ref());
    let algorithm = built.map_or(Algorithm::Blake3, |built| built.algorithm);
    let sums = [sum(cx, present, algorithm)?, sum(cx, coming, algorithm)?];
    let is_same = match (present, coming) {
        (Node::Link(one), Node::Link(other)) => one == other,
        (Node::File(..), Node::File(..)) => sums[0] == sums[1],
        _ => false,
    };
    let has_link = [present, coming].iter().any(|node| matches!(node, Node::Link(_)));
    let shape = former
        .filter(|_| has_link && !is_same)
        .map_or(Shape::Unknown, |former| former.shape(cx, located));
    let is_as_built = |node: &Node, sum: &Checksum| match (node, &shape) {
        (Node::Link(destination), shape) => *shape == Shape::Link(destination.clone()),
        (_, Shape::Link(_)) => false,
        _ => built == Some(sum),
    };
    Ok(match (is_as_built(present, &sums[0]), is_as_built(coming, &sums[1])) {
        (_, true) => Verdict::Keep,
        (true, false) => Verdict::Replace,
        (false, false) if is_same => Verdict::Replace,
        (false, false) => Verdict::SaveBeside,
    })
}
