//! The methods with which a system describes its changes. They update only the tree's overlay.

use super::case::{CaseRule, upper_case};
use super::node::Node;
use super::overlay::Tree;
use crate::base::Result;
use crate::disk::{Attributes, FileKind, TargetPath};

impl Tree<'_> {
    /// Adds a folder and any missing parents. An existing folder, or a link to one, is left as it
    /// is.
    pub fn make_folder(&mut self, path: &TargetPath, attributes: Attributes) -> Result<()> {
        if let Some(existing) = self.find_following_links(path, FileKind::Folder)? {
            // The package itself declares this folder read-only, so the mode is not a protection
            // that the user has set, and the commit may lift it.
            if attributes.mode.is_some_and(|mode| mode & 0o200 == 0) {
                self.allow_making_writable(existing);
            }
            return Ok(());
        }
        let resolved = self.resolve_parents(path)?;
        if self.kind(&resolved)?.is_some() {
            return Err(self.conflict_error(&resolved, "exists and is not a folder"));
        }
        self.put_resolved(resolved, Node::Folder(attributes))
    }

    /// Adds a file or a link and any missing parents. It replaces an existing file or link, but a
    /// folder in the way is an error.
    pub fn put(&mut self, path: &TargetPath, node: Node) -> Result<()> {
        self.put_resolved(self.resolve_parents(path)?, node)
    }

    /// Like [`Self::put`], for a path that is already resolved.
    pub fn put_resolved(&mut self, resolved: TargetPath, node: Node) -> Result<()> {
        self.root.check_name(&resolved)?;
        match self.kind(&resolved)? {
            Some(FileKind::Folder) => return Err(self.conflict_error(&resolved, "is a folder")),
            // `node` returns the error for a special file.
            Some(FileKind::Special) => _ = self.node(&resolved)?,
            _ => {}
        }
        let parent = resolved.parent();
        if self.kind(&parent)? != Some(FileKind::Folder) {
            self.make_folder(&parent, Attributes::default())?;
        }
        if self.case_rule == CaseRule::Preserving
            && let Some(names) = self.actual_names.get_mut().get_mut(&parent)
        {
            names
                .entry(upper_case(resolved.name()))
                .or_insert_with(|| vec![resolved.name().into()]);
        }
        if matches!(node, Node::Link(_)) {
            self.last_resolved_folder.take();
        }
        self.overlay.insert(resolved, node);
        Ok(())
    }

    /// Removes a file or a link. Does nothing if anything else is at `path`.
    pub fn remove(&mut self, path: &TargetPath) -> Result<()> {
        if let Some(resolved) = self.find_existing(path)?
            && matches!(self.kind(&resolved)?, Some(FileKind::File | FileKind::Link))
        {
            self.overlay.insert(resolved, Node::Absent);
        }
        Ok(())
    }

    /// Cancels the removal of a file or link, and of the folders above it. Returns false if the
    /// path was not removed, or if a file or link has replaced one of those folders.
    pub fn cancel_removal(&mut self, resolved: &TargetPath) -> bool {
        let is_replaced =
            |folder| matches!(self.overlay.get(&folder), Some(Node::File(..) | Node::Link(_)));
        if !matches!(self.overlay.get(resolved), Some(Node::Absent))
            || resolved.ancestors().any(is_replaced)
        {
            return false;
        }
        for path in resolved.ancestors().chain([resolved.clone()]) {
            self.overlay.remove(&path);
        }
        self.last_resolved_folder.take();
        true
    }

    /// Removes a folder and everything in it.
    pub fn remove_all(&mut self, folder: &TargetPath) -> Result<()> {
        // Collected breadth first and removed in reverse, so that contents go before their folder.
        let mut paths = vec![self.resolve_parents(folder)?];
        let mut next = 0;
        while let Some(path) = paths.get(next).cloned() {
            if self.kind(&path)? == Some(FileKind::Folder) {
                for name in self.list(&path)? {
                    paths.push(path.child(&name)?);
                }
            }
            next += 1;
        }
        paths
            .iter()
            .rev()
            .try_for_each(|path| self.remove(path).and_then(|()| self.remove_folder_if_empty(path)))
    }

    /// Removes a folder if it is empty and no file system is mounted on it.
    pub fn remove_folder_if_empty(&mut self, folder: &TargetPath) -> Result<()> {
        let Some(resolved) = self.find_existing(folder)? else { return Ok(()) };
        let is_drive_root = resolved.is_root() || self.root.has_drive(&resolved);
        if is_drive_root
            || self.kind(&resolved)? != Some(FileKind::Folder)
            || !self.list(&resolved)?.is_empty()
        {
            return Ok(());
        }
        if !self.is_folder_on_disk(&resolved)?
            || self.root.volume_id(&resolved)? == self.root.volume_id(&resolved.parent())?
        {
            self.overlay.insert(resolved, Node::Absent);
        }
        Ok(())
    }

    /// Allows the commit to make a folder writable while it runs. This is for folders that a
    /// package made read-only, in which root could write anyway.
    pub fn allow_making_writable(&mut self, resolved: TargetPath) {
        self.folders_allowed_writable.insert(resolved);
    }

    pub(in crate::transaction) fn can_make_writable(&self, resolved: &TargetPath) -> bool {
        !resolved.is_root() && self.folders_allowed_writable.contains(resolved)
    }
}
