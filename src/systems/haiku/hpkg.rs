//! Reads an `.hpkg` package file: its attributes, its table of contents (TOC) and its files' data.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use std::sync::Arc;

use super::attributes::{
    AttributeCursor, AttributeRef, AttributeSection, ValueRef, default_mode, file_type, id,
};
use super::header::package::{ATTRIBUTES, TOC};
use super::header::{HPKG_HEADER_SIZE, HPKG_MAGIC};
use super::heap::{CHUNK_SIZE, ChunkDecompressor, Heap};
use super::lint;
use crate::base::decode::decode_non_dos;
use crate::base::limits::{self, ArchiveBudget};
use crate::base::{Error, Monitor, Result};
use crate::disk::{Attributes, FileRef, ReadSeek, TargetPath};
use crate::systems::{FileAttribute, PackageEntry};
use crate::transaction::{Archive, Content, MemberVisitor, Node};

/// The most licence texts that are read from one package.
const MAX_LICENCE_TEXTS: usize = 16;

/// A package file whose header has been read and validated.
///
/// Everything else is read on demand, and only the chunks that are needed are decompressed. The
/// file is not held open between reads.
pub struct HpkgFile {
    file: FileRef,
    pub header: Vec<u8>,
    heap: Heap,
    pub file_size: u64,
}

fn read_range(file: &mut dyn ReadSeek, range: Range<u64>) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; (range.end - range.start) as usize];
    file.seek(SeekFrom::Start(range.start))?;
    file.read_exact(&mut bytes).map(|()| bytes)
}

/// Reads selected ranges of the uncompressed heap. The last chunk stays buffered, because the next
/// range often starts in it.
struct HeapReader<'p> {
    heap: &'p Heap,
    file: Box<dyn ReadSeek>,
    decompressor: ChunkDecompressor,
    /// The index of the chunk that `buffer` holds.
    buffered_chunk: Option<usize>,
    buffer: Vec<u8>,
    unread_range: Range<u64>,
}

impl HeapReader<'_> {
    /// Makes the following reads return the `size` bytes at `offset` in the heap.
    fn select_range(&mut self, offset: u64, size: u64) -> Result<&mut Self> {
        let end = offset.checked_add(size).filter(|&end| end <= self.heap.uncompressed_size);
        self.unread_range =
            offset..end.ok_or_else(|| Error::invalid("it refers to data past its end"))?;
        Ok(self)
    }
}

impl Read for HeapReader<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.unread_range.is_empty() {
            return Ok(0);
        }
        let chunk = (self.unread_range.start / CHUNK_SIZE as u64) as usize;
        if self.buffered_chunk != Some(chunk) {
            self.buffered_chunk = None;
            self.buffer.resize(self.heap.uncompressed_chunk_size(chunk), 0);
            let stored = read_range(&mut *self.file, self.heap.chunk_file_range(chunk))?;
            self.heap.decompress_chunk(&mut self.decompressor, &stored, &mut self.buffer)?;
            self.buffered_chunk = Some(chunk);
        }
        let ready = &self.buffer[(self.unread_range.start % CHUNK_SIZE as u64) as usize..];
        let count = ready.take(self.unread_range.end - self.unread_range.start).read(out)?;
        self.unread_range.start += count as u64;
        Ok(count)
    }
}

impl HpkgFile {
    pub fn open(file: FileRef) -> Result<Self> {
        let mut reader = file.open()?;
        let mut open = || {
            let size = reader.seek(SeekFrom::End(0))?;
            let header = read_range(&mut *reader, 0..HPKG_HEADER_SIZE.min(size))?;
            let heap = Heap::open(&header, HPKG_MAGIC, size, |range| {
                Ok(read_range(&mut *reader, range)?)
            })?;
            Ok(Self { file: file.clone(), header, heap, file_size: size })
        };
        open().map_err(|error: Error| error.context(&file))
    }

    fn heap_reader(&self) -> Result<HeapReader<'_>> {
        let file = self.file.open()?;
        Ok(HeapReader {
            heap: &self.heap,
            file,
            decompressor: ChunkDecompressor::default(),
            buffered_chunk: None,
            buffer: Vec::new(),
            unread_range: 0..0,
        })
    }

    /// Runs `work`, and adds this file's name to any error.
    pub fn with_file_context<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        work().map_err(|error| error.context(&self.file))
    }

    /// Reads the section of `length` bytes that ends `before_end` bytes before the end of the heap.
    /// Fails if `length` is over `limit`.
    fn read_section(
        &self,
        before_end: u64,
        length: u64,
        strings_length: u64,
        limit: u64,
    ) -> Result<AttributeSection> {
        if length > limit {
            return Err(limits::too_large("one of its tables", limit));
        }
        // If the section does not fit in the heap, `select_range` rejects this start.
        let start =
            self.heap.uncompressed_size.checked_sub(before_end + length).unwrap_or(u64::MAX);
        AttributeSection::new(
            limits::read_all(self.heap_reader()?.select_range(start, length)?, length)?,
            0,
            strings_length,
        )
    }

    /// Reads the section with the package's metadata, such as its name, version and relations.
    pub fn read_attributes_section(&self) -> Result<AttributeSection> {
        self.with_file_context(|| {
            self.read_section(
                0,
                ATTRIBUTES.length.read(&self.header)?,
                ATTRIBUTES.strings_length.read(&self.header)?,
                limits::MAX_TEXT_BYTES,
            )
        })
    }

    /// Returns the package's files, folders and links, with each folder before its contents. File
    /// data in the heap is read only when it is used. Fails if a name would lead out of the
    /// package.
    pub fn read_entries(self) -> Result<Vec<PackageEntry>> {
        let mut toc_reader = TocReader::default();
        self.with_file_context(|| {
            let toc = self.read_section(
                ATTRIBUTES.length.read(&self.header)?,
                TOC.length.read(&self.header)?,
                TOC.strings_length.read(&self.header)?,
                limits::MAX_RECORD_BYTES,
            )?;
            toc.cursor_at(toc.attributes_start).for_each_child(true, |cursor, entry| {
                toc_reader.read_entry(cursor, entry, &TargetPath::default())
            })
        })?;
        let archive = Arc::new(HpkgArchive { file: self, data_ranges: toc_reader.data_ranges });
        let to_content = |data| match data {
            TocData::Inline(bytes) => bytes.into(),
            TocData::InHeap(member) => {
                let size = archive.data_ranges[member].size;
                Content::Member { archive: archive.clone(), member, size }
            }
        };
        let to_attribute = |TocAttribute { name, type_code, data }| FileAttribute {
            name,
            type_code,
            data: to_content(data),
        };
        let to_entry = |TocEntry { path, node, file_attributes }| PackageEntry {
            display_path: path,
            node: match node {
                TocNode::File(data, attributes) => Node::File(to_content(data), attributes),
                TocNode::Other(node) => node,
            },
            file_attributes: file_attributes.into_iter().map(to_attribute).collect(),
        };
        Ok(toc_reader.entries.into_iter().map(to_entry).collect())
    }

    /// Returns the name and the text of each file in `data/licenses`.
    pub fn read_licences(self) -> Result<Vec<(String, String)>> {
        let entries = self.read_entries()?;
        let nodes =
            entries.iter().map(|entry| (entry.display_path.as_str(), &entry.node)).collect();
        let mut licences = Vec::new();
        for PackageEntry { display_path: path, .. } in &entries {
            if let Some(name) = path.strip_prefix("data/licenses/")
                && licences.len() < MAX_LICENCE_TEXTS
                && let target = lint::follow_links(&nodes, path)
                && let Some(Node::File(content, _)) = nodes.get(target.as_str())
            {
                let bytes = content
                    .read_all(limits::MAX_TEXT_BYTES)
                    .map_err(|error| error.context(path))?;
                licences.push((name.to_owned(), decode_non_dos(&bytes).text));
            }
        }
        Ok(licences)
    }

    /// Checks the package for damage by decompressing every chunk, and then returns its entries.
    pub fn verify(self, monitor: &Monitor) -> Result<Vec<PackageEntry>> {
        self.with_file_context(|| {
            Ok(monitor.copy(
                self.heap_reader()?.select_range(0, self.heap.uncompressed_size)?,
                &mut io::sink(),
            )?)
        })?;
        self.read_entries()
    }
}

/// The position of one file's data in the uncompressed heap.
#[derive(Clone, Copy)]
struct DataRange {
    offset: u64,
    size: u64,
}

/// The data of a file or of a file attribute, before the archive that serves the heap exists.
enum TocData {
    Inline(Vec<u8>),
    /// An index into `data_ranges`.
    InHeap(usize),
}

enum TocNode {
    File(TocData, Attributes),
    Other(Node),
}

struct TocAttribute {
    name: String,
    type_code: [u8; 4],
    data: TocData,
}

struct TocEntry {
    path: String,
    node: TocNode,
    file_attributes: Vec<TocAttribute>,
}

/// Flattens the TOC's tree into a list of paths and nodes.
#[derive(Default)]
struct TocReader {
    entries: Vec<TocEntry>,
    data_ranges: Vec<DataRange>,
    budget: ArchiveBudget,
    /// File attributes are counted apart, since nearly every file has one.
    attribute_budget: ArchiveBudget,
}

impl TocReader {
    /// `owner` is the path of the entry, for messages.
    fn add_data(&mut self, value: Option<ValueRef<'_>>, owner: &TargetPath) -> Result<TocData> {
        Ok(match value {
            Some(ValueRef::InHeap { offset, size }) => {
                self.budget.add_bytes(owner.as_str(), size)?;
                self.data_ranges.push(DataRange { offset, size });
                TocData::InHeap(self.data_ranges.len() - 1)
            }
            Some(ValueRef::Bytes(bytes)) => TocData::Inline(bytes.to_vec()),
            _ => TocData::Inline(Vec::new()),
        })
    }

    fn read_file_attribute<'s>(
        &mut self,
        cursor: &mut AttributeCursor<'s>,
        attribute: &AttributeRef<'s>,
        owner: &TargetPath,
    ) -> Result<TocAttribute> {
        let name = cursor.string_value(attribute, limits::MAX_NAME_BYTES).into_owned();
        self.attribute_budget.add_entry(&name, 0)?;
        let mut type_code = [0; 4];
        let mut data = None;
        cursor.for_each_child(attribute.has_children, |_, child| {
            match child.id {
                id::FILE_ATTRIBUTE_TYPE => type_code = (child.as_number() as u32).to_be_bytes(),
                id::DATA => data = Some(child.value),
                _ => {}
            }
            Ok::<_, Error>(false)
        })?;
        Ok(TocAttribute { name, type_code, data: self.add_data(data, owner)? })
    }

    /// Adds an entry and all entries below it. Returns false, having read nothing, if the attribute
    /// is not an entry.
    fn read_entry<'s>(
        &mut self,
        cursor: &mut AttributeCursor<'s>,
        entry: &AttributeRef<'s>,
        parent: &TargetPath,
    ) -> Result<bool> {
        if entry.id != id::ENTRY {
            return Ok(false);
        }
        let path = parent.child(&cursor.string_value(entry, limits::MAX_PATH_BYTES))?;
        if path.components().count() > limits::MAX_DEPTH {
            return Err(limits::too_many("nested folders", limits::MAX_DEPTH));
        }
        self.budget.add_entry(path.as_str(), 0)?;
        // Reserve the entry's position now, so that a folder comes before its contents.
        let entry_index = self.entries.len();
        self.entries.push(TocEntry {
            path: path.to_string(),
            node: TocNode::Other(Node::Absent),
            file_attributes: Vec::new(),
        });
        let mut kind = file_type::FILE;
        let mut mode = None;
        let mut modified = None;
        let mut data = None;
        let mut destination = String::new();
        cursor.for_each_child(entry.has_children, |cursor, child| {
            match child.id {
                id::FILE_TYPE => kind = child.as_number(),
                id::PERMISSIONS => mode = Some(child.as_number() as u32),
                id::MODIFIED => modified = Some(child.as_number()),
                id::DATA => data = Some(child.value),
                id::SYMLINK => {
                    destination = cursor.string_value(child, limits::MAX_PATH_BYTES).into_owned()
                }
                id::FILE_ATTRIBUTE => {
                    let attribute = self.read_file_attribute(cursor, child, &path)?;
                    self.entries[entry_index].file_attributes.push(attribute);
                    return Ok(true);
                }
                _ => return self.read_entry(cursor, child, &path),
            }
            Ok(false)
        })?;
        if kind != file_type::FOLDER && self.entries.len() > entry_index + 1 {
            return Err(Error::invalid(format!(
                "{path} is not a folder, but has entries inside it"
            )));
        }
        let attributes = |default| {
            Attributes::with_mode(mode.unwrap_or(default)).with_modified_seconds(modified)
        };
        self.entries[entry_index].node = match kind {
            file_type::FILE => {
                TocNode::File(self.add_data(data, &path)?, attributes(default_mode::FILE))
            }
            file_type::FOLDER => TocNode::Other(Node::Folder(attributes(default_mode::FOLDER))),
            file_type::SYMLINK => {
                self.budget.add_entry(&destination, 0)?;
                TocNode::Other(Node::Link(destination))
            }
            _ => return Err(Error::invalid(format!("{path} has the unknown file type {kind}"))),
        };
        Ok(true)
    }
}

/// Serves the data of a package's files from its heap. A member is an index into `data_ranges`.
struct HpkgArchive {
    file: HpkgFile,
    data_ranges: Vec<DataRange>,
}

impl Archive for HpkgArchive {
    fn read_member_range(&self, member: usize, range: Range<u64>) -> Option<Result<Vec<u8>>> {
        let start = self.data_ranges[member].offset.saturating_add(range.start);
        let length = range.end - range.start;
        Some(self.file.with_file_context(|| {
            limits::read_all(self.file.heap_reader()?.select_range(start, length)?, length)
        }))
    }

    fn read_members(
        &self,
        members: &[usize],
        _: &Monitor,
        visit: &mut MemberVisitor<'_>,
    ) -> Result<()> {
        self.file.with_file_context(|| {
            let mut reader = self.file.heap_reader()?;
            members.iter().try_for_each(|&member| {
                let DataRange { offset, size } = self.data_ranges[member];
                visit(member, reader.select_range(offset, size)?)
            })
        })
    }
}
