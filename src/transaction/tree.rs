//! The target as it would be: what is on the disk, under the changes described so far.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Bound;
use std::time::SystemTime;

use super::case::{dos_upper_case, upper_case};
use super::content::Content;
use crate::base::{Error, ErrorKind, Result, limits};
use crate::disk::{Attributes, FileKind, FileRef, Root, Stat, TargetPath, WORK_FOLDER};

const MAX_LINKS_FOLLOWED: usize = 40;

#[derive(Clone)]
pub enum Node {
    Absent,
    Folder(Attributes),
    File(Content, Attributes),
    Link(String),
}

impl Node {
    pub fn file(content: impl Into<Content>) -> Self {
        Self::File(content.into(), Attributes::default())
    }

    pub fn kind(&self) -> Option<FileKind> {
        match self {
            Self::Absent => None,
            Self::Folder(_) => Some(FileKind::Folder),
            Self::File(..) => Some(FileKind::File),
            Self::Link(_) => Some(FileKind::Link),
        }
    }
}

/// One path that a commit alters.
pub struct PathDiff<'t> {
    pub path: &'t TargetPath,
    pub before: Option<Stat>,
    pub after: &'t Node,
    /// The BLAKE3 of a file that is found to be as it would be written, and so is left in place.
    pub identical_checksum: Option<String>,
}

impl PathDiff<'_> {
    /// The mode of a new folder that keeps its own owner out, and so is set last.
    pub(super) fn restrictive_folder_mode(&self) -> Option<u32> {
        let Node::Folder(attributes) = self.after else { return None };
        attributes.mode.filter(|mode| mode & 0o700 != 0o700)
    }
}

/// How a name finds its file.
#[derive(Clone, Copy, PartialEq, Eq)]
enum CaseRule {
    Sensitive,
    /// The system's rule: names are found in any case, and created in upper case.
    UpperCase,
    /// The disk's rule: names are found in any case, and created as they are given.
    Preserving,
}

/// Methods that take a *located* path expect one from `locate` or `follow`.
pub struct Tree<'r> {
    root: &'r Root,
    case_rule: CaseRule,
    overlay: BTreeMap<TargetPath, Node>,
    /// Folders that the commit may make writable for as long as it runs.
    folders_allowed_writable: BTreeSet<TargetPath>,
    stat_cache: RefCell<HashMap<TargetPath, Option<Stat>>>,
    /// Per folder, each name by its upper case.
    actual_names: RefCell<HashMap<TargetPath, HashMap<String, String>>>,
    /// The last folder that was reached through no link, as asked for and as located. Most paths
    /// have that of the one before.
    last_resolved_folder: RefCell<(String, TargetPath)>,
}

impl<'r> Tree<'r> {
    pub fn new(root: &'r Root, case_blind: bool) -> Self {
        let naming = if case_blind {
            CaseRule::UpperCase
        } else if root.ignores_case() {
            CaseRule::Preserving
        } else {
            CaseRule::Sensitive
        };
        Self::with_case_rule(root, naming)
    }

    fn with_case_rule(root: &'r Root, naming: CaseRule) -> Self {
        Self {
            root,
            case_rule: naming,
            overlay: BTreeMap::new(),
            folders_allowed_writable: BTreeSet::new(),
            stat_cache: RefCell::default(),
            actual_names: RefCell::default(),
            last_resolved_folder: RefCell::default(),
        }
    }

    /// The disk without the changes, knowing all that this tree has seen of it.
    pub fn without_changes(&self) -> Self {
        Self {
            stat_cache: self.stat_cache.clone(),
            ..Self::with_case_rule(self.root, self.case_rule)
        }
    }

    pub fn root(&self) -> &'r Root {
        self.root
    }

    /// Never looks through a link: what is below one is not there.
    pub(super) fn stat_on_disk(&self, path: &TargetPath) -> Result<Option<Stat>> {
        if let Some(known) = self.stat_cache.borrow().get(path) {
            return Ok(*known);
        }
        let reachable = path.is_root() || self.is_folder_on_disk(&path.parent())?;
        let found = if reachable { self.root.stat(path)? } else { None };
        self.stat_cache.borrow_mut().insert(path.clone(), found);
        Ok(found)
    }

    pub(super) fn is_folder_on_disk(&self, path: &TargetPath) -> Result<bool> {
        Ok(self.stat_on_disk(path)?.is_some_and(|found| found.kind == FileKind::Folder))
    }

    pub fn kind(&self, located: &TargetPath) -> Result<Option<FileKind>> {
        match self.overlay.get(located) {
            Some(node) => Ok(node.kind()),
            None => Ok(self.stat_on_disk(located)?.map(|found| found.kind)),
        }
    }

    /// Of the last change to a file that is on the disk.
    pub fn modified_time_on_disk(&self, located: &TargetPath) -> Result<Option<SystemTime>> {
        let file = self.stat_on_disk(located)?.filter(|found| found.kind == FileKind::File);
        Ok(file.and_then(|found| found.attributes.modified))
    }

    /// What is at a path, in the form that would put it somewhere else.
    pub fn node(&self, located: &TargetPath) -> Result<Node> {
        if let Some(node) = self.overlay.get(located) {
            return Ok(node.clone());
        }
        let Some(Stat { kind, size, attributes }) = self.stat_on_disk(located)? else {
            return Ok(Node::Absent);
        };

        match kind {
            FileKind::Folder => Ok(Node::Folder(attributes)),
            FileKind::File => {
                let file = FileRef::OnDisk(self.root.clone(), located.clone());
                Ok(Node::File(Content::File { file, size }, attributes))
            }
            FileKind::Link => Ok(Node::Link(self.root.read_link(located)?)),
            FileKind::Special => {
                Err(self.conflict_error(located, "is a device, a pipe or a socket"))
            }
        }
    }

    /// Where the link at a path leads. `None` for anything but a link.
    pub fn read_link(&self, located: &TargetPath) -> Result<Option<String>> {
        if self.kind(located)? != Some(FileKind::Link) {
            return Ok(None);
        }
        let Node::Link(destination) = self.node(located)? else { return Ok(None) };
        Ok(Some(destination))
    }

    fn child_with_actual_case(&self, folder: &TargetPath, name: &str) -> Result<TargetPath> {
        if self.case_rule == CaseRule::Sensitive {
            return folder.child(name);
        }
        if !self.actual_names.borrow().contains_key(folder) {
            let mut names =
                if self.is_folder_on_disk(folder)? { self.root.list(folder)? } else { Vec::new() };
            // Of twins that are already there, the upper-case one is inserted last and wins.
            names.sort_unstable_by(|a, b| b.cmp(a));
            let by_upper = names.into_iter().map(|name| (upper_case(&name), name)).collect();
            self.actual_names.borrow_mut().insert(folder.clone(), by_upper);
        }
        let upper = upper_case(name);
        let Some(known) = self.actual_names.borrow()[folder].get(&upper).cloned() else {
            return folder.child(&if self.case_rule == CaseRule::UpperCase {
                dos_upper_case(name)
            } else {
                name.into()
            });
        };
        let path = folder.child(&known)?;
        let is_twin_of_new_file = known != name
            && self.case_rule == CaseRule::Preserving
            && matches!(self.overlay.get(&path), Some(Node::File(..) | Node::Link(_)))
            && self.stat_on_disk(&path)?.is_none();
        if is_twin_of_new_file {
            let why = format!("and {name} differ only in case, so this disk cannot hold both");
            return Err(self.conflict_error(&path, &why));
        }
        Ok(path)
    }

    /// The path with the links among its parents resolved, and its names as the disk spells them.
    pub fn resolve_parents(&self, path: &TargetPath) -> Result<TargetPath> {
        let (folder, name) = path.as_str().rsplit_once('/').unwrap_or(("", path.as_str()));
        if let (known, located) = &*self.last_resolved_folder.borrow()
            && known == folder
        {
            return self.resolve_from(located.clone(), name, false, &mut Vec::new());
        }
        let mut links = Vec::new();
        let located = self.resolve_from(TargetPath::default(), path.as_str(), false, &mut links)?;
        // Where a new name may change how the next is spelled, nothing is remembered.
        if links.is_empty() && self.case_rule != CaseRule::Preserving {
            self.last_resolved_folder.replace((folder.into(), located.parent()));
        }
        Ok(located)
    }

    /// Like `locate`, and the last name is followed too.
    pub fn resolve_fully(&self, path: &TargetPath) -> Result<TargetPath> {
        self.resolve_from(TargetPath::default(), path.as_str(), true, &mut Vec::new())
    }

    /// The links that `locate` follows for this path.
    pub fn links_among_parents(&self, path: &TargetPath) -> Result<Vec<TargetPath>> {
        let mut links = Vec::new();
        self.resolve_from(TargetPath::default(), path.as_str(), false, &mut links)?;
        Ok(links)
    }

    /// Links mean what they would with the target as `/`, so none leads out of it. Each link that
    /// is followed is added to `links`.
    fn resolve_from(
        &self,
        mut at: TargetPath,
        rest: &str,
        to_end: bool,
        links: &mut Vec<TargetPath>,
    ) -> Result<TargetPath> {
        let mut names = rest.split('/').filter(|name| !matches!(*name, "" | ".")).peekable();
        while let Some(name) = names.next() {
            if name == ".." {
                at = at.parent();
                continue;
            }
            let next = self.child_with_actual_case(&at, name)?;
            let last = names.peek().is_none();
            if last && !to_end || self.kind(&next)? != Some(FileKind::Link) {
                at = next;
                continue;
            }
            links.push(next.clone());
            if links.len() > MAX_LINKS_FOLLOWED {
                return Err(self.conflict_error(&next, "is a link that leads round in a loop"));
            }
            let Node::Link(destination) = self.node(&next)? else { continue };
            let from = if destination.starts_with('/') { TargetPath::default() } else { at };
            at = self.resolve_from(from, &destination, true, links)?;
            if !last && self.kind(&at)? != Some(FileKind::Folder) {
                let why = format!("is a link to {destination}, which is no folder of the target");
                return Err(self.conflict_error(&next, &why));
            }
        }
        Ok(at)
    }

    fn conflict_error(&self, path: &TargetPath, why: &str) -> Error {
        Error::new(ErrorKind::FileConflict, format!("{} {why}", self.root.display_path(path)))
    }

    /// Like `locate`, with `None` where a link among the parents leads nowhere. A disk that fails
    /// to answer is still an error.
    pub fn try_resolve_parents(&self, path: &TargetPath) -> Result<Option<TargetPath>> {
        match self.resolve_parents(path) {
            Err(error) if error.kind == ErrorKind::FileConflict => Ok(None),
            located => located.map(Some),
        }
    }

    /// Like `reach`, with `None` also where nothing is there.
    pub fn find_existing(&self, path: &TargetPath) -> Result<Option<TargetPath>> {
        let Some(located) = self.try_resolve_parents(path)? else { return Ok(None) };
        Ok(self.kind(&located)?.map(|_| located))
    }

    /// Where a path leads in the end, if that is something of this kind.
    pub fn find_following_links(
        &self,
        path: &TargetPath,
        kind: FileKind,
    ) -> Result<Option<TargetPath>> {
        match self.resolve_fully(path) {
            Ok(located) => Ok((self.kind(&located)? == Some(kind)).then_some(located)),
            Err(error) if error.kind == ErrorKind::FileConflict => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub fn is_folder(&self, path: &TargetPath) -> Result<bool> {
        Ok(self.find_following_links(path, FileKind::Folder)?.is_some())
    }

    /// The file that a path leads to in the end, to be read at any place.
    pub fn file_ref(&self, path: &TargetPath) -> Result<Option<FileRef>> {
        let Some(located) = self.find_following_links(path, FileKind::File)? else {
            return Ok(None);
        };
        match self.node(&located)? {
            Node::File(Content::File { file, .. }, _) => Ok(Some(file)),
            Node::File(Content::Member { archive, member, .. }, _) => {
                Ok(archive.member_as_file(member))
            }
            _ => Ok(None),
        }
    }

    /// A record or a settings file.
    pub fn read(&self, path: &TargetPath) -> Result<Option<Vec<u8>>> {
        let Some(located) = self.find_following_links(path, FileKind::File)? else {
            return Ok(None);
        };
        match self.overlay.get(&located) {
            Some(Node::File(content, _)) => content.read_all(limits::MAX_RECORD_BYTES).map(Some),
            _ => self.root.read(&located, limits::MAX_RECORD_BYTES).map(Some),
        }
    }

    /// The names in a folder, sorted. A folder that is not there has none.
    pub fn list(&self, folder: &TargetPath) -> Result<Vec<String>> {
        let Some(folder) = self.find_following_links(folder, FileKind::Folder)? else {
            return Ok(Vec::new());
        };
        let mut names = BTreeSet::new();
        if self.is_folder_on_disk(&folder)? {
            names.extend(self.root.list(&folder)?.into_iter().filter(|name| name != WORK_FOLDER));
        }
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

    /// Makes a folder and those above it. One that exists, or a link to one, is left as it is.
    pub fn make_folder(&mut self, path: &TargetPath, attributes: Attributes) -> Result<()> {
        if let Some(existing) = self.find_following_links(path, FileKind::Folder)? {
            // It is read-only because a package says so, not because the user has protected it.
            if attributes.mode.is_some_and(|mode| mode & 0o200 == 0) {
                self.allow_making_writable(existing);
            }
            return Ok(());
        }
        let located = self.resolve_parents(path)?;
        if self.kind(&located)?.is_some() {
            return Err(self.conflict_error(&located, "exists and is not a folder"));
        }
        self.put_resolved(located, Node::Folder(attributes))
    }

    /// Puts a file or a link, in place of any that is there.
    pub fn put(&mut self, path: &TargetPath, node: Node) -> Result<()> {
        self.put_resolved(self.resolve_parents(path)?, node)
    }

    pub fn put_resolved(&mut self, located: TargetPath, node: Node) -> Result<()> {
        self.root.check_name(&located)?;
        match self.kind(&located)? {
            Some(FileKind::Folder) => return Err(self.conflict_error(&located, "is a folder")),
            Some(FileKind::Special) => _ = self.node(&located)?,
            _ => {}
        }
        let parent = located.parent();
        if self.kind(&parent)? != Some(FileKind::Folder) {
            self.make_folder(&parent, Attributes::default())?;
        }
        if self.case_rule == CaseRule::Preserving
            && let Some(names) = self.actual_names.get_mut().get_mut(&parent)
        {
            names.entry(upper_case(located.name())).or_insert_with(|| located.name().into());
        }
        if matches!(node, Node::Link(_)) {
            self.last_resolved_folder.take();
        }
        self.overlay.insert(located, node);
        Ok(())
    }

    /// Removes a file or a link. Anything else stays.
    pub fn remove(&mut self, path: &TargetPath) -> Result<()> {
        if let Some(located) = self.find_existing(path)?
            && matches!(self.kind(&located)?, Some(FileKind::File | FileKind::Link))
        {
            self.overlay.insert(located, Node::Absent);
        }
        Ok(())
    }

    /// Leaves a removed file or link in place after all, with the folders above it. Returns false
    /// if it was not removed, or if something else has taken the place of one of those folders.
    pub fn cancel_removal(&mut self, located: &TargetPath) -> bool {
        let is_replaced =
            |folder| matches!(self.overlay.get(&folder), Some(Node::File(..) | Node::Link(_)));
        if !matches!(self.overlay.get(located), Some(Node::Absent))
            || located.ancestors().any(is_replaced)
        {
            return false;
        }
        for path in located.ancestors().chain([located.clone()]) {
            self.overlay.remove(&path);
        }
        self.last_resolved_folder.take();
        true
    }

    /// Removes a folder with all that it holds.
    pub fn remove_all(&mut self, top: &TargetPath) -> Result<()> {
        let mut found = vec![self.resolve_parents(top)?];
        let mut next = 0;
        while let Some(path) = found.get(next).cloned() {
            if self.kind(&path)? == Some(FileKind::Folder) {
                for name in self.list(&path)? {
                    found.push(path.child(&name)?);
                }
            }
            next += 1;
        }
        found
            .iter()
            .rev()
            .try_for_each(|path| self.remove(path).and_then(|()| self.remove_folder_if_empty(path)))
    }

    /// Removes a folder if it is empty and no file system is mounted on it.
    pub fn remove_folder_if_empty(&mut self, folder: &TargetPath) -> Result<()> {
        let Some(located) = self.find_existing(folder)? else { return Ok(()) };
        let top = located.is_root() || self.root.has_drive(&located);
        if top || self.kind(&located)? != Some(FileKind::Folder) || !self.list(&located)?.is_empty()
        {
            return Ok(());
        }
        if !self.is_folder_on_disk(&located)?
            || self.root.volume_id(&located)? == self.root.volume_id(&located.parent())?
        {
            self.overlay.insert(located, Node::Absent);
        }
        Ok(())
    }

    /// Lets the commit write in a folder that a package made read-only, as root could.
    pub fn allow_making_writable(&mut self, located: TargetPath) {
        self.folders_allowed_writable.insert(located);
    }

    pub(super) fn can_make_writable(&self, located: &TargetPath) -> bool {
        !located.is_root() && self.folders_allowed_writable.contains(located)
    }

    /// What differs from the disk, each folder before its contents.
    pub fn changes(&self) -> Result<Vec<PathDiff<'_>>> {
        let mut changes = Vec::new();
        for (path, after) in &self.overlay {
            let before = self.stat_on_disk(path)?;
            let kinds = (before.map(|found| found.kind), after.kind());
            if !matches!(kinds, (None, None) | (Some(FileKind::Folder), Some(FileKind::Folder))) {
                changes.push(PathDiff { path, before, after, identical_checksum: None });
            }
        }
        Ok(changes)
    }
}
