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
    pub const IS_FOLDER: u8 = 53;
    pub const PACKAGE: u8 = 54;
    pub const PRE_UNINSTALL: u8 = 55;
}

/// Small, so that the results of the hot loop stay in registers.
#[derive(Debug, Clone, Copy)]
pub enum Malformed {
    CutShort,
    UnknownType,
    NoSuchString,
    TooDeep,
}

impl From<Malformed> for Error {
    fn from(fault: Malformed) -> Self {
        match fault {
            Malformed::CutShort => Self::invalid("its attributes are cut short"),
            Malformed::UnknownType => Self::invalid("an attribute has an unknown type"),
            Malformed::NoSuchString => {
                Self::invalid("an attribute refers to a string that it lacks")
            }
            Malformed::TooDeep => limits::too_many("nested attributes", limits::DEPTH),
        }
    }
}

pub type Parsed<T> = Result<T, Malformed>;

#[derive(Debug, Clone, Copy)]
pub enum Value<'s> {
    Number(u64),
    /// A string, or raw data that is stored inline.
    Bytes(&'s [u8]),
    /// A position in the section's table of strings.
    Shared(u32),
    InHeap {
        offset: u64,
        size: u64,
    },
}

#[derive(Debug, Clone, Copy)]
pub struct Attribute<'s> {
    pub id: u8,
    pub value: Value<'s>,
    pub has_children: bool,
}

impl Attribute<'_> {
    pub fn number(&self) -> u64 {
        if let Value::Number(number) = self.value { number } else { 0 }
    }
}

#[derive(Default)]
pub struct Section {
    bytes: Vec<u8>,
    /// Where each shared string starts, and one past the NUL of the last.
    strings: Vec<u32>,
    /// Where the attributes start.
    pub start: usize,
}

impl Section {
    /// The section is the part of `bytes` from `start` on, and begins with its strings.
    pub fn new(bytes: Vec<u8>, start: usize, strings_length: u64) -> Result<Self> {
        let end = usize::try_from(strings_length).ok().and_then(|length| start.checked_add(length));
        let table = end.and_then(|end| bytes.get(start..end)).ok_or(Malformed::CutShort)?;
        let ends = memchr::memchr_iter(0, table).map(|nul| (start + nul + 1) as u32);
        let strings: Vec<_> =
            std::iter::once(start as u32).chain(ends.take(limits::INDEX_ATTRIBUTES)).collect();
        Ok(Self { start: start + table.len(), bytes, strings })
    }

    pub fn cursor(&self, at: usize) -> Cursor<'_> {
        Cursor { section: self, rest: self.bytes.get(at..).unwrap_or_default() }
    }

    /// A guess at where a package begins, past the middle: a list's end, then a package's tag.
    pub fn likely_middle(&self) -> Option<usize> {
        let middle = self.start.midpoint(self.bytes.len());
        let mut after_ends =
            memchr::memchr_iter(0, &self.bytes[middle..]).take(100_000).map(|at| middle + at + 1);
        after_ends.find(|&at| {
            let is_package =
                |tag: u64| tag & 0x7ff == (1 << 10 | 3 << 7 | u64::from(id::PACKAGE)) + 1;
            self.cursor(at).leb128().is_ok_and(is_package)
        })
    }
}

pub struct Cursor<'s> {
    section: &'s Section,
    rest: &'s [u8],
}

impl<'s> Cursor<'s> {
    pub fn position(&self) -> usize {
        self.section.bytes.len() - self.rest.len()
    }

    /// The start of a string, at most `limit` bytes of it.
    pub fn text(&self, attribute: &Attribute<'s>, limit: usize) -> Cow<'s, str> {
        let Section { bytes, strings, .. } = self.section;
        let bytes = match attribute.value {
            Value::Bytes(bytes) => bytes,
            Value::Shared(at) => {
                &bytes[strings[at as usize] as usize..strings[at as usize + 1] as usize - 1]
            }
            Value::Number(_) | Value::InHeap { .. } => &[],
        };
        let bytes = &bytes[..bytes.len().min(limit)];
        str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
    }

    #[inline(always)]
    fn leb128(&mut self) -> Parsed<u64> {
        let mut value = 0;
        for (count, &byte) in self.rest.iter().take(10).enumerate() {
            value |= u64::from(byte & 0x7f) << (7 * count);
            if byte < 0x80 {
                self.rest = &self.rest[count + 1..];
                return Ok(value);
            }
        }
        Err(Malformed::CutShort)
    }

    #[inline(always)]
    fn take(&mut self, length: u64) -> Parsed<&'s [u8]> {
        let length = usize::try_from(length).ok();
        length.and_then(|length| self.rest.split_off(..length)).ok_or(Malformed::CutShort)
    }

    /// The next attribute of the current list. Its children, if it has any, come next.
    #[inline(always)]
    pub fn next(&mut self) -> Parsed<Option<Attribute<'s>>> {
        let Some(tag) = self.leb128()?.checked_sub(1) else { return Ok(None) };
        let value = match (tag >> 7 & 7, tag >> 11) {
            (1 | 2, width @ 0..4) => Value::Number(
                self.take(1 << width)?.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)),
            ),
            (3, 0) => {
                let length = memchr::memchr(0, self.rest).ok_or(Malformed::CutShort)?;
                Value::Bytes(&self.take(length as u64 + 1)?[..length])
            }
            (3, 1) => match self.leb128()? {
                at if at < self.section.strings.len() as u64 - 1 => Value::Shared(at as u32),
                _ => return Err(Malformed::NoSuchString),
            },
            (4, 0) => Value::Bytes(self.leb128().and_then(|size| self.take(size))?),
            (4, 1) => Value::InHeap { size: self.leb128()?, offset: self.leb128()? },
            _ => return Err(Malformed::UnknownType),
        };
        Ok(Some(Attribute { id: (tag & 0x7f) as u8, value, has_children: tag >> 10 & 1 == 1 }))
    }

    #[inline]
    pub fn skip_children(&mut self, parent: &Attribute<'_>) -> Parsed<()> {
        let mut depth = usize::from(parent.has_children);
        while depth > 0 {
            match self.next()? {
                None => depth -= 1,
                Some(child) => depth += usize::from(child.has_children),
            }
            if depth > limits::DEPTH {
                return Err(Malformed::TooDeep);
            }
        }
        Ok(())
    }

    /// Visits each attribute of a list. `visit` returns whether it has read that one's children.
    pub fn each_child<E: From<Malformed>>(
        &mut self,
        has_children: bool,
        mut visit: impl FnMut(&mut Self, &Attribute<'s>) -> Result<bool, E>,
    ) -> Result<(), E> {
        while has_children && let Some(child) = self.next()? {
            if !visit(self, &child)? {
                self.skip_children(&child)?;
            }
        }
        Ok(())
    }
}
