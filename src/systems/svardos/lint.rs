//! Checks a draft, a package or a repository against the specification, the server and PKG.EXE.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;

use super::archive::{PackageArchive, dos_name_problem};
use super::index::{self, has_extension};
use super::lsm::{self, Lsm};
use super::server::{INDEX_FILE, parse_mirror_index};
use super::submission::{Rejection, Submission, is_allowed_file_name};
use super::{hardware, pack, version};
use crate::base::location::{file_name, list_folder};
use crate::base::{Location, Monitor, Result, limits, text};
use crate::systems::publishing::{
    Draft, LintFindings, LintLocation, REINDEX_HINT, REPACK_HINT, SymlinkPolicy,
};
use crate::transaction::{Content, Node};

/// Without Zip64, which PKG.EXE lacks, and within what DOS can seek in.
const MAX_FILES: usize = 65_535;
const MAX_BYTES: u64 = 2 << 30;

fn display_dos_path(entry: &str) -> String {
    entry.to_uppercase().replace('/', "\\")
}

fn check_submission(submission: &Submission, spot: &mut LintLocation<'_>) {
    for Rejection { rule, message, fix: mend } in submission.rejections() {
        spot.error(rule, message, mend);
    }
    let name = &submission.name;
    let version = submission.version();
    if name.len() > 8 || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
        spot.error(
            "name",
            format!("the name {name} is not up to eight letters, digits and `_`"),
            "rename the package and its LSM",
        );
    } else if name.len() < 3 {
        spot.warning(
            "name",
            format!("the name {name} is so short that it may confuse"),
            "use three letters or more",
        );
    }
    if !version.is_empty() && !version::is_orderable(version) {
        spot.warning(
            "version",
            format!("the version \"{version}\" cannot be put in order"),
            "use numbers and dots, as in 1.54+1",
        );
    }
    for word in
        submission.hardware_requirements().iter().filter(|word| !hardware::is_known_hwreq(word))
    {
        spot.warning(
            "hardware",
            format!("{word} is not a word of `hwreq`"),
            "use 8086 to 586, fpu, mda, hgc, cga, ega, mcga, vga or svga",
        );
    }
    let strays: Vec<_> = submission.misplaced_files().map(display_dos_path).collect();
    if !strays.is_empty() {
        let own = display_dos_path(submission.package_folder());
        let mend = format!(
            "unless it is a core package, use PROGS\\{own}, or the same under DEVEL, DRIVERS or GAMES"
        );
        spot.warning(
            "location",
            format!("it has files outside its own folder: {}", text::format_list(&strays)),
            mend,
        );
    }
}

fn check_lsm_encoding(bytes: &[u8], spot: &mut LintLocation<'_>) {
    if let Some(message) = Lsm::parse(bytes).encoding_warning("the LSM") {
        spot.error("encoding", message, "save it as plain ASCII");
    } else if str::from_utf8(bytes).is_err() {
        spot.warning(
            "encoding",
            "the LSM is not UTF-8, and the server's indexer fails on such a description",
            "keep to ASCII",
        );
    }
}

fn check_names(draft: &Draft, findings: &mut LintFindings) {
    let mut by_upper = BTreeMap::new();
    for (path, node) in &draft.entries {
        let mut spot = findings.for_file(draft.display_path(path));
        let is_plain = path.name().is_ascii() && !path.name().contains('\\');
        let fault = dos_name_problem(path.name().to_ascii_lowercase().as_bytes());
        if let Some(fault) =
            fault.or((!is_plain).then_some("has a letter that depends on the code page"))
        {
            spot.error(
                "entry-name",
                format!("it {fault}"),
                "rename it to eight characters and an ending of three, or remove it",
            );
        }
        let is_folder = matches!(node, Node::Folder(_));
        if let Some((twin, was_folder)) =
            by_upper.insert(path.as_str().to_uppercase(), (path, is_folder))
            && !(is_folder && was_folder)
        {
            spot.error(
                "duplicate",
                format!("DOS takes it and {twin} for one file"),
                "rename or remove one of them",
            );
        }
        let inside = format!("{path}/");
        let next = draft
            .entries
            .range::<str, _>((std::ops::Bound::Included(&*inside), std::ops::Bound::Unbounded))
            .next();
        if is_folder && next.is_none_or(|(next, _)| next.strip_prefix(path).is_none()) {
            spot.warning("empty-folder", "a package holds no empty folders", "put a file in it");
        }
    }
}

pub fn check_draft(folder: &Path, findings: &mut LintFindings) -> Result<()> {
    let Some(draft) = findings.read_draft(folder, SymlinkPolicy::Follow)? else { return Ok(()) };
    let mut spot = findings.for_file(folder.display());
    if draft.files().count() > MAX_FILES || draft.total_size() >= MAX_BYTES {
        spot.error(
            "size",
            "it has more than 65,535 files or 2 GB",
            "split it into several packages",
        );
    }
    let lsms = pack::lsm_files(&draft);
    if lsms.len() != 1 {
        spot.error(
            "lsm",
            format!("APPINFO has {}", text::pluralise(lsms.len(), "LSM file")),
            "keep exactly one, named as the package is",
        );
    }
    check_names(&draft, findings);
    let [(path, name)] = &lsms[..] else { return Ok(()) };
    let mut spot = findings.for_file(draft.display_path(path));
    let Some(bytes) = spot.ok_or_report(
        "unreadable",
        "make it a plain text file",
        draft.read_metadata_file(path),
    )?
    else {
        return Ok(());
    };
    let entries = draft.files().map(|(path, ..)| path.as_str().to_lowercase()).collect();
    check_submission(&Submission::new(name, entries, Some(&bytes)), &mut spot);
    check_lsm_encoding(&bytes, &mut spot);
    if let Some((line, _)) = lsm::parse_absolute_files(&bytes).first() {
        spot.error(
            "lsm",
            format!("a removal would take the line {line} for one of its files"),
            "remove the list of files, or reword the line",
        );
    }
    Ok(())
}

/// As an install would read it. Returns its LSM.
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

/// Returns the package, if an index would list it.
pub fn check_package(
    path: &Path,
    findings: &mut LintFindings,
    monitor: &Monitor,
) -> Result<Option<Submission>> {
    let mut spot = findings.for_file(path.display());
    let file = file_name(path);
    if !is_allowed_file_name(&file) {
        spot.error(
            "file-name",
            "the server drops a file with such a name",
            "use only letters, digits and + . _ -",
        );
    } else if !file.ends_with(".svp") {
        spot.warning(
            "file-name",
            "the server takes only names that end in .svp, in lower case",
            "rename it",
        );
    }
    let Some(submission) = spot.ok_or_report("unreadable", REPACK_HINT, Submission::read(path))?
    else {
        return Ok(None);
    };
    check_submission(&submission, &mut spot);
    if let Some(lsm) =
        spot.ok_or_report("archive", "mend that, and pack it again", verify_archive(path, monitor))?
    {
        check_lsm_encoding(&lsm, &mut spot);
    }
    Ok(Some(submission)
        .filter(|submission| is_allowed_file_name(&file) && submission.rejections().is_empty()))
}

/// `fit` has the files that an index should list.
fn check_index(
    folder: &Path,
    mut fit: BTreeSet<&Path>,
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
    let Some(offers) =
        findings.for_file(path.display()).ok_or_report("unreadable", REINDEX_HINT, read)?
    else {
        return Ok(());
    };
    for origin in offers.iter().map(|offer| &offer.origin) {
        let file = origin.location.as_path().unwrap_or(folder);
        fit.remove(file);
        let Ok(opened) = limits::open_regular_file(file) else {
            findings.for_file(path.display()).error(
                "missing-file",
                format!("it lists {}, which is not there", file_name(file)),
                REINDEX_HINT,
            );
            continue;
        };
        if let Some(stated) = &origin.checksum
            && stated.algorithm.hash_reader(opened, monitor)? != *stated
        {
            findings.for_file(file.display()).error(
                "checksum",
                "its checksum is not the one in the index",
                REINDEX_HINT,
            );
        }
    }
    fit.iter().for_each(|file| {
        findings.for_file(file.display()).warning("index", "it is not in the index", REINDEX_HINT)
    });
    Ok(())
}

/// Returns the files that an index would list.
fn check_releases<'p>(
    releases: impl Iterator<Item = (&'p Path, &'p Submission)>,
    findings: &mut LintFindings,
) -> BTreeSet<&'p Path> {
    let mut packages = BTreeMap::<_, Vec<(&Path, &str)>>::new();
    for (path, submission) in releases {
        let known = packages.entry(&submission.name).or_default();
        if let Some(twin) = known.iter().position(|(_, version)| *version == submission.version()) {
            let message =
                format!("{} has the same version, and the index lists only that", file_name(path));
            findings.for_file(known.remove(twin).0.display()).error(
                "duplicate",
                message,
                "remove one, or give it a revision such as +1",
            );
        }
        known.insert(0, (path, submission.version()));
    }
    for known in packages.values_mut() {
        let versions: Vec<_> = known.iter().map(|(_, version)| *version).collect();
        for (path, version) in version::unorderable_positions(&versions)
            .into_iter()
            .rev()
            .map(|position| known.remove(position))
        {
            let message =
                format!("the server cannot rank \"{version}\" among the package's other versions");
            findings.for_file(path.display()).error(
                "version",
                message,
                "use numbers and dots, or remove the others",
            );
        }
    }
    packages.into_values().flatten().map(|(path, _)| path).collect()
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
    let fit = check_releases(
        paths
            .iter()
            .zip(&submissions)
            .filter_map(|(path, one)| Some((path.as_path(), one.as_ref()?))),
        findings,
    );
    for path in
        list_folder(folder)?.iter().filter(|path| path.is_file() && !has_extension(path, "svp"))
    {
        let mut spot = findings.for_file(path.display());
        if !has_extension(path, "zip") && !file_name(path).starts_with(['_', '.']) {
            spot.warning(
                "stray-file",
                "it is neither a package nor a source archive",
                "remove it, or mend its name",
            );
        } else if has_extension(path, "zip")
            && !["svp", "SVP"].iter().any(|ending| path.with_extension(ending).exists())
        {
            spot.error(
                "source-archive",
                "no package has the same name as this source archive",
                "rename it, or remove it",
            );
        }
    }
    check_index(folder, fit, findings, monitor)
}
