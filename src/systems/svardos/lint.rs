//! Checks a draft, a package or a repository against the specification, the server and PKG.EXE.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;

use super::archive::{PackageArchive, name_fault};
use super::index::{self, has_ending};
use super::lsm::{self, Lsm};
use super::server::{MIRROR_INDEX, parse_mirror};
use super::submission::{Rejection, Submission, is_plain_file_name};
use super::{hardware, pack, version};
use crate::base::location::{file_name, list_folder};
use crate::base::{Location, Monitor, Result, limits, text};
use crate::systems::publishing::{Draft, Findings, INDEX_AGAIN, Links, PACK_AGAIN, Spot};
use crate::transaction::{Content, Node};

/// Without Zip64, which PKG.EXE lacks, and within what DOS can seek in.
const MOST_FILES: usize = 65_535;
const MOST_BYTES: u64 = 2 << 30;

fn as_dos(entry: &str) -> String {
    entry.to_uppercase().replace('/', "\\")
}

fn check_submission(submission: &Submission, spot: &mut Spot<'_>) {
    for Rejection { rule, message, mend } in submission.rejections() {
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
    if !version.is_empty() && !version::has_order(version) {
        spot.warning(
            "version",
            format!("the version \"{version}\" cannot be put in order"),
            "use numbers and dots, as in 1.54+1",
        );
    }
    for word in submission.hardware().iter().filter(|word| !hardware::is_known(word)) {
        spot.warning(
            "hardware",
            format!("{word} is not a word of `hwreq`"),
            "use 8086 to 586, fpu, mda, hgc, cga, ega, mcga, vga or svga",
        );
    }
    let strays: Vec<_> = submission.strays().map(as_dos).collect();
    if !strays.is_empty() {
        let own = as_dos(submission.folder());
        let mend = format!(
            "unless it is a core package, use PROGS\\{own}, or the same under DEVEL, DRIVERS or GAMES"
        );
        spot.warning(
            "location",
            format!("it has files outside its own folder: {}", text::list(&strays)),
            mend,
        );
    }
}

fn check_lsm(bytes: &[u8], spot: &mut Spot<'_>) {
    if let Some(message) = Lsm::parse(bytes).stumbles("the LSM") {
        spot.error("encoding", message, "save it as plain ASCII");
    } else if str::from_utf8(bytes).is_err() {
        spot.warning(
            "encoding",
            "the LSM is not UTF-8, and the server's indexer fails on such a description",
            "keep to ASCII",
        );
    }
}

fn check_names(draft: &Draft, findings: &mut Findings) {
    let mut by_upper = BTreeMap::new();
    for (path, node) in &draft.entries {
        let mut spot = findings.about(draft.show(path));
        let is_plain = path.name().is_ascii() && !path.name().contains('\\');
        let fault = name_fault(path.name().to_ascii_lowercase().as_bytes());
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
        if is_folder && next.is_none_or(|(next, _)| next.below(path).is_none()) {
            spot.warning("empty-folder", "a package holds no empty folders", "put a file in it");
        }
    }
}

pub fn draft(folder: &Path, findings: &mut Findings) -> Result<()> {
    let Some(draft) = findings.read_draft(folder, Links::Follow)? else { return Ok(()) };
    let mut spot = findings.about(folder.display());
    if draft.files().count() > MOST_FILES || draft.size() >= MOST_BYTES {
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
            format!("APPINFO has {}", text::counted(lsms.len(), "LSM file")),
            "keep exactly one, named as the package is",
        );
    }
    check_names(&draft, findings);
    let [(path, name)] = &lsms[..] else { return Ok(()) };
    let mut spot = findings.about(draft.show(path));
    let Some(bytes) = spot.attempt("unreadable", "make it a plain text file", draft.bytes(path))?
    else {
        return Ok(());
    };
    let entries = draft.files().map(|(path, ..)| path.as_str().to_lowercase()).collect();
    check_submission(&Submission::new(name, entries, Some(&bytes)), &mut spot);
    check_lsm(&bytes, &mut spot);
    if let Some((line, _)) = lsm::listed_files(&bytes).first() {
        spot.error(
            "lsm",
            format!("a removal would take the line {line} for one of its files"),
            "remove the list of files, or reword the line",
        );
    }
    Ok(())
}

/// As an install would read it. Returns its LSM.
fn read_through(path: &Path, monitor: &Monitor) -> Result<Vec<u8>> {
    let archive = PackageArchive::open(path)?;
    archive.check_for_pkg().map_err(|error| error.within(path.display()))?;
    let lsm = archive.lsm_bytes.clone();
    let files = archive.all_files()?;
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
pub fn package(
    path: &Path,
    findings: &mut Findings,
    monitor: &Monitor,
) -> Result<Option<Submission>> {
    let mut spot = findings.about(path.display());
    let file = file_name(path);
    if !is_plain_file_name(&file) {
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
    let Some(submission) = spot.attempt("unreadable", PACK_AGAIN, Submission::read(path))? else {
        return Ok(None);
    };
    check_submission(&submission, &mut spot);
    if let Some(lsm) =
        spot.attempt("archive", "mend that, and pack it again", read_through(path, monitor))?
    {
        check_lsm(&lsm, &mut spot);
    }
    Ok(Some(submission)
        .filter(|submission| is_plain_file_name(&file) && submission.rejections().is_empty()))
}

/// `fit` has the files that an index should list.
fn check_index(
    folder: &Path,
    mut fit: BTreeSet<&Path>,
    findings: &mut Findings,
    monitor: &Monitor,
) -> Result<()> {
    let path = folder.join(MIRROR_INDEX);
    if !path.exists() {
        findings.about(folder.display()).warning(
            "index",
            format!("it has no {MIRROR_INDEX}"),
            INDEX_AGAIN,
        );
        return Ok(());
    }
    let read = limits::read_file(&path, limits::TEXT_BYTES)
        .and_then(|bytes| parse_mirror(&bytes, &Location::Path(folder.into())));
    let Some(offers) = findings.about(path.display()).attempt("unreadable", INDEX_AGAIN, read)?
    else {
        return Ok(());
    };
    for origin in offers.iter().map(|offer| &offer.origin) {
        let file = origin.location.path().unwrap_or(folder);
        fit.remove(file);
        let Ok(opened) = limits::open_file(file) else {
            findings.about(path.display()).error(
                "missing-file",
                format!("it lists {}, which is not there", file_name(file)),
                INDEX_AGAIN,
            );
            continue;
        };
        if let Some(stated) = &origin.checksum
            && stated.algorithm.of_reader(opened, monitor)? != *stated
        {
            findings.about(file.display()).error(
                "checksum",
                "its checksum is not the one in the index",
                INDEX_AGAIN,
            );
        }
    }
    fit.iter().for_each(|file| {
        findings.about(file.display()).warning("index", "it is not in the index", INDEX_AGAIN)
    });
    Ok(())
}

/// Returns the files that an index would list.
fn check_releases<'p>(
    releases: impl Iterator<Item = (&'p Path, &'p Submission)>,
    findings: &mut Findings,
) -> BTreeSet<&'p Path> {
    let mut packages = BTreeMap::<_, Vec<(&Path, &str)>>::new();
    for (path, submission) in releases {
        let known = packages.entry(&submission.name).or_default();
        if let Some(twin) = known.iter().position(|(_, version)| *version == submission.version()) {
            let message =
                format!("{} has the same version, and the index lists only that", file_name(path));
            findings.about(known.remove(twin).0.display()).error(
                "duplicate",
                message,
                "remove one, or give it a revision such as +1",
            );
        }
        known.insert(0, (path, submission.version()));
    }
    for known in packages.values_mut() {
        let versions: Vec<_> = known.iter().map(|(_, version)| *version).collect();
        for (path, version) in
            version::unrankable(&versions).into_iter().rev().map(|position| known.remove(position))
        {
            let message =
                format!("the server cannot rank \"{version}\" among the package's other versions");
            findings.about(path.display()).error(
                "version",
                message,
                "use numbers and dots, or remove the others",
            );
        }
    }
    packages.into_values().flatten().map(|(path, _)| path).collect()
}

pub fn repository(folder: &Path, findings: &mut Findings, monitor: &Monitor) -> Result<()> {
    let paths = index::packages_in(folder)?;
    monitor.phase("Checking", paths.len() as u64);
    let submissions = findings.check_each(&paths, |path, findings| {
        package(path, findings, monitor).inspect(|_| monitor.advance(1))
    })?;
    let fit = check_releases(
        paths
            .iter()
            .zip(&submissions)
            .filter_map(|(path, one)| Some((path.as_path(), one.as_ref()?))),
        findings,
    );
    for path in
        list_folder(folder)?.iter().filter(|path| path.is_file() && !has_ending(path, "svp"))
    {
        let mut spot = findings.about(path.display());
        if !has_ending(path, "zip") && !file_name(path).starts_with(['_', '.']) {
            spot.warning(
                "stray-file",
                "it is neither a package nor a source archive",
                "remove it, or mend its name",
            );
        } else if has_ending(path, "zip")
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
