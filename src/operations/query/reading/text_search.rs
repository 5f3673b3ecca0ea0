//! Searches for text or bytes in a file of any size.

use std::ops::Range;

use memchr::memmem;

use super::paged_file::PagedFile;
use crate::base::encoding::Encoding;
use crate::base::warning::remove_duplicates;
use crate::base::{Monitor, Result, text};

/// How much of the file is read and searched at a time.
const SEARCH_CHUNK_BYTES: u64 = 1 << 20;

/// The direction in which to look for the next match.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SearchDirection {
    Forward,
    Backward,
}

/// A search pattern, encoded as the bytes that it would have in the file.
#[derive(Clone)]
pub struct Needle {
    /// The byte strings that count as a match, one for each variant of upper and lower case.
    variants: Vec<Vec<u8>>,
    ignores_case: bool,
    /// A match must start at a multiple of this, which is the encoding's code unit size.
    alignment: u64,
}

impl Needle {
    /// Makes a needle for text, which ignores case unless the text has a capital letter. Returns
    /// `None` if the text is empty or cannot be written in `encoding`.
    pub fn from_text(typed: &str, encoding: Encoding) -> Option<Self> {
        let ignores_case = !typed.contains(char::is_uppercase);
        let mut variants = vec![encoding.encode(typed).filter(|bytes| !bytes.is_empty())?];
        if ignores_case {
            // Only ASCII can be case-folded byte by byte. To cover other letters, also search for
            // the capitalised and the upper-case forms.
            let other_cases = [text::capitalised(typed), typed.to_uppercase()];
            variants.extend(other_cases.iter().filter_map(|other| encoding.encode(other)));
            variants.iter_mut().for_each(|bytes| bytes.make_ascii_lowercase());
            remove_duplicates(&mut variants);
        }
        Some(Self { variants, ignores_case, alignment: encoding.code_unit_size() as u64 })
    }

    /// Makes a needle from hex bytes such as `cd 21` or `0xcd21`. Returns `None` for other text.
    pub fn from_hex(typed: &str) -> Option<Self> {
        let digits = match typed.strip_prefix("0x") {
            Some(digits) => digits,
            None if typed.trim().contains(' ') => typed,
            None => return None,
        };
        let digits = digits.replace(' ', "");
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

    /// Returns the sorted file ranges of the matches in `bytes`, which begin at file offset
    /// `start`.
    pub fn match_ranges(&self, bytes: &[u8], start: u64) -> Vec<Range<u64>> {
        let folded = self.ignores_case.then(|| bytes.to_ascii_lowercase());
        let bytes = folded.as_deref().unwrap_or(bytes);
        let mut matches = Vec::new();
        for variant in &self.variants {
            let starts = memmem::find_iter(bytes, variant).map(|offset| start + offset as u64);
            matches.extend(
                starts
                    .filter(|offset| offset % self.alignment == 0)
                    .map(|offset| offset..offset + variant.len() as u64),
            );
        }
        matches.sort_by_key(|found| found.start);
        matches
    }

    /// Returns the offset of the first match that starts in `range`, or the last if searching
    /// backward. The file is read forward in both cases.
    fn find_in_range(
        &self,
        file: &PagedFile,
        range: Range<u64>,
        direction: SearchDirection,
        monitor: &Monitor,
    ) -> Result<Option<u64>> {
        let mut result = None;
        let longest = self.variants.iter().map(Vec::len).max().unwrap_or(0) as u64;
        for start in (range.start..range.end).step_by(SEARCH_CHUNK_BYTES as usize) {
            monitor.check_cancelled()?;
            monitor.set_position(start);
            let end = range.end.min(start + SEARCH_CHUNK_BYTES);
            // Read past the chunk's end, to find a match that straddles the boundary.
            let matches = self.match_ranges(&file.read(start..end + longest, monitor)?, start);
            let mut starts = matches.iter().map(|found| found.start).filter(|&offset| offset < end);
            let found = match direction {
                SearchDirection::Forward => starts.next(),
                SearchDirection::Backward => starts.next_back(),
            };
            result = found.or(result);
            if direction == SearchDirection::Forward && result.is_some() {
                break;
            }
        }
        Ok(result)
    }

    /// Returns the offset of the nearest match at or after `from`, or before it if searching
    /// backward. The search wraps around at the ends of the file.
    pub fn find(
        &self,
        file: &PagedFile,
        from: u64,
        direction: SearchDirection,
        monitor: &Monitor,
    ) -> Result<Option<u64>> {
        monitor.start_phase("Searching", file.size());
        let mut ranges = Vec::new();
        match direction {
            SearchDirection::Forward => ranges.extend([from..file.size(), 0..from]),
            SearchDirection::Backward => {
                // Each step back may decompress the file from its start, so the ranges grow quickly
                // to keep the number of steps small.
                let mut end = from;
                let mut length = SEARCH_CHUNK_BYTES;
                while end > 0 {
                    ranges.push(end.saturating_sub(length)..end);
                    end = end.saturating_sub(length);
                    length *= 16;
                }
                ranges.push(from..file.size());
            }
        }
        for range in ranges {
            if let Some(found) = self.find_in_range(file, range, direction, monitor)? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}
