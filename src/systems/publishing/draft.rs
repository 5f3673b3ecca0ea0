//! The files that a package is to be made of, from a folder or from a sample.

use std::collections::BTreeMap;
use std::fs::Metadata;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::base::limits::{self, ArchiveBudget};
use crate::base::location::list_folder;
use crate::base::{Error, ErrorKind, IoContext, Monitor, Result, platform};
use crate::disk::{Attributes, TargetPath, WORK_FOLDER};
use crate::systems::sample::{Sample, link_destination};
use crate::transaction::{Content, Node};

/// An author's folder is often a checkout, and these are never meant for the package.
const VCS_FOLDERS: [&str; 4] = [".git", ".hg", ".svn", ".jj"];

const VCS_CONFIG_NAMES: [&str; 5] =
    [".gitattributes", ".github", ".gitignore", ".gitmodules", ".hgignore"];
const SAMPLE_TIMESTAMP: u64 = 1_700_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SymlinkPolicy {
    Preserve,
    /// For a format that has none.
    Follow,
}

#[derive(Default)]
pub struct Draft {
    folder: PathBuf,
    /// Each folder is before its contents.
    pub entries: BTreeMap<TargetPath, Node>,
}

fn attributes_of(found: &Metadata) -> Attributes {
    let mode = cfg!(unix).then(|| platform::mode_of(found));
    Attributes { mode, modified: found.modified().ok(), ..Attributes::default() }
}

pub fn modified_unix_seconds(attributes: &Attributes) -> u64 {
    let since =
        attributes.modified.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
    since.unwrap_or_default().as_secs()
}

fn read_node(path: &Path, links: SymlinkPolicy) -> Result<Node> {
    let found =
        if links == SymlinkPolicy::Preserve { path.symlink_metadata() } else { path.metadata() };
    let found = found.cannot("read", path)?;
    let refuse = |why| Error::invalid(format!("{} {why}", path.display()));
    if found.is_symlink() {
        let destination = path.read_link().cannot("read", path)?.into_os_string().into_string();
        destination.map(Node::Link).map_err(|_| refuse("leads to a name that is not UTF-8"))
    } else if found.is_dir() {
        Ok(Node::Folder(attributes_of(&found)))
    } else if found.is_file() {
        Ok(Node::File(
            Content::File { file: path.into(), size: found.len() },
            attributes_of(&found),
        ))
    } else {
        Err(refuse("is a device, a pipe or a socket"))
    }
}

impl Draft {
    /// Without the folders of version control, and its settings at the top.
    pub fn read(folder: &Path, links: SymlinkPolicy) -> Result<Self> {
        let mut draft = Self::read_excluding(folder, links, &VCS_FOLDERS)?;
        draft.entries.retain(|path, _| {
            path.components().next().is_none_or(|top| !VCS_CONFIG_NAMES.contains(&top))
        });
        Ok(draft)
    }

    pub fn read_excluding(folder: &Path, links: SymlinkPolicy, unwanted: &[&str]) -> Result<Self> {
        let mut draft = Self { folder: folder.to_owned(), entries: BTreeMap::new() };
        let mut pending = vec![(folder.to_owned(), TargetPath::default())];
        let mut budget = ArchiveBudget::default();
        while let Some((place, parent)) = pending.pop() {
            if parent.components().count() >= limits::MAX_DEPTH {
                return Err(
                    limits::too_many("nested folders", limits::MAX_DEPTH).context(folder.display())
                );
            }
            for file in list_folder(&place)? {
                let name = file.file_name().and_then(|name| name.to_str());
                let name = name.ok_or_else(|| {
                    Error::invalid(format!("the name {} is not UTF-8", file.display()))
                })?;
                if unwanted.contains(&name) || name == WORK_FOLDER {
                    continue;
                }
                let path = parent.child(name).map_err(|error| error.context(place.display()))?;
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

    /// A file that starts with `#!` is executable.
    pub fn from_sample(
        sample: &Sample,
        links: SymlinkPolicy,
        encode: fn(&str) -> Vec<u8>,
    ) -> Result<Self> {
        let mut draft = Self::default();
        for (path, text) in &sample.files {
            match link_destination(text).filter(|_| links == SymlinkPolicy::Preserve) {
                Some(destination) => draft.put(path, Node::Link(destination.into()))?,
                None => draft.put_sample_file(path, encode(text))?,
            }
        }
        Ok(draft)
    }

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

    pub fn total_size(&self) -> u64 {
        self.files().map(|(_, content, _)| content.size()).sum()
    }

    /// As messages give it.
    pub fn display_path(&self, path: &TargetPath) -> String {
        path.components()
            .fold(self.folder.clone(), |folder, name| folder.join(name))
            .display()
            .to_string()
    }

    /// Names the culprit when `file` could not be copied into a package: `scratch` if the disk is full.
    pub fn annotate_copy_error(&self, error: Error, file: &TargetPath, scratch: &Path) -> Error {
        match error.kind {
            ErrorKind::NoSpace => error.context(scratch.display()),
            _ => error.context(self.display_path(file)),
        }
    }

    /// A file that describes the package.
    pub fn read_metadata_file(&self, path: &TargetPath) -> Result<Vec<u8>> {
        let bytes = match self.entries.get(path) {
            Some(Node::File(content, _)) => content.read_all(limits::MAX_TEXT_BYTES),
            _ => Err(Error::invalid("it is not a regular file")),
        };
        bytes.map_err(|error| error.context(self.display_path(path)))
    }
}

/// Its size has been written down already, so it must be as long as it was when it was listed.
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
