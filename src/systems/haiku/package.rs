//! An `.hpkg` file. Only the chunks that are asked for are read.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use std::sync::Arc;

use super::attributes::{Attribute, Cursor, Section, Value, id};
use super::heap::{CHUNK, Heap, Inflater, PACKAGE_HEADER, field};
use crate::base::limits::{self, Budget};
use crate::base::{Error, Monitor, Result};
use crate::disk::{Attributes, FileRef, Reader, TargetPath};
use crate::systems::Member;
use crate::transaction::{Archive, Content, Node, Visit};

pub struct PackageFile {
    file: FileRef,
    pub header: Vec<u8>,
    heap: Heap,
    pub size: u64,
}

fn read_range(file: &mut dyn Reader, range: Range<u64>) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; (range.end - range.start) as usize];
    file.seek(SeekFrom::Start(range.start))?;
    file.read_exact(&mut bytes).map(|()| bytes)
}

/// Reads a range of the heap, keeping the last chunk for the range that follows.
struct HeapReader<'p> {
    heap: &'p Heap,
    file: Box<dyn Reader>,
    inflater: Inflater,
    chunk: Option<usize>,
    buffer: Vec<u8>,
    range: Range<u64>,
}

impl HeapReader<'_> {
    fn select(&mut self, offset: u64, size: u64) -> Result<&mut Self> {
        let end = offset.checked_add(size).filter(|&end| end <= self.heap.size);
        self.range = offset..end.ok_or_else(|| Error::invalid("it refers to data past its end"))?;
        Ok(self)
    }
}

impl Read for HeapReader<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.range.is_empty() {
            return Ok(0);
        }
        let chunk = (self.range.start / CHUNK as u64) as usize;
        if self.chunk != Some(chunk) {
            self.chunk = None;
            self.buffer.resize(self.heap.chunk_size(chunk), 0);
            let stored = read_range(&mut *self.file, self.heap.stored(chunk))?;
            self.heap.inflate(&mut self.inflater, &stored, &mut self.buffer)?;
            self.chunk = Some(chunk);
        }
        let ready = &self.buffer[(self.range.start % CHUNK as u64) as usize..];
        let count = ready.take(self.range.end - self.range.start).read(out)?;
        self.range.start += count as u64;
        Ok(count)
    }
}

impl PackageFile {
    pub fn open(file: FileRef) -> Result<Self> {
        let mut reader = file.open()?;
        let mut open = || {
            let size = reader.seek(SeekFrom::End(0))?;
            let header = read_range(&mut *reader, 0..PACKAGE_HEADER.min(size))?;
            let heap =
                Heap::open(&header, b"hpkg", size, |range| Ok(read_range(&mut *reader, range)?))?;
            Ok(Self { file: file.clone(), header, heap, size })
        };
        open().map_err(|error: Error| error.within(&file))
    }

    fn reader(&self) -> Result<HeapReader<'_>> {
        let file = self.file.open()?;
        Ok(HeapReader {
            heap: &self.heap,
            file,
            inflater: Inflater::default(),
            chunk: None,
            buffer: Vec::new(),
            range: 0..0,
        })
    }

    pub fn naming<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        work().map_err(|error| error.within(&self.file))
    }

    /// The section of this length that ends `before_end` bytes before the heap does.
    fn section(
        &self,
        before_end: u64,
        length: u64,
        strings_length: u64,
        limit: u64,
    ) -> Result<Section> {
        if length > limit {
            return Err(limits::too_large("one of its tables", limit));
        }
        let start = self.heap.size.checked_sub(before_end + length).unwrap_or(u64::MAX);
        Section::new(
            limits::read_all(self.reader()?.select(start, length)?, length)?,
            0,
            strings_length,
        )
    }

    pub fn attributes(&self) -> Result<Section> {
        self.naming(|| {
            self.section(
                0,
                field(&self.header, 40, 4)?,
                field(&self.header, 44, 4)?,
                limits::TEXT_BYTES,
            )
        })
    }

    /// Folders come before their contents.
    pub fn members(self) -> Result<Vec<Member>> {
        let mut walker = Walker::default();
        self.naming(|| {
            let header = |at, width| field(&self.header, at, width);
            let toc =
                self.section(header(40, 4)?, header(56, 8)?, header(64, 8)?, limits::RECORD_BYTES)?;
            toc.cursor(toc.start).each_child(true, |cursor, entry| {
                walker.entry(cursor, entry, &TargetPath::default())
            })
        })?;
        let archive = Arc::new(Data { file: self, ranges: walker.ranges });
        let member = |(shown, node): (String, Listed)| {
            let node = match node {
                Listed::Ready(node) => node,
                Listed::InHeap(member, attributes) => {
                    let size = archive.ranges[member].1;
                    Node::File(
                        Content::Member { archive: archive.clone(), member, size },
                        attributes,
                    )
                }
            };
            Member { shown, node }
        };
        Ok(walker.entries.into_iter().map(member).collect())
    }

    /// Inflates every chunk, and parses the table of contents.
    pub fn check(self, monitor: &Monitor) -> Result<Vec<Member>> {
        self.naming(|| {
            Ok(monitor.copy(self.reader()?.select(0, self.heap.size)?, &mut io::sink())?)
        })?;
        self.members()
    }
}

enum Listed {
    Ready(Node),
    InHeap(usize, Attributes),
}

#[derive(Default)]
struct Walker {
    entries: Vec<(String, Listed)>,
    /// The offset and the size of each file's data.
    ranges: Vec<(u64, u64)>,
    budget: Budget,
}

impl Walker {
    fn entry<'s>(
        &mut self,
        cursor: &mut Cursor<'s>,
        entry: &Attribute<'s>,
        parent: &TargetPath,
    ) -> Result<bool> {
        if entry.id != id::ENTRY {
            return Ok(false);
        }
        let path = parent.child(&cursor.text(entry, limits::PATH_BYTES))?;
        if path.components().count() > limits::DEPTH {
            return Err(limits::too_many("nested folders", limits::DEPTH));
        }
        self.budget.add(path.as_str(), 0)?;
        let slot = self.entries.len();
        self.entries.push((path.to_string(), Listed::Ready(Node::Absent)));
        let mut kind = 0;
        let mut mode = None;
        let mut modified = None;
        let mut data = None;
        let mut destination = String::new();
        cursor.each_child(entry.has_children, |cursor, child| {
            match child.id {
                id::FILE_TYPE => kind = child.number(),
                id::PERMISSIONS => mode = Some(child.number() as u32),
                id::MODIFIED => modified = Some(child.number()),
                id::DATA => data = Some(child.value),
                id::SYMLINK => destination = cursor.text(child, limits::PATH_BYTES).into_owned(),
                _ => return self.entry(cursor, child, &path),
            }
            Ok(false)
        })?;
        if kind != 1 && self.entries.len() > slot + 1 {
            return Err(Error::invalid(format!(
                "{path} is not a folder, yet has entries below it"
            )));
        }
        let attributes =
            |default| Attributes::with_mode(mode.unwrap_or(default)).modified_at(modified);
        self.entries[slot].1 = match (kind, data) {
            (0, Some(Value::InHeap { offset, size })) => {
                self.budget.add_bytes(path.as_str(), size)?;
                self.ranges.push((offset, size));
                Listed::InHeap(self.ranges.len() - 1, attributes(0o644))
            }
            (0, Some(Value::Bytes(bytes))) => {
                Listed::Ready(Node::File(bytes.to_vec().into(), attributes(0o644)))
            }
            (0, _) => Listed::Ready(Node::File(Vec::new().into(), attributes(0o644))),
            (1, _) => Listed::Ready(Node::Folder(attributes(0o755))),
            (2, _) => {
                self.budget.add(&destination, 0)?;
                Listed::Ready(Node::Link(destination))
            }
            _ => return Err(Error::invalid(format!("{path} has the unknown file type {kind}"))),
        };
        Ok(true)
    }
}

struct Data {
    file: PackageFile,
    ranges: Vec<(u64, u64)>,
}

impl Archive for Data {
    fn part(&self, member: usize, range: Range<u64>) -> Option<Result<Vec<u8>>> {
        let start = self.ranges[member].0.saturating_add(range.start);
        let length = range.end - range.start;
        Some(
            self.file
                .naming(|| limits::read_all(self.file.reader()?.select(start, length)?, length)),
        )
    }

    fn read(&self, members: &[usize], _: &Monitor, visit: &mut Visit<'_>) -> Result<()> {
        self.file.naming(|| {
            let mut reader = self.file.reader()?;
            members.iter().try_for_each(|&member| {
                visit(member, reader.select(self.ranges[member].0, self.ranges[member].1)?)
            })
        })
    }
}
