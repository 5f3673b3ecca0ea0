//! Extracts tarballs into scratch folders on this machine, and packs a folder into a tarball.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};

use tempfile::TempDir;

use super::tarball::{TarEntry, for_each_entry, for_each_raw_entry};
use crate::base::atomic::create_folders;
use crate::base::location::list_folder;
use crate::base::{Error, ErrorKind, IoContext, Monitor, Result, platform};

/// The type flag of GNU tar's volume label, an entry that is not a file.
const VOLUME_LABEL: u8 = b'V';
const OWNER_RWX: u32 = 0o700;

/// A temporary folder that is deleted on drop, even if it contains read-only folders.
pub struct ScratchFolder(TempDir);

impl ScratchFolder {
    pub fn create_in(parent: &Path) -> Result<Self> {
        create_folders(parent)?;
        let result = tempfile::Builder::new().prefix("pawl").tempdir_in(parent);
        result.map(Self).cannot("create a folder in", parent)
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn disable_cleanup(&mut self) {
        self.0.disable_cleanup(true);
    }
}

impl Drop for ScratchFolder {
    fn drop(&mut self) {
        // Make every folder writable, so that `TempDir` can delete the contents afterwards.
        let mut pending = vec![self.path().to_owned()];
        while let Some(folder) = pending.pop() {
            let Some(metadata) =
                folder.symlink_metadata().ok().filter(|metadata| metadata.is_dir())
            else {
                continue;
            };
            _ = platform::set_path_mode(&folder, platform::mode_of(&metadata) | OWNER_RWX);
            pending.extend(list_folder(&folder).unwrap_or_default());
        }
    }
}

/// A folder that was made accessible for extraction, and the mode that the archive gives it.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct RestrictedFolder {
    path: PathBuf,
    mode: u32,
}

/// Extracts one entry into `destination`.
///
/// A folder always gets full permissions for its owner, so that its contents can be extracted. If
/// the archive gives it fewer, the folder is returned so that the caller can restore its mode.
fn unpack_entry(entry: &mut TarEntry<'_>, destination: &Path) -> Result<Option<RestrictedFolder>> {
    let name = entry.path()?.into_owned();
    let mode = entry.header().mode().unwrap_or(0o755);
    let entry_error = |error: io::Error| {
        let cause = std::error::Error::source(&error).map(|cause| format!(": {cause}"));
        Error::new(
            ErrorKind::Io,
            format!("{}: {error}{}", name.display(), cause.unwrap_or_default()),
        )
    };
    let entry_path: PathBuf = destination.iter().chain(normal_components(&name)).collect();
    let kind = entry.header().entry_type();
    if name.components().any(|part| part == Component::ParentDir) {
        return Err(Error::invalid(format!("{} leads outside the archive", name.display())));
    }
    if kind.as_byte() == VOLUME_LABEL || entry_path == destination {
        return Ok(None);
    }
    if kind.is_hard_link() {
        let original = destination
            .iter()
            .chain(normal_components(&entry.link_name()?.unwrap_or_default()))
            .collect::<PathBuf>();
        return create_hard_link(&original, &entry_path, destination)
            .map(|()| None)
            .map_err(entry_error);
    }
    remove_existing_entry(&entry_path, kind.is_dir(), destination);
    entry.set_preserve_permissions(true);
    entry.unpack_in(destination).map_err(entry_error)?;
    if mode & OWNER_RWX == OWNER_RWX
        || !entry_path.symlink_metadata().is_ok_and(|metadata| metadata.is_dir())
    {
        return Ok(None);
    }
    platform::set_path_mode(&entry_path, mode | OWNER_RWX).map_err(entry_error)?;
    Ok(Some(RestrictedFolder { path: entry_path, mode }))
}

/// Returns true if the nearest existing parent of `entry_path` is inside `base_dir` once links are
/// followed.
fn parent_resolves_within(entry_path: &Path, base_dir: &Path) -> bool {
    let folder = entry_path.ancestors().skip(1).find_map(|folder| folder.canonicalize().ok());
    match (folder, base_dir.canonicalize()) {
        (Some(folder), Ok(base_dir)) => folder.starts_with(base_dir),
        _ => false,
    }
}

/// Removes whatever is at `entry_path`, since a later entry replaces an earlier one of any kind. A
/// folder stays if it is not empty, or if the new entry is a folder too.
fn remove_existing_entry(entry_path: &Path, is_new_entry_folder: bool, base_dir: &Path) {
    let Ok(metadata) = entry_path.symlink_metadata() else { return };
    if !parent_resolves_within(entry_path, base_dir) {
        return;
    }
    match (metadata.is_dir(), is_new_entry_folder) {
        (true, true) => {}
        (true, false) => _ = std::fs::remove_dir(entry_path),
        (false, _) => _ = std::fs::remove_file(entry_path),
    }
}

/// Links `entry_path` to `original`, both of which must be inside `base_dir`.
fn create_hard_link(original: &Path, entry_path: &Path, base_dir: &Path) -> io::Result<()> {
    if !parent_resolves_within(original, base_dir) || !parent_resolves_within(entry_path, base_dir)
    {
        return Err(io::Error::other("it leads outside the archive"));
    }
    // tar writes a file that it is given twice as a hard link to itself.
    if original == entry_path {
        return Ok(());
    }
    remove_existing_entry(entry_path, false, base_dir);
    std::fs::create_dir_all(entry_path.parent().unwrap_or(base_dir))?;
    std::fs::hard_link(original, entry_path)
}

fn normal_components(path: &Path) -> impl Iterator<Item = &std::ffi::OsStr> {
    path.components().filter(|part| matches!(part, Component::Normal(_))).map(Component::as_os_str)
}

/// Extracts a source archive, accepting any name that tar accepts. Returns the top-level names,
/// because kiss strips the top-level folders of a source archive.
pub fn extract_source(
    path: &Path,
    destination: &Path,
    monitor: &Monitor,
) -> Result<BTreeSet<OsString>> {
    let mut top_level_names = BTreeSet::new();
    // Bytes after the last entry are ignored, as tar ignores them. The recipe's
    // checksum covers them.
    for_each_raw_entry(path, monitor, |_, entry| {
        // kiss strips nothing from names that start with `./` or `/`.
        if let Some(Component::Normal(name)) = entry.path()?.components().next() {
            top_level_names.insert(name.to_owned());
        }
        unpack_entry(entry, destination).map(drop)
    })?;
    Ok(top_level_names)
}

/// Extracts a built package, giving each folder the mode that it has in the archive.
pub fn extract_package(path: &Path, destination: &Path, monitor: &Monitor) -> Result<()> {
    let mut restricted_folders = Vec::new();
    for_each_entry(path, monitor, |_, _, entry| {
        unpack_entry(entry, destination).map(|folder| restricted_folders.extend(folder))
    })?;
    // Restore each folder's mode after the modes of the folders inside it.
    restricted_folders.sort_unstable_by(|a, b| b.cmp(a));
    for RestrictedFolder { path, mode } in
        restricted_folders.iter().filter(|folder| !folder.path.is_symlink())
    {
        platform::set_path_mode(path, *mode).cannot("set the mode of", path)?;
    }
    Ok(())
}

/// Writes `folder` as an uncompressed tar archive, with its entries sorted by name and owned by
/// root. Modification times are clamped to `max_mtime`, in Unix seconds.
pub fn write_tar<W: Write>(folder: &Path, max_mtime: Option<u64>, out: W) -> io::Result<W> {
    let mut builder = tar::Builder::new(out);
    builder.follow_symlinks(false);
    let mut pending = vec![folder.to_owned()];
    while let Some(path) = pending.pop() {
        let name = Path::new(".").join(path.strip_prefix(folder).unwrap_or(&path));
        let metadata = path.symlink_metadata()?;
        let mut header = tar::Header::new_gnu();
        header.set_metadata(&metadata);
        header.set_uid(0);
        header.set_gid(0);
        header.set_mtime(header.mtime()?.min(max_mtime.unwrap_or(u64::MAX)));
        if metadata.is_dir() {
            builder.append_data(&mut header, name.join(""), io::empty())?;
            pending.extend(list_folder(&path)?.into_iter().rev());
        } else if metadata.is_symlink() {
            builder.append_link(&mut header, name, path.read_link()?)?;
        } else if metadata.is_file() {
            builder.append_data(&mut header, name, std::fs::File::open(&path)?)?;
        } else {
            builder.append_path_with_name(&path, name)?;
        }
    }
    builder.into_inner()
}

/// Like [`write_tar`], with compression. `extension` is one of `tarball::COMPRESSION_EXTENSIONS`.
pub fn write_compressed_tar(
    folder: &Path,
    extension: &str,
    max_mtime: Option<u64>,
    out: impl Write,
) -> io::Result<()> {
    use lzma_rust2::{LzipOptions, LzipWriter, LzmaOptions, LzmaWriter, XzOptions, XzWriter};
    const PRESET: u32 = 6;
    match extension {
        "bz2" => write_tar(
            folder,
            max_mtime,
            bzip2::write::BzEncoder::new(out, bzip2::Compression::best()),
        )?
        .finish()
        .map(drop),
        "lz" => {
            write_tar(folder, max_mtime, LzipWriter::new(out, LzipOptions::with_preset(PRESET)))?
                .finish()
                .map(drop)
        }
        "lzma" => write_tar(
            folder,
            max_mtime,
            LzmaWriter::new_use_header(out, &LzmaOptions::with_preset(PRESET), None)?,
        )?
        .finish()
        .map(drop),
        "xz" => write_tar(folder, max_mtime, XzWriter::new(out, XzOptions::with_preset(PRESET))?)?
            .finish()
            .map(drop),
        "zst" => write_tar(folder, max_mtime, zstd::Encoder::new(out, 0)?)?.finish().map(drop),
        _ => write_tar(
            folder,
            max_mtime,
            flate2::write::GzEncoder::new(out, flate2::Compression::default()),
        )?
        .finish()
        .map(drop),
    }
}
