//! Commands that change a target.

use std::path::Path;
use std::sync::Arc;

use serde_json::json;

use super::arguments::{AlsoRemove, ChangeFlags, Consent};
use super::{Cli, Fine, Need, as_file, only_package};
use crate::base::{Result, limits, text};
use crate::operations::change::proposal::ChangeCommand;
use crate::operations::change::{clean, lists};
use crate::operations::open::Snapshot;
use crate::operations::query::inspect;
use crate::plan::{Bound, Removal, Request, Wish};

pub struct InstallFlags {
    pub no_deps: bool,
    pub reinstall: bool,
    pub rebuild: bool,
}

/// The removals, and where the change is made.
fn more_wishes(names: &[String], flags: &ChangeFlags) -> Vec<Wish> {
    let how = match flags {
        ChangeFlags { force: true, .. } => Removal::Force,
        ChangeFlags { cascade: true, .. } => Removal::Cascade,
        _ => Removal::Checked,
    };
    let removals = names.iter().map(|name| Wish::Remove { name: name.clone(), how });
    removals.chain(flags.home.then_some(Wish::InHome)).collect()
}

impl Cli {
    pub(super) fn install(
        &mut self,
        packages: &[String],
        flags: InstallFlags,
        also: &AlsoRemove,
        consent: &Consent,
    ) -> Result<Fine> {
        let files: Vec<_> = packages.iter().filter_map(|argument| as_file(argument)).collect();
        let snapshot = self.load(Need::BOTH, files.clone(), |spec| {
            let names: Vec<_> =
                packages.iter().map(|text| Bound::split(text).0.to_owned()).collect();
            if flags.rebuild {
                spec.settings.rebuild.clone_from(&names);
            }
            if flags.rebuild || flags.reinstall {
                spec.settings.again = names;
            }
        })?;
        let wish = |argument: &String| {
            let wish = match as_file(argument)
                .and_then(|file| files.iter().position(|known| *known == file))
            {
                Some(source) => {
                    Wish::install(only_package(&snapshot, source, &files[source])?.name)
                        .only_from(Some(source))
                }
                None => Wish::install(argument),
            };
            Ok(wish.alone(flags.no_deps).again(flags.reinstall || flags.rebuild))
        };
        let wishes = packages.iter().map(wish).collect::<Result<Vec<_>>>()?;
        self.change(snapshot, [wishes, more_wishes(&also.remove, &also.how)].concat(), consent)
    }

    pub(super) fn remove(
        &mut self,
        names: &[String],
        how: &ChangeFlags,
        consent: &Consent,
    ) -> Result<Fine> {
        let snapshot = self.open(Need::MOSTLY_TARGET)?;
        self.change(snapshot, more_wishes(names, how), consent)
    }

    pub(super) fn upgrade(
        &mut self,
        names: &[String],
        sync: bool,
        also: &AlsoRemove,
        consent: &Consent,
    ) -> Result<Fine> {
        let snapshot = self.open(Need::BOTH)?;
        let mut wishes: Vec<_> =
            names.iter().map(|name| Wish::Upgrade { name: name.clone() }).collect();
        wishes.extend(names.is_empty().then_some(Wish::UpgradeAll));
        wishes.extend(sync.then_some(Wish::Sync));
        self.change(snapshot, [wishes, more_wishes(&also.remove, &also.how)].concat(), consent)
    }

    pub(super) fn autoremove(&mut self, consent: &Consent) -> Result<Fine> {
        let snapshot = self.open(Need::TARGET)?;
        self.change(snapshot, vec![Wish::Autoremove], consent)
    }

    pub(super) fn import(&mut self, file: &Path, consent: &Consent) -> Result<Fine> {
        let bytes = match file.to_str() {
            Some("-") => limits::read_all(std::io::stdin(), limits::TEXT_BYTES)?,
            _ => {
                limits::read_file(&super::typed_path(&file.to_string_lossy()), limits::TEXT_BYTES)?
            }
        };
        let request = lists::parse_list(&bytes).map_err(|error| error.within(file.display()))?;
        let snapshot = self.open(Need::BOTH)?;
        // A list does not say where a package is, so one that is in home is there already.
        let is_in_home = |name| {
            snapshot
                .catalog
                .find_installed(name)
                .is_some_and(|installed| !installed.place().is_system())
        };
        let wishes = request
            .wishes
            .iter()
            .filter(|wish| !wish.name().is_some_and(is_in_home))
            .cloned()
            .collect();
        self.change(snapshot, wishes, consent)
    }

    pub(super) fn undo(&mut self, skip: bool, consent: &Consent) -> Result<Fine> {
        let snapshot = self.open(Need::TARGET)?;
        let command =
            if skip { ChangeCommand::Skip } else { ChangeCommand::Undo(consent.unhold.clone()) };
        self.carry_out(snapshot, command, consent)
    }

    pub(super) fn alternatives(
        &mut self,
        swap: Option<(String, String)>,
        consent: &Consent,
    ) -> Result<Fine> {
        let snapshot = self.open(Need::TARGET)?;
        if let Some((package, path)) = swap {
            return self.carry_out(snapshot, ChangeCommand::Swap { package, path }, consent);
        }
        let alternatives = inspect::alternatives(&snapshot)?;
        self.console.value(&alternatives);
        if alternatives.is_empty() && !self.options.json {
            self.console.remark("note", "no two installed packages have the same file");
        }
        for one in &alternatives {
            self.console.say(format_args!(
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

    pub(super) fn clean(&mut self, keep: Option<usize>, consent: &Consent) -> Result<Fine> {
        if let Some(keep) = keep {
            let snapshot = self.open(Need::TARGET)?;
            if !self.carry_out(snapshot, ChangeCommand::DropStates(keep), consent)? {
                return Ok(false);
            }
        }
        let freed = clean::free_cache(&self.config(false)?.environment, consent.dry_run)?;
        self.console.value(&json!({ "freed": freed }));
        let verb = if consent.dry_run { "Would free" } else { "Freed" };
        self.console.say(format_args!("{verb} {} of downloaded packages.", text::size(freed)));
        // The cache is the same for every target, so there need not be one.
        if let (None, Ok(snapshot)) = (keep, self.open(Need::TARGET)) {
            let (states, bytes) = clean::oldest_states(&snapshot, 0)?;
            if !states.is_empty() {
                let states = text::counted(states.len(), "old state");
                let size = text::size(bytes);
                self.console.remark("note", &format!("the volume has {states}, of {size}; `--states KEEP` drops all but the newest"));
            }
        }
        Ok(true)
    }

    pub(super) fn hold(&mut self, names: &[String], held: bool) -> Result<Fine> {
        let snapshot = self.open(Need::TARGET)?;
        let marks = lists::set_held(&snapshot, names, held, &self.console.monitor)?;
        self.console.value(&json!({ "held": marks.held }));
        names.iter().for_each(|name| {
            self.console.say(format_args!("{name} is {}.", if held { "held" } else { "not held" }))
        });
        Ok(true)
    }

    fn change(
        &mut self,
        snapshot: Arc<Snapshot>,
        mut wishes: Vec<Wish>,
        consent: &Consent,
    ) -> Result<Fine> {
        wishes.extend(consent.unhold.iter().map(|name| Wish::Release { name: name.clone() }));
        self.carry_out(snapshot, ChangeCommand::Packages(Request { wishes }), consent)
    }
}
