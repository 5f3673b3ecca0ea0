//! Limits on untrusted packages and indexes, and readers that enforce them. They keep a hostile
//! file from exhausting memory or disk space. docs/safety.md lists them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::error::none_if_not_found;
use super::{Error, ErrorKind, IoContext, Result, text};

const MIB: u64 = 1 << 20;

/// The size of a package, both as downloaded and as unpacked.
pub const MAX_PACKAGE_BYTES: u64 = 32 << 30;
/// The number of files in a package, or of packages in an index.
pub const MAX_ENTRIES: usize = 400_000;
/// The nesting depth of folders, attributes or tables.
pub const MAX_DEPTH: usize = 128;
pub const MAX_PATH_BYTES: usize = 4096;
/// The total size of a package's paths, or of an index's names and summaries.
pub const MAX_TOTAL_NAME_BYTES: u64 = 48 * MIB;
/// The size of an index, both as downloaded and as inflated, or of a package's table of contents.
pub const MAX_INDEX_BYTES: u64 = 96 * MIB;
/// The size of a record that lists files, such as a manifest.
pub const MAX_RECORD_BYTES: u64 = 32 * MIB;
/// The size of a description, a recipe or a settings file.
pub const MAX_TEXT_BYTES: u64 = 4 * MIB;
/// How much of a description is searched.
pub const MAX_SEARCHED_BYTES: usize = 2048;
/// The length of a package's name or version.
pub const MAX_NAME_BYTES: usize = 255;
/// The number of relations or other attributes of one package.
pub const MAX_ATTRIBUTES: usize = 65_536;
/// The total number of attributes in an index.
pub const MAX_INDEX_ATTRIBUTES: usize = 5_000_000;
/// The size of one file allocation table in an image that pawl writes to.
pub const MAX_FAT_BYTES: u64 = 64 * MIB;
/// The memory that a decompressor may allocate.
pub const MAX_DECOMPRESSION_WINDOW_BYTES: u64 = 128 * MIB;

pub fn too_large(what: &str, limit: u64) -> Error {
    let message = format!("{what} is larger than the limit of {}", text::format_size(limit));
    Error::new(ErrorKind::Limit, message)
}

pub fn too_many(what: &str, limit: usize) -> Error {
    let message = format!("it has more {what} than the limit of {}", text::format_count(limit));
    Error::new(ErrorKind::Limit, message)
}

/// Reads to the end, and fails if there are more than `limit` bytes.
pub fn read_all(reader: impl Read, limit: u64) -> Result<Vec<u8>> {
    read_into(Vec::new(), reader, limit)
}

fn read_into(mut bytes: Vec<u8>, reader: impl Read, limit: u64) -> Result<Vec<u8>> {
    reader.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit {
        return Err(too_large("it", limit));
    }
    Ok(bytes)
}

/// Opens `path` only if it is a regular file, since opening a named pipe could block for ever.
pub fn open_regular_file(path: &Path) -> std::io::Result<File> {
    if !path.metadata()?.is_file() {
        return Err(Error::invalid("it is not a regular file").into());
    }
    File::open(path)
}

pub fn read_file(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let file = open_regular_file(path).cannot("read", path)?;
    let size = file.metadata().map_or(0, |metadata| metadata.len().min(limit));
    read_into(Vec::with_capacity(size as usize + 1), file, limit)
        .map_err(|error| error.context(path.display()))
}

pub fn read_file_if_exists(path: &Path, limit: u64) -> Result<Option<Vec<u8>>> {
    none_if_not_found(open_regular_file(path))
        .cannot("read", path)?
        .map(|file| read_all(file, limit).map_err(|error| error.context(path.display())))
        .transpose()
}

/// Totals a package's entries as they are listed, so that an archive bomb is refused before it
/// is unpacked.
#[derive(Default)]
pub struct ArchiveBudget {
    entry_count: usize,
    name_bytes: u64,
    unpacked_bytes: u64,
}

impl ArchiveBudget {
    /// Counts one entry that unpacks to `size` bytes, and fails if a limit is exceeded.
    pub fn add_entry(&mut self, name: &str, size: u64) -> Result<()> {
        self.entry_count += 1;
        self.name_bytes += name.len() as u64;
        if self.entry_count > MAX_ENTRIES {
            return Err(too_many("entries", MAX_ENTRIES));
        }
        if self.name_bytes > MAX_TOTAL_NAME_BYTES {
            return Err(too_large("the list of its entries", MAX_TOTAL_NAME_BYTES));
        }
        self.add_bytes(name, size)
    }

    /// Counts unpacked bytes without counting an entry. `name` is only for the error message.
    pub fn add_bytes(&mut self, name: &str, size: u64) -> Result<()> {
        self.unpacked_bytes = self.unpacked_bytes.saturating_add(size);
        if self.unpacked_bytes > MAX_PACKAGE_BYTES {
            return Err(too_large(&format!("with {name}, its unpacked size"), MAX_PACKAGE_BYTES));
        }
        Ok(())
    }
}
