//! Checks a draft, a package or a repository against what Haiku's own tools require.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::attributes::id;
use super::encode::{Attribute, find_all, first_text};
use super::heap::{self, CHUNK_SIZE, HPKG_HEADER_SIZE, HPKR_HEADER_SIZE, header_field};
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
use crate::systems::publishing::{
    LintFindings, LintLocation, REINDEX_HINT, REPACK_HINT, Severity, SymlinkPolicy,
};

/// Haiku has these texts itself. A package carries any other in `data/licenses`.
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

fn check_attributes(attributes: &[Attribute], spot: &mut LintLocation<'_>) {
    for (key, id) in ATTRIBUTE_KEYS.into_iter().filter(|(_, id)| MANDATORY_ATTRIBUTES.contains(id))
    {
        if !find_all(attributes, id)
            .any(|found| id == id::ARCHITECTURE || !found.as_text().is_empty())
        {
            spot.error(
                "missing-field",
                format!("`{key}` is missing or empty"),
                format!("give `{key}` in {}", package_info::FILE_NAME),
            );
        }
    }
    if find_all(attributes, id::MAJOR)
        .any(|version| find_all(&version.children, id::REVISION).next().is_none())
    {
        spot.error("version", "the version has no revision", "end it with `-1`");
    }
    if first_text(attributes, id::SUMMARY).contains('\n') {
        spot.error(
            "summary",
            "the summary has more than one line",
            "move the rest to the description",
        );
    }
    let name = first_text(attributes, id::NAME);
    if !first_text(attributes, id::PROVIDES).is_empty()
        && !find_all(attributes, id::PROVIDES).any(|provide| provide.as_text() == name)
    {
        spot.warning(
            "provides-itself",
            format!("it does not provide `{name}`, so nothing can require it"),
            format!("add `{name} = VERSION` to `provides`"),
        );
    }
    for url in find_all(attributes, id::URL)
        .chain(find_all(attributes, id::SOURCE_URL))
        .map(Attribute::as_text)
    {
        if !url.contains(':') {
            spot.error(
                "url",
                format!("`{url}` is not an address"),
                "start it with its scheme, such as https://",
            );
        }
    }
    for account in find_all(attributes, id::USER)
        .chain(find_all(attributes, id::GROUP))
        .filter(|account| !is_valid_user_name(account.as_text()))
    {
        spot.error(
            "account",
            format!("`{}` cannot name a user or a group", account.as_text()),
            "use only letters, digits and `_`",
        );
    }
    for group in find_all(attributes, id::USER)
        .flat_map(|user| find_all(&user.children, id::USER_GROUP))
        .map(Attribute::as_text)
    {
        if !find_all(attributes, id::GROUP).any(|declared| declared.as_text() == group) {
            spot.error(
                "account",
                format!("a user is in the group `{group}`, which is not declared"),
                "add it to `groups`",
            );
        }
    }
}

/// `of_licences` is an error where the package is yet to be made. Haiku's own list has changed
/// over the years, so one that has been made may well have passed.
fn check_referenced_files(
    attributes: &[Attribute],
    paths: &BTreeSet<&str>,
    of_licences: Severity,
    spot: &mut LintLocation<'_>,
) {
    for licence in find_all(attributes, id::LICENCE).map(Attribute::as_text) {
        let file = format!("data/licenses/{licence}");
        if !SYSTEM_LICENCES.contains(&licence) && !paths.contains(file.as_str()) {
            let other = text::closest_match(licence, SYSTEM_LICENCES)
                .map(|known| format!(", or name `{known}`"));
            let message = format!("the licence `{licence}` is neither Haiku's nor in the package");
            spot.add(
                of_licences,
                "licence",
                message,
                format!("put its text in {file}{}", other.unwrap_or_default()),
            );
        }
    }
    let scripts =
        find_all(attributes, id::POST_INSTALL).chain(find_all(attributes, id::PRE_UNINSTALL));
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
        spot.warning(
            "missing-file",
            format!("it names {path}, which is not in the package"),
            "add the file, or mend its path",
        );
    }
}

pub fn check_draft(folder: &Path, findings: &mut LintFindings) -> Result<()> {
    let Some(draft) = findings.read_draft(folder, SymlinkPolicy::Preserve)? else { return Ok(()) };
    let path = TargetPath::from_static(package_info::FILE_NAME);
    let mut spot = findings.for_file(draft.display_path(&path));
    let Some(bytes) = spot.ok_or_report(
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
        spot.warning("encoding", message, "save it as plain UTF-8");
    }
    match package_info::parse(&source.text) {
        Err(mistake) => {
            spot.at_line(mistake.line).error("syntax", mistake.message, "mend this line")
        }
        Ok(info) => {
            if let Some(&line) = info.unspaced_semicolon_lines.first() {
                spot.at_line(line).warning(
                    "syntax",
                    "Haiku's `package` takes this `;` for part of the word before it",
                    "put a space before it",
                );
            }
            check_attributes(&info.attributes, &mut spot);
            let paths = draft.entries.keys().map(TargetPath::as_str).collect();
            check_referenced_files(&info.attributes, &paths, Severity::Error, &mut spot);
        }
    }
    Ok(())
}

/// What Haiku's readers insist on, and pawl's let pass. `tables` has the place and the width of
/// each table of strings' length, which its count follows.
fn check_header(
    header: &[u8],
    (header_size, file_size): (u64, u64),
    tables: &[(usize, usize)],
    spot: &mut LintLocation<'_>,
) -> Result<()> {
    let fields = [
        ("its own size", header_field(header, 4, 2)?, header_size),
        ("the file's size", header_field(header, 8, 8)?, file_size),
        ("the size of a chunk", header_field(header, 20, 4)?, CHUNK_SIZE as u64),
        ("the heap's size", header_field(header, 24, 8)?, file_size.saturating_sub(header_size)),
    ];
    for (what, stated, real) in fields.into_iter().filter(|(_, stated, real)| stated != real) {
        spot.error(
            "header",
            format!("its header gives {what} as {stated}, and not {real}"),
            "make the file again",
        );
    }
    for &(at, width) in tables {
        if (header_field(header, at, width)? <= 1)
            != (header_field(header, at + width, width)? == 0)
        {
            spot.error(
                "header",
                "its header gives a table of strings a length that does not fit their count",
                "make the file again",
            );
        }
    }
    Ok(())
}

fn check_package_file(
    path: &Path,
    findings: &mut LintFindings,
    monitor: &Monitor,
) -> Result<Option<RepositoryPackage>> {
    let mut spot = findings.for_file(path.display());
    let read = || {
        let file = HpkgFile::open(path.into())?;
        Ok((
            file.header.clone(),
            file.file_size,
            file.verify(monitor)?,
            RepositoryPackage::read(path, monitor)?,
        ))
    };
    let Some((header, size, members, entry)) =
        spot.ok_or_report("unreadable", REPACK_HINT, read())?
    else {
        return Ok(None);
    };
    check_header(&header, (HPKG_HEADER_SIZE, size), &[(44, 4), (64, 8)], &mut spot)?;
    check_attributes(&entry.attributes, &mut spot);
    let paths = members.iter().map(|member| member.display_path.as_str()).collect();
    check_referenced_files(&entry.attributes, &paths, Severity::Warning, &mut spot);
    if file_name(path) != entry.canonical_file_name {
        spot.warning(
            "file-name",
            "its name is not the one that its attributes give",
            format!("rename it to {}", entry.canonical_file_name),
        );
    }
    Ok(Some(entry))
}

fn check_index_file(
    path: &Path,
    findings: &mut LintFindings,
) -> Result<Option<(Listing, Vec<u8>)>> {
    let mut spot = findings.for_file(path.display());
    let base = Location::Path(path.parent().unwrap_or(path).to_owned());
    let read = limits::read_file(path, limits::MAX_INDEX_BYTES)
        .and_then(|bytes| Ok((parse_index(&bytes, base)?, bytes)));
    let Some((listing, bytes)) = spot.ok_or_report("unreadable", REINDEX_HINT, read)? else {
        return Ok(None);
    };
    check_header(&bytes, (HPKR_HEADER_SIZE, bytes.len() as u64), &[(56, 8)], &mut spot)?;
    if listing.name.is_empty() {
        spot.error("missing-field", "it does not describe its repository", REINDEX_HINT);
    }
    listing.errors.iter().for_each(|fault| spot.error("unreadable", &fault.message, REINDEX_HINT));
    Ok(Some((listing, bytes)))
}

pub fn check_file(path: &Path, findings: &mut LintFindings, monitor: &Monitor) -> Result<()> {
    if heap::file_has_magic(path, b"hpkr")
        || path.extension().is_some_and(|ending| ending == "hpkr")
    {
        return check_index_file(path, findings).map(drop);
    }
    check_package_file(path, findings, monitor).map(drop)
}

/// Haiku's readers take these, and its `package_repo` would not have written them.
fn check_packages_fit_repository(
    entries: &[RepositoryPackage],
    info: &BTreeMap<String, String>,
    findings: &mut LintFindings,
) {
    let mut names = BTreeMap::new();
    for RepositoryPackage { path, canonical_file_name: file, attributes, .. } in entries {
        let mut spot = findings.for_file(path.display());
        if let Some(other) =
            names.insert(first_text(attributes, id::NAME), file).filter(|other| *other != file)
        {
            spot.warning(
                "duplicate",
                format!("{other} is another package of the same name"),
                "remove the older, if nobody needs it",
            );
        }
        let vendor = first_text(attributes, id::VENDOR);
        let architecture = indexer::architecture_of(attributes).unwrap_or("unknown");
        if let Some(usual) = info.get("vendor").filter(|usual| !usual.eq_ignore_ascii_case(vendor))
        {
            spot.warning(
                "vendor",
                format!("its vendor is {vendor}, and the repository's is {usual}"),
                "give it a repository of its own",
            );
        }
        if let Some(usual) = info
            .get("architecture")
            .filter(|usual| !["any", "source", usual].contains(&architecture))
        {
            spot.warning(
                "architecture",
                format!("it is for {architecture}, and the repository for {usual}"),
                "give it a repository of its own",
            );
        }
    }
}

fn check_repo_info(folder: &Path, findings: &mut LintFindings) -> Result<BTreeMap<String, String>> {
    let path = folder.join("repo.info");
    let mut spot = findings.for_file(path.display());
    let Some(bytes) =
        spot.ok_or_report("index", REINDEX_HINT, limits::read_file(&path, limits::MAX_TEXT_BYTES))?
    else {
        return Ok(BTreeMap::new());
    };
    let info = indexer::parse_repo_info(&bytes);
    for key in REQUIRED_INFO_KEYS.into_iter().filter(|key| !info.contains_key(*key)) {
        spot.error(
            "missing-field",
            format!("`{key}` is missing, so pkgman refuses the repository"),
            REINDEX_HINT,
        );
    }
    if let Some(stated) =
        info.get("architecture").filter(|stated| indexer::architecture_number(stated).is_none())
    {
        spot.error(
            "architecture",
            format!("{stated} is no architecture of a repository"),
            "give one such as x86_64",
        );
    }
    if info.contains_key("priority") && RepositoryInfo::parse(&bytes).priority.is_none() {
        spot.error("priority", "the priority is not a number up to 255", "give one such as 1");
    }
    Ok(info)
}

fn check_index_matches_packages(
    folder: &Path,
    entries: &[RepositoryPackage],
    findings: &mut LintFindings,
) -> Result<()> {
    let path = folder.join("repo");
    let sum_file = folder.join("repo.sha256");
    let Some((listing, bytes)) = check_index_file(&path, findings)? else { return Ok(()) };
    let stated = limits::read_file(&sum_file, limits::MAX_TEXT_BYTES)
        .ok()
        .and_then(|bytes| parse_sha256(&bytes));
    if stated != Some(Algorithm::Sha256.hash_bytes(&bytes)) {
        findings.for_file(sum_file.display()).error(
            "checksum",
            "it is missing, or is not the SHA-256 of `repo`",
            REINDEX_HINT,
        );
    }
    let mut unlisted: BTreeMap<_, _> =
        entries.iter().map(|entry| (entry.path.as_path(), entry)).collect();
    let mut listed = BTreeSet::new();
    for origin in (0..listing.len()).map(|position| listing.index().origin(position)) {
        let file = origin.location.as_path().unwrap_or(folder);
        let name = origin.location.name();
        match unlisted.remove(file) {
            Some(entry) if origin.checksum.is_none_or(|sum| sum.hex != entry.sha256) => {
                findings.for_file(file.display()).error(
                    "checksum",
                    "its SHA-256 is not the one in the index",
                    REINDEX_HINT,
                );
            }
            None if !file.exists() => {
                findings.for_file(path.display()).error(
                    "missing-file",
                    format!("it lists {PACKAGES_FOLDER}/{name}, which is not there"),
                    REINDEX_HINT,
                );
            }
            _ => {}
        }
        listed.insert(name);
    }
    for entry in unlisted.into_values().filter(|entry| !listed.contains(&entry.canonical_file_name))
    {
        findings.for_file(entry.path.display()).warning(
            "index",
            "it is not in the index",
            REINDEX_HINT,
        );
    }
    Ok(())
}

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
    let entries = findings.check_in_parallel(&paths, |path, findings| {
        check_package_file(path, findings, monitor).inspect(|_| monitor.advance(1))
    })?;
    let entries: Vec<_> = entries.into_iter().flatten().collect();
    if !folder.join("repo").exists() {
        findings.for_file(folder.display()).warning("index", "it has no index", REINDEX_HINT);
        return Ok(());
    }
    let info = check_repo_info(folder, findings)?;
    check_packages_fit_repository(&entries, &info, findings);
    check_index_matches_packages(folder, &entries, findings)
}
