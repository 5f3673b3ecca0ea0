//! Sets and removes holds, and exports and imports the list of explicitly installed packages.

use crate::base::decode::decode_non_dos;
use crate::base::{Error, Monitor, Result};
use crate::operations::open::Snapshot;
use crate::plan::{Marks, Request, RequestItem};

/// The first line of an exported list. A list without it is read as this format too.
pub const PACKAGE_LIST_HEADER: &str = "# pawl package list, format 1";

/// Holds or unholds the named packages, and returns the updated marks. If any name is invalid,
/// nothing changes.
pub fn set_held(
    snapshot: &Snapshot,
    names: &[String],
    held: bool,
    monitor: &Monitor,
) -> Result<Marks> {
    snapshot.target.require_root()?;
    let mut actual_names = Vec::new();
    for name in names {
        // A hold can outlive its package, so unholding does not need the package to be installed.
        let is_existing_hold = !held && snapshot.marks.held.contains(name);
        actual_names.push(if is_existing_hold {
            name
        } else {
            snapshot.catalog.require_installed(name)?.name
        });
    }
    let ledger = snapshot.current_ledger(monitor)?;
    if held {
        return ledger.hold(&actual_names, monitor);
    }
    ledger.update_marks(monitor, |marks| {
        marks.held.retain(|name| !actual_names.contains(&name.as_str()))
    })
}

/// Returns the sorted names of the installed packages that are not marked as automatic.
pub fn explicitly_installed_names(snapshot: &Snapshot) -> Vec<&str> {
    let explicit =
        snapshot.catalog.installed().filter(|package| !snapshot.marks.is_automatic(package));
    let mut names: Vec<_> = explicit.map(|package| package.name).collect();
    names.sort_unstable();
    names.dedup();
    names
}

/// Parses a package list into an install request. Each line is `NAME` or `NAME=VERSION`, and `#`
/// starts a comment.
pub fn parse_package_list(bytes: &[u8]) -> Result<Request> {
    let text = decode_non_dos(bytes);
    let prefix = PACKAGE_LIST_HEADER.trim_end_matches(|c: char| c.is_ascii_digit());
    if let Some(first) = text.non_empty_lines().next()
        && first.starts_with(prefix)
        && first != PACKAGE_LIST_HEADER
    {
        return Err(Error::invalid(format!("it was written by a newer version of pawl ({first})")));
    }
    let mut items = Vec::new();
    for (line, number) in text.text.lines().zip(1_usize..) {
        let line = line.split('#').next().unwrap_or_default().trim();
        if line.is_empty() {
            continue;
        }
        let name = line.split('=').next().unwrap_or_default();
        if name.contains([' ', '\t', ',', ';']) {
            return Err(Error::invalid(format!(
                "line {number}: \"{line}\" is not NAME or NAME=VERSION"
            )));
        }
        items.push(RequestItem::install(line));
    }
    Ok(items.into_iter().collect())
}
