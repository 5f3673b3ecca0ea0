//! Builds an `.hpkg` file from a draft: a folder with the package's files and a `.PackageInfo`.

use std::collections::HashMap;
use std::io::{Seek, Write};
use std::path::Path;

use super::attributes::{AttributeSection, default_mode, file_type, id};
use super::encode::{self, Attribute, AttributeValue, number_attribute, text_attribute};
use super::heap::Compression;
use super::metadata::HeaderAttributes;
use super::writer::ContainerWriter;
use super::{package_info, resources};
use crate::base::decode::decode_non_dos;
use crate::base::{Error, IoContext, Monitor, Result, WarningKind};
use crate::disk::{Attributes, TargetPath};
use crate::systems::publishing::{
    Draft, PackOptions, PublishOutput, SymlinkPolicy, copy_checking_size, modified_unix_seconds,
};
use crate::systems::{ChangeReport, FileAttribute, MIME_TYPE_ATTRIBUTE, Sample};
use crate::transaction::{Content, Node};

/// Haiku stores a file of up to this many bytes in the table of contents, rather than in the heap.
const MAX_INLINE_DATA_SIZE: u64 = 8;

fn selected_compression(options: &PackOptions) -> Result<Compression> {
    match options.compression.as_deref() {
        None | Some("zlib") => Ok(Compression::Zlib),
        Some("zstd") => Ok(Compression::Zstd),
        Some("none") => Ok(Compression::None),
        Some(other) => {
            Err(Error::usage(format!("{other} is not a compression type that Haiku supports"))
                .hint("use zlib, zstd or none"))
        }
    }
}

/// Returns `NAME-VERSION-ARCHITECTURE.hpkg`, the name by which a repository's clients request the
/// package. Fails if the attributes do not make a valid file name.
pub fn canonical_file_name(attributes: &[Attribute]) -> Result<String> {
    // Encode and reread the attributes, so that the name is exactly the one that a reader derives.
    let encoded = encode::encode_section(attributes);
    let section = AttributeSection::new(encoded.bytes, 0, encoded.strings_length)?;
    let mut header_attributes = HeaderAttributes::default();
    header_attributes.read(&mut section.cursor_at(section.attributes_start))?;
    header_attributes.to_header(None)?;
    Ok(TargetPath::default().child(&header_attributes.canonical_file_name())?.to_string())
}

/// Writes a draft's file data to the heap while it builds the table of contents.
struct HpkgBuilder<'d, W> {
    draft: &'d Draft,
    options: &'d PackOptions,
    monitor: &'d Monitor,
    children_by_folder: HashMap<TargetPath, Vec<&'d TargetPath>>,
    writer: ContainerWriter<W>,
    report: &'d mut ChangeReport,
}

impl<W: Write + Seek> HpkgBuilder<'_, W> {
    /// Returns the attributes for an entry's type, mode and times. The type and the mode are left
    /// out if they are the format's defaults.
    fn stat_attributes(
        &self,
        kind: u64,
        default_permissions: u32,
        attributes: &Attributes,
    ) -> Vec<Attribute> {
        let time = self.options.clamp_timestamp(modified_unix_seconds(attributes));
        let mode = attributes.mode.filter(|&mode| mode != default_permissions);
        let mut stat = Vec::new();
        if kind != file_type::FILE {
            stat.push(number_attribute(id::FILE_TYPE, kind));
        }
        stat.extend(mode.map(|mode| number_attribute(id::PERMISSIONS, mode.into())));
        stat.extend([id::ACCESSED, id::MODIFIED, id::CREATED].map(|id| number_attribute(id, time)));
        stat
    }

    /// Stores data in the heap or inline, and returns the value of its data attribute. An empty file
    /// has none.
    fn write_data(
        &mut self,
        content: &Content,
        monitor: &Monitor,
    ) -> Result<Option<AttributeValue>> {
        let offset = self.writer.heap_size;
        let size = content.size();
        if size > MAX_INLINE_DATA_SIZE {
            copy_checking_size(content, &mut self.writer, monitor)?;
            return Ok(Some(AttributeValue::InHeap { offset, size }));
        }
        let mut bytes = Vec::new();
        copy_checking_size(content, &mut bytes, monitor)?;
        Ok((size > 0).then_some(AttributeValue::Inline(bytes)))
    }

    /// Returns the file attributes of a file or folder. Like `mimeset`, this derives them from a
    /// program's resources if it has no type yet. A missing icon is always derived, because an icon
    /// can be too large for the file system that the program was unpacked on.
    fn find_file_attributes(&mut self, path: &TargetPath) -> Result<Vec<FileAttribute>> {
        let mut attributes = self.draft.file_attributes(path)?;
        let has_type = attributes.iter().any(|attribute| attribute.name == MIME_TYPE_ATTRIBUTE);
        if let Node::File(Content::File { file, .. }, _) = &self.draft.entries[path] {
            let mut derived =
                resources::derive_attributes(&mut file.open()?).unwrap_or_else(|error| {
                    let message = format!("{file} gets no icon or signature, because {error}");
                    self.report.warn(WarningKind::Record, message);
                    Vec::new()
                });
            derived.retain(|new| attributes.iter().all(|own| own.name != new.name));
            derived.retain(|new| !has_type || new.name == "BEOS:ICON");
            attributes.append(&mut derived);
            attributes.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        }
        Ok(attributes)
    }

    /// Stores the data of an entry's file attributes, and returns them for the table of contents.
    fn write_file_attributes(&mut self, path: &TargetPath) -> Result<Vec<Attribute>> {
        let mut written = Vec::new();
        for FileAttribute { name, type_code, data } in self.find_file_attributes(path)? {
            let data = self
                .write_data(&data, &Monitor::default())?
                .unwrap_or(AttributeValue::Inline(Vec::new()));
            written.push(text_attribute(id::FILE_ATTRIBUTE, &name).with_children(vec![
                number_attribute(id::FILE_ATTRIBUTE_TYPE, u32::from_be_bytes(type_code).into()),
                Attribute::new(id::DATA, data),
            ]));
        }
        Ok(written)
    }

    /// Packs the contents of `folder` recursively, and returns their entries for the table of
    /// contents. A link gets the time of its folder, from `folder_attributes`.
    fn pack_folder(
        &mut self,
        folder: &TargetPath,
        folder_attributes: &Attributes,
    ) -> Result<Vec<Attribute>> {
        let mut paths = self.children_by_folder.remove(folder).unwrap_or_default();
        let draft = self.draft;
        // `.PackageInfo` goes last, and the other entries keep their order.
        paths.sort_by_key(|path| path.as_str() == package_info::FILE_NAME);
        let mut entries = Vec::new();
        for path in paths {
            let children = match &draft.entries[path] {
                Node::File(content, attributes) => {
                    let data = self.write_data(content, self.monitor).map_err(|error| {
                        draft.annotate_copy_error(error, path, &self.options.scratch_dir)
                    })?;
                    let mut children =
                        self.stat_attributes(file_type::FILE, default_mode::FILE, attributes);
                    children.extend(data.map(|data| Attribute::new(id::DATA, data)));
                    children.extend(self.write_file_attributes(path)?);
                    children
                }
                Node::Folder(attributes) => [
                    self.stat_attributes(file_type::FOLDER, default_mode::FOLDER, attributes),
                    self.write_file_attributes(path)?,
                    self.pack_folder(path, attributes)?,
                ]
                .concat(),
                Node::Link(destination) => {
                    let attributes = Attributes { mode: None, ..*folder_attributes };
                    [
                        self.stat_attributes(
                            file_type::SYMLINK,
                            default_mode::SYMLINK,
                            &attributes,
                        ),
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

/// Lists a draft's files. Its `.PackageInfo` is `description_file` if that is given, and may be a link.
pub fn read_draft(folder: &Path, description_file: Option<&Path>) -> Result<Draft> {
    let mut draft = Draft::read(folder, SymlinkPolicy::Preserve)?;
    let in_folder = folder.join(package_info::FILE_NAME);
    draft.replace_file(
        TargetPath::from_static(package_info::FILE_NAME),
        description_file.unwrap_or(&in_folder),
    )?;
    Ok(draft)
}

/// Builds the draft's package in the scratch folder, and returns the output that puts it in place.
pub fn pack(
    draft: &Draft,
    options: &PackOptions,
    report: &mut ChangeReport,
    monitor: &Monitor,
) -> Result<PublishOutput> {
    let info_path = TargetPath::from_static(package_info::FILE_NAME);
    let attributes =
        package_info::parse(&decode_non_dos(&draft.read_metadata_file(&info_path)?).text)
            .map_err(|error| {
                Error::invalid(error.message).context(format_args!(
                    "{}:{}",
                    draft.display_path(&info_path),
                    error.line
                ))
            })?
            .attributes;
    let path = options.output_path(&canonical_file_name(&attributes)?);
    let compression = selected_compression(options)?;
    let mut children_by_folder = HashMap::<_, Vec<_>>::new();
    draft
        .entries
        .keys()
        .for_each(|path| children_by_folder.entry(path.parent()).or_default().push(path));
    // The draft's root has no entry, so links in it take their time from `.PackageInfo`.
    let root_attributes =
        draft.files().find(|(path, ..)| **path == info_path).map(|(.., attributes)| *attributes);

    monitor.start_phase("Packing", draft.total_size());
    let scratch = &options.scratch_dir;
    PublishOutput::streamed_file(&path, scratch, |file| {
        let writer = ContainerWriter::for_package(file, compression).cannot("write in", scratch)?;
        let mut builder =
            HpkgBuilder { draft, options, monitor, children_by_folder, writer, report };
        let entries =
            builder.pack_folder(&TargetPath::default(), &root_attributes.unwrap_or_default())?;
        builder.writer.finish_package(&entries, &attributes).map(drop).cannot("write in", scratch)
    })
}

/// Returns the text of a `.PackageInfo` for a sample package of the demo or the tests.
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
        let without_revision = sample
            .version
            .rsplit_once('-')
            .map_or(&*sample.version, |(without_revision, _)| without_revision);
        provides.insert(0, format!("{} = {without_revision}", sample.name));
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
