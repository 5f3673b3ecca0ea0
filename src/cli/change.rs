//! Commands that change a target.

use std::path::Path;
use std::sync::Arc;

use serde_json::json;

use super::arguments::{AlsoRemoveFlags, ApplyFlags, ChangeFlags};
use super::{Cli, LoadOptions, Succeeded, as_file_location, single_package_of_file};
use crate::base::{Result, limits, text};
use crate::operations::change::proposal::ChangeCommand;
use crate::operations::change::{clean, package_lists};
use crate::operations::open::Snapshot;
use crate::operations::query::inspect;
use crate::plan::{RemovalMode, Request, RequestItem, VersionConstraint};

pub struct InstallFlags {
    pub no_deps: bool,
    pub reinstall: bool,
    pub rebuild: bool,
}

/// The removals, and where the change is made.
fn removal_and_location_items(names: &[String], flags: &ChangeFlags) -> Vec<RequestItem> {
    let how = match flags {
        ChangeFlags { force: true, .. } => RemovalMode::Force,
        ChangeFlags { cascade: true, .. } => RemovalMode::Cascade,
        _ => RemovalMode::Checked,
    };
    let removals = names.iter().map(|name| RequestItem::Remove { name: name.clone(), mode: how });
    removals.chain(flags.home.then_some(RequestItem::UseHomeLocation)).collect()
}

impl Cli {
    pub(super) fn install(
        &mut self,
        packages: &[String],
        flags: InstallFlags,
        also: &AlsoRemoveFlags,
        consent: &ApplyFlags,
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
        let wish = |argument: &String| {
            let wish = match as_file_location(argument)
                .and_then(|file| files.iter().position(|known| *known == file))
            {
                Some(source) => RequestItem::install(
                    single_package_of_file(&snapshot, source, &files[source])?.name,
                )
                .with_source(Some(source)),
                None => RequestItem::install(argument),
            };
            Ok(wish.with_no_deps(flags.no_deps).with_reinstall(flags.reinstall || flags.rebuild))
        };
        let wishes = packages.iter().map(wish).collect::<Result<Vec<_>>>()?;
        self.change_packages(
            snapshot,
            [wishes, removal_and_location_items(&also.remove, &also.how)].concat(),
            consent,
        )
    }

    pub(super) fn remove(
        &mut self,
        names: &[String],
        how: &ChangeFlags,
        consent: &ApplyFlags,
    ) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions::TARGET_AND_CACHED_SOURCES)?;
        self.change_packages(snapshot, removal_and_location_items(names, how), consent)
    }

    pub(super) fn upgrade(
        &mut self,
        names: &[String],
        sync: bool,
        also: &AlsoRemoveFlags,
        consent: &ApplyFlags,
    ) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions::TARGET_AND_SOURCES)?;
        let mut wishes: Vec<_> =
            names.iter().map(|name| RequestItem::Upgrade { name: name.clone() }).collect();
        wishes.extend(names.is_empty().then_some(RequestItem::UpgradeAll));
        wishes.extend(sync.then_some(RequestItem::Sync));
        self.change_packages(
            snapshot,
            [wishes, removal_and_location_items(&also.remove, &also.how)].concat(),
            consent,
        )
    }

    pub(super) fn autoremove(&mut self, consent: &ApplyFlags) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions::TARGET_ONLY)?;
        self.change_packages(snapshot, vec![RequestItem::Autoremove], consent)
    }

    pub(super) fn import(&mut self, file: &Path, consent: &ApplyFlags) -> Result<Succeeded> {
        let bytes = match file.to_str() {
            Some("-") => limits::read_all(std::io::stdin(), limits::MAX_TEXT_BYTES)?,
            _ => limits::read_file(
                &super::path_from_argument(&file.to_string_lossy()),
                limits::MAX_TEXT_BYTES,
            )?,
        };
        let request = package_lists::parse_package_list(&bytes)
            .map_err(|error| error.context(file.display()))?;
        let snapshot = self.load_snapshot(LoadOptions::TARGET_AND_SOURCES)?;
        // A list does not say where a package is, so one that is in home is there already.
        let is_in_home = |name| {
            snapshot
                .catalog
                .find_installed(name)
                .is_some_and(|installed| !installed.install_location().is_system())
        };
        let wishes = request
            .items
            .iter()
            .filter(|wish| !wish.name().is_some_and(is_in_home))
            .cloned()
            .collect();
        self.change_packages(snapshot, wishes, consent)
    }

    pub(super) fn undo(&mut self, skip: bool, consent: &ApplyFlags) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions::TARGET_ONLY)?;
        let command =
            if skip { ChangeCommand::Skip } else { ChangeCommand::Undo(consent.unhold.clone()) };
        self.run_change(snapshot, command, consent)
    }

    pub(super) fn alternatives(
        &mut self,
        swap: Option<(String, String)>,
        consent: &ApplyFlags,
    ) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions::TARGET_ONLY)?;
        if let Some((package, path)) = swap {
            return self.run_change(snapshot, ChangeCommand::Swap { package, path }, consent);
        }
        let alternatives = inspect::list_alternatives(&snapshot)?;
        self.console.print_json(&alternatives);
        if alternatives.is_empty() && !self.options.json {
            self.console.print_diagnostic("note", "no two installed packages have the same file");
        }
        for one in &alternatives {
            self.console.print_line(format_args!(
                "{} {}{}",
                one.package,
                one.path,
                one.active
                    .as_ref()
                    .map(|active| format!("  (in place: {active})"))
                    .unwrap_or_default()
            ));
        }
        Ok(true)
    }

    pub(super) fn clean(&mut self, keep: Option<usize>, consent: &ApplyFlags) -> Result<Succeeded> {
        if let Some(keep) = keep {
            let snapshot = self.load_snapshot(LoadOptions::TARGET_ONLY)?;
            if !self.run_change(snapshot, ChangeCommand::DropBootStates(keep), consent)? {
                return Ok(false);
            }
        }
        let freed = clean::clean_cache(&self.load_config(false)?.environment, consent.dry_run)?;
        self.console.print_json(&json!({ "freed": freed }));
        let verb = if consent.dry_run { "Would free" } else { "Freed" };
        self.console.print_line(format_args!(
            "{verb} {} of downloaded packages.",
            text::format_size(freed)
        ));
        // The cache is the same for every target, so there need not be one.
        if let (None, Ok(snapshot)) = (keep, self.load_snapshot(LoadOptions::TARGET_ONLY)) {
            let (states, bytes) = clean::boot_states_to_drop(&snapshot, 0)?;
            if !states.is_empty() {
                let states = text::pluralise(states.len(), "old state");
                let size = text::format_size(bytes);
                self.console.print_diagnostic("note", &format!("the volume has {states}, of {size}; `--states KEEP` drops all but the newest"));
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
        mut wishes: Vec<RequestItem>,
        consent: &ApplyFlags,
    ) -> Result<Succeeded> {
        wishes.extend(consent.unhold.iter().map(|name| RequestItem::Unhold { name: name.clone() }));
        self.run_change(snapshot, ChangeCommand::Packages(Request { items: wishes }), consent)
    }
}
