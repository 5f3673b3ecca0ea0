//! Reads the attribute sections of HPKG and HPKR files in place, without copying them.
//!
//! Both formats store metadata as a tree of attributes, each with a numeric [`id`], a value and
//! optional children. A section starts with a table of NUL-terminated strings that attributes can
//! share. A list of attributes follows, each written as a [`tag`], its value, and then the list of
//! its children, if it has any. A zero byte ends each list. No list states its length, so the only
//! way to skip one is to parse it.
//!
//! [`AttributeSection`] owns the bytes, and an [`AttributeCursor`] walks through them.

use std::borrow::Cow;

use crate::base::{Error, Result, limits};

/// The ids of the attributes that pawl uses. Readers skip any other id, with its children.
pub mod id {
    // A file, folder or link in a package's table of contents, and its properties.
    pub const ENTRY: u8 = 0;
    pub const FILE_TYPE: u8 = 1;
    pub const PERMISSIONS: u8 = 2;
    pub const ACCESSED: u8 = 5;
    pub const MODIFIED: u8 = 6;
    pub const CREATED: u8 = 7;
    pub const FILE_ATTRIBUTE: u8 = 11;
    pub const FILE_ATTRIBUTE_TYPE: u8 = 12;
    pub const DATA: u8 = 13;
    pub const SYMLINK: u8 = 14;

    // The metadata of a package. A version is a `MAJOR` attribute, with its other parts as
    // children.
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

/// The values of an [`id::FILE_TYPE`] attribute. An entry without one is a regular file.
pub mod file_type {
    pub const FILE: u64 = 0;
    pub const FOLDER: u64 = 1;
    pub const SYMLINK: u64 = 2;
}

/// The mode of an entry that has no [`id::PERMISSIONS`] attribute, for each file type.
pub mod default_mode {
    pub const FILE: u32 = 0o644;
    pub const FOLDER: u32 = 0o755;
    pub const SYMLINK: u32 = 0o777;
}

/// The bits of an [`id::FLAGS`] attribute.
pub mod package_flag {
    /// The user must accept the package's licence before installing it.
    pub const APPROVE_LICENCE: u64 = 1;
    /// The package is part of the operating system, so removing it needs `--force`.
    pub const SYSTEM_PACKAGE: u64 = 2;
}

/// The values of an [`id::UPDATE_TYPE`] attribute: how an update treats a writable file.
pub mod update_type {
    pub const KEEP_OLD: u64 = 0;
    pub const MANUAL: u64 = 1;
    pub const AUTO_MERGE: u64 = 2;
}

/// The number that starts each attribute. From the lowest bit up, it holds the id (7 bits), the
/// value's type (3 bits), whether children follow (1 bit) and the value's encoding.
///
/// A tag is stored in LEB128 with one added, so that zero can mark the end of a list.
pub mod tag {
    pub const ID_MASK: u64 = 0x7f;
    pub const TYPE_SHIFT: u32 = 7;
    pub const TYPE_MASK: u64 = 0b111;
    pub const HAS_CHILDREN: u64 = 1 << 10;
    pub const ENCODING_SHIFT: u32 = 11;

    pub const TYPE_INT: u64 = 1;
    pub const TYPE_UINT: u64 = 2;
    pub const TYPE_STRING: u64 = 3;
    pub const TYPE_RAW: u64 = 4;

    /// The widest encoding of a number. Encoding `n` means `1 << n` big-endian bytes.
    pub const ENCODING_64_BIT: u64 = 3;
    /// A string or raw data that directly follows the tag.
    pub const ENCODING_INLINE: u64 = 0;
    /// A string that is given by its index in the section's string table.
    pub const ENCODING_STRING_TABLE: u64 = 1;
    /// Raw data that is given by its size and offset in the heap.
    pub const ENCODING_HEAP: u64 = 1;
}

/// The most bytes that a 64-bit number takes in LEB128.
const MAX_LEB128_BYTES: usize = 10;
/// The most positions that are tried when guessing where a package starts.
const MAX_GUESS_CANDIDATES: usize = 100_000;

/// The reason why a section cannot be parsed. This is used in place of [`Error`] because it is
/// small enough for the parsing loop's results to stay in registers.
#[derive(Debug, Clone, Copy)]
pub enum AttributeError {
    Truncated,
    UnknownType,
    BadStringIndex,
    TooDeep,
}

impl From<AttributeError> for Error {
    fn from(error: AttributeError) -> Self {
        match error {
            AttributeError::Truncated => Self::invalid("its attributes are truncated"),
            AttributeError::UnknownType => Self::invalid("an attribute has an unknown type"),
            AttributeError::BadStringIndex => {
                Self::invalid("an attribute refers to a string that does not exist")
            }
            AttributeError::TooDeep => limits::too_many("nested attributes", limits::MAX_DEPTH),
        }
    }
}

pub type AttributeResult<T> = Result<T, AttributeError>;

/// The value of an attribute, borrowed from its section.
#[derive(Debug, Clone, Copy)]
pub enum ValueRef<'s> {
    Number(u64),
    /// A string, or raw data that is stored inline.
    Bytes(&'s [u8]),
    /// An index into the section's string table, already checked to be in range.
    StringIndex(u32),
    /// Raw data at this offset in the uncompressed heap.
    InHeap {
        offset: u64,
        size: u64,
    },
}

/// An attribute that a cursor has just read. Its children, if any, are still ahead of the cursor.
#[derive(Debug, Clone, Copy)]
pub struct AttributeRef<'s> {
    pub id: u8,
    pub value: ValueRef<'s>,
    pub has_children: bool,
}

impl AttributeRef<'_> {
    /// Returns the attribute's number, or 0 if its value is not a number.
    pub fn as_number(&self) -> u64 {
        if let ValueRef::Number(number) = self.value { number } else { 0 }
    }
}

/// The uncompressed bytes of one section, with the positions of its shared strings.
///
/// Only the string table is scanned up front. The attributes are validated as they are read.
#[derive(Default)]
pub struct AttributeSection {
    bytes: Vec<u8>,
    /// The offset in `bytes` of each shared string, and then the offset just past the last NUL.
    string_offsets: Vec<u32>,
    /// The offset of the first attribute, just after the string table.
    pub attributes_start: usize,
}

impl AttributeSection {
    /// Wraps the section that runs from `start` to the end of `bytes`. Its first `strings_length`
    /// bytes are the string table.
    pub fn new(bytes: Vec<u8>, start: usize, strings_length: u64) -> Result<Self> {
        let end = usize::try_from(strings_length).ok().and_then(|length| start.checked_add(length));
        let table = end.and_then(|end| bytes.get(start..end)).ok_or(AttributeError::Truncated)?;
        let ends = memchr::memchr_iter(0, table).map(|nul| (start + nul + 1) as u32);
        let string_offsets: Vec<_> =
            std::iter::once(start as u32).chain(ends.take(limits::MAX_INDEX_ATTRIBUTES)).collect();
        Ok(Self { attributes_start: start + table.len(), bytes, string_offsets })
    }

    /// Returns a cursor at `offset`. If that is out of range, every read fails as truncated.
    pub fn cursor_at(&self, offset: usize) -> AttributeCursor<'_> {
        AttributeCursor { section: self, remaining: self.bytes.get(offset..).unwrap_or_default() }
    }

    /// Guesses the offset of the first package in the second half of an index, by looking for the
    /// end of a list followed by a package's tag. Other data can look the same, so the caller must
    /// confirm the guess.
    pub fn guess_middle_package_offset(&self) -> Option<usize> {
        let middle = self.attributes_start.midpoint(self.bytes.len());
        let mut candidates = memchr::memchr_iter(0, &self.bytes[middle..])
            .take(MAX_GUESS_CANDIDATES)
            .map(|nul| middle + nul + 1);
        // The encoding is ignored, since a package's name may be inline or in the string table.
        let without_encoding = (1 << tag::ENCODING_SHIFT) - 1;
        let package_tag =
            tag::HAS_CHILDREN | tag::TYPE_STRING << tag::TYPE_SHIFT | u64::from(id::PACKAGE);
        let is_package = |stored_tag: u64| stored_tag & without_encoding == package_tag + 1;
        candidates.find(|&offset| self.cursor_at(offset).read_leb128().is_ok_and(is_package))
    }
}

/// A read position in an [`AttributeSection`], which moves through the attributes depth first.
pub struct AttributeCursor<'s> {
    section: &'s AttributeSection,
    remaining: &'s [u8],
}

impl<'s> AttributeCursor<'s> {
    /// Returns the cursor's offset, which [`AttributeSection::cursor_at`] can return to.
    pub fn position(&self) -> usize {
        self.section.bytes.len() - self.remaining.len()
    }

    /// Returns at most the first `limit` bytes of an attribute's string, with invalid UTF-8
    /// replaced. The result is empty if the value is a number or is in the heap.
    pub fn string_value(&self, attribute: &AttributeRef<'s>, limit: usize) -> Cow<'s, str> {
        let AttributeSection { bytes, string_offsets: strings, .. } = self.section;
        let bytes = match attribute.value {
            ValueRef::Bytes(bytes) => bytes,
            ValueRef::StringIndex(index) => {
                &bytes[strings[index as usize] as usize..strings[index as usize + 1] as usize - 1]
            }
            ValueRef::Number(_) | ValueRef::InHeap { .. } => &[],
        };
        let bytes = &bytes[..bytes.len().min(limit)];
        str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
    }

    /// Reads an unsigned LEB128 number: 7 bits in each byte, lowest first, with the top bit set in
    /// every byte but the last.
    #[inline(always)]
    fn read_leb128(&mut self) -> AttributeResult<u64> {
        let mut value = 0;
        for (count, &byte) in self.remaining.iter().take(MAX_LEB128_BYTES).enumerate() {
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

    /// Reads the next attribute of the current list, or returns `None` at the list's end. The
    /// caller must read or skip the attribute's children before it reads the next sibling.
    #[inline(always)]
    pub fn next_attribute(&mut self) -> AttributeResult<Option<AttributeRef<'s>>> {
        let Some(bits) = self.read_leb128()?.checked_sub(1) else { return Ok(None) };
        let value_type = bits >> tag::TYPE_SHIFT & tag::TYPE_MASK;
        let encoding = bits >> tag::ENCODING_SHIFT;
        let value = match (value_type, encoding) {
            (tag::TYPE_INT | tag::TYPE_UINT, 0..=tag::ENCODING_64_BIT) => ValueRef::Number(
                self.read_bytes(1 << encoding)?
                    .iter()
                    .fold(0, |value, &byte| value << 8 | u64::from(byte)),
            ),
            (tag::TYPE_STRING, tag::ENCODING_INLINE) => {
                let length = memchr::memchr(0, self.remaining).ok_or(AttributeError::Truncated)?;
                ValueRef::Bytes(&self.read_bytes(length as u64 + 1)?[..length])
            }
            (tag::TYPE_STRING, tag::ENCODING_STRING_TABLE) => match self.read_leb128()? {
                index if index < self.section.string_offsets.len() as u64 - 1 => {
                    ValueRef::StringIndex(index as u32)
                }
                _ => return Err(AttributeError::BadStringIndex),
            },
            (tag::TYPE_RAW, tag::ENCODING_INLINE) => {
                ValueRef::Bytes(self.read_leb128().and_then(|size| self.read_bytes(size))?)
            }
            (tag::TYPE_RAW, tag::ENCODING_HEAP) => {
                ValueRef::InHeap { size: self.read_leb128()?, offset: self.read_leb128()? }
            }
            _ => return Err(AttributeError::UnknownType),
        };
        Ok(Some(AttributeRef {
            id: (bits & tag::ID_MASK) as u8,
            value,
            has_children: bits & tag::HAS_CHILDREN != 0,
        }))
    }

    /// Moves past all descendants of `parent`, which must be the attribute that was read last.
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

    /// Calls `visit` for each attribute of the list at the cursor, or does nothing if
    /// `has_children` is false. `visit` returns true if it has read the attribute's own children,
    /// and false to have them skipped.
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
