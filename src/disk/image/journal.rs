//! Puts an overlay's writes in the image, all of them or none.
//!
//! The journal is a file beside the image. It has the old bytes and the new checksum of every
//! sector that changes, and a checksum of the image's tables, which tells if it was used since.

use std::io::{self, BufReader, BufWriter, Read, Write};
use std::ops::Range;
use std::sync::Arc;

use flate2::{CrcReader, CrcWriter};
use serde::{Deserialize, Serialize};

use super::medium::{Medium, SECTOR, Sector};
use super::overlay::Overlay;
use crate::base::{Error, ErrorKind, Result, limits, stored};
use crate::disk::interface::{Aftermath, Attributes};
use crate::disk::path::TargetPath;
use crate::disk::root::Root;

const ENDING: &str = "pawl-journal";
const MAGIC: &[u8; 16] = b"pawl image undo\n";
/// In the place of a sector's offset. The CRC of all that went before follows it.
const END: u64 = u64::MAX;
const ZEROS: Sector = [0; SECTOR as usize];
const CHUNK: u64 = 1 << 20;

#[derive(Serialize, Deserialize)]
struct Head {
    old_size: u64,
    new_size: u64,
    /// Where the image has its tables and folders, which any use of it alters. Sorted and apart.
    tables: Vec<Range<u64>>,
    /// Of the tables before the change.
    crc: u32,
}

impl Head {
    fn is_table(&self, offset: u64) -> bool {
        let next = self.tables.partition_point(|table| table.end <= offset);
        self.tables.get(next).is_some_and(|table| table.start < offset + SECTOR)
    }
}

struct Record {
    offset: u64,
    new_crc: u32,
    old: Sector,
}

fn chunks(range: &Range<u64>) -> impl Iterator<Item = (u64, usize)> {
    let end = range.end;
    range.clone().step_by(CHUNK as usize).map(move |at| (at, (end - at).min(CHUNK) as usize))
}

fn crc_of(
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
fn join(ranges: &mut Vec<Range<u64>>, next: Range<u64>) {
    match ranges.last_mut() {
        Some(last) if last.end >= next.start => last.end = last.end.max(next.end),
        _ => ranges.push(next),
    }
}

fn take<const N: usize>(reader: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    reader.read_exact(&mut bytes).map(|()| bytes)
}

/// The sectors that change, as runs.
#[derive(Default)]
struct Runs {
    data: Vec<Range<u64>>,
    tables: Vec<Range<u64>>,
}

pub struct Journal {
    /// The folder that holds the image.
    folder: Root,
    name: TargetPath,
}

impl Journal {
    pub fn beside(folder: Root, image_name: &str) -> Self {
        Self { folder, name: TargetPath::default().own(format_args!("{image_name}.{ENDING}")) }
    }

    pub fn exists(&self) -> Result<bool> {
        self.folder.exists(&self.name)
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
        tables.into_iter().for_each(|table| join(&mut joined, table));
        let crc = crc_of(&joined, |offset, buffer| image.read_at(offset, buffer))?;
        let head = Head { old_size: image.size()?, new_size: overlay.size(), tables: joined, crc };

        if self.exists()? {
            return Err(Error::new(ErrorKind::Busy, "an earlier change is not settled yet"));
        }
        let runs = self.write(&head, overlay);
        let runs = runs.inspect_err(|_| _ = self.folder.remove_file(&self.name))?;
        if let Err(error) = write_runs(&head, &runs, overlay) {
            let hint = match self.roll_back(&*image) {
                Ok(()) => "the image is as it was".into(),
                Err(second) => format!("the next run of pawl will settle it ({second})"),
            };
            return Err(Error::from(error).hint(hint));
        }
        // If it stays, or comes back after a power cut, the next run sees that all of it was done.
        _ = self.folder.remove_file(&self.name);
        Ok(())
    }

    fn write(&self, head: &Head, overlay: &mut Overlay) -> Result<Runs> {
        let mut runs = Runs::default();
        let mut fill = |file: &mut dyn Write| {
            let mut out = BufWriter::with_capacity(CHUNK as usize, CrcWriter::new(file));
            let json = stored::to_bytes(head)?;
            out.write_all(&[&MAGIC[..], &(json.len() as u64).to_le_bytes(), &json].concat())?;
            overlay.changes(|offset, old, new| {
                let list = if head.is_table(offset) { &mut runs.tables } else { &mut runs.data };
                join(list, offset..offset + SECTOR);
                out.write_all(&offset.to_le_bytes())?;
                out.write_all(&crc32fast::hash(new).to_le_bytes())?;
                out.write_all(&[u8::from(*old != ZEROS)])?;
                if *old == ZEROS { Ok(()) } else { out.write_all(old) }
            })?;
            out.write_all(&END.to_le_bytes())?;
            out.flush()?;
            let crc = out.get_ref().crc().sum();
            out.write_all(&crc.to_le_bytes()).and_then(|()| out.flush())
        };
        let naming = |error| Error::from(error).within(self.folder.show(&self.name));
        // The image may be one that only its owner can read.
        self.folder
            .create(&self.name, &Attributes::with_mode(0o600), |file| fill(file).map_err(naming))?;
        self.folder.flush(&self.name)?;
        self.folder.flush(&TargetPath::default())?;
        Ok(runs)
    }

    /// `None` if it is not whole, which means that the image was never touched.
    fn read(&self, mut visit: impl FnMut(&Head, Record) -> io::Result<()>) -> Result<Option<Head>> {
        let mut reader = CrcReader::new(BufReader::new(self.folder.open_file(&self.name)?));
        let mut read = || {
            let magic = take(&mut reader)?;
            let length = u64::from_le_bytes(take(&mut reader)?);
            if magic != *MAGIC || length > limits::RECORD_BYTES {
                return Ok(None);
            }
            let mut json = vec![0; length as usize];
            reader.read_exact(&mut json)?;
            if serde_json::from_slice::<serde::de::IgnoredAny>(&json).is_err() {
                return Ok(None);
            }
            let head: Head = stored::parse(&json, &self.folder.show(&self.name))?;
            loop {
                let offset = u64::from_le_bytes(take(&mut reader)?);
                if offset == END {
                    let crc = reader.crc().sum();
                    return Ok((take(&mut reader)? == crc.to_le_bytes()).then_some(head));
                }
                if offset >= head.new_size || offset > i64::MAX as u64 - SECTOR {
                    return Ok(None);
                }
                let new_crc = take(&mut reader)?;
                let [has_bytes] = take(&mut reader)?;
                let old = if has_bytes == 0 { ZEROS } else { take(&mut reader)? };
                visit(&head, Record { offset, new_crc: u32::from_le_bytes(new_crc), old })?;
            }
        };
        read().or_else(|error: io::Error| match error.kind() {
            io::ErrorKind::UnexpectedEof => Ok(None),
            _ => Err(error.into()),
        })
    }

    /// Only sectors that have changed are written, so it needs no room on a full disk.
    fn roll_back(&self, image: &dyn Medium) -> Result<()> {
        let mut now = ZEROS;
        let head = self.read(|_, Record { offset, old, .. }| {
            image.read_at(offset, &mut now)?;
            if now == old { Ok(()) } else { image.write_at(offset, &old) }
        })?;
        let head = head.ok_or_else(|| Error::invalid("its journal is damaged"))?;
        image.sync()?;
        if image.size()? != head.old_size {
            image.resize(head.old_size)?;
            image.sync()?;
        }
        self.folder.remove_file(&self.name)
    }

    /// Settles the commit that left the journal behind.
    pub fn recover(&self, image: Arc<dyn Medium>) -> Result<Aftermath> {
        if !self.exists()? {
            return Ok(Aftermath::Untouched);
        }
        let Some(head) = self.read(|_, _| Ok(()))? else {
            return self.folder.remove_file(&self.name).map(|()| Aftermath::Untouched);
        };
        let aftermath = self.judge(&head, &image)?;
        match &aftermath {
            Aftermath::RolledBack => self.roll_back(&*image)?,
            Aftermath::Outdated(_) => self.folder.rename(&self.name, &self.set_aside())?,
            Aftermath::Untouched | Aftermath::Finished => {
                image.sync()?;
                self.folder.remove_file(&self.name)?;
            }
        }
        Ok(aftermath)
    }

    fn set_aside(&self) -> TargetPath {
        TargetPath::default().own(format_args!("{}.unused", self.name))
    }

    fn judge(&self, head: &Head, image: &Arc<dyn Medium>) -> Result<Aftermath> {
        let mut as_old = 0u64;
        let mut as_new = 0u64;
        let mut as_neither = 0u64;
        let mut now = ZEROS;
        let mut rolled_back = Overlay::over(image.clone(), &std::env::temp_dir())?;
        self.read(|head, Record { offset, new_crc, old }| {
            image.read_at(offset, &mut now)?;
            if now == old {
                as_old += 1;
            } else if crc32fast::hash(&now) == new_crc {
                as_new += 1;
            } else {
                as_neither += 1;
            }
            if head.is_table(offset) { rolled_back.write(offset, &old) } else { Ok(()) }
        })?;
        let size = image.size()?;
        let is_sane = head.tables.is_sorted_by(|table, next| table.end <= next.start)
            && head.tables.iter().all(|table| table.end <= size.saturating_add(limits::FAT_BYTES));
        let is_unused = as_neither == 0
            && (head.old_size..=head.new_size).contains(&size)
            && is_sane
            && crc_of(&head.tables, |at, buffer| rolled_back.read(at, buffer))? == head.crc;
        Ok(if as_old == 0 && as_neither == 0 {
            Aftermath::Finished
        } else if !is_unused {
            Aftermath::Outdated(self.folder.show(&self.set_aside()))
        } else if as_new == 0 && size == head.old_size {
            Aftermath::Untouched
        } else {
            Aftermath::RolledBack
        })
    }
}

/// The tables go last, so that an emulator which comes before pawl's next run is unlikely to find
/// half of a change.
fn write_runs(head: &Head, runs: &Runs, overlay: &mut Overlay) -> io::Result<()> {
    let image = overlay.base().clone();
    let mut buffer = Vec::new();
    // A file that grows ends in a footer, without which other programs would refuse it.
    let footer = (head.new_size > head.old_size).then(|| head.new_size - SECTOR..head.new_size);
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
