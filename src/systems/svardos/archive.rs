//! Reads a package archive: a SvarDOS `.svp` or a FreeDOS `.zip`. See [`PackageArchive`].

use std::collections::BTreeSet;

use std::io::{BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use zip::{CompressionMethod, ZipArchive};

use super::lsm::{self, Lsm};
use crate::base::decode::{self, CodePage};
use crate::base::limits::{self, ArchiveBudget};
use crate::base::{Error, ErrorKind, Monitor, Result, platform};
use crate::disk::{Attributes, ReadSeek, image_path};
use crate::transaction::{Archive, Content, MemberVisitor, Node};
use lzma_rust2::LzmaReader;

/// Names that DOS reserves for devices, in every folder and with any extension.
const DOS_DEVICE_NAMES: [&str; 12] =
    ["con", "prn", "aux", "nul", "clock$", "com1", "com2", "com3", "com4", "lpt1", "lpt2", "lpt3"];

const MIN_LZMA_WINDOW: u64 = 4096;

type ZipReader = ZipArchive<BufReader<Box<dyn ReadSeek>>>;

/// An entry in a ZIP archive's directory.
struct ZipEntry {
    zip_index: usize,
    /// The name's bytes, with ASCII letters in lower case and with backslashes as separators.
    raw_name: Vec<u8>,
    size: u64,
    crc: u32,
    modified: Option<zip::DateTime>,
    is_lzma: bool,
    /// Why the name is not valid on DOS, if it is not.
    invalid_name_reason: Option<&'static str>,
    /// Why the entry cannot be read, if it is encrypted or uses an unsupported compression.
    unreadable_reason: Option<String>,
}

impl ZipEntry {
    fn name(&self) -> String {
        decode::decode_string(&self.raw_name, CodePage::Dos437)
    }

    fn error(&self, reason: &str) -> Error {
        Error::invalid(format!("the entry {} {reason}", self.name().to_uppercase()))
    }

    fn check_readable(&self) -> Result<()> {
        match &self.unreadable_reason {
            Some(reason) => Err(self.error(reason)),
            None => Ok(()),
        }
    }

    fn check_installable(&self) -> Result<()> {
        match self.invalid_name_reason {
            Some(reason) => Err(self.error(reason)),
            None => self.check_readable(),
        }
    }

    fn is_source_code(&self) -> bool {
        self.raw_name.starts_with(b"source\\")
    }

    fn open<'z>(&self, zip: &'z mut ZipReader) -> std::io::Result<Box<dyn Read + 'z>> {
        if !self.is_lzma {
            let options = zip::ZipReadOptions::new().ignore_crc32(true);
            return Ok(Box::new(zip.by_index_with_options(self.zip_index, options)?));
        }
        // An LZMA entry starts with the encoder's version (2 bytes), the length of the properties
        // (2 bytes), a properties byte and the window size (4 bytes).
        let mut raw = zip.by_index_raw(self.zip_index)?;
        let mut head = [0; 9];
        raw.read_exact(&mut head)?;
        let [_, _, _, _, properties, window @ ..] = head;
        let window = u64::from(u32::from_le_bytes(window)).min(self.size).max(MIN_LZMA_WINDOW);
        if window > limits::MAX_DECOMPRESSION_WINDOW_BYTES {
            return Err(std::io::Error::other("its LZMA window is too large"));
        }
        let reader = LzmaReader::new_with_props(
            BufReader::new(raw),
            self.size,
            properties,
            window as u32,
            None,
        )?;
        Ok(Box::new(reader))
    }

    /// Passes the entry's content to `visit`, which must read all of it, and then verifies the CRC.
    /// The zip crate's own check is not used, because its error does not say what is wrong.
    fn read_verified(
        &self,
        zip: &mut ZipReader,
        visit: impl FnOnce(&mut dyn Read) -> Result<()>,
    ) -> Result<()> {
        let file =
            self.open(zip).map_err(|error| self.error(&format!("cannot be read: {error}")))?;
        let mut crc_reader = flate2::CrcReader::new(file.take(self.size));
        visit(&mut crc_reader)?;
        if crc_reader.crc().sum() == self.crc && crc_reader.get_ref().limit() == 0 {
            return Ok(());
        }
        let reason = format!(
            "has the wrong CRC: {:08X} instead of {:08X}",
            crc_reader.crc().sum(),
            self.crc
        );
        Err(Error { kind: ErrorKind::Checksum, ..self.error(&reason) })
    }
}

/// A file in a package, other than its LSM.
pub struct PackageFile {
    /// The path within the archive, in lower case and with backslashes.
    pub name: String,
    /// The same path in the archive's own encoding, which is how the record must list it.
    pub raw_name: Vec<u8>,
    pub crc: u32,
    pub node: Node,
}

/// An opened package: its name, its LSM and the list of its other files.
///
/// [`Self::open`] requires only a ZIP archive with exactly one readable LSM in `APPINFO`, so that a
/// package which cannot be installed can still be listed. The other entries are checked when they
/// are requested, and their contents are read later still.
pub struct PackageArchive {
    path: PathBuf,
    /// The package's name, taken from its LSM's file name, in lower case.
    pub name: String,
    pub lsm: Lsm,
    pub lsm_bytes: Vec<u8>,
    /// The files other than the LSM, in the archive's order.
    entries: Vec<ZipEntry>,
    /// A problem that belongs to none of `entries`, reported when the files are requested.
    deferred_error: Option<Error>,
}

/// Returns why a path is not valid on DOS, if it is not. The path must be in lower case, with
/// backslashes.
pub fn dos_name_problem(name: &[u8]) -> Option<&'static str> {
    let allowed = |byte: &u8| {
        byte.is_ascii_alphanumeric() || !byte.is_ascii() || b"!#$%&'()-@^_`{}~".contains(byte)
    };
    name.split(|&byte| byte == b'\\').find_map(|part| {
        let mut pieces = part.splitn(2, |&byte| byte == b'.');
        let stem = pieces.next().unwrap_or_default();
        let extension = pieces.next();
        let fits = (1..=8).contains(&stem.len())
            && extension.is_none_or(|extension| (1..=3).contains(&extension.len()));
        if !fits || !stem.iter().chain(extension.unwrap_or_default()).all(allowed) {
            return Some("is not a DOS 8.3 name");
        }
        DOS_DEVICE_NAMES
            .iter()
            .any(|device| device.as_bytes() == stem)
            .then_some("has the name of a DOS device")
    })
}

/// Opens a ZIP archive, after checking that its number of entries is within the limit.
pub(super) fn open_zip(path: &Path) -> Result<ZipReader> {
    let mut file = image_path::open_file(path)?;
    // Only a Zip64 archive can hold enough entries for its directory to exhaust memory.
    let length = file.seek(SeekFrom::End(0))?;
    file.seek(SeekFrom::Start(length.saturating_sub(66 << 10)))?;
    let tail = limits::read_all(&mut file, limits::MAX_TEXT_BYTES)?;
    let count = memchr::memmem::rfind(&tail, b"PK\x06\x06")
        .and_then(|offset| tail.get(offset + 32..)?.first_chunk().copied());
    let is_zip64 = memchr::memmem::rfind(&tail, b"PK\x06\x07").is_some();
    if is_zip64 && count.is_some_and(|count| u64::from_le_bytes(count) > limits::MAX_ENTRIES as u64)
    {
        return Err(limits::too_many("entries", limits::MAX_ENTRIES));
    }
    ZipArchive::new(BufReader::new(file)).map_err(|error| {
        if decode::is_web_page(&tail) {
            Error::invalid("it is a web page, not a package")
        } else {
            Error::invalid(format!("it is not a readable ZIP archive ({error})"))
        }
    })
}

impl PackageArchive {
    pub fn open(path: &Path) -> Result<Self> {
        image_path::check_exists(path)?;
        Self::read(path).map_err(|error| error.context(path.display()))
    }

    fn read(path: &Path) -> Result<Self> {
        let mut zip = open_zip(path)?;
        let mut budget = ArchiveBudget::default();
        let mut entries = Vec::new();
        let mut lsm_entries = Vec::new();
        let mut deferred_error = None;
        for position in 0..zip.len() {
            let header = zip.by_index_data(position).map_err(std::io::Error::from)?;
            let raw_name: Vec<_> = header
                .name_raw()
                .iter()
                .map(|&byte| if byte == b'/' { b'\\' } else { byte.to_ascii_lowercase() })
                .collect();
            let folder = raw_name.strip_suffix(b"\\");
            let invalid_name_reason = dos_name_problem(folder.unwrap_or(&raw_name));
            let unreadable_reason = if header.encrypted() {
                Some("is encrypted".into())
            } else {
                match header.compression() {
                    CompressionMethod::Stored | CompressionMethod::Deflated => None,
                    other if other == CompressionMethod::LZMA => None,
                    other => Some(format!(
                        "uses the compression method {other}; only stored, deflated and LZMA entries can be read"
                    )),
                }
            };
            let is_folder = folder.is_some();
            let entry = ZipEntry {
                zip_index: position,
                raw_name,
                size: header.size(),
                crc: header.crc32(),
                modified: header.last_modified(),
                is_lzma: header.compression() == CompressionMethod::LZMA,
                invalid_name_reason,
                unreadable_reason,
            };
            budget.add_entry(&entry.name(), entry.size)?;
            if is_folder {
                if deferred_error.is_none() && !entry.is_source_code() {
                    deferred_error = entry.check_installable().err();
                }
            } else if entry.raw_name.starts_with(b"appinfo\\") && entry.raw_name.ends_with(b".lsm")
            {
                lsm_entries.push(entry);
            } else {
                entries.push(entry);
            }
        }
        if zip.has_duplicate_names() {
            deferred_error = Some(Error::invalid("it has two entries with the same name"));
        }
        let entry = match &lsm_entries[..] {
            [] => return Err(Error::invalid("it has no LSM file in APPINFO")),
            [only] => only,
            [first, second, ..] => {
                let first = first.name().to_uppercase();
                let second = second.name().to_uppercase();
                return Err(Error::invalid(format!(
                    "APPINFO must contain exactly one LSM file, but has both {first} and {second}"
                )));
            }
        };
        entry.check_installable()?;
        let name = entry
            .name()
            .strip_prefix("appinfo\\")
            .and_then(|rest| rest.strip_suffix(".lsm"))
            .map(str::to_owned);
        let name = name
            .filter(|name| !name.contains('\\'))
            .ok_or_else(|| entry.error("is not an LSM file"))?;
        let mut lsm_bytes = Vec::new();
        entry.read_verified(&mut zip, |reader| {
            limits::read_all(reader, limits::MAX_TEXT_BYTES)
                .map(|bytes| lsm_bytes = bytes)
                .map_err(|error| error.context(entry.name()))
        })?;
        if let Some((path, _)) = lsm::parse_absolute_files(&lsm_bytes).first() {
            deferred_error = Some(entry.error(&format!(
                "has the line {path}, so removing the package would delete that file"
            )));
        }
        Ok(Self {
            path: path.to_owned(),
            name,
            lsm: Lsm::parse(&lsm_bytes),
            lsm_bytes,
            entries,
            deferred_error,
        })
    }

    /// Returns the package's categories, which the server defines as its top-level folders.
    pub fn categories(&self) -> Vec<String> {
        let folders = self
            .entries
            .iter()
            .filter_map(|entry| Some(entry.name().split_once('\\')?.0.to_owned()));
        let folders: BTreeSet<_> = folders.filter(|folder| folder != "appinfo").collect();
        folders.into_iter().collect()
    }

    /// Returns true if the `SOURCE` folder has names that are not valid on DOS. FreeDOS packages
    /// include their source code under its original, often long, names.
    pub fn has_invalid_source_names(&self) -> bool {
        self.entries
            .iter()
            .any(|entry| entry.is_source_code() && entry.invalid_name_reason.is_some())
    }

    /// Fails if PKG.EXE could not install the package. pawl itself accepts more, for FreeDOS
    /// packages: LZMA entries, and long names in `SOURCE`.
    pub fn check_pkg_exe_compatible(&self) -> Result<()> {
        self.entries.iter().try_for_each(ZipEntry::check_installable)?;
        match self.entries.iter().find(|entry| entry.is_lzma) {
            Some(entry) => Err(entry.error("is neither stored nor deflated")),
            None => Ok(()),
        }
    }

    /// Returns the files to install. The `SOURCE` folder is left out if it has a name that is not
    /// valid on DOS. Such a name anywhere else is an error.
    pub fn into_installable_files(mut self) -> Result<Vec<PackageFile>> {
        if self.has_invalid_source_names() {
            self.entries.retain(|entry| !entry.is_source_code());
        }
        self.into_checked_files(ZipEntry::check_installable)
    }

    /// Returns every file, including source code with long names, for listing and unpacking.
    pub fn into_all_files(self) -> Result<Vec<PackageFile>> {
        self.into_checked_files(|entry| {
            if entry.is_source_code() { entry.check_readable() } else { entry.check_installable() }
        })
    }

    fn into_checked_files(self, check: fn(&ZipEntry) -> Result<()>) -> Result<Vec<PackageFile>> {
        let first_error = self.entries.iter().try_for_each(check).err().or(self.deferred_error);
        if let Some(error) = first_error {
            return Err(error.context(self.path.display()).for_package(&self.name));
        }
        let members = Arc::new(ZipMembers { path: self.path, entries: self.entries });
        let file = |(member, entry): (usize, &ZipEntry)| {
            let content = Content::Member { archive: members.clone(), member, size: entry.size };
            let attributes = Attributes {
                modified: entry.modified.and_then(dos_time_to_system_time),
                ..Attributes::default()
            };
            PackageFile {
                name: entry.name(),
                raw_name: entry.raw_name.clone(),
                crc: entry.crc,
                node: Node::File(content, attributes),
            }
        };
        Ok(members.entries.iter().enumerate().map(file).collect())
    }
}

/// Converts a ZIP time as a local time. DOS has no time zones, so an installed file should show the
/// same time as the archive does.
fn dos_time_to_system_time(time: zip::DateTime) -> Option<SystemTime> {
    let [month, day, hour, minute, second] =
        [time.month(), time.day(), time.hour(), time.minute(), time.second()]
            .map(|part| part as i8);
    let civil =
        jiff::civil::DateTime::new(time.year() as i16, month, day, hour, minute, second, 0).ok()?;
    civil.to_zoned_datetime(platform::time_zone()).ok()?.timestamp().try_into().ok()
}

/// Supplies the contents of a package's files when they are needed.
struct ZipMembers {
    path: PathBuf,
    entries: Vec<ZipEntry>,
}

impl Archive for ZipMembers {
    fn needs_full_read_to_verify(&self) -> bool {
        true
    }

    fn read_members(
        &self,
        members: &[usize],
        _: &Monitor,
        visit: &mut MemberVisitor<'_>,
    ) -> Result<()> {
        let mut read = || {
            let mut zip = open_zip(&self.path)?;
            members.iter().try_for_each(|&member| {
                self.entries[member].read_verified(&mut zip, |reader| visit(member, reader))
            })
        };
        read().map_err(|error| error.context(self.path.display()))
    }
}
