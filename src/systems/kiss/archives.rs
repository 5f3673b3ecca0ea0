//! Unpacks tarballs into pawl's own folders, and packs such a folder.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};

use tempfile::TempDir;

use super::tarball::{TarEntry, for_each_entry, for_each_raw_entry};
use crate::base::atomic::create_folders;
use crate::base::location::list_folder;
use crate::base::{Error, ErrorKind, IoContext, Monitor, Result, platform};

const VOLUME_LABEL: u8 = b'V';
const OWNER_RWX: u32 = 0o700;

/// A folder that goes when this is dropped, even with read-only folders in it.
pub struct ScratchFolder(TempDir);

impl ScratchFolder {
    pub fn create_in(parent: &Path) -> Result<Self> {
        create_folders(parent)?;
        let made = tempfile::Builder::new().prefix("pawl").tempdir_in(parent);
        made.map(Self).cannot("create a folder in", parent)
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
        let mut pending = vec![self.path().to_owned()];
        while let Some(folder) = pending.pop() {
            let Some(found) = folder.symlink_metadata().ok().filter(|found| found.is_dir()) else {
                continue;
            };
            _ = platform::set_path_mode(&folder, platform::mode_of(&found) | OWNER_RWX);
            pending.extend(list_folder(&folder).unwrap_or_default());
        }
    }
}

/// Leaves a folder open to its owner, so that it can be filled. Returns one that should not be.
fn unpack_entry(entry: &mut TarEntry<'_>, into: &Path) -> Result<Option<(PathBuf, u32)>> {
    let name = entry.path()?.into_owned();
    let mode = entry.header().mode().unwrap_or(0o755);
    let naming = |error: io::Error| {
        let cause = std::error::Error::source(&error).map(|cause| format!(": {cause}"));
        Error::new(
            ErrorKind::Io,
            format!("{}: {error}{}", name.display(), cause.unwrap_or_default()),
        )
    };
    let place: PathBuf = into.iter().chain(normal_components(&name)).collect();
    let kind = entry.header().entry_type();
    if name.components().any(|part| part == Component::ParentDir) {
        return Err(Error::invalid(format!("{} climbs out of the archive", name.display())));
    }
    if kind.as_byte() == VOLUME_LABEL || place == into {
        return Ok(None);
    }
    if kind.is_hard_link() {
        let first = into
            .iter()
            .chain(normal_components(&entry.link_name()?.unwrap_or_default()))
            .collect::<PathBuf>();
        return create_hard_link(&first, &place, into).map(|()| None).map_err(naming);
    }
    remove_existing_entry(&place, kind.is_dir(), into);
    entry.set_preserve_permissions(true);
    entry.unpack_in(into).map_err(naming)?;
    if mode & OWNER_RWX == OWNER_RWX || !place.symlink_metadata().is_ok_and(|found| found.is_dir())
    {
        return Ok(None);
    }
    platform::set_path_mode(&place, mode | OWNER_RWX).map_err(naming)?;
    Ok(Some((place, mode)))
}

/// Whether no link among a path's folders leads out.
fn parent_resolves_within(place: &Path, top: &Path) -> bool {
    let folder = place.ancestors().skip(1).find_map(|folder| folder.canonicalize().ok());
    folder.zip(top.canonicalize().ok()).is_some_and(|(folder, top)| folder.starts_with(top))
}

/// A later entry takes the place of an earlier one, even of another kind.
fn remove_existing_entry(place: &Path, for_folder: bool, top: &Path) {
    let Some(found) = place.symlink_metadata().ok().filter(|_| parent_resolves_within(place, top))
    else {
        return;
    };
    match (found.is_dir(), for_folder) {
        (true, true) => {}
        (true, false) => _ = std::fs::remove_dir(place),
        (false, _) => _ = std::fs::remove_file(place),
    }
}

/// tar writes a file that it is given twice as a hard link to itself.
fn create_hard_link(first: &Path, place: &Path, top: &Path) -> io::Result<()> {
    if !parent_resolves_within(first, top) || !parent_resolves_within(place, top) {
        return Err(io::Error::other("it leads outside the archive"));
    }
    if first == place {
        return Ok(());
    }
    remove_existing_entry(place, false, top);
    std::fs::create_dir_all(place.parent().unwrap_or(top))?;
    std::fs::hard_link(first, place)
}

fn normal_components(path: &Path) -> impl Iterator<Item = &std::ffi::OsStr> {
    path.components().filter(|part| matches!(part, Component::Normal(_))).map(Component::as_os_str)
}

/// Takes any name that tar does. Returns the top folders, which a source archive loses.
pub fn extract_source(path: &Path, into: &Path, monitor: &Monitor) -> Result<BTreeSet<OsString>> {
    let mut tops = BTreeSet::new();
    // What follows the last entry is not looked at: tar lets it pass, and the file has its checksum.
    for_each_raw_entry(path, monitor, |_, entry| {
        // kiss leaves an archive alone whose names start with `./` or `/`.
        if let Some(Component::Normal(top)) = entry.path()?.components().next() {
            tops.insert(top.to_owned());
        }
        unpack_entry(entry, into).map(drop)
    })?;
    Ok(tops)
}

pub fn extract_package(path: &Path, into: &Path, monitor: &Monitor) -> Result<()> {
    let mut sealed = Vec::new();
    for_each_entry(path, monitor, |_, _, entry| {
        unpack_entry(entry, into).map(|folder| sealed.extend(folder))
    })?;
    // Each folder after those within it.
    sealed.sort_unstable_by(|a, b| b.cmp(a));
    for (folder, mode) in sealed.iter().filter(|(folder, _)| !folder.is_symlink()) {
        platform::set_path_mode(folder, *mode).cannot("set the mode of", folder)?;
    }
    Ok(())
}

/// In the order of the names, and owned by root. No time is later than `latest`.
pub fn write_tar<W: Write>(folder: &Path, latest: Option<u64>, out: W) -> io::Result<W> {
    let mut builder = tar::Builder::new(out);
    builder.follow_symlinks(false);
    let mut pending = vec![folder.to_owned()];
    while let Some(path) = pending.pop() {
        let name = Path::new(".").join(path.strip_prefix(folder).unwrap_or(&path));
        let found = path.symlink_metadata()?;
        let mut header = tar::Header::new_gnu();
        header.set_metadata(&found);
        header.set_uid(0);
        header.set_gid(0);
        header.set_mtime(header.mtime()?.min(latest.unwrap_or(u64::MAX)));
        if found.is_dir() {
            builder.append_data(&mut header, name.join(""), io::empty())?;
            pending.extend(list_folder(&path)?.into_iter().rev());
        } else if found.is_symlink() {
            builder.append_link(&mut header, name, path.read_link()?)?;
        } else if found.is_file() {
            builder.append_data(&mut header, name, std::fs::File::open(&path)?)?;
        } else {
            builder.append_path_with_name(&path, name)?;
        }
    }
    builder.into_inner()
}

/// `ending` is one of `tarball::ENDINGS`.
pub fn write_compressed_tar(
    folder: &Path,
    ending: &str,
    latest: Option<u64>,
    out: impl Write,
) -> io::Result<()> {
    use lzma_rust2::{LzipOptions, LzipWriter, LzmaOptions, LzmaWriter, XzOptions, XzWriter};
    const PRESET: u32 = 6;
    match ending {
        "bz2" => write_tar(
            folder,
            latest,
            bzip2::write::BzEncoder::new(out, bzip2::Compression::best()),
        )?
        .finish()
        .map(drop),
        "lz" => write_tar(folder, latest, LzipWriter::new(out, LzipOptions::with_preset(PRESET)))?
            .finish()
            .map(drop),
        "lzma" => write_tar(
            folder,
            latest,
            LzmaWriter::new_use_header(out, &LzmaOptions::with_preset(PRESET), None)?,
        )?
        .finish()
        .map(drop),
        "xz" => write_tar(folder, latest, XzWriter::new(out, XzOptions::with_preset(PRESET))?)?
            .finish()
            .map(drop),
        "zst" => write_tar(folder, latest, zstd::Encoder::new(out, 0)?)?.finish().map(drop),
        _ => write_tar(
            folder,
            latest,
            flate2::write::GzEncoder::new(out, flate2::Compression::default()),
        )?
        .finish()
        .map(drop),
    }
}
