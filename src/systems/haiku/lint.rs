//! Checks a draft, a package or a repository against what Haiku's own tools require.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::attributes::id;
use super::encode::{Attribute, find_all, first_text};
use super::header::{self, HPKG_HEADER_SIZE, HPKR_HEADER_SIZE, HPKR_MAGIC, SectionFields};
use super::heap::{self, CHUNK_SIZE};
use super::hpkg::HpkgFile;
use super::hpkr::parse_index;
use super::indexer::{self, PACKAGES_FOLDER, REQUIRED_INFO_KEYS, RepositoryPackage};
use super::package_info::{self, ATTRIBUTE_KEYS, is_valid_user_name};
use super::repository::parse_sha256;
use super::settings::RepositoryInfo;
use crate::base::checksum::Algorithm;
use crate::base::decode::{TextQuirk, decode_non_dos};
use crate::base::location::file_name;
use crate::base::{Location, Monitor, Result, limits, text};
use crate::catalog::Listing;
use crate::disk::TargetPath;
use crate::systems::publishing::{LintFindings, LintLocation, REINDEX_HINT, REPACK_HINT, Severity};

/// The licences whose texts ship with Haiku. A package must carry any other in `data/licenses`.
const SYSTEM_LICENCES: [&str; 35] = [
    "Anti-Grain Geometry",
    "Apache v2",
    "Artistic",
    "Artistic v2.0",
    "BSD (2-clause)",
    "BSD (3-clause)",
    "BSD (4-clause)",
    "Be Sample Code License",
    "Bitstream Charter",
    "CDDL v1",
    "CQuantizer",
    "DEC",
    "GNU GPL font exception",
    "GNU GPL v1",
    "GNU GPL v2",
    "GNU GPL v3",
    "GNU LGPL v2",
    "GNU LGPL v2.1",
    "GNU LGPL v3",
    "ISC",
    "Intel (2xxx firmware)",
    "Intel (ACPICA)",
    "LibJPEG",
    "LibPNG",
    "MAPM",
    "MIT",
    "MIT (no promotion)",
    "MPL v1.1",
    "MPL v2.0",
    "Marvell (firmware)",
    "NewOS",
    "OpenGroup",
    "Public Domain",
    "SIL Open Font License v1.1",
    "Zlib",
];

const MANDATORY_ATTRIBUTES: [u8; 10] = [
    id::NAME,
    id::SUMMARY,
    id::DESCRIPTION,
    id::VENDOR,
    id::PACKAGER,
    id::ARCHITECTURE,
    id::MAJOR,
    id::COPYRIGHT,
    id::LICENCE,
    id::PROVIDES,
];

/// Checks that the mandatory attributes are present, and that the values are well formed.
fn check_attributes(attributes: &[Attribute], report: &mut LintLocation<'_>) {
    for (key, id) in ATTRIBUTE_KEYS.into_iter().filter(|(_, id)| MANDATORY_ATTRIBUTES.contains(id))
    {
        if !find_all(attributes, id)
            .any(|found| id == id::ARCHITECTURE || !found.as_text().is_empty())
        {
            report.error(
                "missing-field",
                format!("`{key}` is missing or empty"),
                format!("set `{key}` in {}", package_info::FILE_NAME),
            );
        }
    }
    if find_all(attributes, id::MAJOR)
        .any(|version| find_all(&version.children, id::REVISION).next().is_none())
    {
        report.error("version", "the version has no revision", "end it with `-1`");
    }
    if first_text(attributes, id::SUMMARY).contains('\n') {
        report.error(
            "summary",
            "the summary has more than one line",
            "move the rest to the description",
        );
    }
    let name = first_text(attributes, id::NAME);
    if !first_text(attributes, id::PROVIDES).is_empty()
        && !find_all(attributes, id::PROVIDES).any(|provide| provide.as_text() == name)
    {
        report.warning(
            "provides-itself",
            format!("it does not provide `{name}`, so nothing can depend on it"),
            format!("add `{name} = VERSION` to `provides`"),
        );
    }
    for url in find_all(attributes, id::URL)
        .chain(find_all(attributes, id::SOURCE_URL))
        .map(Attribute::as_text)
    {
        if !url.contains(':') {
            report.error(
                "url",
                format!("`{url}` is not a valid address"),
                "start it with its scheme, such as https://",
            );
        }
    }
    for account in find_all(attributes, id::USER)
        .chain(find_all(attributes, id::GROUP))
        .filter(|account| !is_valid_user_name(account.as_text()))
    {
        report.error(
            "account",
            format!("`{}` is not a valid user or group name", account.as_text()),
            "use only letters, digits and `_`",
        );
    }
    for group in find_all(attributes, id::USER)
        .flat_map(|user| find_all(&user.children, id::USER_GROUP))
        .map(Attribute::as_text)
    {
        if !find_all(attributes, id::GROUP).any(|declared| declared.as_text() == group) {
            report.error(
                "account",
                format!("a user is in the group `{group}`, which is not declared"),
                "add it to `groups`",
            );
        }
    }
}

/// Checks that the licences, scripts and other files that the attributes name are among `paths`.
///
/// `licence_severity` is an error for a draft, but a warning for a built package: Haiku's list of
/// licences has changed over the years, so the package may have been valid when it was built.
fn check_referenced_files(
    attributes: &[Attribute],
    paths: &BTreeSet<&str>,
    licence_severity: Severity,
    report: &mut LintLocation<'_>,
) {
    for licence in find_all(attributes, id::LICENCE).map(Attribute::as_text) {
        let file = format!("data/licenses/{licence}");
        if !SYSTEM_LICENCES.contains(&licence) && !paths.contains(file.as_str()) {
            let suggestion = text::closest_match(licence, SYSTEM_LICENCES)
                .map(|known| format!(", or use `{known}`"));
            let message = format!(
                "the licence `{licence}` is not one of Haiku's standard licences, and is not \
                 included in the package"
            );
            report.add(
                licence_severity,
                "licence",
                message,
                format!("put its text in {file}{}", suggestion.unwrap_or_default()),
            );
        }
    }
    let scripts =
        find_all(attributes, id::POST_INSTALL).chain(find_all(attributes, id::PRE_UNINSTALL));
    // Only a writable file with an update type must be in the package.
    let included = find_all(attributes, id::WRITABLE_FILE)
        .filter(|file| find_all(&file.children, id::UPDATE_TYPE).next().is_some());
    let templates = find_all(attributes, id::SETTINGS_FILE)
        .flat_map(|file| find_all(&file.children, id::TEMPLATE));
    for path in scripts
        .chain(included)
        .chain(templates)
        .map(Attribute::as_text)
        .filter(|path| !paths.contains(path))
    {
        report.warning(
            "missing-file",
            format!("it refers to {path}, which is not in the package"),
            "add the file, or fix its path",
        );
    }
}

/// Checks a draft's `.PackageInfo`, and that the draft has the files that it names.
pub fn check_draft(
    folder: &Path,
    description_file: Option<&Path>,
    findings: &mut LintFindings,
) -> Result<()> {
    let draft = super::pack::read_draft(folder, description_file);
    let Some(draft) = findings.for_file(folder.display()).ok_or_report(
        "unreadable",
        "fix, rename or remove it",
        draft,
    )?
    else {
        return Ok(());
    };
    let path = TargetPath::from_static(package_info::FILE_NAME);
    let mut report = findings.for_file(draft.display_path(&path));
    let Some(bytes) = report.ok_or_report(
        "unreadable",
        "make it a plain text file",
        draft.read_metadata_file(&path),
    )?
    else {
        return Ok(());
    };
    let source = decode_non_dos(&bytes);
    if let Some(message) = source.encoding_warnings(
        "it",
        "Haiku",
        &[TextQuirk::ByteOrderMark, TextQuirk::Utf16, TextQuirk::CodePage],
    ) {
        report.warning("encoding", message, "save it as plain UTF-8");
    }
    match package_info::parse(&source.text) {
        Err(error) => report.at_line(error.line).error("syntax", error.message, "fix this line"),
        Ok(info) => {
            if let Some(&line) = info.unspaced_semicolon_lines.first() {
                report.at_line(line).warning(
                    "syntax",
                    "Haiku's `package` tool reads this `;` as part of the word before it",
                    "put a space before it",
                );
            }
            check_attributes(&info.attributes, &mut report);
            let paths = draft.entries.keys().map(TargetPath::as_str).collect();
            check_referenced_files(&info.attributes, &paths, Severity::Error, &mut report);
        }
    }
    Ok(())
}

/// Checks the header fields that Haiku's readers insist on and pawl's reader tolerates.
/// `header_size` and `file_size` are the correct values.
fn check_header(
    header: &[u8],
    header_size: u64,
    file_size: u64,
    sections: &[SectionFields],
    report: &mut LintLocation<'_>,
) -> Result<()> {
    let fields = [
        ("its own size", header::HEADER_SIZE.read(header)?, header_size),
        ("the file's size", header::FILE_SIZE.read(header)?, file_size),
        ("the size of a chunk", header::HEAP_CHUNK_SIZE.read(header)?, CHUNK_SIZE as u64),
        (
            "the heap's size",
            header::HEAP_COMPRESSED_SIZE.read(header)?,
            file_size.saturating_sub(header_size),
        ),
    ];
    for (what, stated, actual) in fields.into_iter().filter(|(_, stated, actual)| stated != actual)
    {
        report.error(
            "header",
            format!("its header gives {what} as {stated} instead of {actual}"),
            "create the file again",
        );
    }
    for section in sections {
        // An empty string table is at most its final NUL.
        let is_empty = section.strings_length.read(header)? <= 1;
        if is_empty != (section.strings_count.read(header)? == 0) {
            report.error(
                "header",
                "the length of a string table in its header does not match the number of strings",
                "create the file again",
            );
        }
    }
    Ok(())
}

/// Checks one `.hpkg` file. Returns the package, or `None` if it is unreadable.
fn check_package_file(
    path: &Path,
    findings: &mut LintFindings,
    monitor: &Monitor,
) -> Result<Option<RepositoryPackage>> {
    let mut report = findings.for_file(path.display());
    let read = || {
        let file = HpkgFile::open(path.into())?;
        Ok((
            file.header.clone(),
            file.file_size,
            file.verify(monitor)?,
            RepositoryPackage::read(path, monitor)?,
        ))
    };
    let Some((header_bytes, size, entries, package)) =
        report.ok_or_report("unreadable", REPACK_HINT, read())?
    else {
        return Ok(None);
    };
    let sections = [header::package::ATTRIBUTES, header::package::TOC];
    check_header(&header_bytes, HPKG_HEADER_SIZE, size, &sections, &mut report)?;
    check_attributes(&package.attributes, &mut report);
    let paths = entries.iter().map(|entry| entry.display_path.as_str()).collect();
    check_referenced_files(&package.attributes, &paths, Severity::Warning, &mut report);
    if file_name(path) != package.canonical_file_name {
        report.warning(
            "file-name",
            "its file name does not match its attributes",
            format!("rename it to {}", package.canonical_file_name),
        );
    }
    Ok(Some(package))
}

/// Checks one index file. Returns its listing and its bytes, or `None` if it is unreadable.
fn check_index_file(
    path: &Path,
    findings: &mut LintFindings,
) -> Result<Option<(Listing, Vec<u8>)>> {
    let mut report = findings.for_file(path.display());
    let base = Location::Path(path.parent().unwrap_or(path).to_owned());
    let read = limits::read_file(path, limits::MAX_INDEX_BYTES)
        .and_then(|bytes| Ok((parse_index(&bytes, base)?, bytes)));
    let Some((listing, bytes)) = report.ok_or_report("unreadable", REINDEX_HINT, read)? else {
        return Ok(None);
    };
    check_header(
        &bytes,
        HPKR_HEADER_SIZE,
        bytes.len() as u64,
        &[header::index::PACKAGES],
        &mut report,
    )?;
    if listing.name.is_empty() {
        report.error("missing-field", "it does not describe its repository", REINDEX_HINT);
    }
    listing
        .errors
        .iter()
        .for_each(|error| report.error("unreadable", &error.message, REINDEX_HINT));
    Ok(Some((listing, bytes)))
}

/// Checks a single file as an index if it looks like one, and otherwise as a package.
pub fn check_file(path: &Path, findings: &mut LintFindings, monitor: &Monitor) -> Result<()> {
    if heap::file_has_magic(path, HPKR_MAGIC)
        || path.extension().is_some_and(|extension| extension == "hpkr")
    {
        return check_index_file(path, findings).map(drop);
    }
    check_package_file(path, findings, monitor).map(drop)
}

/// Warns about duplicate names, and vendors or architectures that differ from the repository's.
/// Haiku reads such a repository, but its `package_repo` tool would not have written it.
fn check_packages_fit_repository(
    packages: &[RepositoryPackage],
    info: &BTreeMap<String, String>,
    findings: &mut LintFindings,
) {
    let mut names = BTreeMap::new();
    for RepositoryPackage { path, canonical_file_name: file, attributes, .. } in packages {
        let mut report = findings.for_file(path.display());
        if let Some(other) =
            names.insert(first_text(attributes, id::NAME), file).filter(|other| *other != file)
        {
            report.warning(
                "duplicate",
                format!("{other} is another package of the same name"),
                "remove the older one, if nobody needs it",
            );
        }
        let vendor = first_text(attributes, id::VENDOR);
        let architecture = indexer::architecture_of(attributes).unwrap_or("unknown");
        if let Some(expected) =
            info.get("vendor").filter(|expected| !expected.eq_ignore_ascii_case(vendor))
        {
            report.warning(
                "vendor",
                format!("its vendor is {vendor}, but the repository's is {expected}"),
                "move it to a separate repository",
            );
        }
        if let Some(expected) = info
            .get("architecture")
            .filter(|expected| !["any", "source", expected].contains(&architecture))
        {
            report.warning(
                "architecture",
                format!("it is built for {architecture}, but the repository is for {expected}"),
                "move it to a separate repository",
            );
        }
    }
}

/// Checks `repo.info`, and returns its keys and values, which are empty if it is unreadable.
fn check_repo_info(folder: &Path, findings: &mut LintFindings) -> Result<BTreeMap<String, String>> {
    let path = folder.join("repo.info");
    let mut report = findings.for_file(path.display());
    let Some(bytes) = report.ok_or_report(
        "index",
        REINDEX_HINT,
        limits::read_file(&path, limits::MAX_TEXT_BYTES),
    )?
    else {
        return Ok(BTreeMap::new());
    };
    let info = indexer::parse_repo_info(&bytes);
    for key in REQUIRED_INFO_KEYS.into_iter().filter(|key| !info.contains_key(*key)) {
        report.error(
            "missing-field",
            format!("`{key}` is missing, so pkgman refuses the repository"),
            REINDEX_HINT,
        );
    }
    if let Some(stated) =
        info.get("architecture").filter(|stated| indexer::architecture_number(stated).is_none())
    {
        report.error(
            "architecture",
            format!("{stated} is not a valid repository architecture"),
            "use an architecture such as x86_64",
        );
    }
    if info.contains_key("priority") && RepositoryInfo::parse(&bytes).priority.is_none() {
        report.error(
            "priority",
            "the priority is not a number from 0 to 255",
            "use a number such as 1",
        );
    }
    Ok(info)
}

/// Checks the index against `repo.sha256`, and against the package files that are present.
fn check_index_matches_packages(
    folder: &Path,
    packages: &[RepositoryPackage],
    findings: &mut LintFindings,
) -> Result<()> {
    let path = folder.join("repo");
    let checksum_file = folder.join("repo.sha256");
    let Some((listing, bytes)) = check_index_file(&path, findings)? else { return Ok(()) };
    let stated = limits::read_file(&checksum_file, limits::MAX_TEXT_BYTES)
        .ok()
        .and_then(|bytes| parse_sha256(&bytes));
    if stated != Some(Algorithm::Sha256.hash_bytes(&bytes)) {
        findings.for_file(checksum_file.display()).error(
            "checksum",
            "it is missing, or is not the SHA-256 of `repo`",
            REINDEX_HINT,
        );
    }
    let mut unlisted: BTreeMap<_, _> =
        packages.iter().map(|package| (package.path.as_path(), package)).collect();
    let mut listed = BTreeSet::new();
    for origin in (0..listing.len()).map(|position| listing.index().origin(position)) {
        let file = origin.location.as_path().unwrap_or(folder);
        let name = origin.location.name();
        match unlisted.remove(file) {
            Some(package)
                if origin.checksum.is_none_or(|checksum| checksum.hex != package.sha256) =>
            {
                findings.for_file(file.display()).error(
                    "checksum",
                    "its SHA-256 does not match the index",
                    REINDEX_HINT,
                );
            }
            None if !file.exists() => {
                findings.for_file(path.display()).error(
                    "missing-file",
                    format!("it lists {PACKAGES_FOLDER}/{name}, which does not exist"),
                    REINDEX_HINT,
                );
            }
            _ => {}
        }
        listed.insert(name);
    }
    for package in
        unlisted.into_values().filter(|package| !listed.contains(&package.canonical_file_name))
    {
        findings.for_file(package.path.display()).warning(
            "index",
            "it is not in the index",
            REINDEX_HINT,
        );
    }
    Ok(())
}

/// Checks every package of a repository, then its `repo.info` and its index.
pub fn check_repository(
    folder: &Path,
    findings: &mut LintFindings,
    monitor: &Monitor,
) -> Result<()> {
    let paths = [
        indexer::package_files_in(&folder.join(PACKAGES_FOLDER)),
        indexer::package_files_in(folder),
    ]
    .concat();
    monitor.start_phase("Checking", paths.len() as u64);
    let packages = findings.check_in_parallel(&paths, |path, findings| {
        check_package_file(path, findings, monitor).inspect(|_| monitor.advance(1))
    })?;
    let packages: Vec<_> = packages.into_iter().flatten().collect();
    if !folder.join("repo").exists() {
        findings.for_file(folder.display()).warning("index", "it has no index", REINDEX_HINT);
        return Ok(());
    }
    let info = check_repo_info(folder, findings)?;
    check_packages_fit_repository(&packages, &info, findings);
    check_index_matches_packages(folder, &packages, findings)
}
