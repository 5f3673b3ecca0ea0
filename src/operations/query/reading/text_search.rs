//! Looks for text in a file of any size.

use std::ops::Range;

use memchr::memmem;

use super::paged_file::PagedFile;
use crate::base::encoding::Encoding;
use crate::base::warning::remove_duplicates;
use crate::base::{Monitor, Result, text};

const SEARCH_CHUNK_BYTES: u64 = 1 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SearchDirection {
    Forward,
    Backward,
}

/// What is looked for, in the bytes that the file would have.
#[derive(Clone)]
pub struct Needle {
    /// Any of them is a match.
    variants: Vec<Vec<u8>>,
    ignores_case: bool,
    /// A match starts at a multiple of this.
    alignment: u64,
}

impl Needle {
    /// Text that has no capital matches in either case. `None` if the file cannot hold it.
    pub fn from_text(typed: &str, encoding: Encoding) -> Option<Self> {
        let ignores_case = !typed.contains(char::is_uppercase);
        let mut spellings = vec![encoding.encode(typed).filter(|bytes| !bytes.is_empty())?];
        if ignores_case {
            // Only ASCII can be folded byte by byte, so other letters are tried in the usual ways.
            let others = [text::capitalised(typed), typed.to_uppercase()];
            spellings.extend(others.iter().filter_map(|other| encoding.encode(other)));
            spellings.iter_mut().for_each(|bytes| bytes.make_ascii_lowercase());
            remove_duplicates(&mut spellings);
        }
        Some(Self {
            variants: spellings,
            ignores_case,
            alignment: encoding.code_unit_size() as u64,
        })
    }

    /// From `cd 21` or `0xcd21`.
    pub fn from_hex(typed: &str) -> Option<Self> {
        let digits = typed
            .strip_prefix("0x")
            .or(typed.trim().contains(' ').then_some(typed))?
            .replace(' ', "");
        let digit = |byte: u8| char::from(byte).to_digit(16).map(|digit| digit as u8);
        let (pairs, []) = digits.as_bytes().as_chunks::<2>() else { return None };
        let bytes: Option<Vec<_>> =
            pairs.iter().map(|&[high, low]| Some(digit(high)? << 4 | digit(low)?)).collect();
        Some(Self {
            variants: vec![bytes.filter(|bytes| !bytes.is_empty())?],
            ignores_case: false,
            alignment: 1,
        })
    }

    /// Where it stands in bytes that start at this offset of the file.
    pub fn match_ranges(&self, bytes: &[u8], start: u64) -> Vec<Range<u64>> {
        let folded = self.ignores_case.then(|| bytes.to_ascii_lowercase());
        let bytes = folded.as_deref().unwrap_or(bytes);
        let mut places = Vec::new();
        for spelling in &self.variants {
            let starts = memmem::find_iter(bytes, spelling).map(|at| start + at as u64);
            places.extend(
                starts
                    .filter(|at| at % self.alignment == 0)
                    .map(|at| at..at + spelling.len() as u64),
            );
        }
        places.sort_by_key(|place| place.start);
        places
    }

    /// The first or the last place that starts within the range.
    fn find_in_range(
        &self,
        pages: &PagedFile,
        range: Range<u64>,
        direction: SearchDirection,
        monitor: &Monitor,
    ) -> Result<Option<u64>> {
        let mut last = None;
        let longest = self.variants.iter().map(Vec::len).max().unwrap_or(0) as u64;
        for start in (range.start..range.end).step_by(SEARCH_CHUNK_BYTES as usize) {
            monitor.check_cancelled()?;
            monitor.set_position(start);
            let end = range.end.min(start + SEARCH_CHUNK_BYTES);
            let places = self.match_ranges(&pages.read(start..end + longest, monitor)?, start);
            let mut starts = places.iter().map(|place| place.start).filter(|&at| at < end);
            let found = match direction {
                SearchDirection::Forward => starts.next(),
                SearchDirection::Backward => starts.next_back(),
            };
            last = found.or(last);
            if direction == SearchDirection::Forward && last.is_some() {
                break;
            }
        }
        Ok(last)
    }

    /// The nearest place from `from` on, or before it. At one end it goes on from the other.
    pub fn find(
        &self,
        pages: &PagedFile,
        from: u64,
        direction: SearchDirection,
        monitor: &Monitor,
    ) -> Result<Option<u64>> {
        monitor.start_phase("Searching", pages.size());
        let mut ranges = Vec::new();
        match direction {
            SearchDirection::Forward => ranges.extend([from..pages.size(), 0..from]),
            SearchDirection::Backward => {
                // A compressed file is read again from its start for each, so they grow fast.
                let mut end = from;
                let mut length = SEARCH_CHUNK_BYTES;
                while end > 0 {
                    ranges.push(end.saturating_sub(length)..end);
                    (end, length) = (end.saturating_sub(length), length * 16);
                }
                ranges.push(from..pages.size());
            }
        }
        for range in ranges {
            if let Some(found) = self.find_in_range(pages, range, direction, monitor)? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}
