//! Makes the proposal for removing an active package whose file is missing or unreadable.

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
    /// Proposes removing active packages that cannot be read. The planner cannot do this, because
    /// such packages are not in the catalog.
    ///
    /// Returns `None`, leaving the request to the planner, unless it consists of removals and names
    /// such a package. A request that also removes readable packages is refused.
    pub(super) fn propose_removing_unreadable(
        &self,
        request: &Request,
    ) -> Result<Option<Proposal>> {
        let Snapshot { target, catalog, damage, .. } = &**self.snapshot;
        if damage.is_empty() {
            return Ok(None);
        }
        let Some(activation) = target.system.capabilities().activation else { return Ok(None) };
        let is_home_only = request.items.contains(&RequestItem::UseHomeLocation);
        let mut unreadable = activation.unreadable_packages(
            &target.system_context(&target.offline_fetcher(self.monitor)).tree(),
        )?;
        unreadable.retain(|(location, _)| !location.is_system() || !is_home_only);
        let mut other_names = Vec::new();
        let mut removals = Vec::new();
        let mut steps = Vec::new();
        for item in request.items.iter().filter(|item| **item != RequestItem::UseHomeLocation) {
            let RequestItem::Remove { name, mode } = item else { return Ok(None) };
            // Without --home, a name means the system's package first.
            let has_readable_package = |location: InstallLocation| {
                catalog.find_row(name).is_some_and(|row| {
                    row.installed_in(location).is_some()
                        || !is_home_only && row.installed_in(InstallLocation::System).is_some()
                })
            };
            let Some((location, package)) = unreadable.iter().find(|(location, package)| {
                package.name == *name && !has_readable_package(*location)
            }) else {
                other_names.push(name);
                continue;
            };
            if target.system.profile().boot_packages.contains(&name.as_str())
                && *mode != RemovalMode::Force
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
                version: package.version.clone(),
                reason: "its file is missing or unreadable".into(),
                old_version: None,
                needs_build: false,
                location: *location,
                source: None,
            });
            removals.push(FetchedStep {
                change: PackageChange::Remove(package.clone()),
                forced: true,
                location: *location,
                installed_earlier: Vec::new(),
            });
        }
        let Some(first) = steps.first() else { return Ok(None) };
        if !other_names.is_empty() {
            let message = format!(
                "the package file of {} is missing or unreadable, so it cannot be removed \
                 together with {}",
                first.name,
                text::format_list(&other_names)
            );
            let problem = Error::new(ErrorKind::Damaged, message)
                .for_package(&first.name)
                .hint("remove it separately first");
            return Ok(Some(self.refused(vec![problem], Vec::new())));
        }
        let entry = HistoryEntry {
            title: request.to_cli_arguments(|_| None).join(" "),
            steps,
            ..HistoryEntry::default()
        };
        self.propose_without_plan(
            ChangeSet::Packages(removals),
            "Fix the list of active packages".into(),
            entry,
        )
        .map(Some)
    }
}
