//! Makes an HPKG of a draft.

use std::collections::HashMap;
use std::io::{Seek, Write};

use super::attributes::{Section, id};
use super::encode::{self, Attribute, Value, number, text};
use super::heap::Compression;
use super::info;
use super::metadata::Columns;
use super::writer::Container;
use crate::base::decode::decode_modern;
use crate::base::{Error, IoContext, Monitor, Result};
use crate::disk::{Attributes, TargetPath};
use crate::systems::Sample;
use crate::systems::publishing::{Draft, Output, Packing, copy_exactly, seconds_of};
use crate::transaction::{Content, Node};

/// Haiku keeps a file up to this size in the table of contents.
const INLINE_BYTES: u64 = 8;

fn compression_of(packing: &Packing) -> Result<Compression> {
    match packing.compression.as_deref() {
        None | Some("zlib") => Ok(Compression::Zlib),
        Some("zstd") => Ok(Compression::Zstd),
        Some("none") => Ok(Compression::None),
        Some(other) => Err(Error::usage(format!("{other} is not one of Haiku's compressions"))
            .hint("use zlib, zstd or none")),
    }
}

/// `NAME-VERSION-ARCHITECTURE.hpkg`, by which a repository's users ask for it.
pub fn file_name(attributes: &[Attribute]) -> Result<String> {
    let encoded = encode::section(attributes);
    let section = Section::new(encoded.bytes, 0, encoded.strings_length)?;
    let mut columns = Columns::default();
    columns.read(&mut section.cursor(section.start))?;
    columns.header(None)?;
    Ok(TargetPath::default().child(&columns.file_name())?.to_string())
}

struct Packer<'d, W> {
    draft: &'d Draft,
    packing: &'d Packing,
    monitor: &'d Monitor,
    contents: HashMap<TargetPath, Vec<&'d TargetPath>>,
    container: Container<W>,
}

impl<W: Write + Seek> Packer<'_, W> {
    /// Only what differs from the format's defaults is written.
    fn common(&self, kind: u64, usual_mode: u32, attributes: &Attributes) -> Vec<Attribute> {
        let time = self.packing.clamp(seconds_of(attributes));
        let mode = attributes.mode.filter(|&mode| mode != usual_mode);
        let mut all: Vec<_> =
            (kind != 0).then(|| number(id::FILE_TYPE, kind)).into_iter().collect();
        all.extend(mode.map(|mode| number(id::PERMISSIONS, mode.into())));
        all.extend([id::ACCESSED, id::MODIFIED, id::CREATED].map(|id| number(id, time)));
        all
    }

    fn data(&mut self, content: &Content) -> Result<Option<Value>> {
        let offset = self.container.heap_size;
        let size = content.size();
        if size > INLINE_BYTES {
            copy_exactly(content, &mut self.container, self.monitor)?;
            return Ok(Some(Value::InHeap { offset, size }));
        }
        let mut bytes = Vec::new();
        copy_exactly(content, &mut bytes, self.monitor)?;
        Ok((size > 0).then_some(Value::Inline(bytes)))
    }

    /// A link has the time of its folder.
    fn entries(&mut self, folder: &TargetPath, of_folder: &Attributes) -> Result<Vec<Attribute>> {
        let mut paths = self.contents.remove(folder).unwrap_or_default();
        let draft = self.draft;
        paths.sort_by_key(|path| path.as_str() == info::FILE);
        let mut entries = Vec::new();
        for path in paths {
            let children = match &draft.entries[path] {
                Node::File(content, attributes) => {
                    let data = self
                        .data(content)
                        .map_err(|error| draft.blame(error, path, &self.packing.scratch))?;
                    let mut children = self.common(0, 0o644, attributes);
                    children.extend(data.map(|data| Attribute::new(id::DATA, data)));
                    children
                }
                Node::Folder(attributes) => {
                    [self.common(1, 0o755, attributes), self.entries(path, attributes)?].concat()
                }
                Node::Link(destination) => {
                    let attributes = Attributes { mode: None, ..*of_folder };
                    [self.common(2, 0o777, &attributes), vec![text(id::SYMLINK, destination)]]
                        .concat()
                }
                Node::Absent => continue,
            };
            entries.push(text(id::ENTRY, path.name()).with(children));
        }
        Ok(entries)
    }
}

pub fn pack(draft: &Draft, packing: &Packing, monitor: &Monitor) -> Result<Output> {
    let info_path = TargetPath::fixed(info::FILE);
    let attributes = info::parse(&decode_modern(&draft.bytes(&info_path)?).text)
        .map_err(|mistake| {
            Error::invalid(mistake.message).within(format_args!(
                "{}:{}",
                draft.show(&info_path),
                mistake.line
            ))
        })?
        .attributes;
    let path = packing.file(&file_name(&attributes)?);
    let compression = compression_of(packing)?;
    let mut contents = HashMap::<_, Vec<_>>::new();
    draft.entries.keys().for_each(|path| contents.entry(path.parent()).or_default().push(path));
    let of_top =
        draft.files().find(|(path, ..)| **path == info_path).map(|(.., attributes)| *attributes);

    monitor.phase("Packing", draft.size());
    let scratch = &packing.scratch;
    Output::streamed_file(&path, scratch, |file| {
        let container = Container::for_package(file, compression).cannot("write in", scratch)?;
        let mut packer = Packer { draft, packing, monitor, contents, container };
        let entries = packer.entries(&TargetPath::default(), &of_top.unwrap_or_default())?;
        packer.container.finish_package(&entries, &attributes).map(drop).cannot("write in", scratch)
    })
}

/// The `.PackageInfo` of a sample.
pub fn sample_info(sample: &Sample) -> String {
    let quoted = |text: &str| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""));
    let field = |name, default| sample.field(name).unwrap_or(default);
    let description =
        if sample.description.is_empty() { &sample.summary } else { &sample.description };
    let values = [
        ("name", sample.name.as_str()),
        ("version", &sample.version),
        ("architecture", field("architecture", "x86_64")),
        ("summary", &sample.summary),
        ("description", description),
        ("vendor", field("vendor", "pawl samples")),
        ("packager", "pawl samples"),
        ("copyrights", "pawl samples"),
        ("licenses", field("licence", "MIT")),
    ];
    let mut info: String =
        values.iter().map(|(key, value)| format!("{key} {}\n", quoted(value))).collect();

    let mut provides = sample.provides.clone();
    if !provides.iter().any(|provide| provide.split(' ').next() == Some(&sample.name)) {
        let own = sample.version.rsplit_once('-').map_or(&*sample.version, |(own, _)| own);
        provides.insert(0, format!("{} = {own}", sample.name));
    }
    let flags = [("approve", "approve_license"), ("system", "system_package")];
    let flags = flags
        .iter()
        .filter(|(name, _)| sample.field(name).is_some())
        .map(|(_, flag)| flag.to_string());
    let lists = [
        ("flags", &flags.collect()),
        ("provides", &provides),
        ("requires", &sample.requires),
        ("supplements", &sample.supplements),
        ("conflicts", &sample.conflicts),
        ("replaces", &sample.replaces),
    ];
    for (key, items) in lists.into_iter().filter(|(_, items)| !items.is_empty()) {
        info += &format!("{key} {{\n\t{}\n}}\n", items.join("\n\t"));
    }
    info
}
