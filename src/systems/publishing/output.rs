//! The files that packing or indexing produces. A system only describes them, and does not write.

use std::fs::File;
use std::path::{Path, PathBuf};

use crate::base::atomic::replace_file;
use crate::base::location::file_name;
use crate::base::{IoContext, Monitor, Result};
use crate::disk::{TargetPath, host_path};
use crate::transaction::{Content, Node, Tree};

/// A list of changes to one folder. Add each file before any index or record that names it, since
/// the changes may be written one at a time, in order.
#[derive(Default)]
pub struct PublishOutput {
    pub folder: PathBuf,
    /// Files to write, and `Node::Absent` for those to delete.
    changes: Vec<(TargetPath, Node)>,
    /// The files that the user is told about.
    pub reported_files: Vec<PathBuf>,
}

impl PublishOutput {
    pub fn in_folder(folder: &Path) -> Self {
        Self { folder: folder.to_owned(), ..Self::default() }
    }

    /// Returns an output that writes one file, and reports it to the user.
    pub fn single_file(path: &Path, content: Content) -> Result<Self> {
        let mut output = Self::in_folder(path.parent().unwrap_or(path));
        output.add_reported_file(TargetPath::default().child(&file_name(path))?, content)?;
        Ok(output)
    }

    /// Like `single_file`, for a file that may be too large for memory. `fill` writes it to a
    /// temporary file in `scratch`, a folder that must last until the commit.
    pub fn streamed_file(
        path: &Path,
        scratch: &Path,
        fill: impl FnOnce(&mut File) -> Result<()>,
    ) -> Result<Self> {
        let temporary_file = scratch.join("package");
        fill(&mut File::create(&temporary_file).cannot("write", &temporary_file)?)?;
        Self::single_file(path, Content::from_file(&temporary_file)?)
    }

    pub fn add(&mut self, path: TargetPath, node: Node) {
        self.changes.push((path, node));
    }

    /// Adds a file that the user is told about.
    pub fn add_reported_file(
        &mut self,
        path: TargetPath,
        content: impl Into<Content>,
    ) -> Result<()> {
        self.reported_files.push(host_path(&self.folder, &path)?);
        self.add(path, Node::file(content));
        Ok(())
    }

    /// Describes the changes on `tree`, which must be the tree of `self.folder`.
    pub fn describe_changes(&self, tree: &mut Tree<'_>) -> Result<()> {
        self.changes.iter().try_for_each(|(path, node)| match node {
            Node::Absent => tree.remove(path),
            node => tree.put(path, node.clone()),
        })
    }

    /// True if there are several files, and no link lies between the folder and any of them.
    pub fn should_commit_together(&self) -> bool {
        let is_link = |folder: TargetPath| {
            !folder.is_root()
                && host_path(&self.folder, &folder).is_ok_and(|path| path.is_symlink())
        };
        self.changes.len() > 1
            && !self.changes.iter().any(|(path, _)| path.ancestors().any(is_link))
    }

    /// Returns a separate output for each change, rooted at the file's own folder, in order.
    pub fn split_per_file(&self) -> Result<Vec<Self>> {
        let single_change = |(path, node): &(TargetPath, Node)| {
            let mut output = Self::in_folder(&host_path(&self.folder, &path.parent())?);
            output.add(TargetPath::default().child(path.name())?, node.clone());
            Ok(output)
        };
        self.changes.iter().map(single_change).collect()
    }

    /// Writes the files with no transaction. This is only for the samples of the demo and the
    /// tests, whose folders pawl has just made.
    pub fn write_sample(&self) -> Result<()> {
        let monitor = Monitor::default();
        for (path, node) in &self.changes {
            let path = host_path(&self.folder, path)?;
            match node {
                Node::File(content, _) => replace_file(&path, |file| {
                    Content::read_each(&[content], &monitor, |_, reader| {
                        monitor.copy(reader, file).map(drop).cannot("write", &path)
                    })
                })?,
                _ => std::fs::remove_file(&path).cannot("remove", &path)?,
            }
        }
        Ok(())
    }
}
