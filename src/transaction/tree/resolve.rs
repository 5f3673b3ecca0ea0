//! Resolves paths as the target system would: through links, and ignoring case where it does.

use std::collections::HashMap;

use super::case::{CaseRule, dos_upper_case, upper_case};
use super::node::Node;
use super::overlay::Tree;
use crate::base::{ErrorKind, Result};
use crate::disk::{FileKind, TargetPath};

/// The most links followed for one path before it counts as a loop. Linux has the same limit.
const MAX_LINKS_FOLLOWED: usize = 40;

impl Tree<'_> {
    /// Follows the links among a path's parents, and gives each name the case that the disk uses.
    /// The last name is not followed, and need not exist.
    pub fn resolve_parents(&self, path: &TargetPath) -> Result<TargetPath> {
        let (folder, name) = path.as_str().rsplit_once('/').unwrap_or(("", path.as_str()));
        if let (last_folder, resolved) = &*self.last_resolved_folder.borrow()
            && last_folder == folder
        {
            return self.resolve_from(resolved.clone(), name, false, &mut Vec::new());
        }
        let mut links = Vec::new();
        let resolved =
            self.resolve_from(TargetPath::default(), path.as_str(), false, &mut links)?;
        // Under `Preserving`, adding an entry can change how the same folder resolves next time.
        if links.is_empty() && self.case_rule != CaseRule::Preserving {
            self.last_resolved_folder.replace((folder.into(), resolved.parent()));
        }
        Ok(resolved)
    }

    /// Like [`Self::resolve_parents`], but also follows the last name if it is a link.
    pub fn resolve_fully(&self, path: &TargetPath) -> Result<TargetPath> {
        self.resolve_from(TargetPath::default(), path.as_str(), true, &mut Vec::new())
    }

    /// Returns the links that [`Self::resolve_parents`] follows for this path.
    pub fn links_among_parents(&self, path: &TargetPath) -> Result<Vec<TargetPath>> {
        let mut links = Vec::new();
        self.resolve_from(TargetPath::default(), path.as_str(), false, &mut links)?;
        Ok(links)
    }

    /// Like [`Self::resolve_parents`], but returns `None` for a conflict, such as a broken link
    /// among the parents. An I/O error is still an error.
    pub fn try_resolve_parents(&self, path: &TargetPath) -> Result<Option<TargetPath>> {
        match self.resolve_parents(path) {
            Err(error) if error.kind == ErrorKind::FileConflict => Ok(None),
            resolved => resolved.map(Some),
        }
    }

    /// Like [`Self::try_resolve_parents`], but also returns `None` if nothing is at the path.
    pub fn find_existing(&self, path: &TargetPath) -> Result<Option<TargetPath>> {
        let Some(resolved) = self.try_resolve_parents(path)? else { return Ok(None) };
        Ok(self.kind(&resolved)?.map(|_| resolved))
    }

    /// Resolves a path fully, and returns the result if something of this kind is there.
    pub fn find_following_links(
        &self,
        path: &TargetPath,
        kind: FileKind,
    ) -> Result<Option<TargetPath>> {
        match self.resolve_fully(path) {
            Ok(resolved) => Ok((self.kind(&resolved)? == Some(kind)).then_some(resolved)),
            Err(error) if error.kind == ErrorKind::FileConflict => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Resolves `rest` one name at a time, starting in the resolved folder `current`. Each link
    /// that is followed is added to `links`.
    ///
    /// Links are read as if the target were `/`: an absolute one starts at the target's root, and
    /// `..` stops there. So no link can lead out of the target.
    fn resolve_from(
        &self,
        mut current: TargetPath,
        rest: &str,
        follow_last: bool,
        links: &mut Vec<TargetPath>,
    ) -> Result<TargetPath> {
        let mut names = rest.split('/').filter(|name| !matches!(*name, "" | ".")).peekable();
        while let Some(name) = names.next() {
            if name == ".." {
                current = current.parent();
                continue;
            }
            let next = self.child_with_actual_case(&current, name)?;
            let is_last = names.peek().is_none();
            if is_last && !follow_last || self.kind(&next)? != Some(FileKind::Link) {
                current = next;
                continue;
            }
            links.push(next.clone());
            if links.len() > MAX_LINKS_FOLLOWED {
                return Err(self.conflict_error(&next, "is a symbolic link loop"));
            }
            let Node::Link(destination) = self.node(&next)? else { continue };
            let from = if destination.starts_with('/') { TargetPath::default() } else { current };
            current = self.resolve_from(from, &destination, true, links)?;
            if !is_last && self.kind(&current)? != Some(FileKind::Folder) {
                let problem =
                    format!("is a link to {destination}, which is not a folder in the target");
                return Err(self.conflict_error(&next, &problem));
            }
        }
        Ok(current)
    }

    /// Returns the entry of `folder` that `name` matches when case is ignored.
    fn find_actual_name(&self, folder: &TargetPath, name: &str) -> Result<Option<String>> {
        if !self.actual_names.borrow().contains_key(folder) {
            let mut names =
                if self.is_folder_on_disk(folder)? { self.root.list(folder)? } else { Vec::new() };
            // If existing names differ only in case, the upper-case one comes first and wins.
            names.sort_unstable();
            let mut by_upper = HashMap::<_, Vec<_>>::new();
            for name in names {
                by_upper.entry(upper_case(&name)).or_default().push(name);
            }
            self.actual_names.borrow_mut().insert(folder.clone(), by_upper);
        }
        let actual_names = self.actual_names.borrow();
        let Some(matching) = actual_names[folder].get(&upper_case(name)) else { return Ok(None) };
        // Two cases of a non-ASCII letter may be two different letters in the disk's code page.
        let same_letters = matching.iter().find(|actual| actual.eq_ignore_ascii_case(name));
        let other_case = matching.first().filter(|_| self.case_rule != CaseRule::Restoring);
        Ok(same_letters.or(other_case).cloned())
    }

    /// Joins `name` to `folder`, in the case of the existing entry that it matches. A name that
    /// matches none gets the case in which it would be created.
    fn child_with_actual_case(&self, folder: &TargetPath, name: &str) -> Result<TargetPath> {
        if self.case_rule == CaseRule::Sensitive {
            return folder.child(name);
        }
        let Some(actual_name) = self.find_actual_name(folder, name)? else {
            return folder.child(&if self.case_rule == CaseRule::UpperCase {
                dos_upper_case(name)
            } else {
                name.into()
            });
        };
        let path = folder.child(&actual_name)?;
        let is_twin_of_new_file = actual_name != name
            && self.case_rule == CaseRule::Preserving
            && matches!(self.overlay.get(&path), Some(Node::File(..) | Node::Link(_)))
            && self.stat_on_disk(&path)?.is_none();
        if is_twin_of_new_file {
            let problem =
                format!("and {name} differ only in case, so this file system cannot store both");
            return Err(self.conflict_error(&path, &problem));
        }
        Ok(path)
    }
}
