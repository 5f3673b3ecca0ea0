//! Arranges a package's files as a foldable tree, with the size of each folder.

use std::collections::BTreeMap;

use super::contents::PackageContents;
use crate::transaction::Node;

/// A new tree is unfolded to the deepest level at which it has at most this many lines.
const MAX_INITIAL_LINES: usize = 120;

/// Whether a line of a [`FileTree`] is a folder or a file.
pub enum FileTreeEntryKind {
    /// `file_count` includes subfolders. `subtree_end` is the position of the first entry after the
    /// folder's contents.
    Folder { file_count: usize, subtree_end: usize, is_folded: bool },
    /// A file or link, with its position in `PackageContents::entries`.
    File(usize),
}

/// One line of a [`FileTree`].
pub struct FileTreeEntry {
    /// A folder that contains only one other folder shares a line with it, as in `usr/share/`.
    pub name: String,
    pub depth: usize,
    pub size: u64,
    pub kind: FileTreeEntryKind,
}

/// A package's files as a flat list of tree lines, with the folding state of each folder.
pub struct FileTree {
    pub contents: PackageContents,
    /// Every line, in depth-first order: each folder comes before its contents.
    pub entries: Vec<FileTreeEntry>,
    /// The positions of the entries that are not inside a folded folder.
    pub visible_positions: Vec<usize>,
}

/// A folder in the nested form from which a [`FileTree`] is built.
#[derive(Default)]
struct FolderNode<'c> {
    name: &'c str,
    /// Keyed by the lower-case name, for sorting, and then by the actual name. The latter is empty
    /// on a case-insensitive system, so that folders that differ only in case are merged.
    folders: BTreeMap<(String, &'c str), FolderNode<'c>>,
    /// Each file's lower-case name, actual name and position in the package's entries.
    files: Vec<(String, &'c str, usize)>,
}

impl<'c> FolderNode<'c> {
    fn from_contents(contents: &'c PackageContents) -> Self {
        let mut root = Self::default();
        let profile = contents.profile;
        for (position, entry) in contents.entries.iter().enumerate() {
            let mut names =
                entry.display_path.split(profile.path_separator).filter(|name| !name.is_empty());
            let file = names.next_back().unwrap_or_default();
            let folder = names.fold(&mut root, |folder, name| {
                let key = (name.to_lowercase(), if profile.case_insensitive { "" } else { name });
                folder.folders.entry(key).or_insert_with(|| Self { name, ..Self::default() })
            });
            folder.files.push((file.to_lowercase(), file, position));
        }
        root
    }

    /// Appends this folder's contents to `out`, with subfolders before files. Returns the total
    /// size and number of the files, including those in subfolders.
    fn flatten(
        mut self,
        contents: &PackageContents,
        depth: usize,
        out: &mut Vec<FileTreeEntry>,
    ) -> (u64, usize) {
        let mut total_size = 0;
        let mut total_files = self.files.len();
        for mut folder in self.folders.into_values() {
            let mut name = format!("{}{}", folder.name, contents.profile.path_separator);
            while folder.files.is_empty() && folder.folders.len() == 1 {
                let Some((_, child)) = folder.folders.pop_first() else { break };
                name.extend(child.name.chars().chain([contents.profile.path_separator]));
                folder = child;
            }
            // Push a placeholder, and fill it in once the folder's contents are known.
            let position = out.len();
            out.push(FileTreeEntry { name, depth, size: 0, kind: FileTreeEntryKind::File(0) });
            let (size, file_count) = folder.flatten(contents, depth + 1, out);
            let subtree_end = out.len();
            out[position].size = size;
            out[position].kind =
                FileTreeEntryKind::Folder { file_count, subtree_end, is_folded: false };
            total_size += size;
            total_files += file_count;
        }
        self.files.sort_unstable();
        for (_, name, position) in self.files {
            let size = match &contents.entries[position].node {
                Node::File(content, _) => content.size(),
                _ => 0,
            };
            total_size += size;
            out.push(FileTreeEntry {
                name: name.into(),
                depth,
                size,
                kind: FileTreeEntryKind::File(position),
            });
        }
        (total_size, total_files)
    }
}

impl From<PackageContents> for FileTree {
    fn from(contents: PackageContents) -> Self {
        let mut entries = Vec::new();
        FolderNode::from_contents(&contents).flatten(&contents, 0, &mut entries);
        let lines_down_to = |depth| entries.iter().filter(|entry| entry.depth <= depth).count();
        let deepest = entries.iter().map(|entry| entry.depth).max().unwrap_or(0);
        let open_levels =
            (1..=deepest).take_while(|&depth| lines_down_to(depth) <= MAX_INITIAL_LINES).count();
        // Always unfold a lone top-level folder, since a single line would show nothing useful.
        let open_levels = open_levels.max(usize::from(lines_down_to(0) == 1));
        for entry in &mut entries {
            if let FileTreeEntryKind::Folder { is_folded, .. } = &mut entry.kind {
                *is_folded = entry.depth >= open_levels;
            }
        }
        let mut tree = Self { contents, entries, visible_positions: Vec::new() };
        tree.recompute_visible();
        tree
    }
}

impl FileTree {
    /// Returns the total size of the package's files, in bytes.
    pub fn size(&self) -> u64 {
        self.entries.iter().filter(|entry| entry.depth == 0).map(|entry| entry.size).sum()
    }

    /// Folds or unfolds the folder at `position`, and does nothing for a file. `should_unfold`
    /// receives whether the folder is unfolded now, and returns whether it should be.
    pub fn update_folding(&mut self, position: usize, should_unfold: impl FnOnce(bool) -> bool) {
        if let Some(FileTreeEntry { kind: FileTreeEntryKind::Folder { is_folded, .. }, .. }) =
            self.entries.get_mut(position)
        {
            *is_folded = !should_unfold(!*is_folded);
            self.recompute_visible();
        }
    }

    fn recompute_visible(&mut self) {
        self.visible_positions.clear();
        let mut next = 0;
        while let Some(entry) = self.entries.get(next) {
            self.visible_positions.push(next);
            next = match entry.kind {
                FileTreeEntryKind::Folder { subtree_end, is_folded: true, .. } => subtree_end,
                _ => next + 1,
            };
        }
    }
}
