//! Checks a recipe or a built tarball against the specification, and what kiss does with it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::database::parse_manifest;
use super::flavour::Flavour;
use super::paths::record_folder;
use super::recipe::{NATIVE_TOOL, Recipe, UNSUPPORTED_QUIRKS};
use super::sources::{self, BuildSource, BuildSourceKind};
use super::tarball::Tarball;
use crate::base::decode::{DecodedText, TextQuirk, decode_non_dos};
use crate::base::location::file_name;
use crate::base::{Monitor, Result, limits, platform, text};
use crate::systems::publishing::{Draft, LintFindings, REPACK_HINT, Severity, SymlinkPolicy};
use crate::transaction::Node;

const CHECKSUM_HINT: &str = "run `pawl checksum` on the folder";

/// Empty if the file is not there.
fn read_and_check_encoding(path: &Path, findings: &mut LintFindings) -> Result<DecodedText> {
    let mut spot = findings.for_file(path.display());
    let bytes = spot.ok_or_report(
        "unreadable",
        "make it a plain text file",
        limits::read_file_if_exists(path, limits::MAX_TEXT_BYTES),
    )?;
    let text = decode_non_dos(&bytes.flatten().unwrap_or_default());
    if let Some(message) = text.encoding_warnings("it", NATIVE_TOOL, UNSUPPORTED_QUIRKS) {
        spot.error("encoding", message, "save it as plain UTF-8 with LF line ends");
    } else if let Some(message) =
        text.encoding_warnings("it", NATIVE_TOOL, &[TextQuirk::NoFinalNewline])
    {
        spot.warning("encoding", message, "end it with a newline");
    }
    Ok(text)
}

fn check_script(path: &Path, findings: &mut LintFindings) -> Result<()> {
    let mut spot = findings.for_file(path.display());
    let Some(bytes) = spot.ok_or_report(
        "missing-file",
        "add the script",
        limits::read_file(path, limits::MAX_RECORD_BYTES),
    )?
    else {
        return Ok(());
    };
    if !platform::is_executable(path) {
        spot.error("executable", "it is not executable", "run `chmod +x` on it");
    }
    let first = bytes.split(|&byte| byte == b'\n').next().unwrap_or_default();
    if first.starts_with(b"#!") && first.ends_with(b"\r") {
        spot.error(
            "encoding",
            "it has CRLF line ends, so it cannot be run",
            "save it with LF line ends",
        );
    }
    Ok(())
}

fn check_depends(folder: &Path, findings: &mut LintFindings) -> Result<()> {
    let path = folder.join("depends");
    let text = read_and_check_encoding(&path, findings)?;
    let mut spot = findings.for_file(path.display());
    let mut seen = BTreeSet::new();
    let mut is_sorted = true;
    for (line, number) in text.text.lines().zip(1..) {
        let mut cells = line.split_whitespace();
        let Some(name) = cells.next().filter(|name| !name.starts_with('#')) else { continue };
        if let Some(kind) = cells.next().filter(|kind| *kind != "make" && !kind.starts_with('#')) {
            spot.at_line(number).error(
                "syntax",
                format!("`{kind}` is no kind of dependency"),
                "write `make`, or nothing",
            );
        }
        if name == file_name(folder) {
            spot.at_line(number).error("dependency", "the package needs itself", "remove the line");
        }
        if is_sorted && seen.last().is_some_and(|&last| last > name) {
            spot.at_line(number).warning(
                "order",
                format!("{name} is out of alphabetical order"),
                "sort the file",
            );
            is_sorted = false;
        }
        if !seen.insert(name) {
            spot.at_line(number).warning(
                "duplicate",
                format!("{name} is listed twice"),
                "keep one line",
            );
        }
    }
    Ok(())
}

/// A file of the recipe's own is held against its sum. A download is not fetched for that.
fn check_source(
    source: &BuildSource,
    recipe: &Recipe,
    findings: &mut LintFindings,
    monitor: &Monitor,
) -> Result<()> {
    let mut spot = findings.for_file(recipe.folder.join("sources").display());
    let text = &source.expanded_text;
    if !matches!(source.kind, BuildSourceKind::File(_) | BuildSourceKind::Folder(_))
        && source.raw_text == *text
        && sources::expand_markers(text, &recipe.name, &recipe.version, &recipe.release) != *text
    {
        spot.warning(
            "marker",
            format!("the community's kiss does not fill in the markers of {text}"),
            "write the version out",
        );
    }
    let BuildSourceKind::File(path) = &source.kind else { return Ok(()) };
    let Ok(file) = limits::open_regular_file(path) else {
        spot.error(
            "missing-file",
            format!("it lists {text}, which is not there"),
            "add the file, or take it off the list",
        );
        return Ok(());
    };
    if let Some(stated) = source.checksum.as_deref().and_then(Flavour::parse_checksum)
        && stated.algorithm.hash_reader(file, monitor)? != stated
    {
        findings.for_file(path.display()).error(
            "checksum",
            "its checksum is not the one in `checksums`",
            CHECKSUM_HINT,
        );
    }
    Ok(())
}

fn check_sources(recipe: &Recipe, findings: &mut LintFindings, monitor: &Monitor) -> Result<()> {
    let [list, path] = ["sources", "checksums"].map(|name| recipe.folder.join(name));
    read_and_check_encoding(&list, findings)?;
    let sums = read_and_check_encoding(&path, findings)?;
    let read = sources::read(
        recipe,
        Flavour::from_recipe_or_repository(&recipe.folder).unwrap_or(Flavour::Fork),
    );
    let Some((sources, _)) =
        findings.for_file(list.display()).ok_or_report("syntax", "mend that line", read)?
    else {
        return Ok(());
    };
    findings.for_file(list.display()).ok_or_report(
        "duplicate",
        sources::NAME_COLLISION_HINT,
        sources::check_name_collisions(&sources),
    )?;
    sources.iter().try_for_each(|source| check_source(source, recipe, findings, monitor))?;

    let mut spot = findings.for_file(path.display());
    let needed = sources.iter().filter(|source| source.needs_checksum()).count();
    let count = sums.text.lines().count();
    if count != needed {
        // kiss passes over the lines that it has no use for.
        let severity = if count < needed { Severity::Error } else { Severity::Warning };
        let mend = if needed == 0 { "remove the file" } else { CHECKSUM_HINT };
        let message = format!(
            "it has {} for {}",
            text::pluralise(count, "line"),
            text::pluralise(needed, "file")
        );
        spot.add(severity, "checksum", message, mend);
    }
    let mut flavours = Vec::new();
    for (line, number) in sums.text.lines().zip(1..).take(needed) {
        let sum = line.split_whitespace().next().unwrap_or_default();
        match Flavour::from_checksum(sum)
            .filter(|_| sum.bytes().all(|byte| byte.is_ascii_hexdigit()))
        {
            Some(flavour) => flavours.push(flavour),
            None if sum == "SKIP" => spot.at_line(number).warning(
                "checksum",
                "this source is not verified",
                CHECKSUM_HINT,
            ),
            None => {
                spot.at_line(number).error("checksum", "this line is not a checksum", CHECKSUM_HINT)
            }
        }
    }
    if flavours.windows(2).any(|pair| pair[0] != pair[1]) {
        spot.error(
            "checksum",
            "it has both SHA-256 and BLAKE3, and no kiss reads both",
            CHECKSUM_HINT,
        );
    }
    Ok(())
}

pub fn check_recipe(folder: &Path, findings: &mut LintFindings, monitor: &Monitor) -> Result<()> {
    let name = file_name(folder);
    if name.contains(['*', '!', '[', ']', ' ', '\t', '\n', '@', '>']) {
        findings.for_file(folder.display()).error(
            "name",
            format!("\"{name}\" cannot name a package"),
            "rename the folder",
        );
    }
    check_script(&folder.join("build"), findings)?;
    for hook in ["pre-remove", "post-install"]
        .map(|name| folder.join(name))
        .iter()
        .filter(|hook| hook.exists())
    {
        check_script(hook, findings)?;
    }
    check_depends(folder, findings)?;
    findings.for_file(folder.display()).ok_or_report(
        "unreadable",
        "mend it or remove it",
        Draft::read(folder, SymlinkPolicy::Follow),
    )?;
    let path = folder.join("version");
    read_and_check_encoding(&path, findings)?;
    let recipe = findings.for_file(path.display()).ok_or_report(
        "version",
        "write a version and a release, as in `1.2 1`",
        Recipe::from_folder(folder),
    )?;
    recipe.map_or(Ok(()), |recipe| check_sources(&recipe, findings, monitor))
}

/// Reports the recipes whose checksums are not in the flavour of their repository.
pub fn check_mixed_flavours(recipes: &[PathBuf], findings: &mut LintFindings) {
    for repository in recipes.chunk_by(|a, b| a.parent() == b.parent()) {
        let flavours: Vec<_> = repository
            .iter()
            .filter_map(|folder| Some((folder, Flavour::from_recipe_folder(folder, false)?)))
            .collect();
        let usual = Flavour::majority(flavours.iter().map(|&(_, flavour)| flavour))
            .unwrap_or(Flavour::Fork);
        let others = flavours.iter().filter(|&&(_, flavour)| flavour == usual).count();
        let (own, theirs) =
            if usual == Flavour::Fork { ("SHA-256", "BLAKE3") } else { ("BLAKE3", "SHA-256") };
        for (folder, _) in flavours.iter().filter(|&&(_, flavour)| flavour != usual) {
            let message = format!(
                "it uses {own}, but {theirs} is used by {} beside it, and no kiss reads both",
                text::pluralise(others, "recipe")
            );
            findings.for_file(folder.join("checksums").display()).warning(
                "checksum",
                message,
                CHECKSUM_HINT,
            );
        }
    }
}

pub fn check_tarball(path: &Path, findings: &mut LintFindings, monitor: &Monitor) -> Result<()> {
    let mut spot = findings.for_file(path.display());
    let read = || {
        let tarball = Tarball::list(path, monitor)?;
        let name = tarball.package_name()?;
        let manifest =
            parse_manifest(&tarball.read_record_file(&name, "manifest")?.unwrap_or_default())?;
        Ok((tarball.metadata(&name)?.version, record_folder(&name)?, name, manifest, tarball))
    };
    let Some((version, record, name, manifest, tarball)) =
        spot.ok_or_report("unreadable", REPACK_HINT, read())?
    else {
        return Ok(());
    };
    // kiss takes the package's name from the file's.
    if !file_name(path).starts_with(&format!("{name}@")) {
        spot.warning(
            "file-name",
            format!("kiss installs it only if its name starts with {name}@"),
            format!("rename it to {name}@{version}.tar.*"),
        );
    }
    let listed: BTreeSet<_> = manifest.iter().map(|line| &line.path).collect();
    let absent: Vec<_> = listed
        .iter()
        .filter(|path| !tarball.entries.contains_key(**path))
        .map(|path| path.as_str())
        .collect();
    if !absent.is_empty() {
        spot.error(
            "missing-file",
            format!("its manifest lists {}, which it lacks", text::format_list(&absent)),
            REPACK_HINT,
        );
    }
    let files = tarball.entries.iter().filter(|(path, node)| {
        !matches!(node, Node::Folder(_)) && path.strip_prefix(&record).is_none()
    });
    let unlisted: Vec<_> =
        files.filter(|(path, _)| !listed.contains(path)).map(|(path, _)| path.as_str()).collect();
    if !unlisted.is_empty() {
        spot.warning(
            "manifest",
            format!("its manifest does not list {}", text::format_list(&unlisted)),
            REPACK_HINT,
        );
    }
    Ok(())
}
