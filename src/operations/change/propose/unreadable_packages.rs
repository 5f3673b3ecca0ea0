//! The removal of an active package whose file is missing or unreadable.

use super::proposer::Proposer;
use crate::base::{Error, ErrorKind, Result, text};
use crate::catalog::{InstallLocation, PackageChange};
use crate::ledger::HistoryEntry;
use crate::operations::change::change_set::ChangeSet;
use crate::operations::change::proposal::Proposal;
use crate::operations::open::Snapshot;
use crate::plan::{RemovalMode, Request, RequestItem, StepAction, StepSummary};
use crate::systems::FetchedStep;

impl Proposer<'_> {
    /// For a request that only removes what is active and unreadable, which no plan knows of.
    pub(super) fn propose_removing_unreadable(
        &self,
        request: &Request,
    ) -> Result<Option<Proposal>> {
        let Snapshot { target, catalog, damage, .. } = &**self.snapshot;
        let Some(activation) =
            target.system.capabilities().activation.filter(|_| !damage.is_empty())
        else {
            return Ok(None);
        };
        let mut wrecks = activation.unreadable_packages(
            &target.system_context(&target.offline_fetcher(self.monitor)).tree(),
        )?;
        wrecks.retain(|(place, _)| {
            !place.is_system() || !request.items.contains(&RequestItem::UseHomeLocation)
        });
        let mut sound = Vec::new();
        let mut removals = Vec::new();
        let mut steps = Vec::new();
        for wish in request.items.iter().filter(|wish| **wish != RequestItem::UseHomeLocation) {
            let RequestItem::Remove { name, mode: how } = wish else { return Ok(None) };
            // Without --home, a name means the system's package first.
            let is_sound = |place: InstallLocation| {
                catalog.find_row(name).is_some_and(|row| {
                    row.installed_in(place).is_some()
                        || !request.items.contains(&RequestItem::UseHomeLocation)
                            && row.installed_in(InstallLocation::System).is_some()
                })
            };
            let Some((place, wreck)) =
                wrecks.iter().find(|(place, wreck)| wreck.name == *name && !is_sound(*place))
            else {
                sound.push(name);
                continue;
            };
            if target.system.profile().boot_packages.contains(&name.as_str())
                && *how != RemovalMode::Force
            {
                let problem = Error::new(
                    ErrorKind::Protected,
                    format!("cannot remove {name}: it is part of the base system"),
                )
                .for_package(name);
                return Ok(Some(self.refused(
                    vec![problem.hint("install it again from a source, or add --force")],
                    Vec::new(),
                )));
            }
            steps.push(StepSummary {
                action: StepAction::Remove,
                name: name.clone(),
                version: wreck.version.clone(),
                reason: "its file is missing or unreadable".into(),
                old_version: None,
                needs_build: false,
                location: *place,
            });
            removals.push(FetchedStep {
                change: PackageChange::Remove(wreck.clone()),
                forced: true,
                location: *place,
                installed_earlier: Vec::new(),
            });
        }
        let Some(first) = steps.first() else { return Ok(None) };
        if !sound.is_empty() {
            let message = format!(
                "the file of {} is missing or unreadable, so no plan can take it along with {}",
                first.name,
                text::format_list(&sound)
            );
            let problem = Error::new(ErrorKind::Damaged, message)
                .for_package(&first.name)
                .hint("remove it on its own first");
            return Ok(Some(self.refused(vec![problem], Vec::new())));
        }
        let entry = HistoryEntry {
            title: request.to_cli_arguments(|_| None).join(" "),
            steps,
            ..HistoryEntry::default()
        };
        self.propose_without_plan(
            ChangeSet::Packages(removals),
            "Mend the list of active packages".into(),
            entry,
        )
        .map(Some)
    }
}
