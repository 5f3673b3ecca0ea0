//! Reads files and folders through a tree, following links and seeing the described changes.

use std::collections::BTreeSet;
use std::ops::Bound;

use super::node::Node;
use super::overlay::Tree;
use crate::base::{Result, limits};
use crate::disk::{FileKind, FileRef, TargetPath, WORK_FOLDER};
use crate::transaction::content::Content;

impl Tree<'_> {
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

    /// Reads a small file, such as a record or settings, following links. Returns `None` if there
    /// is no such file.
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
}
