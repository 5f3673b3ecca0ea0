//! Checks a recipe or a built tarball against the KISS specification and against how kiss behaves.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::database::parse_manifest;
use super::flavour::Flavour;
use super::paths::record_folder;
use super::process;
use super::recipe::{NATIVE_TOOL, Recipe, UNSUPPORTED_QUIRKS};
use super::sources::{self, BuildSource, BuildSourceKind, SourcesFile};
use super::tarball::Tarball;
use crate::base::decode::{DecodedText, TextQuirk, decode_non_dos};
use crate::base::location::file_name;
use crate::base::{Monitor, Result, limits, platform, text};
use crate::systems::publishing::{Draft, LintFindings, REPACK_HINT, Severity, SymlinkPolicy};
use crate::transaction::Node;

const CHECKSUM_HINT: &str = "run `pawl checksum` on the folder";

/// Reads a text file and reports encoding problems. A missing or unreadable file gives empty text.
fn read_and_check_encoding(path: &Path, findings: &mut LintFindings) -> Result<DecodedText> {
    let mut location = findings.for_file(path.display());
    let bytes = location.ok_or_report(
        "unreadable",
        "make it a plain text file",
        limits::read_file_if_exists(path, limits::MAX_TEXT_BYTES),
    )?;
    let text = decode_non_dos(&bytes.flatten().unwrap_or_default());
    if let Some(message) = text.encoding_warnings("it", NATIVE_TOOL, UNSUPPORTED_QUIRKS) {
        location.error("encoding", message, "save it as plain UTF-8 with LF line ends");
    } else if let Some(message) =
        text.encoding_warnings("it", NATIVE_TOOL, &[TextQuirk::NoFinalNewline])
    {
        location.warning("encoding", message, "end it with a newline");
    }
    Ok(text)
}

fn check_script(path: &Path, findings: &mut LintFindings) -> Result<()> {
    let mut location = findings.for_file(path.display());
    let Some(bytes) = location.ok_or_report(
        "missing-file",
        "add the script",
        limits::read_file(path, limits::MAX_RECORD_BYTES),
    )?
    else {
        return Ok(());
    };
    if !platform::is_executable(path) {
        location.error("executable", "it is not executable", "run `chmod +x` on it");
    }
    if process::has_crlf_shebang(&bytes) {
        location.error(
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
    let mut location = findings.for_file(path.display());
    let mut names = BTreeSet::new();
    let mut is_sorted = true;
    for (line, number) in text.text.lines().zip(1..) {
        let mut words = line.split_whitespace();
        let Some(name) = words.next().filter(|name| !name.starts_with('#')) else { continue };
        if let Some(kind) = words.next().filter(|kind| *kind != "make" && !kind.starts_with('#')) {
            location.at_line(number).error(
                "syntax",
                format!("`{kind}` is not a valid dependency type"),
                "use `make`, or leave the type out",
            );
        }
        if name == file_name(folder) {
            location.at_line(number).error(
                "dependency",
                "the package depends on itself",
                "remove the line",
            );
        }
        if is_sorted && names.last().is_some_and(|&last| last > name) {
            location.at_line(number).warning(
                "order",
                format!("{name} is out of alphabetical order"),
                "sort the file",
            );
            is_sorted = false;
        }
        if !names.insert(name) {
            location.at_line(number).warning(
                "duplicate",
                format!("{name} is listed twice"),
                "keep one line",
            );
        }
    }
    Ok(())
}

/// Checks one build source. A local file is verified against its checksum, but nothing
/// is downloaded.
fn check_source(
    source: &BuildSource,
    recipe: &Recipe,
    findings: &mut LintFindings,
    monitor: &Monitor,
) -> Result<()> {
    let mut location = findings.for_file(recipe.folder.join("sources").display());
    let text = &source.expanded_text;
    if !matches!(source.kind, BuildSourceKind::File(_) | BuildSourceKind::Folder(_))
        && source.raw_text == *text
        && sources::expand_markers(text, &recipe.name, &recipe.version, &recipe.release) != *text
    {
        location.warning(
            "marker",
            format!("the community fork of kiss does not expand the markers in {text}"),
            "replace the markers with their values",
        );
    }
    let BuildSourceKind::File(path) = &source.kind else { return Ok(()) };
    let Ok(file) = limits::open_regular_file(path) else {
        location.error(
            "missing-file",
            format!("it lists {text}, which does not exist"),
            "add the file, or remove it from the list",
        );
        return Ok(());
    };
    if let Some(expected) = source.checksum.as_deref().and_then(Flavour::parse_checksum)
        && expected.algorithm.hash_reader(file, monitor)? != expected
    {
        findings.for_file(path.display()).error(
            "checksum",
            "its checksum does not match the one in `checksums`",
            CHECKSUM_HINT,
        );
    }
    Ok(())
}

/// Checks the `sources` and `checksums` files, and that they agree with each other.
fn check_sources(recipe: &Recipe, findings: &mut LintFindings, monitor: &Monitor) -> Result<()> {
    let sources_path = recipe.folder.join("sources");
    let checksums_path = recipe.folder.join("checksums");
    read_and_check_encoding(&sources_path, findings)?;
    let checksums = read_and_check_encoding(&checksums_path, findings)?;
    let parsed = sources::read(
        recipe,
        Flavour::from_recipe_or_repository(&recipe.folder).unwrap_or(Flavour::Fork),
    );
    let Some(SourcesFile { sources, .. }) = findings
        .for_file(sources_path.display())
        .ok_or_report("syntax", "fix that line", parsed)?
    else {
        return Ok(());
    };
    findings.for_file(sources_path.display()).ok_or_report(
        "duplicate",
        sources::NAME_COLLISION_HINT,
        sources::check_name_collisions(&sources),
    )?;
    sources.iter().try_for_each(|source| check_source(source, recipe, findings, monitor))?;

    let mut location = findings.for_file(checksums_path.display());
    let needed = sources.iter().filter(|source| source.needs_checksum()).count();
    let count = checksums.text.lines().count();
    if count != needed {
        // kiss ignores extra lines, so those are only a warning.
        let severity = if count < needed { Severity::Error } else { Severity::Warning };
        let fix = if needed == 0 { "remove the file" } else { CHECKSUM_HINT };
        let message = format!(
            "it has {} for {}",
            text::pluralise(count, "line"),
            text::pluralise(needed, "file")
        );
        location.add(severity, "checksum", message, fix);
    }
    let mut flavours = Vec::new();
    for (line, number) in checksums.text.lines().zip(1..).take(needed) {
        let hex = line.split_whitespace().next().unwrap_or_default();
        if let Some(flavour) = Flavour::from_checksum(hex)
            && hex.bytes().all(|byte| byte.is_ascii_hexdigit())
        {
            flavours.push(flavour);
        } else if hex == "SKIP" {
            location.at_line(number).warning(
                "checksum",
                "this source is not verified",
                CHECKSUM_HINT,
            );
        } else {
            location.at_line(number).error(
                "checksum",
                "this line is not a checksum",
                CHECKSUM_HINT,
            );
        }
    }
    if flavours.windows(2).any(|pair| pair[0] != pair[1]) {
        location.error(
            "checksum",
            "it mixes SHA-256 and BLAKE3 checksums, and no version of kiss reads both",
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
            format!("\"{name}\" is not a valid package name"),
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
        "fix it or remove it",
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
        let majority = Flavour::majority(flavours.iter().map(|&(_, flavour)| flavour))
            .unwrap_or(Flavour::Fork);
        let majority_count = flavours.iter().filter(|&&(_, flavour)| flavour == majority).count();
        let (minority_algorithm, majority_algorithm) =
            if majority == Flavour::Fork { ("SHA-256", "BLAKE3") } else { ("BLAKE3", "SHA-256") };
        for (folder, _) in flavours.iter().filter(|&&(_, flavour)| flavour != majority) {
            let message = format!(
                "it uses {minority_algorithm}, but {majority_algorithm} is used by {} in the same \
                 repository, and no version of kiss reads both",
                text::pluralise(majority_count, "recipe")
            );
            findings.for_file(folder.join("checksums").display()).warning(
                "checksum",
                message,
                CHECKSUM_HINT,
            );
        }
    }
}

/// Checks that a built package is readable, is named as kiss expects, and matches its manifest.
pub fn check_tarball(path: &Path, findings: &mut LintFindings, monitor: &Monitor) -> Result<()> {
    let mut location = findings.for_file(path.display());
    let read = || {
        let tarball = Tarball::list(path, monitor)?;
        let name = tarball.package_name()?;
        let manifest =
            parse_manifest(&tarball.read_record_file(&name, "manifest")?.unwrap_or_default())?;
        Ok((tarball.metadata(&name)?.version, record_folder(&name)?, name, manifest, tarball))
    };
    let Some((version, record, name, manifest, tarball)) =
        location.ok_or_report("unreadable", REPACK_HINT, read())?
    else {
        return Ok(());
    };
    // kiss takes the package's name from the tarball's file name.
    if !file_name(path).starts_with(&format!("{name}@")) {
        location.warning(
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
        location.error(
            "missing-file",
            format!(
                "its manifest lists {}, which is not in the archive",
                text::format_list(&absent)
            ),
            REPACK_HINT,
        );
    }
    let files = tarball.entries.iter().filter(|(path, node)| {
        !matches!(node, Node::Folder(_)) && path.strip_prefix(&record).is_none()
    });
    let unlisted: Vec<_> =
        files.filter(|(path, _)| !listed.contains(path)).map(|(path, _)| path.as_str()).collect();
    if !unlisted.is_empty() {
        location.warning(
            "manifest",
            format!("its manifest does not list {}", text::format_list(&unlisted)),
            REPACK_HINT,
        );
    }
    Ok(())
}
