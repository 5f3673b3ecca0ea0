//! Checks a draft or a repository against the C2 format and the limitations of app-claw.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::c2::{self, InstallScript, VersionsByName};
use super::pack::{self, PackageDefinition};
use super::{C2L_PATH, DATABASE_FOLDER, NATIVE_TOOL};
use crate::base::decode::{TextQuirk, decode_non_dos};
use crate::base::{Result, limits};
use crate::disk::{TargetPath, host_path};
use crate::systems::publishing::{
    LintFindings, LintLocation, REINDEX_HINT, REPACK_HINT, SymlinkPolicy,
};
use crate::transaction::Node;

/// Checks that a name is safe in a URL, because app-claw does not escape it.
fn check_package_name(name: &str, report: &mut LintLocation<'_>) {
    if name.is_empty()
        || name.contains(|character: char| {
            character.is_whitespace() || character.is_control() || "/\\?#%".contains(character)
        })
    {
        report.error(
            "name",
            format!("\"{name}\" is not a valid package name"),
            "use letters, digits and hyphens",
        );
    }
}

fn check_path_is_url_safe(path: &TargetPath, report: &mut LintLocation<'_>) {
    if path.as_str().contains([' ', '?', '#', '%']) {
        report.warning(
            "entry-name",
            format!("{NATIVE_TOOL} cannot download {path} from a server"),
            "rename it without spaces, ?, # and %",
        );
    }
}

/// Checks the packages that a draft defines: their names, descriptions and paths.
pub fn check_draft(folder: &Path, findings: &mut LintFindings) -> Result<()> {
    let Some(draft) = findings.read_draft(folder, SymlinkPolicy::Follow)? else { return Ok(()) };
    let mut report = findings.for_file(folder.display());
    let Some(definitions) = report.ok_or_report(
        "syntax",
        "fix the package definition",
        pack::read_definitions(folder, &draft),
    )?
    else {
        return Ok(());
    };
    let mut names = BTreeSet::new();
    for PackageDefinition { definition_file, entry, .. } in &definitions {
        let mut report = findings.for_file(definition_file.display());
        let name = &entry.name;
        [name]
            .into_iter()
            .chain(&entry.dependencies)
            .for_each(|name| check_package_name(name, &mut report));
        if !names.insert(name) {
            report.error("duplicate", format!("{name} is defined twice"), "remove one of them");
        }
        if entry.description.is_empty() {
            report.warning(
                "missing-field",
                format!("{name} has no description"),
                "add a `desc` field",
            );
        }
        let hint = "use a path relative to the top of the target, with no leading slash";
        for folder in &entry.folders {
            report.ok_or_report("entry-name", hint, TargetPath::parse(folder))?;
        }
        for file in &entry.files {
            let Some(path) = report.ok_or_report("entry-name", hint, TargetPath::parse(file))?
            else {
                continue;
            };
            check_path_is_url_safe(&path, &mut report);
            if !matches!(draft.entries.get(&path), Some(Node::File(..))) {
                report.error(
                    "missing-file",
                    format!("{name} lists {file}, which does not exist"),
                    "add the file, or remove it from the list",
                );
            }
        }
    }
    Ok(())
}

/// Checks a package's `.c2x` and the files that it lists. `versions` are those of the package's
/// `.c2p` files. Returns the script, which is empty if it is unreadable.
fn check_script(
    base_dir: &Path,
    name: &str,
    versions: &BTreeSet<u64>,
    findings: &mut LintFindings,
) -> Result<InstallScript> {
    let path = base_dir.join(DATABASE_FOLDER).join(c2::script_file_name(name));
    let mut report = findings.for_file(path.display());
    check_package_name(name, &mut report);
    let read = limits::read_file(&path, limits::MAX_TEXT_BYTES)
        .and_then(|bytes| Ok((InstallScript::parse(&bytes)?, decode_non_dos(&bytes))));
    let Some((script, text)) = report.ok_or_report("unreadable", REPACK_HINT, read)? else {
        return Ok(InstallScript::default());
    };
    if let Some(message) = text.encoding_warnings("it", NATIVE_TOOL, c2::UNSUPPORTED_QUIRKS) {
        report.error("encoding", message, "save it as plain UTF-8 with LF line ends");
    }
    for (line, number) in text
        .text
        .lines()
        .zip(1..)
        .filter(|(line, _)| !line.is_empty() && !line.starts_with(['?', '/', '+']))
    {
        report.at_line(number).warning(
            "syntax",
            format!("\"{line}\" is ignored"),
            "start it with ?, / or +",
        );
    }
    if versions.is_empty() {
        report.error(
            "record",
            format!("there is no .c2p, so {NATIVE_TOOL} does not list it"),
            REPACK_HINT,
        );
    } else if versions.len() > 1 {
        report.warning(
            "duplicate",
            "there are .c2p files for more than one version",
            "remove the older one",
        );
    }
    let records = versions
        .last()
        .map(|version| c2::panel_file_name(name, version))
        .into_iter()
        .chain([c2::script_file_name(name)]);
    for record in records.map(|record| format!("{DATABASE_FOLDER}/{record}")) {
        if !script.files.iter().any(|file| file.as_str() == record) {
            report.error(
                "record",
                format!("it does not install {record}, so it cannot be removed"),
                format!("add the line +{record}"),
            );
        }
    }
    let mut missing_folders = BTreeSet::new();
    for file in &script.files {
        check_path_is_url_safe(file, &mut report);
        if !host_path(base_dir, file).is_ok_and(|file| file.is_file()) {
            report.error(
                "missing-file",
                format!("it lists {file}, which does not exist"),
                "add the file, or remove it from the list",
            );
        }
        let folder = file.parent();
        if !folder.is_root()
            && !script.folders.iter().any(|listed| listed.relative_to(&folder).is_some())
        {
            missing_folders.insert(folder);
        }
    }
    for folder in missing_folders {
        report.warning(
            "folder",
            format!("it fails to install on a target that has no folder {folder}"),
            format!("add the line /{folder}"),
        );
    }
    Ok(script)
}

/// Checks the record files of one package in the repository at `base_dir`, and returns its script.
pub fn check_package(
    base_dir: &Path,
    name: &str,
    versions: &BTreeSet<u64>,
    findings: &mut LintFindings,
) -> Result<InstallScript> {
    for path in versions
        .iter()
        .map(|version| base_dir.join(DATABASE_FOLDER).join(c2::panel_file_name(name, version)))
    {
        let mut report = findings.for_file(path.display());
        let panel = report.ok_or_report(
            "unreadable",
            REPACK_HINT,
            limits::read_file(&path, limits::MAX_TEXT_BYTES),
        )?;
        if let Some(message) = decode_non_dos(&panel.unwrap_or_default()).encoding_warnings(
            "it",
            NATIVE_TOOL,
            &[TextQuirk::Utf16, TextQuirk::CodePage],
        ) {
            report.error("encoding", message, "save it as UTF-8");
        }
    }
    check_script(base_dir, name, versions, findings)
}

/// Checks that `local.c2l` lists the newest `.c2p` of every package, and no missing file.
fn check_package_list(
    base_dir: &Path,
    names: &VersionsByName,
    findings: &mut LintFindings,
) -> Result<()> {
    let path = base_dir.join(C2L_PATH);
    if !path.exists() {
        findings.for_file(base_dir.display()).warning(
            "index",
            format!("it has no {C2L_PATH}, so it works as a local source but not on a server"),
            REINDEX_HINT,
        );
        return Ok(());
    }
    let mut report = findings.for_file(path.display());
    let Some(bytes) = report.ok_or_report(
        "unreadable",
        REINDEX_HINT,
        limits::read_file(&path, limits::MAX_TEXT_BYTES),
    )?
    else {
        return Ok(());
    };
    let list = decode_non_dos(&bytes);
    if let Some(message) = list.encoding_warnings("it", NATIVE_TOOL, c2::UNSUPPORTED_QUIRKS) {
        report.error("encoding", message, REINDEX_HINT);
    }
    for line in list.non_empty_lines().filter(|line| !path.with_file_name(line).is_file()) {
        report.error(
            "missing-file",
            format!("it lists {line}, which does not exist"),
            REINDEX_HINT,
        );
    }
    let listed: BTreeSet<_> = list.non_empty_lines().collect();
    for panel in names
        .iter()
        .filter_map(|(name, versions)| Some(c2::panel_file_name(name, versions.last()?)))
    {
        if !listed.contains(panel.as_str()) {
            report.warning("index", format!("it does not list {panel}"), REINDEX_HINT);
        }
    }
    Ok(())
}

/// Checks every package of a repository, the dependencies and shared files between them, and the
/// list.
pub fn check_repository(base_dir: &Path, findings: &mut LintFindings) -> Result<()> {
    let names = pack::packages_in_database(base_dir);
    let mut owners = BTreeMap::new();
    for (name, versions) in &names {
        let InstallScript { dependencies, files, .. } =
            check_package(base_dir, name, versions, findings)?;
        let mut report = findings
            .for_file(base_dir.join(DATABASE_FOLDER).join(c2::script_file_name(name)).display());
        for dependency in dependencies.iter().filter(|dependency| !names.contains_key(*dependency))
        {
            report.warning(
                "dependency",
                format!(
                    "it depends on {dependency}, which {NATIVE_TOOL} only looks for in this \
                     source and on the target"
                ),
                "add that package",
            );
        }
        for file in files {
            if let Some(other) = owners.insert(file.clone(), name) {
                report.warning(
                    "duplicate",
                    format!("{other} also has {file}, so only one of them can be installed"),
                    "move the file to a package of its own",
                );
            }
        }
    }
    check_package_list(base_dir, &names, findings)
}
