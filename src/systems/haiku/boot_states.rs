//! Maintains the old states that Haiku's boot menu offers as a way back from a change.
//!
//! A state is a folder `administrative/state_DATE/` with the activation file of that time, and the
//! package files that the next change removed. The boot loader looks for a state's packages in the
//! state itself, then in every newer state, and last in `packages/`. Deleting a package file can
//! therefore break every older state, so a change moves the file into a new state instead.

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
/// The format for a disk that allows no colons in names. Haiku only sorts the names, so it accepts
/// dots too. A dot sorts before a colon.
const DOTTED_TIME_FORMAT: &str = "%Y-%m-%d_%H.%M.%S";
const HOUR: Duration = Duration::from_secs(3600);
const SECOND: Duration = Duration::from_secs(1);

/// Returns the state folders, oldest first.
fn list_states(packages_dir: &PackagesDir, tree: &Tree<'_>) -> Result<Vec<TargetPath>> {
    let folder = packages_dir.administrative_folder();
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

/// Returns the path at which the boot loader finds a package file for `states[0]`. `states` is that
/// state and all newer ones; if it is empty, only the packages folder is searched.
fn find_package_file(
    packages_dir: &PackagesDir,
    states: &[TargetPath],
    file: &str,
    tree: &Tree<'_>,
) -> Result<Option<TargetPath>> {
    for folder in states.iter().chain([&packages_dir.folder]) {
        let Ok(path) = folder.child(file) else { break };
        if let Some(found) = packages_dir::resolve_file_path(tree, &path)? {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

/// Returns the name for a new state. Haiku names a state after the modification time of the
/// activation file. The name must also sort last, even if Haiku's clock and this machine's
/// disagree.
fn next_state_name(
    packages_dir: &PackagesDir,
    before: &Tree<'_>,
    is_running: bool,
) -> Result<String> {
    let list = before.find_following_links(&packages_dir.activation_file_path(), FileKind::File)?;
    let stat = list.map(|list| before.root().stat(&list)).transpose()?.flatten();
    let time = stat.and_then(|stat| stat.attributes.modified).unwrap_or_else(SystemTime::now);
    // A running daemon is about to create a state with exactly that name, and no packages in it.
    let time = if is_running { time.checked_add(SECOND).unwrap_or(time) } else { time };
    let timestamp = jiff::Timestamp::try_from(time).unwrap_or_default();
    let allows_colons = before.root().check_name(&TargetPath::from_static("a:b")).is_ok();
    let format = if allows_colons { TIME_FORMAT } else { DOTTED_TIME_FORMAT };
    let name_for = |time: DateTime| format!("{STATE_PREFIX}{}", time.strftime(format));
    let name = name_for(timestamp.to_zoned_datetime(platform::time_zone()).datetime());
    // Compare with the raw names, which include any state that Windows can list but not open.
    let names = before.list(&packages_dir.administrative_folder())?;
    let newest = names.iter().rfind(|name| name.starts_with(STATE_PREFIX));
    let Some(newest) = newest.filter(|newest| **newest >= name) else { return Ok(name) };
    // The name would not sort last, so derive one from the newest state's time.
    let time = newest.get(STATE_PREFIX.len()..name.len()).map(|time| time.replace('.', ":"));
    let time = time.and_then(|time| DateTime::strptime(TIME_FORMAT, time).ok());
    // A dotted name sorts after one with colons only from the next hour on.
    let later = [SECOND, HOUR].into_iter().filter_map(|step| time?.checked_add(step).ok());
    Ok(later.map(name_for).find(|later| later > newest).unwrap_or(format!("{newest}-1")))
}

/// Returns whether a package file that is replaced under the same name should be saved in a state:
/// it must differ from the new file, and be intact. The boot loader would find a damaged copy
/// before the repaired one, in every older state.
fn is_worth_keeping(old: FileRef, new: &FileRef, monitor: &Monitor) -> Result<bool> {
    let checksum = |file: &FileRef| Algorithm::Blake3.hash_reader(file.open()?, monitor);
    Ok(checksum(&old)? != checksum(new)?
        && HpkgFile::open(old).and_then(|package| package.verify(monitor)).is_ok())
}

/// The packages that were active before a change, as file names.
struct ActiveFiles {
    /// Every active file that was present.
    all: Vec<String>,
    /// The files that the change removes, or overwrites although they are worth keeping.
    outgoing: Vec<String>,
}

/// Updates the states of one packages folder. Its methods take `after`, the tree with the change.
struct BootStateUpdater<'a, 't> {
    packages_dir: PackagesDir,
    /// The target as it is without the change.
    before: &'a Tree<'t>,
    is_running: bool,
}

/// Extends the change described in `after` so that it can be reverted from the boot menu, and so
/// that the existing states still work. A removal on a full disk has no room for that, and deletes
/// the states that it breaks.
pub fn preserve_states(
    cx: &SystemContext<'_>,
    change_kind: ChangeKind,
    after: &mut Tree<'_>,
    report: &mut ChangeReport,
) -> Result<()> {
    let before = cx.tree();
    let is_running = packages_dir::is_running(cx)?;
    for location in [InstallLocation::System, InstallLocation::Home] {
        let updater = BootStateUpdater {
            packages_dir: PackagesDir::read(&before, location)?,
            before: &before,
            is_running,
        };
        let ActiveFiles { all: was_active, outgoing } =
            updater.active_and_outgoing_files(after, cx.monitor())?;
        let is_altered = !outgoing.is_empty()
            || updater.packages_dir.package_file_names(&before)?
                != updater.packages_dir.package_file_names(after)?
            || updater.packages_dir.active_file_names(&before)?
                != PackagesDir::read(after, location)?.active_file_names(after)?;
        if change_kind == ChangeKind::Undo && is_running {
            let base: Vec<_> = outgoing
                .iter()
                .map(|file| package_name_of_file(file))
                .filter(|name| effects::is_base_system(name))
                .collect();
            report.warnings.extend(effects::reboot_warning(&base));
        }
        let needs_state = match change_kind {
            ChangeKind::Normal => is_altered && !was_active.is_empty(),
            // A running daemon treats an undo as one more change, and the state that it creates
            // will need the outgoing files.
            ChangeKind::Undo => {
                is_running && updater.packages_dir.activation_file.is_some() && !outgoing.is_empty()
            }
            ChangeKind::FullDiskRemoval => false,
        };
        if needs_state {
            updater.add_state(&was_active, &outgoing, after)?;
        }
        match change_kind {
            ChangeKind::FullDiskRemoval if !outgoing.is_empty() => {
                updater.remove_broken_states(after, report)?
            }
            ChangeKind::Undo => updater.repair_broken_states(after)?,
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
    ) -> Result<ActiveFiles> {
        let mut active = Vec::new();
        let mut outgoing = Vec::new();
        for file in self.packages_dir.active_file_names(self.before)? {
            if !self.packages_dir.contains(self.before, &file)? {
                continue;
            }
            let is_outgoing = match (
                self.packages_dir.find_file(self.before, &file)?,
                self.packages_dir.find_file(after, &file)?,
            ) {
                // A host file in `after` is one that the change copies in.
                (Some(old), Some(new @ FileRef::Host(_))) => is_worth_keeping(old, &new, monitor)?,
                (_, new) => new.is_none() && !self.packages_dir.contains(after, &file)?,
            };
            if is_outgoing {
                outgoing.push(file.clone());
            }
            active.push(file);
        }
        Ok(ActiveFiles { all: active, outgoing })
    }

    /// Adds a state that lists the `active` files and holds the `outgoing` ones.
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

    /// Returns the files of `states[0]` that the boot loader could find before the change and
    /// cannot find after it, each with its former path. `states` is that state and all newer ones.
    fn lost_files(
        &self,
        states: &[TargetPath],
        after: &Tree<'_>,
    ) -> Result<Vec<(String, TargetPath)>> {
        let mut earlier = list_states(&self.packages_dir, self.before)?;
        earlier.retain(|state| *state >= states[0]);
        let mut lost = Vec::new();
        for file in active_files_of_state(&states[0], after)? {
            if find_package_file(&self.packages_dir, states, &file, after)?.is_none()
                && let Some(found) =
                    find_package_file(&self.packages_dir, &earlier, &file, self.before)?
            {
                lost.push((file, found));
            }
        }
        Ok(lost)
    }

    /// Puts each lost file into the state that needs it. The newest state goes first, because a
    /// file that is added to one state also serves all the older ones.
    fn repair_broken_states(&self, after: &mut Tree<'_>) -> Result<()> {
        let states = list_states(&self.packages_dir, after)?;
        for index in (0..states.len()).rev() {
            for (file, found) in self.lost_files(&states[index..], after)? {
                after.put(&states[index].child(&file)?, self.before.node(&found)?)?;
            }
        }
        Ok(())
    }

    /// Removes the newest state that has lost a file, and all older states, and warns the user.
    fn remove_broken_states(&self, after: &mut Tree<'_>, report: &mut ChangeReport) -> Result<()> {
        let mut message =
            "there is not enough space to save the old state, so this change cannot be undone \
             from the boot menu"
                .to_owned();
        let states = list_states(&self.packages_dir, after)?;
        for index in (0..states.len()).rev() {
            if !self.lost_files(&states[index..], after)?.is_empty() {
                message +=
                    &format!(", and {} will be deleted", text::pluralise(index + 1, "old state"));
                states[..=index].iter().try_for_each(|state| after.remove_all(state))?;
                break;
            }
        }
        report.warn(WarningKind::Space, message);
        Ok(())
    }
}

/// Returns all but the newest `keep` states of each install location, and their total size in
/// bytes.
pub fn states_to_prune(tree: &Tree<'_>, keep: usize) -> Result<(Vec<TargetPath>, u64)> {
    let mut pruned = Vec::new();
    let mut bytes = 0;
    for packages_dir in PackagesDir::read_system_and_home(tree)? {
        let mut states = list_states(&packages_dir, tree)?;
        states.truncate(states.len().saturating_sub(keep));
        for state in &states {
            for name in tree.list(state)? {
                bytes += tree
                    .root()
                    .stat(&tree.resolve_parents(&state.child(&name)?)?)?
                    .map_or(0, |found| found.size);
            }
        }
        pruned.extend(states);
    }
    Ok((pruned, bytes))
}
