//! The target as it would be: what is on the disk, under the changes described so far.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Bound;
use std::time::SystemTime;

use super::case::{dos_upper_case, upper_case};
use super::content::Content;
use crate::base::{Error, ErrorKind, Result, limits};
use crate::disk::{Attributes, FileKind, FileRef, Root, Stat, TargetPath, WORK_FOLDER};

/// The most links followed for one path before it counts as a loop. Linux has the same limit.
const MAX_LINKS_FOLLOWED: usize = 40;

/// The thing that a tree has at one path.
#[derive(Clone)]
pub enum Node {
    /// Nothing. In the overlay, this marks a path as removed.
    Absent,
    Folder(Attributes),
    File(Content, Attributes),
    /// A symbolic link, with its destination.
    Link(String),
}

impl Node {
    /// Returns a file with default attributes.
    pub fn file(content: impl Into<Content>) -> Self {
        Self::File(content.into(), Attributes::default())
    }

    /// Returns `None` for [`Node::Absent`].
    pub fn kind(&self) -> Option<FileKind> {
        match self {
            Self::Absent => None,
            Self::Folder(_) => Some(FileKind::Folder),
            Self::File(..) => Some(FileKind::File),
            Self::Link(_) => Some(FileKind::Link),
        }
    }
}

/// One path that a commit changes, with its old and new state.
pub struct PathDiff<'t> {
    pub path: &'t TargetPath,
    /// `None` if the disk has nothing at this path.
    pub before: Option<Stat>,
    pub after: &'t Node,
    /// The file's BLAKE3 checksum, if it already has its new contents and so is left in place. Only
    /// `StagingPlan::mark_identical_files` sets this.
    pub identical_checksum: Option<String>,
}

impl PathDiff<'_> {
    /// Returns the mode of a new folder, if it denies the owner any access. Such a mode can be set
    /// only after the folder has been filled.
    pub(super) fn restrictive_folder_mode(&self) -> Option<u32> {
        let Node::Folder(attributes) = self.after else { return None };
        attributes.mode.filter(|mode| mode & 0o700 != 0o700)
    }
}

/// How the case of a name is treated when a path is resolved.
#[derive(Clone, Copy, PartialEq, Eq)]
enum CaseRule {
    Sensitive,
    /// The system ignores case, as DOS does: names match in any case, and are created in upper case.
    UpperCase,
    /// Only the disk ignores case: names match in any case, and are created as they are given.
    Preserving,
}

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
    root: &'r Root,
    case_rule: CaseRule,
    /// The described changes, by resolved path.
    overlay: BTreeMap<TargetPath, Node>,
    /// Folders that the commit may make writable for as long as it runs.
    folders_allowed_writable: BTreeSet<TargetPath>,
    stat_cache: RefCell<HashMap<TargetPath, Option<Stat>>>,
    /// For each folder that has been listed, the actual name of each entry by its upper-case form.
    actual_names: RefCell<HashMap<TargetPath, HashMap<String, String>>>,
    /// The last parent folder that was resolved without following a link: as given, and as
    /// resolved. This saves work because consecutive paths usually share their folder.
    last_resolved_folder: RefCell<(String, TargetPath)>,
}

impl<'r> Tree<'r> {
    /// Returns a tree with no changes. Pass `case_blind` for a system that ignores case on any disk.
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

    pub fn root(&self) -> &'r Root {
        self.root
    }

    /// Returns what the disk has at `path`, ignoring the overlay. Links are never followed, so a
    /// path below a link counts as absent.
    pub(super) fn stat_on_disk(&self, path: &TargetPath) -> Result<Option<Stat>> {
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
        let Some(Stat { kind, size, attributes }) = self.stat_on_disk(resolved)? else {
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

    /// Joins `name` to `folder`, in the case of the existing entry that it matches. A name that
    /// matches none gets the case in which it would be created.
    fn child_with_actual_case(&self, folder: &TargetPath, name: &str) -> Result<TargetPath> {
        if self.case_rule == CaseRule::Sensitive {
            return folder.child(name);
        }
        if !self.actual_names.borrow().contains_key(folder) {
            let mut names =
                if self.is_folder_on_disk(folder)? { self.root.list(folder)? } else { Vec::new() };
            // If existing names differ only in case, the upper-case one is inserted last and wins.
            names.sort_unstable_by(|a, b| b.cmp(a));
            let by_upper = names.into_iter().map(|name| (upper_case(&name), name)).collect();
            self.actual_names.borrow_mut().insert(folder.clone(), by_upper);
        }
        let upper = upper_case(name);
        let Some(actual_name) = self.actual_names.borrow()[folder].get(&upper).cloned() else {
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
            let problem = format!("and {name} differ only in case, so this disk cannot hold both");
            return Err(self.conflict_error(&path, &problem));
        }
        Ok(path)
    }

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

    /// Resolves `rest` one name at a time, starting in the resolved folder `current`. Each link that
    /// is followed is added to `links`.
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
                return Err(self.conflict_error(&next, "is a link that leads round in a loop"));
            }
            let Node::Link(destination) = self.node(&next)? else { continue };
            let from = if destination.starts_with('/') { TargetPath::default() } else { current };
            current = self.resolve_from(from, &destination, true, links)?;
            if !is_last && self.kind(&current)? != Some(FileKind::Folder) {
                let problem =
                    format!("is a link to {destination}, which is no folder of the target");
                return Err(self.conflict_error(&next, &problem));
            }
        }
        Ok(current)
    }

    fn conflict_error(&self, path: &TargetPath, problem: &str) -> Error {
        Error::new(ErrorKind::FileConflict, format!("{} {problem}", self.root.display_path(path)))
    }

    /// Like [`Self::resolve_parents`], but returns `None` for a conflict, such as a broken link among
    /// the parents. An I/O error is still an error.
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

    /// True if `path` is a folder or a link to one.
    pub fn is_folder(&self, path: &TargetPath) -> Result<bool> {
        Ok(self.find_following_links(path, FileKind::Folder)?.is_some())
    }

    /// Returns the file at `path` for random access, following links. Returns `None` if there is no
    /// file, or if its bytes are in memory or compressed in an archive.
    pub fn file_ref(&self, path: &TargetPath) -> Result<Option<FileRef>> {
        let Some(resolved) = self.find_following_links(path, FileKind::File)? else {
            return Ok(None);
        };
        match self.node(&resolved)? {
            Node::File(Content::File { file, .. }, _) => Ok(Some(file)),
            Node::File(Content::Member { archive, member, .. }, _) => {
                Ok(archive.member_as_file(member))
            }
            _ => Ok(None),
        }
    }

    /// Reads a small file, such as a record or settings, following links. Returns `None` if there is
    /// no such file.
    pub fn read(&self, path: &TargetPath) -> Result<Option<Vec<u8>>> {
        let Some(resolved) = self.find_following_links(path, FileKind::File)? else {
            return Ok(None);
        };
        match self.overlay.get(&resolved) {
            Some(Node::File(content, _)) => content.read_all(limits::MAX_RECORD_BYTES).map(Some),
            _ => self.root.read(&resolved, limits::MAX_RECORD_BYTES).map(Some),
        }
    }

    /// Returns the sorted names in a folder, without pawl's work folder. A missing folder has none.
    pub fn list(&self, folder: &TargetPath) -> Result<Vec<String>> {
        let Some(folder) = self.find_following_links(folder, FileKind::Folder)? else {
            return Ok(Vec::new());
        };
        let mut names = BTreeSet::new();
        if self.is_folder_on_disk(&folder)? {
            names.extend(self.root.list(&folder)?.into_iter().filter(|name| name != WORK_FOLDER));
        }
        // The overlay is sorted by path, so everything below the folder is one contiguous range.
        let start = if folder.is_root() { String::new() } else { format!("{folder}/") };
        for (path, node) in
            self.overlay.range::<str, _>((Bound::Included(&*start), Bound::Unbounded))
        {
            match (path.strip_prefix(&folder), node) {
                (None, _) => break,
                (Some(name), _) if name.contains('/') => {}
                (Some(name), Node::Absent) => _ = names.remove(name),
                (Some(name), _) => _ = names.insert(name.to_owned()),
            }
        }
        Ok(names.into_iter().collect())
    }

    /// Adds a folder and any missing parents. An existing folder, or a link to one, is left as it is.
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
            names.entry(upper_case(resolved.name())).or_insert_with(|| resolved.name().into());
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

    /// Cancels the removal of a file or link, and of the folders above it. Returns false if the path
    /// was not removed, or if a file or link has replaced one of those folders.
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

    /// Allows the commit to make a folder writable while it runs. This is for folders that a package
    /// made read-only, in which root could write anyway.
    pub fn allow_making_writable(&mut self, resolved: TargetPath) {
        self.folders_allowed_writable.insert(resolved);
    }

    pub(super) fn can_make_writable(&self, resolved: &TargetPath) -> bool {
        !resolved.is_root() && self.folders_allowed_writable.contains(resolved)
    }

    /// Returns the differences from the disk in path order, so each folder precedes its contents.
    /// A folder that exists both before and after is not a difference, whatever its attributes.
    pub fn changes(&self) -> Result<Vec<PathDiff<'_>>> {
        let mut changes = Vec::new();
        for (path, after) in &self.overlay {
            let before = self.stat_on_disk(path)?;
            let kinds = (before.map(|stat| stat.kind), after.kind());
            if !matches!(kinds, (None, None) | (Some(FileKind::Folder), Some(FileKind::Folder))) {
                changes.push(PathDiff { path, before, after, identical_checksum: None });
            }
        }
        Ok(changes)
    }
}
