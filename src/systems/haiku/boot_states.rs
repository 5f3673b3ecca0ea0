//! Old states, by which Haiku's boot menu goes back.
//!
//! A state is a folder with the list of that time, and the files that the next change took away.
//! The loader looks for a state's files in it, in every newer state, and last in `packages/`.

use std::time::{Duration, SystemTime};

use jiff::civil::DateTime;

use super::effects;
use super::hpkg::HpkgFile;
use super::packages_dir::{self, ACTIVATION_FILE, PackagesDir};
use super::repository::package_name_of_file;
use crate::base::checksum::Algorithm;
use crate::base::decode::decode_non_dos;
use crate::base::{Monitor, Result, WarningKind, platform, text};
use crate::catalog::InstallLocation;
use crate::disk::{FileKind, FileRef, TargetPath};
use crate::systems::{ChangeKind, ChangeReport, SystemContext};
use crate::transaction::{Node, Tree};

const STATE_PREFIX: &str = "state_";
const TIME_FORMAT: &str = "%Y-%m-%d_%H:%M:%S";
/// For a disk that allows no colon. Haiku only sorts these names, and a dot sorts before its own.
const DOTTED_TIME_FORMAT: &str = "%Y-%m-%d_%H.%M.%S";
const HOUR: Duration = Duration::from_secs(3600);
const SECOND: Duration = Duration::from_secs(1);

/// Oldest first.
fn list_states(shelf: &PackagesDir, tree: &Tree<'_>) -> Result<Vec<TargetPath>> {
    let folder = shelf.administrative_folder();
    let mut states = Vec::new();
    for name in tree.list(&folder)?.iter().filter(|name| name.starts_with(STATE_PREFIX)) {
        let Ok(path) = folder.child(name) else { continue };
        if tree.kind(&tree.resolve_parents(&path)?)? == Some(FileKind::Folder) {
            states.push(path);
        }
    }
    Ok(states)
}

fn active_files_of_state(state: &TargetPath, tree: &Tree<'_>) -> Result<Vec<String>> {
    let list =
        decode_non_dos(&tree.read(&state.join_unchecked(ACTIVATION_FILE))?.unwrap_or_default());
    Ok(list.non_empty_lines().map(str::to_owned).collect())
}

/// Where the loader finds a file for the first of `states`.
fn find_package_file(
    shelf: &PackagesDir,
    states: &[TargetPath],
    file: &str,
    tree: &Tree<'_>,
) -> Result<Option<TargetPath>> {
    for folder in states.iter().chain([&shelf.folder]) {
        let Ok(path) = folder.child(file) else { break };
        if let Some(found) = packages_dir::resolve_file_path(tree, &path)? {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

/// Haiku names a state after the time of its list. The name must also sort last, whatever the
/// clocks of the two machines say.
fn next_state_name(shelf: &PackagesDir, before: &Tree<'_>, is_running: bool) -> Result<String> {
    let list = before.find_following_links(&shelf.activation_file_path(), FileKind::File)?;
    let found = list.map(|list| before.root().stat(&list)).transpose()?.flatten();
    let time = found.and_then(|found| found.attributes.modified).unwrap_or_else(SystemTime::now);
    // The daemon is about to make a state of that very name, and with no files in it.
    let time = if is_running { time.checked_add(SECOND).unwrap_or(time) } else { time };
    let stamp = jiff::Timestamp::try_from(time).unwrap_or_default();
    let allows_colons = before.root().check_name(&TargetPath::from_static("a:b")).is_ok();
    let format = if allows_colons { TIME_FORMAT } else { DOTTED_TIME_FORMAT };
    let named = |time: DateTime| format!("{STATE_PREFIX}{}", time.strftime(format));
    let name = named(stamp.to_zoned_datetime(platform::time_zone()).datetime());
    // A state that Windows cannot open is listed all the same.
    let names = before.list(&shelf.administrative_folder())?;
    let newest = names.iter().rfind(|name| name.starts_with(STATE_PREFIX));
    let Some(newest) = newest.filter(|newest| **newest >= name) else { return Ok(name) };
    let time = newest.get(STATE_PREFIX.len()..name.len()).map(|time| time.replace('.', ":"));
    let time = time.and_then(|time| DateTime::strptime(TIME_FORMAT, time).ok());
    // A dotted name sorts after one with colons only from the next hour on.
    let later = [SECOND, HOUR].into_iter().filter_map(|step| time?.checked_add(step).ok());
    Ok(later.map(named).find(|later| later > newest).unwrap_or(format!("{newest}-1")))
}

/// For a file that is replaced under its own name. A damaged one would hide its repair from every
/// older state.
fn is_worth_keeping(old: FileRef, new: &FileRef, monitor: &Monitor) -> Result<bool> {
    let sum = |file: &FileRef| Algorithm::Blake3.hash_reader(file.open()?, monitor);
    Ok(sum(&old)? != sum(new)?
        && HpkgFile::open(old).and_then(|package| package.verify(monitor)).is_ok())
}

struct BootStateUpdater<'a, 't> {
    packages_dir: PackagesDir,
    before: &'a Tree<'t>,
    is_running: bool,
}

/// Adds to a described change what keeps every state whole.
pub fn preserve_states(
    cx: &SystemContext<'_>,
    occasion: ChangeKind,
    after: &mut Tree<'_>,
    report: &mut ChangeReport,
) -> Result<()> {
    let before = cx.tree();
    let is_running = packages_dir::is_running(cx)?;
    for place in [InstallLocation::System, InstallLocation::Home] {
        let keeper = BootStateUpdater {
            packages_dir: PackagesDir::read(&before, place)?,
            before: &before,
            is_running,
        };
        let (was_active, outgoing) = keeper.active_and_outgoing_files(after, cx.monitor())?;
        let is_altered = !outgoing.is_empty()
            || keeper.packages_dir.package_file_names(&before)?
                != keeper.packages_dir.package_file_names(after)?
            || keeper.packages_dir.active_file_names(&before)?
                != PackagesDir::read(after, place)?.active_file_names(after)?;
        if occasion == ChangeKind::Undo && is_running {
            let base: Vec<_> = outgoing
                .iter()
                .map(|file| package_name_of_file(file))
                .filter(|name| effects::is_base_system(name))
                .collect();
            report.warnings.extend(effects::reboot_warning(&base));
        }
        let needs_state = match occasion {
            ChangeKind::Normal => is_altered && !was_active.is_empty(),
            // The daemon takes it for one more change, and its state will need the files.
            ChangeKind::Undo => {
                is_running && keeper.packages_dir.activation_file.is_some() && !outgoing.is_empty()
            }
            ChangeKind::FullDiskRemoval => false,
        };
        if needs_state {
            keeper.add_state(&was_active, &outgoing, after)?;
        }
        match occasion {
            ChangeKind::FullDiskRemoval if !outgoing.is_empty() => {
                keeper.remove_broken_states(after, report)?
            }
            ChangeKind::Undo => keeper.repair_broken_states(after)?,
            ChangeKind::FullDiskRemoval | ChangeKind::Normal => {}
        }
    }
    Ok(())
}

impl BootStateUpdater<'_, '_> {
    fn active_and_outgoing_files(
        &self,
        after: &Tree<'_>,
        monitor: &Monitor,
    ) -> Result<(Vec<String>, Vec<String>)> {
        let mut active = Vec::new();
        let mut outgoing = Vec::new();
        for file in self.packages_dir.active_file_names(self.before)? {
            if !self.packages_dir.contains(self.before, &file)? {
                continue;
            }
            let goes = match (
                self.packages_dir.find_file(self.before, &file)?,
                self.packages_dir.find_file(after, &file)?,
            ) {
                (Some(old), Some(new @ FileRef::Host(_))) => is_worth_keeping(old, &new, monitor)?,
                (_, new) => new.is_none() && !self.packages_dir.contains(after, &file)?,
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
        let state = self.packages_dir.administrative_folder().child(&next_state_name(
            &self.packages_dir,
            self.before,
            self.is_running,
        )?)?;
        after.put(
            &state.join_unchecked(ACTIVATION_FILE),
            Node::file(packages_dir::format_activation_file(active)),
        )?;
        for file in outgoing {
            if let Some(found) = find_package_file(&self.packages_dir, &[], file, self.before)? {
                after.put(&state.child(file)?, self.before.node(&found)?)?;
            }
        }
        Ok(())
    }

    /// The files that a state had within reach, and no longer has, each with where it was.
    fn lost_files(
        &self,
        states: &[TargetPath],
        after: &Tree<'_>,
    ) -> Result<Vec<(String, TargetPath)>> {
        let mut earlier = list_states(&self.packages_dir, self.before)?;
        earlier.retain(|state| *state >= states[0]);
        let mut losses = Vec::new();
        for file in active_files_of_state(&states[0], after)? {
            if find_package_file(&self.packages_dir, states, &file, after)?.is_none()
                && let Some(found) =
                    find_package_file(&self.packages_dir, &earlier, &file, self.before)?
            {
                losses.push((file, found));
            }
        }
        Ok(losses)
    }

    /// Newest first, since a file that one state is given serves all the older ones.
    fn repair_broken_states(&self, after: &mut Tree<'_>) -> Result<()> {
        let states = list_states(&self.packages_dir, after)?;
        for at in (0..states.len()).rev() {
            for (file, found) in self.lost_files(&states[at..], after)? {
                after.put(&states[at].child(&file)?, self.before.node(&found)?)?;
            }
        }
        Ok(())
    }

    fn remove_broken_states(&self, after: &mut Tree<'_>, report: &mut ChangeReport) -> Result<()> {
        let mut message =
            "there is no room for an old state, so the boot menu cannot take this back".to_owned();
        let states = list_states(&self.packages_dir, after)?;
        for at in (0..states.len()).rev() {
            if !self.lost_files(&states[at..], after)?.is_empty() {
                message += &format!(", and loses {}", text::pluralise(at + 1, "old state"));
                states[..=at].iter().try_for_each(|state| after.remove_all(state))?;
                break;
            }
        }
        report.warn(WarningKind::Space, message);
        Ok(())
    }
}

/// The states but for the newest `keep` of each place, with the bytes that they hold.
pub fn states_to_prune(tree: &Tree<'_>, keep: usize) -> Result<(Vec<TargetPath>, u64)> {
    let mut all = Vec::new();
    let mut bytes = 0;
    for shelf in PackagesDir::read_system_and_home(tree)? {
        let mut states = list_states(&shelf, tree)?;
        states.truncate(states.len().saturating_sub(keep));
        for state in &states {
            for name in tree.list(state)? {
                bytes += tree
                    .root()
                    .stat(&tree.resolve_parents(&state.child(&name)?)?)?
                    .map_or(0, |found| found.size);
            }
        }
        all.extend(states);
    }
    Ok((all, bytes))
}
