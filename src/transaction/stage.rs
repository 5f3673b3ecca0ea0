//! Writes every new file into the work folders, and works out the renames that put them in place.

use std::collections::{HashMap, HashSet};
use std::io::{Read, Write};

use super::content::Content;
use super::flushes::flushing_meanwhile;
use super::journal::Operation;
use super::layout::{Layout, Placed};
use super::sharing::share_out;
use super::state::{PathState, Written};
use super::tree::Node;
use super::workspace::work_folder;
use crate::base::checksum::{Algorithm, Hashing};
use crate::base::{Checksum, Error, ErrorKind, Monitor, Result};
use crate::disk::{Attributes, Kind, Root, Stat, TargetPath};

/// Without hard links, a file up to this size is kept by copying, so that it is never missing.
const COPIED_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy)]
enum Opening {
    New,
    Existing,
}

fn copy_to(
    root: &Root,
    (path, opening): (&TargetPath, Opening),
    attributes: &Attributes,
    reader: &mut dyn Read,
    monitor: &Monitor,
) -> Result<Checksum> {
    let mut reader = Hashing { reader, hasher: Algorithm::Blake3.hasher() };
    let fill = |file: &mut dyn Write| Ok(monitor.copy(&mut reader, file)?);
    match opening {
        Opening::New => root.create(path, attributes, fill)?,
        Opening::Existing => root.overwrite(path, attributes, fill)?,
    };
    Ok(reader.hasher.finish())
}

/// Where [`stage`] writes the new files.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WriteTo {
    WorkFolder,
    /// The caller has removed the old files, or emptied those that are replaced.
    FinalPaths,
}

impl WriteTo {
    fn path_of<'p>(self, placed: &'p Placed<'_>) -> &'p TargetPath {
        match self {
            Self::WorkFolder => &placed.staged,
            Self::FinalPaths => placed.change.path,
        }
    }
}

pub(super) fn stage(layout: &Layout<'_>, write_to: WriteTo, monitor: &Monitor) -> Result<Written> {
    let root = layout.root;
    let changes = &layout.placed;
    layout.bays.iter().try_for_each(|bay| root.make_folder(bay))?;
    let naming = |position: usize| move |error: Error| error.within(changes[position].change.path);
    let mut contents = Vec::new();
    let mut files = Vec::new();
    let mut written = Written::new();
    for (position, placed) in changes.iter().enumerate() {
        if let Some(from) = &placed.moved_from {
            written.insert(placed.change.path.clone(), PathState::on_disk(root, from, monitor)?);
            continue;
        }
        if let Some(sum) = &placed.change.identical {
            written.insert(placed.change.path.clone(), PathState::File(sum.clone()));
            continue;
        }
        let path = write_to.path_of(placed);
        match placed.change.after {
            Node::File(content, attributes) => {
                contents.push(content);
                // A hidden or a system file stays one.
                let old_flags = placed.change.before.and_then(|old| old.attributes.flags);
                let flags = attributes.flags.or(old_flags.filter(|_| placed.replaces_a_file()));
                files.push((position, Attributes { flags, ..*attributes }));
            }
            Node::Link(destination) => {
                root.make_link(path, destination).map_err(naming(position))?;
                written.insert(placed.change.path.clone(), PathState::Link(destination.clone()));
            }
            Node::Folder(attributes) => {
                let mode = attributes.mode.map(|mode| mode | 0o700);
                root.make_folder(path)
                    .and_then(|()| root.set_folder(path, &Attributes { mode, ..*attributes }))
                    .map_err(naming(position))?;
            }
            Node::Absent => {}
        }
    }
    monitor.phase("Writing files", contents.iter().map(|content| content.size() + 1).sum());

    let write = |users: &[usize], reader: &mut dyn Read| {
        let mut first = None;
        let mut states = Vec::new();
        for &user in users {
            let (position, attributes) = files[user];
            let path = write_to.path_of(&changes[position]);
            let is_there = write_to == WriteTo::FinalPaths && changes[position].replaces_a_file();
            let to = (path, if is_there { Opening::Existing } else { Opening::New });
            let sum = match first {
                None => copy_to(root, to, &attributes, &mut Counting { reader, monitor }, monitor),
                Some(first) => copy_to(root, to, &attributes, &mut root.open_file(first)?, monitor),
            };
            states.push((
                changes[position].change.path.clone(),
                PathState::File(sum.map_err(naming(position))?.hex),
            ));
            first.get_or_insert(path);
            monitor.advance(1);
        }
        Ok(states)
    };
    if root.allows_parallel_writes() {
        let states = flushing_meanwhile(root, layout.flushes_its_volume(), |note_written| {
            share_out(&contents, monitor, |users, reader| {
                write(users, reader).inspect(|_| note_written(contents[users[0]].size()))
            })
        });
        written.extend(states?.into_iter().flatten());
    } else {
        Content::read_each(&contents, monitor, |users, reader| {
            write(users, reader).map(|states| written.extend(states))
        })?;
    }
    Ok(written)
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

/// Gives a file that is to be replaced a second name or a copy. Returns whether that could be done.
fn keep_beside(
    root: &Root,
    path: &TargetPath,
    found: &Stat,
    kept: &TargetPath,
    monitor: &Monitor,
) -> Result<bool> {
    if root.try_hard_link(path, kept)? {
        return Ok(true);
    }
    if found.kind != Kind::File || found.size > COPIED_BYTES {
        return Ok(false);
    }
    match copy_to(
        root,
        (kept, Opening::New),
        &found.attributes,
        &mut root.open_file(path)?,
        monitor,
    ) {
        Err(error) if error.kind == ErrorKind::NoSpace => root.remove_file(kept).map(|()| false),
        copied => copied.map(|_| true),
    }
}

/// Orders the work as: clear the way, add, replace, remove. A list of files that is replaced in
/// the middle therefore names only files that exist, going forwards and going back.
pub(super) fn operations(layout: &Layout<'_>, monitor: &Monitor) -> Result<Vec<Operation>> {
    let root = layout.root;
    let changes = &layout.placed;
    let mut clearing = vec![];
    let mut adding = vec![];
    let mut replacing = vec![];
    let mut removing = vec![];
    let mut sealing = Vec::new();
    let mut cleared_folders = HashSet::new();
    let mut carried = HashMap::<usize, Vec<_>>::new();
    for placed in changes {
        if let Some(carrier) = placed.carrier {
            carried.entry(carrier).or_default().push(placed.change.path.clone());
        }
    }
    for (position, placed) in changes.iter().enumerate().filter(|(_, placed)| !placed.is_moved_away)
    {
        let Placed { change, top, carrier, .. } = placed;
        let path = change.path.clone();
        let staged = placed.staged.clone();
        if let Some(from) = placed.moved_from.clone() {
            removing.push(Operation::Move { from, path, staged });
            continue;
        }
        if change.identical.is_some() {
            if let (Some(old), Node::File(_, Attributes { modified: Some(new), .. })) =
                (change.before.and_then(|old| old.attributes.modified), change.after)
                && old != *new
            {
                replacing.push(Operation::Retime { path, old, new: *new });
            }
            continue;
        }
        let kept = work_folder(top).own(format_args!("O{position}"));
        let after = change.after.kind();
        if let Some(before) = change.before {
            if before.kind != Kind::Folder && matches!(after, Some(Kind::File | Kind::Link)) {
                if keep_beside(root, &path, &before, &kept, monitor)? {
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
                    // A rollback must be able to fill the folder again before it seals it.
                    let unsealed = layout.sealed.get(&path).map(|mode| mode | 0o700);
                    let attributes = Attributes {
                        mode: unsealed.or(before.attributes.mode),
                        ..before.attributes
                    };
                    Operation::DropFolder { path: path.clone(), attributes }
                }
                _ => Operation::Remove { path: path.clone(), kept },
            });
        }
        if let Some(mode) = change.sealing_mode() {
            sealing.push(Operation::Seal { path: path.clone(), mode });
        }
        match after {
            _ if carrier.is_some() => {}
            None => {}
            Some(Kind::Folder) => {
                let contents = carried.remove(&position).unwrap_or_default();
                adding.push(Operation::AddFolder { path, staged, contents });
            }
            Some(_) => adding.push(Operation::Add { path, staged }),
        }
    }
    let mut unsealing = Vec::new();
    for (path, &mode) in &layout.sealed {
        unsealing.push(Operation::Unseal { path: path.clone(), mode });
        // The changes are in the order of their paths.
        let stays = changes.binary_search_by(|placed| placed.change.path.cmp(path)).is_err();
        sealing.extend(stays.then(|| Operation::Seal { path: path.clone(), mode }));
    }
    // Contents go before the folder that holds them.
    for list in [&mut clearing, &mut removing, &mut sealing] {
        list.reverse();
    }
    Ok([unsealing, clearing, adding, replacing, removing, sealing].into_iter().flatten().collect())
}
