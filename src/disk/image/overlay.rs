//! Writes that are kept aside, over a file that stays as it is.

use std::collections::{BTreeMap, HashMap};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;

use tempfile::SpooledTempFile;

use super::medium::{Medium, SECTOR, Sector, pieces};

const PAGE: u64 = 4096;
/// More than this waits in a nameless file.
const KEPT_IN_MEMORY: usize = 32 << 20;
const PAGES_CACHED: usize = 2048;
const PAGES_COMPARED_AT_ONCE: usize = 64;

type Page = [u8; PAGE as usize];

pub struct Overlay {
    base: Arc<dyn Medium>,
    size: u64,
    /// Where each page that has been written is in `kept`, by its offset.
    written: BTreeMap<u64, u64>,
    kept: SpooledTempFile,
    /// Pages of the base, since a file system reads its tables a sector at a time.
    cached: HashMap<u64, Box<Page>>,
}

impl Overlay {
    /// What does not fit in memory is kept in `spill_folder`.
    pub fn over(base: Arc<dyn Medium>, spill_folder: &Path) -> io::Result<Self> {
        Ok(Self {
            size: base.size()?,
            base,
            written: BTreeMap::new(),
            kept: tempfile::spooled_tempfile_in(KEPT_IN_MEMORY, spill_folder),
            cached: HashMap::new(),
        })
    }

    pub fn base(&self) -> &Arc<dyn Medium> {
        &self.base
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn is_empty(&self) -> bool {
        self.written.is_empty()
    }

    fn base_page(&mut self, page: u64) -> io::Result<&Page> {
        if !self.cached.contains_key(&page) {
            if self.cached.len() >= PAGES_CACHED {
                self.cached.clear();
            }
            let mut bytes = Box::new([0; PAGE as usize]);
            self.base.read_at(page, &mut *bytes)?;
            self.cached.insert(page, bytes);
        }
        Ok(&self.cached[&page])
    }

    /// What lies past the end reads as zeros.
    pub fn read(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let pages = offset - offset % PAGE..offset + buffer.len() as u64;
        if buffer.len() as u64 > PAGE && self.written.range(pages).next().is_none() {
            return self.base.read_at(offset, buffer);
        }
        for (at, part) in pieces(offset, buffer.len(), PAGE) {
            let page = at - at % PAGE;
            let within = at % PAGE;
            let piece = &mut buffer[part];
            if let Some(&place) = self.written.get(&page) {
                self.kept.seek(SeekFrom::Start(place + within))?;
                self.kept.read_exact(piece)?;
            } else {
                piece.copy_from_slice(&self.base_page(page)?[within as usize..][..piece.len()]);
            }
        }
        Ok(())
    }

    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        for (at, part) in pieces(offset, bytes.len(), PAGE) {
            let page = at - at % PAGE;
            let within = at % PAGE;
            let piece = &bytes[part];
            if let Some(&place) = self.written.get(&page) {
                self.kept.seek(SeekFrom::Start(place + within))?;
                self.kept.write_all(piece)?;
                continue;
            }
            let is_whole = piece.len() as u64 == PAGE;
            let mut whole = if is_whole { [0; PAGE as usize] } else { *self.base_page(page)? };
            whole[within as usize..][..piece.len()].copy_from_slice(piece);
            let place = self.written.len() as u64 * PAGE;
            self.kept.seek(SeekFrom::Start(place))?;
            self.kept.write_all(&whole)?;
            self.written.insert(page, place);
        }
        self.size = self.size.max(offset + bytes.len() as u64);
        Ok(())
    }

    /// Calls `visit` with the offset, the old bytes and the new ones of each sector that differs
    /// from the base, in order. Zeros over a hole differ from nothing, so a hole stays one.
    pub fn changes(
        &mut self,
        mut visit: impl FnMut(u64, &Sector, &Sector) -> io::Result<()>,
    ) -> io::Result<()> {
        let pages: Vec<_> = self.written.keys().copied().collect();
        let runs = pages.chunk_by(|page, next| page + PAGE == *next);
        let mut old = Vec::new();
        let mut new = Vec::new();
        for run in runs.flat_map(|run| run.chunks(PAGES_COMPARED_AT_ONCE)) {
            old.resize(run.len() * PAGE as usize, 0);
            new.resize(old.len(), 0);
            self.base.read_at(run[0], &mut old)?;
            self.read(run[0], &mut new)?;
            let sectors = old.as_chunks().0.iter().zip(new.as_chunks().0);
            for ((old, new), offset) in sectors.zip((run[0]..).step_by(SECTOR as usize)) {
                if old != new {
                    visit(offset, old, new)?;
                }
            }
        }
        Ok(())
    }
}
