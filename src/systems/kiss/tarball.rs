//! Reads tarballs, and lists those that are built packages.

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use tar::EntryType;

use super::compression::Decompressed;
use super::places::{INSTALLED, folder_of};
use super::recipe::Metadata;
use crate::base::limits::{self, Budget};
use crate::base::stamp::Stamp;
use crate::base::{Error, IoContext, Monitor, Result};
use crate::disk::{Attributes, TargetPath};
use crate::transaction::{Archive, Content, Node, Visit};

/// What follows `.tar.`, sorted.
pub const ENDINGS: [&str; 6] = ["bz2", "gz", "lz", "lzma", "xz", "zst"];
/// The tar crate holds a long name or a PAX header in memory, whatever size it claims.
const HEADER_BYTES: u64 = 1 << 20;
/// Records and settings up to this much in all are kept from the first pass, to spare another.
const KEPT_BYTES: u64 = limits::RECORD_BYTES + limits::TEXT_BYTES;

/// The other files, of all the tarballs that are open, are held up to this much in all.
const HELD_BYTES: u64 = 48 << 20;
const HELD_OVERHEAD: u64 = 64;
/// A longer listing is read again, since a second copy of it would weigh too much.
const REMEMBERED_ENTRIES: usize = 100_000;

/// Fails once more has been read than it has been allowed.
pub struct Rationed {
    reader: Decompressed,
    allowed: Rc<Cell<u64>>,
}

impl Read for Rationed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        let left = self.allowed.get().checked_sub(count as u64);
        self.allowed.set(left.ok_or_else(|| limits::too_large("an entry's header", HEADER_BYTES))?);
        Ok(count)
    }
}

pub type Entry<'a> = tar::Entry<'a, Rationed>;

/// Visits each entry, within the limits, with its position. Returns what follows the last.
pub(super) fn each_raw_entry(
    path: &Path,
    monitor: &Monitor,
    mut visit: impl FnMut(usize, &mut Entry<'_>) -> Result<()>,
) -> Result<Rationed> {
    let reader = Decompressed::open(path).cannot("read", path)?;
    let allowed = Rc::new(Cell::new(HEADER_BYTES));
    let mut archive = tar::Archive::new(Rationed { reader, allowed: allowed.clone() });
    let mut read = || {
        let mut budget = Budget::default();
        for (position, entry) in archive.entries()?.enumerate() {
            let mut entry = entry?;
            budget.add(&String::from_utf8_lossy(&entry.path_bytes()), entry.size())?;
            allowed.set(entry.size() + HEADER_BYTES);
            if entry.header().entry_type() != EntryType::XGlobalHeader {
                visit(position, &mut entry)?;
            }
            monitor.copy(&mut entry, &mut io::sink())?;
            allowed.set(HEADER_BYTES);
        }
        Ok(())
    };
    read().map_err(|error: Error| error.within(path.display()))?;
    allowed.set(limits::RECORD_BYTES);
    Ok(archive.into_inner())
}

/// For a package, whose names must be paths of the target.
pub(super) fn each_entry(
    path: &Path,
    monitor: &Monitor,
    mut visit: impl FnMut(usize, TargetPath, &mut Entry<'_>) -> Result<()>,
) -> Result<()> {
    let mut rest = each_raw_entry(path, monitor, |position, entry| {
        let name = String::from_utf8(entry.path_bytes().into_owned());
        let name = name.map_err(|odd| {
            Error::invalid(format!(
                "the name {} is not UTF-8",
                String::from_utf8_lossy(odd.as_bytes())
            ))
        })?;
        visit(position, TargetPath::parse(&name)?, entry)
    })?;
    // The compressed stream's own checksum comes after the last entry.
    monitor
        .copy(&mut rest, &mut io::sink())
        .map(drop)
        .map_err(|error| Error::from(error).within(path.display()))
}

fn link_of(entry: &Entry<'_>) -> Result<String> {
    let destination = String::from_utf8(entry.link_name_bytes().unwrap_or_default().into_owned());
    destination
        .ok()
        .filter(|text| (1..limits::PATH_BYTES).contains(&text.len()))
        .ok_or_else(|| Error::invalid("it is a link with no usable destination"))
}

/// What is left of `HELD_BYTES`.
static ALLOWANCE: AtomicU64 = AtomicU64::new(HELD_BYTES);

/// Files from the first pass, by their positions.
#[derive(Default)]
struct Held {
    files: HashMap<usize, Vec<u8>>,
    bytes: u64,
}

impl Held {
    /// Returns false, having read nothing, if there is no room for it.
    fn take(&mut self, member: usize, entry: &mut Entry<'_>) -> Result<bool> {
        let cost = entry.size() + HELD_OVERHEAD;
        if ALLOWANCE
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(cost))
            .is_err()
        {
            return Ok(false);
        }
        self.bytes += cost;
        let mut bytes = vec![0; entry.size() as usize];
        entry.read_exact(&mut bytes)?;
        self.files.insert(member, bytes);
        Ok(true)
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        ALLOWANCE.fetch_add(self.bytes, Ordering::Relaxed);
    }
}

struct Members {
    path: PathBuf,
    /// All of them, if they fit. Otherwise the tarball is inflated again.
    held: OnceLock<Held>,
}

impl Archive for Members {
    fn read(&self, members: &[usize], monitor: &Monitor, visit: &mut Visit<'_>) -> Result<()> {
        if let Some(held) = self.held.get() {
            return members
                .iter()
                .try_for_each(|&member| visit(member, &mut &held.files[&member][..]));
        }
        let mut wanted = members.iter().copied().peekable();
        each_entry(&self.path, monitor, |position, _, entry| {
            wanted.next_if_eq(&position).map_or(Ok(()), |member| visit(member, entry))
        })?;
        wanted.next().map_or(Ok(()), |_| {
            Err(Error::invalid(format!("{} changed while it was read", self.path.display())))
        })
    }
}

#[derive(Clone)]
pub struct Tarball {
    path: PathBuf,
    pub entries: BTreeMap<TargetPath, Node>,
}

impl Tarball {
    /// A tarball is listed to plan and again to install, so the last listing is remembered.
    pub fn list(path: &Path, monitor: &Monitor) -> Result<Self> {
        static LAST: Mutex<Option<(Stamp, Tarball)>> = Mutex::new(None);
        let stamp = Stamp::of_file(path);
        if let Ok(Some((known, tarball))) = LAST.lock().as_deref()
            && Some(*known) == stamp
        {
            return Ok(tarball.clone());
        }
        // Its files would take the room of this one's.
        _ = LAST.lock().map(|mut last| last.take());
        let tarball = Self::read(path, monitor)?;
        if let Ok(mut last) = LAST.lock() {
            *last = stamp
                .filter(|_| tarball.entries.len() <= REMEMBERED_ENTRIES)
                .map(|stamp| (stamp, tarball.clone()));
        }
        Ok(tarball)
    }

    fn read(path: &Path, monitor: &Monitor) -> Result<Self> {
        let archive = Arc::new(Members { path: path.to_owned(), held: OnceLock::new() });
        let database = TargetPath::fixed(INSTALLED);
        let mut entries = BTreeMap::<TargetPath, Node>::new();
        let mut kept = 0;
        let mut extra = Budget::default();
        let mut held = Some(Held::default());
        each_entry(path, monitor, |member, name, entry| {
            let header = entry.header();
            let size = entry.size();
            let attributes = Attributes::with_mode(header.mode()?);
            let node = match header.entry_type() {
                EntryType::Directory => Node::Folder(attributes),
                EntryType::Symlink => {
                    Node::Link(link_of(entry).map_err(|error| error.within(&name))?)
                }
                // kiss copies each name on its own, so a hard link becomes a second file.
                EntryType::Link => {
                    let first = TargetPath::parse(&link_of(entry)?)
                        .ok()
                        .and_then(|first| entries.get(&first));
                    let first = first.filter(|node| !matches!(node, Node::Folder(_))).cloned();
                    first.ok_or_else(|| {
                        Error::invalid(format!(
                            "{name} is a hard link to a file that the archive lacks"
                        ))
                    })?
                }
                EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => {
                    let attributes = attributes.modified_at(header.mtime().ok());
                    let wanted =
                        name.below(&database).is_some() || name.as_str().starts_with("etc/");
                    if wanted && kept + size <= KEPT_BYTES {
                        kept += size;
                        Node::File(limits::read_all(entry, size)?.into(), attributes)
                    } else {
                        if let Some(so_far) = &mut held
                            && !so_far.take(member, entry)?
                        {
                            held = None;
                        }
                        Node::File(
                            Content::Member { archive: archive.clone(), member, size },
                            attributes,
                        )
                    }
                }
                _ => {
                    return Err(Error::invalid(format!(
                        "{name} is a device or a pipe, which pawl does not install"
                    )));
                }
            };
            match &node {
                Node::Link(destination) => extra.add(destination, 0)?,
                Node::File(content, _) => extra.add_bytes(name.as_str(), content.size())?,
                _ => {}
            }
            if !name.is_root() {
                entries.insert(name, node);
            }
            Ok(())
        })?;
        held.into_iter().for_each(|held| _ = archive.held.set(held));

        let mut implied = Vec::new();
        for name in entries.keys() {
            for folder in name.ancestors() {
                match entries.get(&folder) {
                    Some(Node::Folder(_)) => break,
                    Some(_) => {
                        return Err(Error::invalid(format!(
                            "{}: {name} would be written through {folder}, which is no folder",
                            path.display()
                        )));
                    }
                    None => extra
                        .add(folder.as_str(), 0)
                        .map(|()| implied.push(folder))
                        .map_err(|error| error.within(path.display()))?,
                }
            }
        }
        entries.extend(
            implied.into_iter().map(|folder| (folder, Node::Folder(Attributes::with_mode(0o755)))),
        );
        Ok(Self { path: path.to_owned(), entries })
    }

    /// The one package that it has a record of.
    pub fn package_name(&self) -> Result<String> {
        let database = TargetPath::fixed(INSTALLED);
        let name = self.entries.keys().find_map(|path| {
            path.below(&database)?.strip_suffix("/manifest").filter(|name| !name.contains('/'))
        });
        name.map(str::to_owned).ok_or_else(|| {
            Error::invalid(format!(
                "{} is not a KISS package: it has no manifest",
                self.path.display()
            ))
        })
    }

    pub fn record_file(&self, package: &str, name: &str) -> Result<Option<Vec<u8>>> {
        match self.entries.get(&folder_of(package)?.child(name)?) {
            Some(Node::File(content, _)) if content.size() > limits::RECORD_BYTES => {
                Err(limits::too_large(name, limits::RECORD_BYTES))
            }
            Some(Node::File(content, _)) => content.bytes(limits::RECORD_BYTES).map(Some),
            _ => Ok(None),
        }
    }

    pub fn metadata(&self, package: &str) -> Result<Metadata> {
        Metadata::read(&self.path.join(folder_of(package)?.as_str()), |name| {
            self.record_file(package, name)
        })
    }
}
