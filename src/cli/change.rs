//! The commands that change a target. Each builds a request and passes it to `Cli::run_change`.

use std::path::Path;
use std::sync::Arc;

use serde_json::json;

use super::arguments::{AlsoRemoveFlags, ApplyFlags, ChangeFlags};
use super::load::{LoadOptions, single_package_of_file};
use super::{Cli, Succeeded, as_file_location};
use crate::base::{Location, Result, limits, text};
use crate::operations::change::proposal::ChangeCommand;
use crate::operations::change::{clean, package_lists};
use crate::operations::open::Snapshot;
use crate::operations::query::inspect;
use crate::plan::{RemovalMode, Request, RequestItem, VersionConstraint};

/// The flags that only `pawl install` has.
pub struct InstallFlags {
    pub no_deps: bool,
    pub reinstall: bool,
    pub rebuild: bool,
}

/// Returns the request items that remove `names`, plus the item for `--home` if that is set.
fn removal_and_location_items(names: &[String], flags: &ChangeFlags) -> Vec<RequestItem> {
    let mode = match flags {
        ChangeFlags { force: true, .. } => RemovalMode::Force,
        ChangeFlags { cascade: true, .. } => RemovalMode::Cascade,
        _ => RemovalMode::Checked,
    };
    let removals = names.iter().map(|name| RequestItem::Remove { name: name.clone(), mode });
    removals.chain(flags.home.then_some(RequestItem::UseHomeLocation)).collect()
}

/// Reads a list that `pawl export` wrote. `-` is standard input.
pub(super) fn read_package_list(file: &Path) -> Result<Request> {
    let bytes = match file.to_str() {
        Some("-") => limits::read_all(std::io::stdin(), limits::MAX_TEXT_BYTES)?,
        _ => limits::read_file(
            &super::path_from_argument(&file.to_string_lossy()),
            limits::MAX_TEXT_BYTES,
        )?,
    };
    package_lists::parse_package_list(&bytes).map_err(|error| error.context(file.display()))
}

/// Returns the request item for a package's name or file. Each of `files` was loaded as a source of
/// its own, in that order.
pub(super) fn install_item(
    snapshot: &Snapshot,
    files: &[Location],
    argument: &str,
) -> Result<RequestItem> {
    let source =
        as_file_location(argument).and_then(|file| files.iter().position(|known| *known == file));
    let Some(source) = source else { return Ok(RequestItem::install(argument)) };
    let package = single_package_of_file(snapshot, source, &files[source])?;
    Ok(RequestItem::install(package.name).with_source(Some(source)))
}

impl Cli {
    pub(super) fn install(
        &mut self,
        packages: &[String],
        flags: InstallFlags,
        also: &AlsoRemoveFlags,
        apply_flags: &ApplyFlags,
    ) -> Result<Succeeded> {
        let files: Vec<_> =
            packages.iter().filter_map(|argument| as_file_location(argument)).collect();
        let snapshot =
            self.load_snapshot_with(LoadOptions::TARGET_AND_SOURCES, files.clone(), |spec| {
                let names: Vec<_> = packages
                    .iter()
                    .map(|text| VersionConstraint::split_from_name(text).0.to_owned())
                    .collect();
                if flags.rebuild {
                    spec.settings.rebuild.clone_from(&names);
                }
                if flags.rebuild || flags.reinstall {
                    spec.settings.reinstall = names;
                }
            })?;
        for name in &snapshot.target.settings.rebuild {
            let installed = snapshot.catalog.find_installed(name);
            if let Some(newer) = installed.and_then(|installed| installed.available_upgrade()) {
                let note = format!(
                    "--rebuild builds the installed version of {name}; `pawl upgrade {name}` builds {}",
                    newer.version
                );
                self.console.print_diagnostic("note", &note);
            }
        }
        let item_for = |argument: &String| {
            let item = install_item(&snapshot, &files, argument)?;
            Ok(item.with_no_deps(flags.no_deps).with_reinstall(flags.reinstall || flags.rebuild))
        };
        let items = packages.iter().map(item_for).collect::<Result<Vec<_>>>()?;
        self.change_packages(
            snapshot,
            [items, removal_and_location_items(&also.remove, &also.change_flags)].concat(),
            apply_flags,
        )
    }

    pub(super) fn remove(
        &mut self,
        names: &[String],
        change_flags: &ChangeFlags,
        apply_flags: &ApplyFlags,
    ) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions::TARGET_AND_CACHED_SOURCES)?;
        self.change_packages(snapshot, removal_and_location_items(names, change_flags), apply_flags)
    }

    pub(super) fn upgrade(
        &mut self,
        names: &[String],
        sync: bool,
        also: &AlsoRemoveFlags,
        apply_flags: &ApplyFlags,
    ) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions::TARGET_AND_SOURCES)?;
        let mut items: Vec<_> =
            names.iter().map(|name| RequestItem::Upgrade { name: name.clone() }).collect();
        if names.is_empty() {
            items.push(RequestItem::UpgradeAll);
        }
        if sync {
            items.push(RequestItem::Sync);
        }
        self.change_packages(
            snapshot,
            [items, removal_and_location_items(&also.remove, &also.change_flags)].concat(),
            apply_flags,
        )
    }

    pub(super) fn autoremove(&mut self, apply_flags: &ApplyFlags) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions::TARGET_ONLY)?;
        self.change_packages(snapshot, vec![RequestItem::Autoremove], apply_flags)
    }

    pub(super) fn import(&mut self, file: &Path, apply_flags: &ApplyFlags) -> Result<Succeeded> {
        let request = read_package_list(file)?;
        let snapshot = self.load_snapshot(LoadOptions::TARGET_AND_SOURCES)?;
        // An exported list has no install locations, so a copy in home counts as installed.
        let is_in_home = |name| {
            snapshot
                .catalog
                .find_installed(name)
                .is_some_and(|installed| !installed.install_location().is_system())
        };
        let items = request
            .items
            .iter()
            .filter(|item| !item.name().is_some_and(is_in_home))
            .cloned()
            .collect();
        self.change_packages(snapshot, items, apply_flags)
    }

    pub(super) fn undo(&mut self, skip: bool, apply_flags: &ApplyFlags) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions::TARGET_ONLY)?;
        let command = if skip {
            ChangeCommand::Skip
        } else {
            ChangeCommand::Undo(apply_flags.unhold.clone())
        };
        self.run_change(snapshot, command, apply_flags)
    }

    /// Lists the alternatives, or activates the one that `swap` names by package and path.
    pub(super) fn alternatives(
        &mut self,
        swap: Option<(String, String)>,
        apply_flags: &ApplyFlags,
    ) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions::TARGET_ONLY)?;
        if let Some((package, path)) = swap {
            return self.run_change(snapshot, ChangeCommand::Swap { package, path }, apply_flags);
        }
        let alternatives = inspect::list_alternatives(&snapshot)?;
        self.console.print_json(&alternatives);
        if alternatives.is_empty() && !self.options.json {
            self.console.print_diagnostic("note", "there are no alternatives, because no two installed packages provide the same file");
        }
        for alternative in &alternatives {
            self.console.print_line(format_args!(
                "{} {}{}",
                alternative.package,
                alternative.path,
                alternative
                    .active
                    .as_ref()
                    .map(|active| format!("  (active: {active})"))
                    .unwrap_or_default()
            ));
        }
        Ok(true)
    }

    /// Deletes downloaded packages, and all but the newest `keep` boot states if that is given.
    pub(super) fn clean(
        &mut self,
        keep: Option<usize>,
        apply_flags: &ApplyFlags,
    ) -> Result<Succeeded> {
        if let Some(keep) = keep {
            let snapshot = self.load_snapshot(LoadOptions::TARGET_ONLY)?;
            if !self.run_change(snapshot, ChangeCommand::DropBootStates(keep), apply_flags)? {
                return Ok(false);
            }
        }
        let freed = clean::clean_cache(&self.load_config(false)?.environment, apply_flags.dry_run)?;
        self.console.print_json(&json!({ "freed": freed }));
        let verb = if apply_flags.dry_run { "Would free" } else { "Freed" };
        self.console.print_line(format_args!(
            "{verb} {} of downloaded packages.",
            text::format_size(freed)
        ));
        // All targets share the cache, so it is not an error if no target can be opened.
        if let (None, Ok(snapshot)) = (keep, self.load_snapshot(LoadOptions::TARGET_ONLY)) {
            let (states, bytes) = clean::boot_states_to_drop(&snapshot, 0)?;
            if !states.is_empty() {
                let states = text::pluralise(states.len(), "old state");
                let size = text::format_size(bytes);
                let note = format!(
                    "the target has {states} ({size}); run `pawl clean --states N` to keep only the newest N"
                );
                self.console.print_diagnostic("note", &note);
            }
        }
        Ok(true)
    }

    pub(super) fn set_held(&mut self, names: &[String], held: bool) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions::TARGET_ONLY)?;
        let marks = package_lists::set_held(&snapshot, names, held, &self.console.monitor)?;
        self.console.print_json(&json!({ "held": marks.held }));
        names.iter().for_each(|name| {
            self.console
                .print_line(format_args!("{name} is {}.", if held { "held" } else { "not held" }))
        });
        Ok(true)
    }

    fn change_packages(
        &mut self,
        snapshot: Arc<Snapshot>,
        mut items: Vec<RequestItem>,
        apply_flags: &ApplyFlags,
    ) -> Result<Succeeded> {
        items.extend(
            apply_flags.unhold.iter().map(|name| RequestItem::Unhold { name: name.clone() }),
        );
        self.run_change(snapshot, ChangeCommand::Packages(Request { items }), apply_flags)
    }
}
