//! Puts an overlay's writes in the image, all of them or none.
//!
//! The journal is a file beside the image. It has the old bytes and the new checksum of every
//! sector that changes, and a checksum of the image's tables, which tells if it was used since.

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
/// In the place of a sector's offset. The CRC of all that went before follows it.
const END_MARKER: u64 = u64::MAX;
const ZERO_SECTOR: Sector = [0; SECTOR_SIZE as usize];
const CHUNK_SIZE: u64 = 1 << 20;

#[derive(Serialize, Deserialize)]
struct ImageJournalHeader {
    old_size: u64,
    new_size: u64,
    /// Where the image has its tables and folders, which any use of it alters. Sorted and apart.
    tables: Vec<Range<u64>>,
    /// Of the tables before the change.
    crc: u32,
}

impl ImageJournalHeader {
    fn is_table_sector(&self, offset: u64) -> bool {
        let next = self.tables.partition_point(|table| table.end <= offset);
        self.tables.get(next).is_some_and(|table| table.start < offset + SECTOR_SIZE)
    }
}

struct SectorRecord {
    offset: u64,
    new_crc: u32,
    old_bytes: Sector,
}

fn chunks(range: &Range<u64>) -> impl Iterator<Item = (u64, usize)> {
    let end = range.end;
    range
        .clone()
        .step_by(CHUNK_SIZE as usize)
        .map(move |at| (at, (end - at).min(CHUNK_SIZE) as usize))
}

fn crc_of_ranges(
    tables: &[Range<u64>],
    mut read: impl FnMut(u64, &mut [u8]) -> io::Result<()>,
) -> io::Result<u32> {
    let mut crc = crc32fast::Hasher::new();
    let mut buffer = Vec::new();
    for (offset, length) in tables.iter().flat_map(chunks) {
        buffer.resize(length, 0);
        read(offset, &mut buffer)?;
        crc.update(&buffer);
    }
    Ok(crc.finalize())
}

/// Adds a range that starts no earlier than the last one.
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

/// The sectors that change, as runs.
#[derive(Default)]
struct ChangedRanges {
    data: Vec<Range<u64>>,
    tables: Vec<Range<u64>>,
}

pub struct ImageJournal {
    /// The folder that holds the image.
    folder: Root,
    path: TargetPath,
}

impl ImageJournal {
    pub fn beside(folder: Root, image_name: &str) -> Self {
        Self {
            folder,
            path: TargetPath::default().join_unchecked(format_args!("{image_name}.{EXTENSION}")),
        }
    }

    pub fn exists(&self) -> Result<bool> {
        self.folder.exists(&self.path)
    }

    pub fn check_writable(&self) -> Result<()> {
        let hint = "pawl keeps a journal beside an image while it changes it";
        self.folder.check_writable(&TargetPath::default()).map_err(|error| error.hint(hint))
    }

    /// `tables` are the parts of the file that say where all else is.
    pub fn commit(&self, overlay: &mut Overlay, mut tables: Vec<Range<u64>>) -> Result<()> {
        let image = overlay.base().clone();
        let mut joined = Vec::new();
        tables.sort_unstable_by_key(|table| table.start);
        tables.into_iter().for_each(|table| push_merged(&mut joined, table));
        let crc = crc_of_ranges(&joined, |offset, buffer| image.read_at(offset, buffer))?;
        let head = ImageJournalHeader {
            old_size: image.size()?,
            new_size: overlay.size(),
            tables: joined,
            crc,
        };

        if self.exists()? {
            return Err(Error::new(ErrorKind::Busy, "an earlier change is not settled yet"));
        }
        let runs = self.write(&head, overlay);
        let runs = runs.inspect_err(|_| _ = self.folder.remove_file(&self.path))?;
        if let Err(error) = write_changed_ranges(&head, &runs, overlay) {
            let hint = match self.roll_back(&*image) {
                Ok(()) => "the image is as it was".into(),
                Err(second) => format!("the next run of pawl will settle it ({second})"),
            };
            return Err(Error::from(error).hint(hint));
        }
        // If it stays, or comes back after a power cut, the next run sees that all of it was done.
        _ = self.folder.remove_file(&self.path);
        Ok(())
    }

    fn write(&self, head: &ImageJournalHeader, overlay: &mut Overlay) -> Result<ChangedRanges> {
        let mut runs = ChangedRanges::default();
        let mut fill = |file: &mut dyn Write| {
            let mut out = BufWriter::with_capacity(CHUNK_SIZE as usize, CrcWriter::new(file));
            let json = versioned_json::to_bytes(head)?;
            out.write_all(&[&MAGIC[..], &(json.len() as u64).to_le_bytes(), &json].concat())?;
            overlay.for_each_changed_sector(|offset, old, new| {
                let list =
                    if head.is_table_sector(offset) { &mut runs.tables } else { &mut runs.data };
                push_merged(list, offset..offset + SECTOR_SIZE);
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
        let naming = |error| Error::from(error).context(self.folder.display_path(&self.path));
        // The image may be one that only its owner can read.
        self.folder
            .create(&self.path, &Attributes::with_mode(0o600), |file| fill(file).map_err(naming))?;
        self.folder.flush(&self.path)?;
        self.folder.flush(&TargetPath::default())?;
        Ok(runs)
    }

    /// `None` if it is not whole, which means that the image was never touched.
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
            if serde_json::from_slice::<serde::de::IgnoredAny>(&json).is_err() {
                return Ok(None);
            }
            let head: ImageJournalHeader =
                versioned_json::parse(&json, &self.folder.display_path(&self.path))?;
            loop {
                let offset = u64::from_le_bytes(read_array(&mut reader)?);
                if offset == END_MARKER {
                    let crc = reader.crc().sum();
                    return Ok((read_array(&mut reader)? == crc.to_le_bytes()).then_some(head));
                }
                if offset >= head.new_size || offset > i64::MAX as u64 - SECTOR_SIZE {
                    return Ok(None);
                }
                let new_crc = read_array(&mut reader)?;
                let [has_bytes] = read_array(&mut reader)?;
                let old = if has_bytes == 0 { ZERO_SECTOR } else { read_array(&mut reader)? };
                visit(
                    &head,
                    SectorRecord { offset, new_crc: u32::from_le_bytes(new_crc), old_bytes: old },
                )?;
            }
        };
        read().or_else(|error: io::Error| match error.kind() {
            io::ErrorKind::UnexpectedEof => Ok(None),
            _ => Err(error.into()),
        })
    }

    /// Only sectors that have changed are written, so it needs no room on a full disk.
    fn roll_back(&self, image: &dyn RandomAccessFile) -> Result<()> {
        let mut now = ZERO_SECTOR;
        let head = self.read(|_, SectorRecord { offset, old_bytes: old, .. }| {
            image.read_at(offset, &mut now)?;
            if now == old { Ok(()) } else { image.write_at(offset, &old) }
        })?;
        let head = head.ok_or_else(|| Error::invalid("its journal is damaged"))?;
        image.sync()?;
        if image.size()? != head.old_size {
            image.resize(head.old_size)?;
            image.sync()?;
        }
        self.folder.remove_file(&self.path)
    }

    /// Settles the commit that left the journal behind.
    pub fn recover(&self, image: Arc<dyn RandomAccessFile>) -> Result<RecoveryOutcome> {
        if !self.exists()? {
            return Ok(RecoveryOutcome::Untouched);
        }
        let Some(head) = self.read(|_, _| Ok(()))? else {
            return self.folder.remove_file(&self.path).map(|()| RecoveryOutcome::Untouched);
        };
        let aftermath = self.decide_outcome(&head, &image)?;
        match &aftermath {
            RecoveryOutcome::RolledBack => self.roll_back(&*image)?,
            RecoveryOutcome::Outdated(_) => {
                self.folder.rename(&self.path, &self.outdated_path())?
            }
            RecoveryOutcome::Untouched | RecoveryOutcome::Finished => {
                image.sync()?;
                self.folder.remove_file(&self.path)?;
            }
        }
        Ok(aftermath)
    }

    fn outdated_path(&self) -> TargetPath {
        TargetPath::default().join_unchecked(format_args!("{}.unused", self.path))
    }

    fn decide_outcome(
        &self,
        head: &ImageJournalHeader,
        image: &Arc<dyn RandomAccessFile>,
    ) -> Result<RecoveryOutcome> {
        let mut as_old = 0u64;
        let mut as_new = 0u64;
        let mut as_neither = 0u64;
        let mut now = ZERO_SECTOR;
        let mut rolled_back = Overlay::new(image.clone(), &std::env::temp_dir())?;
        self.read(|head, SectorRecord { offset, new_crc, old_bytes: old }| {
            image.read_at(offset, &mut now)?;
            if now == old {
                as_old += 1;
            } else if crc32fast::hash(&now) == new_crc {
                as_new += 1;
            } else {
                as_neither += 1;
            }
            if head.is_table_sector(offset) { rolled_back.write(offset, &old) } else { Ok(()) }
        })?;
        let size = image.size()?;
        let is_sane = head.tables.is_sorted_by(|table, next| table.end <= next.start)
            && head
                .tables
                .iter()
                .all(|table| table.end <= size.saturating_add(limits::MAX_FAT_BYTES));
        let is_unused = as_neither == 0
            && (head.old_size..=head.new_size).contains(&size)
            && is_sane
            && crc_of_ranges(&head.tables, |at, buffer| rolled_back.read(at, buffer))? == head.crc;
        Ok(if as_old == 0 && as_neither == 0 {
            RecoveryOutcome::Finished
        } else if !is_unused {
            RecoveryOutcome::Outdated(self.folder.display_path(&self.outdated_path()))
        } else if as_new == 0 && size == head.old_size {
            RecoveryOutcome::Untouched
        } else {
            RecoveryOutcome::RolledBack
        })
    }
}

/// The tables go last, so that an emulator which comes before pawl's next run is unlikely to find
/// half of a change.
fn write_changed_ranges(
    head: &ImageJournalHeader,
    runs: &ChangedRanges,
    overlay: &mut Overlay,
) -> io::Result<()> {
    let image = overlay.base().clone();
    let mut buffer = Vec::new();
    // A file that grows ends in a footer, without which other programs would refuse it.
    let footer =
        (head.new_size > head.old_size).then(|| head.new_size - SECTOR_SIZE..head.new_size);
    let data = footer.into_iter().chain(runs.data.iter().cloned()).collect();
    for runs in [&data, &runs.tables].into_iter().filter(|runs: &&Vec<_>| !runs.is_empty()) {
        for (offset, length) in runs.iter().flat_map(chunks) {
            buffer.resize(length, 0);
            overlay.read(offset, &mut buffer)?;
            image.write_at(offset, &buffer)?;
        }
        image.sync()?;
    }
    Ok(())
}
