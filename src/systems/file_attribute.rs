//! Haiku's file attributes, and the extended attributes as which Haiku's tools keep them on Linux.
//!
//! The attribute `NAME` is stored as `user.haiku.NAME`. Its value is the type code, as four
//! little-endian bytes, and then the data.

use crate::base::{Monitor, Result, limits};
use crate::disk::ExtendedAttribute;
use crate::transaction::Content;

const XATTR_PREFIX: &str = "user.haiku.";
/// The types whose data is NUL-terminated text: a string, and a MIME type.
const TEXT_TYPES: [[u8; 4]; 2] = [*b"CSTR", *b"MIMS"];

/// The attribute that holds a file's MIME type.
pub const MIME_TYPE_ATTRIBUTE: &str = "BEOS:TYPE";

/// A named, typed piece of data that belongs to a file, such as its MIME type or its icon.
#[derive(Clone)]
pub struct FileAttribute {
    pub name: String,
    /// Four characters, such as `MIMS`.
    pub type_code: [u8; 4],
    pub data: Content,
}

impl FileAttribute {
    /// Returns the type code as text, or in hexadecimal if it is not printable.
    pub fn type_name(&self) -> String {
        if self.type_code.iter().all(u8::is_ascii_graphic) {
            return String::from_utf8_lossy(&self.type_code).into_owned();
        }
        format!("{:#010x}", u32::from_be_bytes(self.type_code))
    }

    pub fn is_text(&self) -> bool {
        TEXT_TYPES.contains(&self.type_code) && self.data.size() <= limits::MAX_PATH_BYTES as u64
    }

    /// Returns `None` for an extended attribute that is not one of Haiku's.
    pub fn from_xattr(xattr: &ExtendedAttribute) -> Option<Self> {
        let escaped = str::from_utf8(&xattr.name).ok()?.strip_prefix(XATTR_PREFIX)?;
        let parts: Vec<_> = escaped.split("%%").map(|part| part.replace("%\\", "/")).collect();
        let (type_code, data) = xattr.value.split_first_chunk()?;
        let type_code = u32::from_le_bytes(*type_code).to_be_bytes();
        Some(Self { name: parts.join("%"), type_code, data: data.to_vec().into() })
    }

    /// `data` is the attribute's data, which the caller has read.
    pub fn to_xattr(&self, data: &[u8]) -> ExtendedAttribute {
        let escaped = self.name.replace('%', "%%").replace('/', "%\\");
        let type_code = u32::from_be_bytes(self.type_code).to_le_bytes();
        ExtendedAttribute {
            name: format!("{XATTR_PREFIX}{escaped}").into_bytes(),
            value: [&type_code, data].concat(),
        }
    }

    /// Reads the data of several attributes in one pass over their package.
    pub fn read_all(attributes: &[&Self], monitor: &Monitor) -> Result<Vec<Vec<u8>>> {
        let contents: Vec<_> = attributes.iter().map(|attribute| &attribute.data).collect();
        let mut all = vec![Vec::new(); attributes.len()];
        let mut bytes_left = limits::MAX_INDEX_BYTES;
        Content::read_each(&contents, monitor, |positions, reader| {
            let data = limits::read_all(reader, bytes_left)?;
            bytes_left -= data.len() as u64;
            positions.iter().for_each(|&position| all[position].clone_from(&data));
            Ok(())
        })?;
        Ok(all)
    }
}
