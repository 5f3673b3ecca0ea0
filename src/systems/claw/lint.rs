//! Checks a draft or a repository against the C2 format, and what app-claw does with it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::c2::{self, Names, Script};
use super::pack::{self, Design};
use super::{DATABASE, LIST, TOOL};
use crate::base::decode::{Quirk, decode_modern};
use crate::base::{Result, limits};
use crate::disk::{TargetPath, host_path};
use crate::systems::publishing::{Findings, INDEX_AGAIN, Links, PACK_AGAIN, Spot};
use crate::transaction::Node;

/// app-claw puts a name into an address as it is.
fn check_name(name: &str, spot: &mut Spot<'_>) {
    if name.is_empty()
        || name.contains(|letter: char| {
            letter.is_whitespace() || letter.is_control() || "/\\?#%".contains(letter)
        })
    {
        spot.error(
            "name",
            format!("\"{name}\" cannot name a package"),
            "use letters, digits and hyphens",
        );
    }
}

fn check_address(path: &TargetPath, spot: &mut Spot<'_>) {
    if path.as_str().contains([' ', '?', '#', '%']) {
        spot.warning(
            "entry-name",
            format!("{TOOL} cannot ask a server for {path}"),
            "rename it without spaces, ?, # and %",
        );
    }
}

pub fn draft(folder: &Path, findings: &mut Findings) -> Result<()> {
    let Some(draft) = findings.read_draft(folder, Links::Follow)? else { return Ok(()) };
    let mut spot = findings.about(folder.display());
    let Some(designs) =
        spot.attempt("syntax", "mend the description", pack::designs(folder, &draft))?
    else {
        return Ok(());
    };
    let mut names = BTreeSet::new();
    for Design { described_in, entry, .. } in &designs {
        let mut spot = findings.about(described_in.display());
        let name = &entry.name;
        [name].into_iter().chain(&entry.dependencies).for_each(|name| check_name(name, &mut spot));
        if !names.insert(name) {
            spot.error("duplicate", format!("{name} is described twice"), "remove one of them");
        }
        if entry.description.is_empty() {
            spot.warning("missing-field", format!("{name} has no description"), "give it a `desc`");
        }
        for folder in &entry.folders {
            spot.attempt(
                "entry-name",
                "give it from the top of the disk, with no slash before it",
                TargetPath::parse(folder),
            )?;
        }
        for file in &entry.files {
            let mend = "give it from the top of the disk, with no slash before it";
            let Some(path) = spot.attempt("entry-name", mend, TargetPath::parse(file))? else {
                continue;
            };
            check_address(&path, &mut spot);
            if !matches!(draft.entries.get(&path), Some(Node::File(..))) {
                spot.error(
                    "missing-file",
                    format!("{name} lists {file}, which is not there"),
                    "add the file, or take it off the list",
                );
            }
        }
    }
    Ok(())
}

fn check_script(
    top: &Path,
    name: &str,
    versions: &BTreeSet<u64>,
    findings: &mut Findings,
) -> Result<Script> {
    let path = top.join(DATABASE).join(c2::script_name(name));
    let mut spot = findings.about(path.display());
    check_name(name, &mut spot);
    let read = limits::read_file(&path, limits::TEXT_BYTES)
        .and_then(|bytes| Ok((Script::parse(&bytes)?, decode_modern(&bytes))));
    let Some((script, text)) = spot.attempt("unreadable", PACK_AGAIN, read)? else {
        return Ok(Script::default());
    };
    if let Some(message) = text.stumbles("it", TOOL, c2::STUMBLES) {
        spot.error("encoding", message, "save it as plain UTF-8 with LF line ends");
    }
    for (line, number) in text
        .text
        .lines()
        .zip(1..)
        .filter(|(line, _)| !line.is_empty() && !line.starts_with(['?', '/', '+']))
    {
        spot.line(number).warning(
            "syntax",
            format!("\"{line}\" is ignored"),
            "start it with ?, / or +",
        );
    }
    if versions.is_empty() {
        spot.error("record", format!("there is no .c2p, so {TOOL} does not list it"), PACK_AGAIN);
    } else if versions.len() > 1 {
        spot.warning("duplicate", "there is a .c2p of more than one version", "remove the older");
    }
    let records = versions
        .last()
        .map(|version| c2::panel_name(name, version))
        .into_iter()
        .chain([c2::script_name(name)]);
    for record in records.map(|record| format!("{DATABASE}/{record}")) {
        if !script.files.iter().any(|file| file.as_str() == record) {
            spot.error(
                "record",
                format!("it does not install {record}, so it cannot be removed"),
                format!("add the line +{record}"),
            );
        }
    }
    let mut unmade = BTreeSet::new();
    for file in &script.files {
        check_address(file, &mut spot);
        if !host_path(top, file).is_ok_and(|file| file.is_file()) {
            spot.error(
                "missing-file",
                format!("it lists {file}, which is not there"),
                "add the file, or take it off the list",
            );
        }
        let folder = file.parent();
        if !folder.is_root()
            && !script.folders.iter().any(|made| made.relative_to(&folder).is_some())
        {
            unmade.insert(folder);
        }
    }
    for folder in unmade {
        spot.warning(
            "folder",
            format!("it fails on a disk that has no folder {folder}"),
            format!("add the line /{folder}"),
        );
    }
    Ok(script)
}

pub fn package(
    top: &Path,
    name: &str,
    versions: &BTreeSet<u64>,
    findings: &mut Findings,
) -> Result<Script> {
    for path in
        versions.iter().map(|version| top.join(DATABASE).join(c2::panel_name(name, version)))
    {
        let mut spot = findings.about(path.display());
        let panel =
            spot.attempt("unreadable", PACK_AGAIN, limits::read_file(&path, limits::TEXT_BYTES))?;
        if let Some(message) = decode_modern(&panel.unwrap_or_default()).stumbles(
            "it",
            TOOL,
            &[Quirk::Utf16, Quirk::CodePage],
        ) {
            spot.error("encoding", message, "save it as UTF-8");
        }
    }
    check_script(top, name, versions, findings)
}

fn check_list(top: &Path, names: &Names, findings: &mut Findings) -> Result<()> {
    let path = top.join(LIST);
    if !path.exists() {
        findings.about(top.display()).warning(
            "index",
            format!("it has no {LIST}, so it serves only as a disk"),
            INDEX_AGAIN,
        );
        return Ok(());
    }
    let mut spot = findings.about(path.display());
    let Some(bytes) =
        spot.attempt("unreadable", INDEX_AGAIN, limits::read_file(&path, limits::TEXT_BYTES))?
    else {
        return Ok(());
    };
    let list = decode_modern(&bytes);
    if let Some(message) = list.stumbles("it", TOOL, c2::STUMBLES) {
        spot.error("encoding", message, INDEX_AGAIN);
    }
    for line in list.lines().filter(|line| !path.with_file_name(line).is_file()) {
        spot.error("missing-file", format!("it lists {line}, which is not there"), INDEX_AGAIN);
    }
    let listed: BTreeSet<_> = list.lines().collect();
    for panel in
        names.iter().filter_map(|(name, versions)| Some(c2::panel_name(name, versions.last()?)))
    {
        if !listed.contains(panel.as_str()) {
            spot.warning("index", format!("it does not list {panel}"), INDEX_AGAIN);
        }
    }
    Ok(())
}

pub fn repository(top: &Path, findings: &mut Findings) -> Result<()> {
    let names = pack::names_in(top);
    let mut owners = BTreeMap::new();
    for (name, versions) in &names {
        let Script { dependencies, files, .. } = package(top, name, versions, findings)?;
        let mut spot = findings.about(top.join(DATABASE).join(c2::script_name(name)).display());
        for needed in dependencies.iter().filter(|needed| !names.contains_key(*needed)) {
            spot.warning(
                "dependency",
                format!("it needs {needed}, which {TOOL} looks for only here and on the disk"),
                "add that package",
            );
        }
        for file in files {
            if let Some(other) = owners.insert(file.clone(), name) {
                spot.warning(
                    "duplicate",
                    format!("{other} has {file} too, so only one can be installed"),
                    "move the file to a package of its own",
                );
            }
        }
    }
    check_list(top, &names, findings)
}
