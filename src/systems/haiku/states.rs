//! Old states, by which Haiku's boot menu goes back.
//!
//! A state is a folder with the list of that time, and the files that the next change took away.
//! The loader looks for a state's files in it, in every newer state, and last in `packages/`.

use std::time::{Duration, SystemTime};

use jiff::civil::DateTime;

use super::effects;
use super::package::PackageFile;
use super::repository::package_name;
use super::shelf::{self, LIST, Shelf};
use crate::base::checksum::Algorithm;
use crate::base::decode::decode_modern;
use crate::base::{Monitor, Result, WarningKind, platform, text};
use crate::catalog::Place;
use crate::disk::{FileRef, Kind, TargetPath};
use crate::systems::{ChangeKind, Context, Report};
use crate::transaction::{Node, Tree};

const PREFIX: &str = "state_";
const NAME_FORMAT: &str = "%Y-%m-%d_%H:%M:%S";
/// For a disk that allows no colon. Haiku only sorts these names, and a dot sorts before its own.
const DOTTED_FORMAT: &str = "%Y-%m-%d_%H.%M.%S";
const HOUR: Duration = Duration::from_secs(3600);
const SECOND: Duration = Duration::from_secs(1);

/// Oldest first.
fn states_of(shelf: &Shelf, tree: &Tree<'_>) -> Result<Vec<TargetPath>> {
    let folder = shelf.administrative();
    let mut states = Vec::new();
    for name in tree.list(&folder)?.iter().filter(|name| name.starts_with(PREFIX)) {
        let Ok(path) = folder.child(name) else { continue };
        if tree.kind(&tree.locate(&path)?)? == Some(Kind::Folder) {
            states.push(path);
        }
    }
    Ok(states)
}

fn listed_in(state: &TargetPath, tree: &Tree<'_>) -> Result<Vec<String>> {
    let list = decode_modern(&tree.read(&state.own(LIST))?.unwrap_or_default());
    Ok(list.lines().map(str::to_owned).collect())
}

/// Where the loader finds a file for the first of `states`.
fn look_up(
    shelf: &Shelf,
    states: &[TargetPath],
    file: &str,
    tree: &Tree<'_>,
) -> Result<Option<TargetPath>> {
    for folder in states.iter().chain([&shelf.folder]) {
        let Ok(path) = folder.child(file) else { break };
        if let Some(found) = shelf::follow(tree, &path)? {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

/// Haiku names a state after the time of its list. The name must also sort last, whatever the
/// clocks of the two machines say.
fn next_name(shelf: &Shelf, before: &Tree<'_>, is_running: bool) -> Result<String> {
    let list = before.find_followed(&shelf.list_path(), Kind::File)?;
    let found = list.map(|list| before.root().stat(&list)).transpose()?.flatten();
    let time = found.and_then(|found| found.attributes.modified).unwrap_or_else(SystemTime::now);
    // The daemon is about to make a state of that very name, and with no files in it.
    let time = if is_running { time.checked_add(SECOND).unwrap_or(time) } else { time };
    let stamp = jiff::Timestamp::try_from(time).unwrap_or_default();
    let allows_colons = before.root().check_name(&TargetPath::fixed("a:b")).is_ok();
    let format = if allows_colons { NAME_FORMAT } else { DOTTED_FORMAT };
    let named = |time: DateTime| format!("{PREFIX}{}", time.strftime(format));
    let name = named(stamp.to_zoned_datetime(platform::time_zone()).datetime());
    // A state that Windows cannot open is listed all the same.
    let names = before.list(&shelf.administrative())?;
    let newest = names.iter().rfind(|name| name.starts_with(PREFIX));
    let Some(newest) = newest.filter(|newest| **newest >= name) else { return Ok(name) };
    let time = newest.get(PREFIX.len()..name.len()).map(|time| time.replace('.', ":"));
    let time = time.and_then(|time| DateTime::strptime(NAME_FORMAT, time).ok());
    // A dotted name sorts after one with colons only from the next hour on.
    let later = [SECOND, HOUR].into_iter().filter_map(|step| time?.checked_add(step).ok());
    Ok(later.map(named).find(|later| later > newest).unwrap_or(format!("{newest}-1")))
}

/// For a file that is replaced under its own name. A damaged one would hide its repair from every
/// older state.
fn is_worth_keeping(old: FileRef, new: &FileRef, monitor: &Monitor) -> Result<bool> {
    let sum = |file: &FileRef| Algorithm::Blake3.of_reader(file.open()?, monitor);
    Ok(sum(&old)? != sum(new)?
        && PackageFile::open(old).and_then(|package| package.check(monitor)).is_ok())
}

struct Keeper<'a, 't> {
    shelf: Shelf,
    before: &'a Tree<'t>,
    is_running: bool,
}

/// Adds to a described change what keeps every state whole.
pub fn keep(
    cx: &Context<'_>,
    occasion: ChangeKind,
    after: &mut Tree<'_>,
    report: &mut Report,
) -> Result<()> {
    let before = cx.tree();
    let is_running = shelf::is_running(cx)?;
    for place in [Place::System, Place::Home] {
        let keeper = Keeper { shelf: Shelf::read(&before, place)?, before: &before, is_running };
        let (was_active, outgoing) = keeper.active_and_outgoing(after, cx.monitor())?;
        let is_altered = !outgoing.is_empty()
            || keeper.shelf.files(&before)? != keeper.shelf.files(after)?
            || keeper.shelf.active(&before)? != Shelf::read(after, place)?.active(after)?;
        if occasion == ChangeKind::Undo && is_running {
            let base: Vec<_> = outgoing
                .iter()
                .map(|file| package_name(file))
                .filter(|name| effects::is_base_system(name))
                .collect();
            report.warnings.extend(effects::reboot_warning(&base));
        }
        let needs_state = match occasion {
            ChangeKind::Change => is_altered && !was_active.is_empty(),
            // The daemon takes it for one more change, and its state will need the files.
            ChangeKind::Undo => is_running && keeper.shelf.list.is_some() && !outgoing.is_empty(),
            ChangeKind::FullDisk => false,
        };
        if needs_state {
            keeper.add_state(&was_active, &outgoing, after)?;
        }
        match occasion {
            ChangeKind::FullDisk if !outgoing.is_empty() => keeper.drop_broken(after, report)?,
            ChangeKind::Undo => keeper.mend_broken(after)?,
            ChangeKind::FullDisk | ChangeKind::Change => {}
        }
    }
    Ok(())
}

impl Keeper<'_, '_> {
    fn active_and_outgoing(
        &self,
        after: &Tree<'_>,
        monitor: &Monitor,
    ) -> Result<(Vec<String>, Vec<String>)> {
        let mut active = Vec::new();
        let mut outgoing = Vec::new();
        for file in self.shelf.active(self.before)? {
            if !self.shelf.has(self.before, &file)? {
                continue;
            }
            let goes = match (self.shelf.file(self.before, &file)?, self.shelf.file(after, &file)?)
            {
                (Some(old), Some(new @ FileRef::Host(_))) => is_worth_keeping(old, &new, monitor)?,
                (_, new) => new.is_none() && !self.shelf.has(after, &file)?,
            };
            outgoing.extend(goes.then(|| file.clone()));
            active.push(file);
        }
        Ok((active, outgoing))
    }

    fn add_state(
        &self,
        active: &[String],
        outgoing: &[String],
        after: &mut Tree<'_>,
    ) -> Result<()> {
        let state = self.shelf.administrative().child(&next_name(
            &self.shelf,
            self.before,
            self.is_running,
        )?)?;
        after.put(&state.own(LIST), Node::file(shelf::write_list(active)))?;
        for file in outgoing {
            if let Some(found) = look_up(&self.shelf, &[], file, self.before)? {
                after.put(&state.child(file)?, self.before.node(&found)?)?;
            }
        }
        Ok(())
    }

    /// The files that a state had within reach, and no longer has, each with where it was.
    fn losses_of(
        &self,
        states: &[TargetPath],
        after: &Tree<'_>,
    ) -> Result<Vec<(String, TargetPath)>> {
        let mut earlier = states_of(&self.shelf, self.before)?;
        earlier.retain(|state| *state >= states[0]);
        let mut losses = Vec::new();
        for file in listed_in(&states[0], after)? {
            if look_up(&self.shelf, states, &file, after)?.is_none()
                && let Some(found) = look_up(&self.shelf, &earlier, &file, self.before)?
            {
                losses.push((file, found));
            }
        }
        Ok(losses)
    }

    /// Newest first, since a file that one state is given serves all the older ones.
    fn mend_broken(&self, after: &mut Tree<'_>) -> Result<()> {
        let states = states_of(&self.shelf, after)?;
        for at in (0..states.len()).rev() {
            for (file, found) in self.losses_of(&states[at..], after)? {
                after.put(&states[at].child(&file)?, self.before.node(&found)?)?;
            }
        }
        Ok(())
    }

    fn drop_broken(&self, after: &mut Tree<'_>, report: &mut Report) -> Result<()> {
        let mut message =
            "there is no room for an old state, so the boot menu cannot take this back".to_owned();
        let states = states_of(&self.shelf, after)?;
        for at in (0..states.len()).rev() {
            if !self.losses_of(&states[at..], after)?.is_empty() {
                message += &format!(", and loses {}", text::counted(at + 1, "old state"));
                states[..=at].iter().try_for_each(|state| after.remove_all(state))?;
                break;
            }
        }
        report.warn(WarningKind::Space, message);
        Ok(())
    }
}

/// The states but for the newest `keep` of each place, with the bytes that they hold.
pub fn oldest(tree: &Tree<'_>, keep: usize) -> Result<(Vec<TargetPath>, u64)> {
    let mut all = Vec::new();
    let mut bytes = 0;
    for shelf in Shelf::both(tree)? {
        let mut states = states_of(&shelf, tree)?;
        states.truncate(states.len().saturating_sub(keep));
        for state in &states {
            for name in tree.list(state)? {
                bytes += tree
                    .root()
                    .stat(&tree.locate(&state.child(&name)?)?)?
                    .map_or(0, |found| found.size);
            }
        }
        all.extend(states);
    }
    Ok((all, bytes))
}
