//! Sections of attribute trees, read in place.

use std::borrow::Cow;

use crate::base::{Error, Result, limits};

/// The numbers of the attributes that pawl acts on.
pub mod id {
    pub const ENTRY: u8 = 0;
    pub const FILE_TYPE: u8 = 1;
    pub const PERMISSIONS: u8 = 2;
    pub const ACCESSED: u8 = 5;
    pub const MODIFIED: u8 = 6;
    pub const CREATED: u8 = 7;
    pub const DATA: u8 = 13;
    pub const SYMLINK: u8 = 14;
    pub const NAME: u8 = 15;
    pub const SUMMARY: u8 = 16;
    pub const DESCRIPTION: u8 = 17;
    pub const VENDOR: u8 = 18;
    pub const PACKAGER: u8 = 19;
    pub const FLAGS: u8 = 20;
    pub const ARCHITECTURE: u8 = 21;
    pub const MAJOR: u8 = 22;
    pub const MINOR: u8 = 23;
    pub const MICRO: u8 = 24;
    pub const REVISION: u8 = 25;
    pub const COPYRIGHT: u8 = 26;
    pub const LICENCE: u8 = 27;
    pub const PROVIDES: u8 = 28;
    pub const REQUIRES: u8 = 29;
    pub const SUPPLEMENTS: u8 = 30;
    pub const CONFLICTS: u8 = 31;
    pub const FRESHENS: u8 = 32;
    pub const REPLACES: u8 = 33;
    pub const OPERATOR: u8 = 34;
    pub const CHECKSUM: u8 = 35;
    pub const PRERELEASE: u8 = 36;
    pub const COMPATIBLE: u8 = 37;
    pub const URL: u8 = 38;
    pub const SOURCE_URL: u8 = 39;
    pub const INSTALL_PATH: u8 = 40;
    pub const BASE_PACKAGE: u8 = 41;
    pub const WRITABLE_FILE: u8 = 42;
    pub const SETTINGS_FILE: u8 = 43;
    pub const UPDATE_TYPE: u8 = 44;
    pub const TEMPLATE: u8 = 45;
    pub const USER: u8 = 46;
    pub const REAL_NAME: u8 = 47;
    pub const HOME: u8 = 48;
    pub const SHELL: u8 = 49;
    pub const USER_GROUP: u8 = 50;
    pub const GROUP: u8 = 51;
    pub const POST_INSTALL: u8 = 52;
    pub const IS_WRITABLE_DIRECTORY: u8 = 53;
    pub const PACKAGE: u8 = 54;
    pub const PRE_UNINSTALL: u8 = 55;
}

/// Small, so that the results of the hot loop stay in registers.
#[derive(Debug, Clone, Copy)]
pub enum AttributeError {
    Truncated,
    UnknownType,
    BadStringIndex,
    TooDeep,
}

impl From<AttributeError> for Error {
    fn from(fault: AttributeError) -> Self {
        match fault {
            AttributeError::Truncated => Self::invalid("its attributes are cut short"),
            AttributeError::UnknownType => Self::invalid("an attribute has an unknown type"),
            AttributeError::BadStringIndex => {
                Self::invalid("an attribute refers to a string that it lacks")
            }
            AttributeError::TooDeep => limits::too_many("nested attributes", limits::MAX_DEPTH),
        }
    }
}

pub type AttributeResult<T> = Result<T, AttributeError>;

#[derive(Debug, Clone, Copy)]
pub enum ValueRef<'s> {
    Number(u64),
    /// A string, or raw data that is stored inline.
    Bytes(&'s [u8]),
    /// A position in the section's table of strings.
    StringIndex(u32),
    InHeap {
        offset: u64,
        size: u64,
    },
}

#[derive(Debug, Clone, Copy)]
pub struct AttributeRef<'s> {
    pub id: u8,
    pub value: ValueRef<'s>,
    pub has_children: bool,
}

impl AttributeRef<'_> {
    pub fn as_number(&self) -> u64 {
        if let ValueRef::Number(number) = self.value { number } else { 0 }
    }
}

#[derive(Default)]
pub struct AttributeSection {
    bytes: Vec<u8>,
    /// Where each shared string starts, and one past the NUL of the last.
    string_offsets: Vec<u32>,
    /// Where the attributes start.
    pub attributes_start: usize,
}

impl AttributeSection {
    /// The section is the part of `bytes` from `start` on, and begins with its strings.
    pub fn new(bytes: Vec<u8>, start: usize, strings_length: u64) -> Result<Self> {
        let end = usize::try_from(strings_length).ok().and_then(|length| start.checked_add(length));
        let table = end.and_then(|end| bytes.get(start..end)).ok_or(AttributeError::Truncated)?;
        let ends = memchr::memchr_iter(0, table).map(|nul| (start + nul + 1) as u32);
        let strings: Vec<_> =
            std::iter::once(start as u32).chain(ends.take(limits::MAX_INDEX_ATTRIBUTES)).collect();
        Ok(Self { attributes_start: start + table.len(), bytes, string_offsets: strings })
    }

    pub fn cursor_at(&self, at: usize) -> AttributeCursor<'_> {
        AttributeCursor { section: self, remaining: self.bytes.get(at..).unwrap_or_default() }
    }

    /// A guess at where a package begins, past the middle: a list's end, then a package's tag.
    pub fn guess_middle_package_offset(&self) -> Option<usize> {
        let middle = self.attributes_start.midpoint(self.bytes.len());
        let mut after_ends =
            memchr::memchr_iter(0, &self.bytes[middle..]).take(100_000).map(|at| middle + at + 1);
        after_ends.find(|&at| {
            let is_package =
                |tag: u64| tag & 0x7ff == (1 << 10 | 3 << 7 | u64::from(id::PACKAGE)) + 1;
            self.cursor_at(at).read_leb128().is_ok_and(is_package)
        })
    }
}

pub struct AttributeCursor<'s> {
    section: &'s AttributeSection,
    remaining: &'s [u8],
}

impl<'s> AttributeCursor<'s> {
    pub fn position(&self) -> usize {
        self.section.bytes.len() - self.remaining.len()
    }

    /// The start of a string, at most `limit` bytes of it.
    pub fn string_value(&self, attribute: &AttributeRef<'s>, limit: usize) -> Cow<'s, str> {
        let AttributeSection { bytes, string_offsets: strings, .. } = self.section;
        let bytes = match attribute.value {
            ValueRef::Bytes(bytes) => bytes,
            ValueRef::StringIndex(at) => {
                &bytes[strings[at as usize] as usize..strings[at as usize + 1] as usize - 1]
            }
            ValueRef::Number(_) | ValueRef::InHeap { .. } => &[],
        };
        let bytes = &bytes[..bytes.len().min(limit)];
        str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
    }

    #[inline(always)]
    fn read_leb128(&mut self) -> AttributeResult<u64> {
        let mut value = 0;
        for (count, &byte) in self.remaining.iter().take(10).enumerate() {
            value |= u64::from(byte & 0x7f) << (7 * count);
            if byte < 0x80 {
                self.remaining = &self.remaining[count + 1..];
                return Ok(value);
            }
        }
        Err(AttributeError::Truncated)
    }

    #[inline(always)]
    fn read_bytes(&mut self, length: u64) -> AttributeResult<&'s [u8]> {
        let length = usize::try_from(length).ok();
        length
            .and_then(|length| self.remaining.split_off(..length))
            .ok_or(AttributeError::Truncated)
    }

    /// The next attribute of the current list. Its children, if it has any, come next.
    #[inline(always)]
    pub fn next_attribute(&mut self) -> AttributeResult<Option<AttributeRef<'s>>> {
        let Some(tag) = self.read_leb128()?.checked_sub(1) else { return Ok(None) };
        let value = match (tag >> 7 & 7, tag >> 11) {
            (1 | 2, width @ 0..4) => ValueRef::Number(
                self.read_bytes(1 << width)?
                    .iter()
                    .fold(0, |value, &byte| value << 8 | u64::from(byte)),
            ),
            (3, 0) => {
                let length = memchr::memchr(0, self.remaining).ok_or(AttributeError::Truncated)?;
                ValueRef::Bytes(&self.read_bytes(length as u64 + 1)?[..length])
            }
            (3, 1) => match self.read_leb128()? {
                at if at < self.section.string_offsets.len() as u64 - 1 => {
                    ValueRef::StringIndex(at as u32)
                }
                _ => return Err(AttributeError::BadStringIndex),
            },
            (4, 0) => ValueRef::Bytes(self.read_leb128().and_then(|size| self.read_bytes(size))?),
            (4, 1) => ValueRef::InHeap { size: self.read_leb128()?, offset: self.read_leb128()? },
            _ => return Err(AttributeError::UnknownType),
        };
        Ok(Some(AttributeRef { id: (tag & 0x7f) as u8, value, has_children: tag >> 10 & 1 == 1 }))
    }

    #[inline]
    pub fn skip_children(&mut self, parent: &AttributeRef<'_>) -> AttributeResult<()> {
        let mut depth = usize::from(parent.has_children);
        while depth > 0 {
            match self.next_attribute()? {
                None => depth -= 1,
                Some(child) => depth += usize::from(child.has_children),
            }
            if depth > limits::MAX_DEPTH {
                return Err(AttributeError::TooDeep);
            }
        }
        Ok(())
    }

    /// Visits each attribute of a list. `visit` returns whether it has read that one's children.
    pub fn for_each_child<E: From<AttributeError>>(
        &mut self,
        has_children: bool,
        mut visit: impl FnMut(&mut Self, &AttributeRef<'s>) -> Result<bool, E>,
    ) -> Result<(), E> {
        while has_children && let Some(child) = self.next_attribute()? {
            if !visit(self, &child)? {
                self.skip_children(&child)?;
            }
        }
        Ok(())
    }
}
