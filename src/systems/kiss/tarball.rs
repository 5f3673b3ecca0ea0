//! Reads tar archives within pawl's limits, and lists the contents of a built package
//! ([`Tarball`]).
//!
//! A compressed tarball can only be read from its start. To avoid decompressing it a second time,
//! listing it also keeps the files' contents in memory if they fit.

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

/// The extensions that may follow `.tar.`, in alphabetical order. Each needs a case in both
/// `open_decoder` and `write_compressed_tar`.
pub const COMPRESSION_EXTENSIONS: [&str; 6] = ["bz2", "gz", "lz", "lzma", "xz", "zst"];
/// The limit on an entry's headers. The tar crate loads a long name or a PAX header into memory,
/// whatever size it claims.
const MAX_HEADER_BYTES: u64 = 1 << 20;
/// The total size of the record and `/etc` files that a listing loads, to save a second pass.
const MAX_PRELOADED_BYTES: u64 = limits::MAX_RECORD_BYTES + limits::MAX_TEXT_BYTES;

/// The memory for caching all other files, shared by every open tarball.
const MEMBER_CACHE_BYTES: u64 = 48 << 20;
/// The bytes charged for each cached file in addition to its size.
const MEMBER_CACHE_OVERHEAD: u64 = 64;
/// A listing with more entries is not cached, because a second copy would use too much memory.
const MAX_CACHED_LISTING_ENTRIES: usize = 100_000;

/// A reader that fails once `remaining_bytes` is used up. The limit is reset for each entry, which
/// enforces [`MAX_HEADER_BYTES`].
pub struct LimitedReader {
    reader: BackgroundDecoder,
    remaining_bytes: Rc<Cell<u64>>,
}

impl Read for LimitedReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        let remaining = self.remaining_bytes.get().checked_sub(count as u64);
        self.remaining_bytes.set(
            remaining.ok_or_else(|| limits::too_large("an entry's header", MAX_HEADER_BYTES))?,
        );
        Ok(count)
    }
}

pub type TarEntry<'a> = tar::Entry<'a, LimitedReader>;

/// Calls `visit` with each entry and its position, enforcing the archive limits. Returns a reader
/// of the bytes after the last entry.
pub(super) fn for_each_raw_entry(
    path: &Path,
    monitor: &Monitor,
    mut visit: impl FnMut(usize, &mut TarEntry<'_>) -> Result<()>,
) -> Result<LimitedReader> {
    let reader = BackgroundDecoder::open(path).cannot("read", path)?;
    let remaining_bytes = Rc::new(Cell::new(MAX_HEADER_BYTES));
    let mut archive =
        tar::Archive::new(LimitedReader { reader, remaining_bytes: remaining_bytes.clone() });
    let mut visit_all = || {
        let mut budget = ArchiveBudget::default();
        for (position, entry) in archive.entries()?.enumerate() {
            let mut entry = entry?;
            budget.add_entry(&String::from_utf8_lossy(&entry.path_bytes()), entry.size())?;
            remaining_bytes.set(entry.size() + MAX_HEADER_BYTES);
            if entry.header().entry_type() != EntryType::XGlobalHeader {
                visit(position, &mut entry)?;
            }
            monitor.copy(&mut entry, &mut io::sink())?;
            remaining_bytes.set(MAX_HEADER_BYTES);
        }
        Ok(())
    };
    visit_all().map_err(|error: Error| error.context(path.display()))?;
    remaining_bytes.set(limits::MAX_RECORD_BYTES);
    Ok(archive.into_inner())
}

/// Like [`for_each_raw_entry`], for a built package: each name must be a valid target path, and the
/// stream is read to its end.
pub(super) fn for_each_entry(
    path: &Path,
    monitor: &Monitor,
    mut visit: impl FnMut(usize, TargetPath, &mut TarEntry<'_>) -> Result<()>,
) -> Result<()> {
    let mut rest = for_each_raw_entry(path, monitor, |position, entry| {
        let name = String::from_utf8(entry.path_bytes().into_owned());
        let name = name.map_err(|error| {
            Error::invalid(format!(
                "the name {} is not UTF-8",
                String::from_utf8_lossy(error.as_bytes())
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

/// The part of [`MEMBER_CACHE_BYTES`] that is not in use.
static MEMBER_CACHE_FREE_BYTES: AtomicU64 = AtomicU64::new(MEMBER_CACHE_BYTES);

/// The contents of a tarball's files, read while listing it and keyed by position.
#[derive(Default)]
struct MemberCache {
    files: HashMap<usize, Vec<u8>>,
    /// This cache's share of [`MEMBER_CACHE_BYTES`], which is released on drop.
    reserved_bytes: u64,
}

impl MemberCache {
    /// Reads an entry into the cache. Returns false, without reading, if there is no room for it.
    fn try_insert(&mut self, member: usize, entry: &mut TarEntry<'_>) -> Result<bool> {
        let cost = entry.size() + MEMBER_CACHE_OVERHEAD;
        if MEMBER_CACHE_FREE_BYTES
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |remaining| {
                remaining.checked_sub(cost)
            })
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

/// Supplies the contents of a tarball's files when they are needed.
struct TarballMembers {
    path: PathBuf,
    /// Set only if all the files fit in memory. Otherwise the tarball is decompressed again.
    cache: OnceLock<MemberCache>,
}

impl Archive for TarballMembers {
    fn read_members(
        &self,
        members: &[usize],
        monitor: &Monitor,
        visit: &mut MemberVisitor<'_>,
    ) -> Result<()> {
        if let Some(cache) = self.cache.get() {
            return members
                .iter()
                .try_for_each(|&member| visit(member, &mut &cache.files[&member][..]));
        }
        let mut pending = members.iter().copied().peekable();
        for_each_entry(&self.path, monitor, |position, _, entry| {
            match pending.next_if_eq(&position) {
                Some(member) => visit(member, entry),
                None => Ok(()),
            }
        })?;
        if pending.next().is_some() {
            return Err(Error::invalid(format!(
                "{} changed while it was read",
                self.path.display()
            )));
        }
        Ok(())
    }
}

/// The contents of a built package.
///
/// [`Self::list`] guarantees that every entry is a file, a symbolic link or a folder, and that
/// every parent of an entry is a folder entry. No entry can therefore be written through
/// another's link.
#[derive(Clone)]
pub struct Tarball {
    path: PathBuf,
    pub entries: BTreeMap<TargetPath, Node>,
}

impl Tarball {
    /// Lists a tarball. The latest listing is cached, because a tarball is listed once for planning
    /// and again for installing.
    pub fn list(path: &Path, monitor: &Monitor) -> Result<Self> {
        static LAST_LISTING: Mutex<Option<(FileStamp, Tarball)>> = Mutex::new(None);
        let stamp = FileStamp::of_file(path);
        if let Ok(Some((cached_stamp, tarball))) = LAST_LISTING.lock().as_deref()
            && Some(*cached_stamp) == stamp
        {
            return Ok(tarball.clone());
        }
        // Drop the cached listing first, to free its share of the member cache.
        _ = LAST_LISTING.lock().map(|mut last| last.take());
        let tarball = Self::list_uncached(path, monitor)?;
        if let Ok(mut last) = LAST_LISTING.lock() {
            let is_cacheable = tarball.entries.len() <= MAX_CACHED_LISTING_ENTRIES;
            *last = if is_cacheable { stamp.map(|stamp| (stamp, tarball.clone())) } else { None };
        }
        Ok(tarball)
    }

    fn list_uncached(path: &Path, monitor: &Monitor) -> Result<Self> {
        let archive = Arc::new(TarballMembers { path: path.to_owned(), cache: OnceLock::new() });
        let database = TargetPath::from_static(INSTALLED_FOLDER);
        let mut entries = BTreeMap::<TargetPath, Node>::new();
        let mut preloaded_bytes = 0;
        // Limits what the tar headers do not count: link destinations, hard-linked copies and
        // implied folders.
        let mut budget = ArchiveBudget::default();
        let mut cache = Some(MemberCache::default());
        for_each_entry(path, monitor, |member, name, entry| {
            let header = entry.header();
            let size = entry.size();
            let attributes = Attributes::with_mode(header.mode()?);
            let node = match header.entry_type() {
                EntryType::Directory => Node::Folder(attributes),
                EntryType::Symlink => {
                    Node::Link(link_destination(entry).map_err(|error| error.context(&name))?)
                }
                // kiss copies each path separately, so a hard link becomes a second file.
                EntryType::Link => {
                    let original = TargetPath::parse(&link_destination(entry)?)
                        .ok()
                        .and_then(|original| entries.get(&original));
                    let original =
                        original.filter(|node| !matches!(node, Node::Folder(_))).cloned();
                    original.ok_or_else(|| {
                        Error::invalid(format!(
                            "{name} is a hard link to a file that is not in the archive"
                        ))
                    })?
                }
                EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => {
                    let attributes = attributes.with_modified_seconds(header.mtime().ok());
                    let should_preload =
                        name.strip_prefix(&database).is_some() || name.as_str().starts_with("etc/");
                    if should_preload && preloaded_bytes + size <= MAX_PRELOADED_BYTES {
                        preloaded_bytes += size;
                        Node::File(limits::read_all(entry, size)?.into(), attributes)
                    } else {
                        if let Some(members) = &mut cache
                            && !members.try_insert(member, entry)?
                        {
                            cache = None;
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
                Node::Link(destination) => budget.add_entry(destination, 0)?,
                Node::File(content, _) => budget.add_bytes(name.as_str(), content.size())?,
                _ => {}
            }
            if !name.is_root() {
                entries.insert(name, node);
            }
            Ok(())
        })?;
        if let Some(cache) = cache {
            _ = archive.cache.set(cache);
        }

        // Add the parent folders that have no entry of their own.
        let mut implied_folders = Vec::new();
        for name in entries.keys() {
            for folder in name.ancestors() {
                match entries.get(&folder) {
                    Some(Node::Folder(_)) => break,
                    Some(_) => {
                        return Err(Error::invalid(format!(
                            "{}: {name} would be written inside {folder}, which is not a folder",
                            path.display()
                        )));
                    }
                    None => {
                        budget
                            .add_entry(folder.as_str(), 0)
                            .map_err(|error| error.context(path.display()))?;
                        implied_folders.push(folder);
                    }
                }
            }
        }
        entries.extend(
            implied_folders
                .into_iter()
                .map(|folder| (folder, Node::Folder(Attributes::with_mode(0o755)))),
        );
        Ok(Self { path: path.to_owned(), entries })
    }

    /// Returns the name of the package whose record the tarball contains.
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

    /// Reads a file of `package`'s record, such as `manifest`. Returns `None` if there
    /// is no such file.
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
