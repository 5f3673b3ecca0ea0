//! Writes every new file into the work folders, and works out the renames that put them in place.

use std::io::Read;

use super::journal::{Operation, work_folder};
use super::tree::Change;
use super::{Attributes, Content, Kind, Node, Root, TargetPath};
use crate::base::checksum::{Algorithm, Hashing};
use crate::base::{Checksum, Error, Monitor, Result};

/// Without hard links, a file up to this size is kept by copying, so that it is never missing.
const COPIED_BYTES: u64 = 1 << 20;

/// A change, and the top of the file system that it happens on.
pub(super) struct Placed<'t> {
    pub change: Change<'t>,
    pub top: TargetPath,
}

fn staged_path(changes: &[Placed<'_>], position: usize) -> TargetPath {
    work_folder(&changes[position].top).own(format_args!("N{position}"))
}

fn copy_to(
    root: &Root,
    path: &TargetPath,
    attributes: &Attributes,
    reader: &mut dyn Read,
    monitor: &Monitor,
) -> Result<Checksum> {
    let mut reader = Hashing { reader, hasher: Algorithm::Blake3.hasher() };
    root.create(path, attributes, |file| Ok(monitor.copy(&mut reader, file)?))?;
    Ok(reader.hasher.finish())
}

/// Returns the checksum of each change's new file.
pub(super) fn stage(
    root: &Root,
    changes: &[Placed<'_>],
    monitor: &Monitor,
) -> Result<Vec<Option<Checksum>>> {
    let naming = |position: usize| move |error: Error| error.within(changes[position].change.path);
    let (mut contents, mut files) = (Vec::new(), Vec::new());
    for (position, placed) in changes.iter().enumerate() {
        match placed.change.after {
            Node::File(content, attributes) => {
                contents.push(content);
                files.push((position, attributes));
            }
            Node::Link(destination) => {
                root.make_link(&staged_path(changes, position), destination)
                    .map_err(naming(position))?;
            }
            Node::Absent | Node::Folder(_) => {}
        }
    }
    monitor.phase("Writing files", contents.iter().map(|content| content.size() + 1).sum());
    let mut sums = vec![None; changes.len()];
    Content::read_each(&contents, monitor, |users, reader| {
        let mut first = None;
        for &user in users {
            let (position, attributes) = files[user];
            let path = staged_path(changes, position);
            let sum = match &first {
                None => {
                    copy_to(root, &path, attributes, &mut Counting { reader, monitor }, monitor)
                }
                Some(first) => {
                    copy_to(root, &path, attributes, &mut root.open_file(first)?, monitor)
                }
            };
            sums[position] = Some(sum.map_err(naming(position))?);
            first.get_or_insert(path);
            monitor.advance(1);
        }
        Ok(())
    })?;
    Ok(sums)
}

struct Counting<'a> {
    reader: &'a mut dyn Read,
    monitor: &'a Monitor,
}

impl Read for Counting<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.reader.read(buffer).inspect(|&count| self.monitor.advance(count as u64))
    }
}

/// Orders the work as: clear the way, add, replace, remove. A list of files that is replaced in
/// the middle therefore names only files that exist, going forwards and going back.
pub(super) fn operations(
    root: &Root,
    changes: &[Placed<'_>],
    monitor: &Monitor,
) -> Result<Vec<Operation>> {
    let (mut clearing, mut adding, mut replacing, mut removing) = (vec![], vec![], vec![], vec![]);
    let mut sealing = Vec::new();
    let mut cleared_folders = std::collections::HashSet::new();
    for (position, Placed { change, top }) in changes.iter().enumerate() {
        let path = change.path.clone();
        let staged = staged_path(changes, position);
        let kept = work_folder(top).own(format_args!("O{position}"));
        let after = change.after.kind();
        if let Some(before) = change.before {
            if before.kind != Kind::Folder && matches!(after, Some(Kind::File | Kind::Link)) {
                let mut is_kept = root.try_hard_link(&path, &kept)?;
                if !is_kept && before.kind == Kind::File && before.size <= COPIED_BYTES {
                    copy_to(root, &kept, &before.attributes, &mut root.open_file(&path)?, monitor)?;
                    is_kept = true;
                }
                if is_kept {
                    replacing.push(Operation::Replace { path, staged, kept });
                } else {
                    replacing.push(Operation::Remove { path: path.clone(), kept });
                    replacing.push(Operation::Add { path, staged });
                }
                continue;
            }
            let in_the_way = after.is_some() || cleared_folders.contains(&path.parent());
            if in_the_way {
                cleared_folders.insert(path.clone());
            }
            let list = if in_the_way { &mut clearing } else { &mut removing };
            list.push(match before.kind {
                Kind::Folder => {
                    Operation::DropFolder { path: path.clone(), attributes: before.attributes }
                }
                _ => Operation::Remove { path: path.clone(), kept },
            });
        }
        match change.after {
            Node::Absent => {}
            Node::Folder(attributes) => {
                if let Some(mode) = attributes.mode.filter(|mode| mode & 0o700 != 0o700) {
                    sealing.push(Operation::Seal { path: path.clone(), mode });
                }
                adding.push(Operation::MakeFolder { path, attributes: *attributes });
            }
            Node::File(..) | Node::Link(_) => adding.push(Operation::Add { path, staged }),
        }
    }
    // Contents go before the folder that holds them.
    for list in [&mut clearing, &mut removing, &mut sealing] {
        list.reverse();
    }
    Ok([clearing, adding, replacing, removing, sealing].into_iter().flatten().collect())
}
