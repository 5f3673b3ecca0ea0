//! Writes an overlay's changes to the image file atomically, using an undo journal.
//!
//! # Format
//!
//! The journal is the file `IMAGE.pawl-journal`, beside the image. Integers are little-endian.
//!
//! | bytes | content |
//! |---|---|
//! | 16 | `MAGIC` |
//! | 8 | the length of the header |
//! | varies | the header, an `ImageJournalHeader` as versioned JSON |
//! | 13 or 525 each | a record for each sector that changes, in order of offset |
//! | 8 | `END_MARKER` |
//! | 4 | the CRC-32 of everything before it |
//!
//! A record holds the sector's offset (8 bytes), the CRC-32 of its new contents (4), a flag (1) and
//! its old contents (512). If the old contents are all zero, the flag is 0 and they are left out.
//! The new contents are not stored, so a commit can be rolled back but never replayed.
//!
//! # Write order
//!
//! 1. Write the journal, and flush it and its folder.
//! 2. Write the data sectors, starting with the new VHD footer if the file grows, and flush.
//! 3. Write the table sectors (the boot sector, the FATs and the folders), and flush.
//! 4. Delete the journal.
//!
//! If step 2 or 3 fails, the commit is rolled back at once if possible.
//!
//! # Recovery
//!
//! A journal that is left over means that a commit was interrupted. Recovery compares each recorded
//! sector with the image, and takes the first case that applies:
//!
//! | state | outcome | action |
//! |---|---|---|
//! | the journal is incomplete | `Untouched` | delete the journal |
//! | every sector is new | `Finished` | delete the journal |
//! | another program changed the image | `Outdated` | rename the journal to `*.unused` |
//! | every sector is old, and so is the size | `Untouched` | delete the journal |
//! | otherwise | `RolledBack` | restore the old sectors and size, then delete the journal |
//!
//! Rolling back over another program's writes would corrupt the image. Such writes show as a sector
//! that is neither old nor new, an unexpected file size, or tables that would not match the
//! header's checksum after a rollback. Recovery can itself be interrupted and run again.

use std::io::{self, BufReader, BufWriter, Read, Write};
use std::ops::Range;
use std::sync::Arc;

use flate2::{CrcReader, CrcWriter};
use serde::{Deserialize, Serialize};

use super::overlay::Overlay;
use super::random_access::{RandomAccessFile, SECTOR_SIZE, Sector};
use crate::base::{Error, ErrorKind, Result, limits, versioned_json};
use crate::disk::interface::{Attributes, RecoveryOutcome};
use crate::disk::path::TargetPath;
use crate::disk::root::Root;

const EXTENSION: &str = "pawl-journal";
const MAGIC: &[u8; 16] = b"pawl image undo\n";
/// Ends the records, by appearing where the next sector's offset would be.
const END_MARKER: u64 = u64::MAX;
const ZERO_SECTOR: Sector = [0; SECTOR_SIZE as usize];
/// The largest number of bytes that is read or written at once.
const CHUNK_SIZE: u64 = 1 << 20;

#[derive(Serialize, Deserialize)]
struct ImageJournalHeader {
    /// The size of the image file in bytes before the commit.
    old_size: u64,
    /// The size after the commit. It is larger if a dynamic VHD gains blocks.
    new_size: u64,
    /// The byte ranges of the image's tables, sorted and disjoint. Any program that changes the
    /// image's files also changes its tables.
    tables: Vec<Range<u64>>,
    /// The CRC-32 of the bytes in `tables` before the commit.
    crc: u32,
}

impl ImageJournalHeader {
    /// Returns true if the sector at `offset` overlaps a table.
    fn is_table_sector(&self, offset: u64) -> bool {
        let next = self.tables.partition_point(|table| table.end <= offset);
        self.tables.get(next).is_some_and(|table| table.start < offset + SECTOR_SIZE)
    }
}

/// The journal's record of one sector that changes.
struct SectorRecord {
    offset: u64,
    new_crc: u32,
    old_bytes: Sector,
}

/// Splits `range` into pieces of at most `CHUNK_SIZE` bytes, and yields each offset and length.
fn chunks(range: &Range<u64>) -> impl Iterator<Item = (u64, usize)> {
    let end = range.end;
    range
        .clone()
        .step_by(CHUNK_SIZE as usize)
        .map(move |offset| (offset, (end - offset).min(CHUNK_SIZE) as usize))
}

fn crc_of_ranges(
    ranges: &[Range<u64>],
    mut read: impl FnMut(u64, &mut [u8]) -> io::Result<()>,
) -> io::Result<u32> {
    let mut crc = crc32fast::Hasher::new();
    let mut buffer = Vec::new();
    for (offset, length) in ranges.iter().flat_map(chunks) {
        buffer.resize(length, 0);
        read(offset, &mut buffer)?;
        crc.update(&buffer);
    }
    Ok(crc.finalize())
}

/// Appends `next`, merging it into the last range if they touch. `next` must not start before it.
fn push_merged(ranges: &mut Vec<Range<u64>>, next: Range<u64>) {
    match ranges.last_mut() {
        Some(last) if last.end >= next.start => last.end = last.end.max(next.end),
        _ => ranges.push(next),
    }
}

fn read_array<const N: usize>(reader: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    reader.read_exact(&mut bytes).map(|()| bytes)
}

/// The byte ranges that a commit changes, split into file data and tables.
#[derive(Default)]
struct ChangedRanges {
    data: Vec<Range<u64>>,
    tables: Vec<Range<u64>>,
}

/// The location of an image's journal, which only exists during a commit or after an interrupted
/// one. The caller must hold the image's lock to commit or recover.
pub struct ImageJournal {
    /// The folder that holds the image.
    folder: Root,
    path: TargetPath,
}

impl ImageJournal {
    /// Returns the journal for the image called `image_name` in `folder`. Creates no file.
    pub fn beside(folder: Root, image_name: &str) -> Self {
        Self {
            folder,
            path: TargetPath::default().join_unchecked(format_args!("{image_name}.{EXTENSION}")),
        }
    }

    pub fn exists(&self) -> Result<bool> {
        self.folder.exists(&self.path)
    }

    /// Fails if the journal could not be created in the image's folder.
    pub fn check_writable(&self) -> Result<()> {
        let hint = "the image's folder must be writable, because pawl keeps a journal there \
            during a change";
        self.folder.check_writable(&TargetPath::default()).map_err(|error| error.hint(hint))
    }

    /// Writes the overlay's changes to its base file, all or nothing. `tables` are the byte ranges
    /// of the file's tables, in any order.
    pub fn commit(&self, overlay: &mut Overlay, mut tables: Vec<Range<u64>>) -> Result<()> {
        let image = overlay.base().clone();
        let mut merged = Vec::new();
        tables.sort_unstable_by_key(|table| table.start);
        tables.into_iter().for_each(|table| push_merged(&mut merged, table));
        let crc = crc_of_ranges(&merged, |offset, buffer| image.read_at(offset, buffer))?;
        let header = ImageJournalHeader {
            old_size: image.size()?,
            new_size: overlay.size(),
            tables: merged,
            crc,
        };

        if self.exists()? {
            return Err(Error::new(
                ErrorKind::Busy,
                "an interrupted change has not been recovered yet",
            ));
        }
        let changed = self.write(&header, overlay);
        let changed = changed.inspect_err(|_| _ = self.folder.remove_file(&self.path))?;
        if let Err(error) = write_changed_ranges(&header, &changed, overlay) {
            let hint = match self.roll_back(&*image) {
                Ok(()) => "the image was not changed".into(),
                Err(rollback_error) => {
                    format!("pawl will recover the image the next time it runs ({rollback_error})")
                }
            };
            return Err(Error::from(error).hint(hint));
        }
        // Errors are ignored. If the journal remains, or reappears after a power cut, recovery
        // finds that the commit finished.
        _ = self.folder.remove_file(&self.path);
        Ok(())
    }

    /// Writes and flushes the journal, and returns the ranges of the image that will change.
    fn write(&self, header: &ImageJournalHeader, overlay: &mut Overlay) -> Result<ChangedRanges> {
        let mut changed = ChangedRanges::default();
        let mut fill = |file: &mut dyn Write| {
            let mut out = BufWriter::with_capacity(CHUNK_SIZE as usize, CrcWriter::new(file));
            let json = versioned_json::to_bytes(header)?;
            out.write_all(&[&MAGIC[..], &(json.len() as u64).to_le_bytes(), &json].concat())?;
            overlay.for_each_changed_sector(|offset, old, new| {
                let ranges = if header.is_table_sector(offset) {
                    &mut changed.tables
                } else {
                    &mut changed.data
                };
                push_merged(ranges, offset..offset + SECTOR_SIZE);
                out.write_all(&offset.to_le_bytes())?;
                out.write_all(&crc32fast::hash(new).to_le_bytes())?;
                out.write_all(&[u8::from(*old != ZERO_SECTOR)])?;
                if *old == ZERO_SECTOR { Ok(()) } else { out.write_all(old) }
            })?;
            out.write_all(&END_MARKER.to_le_bytes())?;
            out.flush()?;
            let crc = out.get_ref().crc().sum();
            out.write_all(&crc.to_le_bytes()).and_then(|()| out.flush())
        };
        let add_path = |error| Error::from(error).context(self.folder.display_path(&self.path));
        // The journal holds bytes of the image, which may be readable only by its owner.
        self.folder.create(&self.path, &Attributes::with_mode(0o600), |file| {
            fill(file).map_err(add_path)
        })?;
        self.folder.flush(&self.path)?;
        self.folder.flush(&TargetPath::default())?;
        Ok(changed)
    }

    /// Reads the journal, calls `visit` for each record, and returns the header.
    ///
    /// Returns `None` if the journal is incomplete or corrupt, as it is if a commit stopped before
    /// touching the image. Records are visited before the final checksum is verified.
    fn read(
        &self,
        mut visit: impl FnMut(&ImageJournalHeader, SectorRecord) -> io::Result<()>,
    ) -> Result<Option<ImageJournalHeader>> {
        let mut reader = CrcReader::new(BufReader::new(self.folder.open_file(&self.path)?));
        let mut read = || {
            let magic = read_array(&mut reader)?;
            let length = u64::from_le_bytes(read_array(&mut reader)?);
            if magic != *MAGIC || length > limits::MAX_RECORD_BYTES {
                return Ok(None);
            }
            let mut json = vec![0; length as usize];
            reader.read_exact(&mut json)?;
            // Malformed JSON means an incomplete journal. Well-formed JSON that this version of
            // pawl cannot read is an error instead, so that the journal is not deleted.
            if serde_json::from_slice::<serde::de::IgnoredAny>(&json).is_err() {
                return Ok(None);
            }
            let header: ImageJournalHeader =
                versioned_json::parse(&json, &self.folder.display_path(&self.path))?;
            loop {
                let offset = u64::from_le_bytes(read_array(&mut reader)?);
                if offset == END_MARKER {
                    let crc = reader.crc().sum();
                    return Ok((read_array(&mut reader)? == crc.to_le_bytes()).then_some(header));
                }
                if offset >= header.new_size || offset > i64::MAX as u64 - SECTOR_SIZE {
                    return Ok(None);
                }
                let new_crc = read_array(&mut reader)?;
                let [has_bytes] = read_array(&mut reader)?;
                let old = if has_bytes == 0 { ZERO_SECTOR } else { read_array(&mut reader)? };
                visit(
                    &header,
                    SectorRecord { offset, new_crc: u32::from_le_bytes(new_crc), old_bytes: old },
                )?;
            }
        };
        read().or_else(|error: io::Error| match error.kind() {
            io::ErrorKind::UnexpectedEof => Ok(None),
            _ => Err(error.into()),
        })
    }

    /// Restores the image's old sectors and size, and deletes the journal. Only sectors that differ
    /// are written, so this needs no free space on the host's disk.
    fn roll_back(&self, image: &dyn RandomAccessFile) -> Result<()> {
        let mut current = ZERO_SECTOR;
        let header = self.read(|_, SectorRecord { offset, old_bytes: old, .. }| {
            image.read_at(offset, &mut current)?;
            if current == old { Ok(()) } else { image.write_at(offset, &old) }
        })?;
        let header = header.ok_or_else(|| Error::invalid("its journal is damaged"))?;
        image.sync()?;
        if image.size()? != header.old_size {
            image.resize(header.old_size)?;
            image.sync()?;
        }
        self.folder.remove_file(&self.path)
    }

    /// Recovers from the commit that left this journal behind, as the module comment describes.
    pub fn recover(&self, image: Arc<dyn RandomAccessFile>) -> Result<RecoveryOutcome> {
        if !self.exists()? {
            return Ok(RecoveryOutcome::Untouched);
        }
        let Some(header) = self.read(|_, _| Ok(()))? else {
            return self.folder.remove_file(&self.path).map(|()| RecoveryOutcome::Untouched);
        };
        let outcome = self.decide_outcome(&header, &image)?;
        match &outcome {
            RecoveryOutcome::RolledBack => self.roll_back(&*image)?,
            RecoveryOutcome::Outdated(_) => {
                self.folder.rename(&self.path, &self.outdated_path())?
            }
            RecoveryOutcome::Untouched | RecoveryOutcome::Finished => {
                image.sync()?;
                self.folder.remove_file(&self.path)?;
            }
        }
        Ok(outcome)
    }

    /// Returns the path to which a journal is moved if it no longer matches the image.
    fn outdated_path(&self) -> TargetPath {
        TargetPath::default().join_unchecked(format_args!("{}.unused", self.path))
    }

    /// Compares a complete journal with the image to choose the outcome. Changes neither of them.
    fn decide_outcome(
        &self,
        header: &ImageJournalHeader,
        image: &Arc<dyn RandomAccessFile>,
    ) -> Result<RecoveryOutcome> {
        let mut old_sectors = 0u64;
        let mut new_sectors = 0u64;
        let mut other_sectors = 0u64;
        let mut current = ZERO_SECTOR;
        // Simulate a rollback of the tables, to compare them with the header's checksum.
        let mut rolled_back = Overlay::new(image.clone(), &std::env::temp_dir())?;
        self.read(|header, SectorRecord { offset, new_crc, old_bytes: old }| {
            image.read_at(offset, &mut current)?;
            if current == old {
                old_sectors += 1;
            } else if crc32fast::hash(&current) == new_crc {
                new_sectors += 1;
            } else {
                other_sectors += 1;
            }
            if header.is_table_sector(offset) { rolled_back.write(offset, &old) } else { Ok(()) }
        })?;
        let size = image.size()?;
        let are_tables_valid = header.tables.is_sorted_by(|table, next| table.end <= next.start)
            && header
                .tables
                .iter()
                .all(|table| table.end <= size.saturating_add(limits::MAX_FAT_BYTES));
        // True if the interrupted commit is all that has changed the image.
        let has_no_foreign_writes = other_sectors == 0
            && (header.old_size..=header.new_size).contains(&size)
            && are_tables_valid
            && crc_of_ranges(&header.tables, |offset, buffer| rolled_back.read(offset, buffer))?
                == header.crc;
        Ok(if old_sectors == 0 && other_sectors == 0 {
            RecoveryOutcome::Finished
        } else if !has_no_foreign_writes {
            RecoveryOutcome::Outdated(self.folder.display_path(&self.outdated_path()))
        } else if new_sectors == 0 && size == header.old_size {
            RecoveryOutcome::Untouched
        } else {
            RecoveryOutcome::RolledBack
        })
    }
}

/// Copies the changed ranges from the overlay to the image. The tables go last, so that an emulator
/// that opens the image after a crash, and before recovery, is unlikely to see half of a change.
fn write_changed_ranges(
    header: &ImageJournalHeader,
    changed: &ChangedRanges,
    overlay: &mut Overlay,
) -> io::Result<()> {
    let image = overlay.base().clone();
    let mut buffer = Vec::new();
    // Only a dynamic VHD grows. Write its new footer first: other programs reject it without one.
    let footer =
        (header.new_size > header.old_size).then(|| header.new_size - SECTOR_SIZE..header.new_size);
    let data: Vec<_> = footer.into_iter().chain(changed.data.iter().cloned()).collect();
    for ranges in [&data, &changed.tables].into_iter().filter(|ranges| !ranges.is_empty()) {
        for (offset, length) in ranges.iter().flat_map(chunks) {
            buffer.resize(length, 0);
            overlay.read(offset, &mut buffer)?;
            image.write_at(offset, &buffer)?;
        }
        image.sync()?;
    }
    Ok(())
}
