//! Holds, and the plain list of the packages that were asked for.

use crate::base::decode::decode_non_dos;
use crate::base::{Error, Monitor, Result};
use crate::operations::open::Snapshot;
use crate::plan::{Marks, Request, RequestItem};

/// The first line of an exported list. A list without it is read as this format too.
pub const PACKAGE_LIST_HEADER: &str = "# pawl package list, format 1";

/// Holds them all or none. Returns the marks as they then are.
pub fn set_held(
    snapshot: &Snapshot,
    names: &[String],
    held: bool,
    monitor: &Monitor,
) -> Result<Marks> {
    snapshot.target.require_root()?;
    let mut spelled = Vec::new();
    for name in names {
        // A hold can outlive its package, and must still be liftable.
        let is_known = !held && snapshot.marks.held.contains(name);
        spelled.push(if is_known { name } else { snapshot.catalog.require_installed(name)?.name });
    }
    let ledger = snapshot.current_ledger(monitor)?;
    if held {
        return ledger.hold(&spelled, monitor);
    }
    ledger
        .update_marks(monitor, |marks| marks.held.retain(|name| !spelled.contains(&name.as_str())))
}

pub fn explicitly_installed_names(snapshot: &Snapshot) -> Vec<&str> {
    let asked =
        snapshot.catalog.installed().filter(|package| !snapshot.marks.is_automatic(package));
    let mut names: Vec<_> = asked.map(|package| package.name).collect();
    names.sort_unstable();
    names.dedup();
    names
}

pub fn parse_package_list(bytes: &[u8]) -> Result<Request> {
    let text = decode_non_dos(bytes);
    let prefix = PACKAGE_LIST_HEADER.trim_end_matches(|c: char| c.is_ascii_digit());
    if let Some(first) = text
        .non_empty_lines()
        .next()
        .filter(|first| first.starts_with(prefix) && *first != PACKAGE_LIST_HEADER)
    {
        return Err(Error::invalid(format!("it is from a newer pawl ({first})")));
    }
    let lines = text
        .text
        .lines()
        .zip(1..)
        .map(|(line, number)| (line.split('#').next().unwrap_or_default().trim(), number));
    let wish = |(line, number): (&str, usize)| match line
        .split('=')
        .next()
        .is_some_and(|name| name.contains([' ', '\t', ',', ';']))
    {
        true => {
            Err(Error::invalid(format!("line {number}: \"{line}\" is not NAME or NAME=VERSION")))
        }
        false => Ok(RequestItem::install(line)),
    };
    lines.filter(|(line, _)| !line.is_empty()).map(wish).collect()
}
