//! Writes that are kept aside, over a file that stays as it is.

use std::collections::{BTreeMap, HashMap};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;

use tempfile::SpooledTempFile;

use super::random_access::{RandomAccessFile, SECTOR_SIZE, Sector, aligned_chunks};

const PAGE_SIZE: u64 = 4096;
/// More than this waits in a nameless file.
const MAX_BYTES_IN_MEMORY: usize = 32 << 20;
const MAX_CACHED_PAGES: usize = 2048;
const COMPARE_BATCH_PAGES: usize = 64;

type PageBytes = [u8; PAGE_SIZE as usize];

pub struct Overlay {
    base: Arc<dyn RandomAccessFile>,
    size: u64,
    /// Where each page that has been written is in `kept`, by its offset.
    written_pages: BTreeMap<u64, u64>,
    spool: SpooledTempFile,
    /// Pages of the base, since a file system reads its tables a sector at a time.
    base_cache: HashMap<u64, Box<PageBytes>>,
}

impl Overlay {
    /// What does not fit in memory is kept in `spill_folder`.
    pub fn new(base: Arc<dyn RandomAccessFile>, spill_folder: &Path) -> io::Result<Self> {
        Ok(Self {
            size: base.size()?,
            base,
            written_pages: BTreeMap::new(),
            spool: tempfile::spooled_tempfile_in(MAX_BYTES_IN_MEMORY, spill_folder),
            base_cache: HashMap::new(),
        })
    }

    pub fn base(&self) -> &Arc<dyn RandomAccessFile> {
        &self.base
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn has_no_writes(&self) -> bool {
        self.written_pages.is_empty()
    }

    fn base_page(&mut self, page: u64) -> io::Result<&PageBytes> {
        if !self.base_cache.contains_key(&page) {
            if self.base_cache.len() >= MAX_CACHED_PAGES {
                self.base_cache.clear();
            }
            let mut bytes = Box::new([0; PAGE_SIZE as usize]);
            self.base.read_at(page, &mut *bytes)?;
            self.base_cache.insert(page, bytes);
        }
        Ok(&self.base_cache[&page])
    }

    /// What lies past the end reads as zeros.
    pub fn read(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let pages = offset - offset % PAGE_SIZE..offset + buffer.len() as u64;
        if buffer.len() as u64 > PAGE_SIZE && self.written_pages.range(pages).next().is_none() {
            return self.base.read_at(offset, buffer);
        }
        for (at, part) in aligned_chunks(offset, buffer.len(), PAGE_SIZE) {
            let page = at - at % PAGE_SIZE;
            let within = at % PAGE_SIZE;
            let piece = &mut buffer[part];
            if let Some(&place) = self.written_pages.get(&page) {
                self.spool.seek(SeekFrom::Start(place + within))?;
                self.spool.read_exact(piece)?;
            } else {
                piece.copy_from_slice(&self.base_page(page)?[within as usize..][..piece.len()]);
            }
        }
        Ok(())
    }

    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        for (at, part) in aligned_chunks(offset, bytes.len(), PAGE_SIZE) {
            let page = at - at % PAGE_SIZE;
            let within = at % PAGE_SIZE;
            let piece = &bytes[part];
            if let Some(&place) = self.written_pages.get(&page) {
                self.spool.seek(SeekFrom::Start(place + within))?;
                self.spool.write_all(piece)?;
                continue;
            }
            let is_whole = piece.len() as u64 == PAGE_SIZE;
            let mut whole =
                if is_whole { [0; PAGE_SIZE as usize] } else { *self.base_page(page)? };
            whole[within as usize..][..piece.len()].copy_from_slice(piece);
            let place = self.written_pages.len() as u64 * PAGE_SIZE;
            self.spool.seek(SeekFrom::Start(place))?;
            self.spool.write_all(&whole)?;
            self.written_pages.insert(page, place);
        }
        self.size = self.size.max(offset + bytes.len() as u64);
        Ok(())
    }

    /// Calls `visit` with the offset, the old bytes and the new ones of each sector that differs
    /// from the base, in order. Zeros over a hole differ from nothing, so a hole stays one.
    pub fn for_each_changed_sector(
        &mut self,
        mut visit: impl FnMut(u64, &Sector, &Sector) -> io::Result<()>,
    ) -> io::Result<()> {
        let pages: Vec<_> = self.written_pages.keys().copied().collect();
        let runs = pages.chunk_by(|page, next| page + PAGE_SIZE == *next);
        let mut old = Vec::new();
        let mut new = Vec::new();
        for run in runs.flat_map(|run| run.chunks(COMPARE_BATCH_PAGES)) {
            old.resize(run.len() * PAGE_SIZE as usize, 0);
            new.resize(old.len(), 0);
            self.base.read_at(run[0], &mut old)?;
            self.read(run[0], &mut new)?;
            let sectors = old.as_chunks().0.iter().zip(new.as_chunks().0);
            for ((old, new), offset) in sectors.zip((run[0]..).step_by(SECTOR_SIZE as usize)) {
                if old != new {
                    visit(offset, old, new)?;
                }
            }
        }
        Ok(())
    }
}
