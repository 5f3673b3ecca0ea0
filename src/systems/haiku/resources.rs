//! Reads the resources at the end of a Haiku program, and derives file attributes from them.
//!
//! A program carries its signature and icon as resources, but Tracker looks only at attributes. On
//! Haiku, `mimeset` copies the one to the other. A cross-compiled program has not been through that.
//!
//! The resources follow the last part of the ELF file that its headers describe. They consist of a
//! header, an index with each resource's offset and size, the data, and a table that gives each
//! resource's type, id and name.

use std::io::{Read, Seek, SeekFrom};

use elf::ElfStream;
use elf::abi::{PT_NULL, SHT_NOBITS, SHT_NULL};
use elf::endian::AnyEndian;
use elf::file::Class;

use crate::base::{Error, Result, limits};
use crate::systems::{FileAttribute, MIME_TYPE_ATTRIBUTE};

const MAGIC: u32 = 0x444f_1000;
const MAX_RESOURCES: u32 = 10_000;
/// The largest resource that is copied to an attribute. Icons are far smaller.
const MAX_ATTRIBUTE_BYTES: u64 = 256 << 10;
const MAX_ATTRIBUTES: usize = 256;

// Offsets from the start of the resources.
const RESOURCE_COUNT: u64 = 4;
const TABLE_OFFSET: u64 = 188;
const TABLE_SIZE: u64 = 192;
const INDEX: u64 = 200;
const INDEX_ENTRY_SIZE: u64 = 12;

/// Ends the resources of one type in the table.
const SEPARATOR: [u8; 8] = [0xff; 8];
/// The table ends with a checksum and a terminator.
const TABLE_END_SIZE: usize = 8;

const EXECUTABLE_TYPE: &[u8] = b"application/x-vnd.be-elfexecutable\0";
/// A version attribute has two records: the program's version and the system's.
const VERSION_INFO_SIZE: usize = 680;

/// One line of the table.
struct Resource {
    type_code: [u8; 4],
    id: u32,
    /// The position in the index, from 1.
    number: u32,
    name: String,
}

impl Resource {
    /// Returns true if `mimeset` copies this resource to the attribute of the same name.
    fn becomes_attribute(&self) -> bool {
        match (&self.type_code, self.name.as_str()) {
            (b"MIMS", "BEOS:APP_SIG")
            | (b"CSTR", "SYS:NAME")
            | (b"APPF", "BEOS:APP_FLAGS")
            | (b"MSGG", "BEOS:FILE_TYPES")
            | (b"APPV", "BEOS:APP_VERSION") => self.id == 1,
            // The program's icons, and those of the file types that it supports.
            (b"VICN", name) => name.starts_with("BEOS:"),
            (b"MICN", name) => name.starts_with("BEOS:M:"),
            (b"ICON", name) => name.starts_with("BEOS:L:"),
            _ => false,
        }
    }
}

fn damaged() -> Error {
    Error::invalid("its resources are damaged")
}

/// Returns the offset at which resources would start, or `None` if this is not an ELF file.
fn end_of_elf(file: &mut (impl Read + Seek)) -> Option<u64> {
    let elf = ElfStream::<AnyEndian, _>::open_stream(file).ok()?;
    let header = &elf.ehdr;
    let segments = elf.segments().iter().filter(|segment| segment.p_type != PT_NULL);
    let sections = elf
        .section_headers()
        .iter()
        .filter(|section| !matches!(section.sh_type, SHT_NULL | SHT_NOBITS));
    let table_size = |entry_size: u16, count: u16| u64::from(entry_size) * u64::from(count);
    let headers = [
        (0, header.e_ehsize.into()),
        (header.e_phoff, table_size(header.e_phentsize, header.e_phnum)),
        (header.e_shoff, table_size(header.e_shentsize, header.e_shnum)),
    ];
    let parts = headers
        .into_iter()
        .chain(segments.clone().map(|segment| (segment.p_offset, segment.p_filesz)))
        .chain(sections.map(|section| (section.sh_offset, section.sh_size)));
    let end = parts.map(|(offset, size)| offset.saturating_add(size)).max()?;
    let alignment = match header.class {
        Class::ELF64 => 8,
        Class::ELF32 => segments.map(|segment| segment.p_align).fold(32, u64::max),
    };
    end.checked_next_multiple_of(alignment)
}

struct ResourceReader<'f, F> {
    file: &'f mut F,
    start: u64,
    is_big_endian: bool,
}

impl<F: Read + Seek> ResourceReader<'_, F> {
    fn read(&mut self, offset: u64, size: u64) -> Result<Vec<u8>> {
        self.file.seek(SeekFrom::Start(self.start.saturating_add(offset)))?;
        let bytes = limits::read_all(self.file.by_ref().take(size), size)?;
        if bytes.len() as u64 == size { Ok(bytes) } else { Err(damaged()) }
    }

    /// Removes a number of `size` bytes from the start of `bytes`.
    fn take_number(&self, bytes: &mut &[u8], size: usize) -> Result<u32> {
        let field = bytes.split_off(..size).ok_or_else(damaged)?.iter();
        let append = |number, &byte| number << 8 | u32::from(byte);
        Ok(if self.is_big_endian { field.fold(0, append) } else { field.rev().fold(0, append) })
    }

    fn read_number(&mut self, offset: u64) -> Result<u64> {
        let bytes = self.read(offset, 4)?;
        self.take_number(&mut &bytes[..], 4).map(u64::from)
    }

    fn read_table(&mut self) -> Result<Vec<Resource>> {
        let count = self.read_number(RESOURCE_COUNT)?;
        let offset = self.read_number(TABLE_OFFSET)?;
        let size = self.read_number(TABLE_SIZE)?;
        if count > MAX_RESOURCES.into() || size > limits::MAX_TEXT_BYTES {
            return Err(damaged());
        }
        let table = self.read(offset, size)?;
        let mut rest = &table[..];
        let mut resources = Vec::new();
        while rest.len() > SEPARATOR.len() + TABLE_END_SIZE {
            let type_code = self.take_number(&mut rest, 4)?.to_be_bytes();
            while !rest.starts_with(&SEPARATOR) {
                let id = self.take_number(&mut rest, 4)?;
                let number = self.take_number(&mut rest, 4)?;
                let name_size = self.take_number(&mut rest, 2)?;
                let name = rest.split_off(..name_size as usize).ok_or_else(damaged)?;
                let name = String::from_utf8_lossy(name).trim_end_matches('\0').to_owned();
                if (1..=count).contains(&number.into()) {
                    resources.push(Resource { type_code, id, number, name });
                }
            }
            rest = &rest[SEPARATOR.len()..];
        }
        Ok(resources)
    }

    fn read_as_attribute(&mut self, resource: Resource) -> Result<FileAttribute> {
        let Resource { type_code, number, name, .. } = resource;
        let entry = INDEX + u64::from(number - 1) * INDEX_ENTRY_SIZE;
        let offset = self.read_number(entry)?;
        let size = self.read_number(entry + 4)?;
        if size > MAX_ATTRIBUTE_BYTES {
            return Err(limits::too_large(&format!("its resource {name}"), MAX_ATTRIBUTE_BYTES));
        }
        if name.len() > limits::MAX_NAME_BYTES || name.contains('\0') {
            return Err(damaged());
        }
        let mut data = self.read(offset, size)?;
        match &type_code {
            b"MIMS" | b"CSTR" => {
                data.truncate(memchr::memchr(0, &data).unwrap_or(data.len()));
                data.push(0);
            }
            b"APPV" => data.resize(VERSION_INFO_SIZE, 0),
            _ => {}
        }
        Ok(FileAttribute { name, type_code, data: data.into() })
    }
}

/// Returns the attributes that `mimeset` would give a program: its type, and its signature, flags,
/// version and icons. Returns none for a file that is not an ELF file with resources.
pub fn derive_attributes(file: &mut (impl Read + Seek)) -> Result<Vec<FileAttribute>> {
    let Some(start) = end_of_elf(file) else { return Ok(Vec::new()) };
    let mut reader = ResourceReader { file, start, is_big_endian: false };
    match reader.read_number(0) {
        Ok(magic) if magic == u64::from(MAGIC) => {}
        Ok(magic) if magic == u64::from(MAGIC.swap_bytes()) => reader.is_big_endian = true,
        _ => return Ok(Vec::new()),
    }
    let mime_type = FileAttribute {
        name: MIME_TYPE_ATTRIBUTE.into(),
        type_code: *b"MIMS",
        data: EXECUTABLE_TYPE.to_vec().into(),
    };
    let mut attributes = vec![mime_type];
    for resource in reader.read_table()?.into_iter().filter(Resource::becomes_attribute) {
        if attributes.len() == MAX_ATTRIBUTES {
            return Err(limits::too_many("icons", MAX_ATTRIBUTES));
        }
        if attributes.iter().all(|known| known.name != resource.name) {
            attributes.push(reader.read_as_attribute(resource)?);
        }
    }
    Ok(attributes)
}
