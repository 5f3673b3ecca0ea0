//! Makes a repository's `repo`, `repo.sha256` and `repo.info`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::attributes::id;
use super::encode::{self, Attribute, Value, text, text_of};
use super::heap::Compression;
use super::message::{self, Field};
use super::metadata::ARCHITECTURES;
use super::package::PackageFile;
use super::{pack, settings, writer};
use crate::base::checksum::Algorithm;
use crate::base::location::{file_name, list_folder};
use crate::base::{Error, IoContext, Monitor, Result, limits};
use crate::disk::{Attributes, TargetPath};
use crate::systems::publishing::{Indexed, Output};
use crate::transaction::{Content, Node};

pub const PACKAGES: &str = "packages";
const INFO: &str = "repo.info";
/// Haiku refuses a `repo.info` that lacks one of these.
pub const INFO_KEYS: [&str; 6] =
    ["name", "identifier", "vendor", "summary", "priority", "architecture"];

pub struct Entry {
    pub path: PathBuf,
    /// The name that it must have in `packages`.
    pub name: String,
    pub attributes: Vec<Attribute>,
    pub sum: String,
}

impl Entry {
    pub fn read(path: &Path, monitor: &Monitor) -> Result<Self> {
        let file = PackageFile::open(path.into())?;
        let section = file.attributes()?;
        let mut attributes = file.naming(|| encode::read(&mut section.cursor(section.start)))?;
        attributes.retain(|attribute| attribute.id != id::CHECKSUM);
        let name = file.naming(|| pack::file_name(&attributes))?;
        let sum = Algorithm::Sha256
            .of_reader(limits::open_file(path).cannot("read", path)?, monitor)?
            .hex;
        Ok(Self { path: path.to_owned(), name, attributes, sum })
    }
}

pub fn packages_in(folder: &Path) -> Vec<PathBuf> {
    let mut files = list_folder(folder).unwrap_or_default();
    files.retain(|file| file.extension().is_some_and(|ending| ending == "hpkg"));
    files
}

pub fn architecture_of(attributes: &[Attribute]) -> Option<&'static str> {
    match encode::all(attributes, id::ARCHITECTURE).next()?.value {
        Value::Number(number) => ARCHITECTURES.get(usize::try_from(number).ok()?).copied(),
        _ => None,
    }
}

/// `url` is the older key for the identifier.
pub fn read_info(bytes: &[u8]) -> BTreeMap<String, String> {
    let mut info = settings::parse(bytes);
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

fn commonest<'a>(values: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let mut counts = BTreeMap::<_, usize>::new();
    values
        .filter(|value| !value.is_empty())
        .for_each(|value| *counts.entry(value).or_default() += 1);
    counts.into_iter().max_by_key(|(_, count)| *count).map(|(value, _)| value)
}

/// In the order of `INFO_KEYS`.
fn usual_info(folder: &Path, entries: &[Entry]) -> [String; 6] {
    let name = file_name(folder);
    let vendor = commonest(entries.iter().map(|entry| text_of(&entry.attributes, id::VENDOR)))
        .unwrap_or(&name);
    let architectures = entries.iter().filter_map(|entry| architecture_of(&entry.attributes));
    let architecture = commonest(architectures.filter(|name| !matches!(*name, "any" | "source")))
        .unwrap_or("x86_64");
    // In the form of a UUID, and the same for the same folder.
    let hex =
        Algorithm::Sha256.of_bytes(format!("{name}\n{vendor}\n{architecture}").as_bytes()).hex;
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
fn complete_info(usual: [String; 6], output: &mut Output) -> Result<Vec<u8>> {
    let path = &output.folder.join(INFO);
    let mut bytes = limits::read_optional(path, limits::TEXT_BYTES)?.unwrap_or_default();
    let stated = read_info(&bytes);
    let length = bytes.len();
    for (key, value) in
        INFO_KEYS.into_iter().zip(usual).filter(|(key, _)| !stated.contains_key(*key))
    {
        if !bytes.is_empty() && !bytes.ends_with(b"\n") {
            bytes.push(b'\n');
        }
        let value =
            value.replace(|letter: char| letter.is_control() || "\"\\".contains(letter), " ");
        bytes.extend(format!("{key} \"{value}\"\n").bytes());
    }
    let info = read_info(&bytes);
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
        output.add(TargetPath::fixed(INFO), Node::file(bytes));
    }
    output.results.push(path.clone());
    let mut fields = vec![("class", Field::Text(""))];
    fields.extend(info.get("baseurl").map(|url| ("baseUrl", Field::Text(url))));
    let texts = [
        ("name", "name"),
        ("identifier", "identifier"),
        ("url", "identifier"),
        ("vendor", "vendor"),
        ("summary", "summary"),
    ];
    fields.extend(texts.map(|(field, key)| (field, Field::Text(value(key)))));
    fields
        .extend([("priority", Field::Byte(priority)), ("architecture", Field::Byte(architecture))]);
    Ok(message::flatten(&fields))
}

/// Copies a package to the name under which Haiku asks for it. The copy keeps its time, which
/// decides between two builds of one version.
fn put_in_place(entry: &Entry, output: &mut Output) -> Result<()> {
    let modified = entry.path.metadata().and_then(|found| found.modified()).ok();
    let copy = Node::File(
        Content::of_file(&entry.path)?,
        Attributes { modified, ..Attributes::default() },
    );
    output.add(TargetPath::fixed(PACKAGES).child(&entry.name)?, copy);
    Ok(())
}

/// Each package once. Of two files that differ, the newer counts.
fn gather(
    folder: &Path,
    output: &mut Output,
    left_out: &mut Vec<Error>,
    monitor: &Monitor,
) -> Result<Vec<Entry>> {
    let shelf = folder.join(PACKAGES);
    let paths = [packages_in(&shelf), packages_in(folder)].concat();
    monitor.phase("Reading the packages", paths.len() as u64);
    let read: Vec<_> = paths
        .par_iter()
        .map(|path| Entry::read(path, monitor).inspect(|_| monitor.advance(1)))
        .collect();
    monitor.check()?;
    let mut placed = BTreeMap::new();
    let mut elsewhere = Vec::new();
    for entry in read {
        match entry {
            Ok(entry) if entry.path == shelf.join(&entry.name) => {
                _ = placed.insert(entry.name.clone(), entry)
            }
            Ok(entry) => elsewhere.push(entry),
            Err(error) => left_out.push(error),
        }
    }
    for entry in elsewhere {
        let time = |entry: &Entry| entry.path.metadata().and_then(|found| found.modified()).ok();
        match placed.get(&entry.name) {
            Some(known) if known.sum == entry.sum => {}
            Some(known) if time(known) >= time(&entry) => {
                let message =
                    format!("{} is a newer build of the same version", known.path.display());
                left_out.push(Error::invalid(message).within(entry.path.display()));
            }
            _ => {
                put_in_place(&entry, output)?;
                placed.insert(entry.name.clone(), entry);
            }
        }
    }
    let mut entries: Vec<_> = placed.into_values().collect();
    entries.sort_by(|a, b| text_of(&a.attributes, id::NAME).cmp(text_of(&b.attributes, id::NAME)));
    Ok(entries)
}

pub fn make(folder: &Path, monitor: &Monitor) -> Result<Indexed> {
    let mut left_out = Vec::new();
    let mut output = Output::in_folder(folder);
    let entries = gather(folder, &mut output, &mut left_out, monitor)?;
    let info = complete_info(usual_info(folder, &entries), &mut output)?;
    let list = |Entry { mut attributes, sum, .. }| {
        attributes.push(text(id::CHECKSUM, &sum));
        encode::listed(attributes)
    };
    let listed: Vec<_> = entries.into_iter().map(list).collect();
    let index = writer::index(&info, &listed, Compression::Zlib)?;
    let sum = format!("{}\n", Algorithm::Sha256.of_bytes(&index).hex);
    output.add_result(TargetPath::fixed("repo"), index)?;
    output.add_result(TargetPath::fixed("repo.sha256"), sum)?;
    Ok(Indexed { packages: listed.len(), output, left_out })
}
