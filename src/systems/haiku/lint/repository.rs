//! Checks a repository: its packages, its `repo.info` and its index.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::package::{check_index_file, check_package_file};
use crate::base::checksum::Algorithm;
use crate::base::{Monitor, Result, limits};
use crate::systems::haiku::attributes::id;
use crate::systems::haiku::driver_settings;
use crate::systems::haiku::encode::first_text;
use crate::systems::haiku::indexer::{
    self, PACKAGES_FOLDER, REQUIRED_INFO_KEYS, RepositoryPackage,
};
use crate::systems::haiku::repository::parse_sha256;
use crate::systems::haiku::settings::RepositoryInfo;
use crate::systems::publishing::{LintFindings, REINDEX_HINT};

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
    if let Some(problem) = indexer::repo_info_encoding_problem(&bytes) {
        report.error("encoding", problem, "save it as plain UTF-8");
    }
    if let Some(error) = driver_settings::parse(&bytes).error {
        report.at_line(error.line).error("syntax", error.message, "fix this line");
        return Ok(BTreeMap::new());
    }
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
    let mut paths = indexer::package_files_in(&folder.join(PACKAGES_FOLDER));
    // `index` copies a package from the top folder into `packages`, and one copy is enough to check.
    let is_copied = |path: &PathBuf| {
        let Ok(package) = RepositoryPackage::read(path, monitor) else { return false };
        let copy = folder.join(PACKAGES_FOLDER).join(&package.canonical_file_name);
        RepositoryPackage::read(&copy, monitor).is_ok_and(|copy| copy.sha256 == package.sha256)
    };
    paths.extend(indexer::package_files_in(folder).into_iter().filter(|path| !is_copied(path)));
    monitor.start_phase("Checking", paths.len() as u64);
    let packages = findings.check_in_parallel(&paths, |path, findings| {
        check_package_file(path, findings, monitor).inspect(|_| monitor.advance(1))
    })?;
    let packages: Vec<_> = packages.into_iter().flatten().collect();
    if !folder.join("repo").exists() {
        findings.for_file(folder.display()).warning("index", "it has no index", REINDEX_HINT);
        // `index` adds any missing keys, so only a syntax error matters yet.
        let path = folder.join("repo.info");
        if let Ok(bytes) = limits::read_file(&path, limits::MAX_TEXT_BYTES)
            && let Some(error) = driver_settings::parse(&bytes).error
        {
            findings.for_file(path.display()).at_line(error.line).error(
                "syntax",
                error.message,
                "fix this line",
            );
        }
        return Ok(());
    }
    let info = check_repo_info(folder, findings)?;
    check_packages_fit_repository(&packages, &info, findings);
    check_index_matches_packages(folder, &packages, findings)
}
