//! Checks that a package has the files that its description names, and that its links lead somewhere.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::text;
use crate::systems::haiku::attributes::id;
use crate::systems::haiku::encode::{Attribute, find_all, first_text};
use crate::systems::publishing::{LintLocation, Severity};
use crate::transaction::Node;

/// The licences whose texts ship with Haiku. A package must carry any other in `data/licenses`.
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

/// A package's files, folders and links, by path.
pub type Entries<'e> = BTreeMap<&'e str, &'e Node>;

/// Checks that the licences, scripts and other files that the attributes name are among `entries`.
///
/// `licence_severity` is an error for a draft, but a warning for a built package: Haiku's list of
/// licences has changed over the years, so the package may have been valid when it was built.
pub fn check_referenced_files(
    attributes: &[Attribute],
    entries: &Entries<'_>,
    licence_severity: Severity,
    report: &mut LintLocation<'_>,
) {
    for licence in find_all(attributes, id::LICENCE).map(Attribute::as_text) {
        let file = format!("data/licenses/{licence}");
        if !SYSTEM_LICENCES.contains(&licence) && !leads_to_entry(entries, &file) {
            let suggestion = text::closest_match(licence, SYSTEM_LICENCES)
                .map(|known| format!(", or use `{known}`"));
            let message = format!(
                "the licence `{licence}` is not one of Haiku's standard licences, and is not \
                 included in the package"
            );
            report.add(
                licence_severity,
                "licence",
                message,
                format!("put its text in {file}{}", suggestion.unwrap_or_default()),
            );
        }
    }
    let is_missing = |path: &&str| !path.is_empty() && !leads_to_entry(entries, path);
    // Only a writable file with an update type must be in the package.
    let updated = find_all(attributes, id::WRITABLE_FILE)
        .filter(|file| find_all(&file.children, id::UPDATE_TYPE).next().is_some());
    for path in updated.map(Attribute::as_text).filter(is_missing) {
        report.error(
            "missing-file",
            format!(
                "its writable file {path} is not in the package, so Haiku refuses to install it"
            ),
            "add the file, or remove its update type",
        );
    }
    let scripts =
        find_all(attributes, id::POST_INSTALL).chain(find_all(attributes, id::PRE_UNINSTALL));
    let scripts: BTreeSet<_> = scripts.map(Attribute::as_text).collect();
    let templates = find_all(attributes, id::SETTINGS_FILE)
        .flat_map(|file| find_all(&file.children, id::TEMPLATE));
    for path in scripts.iter().copied().chain(templates.map(Attribute::as_text)).filter(is_missing)
    {
        report.warning(
            "missing-file",
            format!("it refers to {path}, which is not in the package"),
            "add the file, or fix its path",
        );
    }
    for script in scripts {
        // A file with no mode, as on Windows, is packed as not executable.
        if matches!(entries.get(&*follow_links(entries, script)), Some(Node::File(_, file)) if !file.is_executable())
        {
            report.warning(
                "executable",
                format!("the script {script} is not executable, so Haiku cannot run it"),
                format!("run `chmod +x {script}` before packing"),
            );
        }
    }
    if first_text(attributes, id::NAME).ends_with("_devel") {
        check_development_links(
            entries,
            !first_text(attributes, id::BASE_PACKAGE).is_empty(),
            report,
        );
    }
}

/// Whether `path` is in the package, and is not a link to something that the package lacks. A link
/// that leaves the package cannot be checked.
fn leads_to_entry(entries: &Entries<'_>, path: &str) -> bool {
    let target = follow_links(entries, path);
    entries.contains_key(path.trim_end_matches('/'))
        && (target.starts_with(['/', '.']) || entries.contains_key(&*target))
}

/// Follows the links in `path` as far as they stay in the package, and returns where that leads. A
/// result that starts with a slash or `..` is outside the package.
pub fn follow_links(entries: &Entries<'_>, path: &str) -> String {
    const MAX_LINKS: usize = 40;
    let mut pending: Vec<_> = path.rsplit('/').collect();
    let mut resolved = Vec::new();
    let mut links_followed = 0;
    while let Some(name) = pending.pop() {
        match name {
            "" | "." => continue,
            ".." if resolved.last().is_some_and(|&last| last != "..") => _ = resolved.pop(),
            _ => resolved.push(name),
        }
        if let Some(Node::Link(destination)) = entries.get(&*resolved.join("/"))
            && links_followed < MAX_LINKS
        {
            if destination.starts_with('/') {
                return destination.clone();
            }
            links_followed += 1;
            resolved.pop();
            pending.extend(destination.rsplit('/'));
        }
    }
    resolved.join("/")
}

/// Warns about the links of a `_devel` package that will dangle. Its links to libraries lead into
/// its base package, which Haiku keeps in the same install location only if it is marked as such.
fn check_development_links(entries: &Entries<'_>, has_base: bool, report: &mut LintLocation<'_>) {
    for (path, node) in entries {
        let Node::Link(destination) = node else { continue };
        let end = follow_links(entries, path);
        let is_on_haiku = ["/boot/", "/system/", "/packages/", "/bin/"]
            .iter()
            .any(|folder| end.starts_with(folder));
        if is_on_haiku
            || end.is_empty()
            || matches!(entries.get(&*end), Some(Node::File(..) | Node::Folder(_)))
        {
            continue;
        }
        let could_be_in_base = !["/", "..", "develop/"].iter().any(|start| end.starts_with(start));
        let fix = match (could_be_in_base, has_base) {
            (true, true) => continue,
            (true, false) => {
                "in `requires`, put `base` after the version of the package that has the file"
            }
            (false, _) => {
                "add the file, or link to the base package's, as in ../../lib/libname.so.1"
            }
        };
        report.warning(
            "link",
            format!("{path} is a link to {destination}, which is not in the package"),
            fix,
        );
    }
}
