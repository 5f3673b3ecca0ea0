//! Builds a repository's `repo`, `repo.sha256` and `repo.info` from the packages in a folder.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::attributes::{id, package_flag};
use super::bmessage::{self, MessageField};
use super::encode::{self, Attribute, AttributeValue, first_text, text_attribute};
use super::heap::Compression;
use super::hpkg::HpkgFile;
use super::metadata::ARCHITECTURES;
use super::{driver_settings, lint, list_package_paths, pack, writer};
use crate::base::checksum::Algorithm;
use crate::base::decode::{TextQuirk, decode_non_dos};
use crate::base::encoding::Encoding;
use crate::base::location::file_name;
use crate::base::{Error, IoContext, Monitor, Result, limits};
use crate::disk::{Attributes, TargetPath};
use crate::systems::publishing::{IndexOutput, LintFindings, PublishOutput, Severity};
use crate::transaction::{Content, Node};

/// The folder of a repository that holds its package files.
pub const PACKAGES_FOLDER: &str = "packages";
const REPO_INFO_FILE: &str = "repo.info";
/// Haiku refuses a `repo.info` that lacks one of these.
pub const REQUIRED_INFO_KEYS: [&str; 6] =
    ["name", "identifier", "vendor", "summary", "priority", "architecture"];

/// A package file on this machine, with everything that an index records about it.
pub struct RepositoryPackage {
    pub path: PathBuf,
    /// The name that the file must have in `packages/` for Haiku to find it.
    pub canonical_file_name: String,
    /// The package's attributes, without any checksum attribute.
    pub attributes: Vec<Attribute>,
    /// The SHA-256 of the whole file, in hexadecimal.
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
        let sha256 = Algorithm::Sha256
            .hash_reader(limits::open_regular_file(path).cannot("read", path)?, monitor)?
            .hex;
        Ok(Self { path: path.to_owned(), canonical_file_name: name, attributes, sha256 })
    }
}

/// Returns the package files directly in `folder`, or none if it cannot be listed.
pub fn package_files_in(folder: &Path) -> Vec<PathBuf> {
    list_package_paths(folder).unwrap_or_default()
}

/// Returns a package's architecture, or `None` if it is missing or unknown.
pub fn architecture_of(attributes: &[Attribute]) -> Option<&'static str> {
    match encode::find_all(attributes, id::ARCHITECTURE).next()?.value {
        AttributeValue::Number(number) => ARCHITECTURES.get(usize::try_from(number).ok()?).copied(),
        _ => None,
    }
}

/// Parses a `repo.info`, dropping empty values. `url`, the older key for the identifier, stands in
/// for a missing `identifier`.
pub fn parse_repo_info(bytes: &[u8]) -> BTreeMap<String, String> {
    let mut info = driver_settings::parse(bytes).values;
    info.retain(|_, value| !value.is_empty());
    if let Some(url) = info.get("url").cloned() {
        info.entry("identifier".into()).or_insert(url);
    }
    info
}

/// Returns why Haiku cannot read a `repo.info` in this encoding, if it cannot.
pub fn repo_info_encoding_problem(bytes: &[u8]) -> Option<&'static str> {
    let quirks = decode_non_dos(bytes).quirks;
    let is_unreadable =
        quirks.contains(&TextQuirk::ByteOrderMark) || quirks.contains(&TextQuirk::Utf16);
    is_unreadable.then_some("it has a byte-order mark or is in UTF-16, so Haiku refuses it")
}

/// Returns the number of a repository's architecture, or `None` for an unknown name or for `any`
/// (number 0), which a repository cannot have.
pub fn architecture_number(name: &str) -> Option<u8> {
    ARCHITECTURES
        .iter()
        .position(|known| known.eq_ignore_ascii_case(name))
        .filter(|&number| number > 0)
        .map(|number| number as u8)
}

/// Returns the most frequent value that is not empty.
fn most_common<'a>(values: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let mut counts = BTreeMap::<_, usize>::new();
    values
        .filter(|value| !value.is_empty())
        .for_each(|value| *counts.entry(value).or_default() += 1);
    counts.into_iter().max_by_key(|(_, count)| *count).map(|(value, _)| value)
}

/// Returns a default value for each of [`REQUIRED_INFO_KEYS`], in the same order.
fn default_repo_info(folder: &Path, packages: &[RepositoryPackage]) -> [String; 6] {
    let name = file_name(folder);
    let vendor =
        most_common(packages.iter().map(|package| first_text(&package.attributes, id::VENDOR)))
            .unwrap_or(&name);
    let architectures = packages.iter().filter_map(|package| architecture_of(&package.attributes));
    let architecture = most_common(architectures.filter(|name| !matches!(*name, "any" | "source")))
        .unwrap_or("x86_64");
    // The identifier looks like a UUID, but is a hash so that the same folder always gets the same
    // one.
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

/// Appends any missing required keys to `repo.info`, leaving its existing lines as they are.
/// Returns the same information as the flattened BMessage that goes in the index.
fn complete_repo_info(
    packages: &[RepositoryPackage],
    defaults: [String; 6],
    licences: &[Licence],
    output: &mut PublishOutput,
    warnings: &mut Vec<String>,
) -> Result<Vec<u8>> {
    let path = &output.folder.join(REPO_INFO_FILE);
    let mut bytes = limits::read_file_if_exists(path, limits::MAX_TEXT_BYTES)?.unwrap_or_default();
    if let Some(error) = driver_settings::parse(&bytes).error {
        return Err(Error::invalid(error.message).context(format_args!(
            "{}:{}",
            path.display(),
            error.line
        )));
    }
    let existing = parse_repo_info(&bytes);
    if let Some(problem) = repo_info_encoding_problem(&bytes) {
        let message = format!("{}: {problem}", path.display());
        if Encoding::detect_utf16(&bytes).is_some()
            && REQUIRED_INFO_KEYS.iter().any(|key| !existing.contains_key(*key))
        {
            return Err(Error::invalid(message).hint("save it as plain UTF-8"));
        }
        warnings.push(message + "; save it as plain UTF-8");
    }
    let original_length = bytes.len();
    for (key, value) in
        REQUIRED_INFO_KEYS.into_iter().zip(defaults).filter(|(key, _)| !existing.contains_key(*key))
    {
        if !bytes.is_empty() && !bytes.ends_with(b"\n") {
            bytes.push(b'\n');
        }
        bytes.extend(driver_settings::format_line(key, &value).bytes());
    }
    let info = parse_repo_info(&bytes);
    let value = |key: &str| info.get(key).map_or("", String::as_str);
    let invalid_value = |key: &str, hint: &str| {
        Error::invalid(format!(
            "{}: {} is not a valid repository {key}",
            path.display(),
            value(key)
        ))
        .hint(hint)
    };
    let priority = value("priority")
        .parse()
        .map_err(|_| invalid_value("priority", "use a number from 0 to 255"))?;
    let architecture = architecture_number(value("architecture"))
        .ok_or_else(|| invalid_value("architecture", "use an architecture such as x86_64"))?;
    let expected = ARCHITECTURES[usize::from(architecture)];
    let mut architectures =
        packages.iter().filter_map(|package| architecture_of(&package.attributes));
    if let Some(other) = architectures.find(|name| ![expected, "any", "source"].contains(name)) {
        warnings.push(format!(
            "{} says {expected}, but there are packages for {other}; correct its architecture, or \
             move those packages to another repository",
            path.display()
        ));
    }
    if bytes.len() > original_length {
        output.add(TargetPath::from_static(REPO_INFO_FILE), Node::file(bytes));
    }
    output.reported_files.push(path.clone());
    let mut fields = vec![("class", MessageField::Text(""))];
    fields.extend(info.get("baseurl").map(|url| ("baseUrl", MessageField::Text(url))));
    // Each pair is a field of the message and the key of `repo.info` that supplies it.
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
    if !licences.is_empty() {
        fields.extend([
            (
                "licenseName",
                MessageField::Texts(licences.iter().map(|licence| &*licence.name).collect()),
            ),
            (
                "licenseText",
                MessageField::Texts(licences.iter().map(|licence| &*licence.text).collect()),
            ),
        ]);
    }
    Ok(bmessage::flatten(&fields))
}

/// Copies a package into `packages/` under its canonical name. The copy keeps the modification
/// time, which decides between two builds of one version.
fn copy_to_packages_folder(package: &RepositoryPackage, output: &mut PublishOutput) -> Result<()> {
    let modified = package.path.metadata().and_then(|metadata| metadata.modified()).ok();
    let copy = Node::File(
        Content::from_file(&package.path)?,
        Attributes { modified, ..Attributes::default() },
    );
    output.add(TargetPath::from_static(PACKAGES_FOLDER).child(&package.canonical_file_name)?, copy);
    Ok(())
}

/// Returns the packages in `packages/` and in `folder` itself, sorted by name, and copies those
/// that are not yet at their canonical path. Of two different files for one version, the newer is
/// used. Unreadable files, and older builds that are not copied, are reported in `skipped`.
fn collect_packages(
    folder: &Path,
    output: &mut PublishOutput,
    skipped: &mut Vec<Error>,
    monitor: &Monitor,
) -> Result<Vec<RepositoryPackage>> {
    let packages_folder = folder.join(PACKAGES_FOLDER);
    let paths = [package_files_in(&packages_folder), package_files_in(folder)].concat();
    monitor.start_phase("Reading the packages", paths.len() as u64);
    let results: Vec<_> = paths
        .par_iter()
        .map(|path| RepositoryPackage::read(path, monitor).inspect(|_| monitor.advance(1)))
        .collect();
    monitor.check_cancelled()?;
    let mut by_file_name = BTreeMap::new();
    let mut elsewhere = Vec::new();
    for package in results {
        match package {
            Ok(package) if package.path == packages_folder.join(&package.canonical_file_name) => {
                _ = by_file_name.insert(package.canonical_file_name.clone(), package)
            }
            Ok(package) => elsewhere.push(package),
            Err(error) => skipped.push(error),
        }
    }
    for package in elsewhere {
        let time = |package: &RepositoryPackage| {
            package.path.metadata().and_then(|metadata| metadata.modified()).ok()
        };
        match by_file_name.get(&package.canonical_file_name) {
            Some(known) if known.sha256 == package.sha256 => {}
            Some(known) if time(known) >= time(&package) => {
                let message =
                    format!("{} is a newer build of the same version", known.path.display());
                skipped.push(Error::invalid(message).context(package.path.display()));
            }
            _ => {
                copy_to_packages_folder(&package, output)?;
                by_file_name.insert(package.canonical_file_name.clone(), package);
            }
        }
    }
    let mut packages: Vec<_> = by_file_name.into_values().collect();
    packages.sort_by(|a, b| {
        first_text(&a.attributes, id::NAME).cmp(first_text(&b.attributes, id::NAME))
    });
    Ok(packages)
}

/// The text of a licence that the user must accept. Haiku shows it from the index, before it
/// downloads the package.
struct Licence {
    name: String,
    text: String,
}

/// Returns the licence files of the packages that need approval, once for each name. A package
/// whose licences cannot be read is dropped from `packages`, and reported in `skipped`.
fn read_licences(
    packages: &mut Vec<RepositoryPackage>,
    skipped: &mut Vec<Error>,
    warnings: &mut Vec<String>,
) -> Vec<Licence> {
    let needs_approval = |flags: &Attribute| match flags.value {
        AttributeValue::Number(bits) => bits & package_flag::APPROVE_LICENCE != 0,
        _ => false,
    };
    let mut licences = Vec::<Licence>::new();
    packages.retain(|package| {
        if !encode::find_all(&package.attributes, id::FLAGS).any(needs_approval) {
            return true;
        }
        let texts = HpkgFile::open(package.path.as_path().into()).and_then(HpkgFile::read_licences);
        let Ok(texts) = texts.map_err(|error| skipped.push(error)) else { return false };
        for (name, text) in texts {
            let text = text.replace('\0', "");
            match licences.iter().find(|known| known.name.eq_ignore_ascii_case(&name)) {
                None => licences.push(Licence { name, text }),
                Some(known) if known.text == text => {}
                Some(_) => warnings.push(format!(
                    "{}: another package has a different licence called {name}, and Haiku will \
                     show that one; rename one of them",
                    package.canonical_file_name
                )),
            }
        }
        true
    });
    licences
}

/// Returns a warning for each writable file or script that the package names, and that is missing
/// or that Haiku cannot run.
fn referenced_file_warnings(package: &RepositoryPackage) -> Vec<String> {
    let names_files = [id::WRITABLE_FILE, id::POST_INSTALL, id::PRE_UNINSTALL]
        .into_iter()
        .any(|id| encode::find_all(&package.attributes, id).next().is_some());
    if !names_files {
        return Vec::new();
    }
    let entries =
        match HpkgFile::open(package.path.as_path().into()).and_then(HpkgFile::read_entries) {
            Ok(entries) => entries,
            Err(error) => return vec![error.message],
        };
    let nodes = entries.iter().map(|entry| (entry.display_path.as_str(), &entry.node)).collect();
    let mut findings = LintFindings::default();
    lint::check_referenced_files(
        &package.attributes,
        &nodes,
        Severity::Warning,
        &mut findings.for_file(""),
    );
    let relevant =
        findings.0.iter().filter(|finding| matches!(finding.rule, "missing-file" | "executable"));
    relevant
        .map(|finding| format!("{}: {}", package.canonical_file_name, finding.message))
        .collect()
}

/// Returns a warning if the package would make Haiku refuse an index that lists it.
fn incomplete_package_warning(package: &RepositoryPackage) -> Option<String> {
    let mut findings = LintFindings::default();
    lint::check_completeness(&package.attributes, &mut findings.for_file(""));
    let reason = &findings.errors().next()?.message;
    Some(format!(
        "{}: {reason}, so Haiku will refuse the whole index; fix or remove that package",
        package.canonical_file_name
    ))
}

/// Describes the files that make `folder` a repository of the packages in it.
pub fn build_index(folder: &Path, monitor: &Monitor) -> Result<IndexOutput> {
    let mut skipped = Vec::new();
    let mut output = PublishOutput::in_folder(folder);
    let mut packages = collect_packages(folder, &mut output, &mut skipped, monitor)?;
    let mut warnings = Vec::new();
    let licences = read_licences(&mut packages, &mut skipped, &mut warnings);
    warnings.extend(packages.iter().filter_map(incomplete_package_warning));
    warnings.extend(packages.iter().flat_map(referenced_file_warnings));
    let defaults = default_repo_info(folder, &packages);
    let info = complete_repo_info(&packages, defaults, &licences, &mut output, &mut warnings)?;
    let to_index_entry = |RepositoryPackage { mut attributes, sha256, .. }| {
        attributes.push(text_attribute(id::CHECKSUM, &sha256));
        encode::package_attribute(attributes)
    };
    let listed: Vec<_> = packages.into_iter().map(to_index_entry).collect();
    let index = writer::encode_hpkr(&info, &listed, Compression::Zlib)?;
    let checksum_line = format!("{}\n", Algorithm::Sha256.hash_bytes(&index).hex);
    output.add_reported_file(TargetPath::from_static("repo"), index)?;
    output.add_reported_file(TargetPath::from_static("repo.sha256"), checksum_line)?;
    Ok(IndexOutput { package_count: listed.len(), output, skipped_packages: skipped, warnings })
}
