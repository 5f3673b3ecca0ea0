//! Makes an HPKG of a draft.

use std::collections::HashMap;
use std::io::{Seek, Write};

use super::attributes::{AttributeSection, id};
use super::encode::{self, Attribute, AttributeValue, number_attribute, text_attribute};
use super::heap::Compression;
use super::metadata::HeaderAttributes;
use super::package_info;
use super::writer::ContainerWriter;
use crate::base::decode::decode_non_dos;
use crate::base::{Error, IoContext, Monitor, Result};
use crate::disk::{Attributes, TargetPath};
use crate::systems::Sample;
use crate::systems::publishing::{
    Draft, PackOptions, PublishOutput, copy_checking_size, modified_unix_seconds,
};
use crate::transaction::{Content, Node};

/// Haiku keeps a file up to this size in the table of contents.
const MAX_INLINE_DATA_SIZE: u64 = 8;

fn selected_compression(packing: &PackOptions) -> Result<Compression> {
    match packing.compression.as_deref() {
        None | Some("zlib") => Ok(Compression::Zlib),
        Some("zstd") => Ok(Compression::Zstd),
        Some("none") => Ok(Compression::None),
        Some(other) => Err(Error::usage(format!("{other} is not one of Haiku's compressions"))
            .hint("use zlib, zstd or none")),
    }
}

/// `NAME-VERSION-ARCHITECTURE.hpkg`, by which a repository's users ask for it.
pub fn canonical_file_name(attributes: &[Attribute]) -> Result<String> {
    let encoded = encode::encode_section(attributes);
    let section = AttributeSection::new(encoded.bytes, 0, encoded.strings_length)?;
    let mut columns = HeaderAttributes::default();
    columns.read(&mut section.cursor_at(section.attributes_start))?;
    columns.to_header(None)?;
    Ok(TargetPath::default().child(&columns.canonical_file_name())?.to_string())
}

struct HpkgBuilder<'d, W> {
    draft: &'d Draft,
    options: &'d PackOptions,
    monitor: &'d Monitor,
    children_by_folder: HashMap<TargetPath, Vec<&'d TargetPath>>,
    writer: ContainerWriter<W>,
}

impl<W: Write + Seek> HpkgBuilder<'_, W> {
    /// Only what differs from the format's defaults is written.
    fn stat_attributes(
        &self,
        kind: u64,
        usual_mode: u32,
        attributes: &Attributes,
    ) -> Vec<Attribute> {
        let time = self.options.clamp_timestamp(modified_unix_seconds(attributes));
        let mode = attributes.mode.filter(|&mode| mode != usual_mode);
        let mut all: Vec<_> =
            (kind != 0).then(|| number_attribute(id::FILE_TYPE, kind)).into_iter().collect();
        all.extend(mode.map(|mode| number_attribute(id::PERMISSIONS, mode.into())));
        all.extend([id::ACCESSED, id::MODIFIED, id::CREATED].map(|id| number_attribute(id, time)));
        all
    }

    fn write_file_data(&mut self, content: &Content) -> Result<Option<AttributeValue>> {
        let offset = self.writer.heap_size;
        let size = content.size();
        if size > MAX_INLINE_DATA_SIZE {
            copy_checking_size(content, &mut self.writer, self.monitor)?;
            return Ok(Some(AttributeValue::InHeap { offset, size }));
        }
        let mut bytes = Vec::new();
        copy_checking_size(content, &mut bytes, self.monitor)?;
        Ok((size > 0).then_some(AttributeValue::Inline(bytes)))
    }

    /// A link has the time of its folder.
    fn pack_folder(
        &mut self,
        folder: &TargetPath,
        of_folder: &Attributes,
    ) -> Result<Vec<Attribute>> {
        let mut paths = self.children_by_folder.remove(folder).unwrap_or_default();
        let draft = self.draft;
        paths.sort_by_key(|path| path.as_str() == package_info::FILE_NAME);
        let mut entries = Vec::new();
        for path in paths {
            let children = match &draft.entries[path] {
                Node::File(content, attributes) => {
                    let data = self.write_file_data(content).map_err(|error| {
                        draft.annotate_copy_error(error, path, &self.options.scratch_dir)
                    })?;
                    let mut children = self.stat_attributes(0, 0o644, attributes);
                    children.extend(data.map(|data| Attribute::new(id::DATA, data)));
                    children
                }
                Node::Folder(attributes) => [
                    self.stat_attributes(1, 0o755, attributes),
                    self.pack_folder(path, attributes)?,
                ]
                .concat(),
                Node::Link(destination) => {
                    let attributes = Attributes { mode: None, ..*of_folder };
                    [
                        self.stat_attributes(2, 0o777, &attributes),
                        vec![text_attribute(id::SYMLINK, destination)],
                    ]
                    .concat()
                }
                Node::Absent => continue,
            };
            entries.push(text_attribute(id::ENTRY, path.name()).with_children(children));
        }
        Ok(entries)
    }
}

pub fn pack(draft: &Draft, packing: &PackOptions, monitor: &Monitor) -> Result<PublishOutput> {
    let info_path = TargetPath::from_static(package_info::FILE_NAME);
    let attributes =
        package_info::parse(&decode_non_dos(&draft.read_metadata_file(&info_path)?).text)
            .map_err(|mistake| {
                Error::invalid(mistake.message).context(format_args!(
                    "{}:{}",
                    draft.display_path(&info_path),
                    mistake.line
                ))
            })?
            .attributes;
    let path = packing.output_path(&canonical_file_name(&attributes)?);
    let compression = selected_compression(packing)?;
    let mut contents = HashMap::<_, Vec<_>>::new();
    draft.entries.keys().for_each(|path| contents.entry(path.parent()).or_default().push(path));
    let of_top =
        draft.files().find(|(path, ..)| **path == info_path).map(|(.., attributes)| *attributes);

    monitor.start_phase("Packing", draft.total_size());
    let scratch = &packing.scratch_dir;
    PublishOutput::streamed_file(&path, scratch, |file| {
        let container =
            ContainerWriter::for_package(file, compression).cannot("write in", scratch)?;
        let mut packer = HpkgBuilder {
            draft,
            options: packing,
            monitor,
            children_by_folder: contents,
            writer: container,
        };
        let entries = packer.pack_folder(&TargetPath::default(), &of_top.unwrap_or_default())?;
        packer.writer.finish_package(&entries, &attributes).map(drop).cannot("write in", scratch)
    })
}

/// The `.PackageInfo` of a sample.
pub fn sample_package_info(sample: &Sample) -> String {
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
