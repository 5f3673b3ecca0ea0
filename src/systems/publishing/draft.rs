//! Collects the files from which a package is made, from an author's folder or from a sample.

use std::collections::BTreeMap;
use std::fs::Metadata;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::base::limits::{self, ArchiveBudget};
use crate::base::location::list_folder;
use crate::base::{Error, ErrorKind, IoContext, Monitor, Result, platform};
use crate::disk::{Attributes, TargetPath, WORK_FOLDER, host_extended_attributes};
use crate::systems::FileAttribute;
use crate::systems::sample::{Sample, link_destination};
use crate::transaction::{Content, Node};

/// Version control folders, which are skipped at any depth. An author's folder is often a checkout.
const VCS_FOLDERS: [&str; 4] = [".git", ".hg", ".svn", ".jj"];

/// Version control settings, which are skipped only at the top of the folder.
const VCS_CONFIG_NAMES: [&str; 5] =
    [".gitattributes", ".github", ".gitignore", ".gitmodules", ".hgignore"];
/// The modification time of every sample file, fixed so that samples are reproducible.
const SAMPLE_TIMESTAMP: u64 = 1_700_000_000;

/// Whether a draft keeps symbolic links, or reads what they point to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SymlinkPolicy {
    Preserve,
    /// For a package format that cannot store links.
    Follow,
}

/// The files, folders and links that will go into a package. Files on disk are only listed here,
/// and their contents are read when the package is written.
#[derive(Default)]
pub struct Draft {
    /// The folder that was read. Empty for a sample.
    folder: PathBuf,
    /// The entries by relative path. Each folder sorts before its contents.
    pub entries: BTreeMap<TargetPath, Node>,
    /// The host path of each entry that does not come from `folder`.
    replaced_files: BTreeMap<TargetPath, PathBuf>,
}

fn attributes_of(metadata: &Metadata) -> Attributes {
    let mode = cfg!(unix).then(|| platform::mode_of(metadata));
    Attributes { mode, modified: metadata.modified().ok(), ..Attributes::default() }
}

/// Returns the modification time in seconds since 1970, or 0 if it is unknown or earlier.
pub fn modified_unix_seconds(attributes: &Attributes) -> u64 {
    let since_epoch =
        attributes.modified.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
    since_epoch.unwrap_or_default().as_secs()
}

fn read_node(path: &Path, links: SymlinkPolicy) -> Result<Node> {
    let metadata =
        if links == SymlinkPolicy::Preserve { path.symlink_metadata() } else { path.metadata() };
    let metadata = metadata.cannot("read", path)?;
    let refuse = |reason| Error::invalid(format!("{} {reason}", path.display()));
    if metadata.is_symlink() {
        let destination = path.read_link().cannot("read", path)?.into_os_string().into_string();
        destination.map(Node::Link).map_err(|_| refuse("leads to a name that is not UTF-8"))
    } else if metadata.is_dir() {
        Ok(Node::Folder(attributes_of(&metadata)))
    } else if metadata.is_file() {
        Ok(Node::File(
            Content::File { file: path.into(), size: metadata.len() },
            attributes_of(&metadata),
        ))
    } else {
        Err(refuse("is a device, a pipe or a socket"))
    }
}

impl Draft {
    /// Lists a folder recursively, without version control folders and settings.
    pub fn read(folder: &Path, links: SymlinkPolicy) -> Result<Self> {
        let mut draft = Self::read_excluding(folder, links, &VCS_FOLDERS)?;
        draft.entries.retain(|path, _| {
            path.components().next().is_none_or(|first| !VCS_CONFIG_NAMES.contains(&first))
        });
        Ok(draft)
    }

    /// Lists a folder recursively, without pawl's work folder and any entry in `excluded_names`.
    /// Fails if the folder exceeds the limits that apply to reading a package.
    pub fn read_excluding(
        folder: &Path,
        links: SymlinkPolicy,
        excluded_names: &[&str],
    ) -> Result<Self> {
        let mut draft = Self { folder: folder.to_owned(), ..Self::default() };
        let mut pending = vec![(folder.to_owned(), TargetPath::default())];
        let mut budget = ArchiveBudget::default();
        while let Some((host_folder, parent)) = pending.pop() {
            if parent.components().count() >= limits::MAX_DEPTH {
                return Err(
                    limits::too_many("nested folders", limits::MAX_DEPTH).context(folder.display())
                );
            }
            for file in list_folder(&host_folder)? {
                let name = file.file_name().and_then(|name| name.to_str());
                let name = name.ok_or_else(|| {
                    Error::invalid(format!("the name {} is not UTF-8", file.display()))
                })?;
                if excluded_names.contains(&name) || name == WORK_FOLDER {
                    continue;
                }
                let path =
                    parent.child(name).map_err(|error| error.context(host_folder.display()))?;
                let node = read_node(&file, links)?;
                let size = if let Node::File(content, _) = &node { content.size() } else { 0 };
                budget
                    .add_entry(path.as_str(), size)
                    .map_err(|error| error.context(folder.display()))?;
                if matches!(node, Node::Folder(_)) {
                    pending.push((file, path.clone()));
                }
                draft.entries.insert(path, node);
            }
        }
        Ok(draft)
    }

    /// Makes a draft of a sample's files. `encode` converts their text to the system's encoding.
    pub fn from_sample(
        sample: &Sample,
        links: SymlinkPolicy,
        encode: fn(&str) -> Vec<u8>,
    ) -> Result<Self> {
        let mut draft = Self::default();
        for (path, text) in &sample.files {
            match link_destination(text) {
                Some(destination) if links == SymlinkPolicy::Preserve => {
                    draft.put(path, Node::Link(destination.into()))?
                }
                _ => draft.put_sample_file(path, encode(text))?,
            }
        }
        Ok(draft)
    }

    /// Adds a file and its parent folders. A file that starts with `#!` is made executable.
    pub fn put_sample_file(&mut self, path: &str, bytes: Vec<u8>) -> Result<()> {
        let mode = if bytes.starts_with(b"#!") { 0o755 } else { 0o644 };
        self.put(
            path,
            Node::File(
                bytes.into(),
                Attributes::with_mode(mode).with_modified_seconds(Some(SAMPLE_TIMESTAMP)),
            ),
        )
    }

    fn put(&mut self, path: &str, node: Node) -> Result<()> {
        let path = TargetPath::parse(path)?;
        for folder in path.ancestors() {
            self.entries.entry(folder).or_insert(Node::Folder(
                Attributes::default().with_modified_seconds(Some(SAMPLE_TIMESTAMP)),
            ));
        }
        self.entries.insert(path, node);
        Ok(())
    }

    pub fn files(&self) -> impl Iterator<Item = (&TargetPath, &Content, &Attributes)> {
        self.entries.iter().filter_map(|(path, node)| match node {
            Node::File(content, attributes) => Some((path, content, attributes)),
            _ => None,
        })
    }

    /// Makes the file at `host_path` the draft's file `path`, following links.
    pub fn replace_file(&mut self, path: TargetPath, host_path: &Path) -> Result<()> {
        self.entries.insert(path.clone(), read_node(host_path, SymlinkPolicy::Follow)?);
        self.replaced_files.insert(path, host_path.to_owned());
        Ok(())
    }

    fn host_path(&self, path: &TargetPath) -> PathBuf {
        let in_folder =
            || path.components().fold(self.folder.clone(), |folder, name| folder.join(name));
        self.replaced_files.get(path).cloned().unwrap_or_else(in_folder)
    }

    /// Returns the Haiku file attributes that a file or folder has as extended attributes, by name.
    pub fn file_attributes(&self, path: &TargetPath) -> Result<Vec<FileAttribute>> {
        if self.folder.as_os_str().is_empty() {
            return Ok(Vec::new());
        }
        let host_path = self.host_path(path);
        let xattrs = host_extended_attributes(&host_path).cannot("read", &host_path)?;
        let mut attributes: Vec<_> = xattrs.iter().filter_map(FileAttribute::from_xattr).collect();
        attributes.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(attributes)
    }

    pub fn total_size(&self) -> u64 {
        self.files().map(|(_, content, _)| content.size()).sum()
    }

    /// Returns an entry's path on this machine, for messages.
    pub fn display_path(&self, path: &TargetPath) -> String {
        self.host_path(path).display().to_string()
    }

    /// Adds the relevant path to an error from copying `file` into a package: `scratch` if the disk
    /// is full, and otherwise the file itself.
    pub fn annotate_copy_error(&self, error: Error, file: &TargetPath, scratch: &Path) -> Error {
        match error.kind {
            ErrorKind::NoSpace => error.context(scratch.display()),
            _ => error.context(self.display_path(file)),
        }
    }

    /// Reads a small file that describes the package, up to the size limit for text.
    pub fn read_metadata_file(&self, path: &TargetPath) -> Result<Vec<u8>> {
        let bytes = match self.entries.get(path) {
            Some(Node::File(content, _)) => content.read_all(limits::MAX_TEXT_BYTES),
            _ => Err(Error::invalid("it is not a regular file")),
        };
        bytes.map_err(|error| error.context(self.display_path(path)))
    }
}

/// Copies a file into a package. Fails if its size has changed since it was listed, because that
/// size has already been written to the package.
pub fn copy_checking_size(content: &Content, out: &mut dyn Write, monitor: &Monitor) -> Result<()> {
    Content::read_each(&[content], monitor, |_, reader| {
        let copied = monitor.copy(&mut reader.take(content.size() + 1), out)?;
        monitor.advance(copied);
        if copied == content.size() {
            Ok(())
        } else {
            Err(Error::invalid("it changed while it was read"))
        }
    })
}
