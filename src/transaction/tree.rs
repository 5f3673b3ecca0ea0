//! The target as it would be: what is on the disk, under the changes described so far.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Bound;
use std::time::SystemTime;

use super::content::Content;
use super::spelling::{as_dos_stores, upper_case};
use crate::base::{Error, ErrorKind, Result, limits};
use crate::disk::{Attributes, FileRef, Kind, Root, Stat, TargetPath, WORK_FOLDER};

const LINKS_FOLLOWED: usize = 40;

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

    pub fn kind(&self) -> Option<Kind> {
        match self {
            Self::Absent => None,
            Self::Folder(_) => Some(Kind::Folder),
            Self::File(..) => Some(Kind::File),
            Self::Link(_) => Some(Kind::Link),
        }
    }
}

/// One path that a commit alters.
pub struct Change<'t> {
    pub path: &'t TargetPath,
    pub before: Option<Stat>,
    pub after: &'t Node,
    /// The BLAKE3 of a file that is found to be as it would be written, and so is left in place.
    pub identical: Option<String>,
}

impl Change<'_> {
    /// The mode of a new folder that keeps its own owner out, and so is set last.
    pub(super) fn sealing_mode(&self) -> Option<u32> {
        let Node::Folder(attributes) = self.after else { return None };
        attributes.mode.filter(|mode| mode & 0o700 != 0o700)
    }
}

/// How a name finds its file.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Naming {
    Exact,
    /// The system's rule: names are found in any case, and created in upper case.
    UpperCase,
    /// The disk's rule: names are found in any case, and created as they are given.
    AnyCase,
}

/// Methods that take a *located* path expect one from `locate` or `follow`.
pub struct Tree<'r> {
    root: &'r Root,
    naming: Naming,
    described: BTreeMap<TargetPath, Node>,
    /// Folders that the commit may make writable for as long as it runs.
    unsealable: BTreeSet<TargetPath>,
    stats: RefCell<HashMap<TargetPath, Option<Stat>>>,
    /// Per folder, each name by its upper case.
    spellings: RefCell<HashMap<TargetPath, HashMap<String, String>>>,
    /// The last folder that was reached through no link, as asked for and as located. Most paths
    /// have that of the one before.
    last_folder: RefCell<(String, TargetPath)>,
}

impl<'r> Tree<'r> {
    pub fn new(root: &'r Root, case_blind: bool) -> Self {
        let naming = if case_blind {
            Naming::UpperCase
        } else if root.ignores_case() {
            Naming::AnyCase
        } else {
            Naming::Exact
        };
        Self::with_naming(root, naming)
    }

    fn with_naming(root: &'r Root, naming: Naming) -> Self {
        Self {
            root,
            naming,
            described: BTreeMap::new(),
            unsealable: BTreeSet::new(),
            stats: RefCell::default(),
            spellings: RefCell::default(),
            last_folder: RefCell::default(),
        }
    }

    /// The disk without the changes, knowing all that this tree has seen of it.
    pub fn unchanged(&self) -> Self {
        Self { stats: self.stats.clone(), ..Self::with_naming(self.root, self.naming) }
    }

    pub fn root(&self) -> &'r Root {
        self.root
    }

    /// Never looks through a link: what is below one is not there.
    pub(super) fn on_disk(&self, path: &TargetPath) -> Result<Option<Stat>> {
        if let Some(known) = self.stats.borrow().get(path) {
            return Ok(*known);
        }
        let reachable = path.is_root() || self.is_folder_on_disk(&path.parent())?;
        let found = if reachable { self.root.stat(path)? } else { None };
        self.stats.borrow_mut().insert(path.clone(), found);
        Ok(found)
    }

    pub(super) fn is_folder_on_disk(&self, path: &TargetPath) -> Result<bool> {
        Ok(self.on_disk(path)?.is_some_and(|found| found.kind == Kind::Folder))
    }

    pub fn kind(&self, located: &TargetPath) -> Result<Option<Kind>> {
        match self.described.get(located) {
            Some(node) => Ok(node.kind()),
            None => Ok(self.on_disk(located)?.map(|found| found.kind)),
        }
    }

    /// Of the last change to a file that is on the disk.
    pub fn time_of_file(&self, located: &TargetPath) -> Result<Option<SystemTime>> {
        let file = self.on_disk(located)?.filter(|found| found.kind == Kind::File);
        Ok(file.and_then(|found| found.attributes.modified))
    }

    /// What is at a path, in the form that would put it somewhere else.
    pub fn node(&self, located: &TargetPath) -> Result<Node> {
        if let Some(node) = self.described.get(located) {
            return Ok(node.clone());
        }
        let Some(Stat { kind, size, attributes }) = self.on_disk(located)? else {
            return Ok(Node::Absent);
        };

        match kind {
            Kind::Folder => Ok(Node::Folder(attributes)),
            Kind::File => {
                let file = FileRef::OnDisk(self.root.clone(), located.clone());
                Ok(Node::File(Content::File { file, size }, attributes))
            }
            Kind::Link => Ok(Node::Link(self.root.read_link(located)?)),
            Kind::Special => Err(self.in_the_way(located, "is a device, a pipe or a socket")),
        }
    }

    /// Where the link at a path leads. `None` for anything but a link.
    pub fn link_at(&self, located: &TargetPath) -> Result<Option<String>> {
        if self.kind(located)? != Some(Kind::Link) {
            return Ok(None);
        }
        let Node::Link(destination) = self.node(located)? else { return Ok(None) };
        Ok(Some(destination))
    }

    fn spelled(&self, folder: &TargetPath, name: &str) -> Result<TargetPath> {
        if self.naming == Naming::Exact {
            return folder.child(name);
        }
        if !self.spellings.borrow().contains_key(folder) {
            let mut names =
                if self.is_folder_on_disk(folder)? { self.root.list(folder)? } else { Vec::new() };
            // Of twins that are already there, the upper-case one is inserted last and wins.
            names.sort_unstable_by(|a, b| b.cmp(a));
            let by_upper = names.into_iter().map(|name| (upper_case(&name), name)).collect();
            self.spellings.borrow_mut().insert(folder.clone(), by_upper);
        }
        let upper = upper_case(name);
        let Some(known) = self.spellings.borrow()[folder].get(&upper).cloned() else {
            return folder.child(&if self.naming == Naming::UpperCase {
                as_dos_stores(name)
            } else {
                name.into()
            });
        };
        let path = folder.child(&known)?;
        let is_twin_of_new_file = known != name
            && self.naming == Naming::AnyCase
            && matches!(self.described.get(&path), Some(Node::File(..) | Node::Link(_)))
            && self.on_disk(&path)?.is_none();
        if is_twin_of_new_file {
            let why = format!("and {name} differ only in case, so this disk cannot hold both");
            return Err(self.in_the_way(&path, &why));
        }
        Ok(path)
    }

    /// The path with the links among its parents resolved, and its names as the disk spells them.
    pub fn locate(&self, path: &TargetPath) -> Result<TargetPath> {
        let (folder, name) = path.as_str().rsplit_once('/').unwrap_or(("", path.as_str()));
        if let (known, located) = &*self.last_folder.borrow()
            && known == folder
        {
            return self.walk(located.clone(), name, false, &mut Vec::new());
        }
        let mut links = Vec::new();
        let located = self.walk(TargetPath::default(), path.as_str(), false, &mut links)?;
        // Where a new name may change how the next is spelled, nothing is remembered.
        if links.is_empty() && self.naming != Naming::AnyCase {
            self.last_folder.replace((folder.into(), located.parent()));
        }
        Ok(located)
    }

    /// Like `locate`, and the last name is followed too.
    pub fn follow(&self, path: &TargetPath) -> Result<TargetPath> {
        self.walk(TargetPath::default(), path.as_str(), true, &mut Vec::new())
    }

    /// The links that `locate` follows for this path.
    pub fn links_on_the_way_to(&self, path: &TargetPath) -> Result<Vec<TargetPath>> {
        let mut links = Vec::new();
        self.walk(TargetPath::default(), path.as_str(), false, &mut links)?;
        Ok(links)
    }

    /// Links mean what they would with the target as `/`, so none leads out of it. Each link that
    /// is followed is added to `links`.
    fn walk(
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
            let next = self.spelled(&at, name)?;
            let last = names.peek().is_none();
            if last && !to_end || self.kind(&next)? != Some(Kind::Link) {
                at = next;
                continue;
            }
            links.push(next.clone());
            if links.len() > LINKS_FOLLOWED {
                return Err(self.in_the_way(&next, "is a link that leads round in a loop"));
            }
            let Node::Link(destination) = self.node(&next)? else { continue };
            let from = if destination.starts_with('/') { TargetPath::default() } else { at };
            at = self.walk(from, &destination, true, links)?;
            if !last && self.kind(&at)? != Some(Kind::Folder) {
                let why = format!("is a link to {destination}, which is no folder of the target");
                return Err(self.in_the_way(&next, &why));
            }
        }
        Ok(at)
    }

    fn in_the_way(&self, path: &TargetPath, why: &str) -> Error {
        Error::new(ErrorKind::FileConflict, format!("{} {why}", self.root.show(path)))
    }

    /// Like `locate`, with `None` where a link among the parents leads nowhere. A disk that fails
    /// to answer is still an error.
    pub fn reach(&self, path: &TargetPath) -> Result<Option<TargetPath>> {
        match self.locate(path) {
            Err(error) if error.kind == ErrorKind::FileConflict => Ok(None),
            located => located.map(Some),
        }
    }

    /// Like `reach`, with `None` also where nothing is there.
    pub fn find(&self, path: &TargetPath) -> Result<Option<TargetPath>> {
        let Some(located) = self.reach(path)? else { return Ok(None) };
        Ok(self.kind(&located)?.map(|_| located))
    }

    /// Where a path leads in the end, if that is something of this kind.
    pub fn find_followed(&self, path: &TargetPath, kind: Kind) -> Result<Option<TargetPath>> {
        match self.follow(path) {
            Ok(located) => Ok((self.kind(&located)? == Some(kind)).then_some(located)),
            Err(error) if error.kind == ErrorKind::FileConflict => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub fn is_folder(&self, path: &TargetPath) -> Result<bool> {
        Ok(self.find_followed(path, Kind::Folder)?.is_some())
    }

    /// The file that a path leads to in the end, to be read at any place.
    pub fn file(&self, path: &TargetPath) -> Result<Option<FileRef>> {
        let Some(located) = self.find_followed(path, Kind::File)? else { return Ok(None) };
        match self.node(&located)? {
            Node::File(Content::File { file, .. }, _) => Ok(Some(file)),
            Node::File(Content::Member { archive, member, .. }, _) => Ok(archive.file(member)),
            _ => Ok(None),
        }
    }

    /// A record or a settings file.
    pub fn read(&self, path: &TargetPath) -> Result<Option<Vec<u8>>> {
        let Some(located) = self.find_followed(path, Kind::File)? else { return Ok(None) };
        match self.described.get(&located) {
            Some(Node::File(content, _)) => content.bytes(limits::RECORD_BYTES).map(Some),
            _ => self.root.read(&located, limits::RECORD_BYTES).map(Some),
        }
    }

    /// The names in a folder, sorted. A folder that is not there has none.
    pub fn list(&self, folder: &TargetPath) -> Result<Vec<String>> {
        let Some(folder) = self.find_followed(folder, Kind::Folder)? else { return Ok(Vec::new()) };
        let mut names = BTreeSet::new();
        if self.is_folder_on_disk(&folder)? {
            names.extend(self.root.list(&folder)?.into_iter().filter(|name| name != WORK_FOLDER));
        }
        let start = if folder.is_root() { String::new() } else { format!("{folder}/") };
        for (path, node) in
            self.described.range::<str, _>((Bound::Included(&*start), Bound::Unbounded))
        {
            match (path.below(&folder), node) {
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
        if let Some(existing) = self.find_followed(path, Kind::Folder)? {
            // It is read-only because a package says so, not because the user has protected it.
            if attributes.mode.is_some_and(|mode| mode & 0o200 == 0) {
                self.allow_unsealing(existing);
            }
            return Ok(());
        }
        let located = self.locate(path)?;
        if self.kind(&located)?.is_some() {
            return Err(self.in_the_way(&located, "exists and is not a folder"));
        }
        self.put_located(located, Node::Folder(attributes))
    }

    /// Puts a file or a link, in place of any that is there.
    pub fn put(&mut self, path: &TargetPath, node: Node) -> Result<()> {
        self.put_located(self.locate(path)?, node)
    }

    pub fn put_located(&mut self, located: TargetPath, node: Node) -> Result<()> {
        self.root.check_name(&located)?;
        match self.kind(&located)? {
            Some(Kind::Folder) => return Err(self.in_the_way(&located, "is a folder")),
            Some(Kind::Special) => _ = self.node(&located)?,
            _ => {}
        }
        let parent = located.parent();
        if self.kind(&parent)? != Some(Kind::Folder) {
            self.make_folder(&parent, Attributes::default())?;
        }
        if self.naming == Naming::AnyCase
            && let Some(names) = self.spellings.get_mut().get_mut(&parent)
        {
            names.entry(upper_case(located.name())).or_insert_with(|| located.name().into());
        }
        if matches!(node, Node::Link(_)) {
            self.last_folder.take();
        }
        self.described.insert(located, node);
        Ok(())
    }

    /// Removes a file or a link. Anything else stays.
    pub fn remove(&mut self, path: &TargetPath) -> Result<()> {
        if let Some(located) = self.find(path)?
            && matches!(self.kind(&located)?, Some(Kind::File | Kind::Link))
        {
            self.described.insert(located, Node::Absent);
        }
        Ok(())
    }

    /// Leaves a removed file or link in place after all, with the folders above it. Returns false
    /// if it was not removed, or if something else has taken the place of one of those folders.
    pub fn cancel_removal(&mut self, located: &TargetPath) -> bool {
        let is_replaced =
            |folder| matches!(self.described.get(&folder), Some(Node::File(..) | Node::Link(_)));
        if !matches!(self.described.get(located), Some(Node::Absent))
            || located.ancestors().any(is_replaced)
        {
            return false;
        }
        for path in located.ancestors().chain([located.clone()]) {
            self.described.remove(&path);
        }
        self.last_folder.take();
        true
    }

    /// Removes a folder with all that it holds.
    pub fn remove_all(&mut self, top: &TargetPath) -> Result<()> {
        let mut found = vec![self.locate(top)?];
        let mut next = 0;
        while let Some(path) = found.get(next).cloned() {
            if self.kind(&path)? == Some(Kind::Folder) {
                for name in self.list(&path)? {
                    found.push(path.child(&name)?);
                }
            }
            next += 1;
        }
        found.iter().rev().try_for_each(|path| self.remove(path).and_then(|()| self.prune(path)))
    }

    /// Removes a folder if it is empty and no file system is mounted on it.
    pub fn prune(&mut self, folder: &TargetPath) -> Result<()> {
        let Some(located) = self.find(folder)? else { return Ok(()) };
        let top = located.is_root() || self.root.has_drive(&located);
        if top || self.kind(&located)? != Some(Kind::Folder) || !self.list(&located)?.is_empty() {
            return Ok(());
        }
        if !self.is_folder_on_disk(&located)?
            || self.root.volume(&located)? == self.root.volume(&located.parent())?
        {
            self.described.insert(located, Node::Absent);
        }
        Ok(())
    }

    /// Lets the commit write in a folder that a package made read-only, as root could.
    pub fn allow_unsealing(&mut self, located: TargetPath) {
        self.unsealable.insert(located);
    }

    pub(super) fn may_unseal(&self, located: &TargetPath) -> bool {
        !located.is_root() && self.unsealable.contains(located)
    }

    /// What differs from the disk, each folder before its contents.
    pub fn changes(&self) -> Result<Vec<Change<'_>>> {
        let mut changes = Vec::new();
        for (path, after) in &self.described {
            let before = self.on_disk(path)?;
            let kinds = (before.map(|found| found.kind), after.kind());
            if !matches!(kinds, (None, None) | (Some(Kind::Folder), Some(Kind::Folder))) {
                changes.push(Change { path, before, after, identical: None });
            }
        }
        Ok(changes)
    }
}
