//! Looks for text in a file of any size.

use std::ops::Range;

use memchr::memmem;

use super::pages::Pages;
use crate::base::encoding::Encoding;
use crate::base::{Monitor, Result};

const STEP: u64 = 1 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

/// What is looked for, in the bytes that the file would have.
#[derive(Clone)]
pub struct Needle {
    bytes: Vec<u8>,
    ignores_case: bool,
}

impl Needle {
    /// Text that has no capital matches in either case. `None` if the file cannot hold it.
    pub fn text(typed: &str, encoding: Encoding) -> Option<Self> {
        let bytes = encoding.encode(typed).filter(|bytes| !bytes.is_empty())?;
        let ignores_case = !typed.contains(char::is_uppercase);
        Some(Self {
            bytes: if ignores_case { bytes.to_ascii_lowercase() } else { bytes },
            ignores_case,
        })
    }

    /// From `cd 21` or `0xcd21`.
    pub fn hex(typed: &str) -> Option<Self> {
        let digits = typed
            .strip_prefix("0x")
            .or(typed.trim().contains(' ').then_some(typed))?
            .replace(' ', "");
        let digit = |byte: u8| char::from(byte).to_digit(16).map(|digit| digit as u8);
        let (pairs, []) = digits.as_bytes().as_chunks::<2>() else { return None };
        let bytes: Option<Vec<_>> =
            pairs.iter().map(|&[high, low]| Some(digit(high)? << 4 | digit(low)?)).collect();
        Some(Self { bytes: bytes.filter(|bytes| !bytes.is_empty())?, ignores_case: false })
    }

    /// Where it stands in bytes that start at this offset of the file.
    pub fn places(&self, bytes: &[u8], start: u64) -> Vec<Range<u64>> {
        let folded = self.ignores_case.then(|| bytes.to_ascii_lowercase());
        let places = memmem::find_iter(folded.as_deref().unwrap_or(bytes), &self.bytes);
        places.map(|at| start + at as u64..start + (at + self.bytes.len()) as u64).collect()
    }

    /// The first or the last place that starts within the range.
    fn within(
        &self,
        pages: &Pages,
        range: Range<u64>,
        direction: Direction,
        monitor: &Monitor,
    ) -> Result<Option<u64>> {
        let mut last = None;
        for start in (range.start..range.end).step_by(STEP as usize) {
            monitor.check()?;
            monitor.reach(start);
            let end = range.end.min(start + STEP) + self.bytes.len() as u64 - 1;
            let mut bytes = pages.read(start..end, monitor)?;
            if self.ignores_case {
                bytes.make_ascii_lowercase();
            }
            let found = match direction {
                Direction::Forward => memmem::find(&bytes, &self.bytes),
                Direction::Backward => memmem::rfind(&bytes, &self.bytes),
            };
            last = found.map(|at| start + at as u64).or(last);
            if direction == Direction::Forward && last.is_some() {
                break;
            }
        }
        Ok(last)
    }

    /// The nearest place from `from` on, or before it. At one end it goes on from the other.
    pub fn find(
        &self,
        pages: &Pages,
        from: u64,
        direction: Direction,
        monitor: &Monitor,
    ) -> Result<Option<u64>> {
        monitor.phase("Searching", pages.size());
        let mut ranges = Vec::new();
        match direction {
            Direction::Forward => ranges.extend([from..pages.size(), 0..from]),
            Direction::Backward => {
                // A compressed file is read again from its start for each, so they grow fast.
                let (mut end, mut length) = (from, STEP);
                while end > 0 {
                    ranges.push(end.saturating_sub(length)..end);
                    (end, length) = (end.saturating_sub(length), length * 16);
                }
                ranges.push(from..pages.size());
            }
        }
        for range in ranges {
            if let Some(found) = self.within(pages, range, direction, monitor)? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}
