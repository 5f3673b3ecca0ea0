//! A package's files as a tree that folds, with the size of each folder.

use std::collections::BTreeMap;

use super::contents::Contents;
use crate::transaction::Node;

/// A tree opens as far down as this many lines allow.
const LINES_AT_FIRST: usize = 120;

pub enum Item {
    /// `end` is the position of the first entry that is not in it.
    Folder { files: usize, end: usize, is_folded: bool },
    /// With its position among the members.
    File(usize),
}

pub struct Entry {
    /// A folder that holds nothing but another shares its line.
    pub name: String,
    pub depth: usize,
    pub size: u64,
    pub item: Item,
}

pub struct FileTree {
    pub contents: Contents,
    /// Each folder before what it holds.
    pub entries: Vec<Entry>,
    /// The positions of those that are in no folded folder.
    pub visible: Vec<usize>,
}

#[derive(Default)]
struct Folder<'c> {
    name: &'c str,
    folders: BTreeMap<(String, &'c str), Folder<'c>>,
    files: Vec<(String, &'c str, usize)>,
}

impl<'c> Folder<'c> {
    fn of(contents: &'c Contents) -> Self {
        let mut top = Self::default();
        let profile = contents.profile;
        for (position, member) in contents.members.iter().enumerate() {
            let mut names = member.shown.split(profile.separator).filter(|name| !name.is_empty());
            let file = names.next_back().unwrap_or_default();
            let folder = names.fold(&mut top, |folder, name| {
                let key = (name.to_lowercase(), if profile.case_blind { "" } else { name });
                folder.folders.entry(key).or_insert_with(|| Self { name, ..Self::default() })
            });
            folder.files.push((file.to_lowercase(), file, position));
        }
        top
    }

    /// Returns the size and the number of its files.
    fn flatten(mut self, contents: &Contents, depth: usize, out: &mut Vec<Entry>) -> (u64, usize) {
        let mut total = 0;
        let mut count = self.files.len();
        for mut folder in self.folders.into_values() {
            let mut name = format!("{}{}", folder.name, contents.profile.separator);
            while folder.files.is_empty() && folder.folders.len() == 1 {
                let Some((_, only)) = folder.folders.pop_first() else { break };
                name.extend(only.name.chars().chain([contents.profile.separator]));
                folder = only;
            }
            let at = out.len();
            out.push(Entry { name, depth, size: 0, item: Item::File(0) });
            let (size, files) = folder.flatten(contents, depth + 1, out);
            (out[at].size, out[at].item) =
                (size, Item::Folder { files, end: out.len(), is_folded: false });
            (total, count) = (total + size, count + files);
        }
        self.files.sort_unstable();
        for (_, name, position) in self.files {
            let size = match &contents.members[position].node {
                Node::File(content, _) => content.size(),
                _ => 0,
            };
            total += size;
            out.push(Entry { name: name.into(), depth, size, item: Item::File(position) });
        }
        (total, count)
    }
}

impl From<Contents> for FileTree {
    fn from(contents: Contents) -> Self {
        let mut entries = Vec::new();
        Folder::of(&contents).flatten(&contents, 0, &mut entries);
        let lines_down_to = |depth| entries.iter().filter(|entry| entry.depth <= depth).count();
        let deepest = entries.iter().map(|entry| entry.depth).max().unwrap_or(0);
        let open =
            (1..=deepest).take_while(|&depth| lines_down_to(depth) <= LINES_AT_FIRST).count();
        // A tree of one line would tell nothing.
        let open = open.max(usize::from(lines_down_to(0) == 1));
        for entry in &mut entries {
            if let Item::Folder { is_folded, .. } = &mut entry.item {
                *is_folded = entry.depth >= open;
            }
        }
        let mut tree = Self { contents, entries, visible: Vec::new() };
        tree.find_visible();
        tree
    }
}

impl FileTree {
    pub fn size(&self) -> u64 {
        self.entries.iter().filter(|entry| entry.depth == 0).map(|entry| entry.size).sum()
    }

    /// `unfolds` is told whether the folder is unfolded now.
    pub fn fold(&mut self, position: usize, unfolds: impl FnOnce(bool) -> bool) {
        if let Some(Entry { item: Item::Folder { is_folded, .. }, .. }) =
            self.entries.get_mut(position)
        {
            *is_folded = !unfolds(!*is_folded);
            self.find_visible();
        }
    }

    fn find_visible(&mut self) {
        self.visible.clear();
        let mut next = 0;
        while let Some(entry) = self.entries.get(next) {
            self.visible.push(next);
            next = match entry.item {
                Item::Folder { end, is_folded: true, .. } => end,
                _ => next + 1,
            };
        }
    }
}
