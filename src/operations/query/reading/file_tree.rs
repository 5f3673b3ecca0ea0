//! A package's files as a tree that folds, with the size of each folder.

use std::collections::BTreeMap;

use super::contents::PackageContents;
use crate::transaction::Node;

/// A tree opens as far down as this many lines allow.
const MAX_INITIAL_LINES: usize = 120;

pub enum FileTreeEntryKind {
    /// `end` is the position of the first entry that is not in it.
    Folder { file_count: usize, subtree_end: usize, is_folded: bool },
    /// With its position among the members.
    File(usize),
}

pub struct FileTreeEntry {
    /// A folder that holds nothing but another shares its line.
    pub name: String,
    pub depth: usize,
    pub size: u64,
    pub kind: FileTreeEntryKind,
}

pub struct FileTree {
    pub contents: PackageContents,
    /// Each folder before what it holds.
    pub entries: Vec<FileTreeEntry>,
    /// The positions of those that are in no folded folder.
    pub visible_positions: Vec<usize>,
}

#[derive(Default)]
struct FolderNode<'c> {
    name: &'c str,
    folders: BTreeMap<(String, &'c str), FolderNode<'c>>,
    files: Vec<(String, &'c str, usize)>,
}

impl<'c> FolderNode<'c> {
    fn from_contents(contents: &'c PackageContents) -> Self {
        let mut top = Self::default();
        let profile = contents.profile;
        for (position, member) in contents.entries.iter().enumerate() {
            let mut names =
                member.display_path.split(profile.path_separator).filter(|name| !name.is_empty());
            let file = names.next_back().unwrap_or_default();
            let folder = names.fold(&mut top, |folder, name| {
                let key = (name.to_lowercase(), if profile.case_insensitive { "" } else { name });
                folder.folders.entry(key).or_insert_with(|| Self { name, ..Self::default() })
            });
            folder.files.push((file.to_lowercase(), file, position));
        }
        top
    }

    /// Returns the size and the number of its files.
    fn flatten(
        mut self,
        contents: &PackageContents,
        depth: usize,
        out: &mut Vec<FileTreeEntry>,
    ) -> (u64, usize) {
        let mut total = 0;
        let mut count = self.files.len();
        for mut folder in self.folders.into_values() {
            let mut name = format!("{}{}", folder.name, contents.profile.path_separator);
            while folder.files.is_empty() && folder.folders.len() == 1 {
                let Some((_, only)) = folder.folders.pop_first() else { break };
                name.extend(only.name.chars().chain([contents.profile.path_separator]));
                folder = only;
            }
            let at = out.len();
            out.push(FileTreeEntry { name, depth, size: 0, kind: FileTreeEntryKind::File(0) });
            let (size, files) = folder.flatten(contents, depth + 1, out);
            (out[at].size, out[at].kind) = (
                size,
                FileTreeEntryKind::Folder {
                    file_count: files,
                    subtree_end: out.len(),
                    is_folded: false,
                },
            );
            (total, count) = (total + size, count + files);
        }
        self.files.sort_unstable();
        for (_, name, position) in self.files {
            let size = match &contents.entries[position].node {
                Node::File(content, _) => content.size(),
                _ => 0,
            };
            total += size;
            out.push(FileTreeEntry {
                name: name.into(),
                depth,
                size,
                kind: FileTreeEntryKind::File(position),
            });
        }
        (total, count)
    }
}

impl From<PackageContents> for FileTree {
    fn from(contents: PackageContents) -> Self {
        let mut entries = Vec::new();
        FolderNode::from_contents(&contents).flatten(&contents, 0, &mut entries);
        let lines_down_to = |depth| entries.iter().filter(|entry| entry.depth <= depth).count();
        let deepest = entries.iter().map(|entry| entry.depth).max().unwrap_or(0);
        let open =
            (1..=deepest).take_while(|&depth| lines_down_to(depth) <= MAX_INITIAL_LINES).count();
        // A tree of one line would tell nothing.
        let open = open.max(usize::from(lines_down_to(0) == 1));
        for entry in &mut entries {
            if let FileTreeEntryKind::Folder { is_folded, .. } = &mut entry.kind {
                *is_folded = entry.depth >= open;
            }
        }
        let mut tree = Self { contents, entries, visible_positions: Vec::new() };
        tree.recompute_visible();
        tree
    }
}

impl FileTree {
    pub fn size(&self) -> u64 {
        self.entries.iter().filter(|entry| entry.depth == 0).map(|entry| entry.size).sum()
    }

    /// `unfolds` is told whether the folder is unfolded now.
    pub fn update_folding(&mut self, position: usize, unfolds: impl FnOnce(bool) -> bool) {
        if let Some(FileTreeEntry { kind: FileTreeEntryKind::Folder { is_folded, .. }, .. }) =
            self.entries.get_mut(position)
        {
            *is_folded = !unfolds(!*is_folded);
            self.recompute_visible();
        }
    }

    fn recompute_visible(&mut self) {
        self.visible_positions.clear();
        let mut next = 0;
        while let Some(entry) = self.entries.get(next) {
            self.visible_positions.push(next);
            next = match entry.kind {
                FileTreeEntryKind::Folder { subtree_end: end, is_folded: true, .. } => end,
                _ => next + 1,
            };
        }
    }
}
