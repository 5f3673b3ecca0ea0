//! Holds, and the plain list of the packages that were asked for.

use crate::base::decode::decode_modern;
use crate::base::{Error, Monitor, Result};
use crate::operations::open::Snapshot;
use crate::plan::{Marks, Request, Wish};

/// The first line of an exported list. A list without it is read as this format too.
pub const HEADING: &str = "# pawl package list, format 1";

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
        .change_marks(monitor, |marks| marks.held.retain(|name| !spelled.contains(&name.as_str())))
}

pub fn asked_for(snapshot: &Snapshot) -> Vec<&str> {
    let asked =
        snapshot.catalog.installed().filter(|package| !snapshot.marks.is_automatic(package));
    let mut names: Vec<_> = asked.map(|package| package.name).collect();
    names.sort_unstable();
    names.dedup();
    names
}

pub fn parse_list(bytes: &[u8]) -> Result<Request> {
    let text = decode_modern(bytes);
    let prefix = HEADING.trim_end_matches(|c: char| c.is_ascii_digit());
    if let Some(first) =
        text.lines().next().filter(|first| first.starts_with(prefix) && *first != HEADING)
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
        false => Ok(Wish::install(line)),
    };
    lines.filter(|(line, _)| !line.is_empty()).map(wish).collect()
}
