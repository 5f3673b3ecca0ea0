//! Reads tarballs, and lists those that are built packages.

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use tar::EntryType;

use super::compression::BackgroundDecoder;
use super::paths::{INSTALLED_FOLDER, record_folder};
use super::recipe::PackageMetadata;
use crate::base::file_stamp::FileStamp;
use crate::base::limits::{self, ArchiveBudget};
use crate::base::{Error, IoContext, Monitor, Result};
use crate::disk::{Attributes, TargetPath};
use crate::transaction::{Archive, Content, MemberVisitor, Node};

/// What follows `.tar.`, sorted.
pub const COMPRESSION_EXTENSIONS: [&str; 6] = ["bz2", "gz", "lz", "lzma", "xz", "zst"];
/// The tar crate holds a long name or a PAX header in memory, whatever size it claims.
const MAX_HEADER_BYTES: u64 = 1 << 20;
/// Records and settings up to this much in all are kept from the first pass, to spare another.
const MAX_PRELOADED_BYTES: u64 = limits::MAX_RECORD_BYTES + limits::MAX_TEXT_BYTES;

/// The other files, of all the tarballs that are open, are held up to this much in all.
const MEMBER_CACHE_BYTES: u64 = 48 << 20;
const MEMBER_CACHE_OVERHEAD: u64 = 64;
/// A longer listing is read again, since a second copy of it would weigh too much.
const MAX_CACHED_LISTING_ENTRIES: usize = 100_000;

/// Fails once more has been read than it has been allowed.
pub struct LimitedReader {
    reader: BackgroundDecoder,
    remaining_bytes: Rc<Cell<u64>>,
}

impl Read for LimitedReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        let left = self.remaining_bytes.get().checked_sub(count as u64);
        self.remaining_bytes
            .set(left.ok_or_else(|| limits::too_large("an entry's header", MAX_HEADER_BYTES))?);
        Ok(count)
    }
}

pub type TarEntry<'a> = tar::Entry<'a, LimitedReader>;

/// Visits each entry, within the limits, with its position. Returns what follows the last.
pub(super) fn for_each_raw_entry(
    path: &Path,
    monitor: &Monitor,
    mut visit: impl FnMut(usize, &mut TarEntry<'_>) -> Result<()>,
) -> Result<LimitedReader> {
    let reader = BackgroundDecoder::open(path).cannot("read", path)?;
    let allowed = Rc::new(Cell::new(MAX_HEADER_BYTES));
    let mut archive = tar::Archive::new(LimitedReader { reader, remaining_bytes: allowed.clone() });
    let mut read = || {
        let mut budget = ArchiveBudget::default();
        for (position, entry) in archive.entries()?.enumerate() {
            let mut entry = entry?;
            budget.add_entry(&String::from_utf8_lossy(&entry.path_bytes()), entry.size())?;
            allowed.set(entry.size() + MAX_HEADER_BYTES);
            if entry.header().entry_type() != EntryType::XGlobalHeader {
                visit(position, &mut entry)?;
            }
            monitor.copy(&mut entry, &mut io::sink())?;
            allowed.set(MAX_HEADER_BYTES);
        }
        Ok(())
    };
    read().map_err(|error: Error| error.context(path.display()))?;
    allowed.set(limits::MAX_RECORD_BYTES);
    Ok(archive.into_inner())
}

/// For a package, whose names must be paths of the target.
pub(super) fn for_each_entry(
    path: &Path,
    monitor: &Monitor,
    mut visit: impl FnMut(usize, TargetPath, &mut TarEntry<'_>) -> Result<()>,
) -> Result<()> {
    let mut rest = for_each_raw_entry(path, monitor, |position, entry| {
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
        .map_err(|error| Error::from(error).context(path.display()))
}

fn link_destination(entry: &TarEntry<'_>) -> Result<String> {
    let destination = String::from_utf8(entry.link_name_bytes().unwrap_or_default().into_owned());
    destination
        .ok()
        .filter(|text| (1..limits::MAX_PATH_BYTES).contains(&text.len()))
        .ok_or_else(|| Error::invalid("it is a link with no usable destination"))
}

/// What is left of `HELD_BYTES`.
static MEMBER_CACHE_FREE_BYTES: AtomicU64 = AtomicU64::new(MEMBER_CACHE_BYTES);

/// Files from the first pass, by their positions.
#[derive(Default)]
struct MemberCache {
    files: HashMap<usize, Vec<u8>>,
    reserved_bytes: u64,
}

impl MemberCache {
    /// Returns false, having read nothing, if there is no room for it.
    fn try_insert(&mut self, member: usize, entry: &mut TarEntry<'_>) -> Result<bool> {
        let cost = entry.size() + MEMBER_CACHE_OVERHEAD;
        if MEMBER_CACHE_FREE_BYTES
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(cost))
            .is_err()
        {
            return Ok(false);
        }
        self.reserved_bytes += cost;
        let mut bytes = vec![0; entry.size() as usize];
        entry.read_exact(&mut bytes)?;
        self.files.insert(member, bytes);
        Ok(true)
    }
}

impl Drop for MemberCache {
    fn drop(&mut self) {
        MEMBER_CACHE_FREE_BYTES.fetch_add(self.reserved_bytes, Ordering::Relaxed);
    }
}

struct TarballMembers {
    path: PathBuf,
    /// All of them, if they fit. Otherwise the tarball is inflated again.
    cache: OnceLock<MemberCache>,
}

impl Archive for TarballMembers {
    fn read_members(
        &self,
        members: &[usize],
        monitor: &Monitor,
        visit: &mut MemberVisitor<'_>,
    ) -> Result<()> {
        if let Some(held) = self.cache.get() {
            return members
                .iter()
                .try_for_each(|&member| visit(member, &mut &held.files[&member][..]));
        }
        let mut wanted = members.iter().copied().peekable();
        for_each_entry(&self.path, monitor, |position, _, entry| {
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
        static LAST_LISTING: Mutex<Option<(FileStamp, Tarball)>> = Mutex::new(None);
        let stamp = FileStamp::of_file(path);
        if let Ok(Some((known, tarball))) = LAST_LISTING.lock().as_deref()
            && Some(*known) == stamp
        {
            return Ok(tarball.clone());
        }
        // Its files would take the room of this one's.
        _ = LAST_LISTING.lock().map(|mut last| last.take());
        let tarball = Self::list_uncached(path, monitor)?;
        if let Ok(mut last) = LAST_LISTING.lock() {
            *last = stamp
                .filter(|_| tarball.entries.len() <= MAX_CACHED_LISTING_ENTRIES)
                .map(|stamp| (stamp, tarball.clone()));
        }
        Ok(tarball)
    }

    fn list_uncached(path: &Path, monitor: &Monitor) -> Result<Self> {
        let archive = Arc::new(TarballMembers { path: path.to_owned(), cache: OnceLock::new() });
        let database = TargetPath::from_static(INSTALLED_FOLDER);
        let mut entries = BTreeMap::<TargetPath, Node>::new();
        let mut kept = 0;
        let mut extra = ArchiveBudget::default();
        let mut held = Some(MemberCache::default());
        for_each_entry(path, monitor, |member, name, entry| {
            let header = entry.header();
            let size = entry.size();
            let attributes = Attributes::with_mode(header.mode()?);
            let node = match header.entry_type() {
                EntryType::Directory => Node::Folder(attributes),
                EntryType::Symlink => {
                    Node::Link(link_destination(entry).map_err(|error| error.context(&name))?)
                }
                // kiss copies each name on its own, so a hard link becomes a second file.
                EntryType::Link => {
                    let first = TargetPath::parse(&link_destination(entry)?)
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
                    let attributes = attributes.with_modified_seconds(header.mtime().ok());
                    let wanted =
                        name.strip_prefix(&database).is_some() || name.as_str().starts_with("etc/");
                    if wanted && kept + size <= MAX_PRELOADED_BYTES {
                        kept += size;
                        Node::File(limits::read_all(entry, size)?.into(), attributes)
                    } else {
                        if let Some(so_far) = &mut held
                            && !so_far.try_insert(member, entry)?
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
                Node::Link(destination) => extra.add_entry(destination, 0)?,
                Node::File(content, _) => extra.add_bytes(name.as_str(), content.size())?,
                _ => {}
            }
            if !name.is_root() {
                entries.insert(name, node);
            }
            Ok(())
        })?;
        held.into_iter().for_each(|held| _ = archive.cache.set(held));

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
                        .add_entry(folder.as_str(), 0)
                        .map(|()| implied.push(folder))
                        .map_err(|error| error.context(path.display()))?,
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
        let database = TargetPath::from_static(INSTALLED_FOLDER);
        let name = self.entries.keys().find_map(|path| {
            path.strip_prefix(&database)?
                .strip_suffix("/manifest")
                .filter(|name| !name.contains('/'))
        });
        name.map(str::to_owned).ok_or_else(|| {
            Error::invalid(format!(
                "{} is not a KISS package: it has no manifest",
                self.path.display()
            ))
        })
    }

    pub fn read_record_file(&self, package: &str, name: &str) -> Result<Option<Vec<u8>>> {
        match self.entries.get(&record_folder(package)?.child(name)?) {
            Some(Node::File(content, _)) if content.size() > limits::MAX_RECORD_BYTES => {
                Err(limits::too_large(name, limits::MAX_RECORD_BYTES))
            }
            Some(Node::File(content, _)) => content.read_all(limits::MAX_RECORD_BYTES).map(Some),
            _ => Ok(None),
        }
    }

    pub fn metadata(&self, package: &str) -> Result<PackageMetadata> {
        PackageMetadata::read(&self.path.join(record_folder(package)?.as_str()), |name| {
            self.read_record_file(package, name)
        })
    }
}
