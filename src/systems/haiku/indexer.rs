//! Makes a repository's `repo`, `repo.sha256` and `repo.info`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::attributes::id;
use super::bmessage::{self, MessageField};
use super::encode::{self, Attribute, AttributeValue, first_text, text_attribute};
use super::heap::Compression;
use super::hpkg::HpkgFile;
use super::metadata::ARCHITECTURES;
use super::{pack, settings, writer};
use crate::base::checksum::Algorithm;
use crate::base::location::{file_name, list_folder};
use crate::base::{Error, IoContext, Monitor, Result, limits};
use crate::disk::{Attributes, TargetPath};
use crate::systems::publishing::{IndexOutput, PublishOutput};
use crate::transaction::{Content, Node};

pub const PACKAGES_FOLDER: &str = "packages";
const REPO_INFO_FILE: &str = "repo.info";
/// Haiku refuses a `repo.info` that lacks one of these.
pub const REQUIRED_INFO_KEYS: [&str; 6] =
    ["name", "identifier", "vendor", "summary", "priority", "architecture"];

pub struct RepositoryPackage {
    pub path: PathBuf,
    /// The name that it must have in `packages`.
    pub canonical_file_name: String,
    pub attributes: Vec<Attribute>,
    pub sha256: String,
}

impl RepositoryPackage {
    pub fn read(path: &Path, monitor: &Monitor) -> Result<Self> {
        let file = HpkgFile::open(path.into())?;
        let section = file.read_attributes_section()?;
        let mut attributes = file.with_file_context(|| {
            encode::read_attributes(&mut section.cursor_at(section.attributes_start))
        })?;
        attributes.retain(|attribute| attribute.id != id::CHECKSUM);
        let name = file.with_file_context(|| pack::canonical_file_name(&attributes))?;
        let sum = Algorithm::Sha256
            .hash_reader(limits::open_regular_file(path).cannot("read", path)?, monitor)?
            .hex;
        Ok(Self { path: path.to_owned(), canonical_file_name: name, attributes, sha256: sum })
    }
}

pub fn package_files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files = list_folder(folder).unwrap_or_default();
    files.retain(|file| file.extension().is_some_and(|ending| ending == "hpkg"));
    files
}

pub fn architecture_of(attributes: &[Attribute]) -> Option<&'static str> {
    match encode::find_all(attributes, id::ARCHITECTURE).next()?.value {
        AttributeValue::Number(number) => ARCHITECTURES.get(usize::try_from(number).ok()?).copied(),
        _ => None,
    }
}

/// `url` is the older key for the identifier.
pub fn parse_repo_info(bytes: &[u8]) -> BTreeMap<String, String> {
    let mut info = settings::parse_key_values(bytes);
    info.retain(|_, value| !value.is_empty());
    if let Some(url) = info.get("url").cloned() {
        info.entry("identifier".into()).or_insert(url);
    }
    info
}

/// The number of a repository's architecture, which cannot be `any`.
pub fn architecture_number(name: &str) -> Option<u8> {
    ARCHITECTURES
        .iter()
        .position(|known| known.eq_ignore_ascii_case(name))
        .filter(|&at| at > 0)
        .map(|at| at as u8)
}

fn most_common<'a>(values: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let mut counts = BTreeMap::<_, usize>::new();
    values
        .filter(|value| !value.is_empty())
        .for_each(|value| *counts.entry(value).or_default() += 1);
    counts.into_iter().max_by_key(|(_, count)| *count).map(|(value, _)| value)
}

/// In the order of `INFO_KEYS`.
fn default_repo_info(folder: &Path, entries: &[RepositoryPackage]) -> [String; 6] {
    let name = file_name(folder);
    let vendor = most_common(entries.iter().map(|entry| first_text(&entry.attributes, id::VENDOR)))
        .unwrap_or(&name);
    let architectures = entries.iter().filter_map(|entry| architecture_of(&entry.attributes));
    let architecture = most_common(architectures.filter(|name| !matches!(*name, "any" | "source")))
        .unwrap_or("x86_64");
    // In the form of a UUID, and the same for the same folder.
    let hex =
        Algorithm::Sha256.hash_bytes(format!("{name}\n{vendor}\n{architecture}").as_bytes()).hex;
    let identifier = [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..32]].join("-");
    [
        name.clone(),
        identifier,
        vendor.into(),
        format!("Packages of {vendor}"),
        "1".into(),
        architecture.into(),
    ]
}

/// Adds what the file lacks, and keeps what it has. Returns the same for the index.
fn complete_repo_info(usual: [String; 6], output: &mut PublishOutput) -> Result<Vec<u8>> {
    let path = &output.folder.join(REPO_INFO_FILE);
    let mut bytes = limits::read_file_if_exists(path, limits::MAX_TEXT_BYTES)?.unwrap_or_default();
    let stated = parse_repo_info(&bytes);
    let length = bytes.len();
    for (key, value) in
        REQUIRED_INFO_KEYS.into_iter().zip(usual).filter(|(key, _)| !stated.contains_key(*key))
    {
        if !bytes.is_empty() && !bytes.ends_with(b"\n") {
            bytes.push(b'\n');
        }
        let value =
            value.replace(|letter: char| letter.is_control() || "\"\\".contains(letter), " ");
        bytes.extend(format!("{key} \"{value}\"\n").bytes());
    }
    let info = parse_repo_info(&bytes);
    let value = |key: &str| info.get(key).map_or("", String::as_str);
    let wrong = |key: &str, hint: &str| {
        Error::invalid(format!("{}: {} is no {key} of a repository", path.display(), value(key)))
            .hint(hint)
    };
    let priority =
        value("priority").parse().map_err(|_| wrong("priority", "give a number up to 255"))?;
    let architecture = architecture_number(value("architecture"))
        .ok_or_else(|| wrong("architecture", "give one such as x86_64"))?;
    if bytes.len() > length {
        output.add(TargetPath::from_static(REPO_INFO_FILE), Node::file(bytes));
    }
    output.reported_files.push(path.clone());
    let mut fields = vec![("class", MessageField::Text(""))];
    fields.extend(info.get("baseurl").map(|url| ("baseUrl", MessageField::Text(url))));
    let texts = [
        ("name", "name"),
        ("identifier", "identifier"),
        ("url", "identifier"),
        ("vendor", "vendor"),
        ("summary", "summary"),
    ];
    fields.extend(texts.map(|(field, key)| (field, MessageField::Text(value(key)))));
    fields.extend([
        ("priority", MessageField::Byte(priority)),
        ("architecture", MessageField::Byte(architecture)),
    ]);
    Ok(bmessage::flatten(&fields))
}

/// Copies a package to the name under which Haiku asks for it. The copy keeps its time, which
/// decides between two builds of one version.
fn copy_to_packages_folder(entry: &RepositoryPackage, output: &mut PublishOutput) -> Result<()> {
    let modified = entry.path.metadata().and_then(|found| found.modified()).ok();
    let copy = Node::File(
        Content::from_file(&entry.path)?,
        Attributes { modified, ..Attributes::default() },
    );
    output.add(TargetPath::from_static(PACKAGES_FOLDER).child(&entry.canonical_file_name)?, copy);
    Ok(())
}

/// Each package once. Of two files that differ, the newer counts.
fn collect_packages(
    folder: &Path,
    output: &mut PublishOutput,
    left_out: &mut Vec<Error>,
    monitor: &Monitor,
) -> Result<Vec<RepositoryPackage>> {
    let shelf = folder.join(PACKAGES_FOLDER);
    let paths = [package_files_in(&shelf), package_files_in(folder)].concat();
    monitor.start_phase("Reading the packages", paths.len() as u64);
    let read: Vec<_> = paths
        .par_iter()
        .map(|path| RepositoryPackage::read(path, monitor).inspect(|_| monitor.advance(1)))
        .collect();
    monitor.check_cancelled()?;
    let mut placed = BTreeMap::new();
    let mut elsewhere = Vec::new();
    for entry in read {
        match entry {
            Ok(entry) if entry.path == shelf.join(&entry.canonical_file_name) => {
                _ = placed.insert(entry.canonical_file_name.clone(), entry)
            }
            Ok(entry) => elsewhere.push(entry),
            Err(error) => left_out.push(error),
        }
    }
    for entry in elsewhere {
        let time = |entry: &RepositoryPackage| {
            entry.path.metadata().and_then(|found| found.modified()).ok()
        };
        match placed.get(&entry.canonical_file_name) {
            Some(known) if known.sha256 == entry.sha256 => {}
            Some(known) if time(known) >= time(&entry) => {
                let message =
                    format!("{} is a newer build of the same version", known.path.display());
                left_out.push(Error::invalid(message).context(entry.path.display()));
            }
            _ => {
                copy_to_packages_folder(&entry, output)?;
                placed.insert(entry.canonical_file_name.clone(), entry);
            }
        }
    }
    let mut entries: Vec<_> = placed.into_values().collect();
    entries.sort_by(|a, b| {
        first_text(&a.attributes, id::NAME).cmp(first_text(&b.attributes, id::NAME))
    });
    Ok(entries)
}

pub fn build_index(folder: &Path, monitor: &Monitor) -> Result<IndexOutput> {
    let mut left_out = Vec::new();
    let mut output = PublishOutput::in_folder(folder);
    let entries = collect_packages(folder, &mut output, &mut left_out, monitor)?;
    let info = complete_repo_info(default_repo_info(folder, &entries), &mut output)?;
    let list = |RepositoryPackage { mut attributes, sha256: sum, .. }| {
        attributes.push(text_attribute(id::CHECKSUM, &sum));
        encode::package_attribute(attributes)
    };
    let listed: Vec<_> = entries.into_iter().map(list).collect();
    let index = writer::encode_hpkr(&info, &listed, Compression::Zlib)?;
    let sum = format!("{}\n", Algorithm::Sha256.hash_bytes(&index).hex);
    output.add_reported_file(TargetPath::from_static("repo"), index)?;
    output.add_reported_file(TargetPath::from_static("repo.sha256"), sum)?;
    Ok(IndexOutput { package_count: listed.len(), output, skipped_packages: left_out })
}
