//! Checks a draft, a package or a repository against the SvarDOS specification, and against what
//! the server and PKG.EXE accept.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;

use super::archive::{PackageArchive, dos_name_problem};
use super::index::{self, Omission};
use super::lsm::{self, Lsm};
use super::server::{INDEX_FILE, parse_mirror_index};
use super::submission::{Rejection, Submission, is_allowed_file_name};
use super::{hardware, has_extension, pack, version};
use crate::base::location::{file_name, list_folder};
use crate::base::{Location, Monitor, Result, limits, text};
use crate::systems::publishing::{
    Draft, LintFindings, LintLocation, REINDEX_HINT, REPACK_HINT, SymlinkPolicy,
};
use crate::transaction::{Content, Node};

/// The limit of a ZIP archive without Zip64, which PKG.EXE does not support.
const MAX_FILES: usize = 65_535;
/// The largest file that DOS can seek in.
const MAX_BYTES: u64 = 2 << 30;

fn display_dos_path(entry: &str) -> String {
    entry.to_uppercase().replace('/', "\\")
}

/// Applies the checks that drafts and packed packages share.
fn check_submission(submission: &Submission, location: &mut LintLocation<'_>) {
    for Rejection { rule, message, fix } in submission.rejections() {
        location.error(rule, message, fix);
    }
    if submission.has_cr_line_ends() {
        return;
    }
    let name = &submission.name;
    let version = submission.version();
    if name.len() > 8 || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
        location.error(
            "name",
            format!("the name {name} must be at most eight letters, digits or `_`"),
            "rename the package and its LSM",
        );
    } else if name.len() < 3 {
        location.warning(
            "name",
            format!("the name {name} is too short to be clear"),
            "use three letters or more",
        );
    }
    if !version.is_empty() && !version::is_orderable(version) {
        location.warning(
            "version",
            format!("the version \"{version}\" cannot be compared with other versions"),
            "use numbers and dots, as in 1.54+1",
        );
    }
    for word in
        submission.hardware_requirements().iter().filter(|word| !hardware::is_known_hwreq(word))
    {
        location.warning(
            "hardware",
            format!("{word} is not a valid `hwreq` value"),
            "use 8086 to 586, fpu, mda, hgc, cga, ega, mcga, vga or svga",
        );
    }
    let misplaced: Vec<_> = submission.misplaced_files().map(display_dos_path).collect();
    if !misplaced.is_empty() {
        let package_folder = display_dos_path(submission.package_folder());
        let fix = format!(
            "unless it is a core package, use PROGS\\{package_folder}, or the same under DEVEL, DRIVERS or GAMES"
        );
        location.warning(
            "location",
            format!("it has files outside its own folder: {}", text::format_list(&misplaced)),
            fix,
        );
    }
}

fn check_lsm_encoding(bytes: &[u8], location: &mut LintLocation<'_>) {
    if let Some(message) = Lsm::parse(bytes).encoding_warning("the LSM") {
        location.error("encoding", message, "save it as plain ASCII");
    } else if str::from_utf8(bytes).is_err() {
        location.warning(
            "encoding",
            "the LSM is not UTF-8, and the server's indexer fails on such a description",
            "use only ASCII characters",
        );
    }
}

/// Reports names that are not valid on DOS or that differ only in case, and empty folders.
fn check_names(draft: &Draft, findings: &mut LintFindings) {
    let mut by_uppercase_path = BTreeMap::new();
    for (path, node) in &draft.entries {
        let mut location = findings.for_file(draft.display_path(path));
        let is_plain = path.name().is_ascii() && !path.name().contains('\\');
        let problem = dos_name_problem(path.name().to_ascii_lowercase().as_bytes());
        if let Some(problem) =
            problem.or((!is_plain).then_some("has a letter that depends on the code page"))
        {
            location.error(
                "entry-name",
                format!("it {problem}"),
                "rename it to at most eight characters with an extension of at most three, or \
                 remove it",
            );
        }
        let is_folder = matches!(node, Node::Folder(_));
        if let Some((duplicate, was_folder)) =
            by_uppercase_path.insert(path.as_str().to_uppercase(), (path, is_folder))
            && !(is_folder && was_folder)
        {
            location.error(
                "duplicate",
                format!("DOS treats it and {duplicate} as the same file"),
                "rename or remove one of them",
            );
        }
        let child_prefix = format!("{path}/");
        let next = draft
            .entries
            .range::<str, _>((
                std::ops::Bound::Included(&*child_prefix),
                std::ops::Bound::Unbounded,
            ))
            .next();
        if is_folder && next.is_none_or(|(next, _)| next.strip_prefix(path).is_none()) {
            location.warning(
                "empty-folder",
                "a package cannot contain empty folders",
                "put a file in it",
            );
        }
    }
}

pub fn check_draft(folder: &Path, findings: &mut LintFindings) -> Result<()> {
    let Some(draft) = findings.read_draft(folder, SymlinkPolicy::Follow)? else { return Ok(()) };
    let mut location = findings.for_file(folder.display());
    if draft.files().count() > MAX_FILES || draft.total_size() >= MAX_BYTES {
        location.error(
            "size",
            "it has more than 65,535 files or 2 GB",
            "split it into several packages",
        );
    }
    let lsm_files = pack::lsm_files(&draft);
    if lsm_files.len() != 1 {
        location.error(
            "lsm",
            format!("APPINFO has {}", text::pluralise(lsm_files.len(), "LSM file")),
            "keep exactly one, with the same name as the package",
        );
    }
    check_names(&draft, findings);
    let [(path, name)] = &lsm_files[..] else { return Ok(()) };
    let mut location = findings.for_file(draft.display_path(path));
    let Some(bytes) = location.ok_or_report(
        "unreadable",
        "make it a plain text file",
        draft.read_metadata_file(path),
    )?
    else {
        return Ok(());
    };
    let entries = draft.files().map(|(path, ..)| path.as_str().to_lowercase()).collect();
    check_submission(&Submission::new(name, entries, Some(&bytes)), &mut location);
    check_lsm_encoding(&bytes, &mut location);
    if let Some((line, _)) = lsm::parse_absolute_files(&bytes).first() {
        location.error(
            "lsm",
            format!(
                "the line {line} looks like an installed file, so removing the package would \
                 delete that file"
            ),
            "remove the list of files, or reword the line",
        );
    }
    Ok(())
}

/// Reads every file of a package, to check that PKG.EXE could install it. Returns the
/// bytes of its LSM.
fn verify_archive(path: &Path, monitor: &Monitor) -> Result<Vec<u8>> {
    let archive = PackageArchive::open(path)?;
    archive.check_pkg_exe_compatible().map_err(|error| error.context(path.display()))?;
    let lsm = archive.lsm_bytes.clone();
    let files = archive.into_all_files()?;
    let contents: Vec<_> = files
        .iter()
        .filter_map(
            |file| if let Node::File(content, _) = &file.node { Some(content) } else { None },
        )
        .collect();
    Content::read_each(&contents, monitor, |_, reader| {
        Ok(monitor.copy(reader, &mut io::sink()).map(drop)?)
    })?;
    Ok(lsm)
}

/// Checks a package file. Returns the package if the server's indexer would accept it.
pub fn check_package(
    path: &Path,
    findings: &mut LintFindings,
    monitor: &Monitor,
) -> Result<Option<Submission>> {
    let mut location = findings.for_file(path.display());
    let file = file_name(path);
    if !is_allowed_file_name(&file) {
        location.error(
            "file-name",
            "the server ignores files with such a name",
            "use only letters, digits and + . _ -",
        );
    } else if !file.ends_with(".svp") {
        location.warning(
            "file-name",
            "the server only accepts names that end in .svp, in lower case",
            "rename it",
        );
    }
    let Some(submission) =
        location.ok_or_report("unreadable", REPACK_HINT, Submission::read(path))?
    else {
        return Ok(None);
    };
    check_submission(&submission, &mut location);
    if let Some(lsm) = location.ok_or_report(
        "archive",
        "fix that, and pack it again",
        verify_archive(path, monitor),
    )? {
        check_lsm_encoding(&lsm, &mut location);
    }
    let is_accepted = is_allowed_file_name(&file) && submission.rejections().is_empty();
    Ok(is_accepted.then_some(submission))
}

/// Checks that `_index.json` lists every file in `indexable`, and that each file which it lists
/// exists and has the right checksum.
fn check_index(
    folder: &Path,
    indexable: BTreeSet<&Path>,
    findings: &mut LintFindings,
    monitor: &Monitor,
) -> Result<()> {
    let path = folder.join(INDEX_FILE);
    if !path.exists() {
        findings.for_file(folder.display()).warning(
            "index",
            format!("it has no {INDEX_FILE}"),
            REINDEX_HINT,
        );
        return Ok(());
    }
    let read = limits::read_file(&path, limits::MAX_TEXT_BYTES)
        .and_then(|bytes| parse_mirror_index(&bytes, &Location::Path(folder.into())));
    let Some(listed_packages) =
        findings.for_file(path.display()).ok_or_report("unreadable", REINDEX_HINT, read)?
    else {
        return Ok(());
    };
    let mut unlisted = indexable;
    for origin in listed_packages.iter().map(|package| &package.origin) {
        let file = origin.location.as_path().unwrap_or(folder);
        unlisted.remove(file);
        let Ok(opened) = limits::open_regular_file(file) else {
            findings.for_file(path.display()).error(
                "missing-file",
                format!("it lists {}, which does not exist", file_name(file)),
                REINDEX_HINT,
            );
            continue;
        };
        if let Some(expected) = &origin.checksum
            && expected.algorithm.hash_reader(opened, monitor)? != *expected
        {
            findings.for_file(file.display()).error(
                "checksum",
                "its checksum does not match the index",
                REINDEX_HINT,
            );
        }
    }
    for file in unlisted {
        findings.for_file(file.display()).warning("index", "it is not in the index", REINDEX_HINT);
    }
    Ok(())
}

/// A package file that the server's indexer accepts.
struct AcceptedFile<'p> {
    path: &'p Path,
    submission: &'p Submission,
}

/// Reports the files that the index omits because of their versions, and returns the others.
fn check_releases<'p>(
    files: impl Iterator<Item = AcceptedFile<'p>>,
    findings: &mut LintFindings,
) -> BTreeSet<&'p Path> {
    let report_omission = |file: &AcceptedFile<'p>, omission: Omission<'_, AcceptedFile<'p>>| {
        let mut location = findings.for_file(file.path.display());
        match omission {
            Omission::Duplicate(later) => location.error(
                "duplicate",
                format!(
                    "{} has the same version, and the index only lists that file",
                    file_name(later.path)
                ),
                "remove one, or give it a revision such as +1",
            ),
            Omission::Unorderable => {
                let version = file.submission.version();
                location.error(
                    "version",
                    format!(
                        "the server cannot compare \"{version}\" with the package's other versions"
                    ),
                    "use numbers and dots, or remove the others",
                );
            }
        }
    };
    let packages = index::group_by_package(files, |file| file.submission, report_omission);
    packages.into_iter().flatten().map(|file| file.path).collect()
}

pub fn check_repository(
    folder: &Path,
    findings: &mut LintFindings,
    monitor: &Monitor,
) -> Result<()> {
    let paths = index::packages_in(folder)?;
    monitor.start_phase("Checking", paths.len() as u64);
    let submissions = findings.check_in_parallel(&paths, |path, findings| {
        check_package(path, findings, monitor).inspect(|_| monitor.advance(1))
    })?;
    let accepted_files = paths.iter().zip(&submissions).filter_map(|(path, submission)| {
        Some(AcceptedFile { path, submission: submission.as_ref()? })
    });
    let indexable = check_releases(accepted_files, findings);
    for path in
        list_folder(folder)?.iter().filter(|path| path.is_file() && !has_extension(path, "svp"))
    {
        let mut location = findings.for_file(path.display());
        if !has_extension(path, "zip") && !file_name(path).starts_with(['_', '.']) {
            location.warning(
                "stray-file",
                "it is neither a package nor a source archive",
                "remove it, or fix its name",
            );
        } else if has_extension(path, "zip")
            && !["svp", "SVP"].iter().any(|extension| path.with_extension(extension).exists())
        {
            location.error(
                "source-archive",
                "no package has the same name as this source archive",
                "rename it, or remove it",
            );
        }
    }
    check_index(folder, indexable, findings, monitor)
}
