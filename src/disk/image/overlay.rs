//! [`Overlay`], which buffers writes to a file without changing the file.

use std::collections::{BTreeMap, HashMap};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;

use tempfile::SpooledTempFile;

use super::random_access::{RandomAccessFile, SECTOR_SIZE, Sector, aligned_chunks};

const PAGE_SIZE: u64 = 4096;
/// Once the written pages exceed this size, they move to an unnamed temporary file.
const MAX_BYTES_IN_MEMORY: usize = 32 << 20;
const MAX_WRITE_BYTES: usize = 256 << 10;
const MAX_CACHED_PAGES: usize = 2048;
/// The number of pages that `for_each_changed_sector` reads at once.
const COMPARE_BATCH_PAGES: usize = 64;

type PageBytes = [u8; PAGE_SIZE as usize];

/// A copy-on-write view of a base file. Writes are stored page by page in a spool, and reads see
/// them. The journal copies them to the base, and dropping the overlay discards them.
pub struct Overlay {
    base: Arc<dyn RandomAccessFile>,
    /// The size of the base, extended by any writes past its end.
    size: u64,
    /// Maps the file offset of each written page to its offset in `spool`.
    written_pages: BTreeMap<u64, u64>,
    spool: SpooledTempFile,
    /// Cached pages of the base, since the FAT library reads its tables a sector at a time.
    base_cache: HashMap<u64, Box<PageBytes>>,
}

impl Overlay {
    /// Creates an overlay with no writes. Those that do not fit in memory go to `spill_folder`.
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

    /// Returns the base's page that starts at the offset `page`, from the cache if possible.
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

    /// Fills `buffer` from `offset`. Bytes past the end read as zeros.
    pub fn read(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let pages = offset - offset % PAGE_SIZE..offset + buffer.len() as u64;
        // A large read that touches no written page bypasses the cache.
        if buffer.len() as u64 > PAGE_SIZE && self.written_pages.range(pages).next().is_none() {
            return self.base.read_at(offset, buffer);
        }
        for (position, range) in aligned_chunks(offset, buffer.len(), PAGE_SIZE) {
            let page = position - position % PAGE_SIZE;
            let offset_in_page = position % PAGE_SIZE;
            let chunk = &mut buffer[range];
            if let Some(&spool_offset) = self.written_pages.get(&page) {
                self.spool.seek(SeekFrom::Start(spool_offset + offset_in_page))?;
                self.spool.read_exact(chunk)?;
            } else {
                chunk.copy_from_slice(
                    &self.base_page(page)?[offset_in_page as usize..][..chunk.len()],
                );
            }
        }
        Ok(())
    }

    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        for (position, range) in aligned_chunks(offset, bytes.len(), PAGE_SIZE) {
            let page = position - position % PAGE_SIZE;
            let offset_in_page = position % PAGE_SIZE;
            let chunk = &bytes[range];
            if let Some(&spool_offset) = self.written_pages.get(&page) {
                self.spool.seek(SeekFrom::Start(spool_offset + offset_in_page))?;
                self.spool.write_all(chunk)?;
                continue;
            }
            let is_full_page = chunk.len() as u64 == PAGE_SIZE;
            let mut page_bytes =
                if is_full_page { [0; PAGE_SIZE as usize] } else { *self.base_page(page)? };
            page_bytes[offset_in_page as usize..][..chunk.len()].copy_from_slice(chunk);
            let spool_offset = self.written_pages.len() as u64 * PAGE_SIZE;
            self.spool.seek(SeekFrom::Start(spool_offset))?;
            self.spool.write_all(&page_bytes)?;
            self.written_pages.insert(page, spool_offset);
        }
        self.size = self.size.max(offset + bytes.len() as u64);
        Ok(())
    }

    /// Copies the writes to the base with no journal, for a file that nobody else uses yet.
    pub fn write_through(&mut self) -> io::Result<()> {
        let base = self.base.clone();
        let mut run = Vec::new();
        let mut run_start = 0;
        self.for_each_changed_sector(|offset, _, new| {
            if offset != run_start + run.len() as u64 || run.len() >= MAX_WRITE_BYTES {
                base.write_at(run_start, &run)?;
                run.clear();
                run_start = offset;
            }
            run.extend_from_slice(new);
            Ok(())
        })?;
        base.write_at(run_start, &run)
    }

    /// Calls `visit` with the offset, old bytes and new bytes of each sector that differs from the
    /// base, in order. Zeros written over a hole do not differ, so a sparse file stays sparse.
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
