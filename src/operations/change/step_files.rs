//! The files that one step of a proposal adds, replaces and removes.

use std::collections::{BTreeMap, HashMap};

use super::change_set::ChangeSet;
use super::proposal::Proposal;
use crate::base::{Monitor, Result};
use crate::operations::open::context::TargetContext;
use crate::plan::StepSummary;
use crate::systems::{ChangeReport, OwnedFile, PackageEntry, PackageRef};
use crate::transaction::{Node, PathDiff, Tree};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum FileAction {
    Removed,
    Replaced,
    Added,
}

impl FileAction {
    fn from_diff(change: &PathDiff<'_>) -> Self {
        match (change.before, change.after) {
            (_, Node::Absent) => Self::Removed,
            (Some(_), _) => Self::Replaced,
            (None, _) => Self::Added,
        }
    }
}

/// Paths as the system's users write them. What is lost comes first.
pub type StepFiles = Vec<(FileAction, String)>;

pub fn step_files(proposal: &Proposal, position: usize, monitor: &Monitor) -> Result<StepFiles> {
    let (Some(preview), snapshot) = (proposal.preview(), &proposal.context().snapshot) else {
        return Ok(Vec::new());
    };
    let fetcher = snapshot.target.offline_fetcher(monitor);
    let changes = &preview.commit.changes;
    let context = snapshot.target.target_context(&fetcher);
    let before = context.cx.tree();
    let mut after = context.cx.tree();
    changes.describe(
        &context,
        &snapshot.ledger,
        false,
        &mut after,
        &mut ChangeReport::default(),
    )?;
    let step = StepComparison {
        context: &context,
        summary: &preview.commit.entry.steps[position],
        before,
        after,
    };
    let fates = match context.system.capabilities().package_mounts {
        Some(_) => step.file_actions_inside_packages(changes)?,
        None => step.file_actions_on_disk()?,
    };
    let mut files: Vec<_> = fates.into_iter().map(|(path, fate)| (fate, path)).collect();
    files.sort();
    Ok(files)
}

struct StepComparison<'a> {
    context: &'a TargetContext<'a>,
    summary: &'a StepSummary,
    before: Tree<'a>,
    after: Tree<'a>,
}

impl StepComparison<'_> {
    fn installed_package_in(&self, tree: &Tree<'_>) -> Result<Option<PackageRef>> {
        let listing = self.context.system.load_installed(&self.context.cx, tree)?;
        let StepSummary { name, location, .. } = self.summary;
        let position = listing
            .headers()
            .position(|header| header.name == name && header.install_location() == *location);
        Ok(position.map(|position| PackageRef::from_installed_listing(&listing, position)))
    }

    fn owned_files_in(&self, tree: &Tree<'_>) -> Result<Vec<OwnedFile>> {
        let package = self.installed_package_in(tree)?;
        package.map_or(Ok(Vec::new()), |package| self.context.system.owned_files(tree, &package))
    }

    /// Goes by what will really be written, so a file that is kept is not among them.
    fn file_actions_on_disk(&self) -> Result<BTreeMap<String, FileAction>> {
        let changes = self.after.changes()?;
        let by_path: HashMap<_, _> = changes.iter().map(|change| (change.path, change)).collect();
        let mut fates = BTreeMap::new();
        for tree in [&self.before, &self.after] {
            for file in self.owned_files_in(tree)? {
                let Some(located) = tree.try_resolve_parents(&file.path)? else { continue };
                if let Some(change) = by_path.get(&located) {
                    fates.insert(file.display_path, FileAction::from_diff(change));
                } else if file.is_config_file {
                    // An edited one stays, and the new version goes beside it, under a longer name.
                    for change in &changes {
                        let ending = change.path.as_str().strip_prefix(located.as_str());
                        if let Some(ending) = ending.filter(|ending| ending.starts_with('.')) {
                            fates
                                .entry(format!("{}{ending}", file.display_path))
                                .or_insert(FileAction::from_diff(change));
                        }
                    }
                }
            }
        }
        Ok(fates)
    }

    /// The disk gets one file, and the user those that it holds.
    fn file_actions_inside_packages(
        &self,
        changes: &ChangeSet,
    ) -> Result<BTreeMap<String, FileAction>> {
        let TargetContext { system, cx, .. } = self.context;
        let members_in = |tree| {
            let package = self.installed_package_in(tree)?;
            package.map_or(Ok(Vec::new()), |package| system.installed_entries(tree, &package))
        };
        // A running system lists a new package only later, so its own file is read.
        let mut deliveries = changes.steps().iter().filter_map(|step| step.change.incoming());
        let new = match deliveries.find(|new| new.package.name == self.summary.name) {
            Some(delivery) => system.package_entries(cx, delivery)?,
            None if changes.steps().is_empty() => members_in(&self.after)?,
            None => Vec::new(),
        };
        let paths = |members: Vec<PackageEntry>| {
            let files =
                members.into_iter().filter(|member| !matches!(member.node, Node::Folder(_)));
            files.map(|member| member.display_path)
        };
        let mut fates: BTreeMap<_, _> =
            paths(members_in(&self.before)?).map(|path| (path, FileAction::Removed)).collect();
        for path in paths(new) {
            fates
                .entry(path)
                .and_modify(|fate| *fate = FileAction::Replaced)
                .or_insert(FileAction::Added);
        }
        Ok(fates)
    }
}
