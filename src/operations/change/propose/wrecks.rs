//! The removal of an active package whose file is missing or unreadable.

use super::proposer::Proposer;
use crate::base::{Error, ErrorKind, Result, text};
use crate::catalog::{PackageChange, Place};
use crate::ledger::HistoryEntry;
use crate::operations::change::change_set::ChangeSet;
use crate::operations::change::proposal::Proposal;
use crate::operations::open::Snapshot;
use crate::plan::{Action, Removal, Request, StepSummary, Wish};
use crate::systems::FetchedStep;

impl Proposer<'_> {
    /// For a request that only removes what is active and unreadable, which no plan knows of.
    pub(super) fn wrecks(&self, request: &Request) -> Result<Option<Proposal>> {
        let Snapshot { target, catalog, damage, .. } = &**self.snapshot;
        let Some(activation) = target.system.extras().activation.filter(|_| !damage.is_empty())
        else {
            return Ok(None);
        };
        let mut wrecks = activation.wrecks(&target.context(&target.glance(self.monitor)).tree())?;
        wrecks.retain(|(place, _)| !place.is_system() || !request.wishes.contains(&Wish::InHome));
        let mut sound = Vec::new();
        let mut removals = Vec::new();
        let mut steps = Vec::new();
        for wish in request.wishes.iter().filter(|wish| **wish != Wish::InHome) {
            let Wish::Remove { name, how } = wish else { return Ok(None) };
            // Without --home, a name means the system's package first.
            let is_sound = |place: Place| {
                catalog.find(name).is_some_and(|row| {
                    row.installed_in(place).is_some()
                        || !request.wishes.contains(&Wish::InHome)
                            && row.installed_in(Place::System).is_some()
                })
            };
            let Some((place, wreck)) =
                wrecks.iter().find(|(place, wreck)| wreck.name == *name && !is_sound(*place))
            else {
                sound.push(name);
                continue;
            };
            if target.system.profile().boot_packages.contains(&name.as_str())
                && *how != Removal::Force
            {
                let problem = Error::new(
                    ErrorKind::Protected,
                    format!("cannot remove {name}: it is part of the base system"),
                )
                .of(name);
                return Ok(Some(self.refused(
                    vec![problem.hint("install it again from a source, or add --force")],
                    Vec::new(),
                )));
            }
            steps.push(StepSummary {
                action: Action::Remove,
                name: name.clone(),
                version: wreck.version.clone(),
                reason: "its file is missing or unreadable".into(),
                from: None,
                build: false,
                location: *place,
            });
            removals.push(FetchedStep {
                change: PackageChange::Remove(wreck.clone()),
                forced: true,
                place: *place,
                earlier: Vec::new(),
            });
        }
        let Some(first) = steps.first() else { return Ok(None) };
        if !sound.is_empty() {
            let message = format!(
                "the file of {} is missing or unreadable, so no plan can take it along with {}",
                first.name,
                text::list(&sound)
            );
            let problem = Error::new(ErrorKind::Damaged, message)
                .of(&first.name)
                .hint("remove it on its own first");
            return Ok(Some(self.refused(vec![problem], Vec::new())));
        }
        let entry = HistoryEntry {
            title: request.arguments(|_| None).join(" "),
            steps,
            ..HistoryEntry::default()
        };
        self.other(ChangeSet::Packages(removals), "Mend the list of active packages".into(), entry)
            .map(Some)
    }
}
