//! Checks a draft, a single package file or a single index file.

use std::path::Path;

use super::description::check_attributes;
use super::files::check_referenced_files;
use super::header::check_header;
use crate::base::decode::{TextQuirk, decode_non_dos};
use crate::base::location::file_name;
use crate::base::{Location, Monitor, Result, limits};
use crate::catalog::Listing;
use crate::disk::TargetPath;
use crate::systems::haiku::header::{self, HPKG_HEADER_SIZE, HPKR_HEADER_SIZE, HPKR_MAGIC};
use crate::systems::haiku::hpkg::HpkgFile;
use crate::systems::haiku::hpkr::parse_index;
use crate::systems::haiku::indexer::RepositoryPackage;
use crate::systems::haiku::{heap, pack, package_info};
use crate::systems::publishing::{LintFindings, REINDEX_HINT, REPACK_HINT, Severity};

/// Checks a draft's `.PackageInfo`, and that the draft has the files that it names.
pub fn check_draft(
    folder: &Path,
    description_file: Option<&Path>,
    findings: &mut LintFindings,
) -> Result<()> {
    let draft = pack::read_draft(folder, description_file);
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
            let paths = draft.entries.iter().map(|(path, node)| (path.as_str(), node)).collect();
            check_referenced_files(&info.attributes, &paths, Severity::Error, &mut report);
        }
    }
    Ok(())
}

/// Checks one `.hpkg` file. Returns the package, or `None` if it is unreadable.
pub fn check_package_file(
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
    let paths = entries.iter().map(|entry| (entry.display_path.as_str(), &entry.node)).collect();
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
pub fn check_index_file(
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
