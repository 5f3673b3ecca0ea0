//! Checks a draft, a package or a repository against what Haiku's own tools require.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::attributes::id;
use super::encode::{Attribute, all, text_of};
use super::heap::{self, CHUNK, INDEX_HEADER, PACKAGE_HEADER, field};
use super::hpkr::parse_index;
use super::index::{self, Entry, INFO_KEYS, PACKAGES};
use super::info::{self, KEYS, is_user_name};
use super::package::PackageFile;
use super::repository::parse_sha256;
use super::settings::Info;
use crate::base::checksum::Algorithm;
use crate::base::decode::{Quirk, decode_modern};
use crate::base::location::file_name;
use crate::base::{Location, Monitor, Result, limits, text};
use crate::catalog::Listing;
use crate::disk::TargetPath;
use crate::systems::publishing::{Findings, INDEX_AGAIN, Links, PACK_AGAIN, Severity, Spot};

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

const MANDATORY: [u8; 10] = [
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

fn check_attributes(attributes: &[Attribute], spot: &mut Spot<'_>) {
    for (key, id) in KEYS.into_iter().filter(|(_, id)| MANDATORY.contains(id)) {
        if !all(attributes, id).any(|found| id == id::ARCHITECTURE || !found.text().is_empty()) {
            spot.error(
                "missing-field",
                format!("`{key}` is missing or empty"),
                format!("give `{key}` in {}", info::FILE),
            );
        }
    }
    if all(attributes, id::MAJOR)
        .any(|version| all(&version.children, id::REVISION).next().is_none())
    {
        spot.error("version", "the version has no revision", "end it with `-1`");
    }
    if text_of(attributes, id::SUMMARY).contains('\n') {
        spot.error(
            "summary",
            "the summary has more than one line",
            "move the rest to the description",
        );
    }
    let name = text_of(attributes, id::NAME);
    if !text_of(attributes, id::PROVIDES).is_empty()
        && !all(attributes, id::PROVIDES).any(|provide| provide.text() == name)
    {
        spot.warning(
            "provides-itself",
            format!("it does not provide `{name}`, so nothing can require it"),
            format!("add `{name} = VERSION` to `provides`"),
        );
    }
    for url in all(attributes, id::URL).chain(all(attributes, id::SOURCE_URL)).map(Attribute::text)
    {
        if !url.contains(':') {
            spot.error(
                "url",
                format!("`{url}` is not an address"),
                "start it with its scheme, such as https://",
            );
        }
    }
    for account in all(attributes, id::USER)
        .chain(all(attributes, id::GROUP))
        .filter(|account| !is_user_name(account.text()))
    {
        spot.error(
            "account",
            format!("`{}` cannot name a user or a group", account.text()),
            "use only letters, digits and `_`",
        );
    }
    for group in all(attributes, id::USER)
        .flat_map(|user| all(&user.children, id::USER_GROUP))
        .map(Attribute::text)
    {
        if !all(attributes, id::GROUP).any(|declared| declared.text() == group) {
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
fn check_contents(
    attributes: &[Attribute],
    paths: &BTreeSet<&str>,
    of_licences: Severity,
    spot: &mut Spot<'_>,
) {
    for licence in all(attributes, id::LICENCE).map(Attribute::text) {
        let file = format!("data/licenses/{licence}");
        if !SYSTEM_LICENCES.contains(&licence) && !paths.contains(file.as_str()) {
            let other =
                text::nearest(licence, SYSTEM_LICENCES).map(|known| format!(", or name `{known}`"));
            let message = format!("the licence `{licence}` is neither Haiku's nor in the package");
            spot.add(
                of_licences,
                "licence",
                message,
                format!("put its text in {file}{}", other.unwrap_or_default()),
            );
        }
    }
    let scripts = all(attributes, id::POST_INSTALL).chain(all(attributes, id::PRE_UNINSTALL));
    let included = all(attributes, id::WRITABLE_FILE)
        .filter(|file| all(&file.children, id::UPDATE_TYPE).next().is_some());
    let templates =
        all(attributes, id::SETTINGS_FILE).flat_map(|file| all(&file.children, id::TEMPLATE));
    for path in scripts
        .chain(included)
        .chain(templates)
        .map(Attribute::text)
        .filter(|path| !paths.contains(path))
    {
        spot.warning(
            "missing-file",
            format!("it names {path}, which is not in the package"),
            "add the file, or mend its path",
        );
    }
}

pub fn draft(folder: &Path, findings: &mut Findings) -> Result<()> {
    let Some(draft) = findings.read_draft(folder, Links::Keep)? else { return Ok(()) };
    let path = TargetPath::fixed(info::FILE);
    let mut spot = findings.about(draft.show(&path));
    let Some(bytes) =
        spot.attempt("unreadable", "make it a plain text file", draft.bytes(&path))?
    else {
        return Ok(());
    };
    let source = decode_modern(&bytes);
    if let Some(message) =
        source.stumbles("it", "Haiku", &[Quirk::ByteOrderMark, Quirk::Utf16, Quirk::CodePage])
    {
        spot.warning("encoding", message, "save it as plain UTF-8");
    }
    match info::parse(&source.text) {
        Err(mistake) => spot.line(mistake.line).error("syntax", mistake.message, "mend this line"),
        Ok(info) => {
            if let Some(&line) = info.tight_semicolons.first() {
                spot.line(line).warning(
                    "syntax",
                    "Haiku's `package` takes this `;` for part of the word before it",
                    "put a space before it",
                );
            }
            check_attributes(&info.attributes, &mut spot);
            let paths = draft.entries.keys().map(TargetPath::as_str).collect();
            check_contents(&info.attributes, &paths, Severity::Error, &mut spot);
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
    spot: &mut Spot<'_>,
) -> Result<()> {
    let fields = [
        ("its own size", field(header, 4, 2)?, header_size),
        ("the file's size", field(header, 8, 8)?, file_size),
        ("the size of a chunk", field(header, 20, 4)?, CHUNK as u64),
        ("the heap's size", field(header, 24, 8)?, file_size.saturating_sub(header_size)),
    ];
    for (what, stated, real) in fields.into_iter().filter(|(_, stated, real)| stated != real) {
        spot.error(
            "header",
            format!("its header gives {what} as {stated}, and not {real}"),
            "make the file again",
        );
    }
    for &(at, width) in tables {
        if (field(header, at, width)? <= 1) != (field(header, at + width, width)? == 0) {
            spot.error(
                "header",
                "its header gives a table of strings a length that does not fit their count",
                "make the file again",
            );
        }
    }
    Ok(())
}

fn package(path: &Path, findings: &mut Findings, monitor: &Monitor) -> Result<Option<Entry>> {
    let mut spot = findings.about(path.display());
    let read = || {
        let file = PackageFile::open(path.into())?;
        Ok((file.header.clone(), file.size, file.check(monitor)?, Entry::read(path, monitor)?))
    };
    let Some((header, size, members, entry)) = spot.attempt("unreadable", PACK_AGAIN, read())?
    else {
        return Ok(None);
    };
    check_header(&header, (PACKAGE_HEADER, size), &[(44, 4), (64, 8)], &mut spot)?;
    check_attributes(&entry.attributes, &mut spot);
    let paths = members.iter().map(|member| member.shown.as_str()).collect();
    check_contents(&entry.attributes, &paths, Severity::Warning, &mut spot);
    if file_name(path) != entry.name {
        spot.warning(
            "file-name",
            "its name is not the one that its attributes give",
            format!("rename it to {}", entry.name),
        );
    }
    Ok(Some(entry))
}

fn index_file(path: &Path, findings: &mut Findings) -> Result<Option<(Listing, Vec<u8>)>> {
    let mut spot = findings.about(path.display());
    let base = Location::Path(path.parent().unwrap_or(path).to_owned());
    let read = limits::read_file(path, limits::INDEX_BYTES)
        .and_then(|bytes| Ok((parse_index(&bytes, base)?, bytes)));
    let Some((listing, bytes)) = spot.attempt("unreadable", INDEX_AGAIN, read)? else {
        return Ok(None);
    };
    check_header(&bytes, (INDEX_HEADER, bytes.len() as u64), &[(56, 8)], &mut spot)?;
    if listing.name.is_empty() {
        spot.error("missing-field", "it does not describe its repository", INDEX_AGAIN);
    }
    listing.faults.iter().for_each(|fault| spot.error("unreadable", &fault.message, INDEX_AGAIN));
    Ok(Some((listing, bytes)))
}

pub fn file(path: &Path, findings: &mut Findings, monitor: &Monitor) -> Result<()> {
    if heap::starts_with(path, b"hpkr") || path.extension().is_some_and(|ending| ending == "hpkr") {
        return index_file(path, findings).map(drop);
    }
    package(path, findings, monitor).map(drop)
}

/// Haiku's readers take these, and its `package_repo` would not have written them.
fn check_company(entries: &[Entry], info: &BTreeMap<String, String>, findings: &mut Findings) {
    let mut names = BTreeMap::new();
    for Entry { path, name: file, attributes, .. } in entries {
        let mut spot = findings.about(path.display());
        if let Some(other) =
            names.insert(text_of(attributes, id::NAME), file).filter(|other| *other != file)
        {
            spot.warning(
                "duplicate",
                format!("{other} is another package of the same name"),
                "remove the older, if nobody needs it",
            );
        }
        let vendor = text_of(attributes, id::VENDOR);
        let architecture = index::architecture_of(attributes).unwrap_or("unknown");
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

fn check_info(folder: &Path, findings: &mut Findings) -> Result<BTreeMap<String, String>> {
    let path = folder.join("repo.info");
    let mut spot = findings.about(path.display());
    let Some(bytes) =
        spot.attempt("index", INDEX_AGAIN, limits::read_file(&path, limits::TEXT_BYTES))?
    else {
        return Ok(BTreeMap::new());
    };
    let info = index::read_info(&bytes);
    for key in INFO_KEYS.into_iter().filter(|key| !info.contains_key(*key)) {
        spot.error(
            "missing-field",
            format!("`{key}` is missing, so pkgman refuses the repository"),
            INDEX_AGAIN,
        );
    }
    if let Some(stated) =
        info.get("architecture").filter(|stated| index::architecture_number(stated).is_none())
    {
        spot.error(
            "architecture",
            format!("{stated} is no architecture of a repository"),
            "give one such as x86_64",
        );
    }
    if info.contains_key("priority") && Info::parse(&bytes).priority.is_none() {
        spot.error("priority", "the priority is not a number up to 255", "give one such as 1");
    }
    Ok(info)
}

fn check_index(folder: &Path, entries: &[Entry], findings: &mut Findings) -> Result<()> {
    let path = folder.join("repo");
    let sum_file = folder.join("repo.sha256");
    let Some((listing, bytes)) = index_file(&path, findings)? else { return Ok(()) };
    let stated = limits::read_file(&sum_file, limits::TEXT_BYTES)
        .ok()
        .and_then(|bytes| parse_sha256(&bytes));
    if stated != Some(Algorithm::Sha256.of_bytes(&bytes)) {
        findings.about(sum_file.display()).error(
            "checksum",
            "it is missing, or is not the SHA-256 of `repo`",
            INDEX_AGAIN,
        );
    }
    let mut unlisted: BTreeMap<_, _> =
        entries.iter().map(|entry| (entry.path.as_path(), entry)).collect();
    let mut listed = BTreeSet::new();
    for origin in (0..listing.len()).map(|position| listing.index().origin(position)) {
        let file = origin.location.path().unwrap_or(folder);
        let name = origin.location.name();
        match unlisted.remove(file) {
            Some(entry) if origin.checksum.is_none_or(|sum| sum.hex != entry.sum) => {
                findings.about(file.display()).error(
                    "checksum",
                    "its SHA-256 is not the one in the index",
                    INDEX_AGAIN,
                );
            }
            None if !file.exists() => {
                findings.about(path.display()).error(
                    "missing-file",
                    format!("it lists {PACKAGES}/{name}, which is not there"),
                    INDEX_AGAIN,
                );
            }
            _ => {}
        }
        listed.insert(name);
    }
    for entry in unlisted.into_values().filter(|entry| !listed.contains(&entry.name)) {
        findings.about(entry.path.display()).warning(
            "index",
            "it is not in the index",
            INDEX_AGAIN,
        );
    }
    Ok(())
}

pub fn repository(folder: &Path, findings: &mut Findings, monitor: &Monitor) -> Result<()> {
    let paths = [index::packages_in(&folder.join(PACKAGES)), index::packages_in(folder)].concat();
    monitor.phase("Checking", paths.len() as u64);
    let entries = findings.check_each(&paths, |path, findings| {
        package(path, findings, monitor).inspect(|_| monitor.advance(1))
    })?;
    let entries: Vec<_> = entries.into_iter().flatten().collect();
    if !folder.join("repo").exists() {
        findings.about(folder.display()).warning("index", "it has no index", INDEX_AGAIN);
        return Ok(());
    }
    let info = check_info(folder, findings)?;
    check_company(&entries, &info, findings);
    check_index(folder, &entries, findings)
}
