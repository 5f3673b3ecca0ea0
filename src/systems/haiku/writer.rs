//! Writes small packages and their index, for the demo and the tests.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

use super::attributes::id;
use super::heap::{CHUNK, COMMON_HEADER, Compression};
use super::metadata::{ARCHITECTURES, RELATIONS};
use crate::base::Result;
use crate::base::checksum::Algorithm;
use crate::base::location::file_name;
use crate::catalog::RelationKind;
use crate::fetch::replace_with_bytes;
use crate::systems::Sample;
use crate::systems::sample::link_destination;

#[derive(Clone)]
pub enum Value {
    Number(u32),
    Text(String),
    Data(Vec<u8>),
}

#[derive(Clone)]
pub struct Attribute(pub u8, pub Value, pub Vec<Attribute>);

pub fn text(id: u8, text: &str) -> Attribute {
    Attribute(id, Value::Text(text.into()), Vec::new())
}

pub fn number(id: u8, number: u32) -> Attribute {
    Attribute(id, Value::Number(number), Vec::new())
}

fn version(id: u8, version: &str) -> Attribute {
    let (rest, revision) = version.rsplit_once('-').unwrap_or((version, ""));
    let (rest, prerelease) = rest.split_once('~').unwrap_or((rest, ""));
    let mut parts = rest.splitn(3, '.');
    let mut major = text(id, parts.next().unwrap_or_default());
    major.2.extend([id::MINOR, id::MICRO].into_iter().zip(parts).map(|(id, part)| text(id, part)));
    major.2.extend((!prerelease.is_empty()).then(|| text(id::PRERELEASE, prerelease)));
    major.2.extend(revision.parse().ok().map(|revision| number(id::REVISION, revision)));
    major
}

fn architecture(sample: &Sample) -> &str {
    sample.field("architecture").unwrap_or("x86_64")
}

pub fn attributes(sample: &Sample) -> Result<Vec<Attribute>> {
    let flags = u32::from(sample.field("approve").is_some())
        | u32::from(sample.field("system").is_some()) << 1;
    let architecture =
        ARCHITECTURES.iter().position(|name| *name == architecture(sample)).unwrap_or(0);
    let own = sample.version.rsplit_once('-').map_or(&*sample.version, |(own, _)| own);
    let mut all = vec![
        text(id::NAME, &sample.name),
        text(id::SUMMARY, &sample.summary),
        text(id::DESCRIPTION, &sample.description),
        text(id::VENDOR, sample.field("vendor").unwrap_or("pawl samples")),
        number(id::FLAGS, flags),
        number(id::ARCHITECTURE, architecture as u32),
        version(id::MAJOR, &sample.version),
        text(id::LICENCE, sample.field("licence").unwrap_or("MIT")),
    ];
    let relations = sample.relations()?;
    if !relations
        .iter()
        .any(|relation| relation.kind == RelationKind::Provides && relation.name == sample.name)
    {
        all.push(Attribute(
            id::PROVIDES,
            Value::Text(sample.name.clone()),
            vec![version(id::MAJOR, own)],
        ));
    }
    for relation in relations {
        let Some((id, _)) = RELATIONS.into_iter().find(|(_, kind)| *kind == relation.kind) else {
            continue;
        };
        let mut attribute = text(id, &relation.name);
        if let Some((operator, bound)) = &relation.version {
            attribute
                .2
                .extend((id != id::PROVIDES).then(|| number(id::OPERATOR, *operator as u32)));
            attribute.2.push(version(id::MAJOR, bound));
        }
        attribute.2.extend(relation.compatible.map(|oldest| version(id::COMPATIBLE, &oldest)));
        all.push(attribute);
    }
    for (field, id) in [
        ("post-install", id::POST_INSTALL),
        ("pre-uninstall", id::PRE_UNINSTALL),
        ("base-package", id::BASE_PACKAGE),
    ] {
        all.extend(sample.field(field).map(|value| text(id, value)));
    }
    Ok(all)
}

fn entries(files: Vec<(&str, &str)>) -> Vec<Attribute> {
    let (mut all, mut folders) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
    let entry = |name: &str, children| Attribute(id::ENTRY, Value::Text(name.into()), children);
    for (path, contents) in files {
        match (path.split_once('/'), link_destination(contents)) {
            (Some((folder, rest)), _) => folders.entry(folder).or_default().push((rest, contents)),
            (None, Some(to)) => {
                all.push(entry(path, vec![number(id::FILE_TYPE, 2), text(id::SYMLINK, to)]))
            }
            (None, None) => {
                let mode =
                    number(id::PERMISSIONS, if contents.starts_with("#!") { 0o755 } else { 0o644 });
                let data = Attribute(id::DATA, Value::Data(contents.into()), Vec::new());
                all.push(entry(path, vec![mode, number(id::MODIFIED, 1_700_000_000), data]));
            }
        }
    }
    all.extend(folders.into_iter().map(|(name, files)| {
        entry(name, [vec![number(id::FILE_TYPE, 1)], entries(files)].concat())
    }));
    all
}

fn leb128(mut value: usize, out: &mut Vec<u8>) {
    while value > 0x7f {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

fn encode(attributes: &[Attribute], data: &mut Vec<u8>, out: &mut Vec<u8>) {
    for Attribute(id, value, children) in attributes {
        let (kind, encoding) = match value {
            Value::Number(_) => (2, 2),
            Value::Text(_) => (3, 0),
            Value::Data(_) => (4, 1),
        };
        leb128(
            (encoding << 11)
                + (usize::from(!children.is_empty()) << 10)
                + (kind << 7)
                + usize::from(*id)
                + 1,
            out,
        );
        match value {
            Value::Number(number) => out.extend(number.to_be_bytes()),
            Value::Text(text) => out.extend(text.bytes().chain([0])),
            Value::Data(bytes) => {
                leb128(bytes.len(), out);
                leb128(data.len(), out);
                data.extend(bytes);
            }
        }
        if !children.is_empty() {
            encode(children, data, out);
        }
    }
    out.push(0);
}

/// With an empty table of strings, which is one byte long.
fn section(attributes: &[Attribute], data: &mut Vec<u8>) -> Vec<u8> {
    let mut out = vec![0];
    encode(attributes, data, &mut out);
    out
}

/// `rest` is the format's own part of the header, as values and their widths.
fn container(
    magic: &[u8; 4],
    rest: &[(usize, usize)],
    heap: &[u8],
    compression: Compression,
) -> Result<Vec<u8>> {
    let (mut packed, mut table) = (Vec::new(), Vec::new());
    for chunk in heap.chunks(CHUNK) {
        let small = match compression {
            Compression::None => chunk.to_vec(),
            Compression::Zstd => zstd::bulk::compress(chunk, 3)?,
            Compression::Zlib => {
                let mut encoder =
                    flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::default());
                encoder.write_all(chunk)?;
                encoder.finish()?
            }
        };
        let stored = if small.len() < chunk.len() { &small } else { chunk };
        packed.extend(stored);
        table.extend(((stored.len() - 1) as u16).to_be_bytes());
    }
    if compression != Compression::None {
        packed.extend(&table[..table.len() - 2]);
    }
    let size = COMMON_HEADER + rest.iter().map(|(_, width)| width).sum::<usize>();
    let common = [
        (size, 2),
        (2, 2),
        (size + packed.len(), 8),
        (1, 2),
        (compression as usize, 2),
        (CHUNK, 4),
        (packed.len(), 8),
        (heap.len(), 8),
    ];
    let fields = common
        .iter()
        .chain(rest)
        .flat_map(|&(value, width)| (value as u64).to_be_bytes().into_iter().skip(8 - width));
    Ok(magic.iter().copied().chain(fields).chain(packed).collect())
}

pub fn package(
    attributes: &[Attribute],
    entries: &[Attribute],
    compression: Compression,
) -> Result<Vec<u8>> {
    let mut data = Vec::new();
    let (toc, attributes) = (section(entries, &mut data), section(attributes, &mut data));
    let rest = [(attributes.len(), 4), (1, 4), (0, 4), (0, 4), (toc.len(), 8), (1, 8), (0, 8)];
    container(b"hpkg", &rest, &[data, toc, attributes].concat(), compression)
}

/// Of each package's attributes.
pub fn index(packages: Vec<Vec<Attribute>>, compression: Compression) -> Result<Vec<u8>> {
    let name = |attributes: &[Attribute]| {
        attributes.first().map_or(Value::Text(String::new()), |first| first.1.clone())
    };
    let listed: Vec<_> = packages
        .into_iter()
        .map(|attributes| Attribute(id::PACKAGE, name(&attributes), attributes))
        .collect();
    let heap = section(&listed, &mut Vec::new());
    container(b"hpkr", &[(0, 4), (0, 4), (heap.len(), 8), (1, 8), (0, 8)], &heap, compression)
}

pub fn write_repository(folder: &Path, samples: &[Sample]) -> Result<()> {
    let mut listed = Vec::new();
    for sample in samples {
        let compression = match sample.field("compression") {
            Some("none") => Compression::None,
            Some("zlib") => Compression::Zlib,
            _ => Compression::Zstd,
        };
        let mut attributes = attributes(sample)?;
        let bytes = package(
            &attributes,
            &entries(sample.files.iter().map(|(path, text)| (&**path, &**text)).collect()),
            compression,
        )?;
        let name =
            format!("packages/{}-{}-{}.hpkg", sample.name, sample.version, architecture(sample));
        replace_with_bytes(&folder.join(name), &bytes)?;
        attributes.push(text(id::CHECKSUM, &Algorithm::Sha256.of_bytes(&bytes).hex));
        listed.push(attributes);
    }
    let index = index(listed, Compression::Zlib)?;
    replace_with_bytes(&folder.join("repo"), &index)?;
    replace_with_bytes(
        &folder.join("repo.sha256"),
        format!("{}\n", Algorithm::Sha256.of_bytes(&index).hex).as_bytes(),
    )?;
    replace_with_bytes(
        &folder.join("repo.info"),
        format!("name \"{}\"\npriority 1\n", file_name(folder)).as_bytes(),
    )
}
