//! The layout of the fixed-size header that starts an HPKG or HPKR file.
//!
//! The first 40 bytes are the same in both formats and describe the heap. The fields after them,
//! in [`package`] and [`index`], give the sizes of the sections at the end of the heap.

use crate::base::{Error, Result};

pub const HPKG_MAGIC: &[u8; 4] = b"hpkg";
pub const HPKR_MAGIC: &[u8; 4] = b"hpkr";
pub const HPKG_HEADER_SIZE: u64 = 80;
pub const HPKR_HEADER_SIZE: u64 = 72;
/// The only value of [`VERSION`] that pawl reads and writes.
pub const FORMAT_VERSION: u64 = 2;

/// The position of a big-endian, unsigned number in a header.
#[derive(Debug, Clone, Copy)]
pub struct HeaderField {
    offset: usize,
    /// The field's size in bytes, at most 8.
    width: usize,
}

impl HeaderField {
    pub fn read(self, header: &[u8]) -> Result<u64> {
        let bytes = header
            .get(self.offset..self.offset + self.width)
            .ok_or_else(|| Error::invalid("its header is truncated"))?;
        Ok(bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    /// Stores `value` in `header`, which must be long enough to hold this field.
    pub fn write(self, header: &mut [u8], value: u64) {
        header[self.offset..self.offset + self.width]
            .copy_from_slice(&value.to_be_bytes()[8 - self.width..]);
    }
}

/// The size of the header, which is also the heap's offset in the file.
pub const HEADER_SIZE: HeaderField = HeaderField { offset: 4, width: 2 };
pub const VERSION: HeaderField = HeaderField { offset: 6, width: 2 };
pub const FILE_SIZE: HeaderField = HeaderField { offset: 8, width: 8 };
pub const MINOR_VERSION: HeaderField = HeaderField { offset: 16, width: 2 };
pub const HEAP_COMPRESSION: HeaderField = HeaderField { offset: 18, width: 2 };
pub const HEAP_CHUNK_SIZE: HeaderField = HeaderField { offset: 20, width: 4 };
/// The size of the heap as it is stored, including the table of chunk sizes.
pub const HEAP_COMPRESSED_SIZE: HeaderField = HeaderField { offset: 24, width: 8 };
pub const HEAP_UNCOMPRESSED_SIZE: HeaderField = HeaderField { offset: 32, width: 8 };

/// The three header fields that describe one attribute section.
#[derive(Debug, Clone, Copy)]
pub struct SectionFields {
    /// The uncompressed size of the section in bytes, including its string table.
    pub length: HeaderField,
    /// The size in bytes of the string table that starts the section.
    pub strings_length: HeaderField,
    pub strings_count: HeaderField,
}

/// The fields that only an HPKG has. Its heap holds the files' data, the table of contents and
/// the package's attributes, in that order.
pub mod package {
    use super::{HeaderField, SectionFields};

    pub const ATTRIBUTES: SectionFields = SectionFields {
        length: HeaderField { offset: 40, width: 4 },
        strings_length: HeaderField { offset: 44, width: 4 },
        strings_count: HeaderField { offset: 48, width: 4 },
    };
    /// The table of contents. The four bytes before these fields are reserved.
    pub const TOC: SectionFields = SectionFields {
        length: HeaderField { offset: 56, width: 8 },
        strings_length: HeaderField { offset: 64, width: 8 },
        strings_count: HeaderField { offset: 72, width: 8 },
    };
}

/// The fields that only an HPKR has. Its heap holds the repository's description, and then the
/// attributes of all its packages.
pub mod index {
    use super::{HeaderField, SectionFields};

    /// The size in bytes of the repository's description. The next four bytes are reserved.
    pub const INFO_LENGTH: HeaderField = HeaderField { offset: 40, width: 4 };
    pub const PACKAGES: SectionFields = SectionFields {
        length: HeaderField { offset: 48, width: 8 },
        strings_length: HeaderField { offset: 56, width: 8 },
        strings_count: HeaderField { offset: 64, width: 8 },
    };
}
