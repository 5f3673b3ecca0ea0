//! The [`Tree`] type, and its lookups of resolved paths: first in the overlay, then on the disk.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::SystemTime;

use super::case::CaseRule;
use super::node::Node;
use crate::base::{Error, ErrorKind, Result};
use crate::disk::{FileKind, FileRef, Root, Stat, TargetPath};
use crate::transaction::content::Content;

/// A view of the target as it would be after the changes that have been described so far.
///
/// A system describes an install or a removal by calling methods such as `put` and `remove`. These
/// only update an overlay in memory, and later reads see the overlay on top of the disk. A tree
/// never writes; a commit applies its [`Tree::changes`]. It caches what it has seen of the disk, so
/// make a new one whenever the disk may have changed.
///
/// A parameter named `resolved` must come from `resolve_parents`, `resolve_fully` or a `find`
/// method. Such a path has no links among its parents, and has the case that the disk uses.
pub struct Tree<'r> {
    pub(super) root: &'r Root,
    pub(super) case_rule: CaseRule,
    /// The described changes, by resolved path.
    pub(super) overlay: BTreeMap<TargetPath, Node>,
    /// Folders that the commit may make writable for as long as it runs.
    pub(super) folders_allowed_writable: BTreeSet<TargetPath>,
    stat_cache: RefCell<HashMap<TargetPath, Option<Stat>>>,
    /// For each folder that has been listed, the actual names of its entries by their upper-case form.
    pub(super) actual_names: RefCell<HashMap<TargetPath, HashMap<String, Vec<String>>>>,
    /// The last parent folder that was resolved without following a link: as given, and as
    /// resolved. This saves work because consecutive paths usually share their folder.
    pub(super) last_resolved_folder: RefCell<(String, TargetPath)>,
}

impl<'r> Tree<'r> {
    /// Returns a tree with no changes. Pass `case_blind` for a system that ignores case on any
    /// disk.
    pub fn new(root: &'r Root, case_blind: bool) -> Self {
        let case_rule = if case_blind {
            CaseRule::UpperCase
        } else if root.ignores_case() {
            CaseRule::Preserving
        } else {
            CaseRule::Sensitive
        };
        Self::with_case_rule(root, case_rule)
    }

    fn with_case_rule(root: &'r Root, case_rule: CaseRule) -> Self {
        Self {
            root,
            case_rule,
            overlay: BTreeMap::new(),
            folders_allowed_writable: BTreeSet::new(),
            stat_cache: RefCell::default(),
            actual_names: RefCell::default(),
            last_resolved_folder: RefCell::default(),
        }
    }

    /// Returns a tree of the same disk with no changes, which starts with this tree's stat cache.
    pub fn without_changes(&self) -> Self {
        Self {
            stat_cache: self.stat_cache.clone(),
            ..Self::with_case_rule(self.root, self.case_rule)
        }
    }

    /// Stops the tree from changing the case of the names that it is given, so that undo can put
    /// back exactly what was there.
    pub fn keep_names_as_given(&mut self) {
        if self.case_rule == CaseRule::UpperCase {
            self.case_rule = CaseRule::Restoring;
            self.last_resolved_folder.take();
        }
    }

    pub fn root(&self) -> &'r Root {
        self.root
    }

    /// Returns what the disk has at `path`, ignoring the overlay. Links are never followed, so a
    /// path below a link counts as absent.
    pub fn stat_on_disk(&self, path: &TargetPath) -> Result<Option<Stat>> {
        if let Some(cached) = self.stat_cache.borrow().get(path) {
            return Ok(*cached);
        }
        let reachable = path.is_root() || self.is_folder_on_disk(&path.parent())?;
        let stat = if reachable { self.root.stat(path)? } else { None };
        self.stat_cache.borrow_mut().insert(path.clone(), stat);
        Ok(stat)
    }

    pub(super) fn is_folder_on_disk(&self, path: &TargetPath) -> Result<bool> {
        Ok(self.stat_on_disk(path)?.is_some_and(|stat| stat.kind == FileKind::Folder))
    }

    /// Returns the kind of thing at a path, or `None` if nothing is there.
    pub fn kind(&self, resolved: &TargetPath) -> Result<Option<FileKind>> {
        match self.overlay.get(resolved) {
            Some(node) => Ok(node.kind()),
            None => Ok(self.stat_on_disk(resolved)?.map(|stat| stat.kind)),
        }
    }

    /// Returns the modification time of a regular file on the disk, ignoring the overlay.
    pub fn modified_time_on_disk(&self, resolved: &TargetPath) -> Result<Option<SystemTime>> {
        let file = self.stat_on_disk(resolved)?.filter(|stat| stat.kind == FileKind::File);
        Ok(file.and_then(|stat| stat.attributes.modified))
    }

    /// Returns what is at a path, as a node that can be put elsewhere to copy it. Fails for a
    /// device, a pipe or a socket.
    pub fn node(&self, resolved: &TargetPath) -> Result<Node> {
        if let Some(node) = self.overlay.get(resolved) {
            return Ok(node.clone());
        }
        let Some(Stat { kind, size, attributes, .. }) = self.stat_on_disk(resolved)? else {
            return Ok(Node::Absent);
        };

        match kind {
            FileKind::Folder => Ok(Node::Folder(attributes)),
            FileKind::File => {
                let file = FileRef::OnDisk(self.root.clone(), resolved.clone());
                Ok(Node::File(Content::File { file, size }, attributes))
            }
            FileKind::Link => Ok(Node::Link(self.root.read_link(resolved)?)),
            FileKind::Special => {
                Err(self.conflict_error(resolved, "is a device, a pipe or a socket"))
            }
        }
    }

    /// Returns the destination of the link at a path, or `None` for anything but a link.
    pub fn read_link(&self, resolved: &TargetPath) -> Result<Option<String>> {
        if self.kind(resolved)? != Some(FileKind::Link) {
            return Ok(None);
        }
        let Node::Link(destination) = self.node(resolved)? else { return Ok(None) };
        Ok(Some(destination))
    }

    pub(super) fn conflict_error(&self, path: &TargetPath, problem: &str) -> Error {
        Error::new(ErrorKind::FileConflict, format!("{} {problem}", self.root.display_path(path)))
    }
}
