//! Lists the files that one step of a proposal adds, replaces and removes.

use std::collections::{BTreeMap, HashMap};

use super::change_set::ChangeSet;
use super::proposal::Proposal;
use crate::base::{Monitor, Result};
use crate::operations::open::context::TargetContext;
use crate::plan::StepSummary;
use crate::systems::{ChangeReport, OwnedFile, PackageEntry, PackageRef};
use crate::transaction::{Node, PathDiff, Tree};

/// What a step does to one file. The variants are in display order, with losses first.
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

/// The display paths of a step's files, sorted by action and then by path.
pub type StepFiles = Vec<(FileAction, String)>;

/// Lists the files that the step at `position` changes. Empty if the proposal has no preview.
pub fn step_files(proposal: &Proposal, position: usize, monitor: &Monitor) -> Result<StepFiles> {
    let Some(preview) = proposal.preview() else { return Ok(Vec::new()) };
    let snapshot = &proposal.context().snapshot;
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
    let actions = match context.system.capabilities().package_mounts {
        Some(_) => step.file_actions_inside_packages(changes)?,
        None => step.file_actions_on_disk()?,
    };
    let mut files: Vec<_> = actions.into_iter().map(|(path, action)| (action, path)).collect();
    files.sort();
    Ok(files)
}

/// Compares one step's package in the target before and after the whole change.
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
        let Some(package) = self.installed_package_in(tree)? else { return Ok(Vec::new()) };
        self.context.system.owned_files(tree, &package)
    }

    /// Returns the action for each of the package's files that the commit will write or delete. A
    /// file that the commit leaves alone is not listed.
    fn file_actions_on_disk(&self) -> Result<BTreeMap<String, FileAction>> {
        let changes = self.after.changes()?;
        let by_path: HashMap<_, _> = changes.iter().map(|change| (change.path, change)).collect();
        let mut actions = BTreeMap::new();
        for tree in [&self.before, &self.after] {
            for file in self.owned_files_in(tree)? {
                let Some(resolved_path) = tree.try_resolve_parents(&file.path)? else { continue };
                if let Some(change) = by_path.get(&resolved_path) {
                    actions.insert(file.display_path, FileAction::from_diff(change));
                } else if file.is_config_file {
                    // An edited config file is kept, and the new version is written beside it with
                    // an added extension.
                    for change in &changes {
                        if let Some(extension) =
                            change.path.as_str().strip_prefix(resolved_path.as_str())
                            && extension.starts_with('.')
                        {
                            actions
                                .entry(format!("{}{extension}", file.display_path))
                                .or_insert(FileAction::from_diff(change));
                        }
                    }
                }
            }
        }
        Ok(actions)
    }

    /// Returns the action for each file inside the package, for a system that mounts its packages.
    /// Only the package file changes on the disk, but the user sees the files that it contains.
    fn file_actions_inside_packages(
        &self,
        changes: &ChangeSet,
    ) -> Result<BTreeMap<String, FileAction>> {
        let TargetContext { system, cx, .. } = self.context;
        let entries_in = |tree| {
            let Some(package) = self.installed_package_in(tree)? else { return Ok(Vec::new()) };
            system.installed_entries(tree, &package)
        };
        // A running system lists a new package only after activating it, so read the package file.
        let mut incoming = changes.steps().iter().filter_map(|step| step.change.incoming());
        let new_entries = match incoming.find(|fetched| fetched.package.name == self.summary.name) {
            Some(fetched) => system.package_entries(cx, fetched)?,
            // An undo has no package steps, so read the restored package from the tree.
            None if changes.steps().is_empty() => entries_in(&self.after)?,
            None => Vec::new(),
        };
        let paths = |entries: Vec<PackageEntry>| {
            let files = entries.into_iter().filter(|entry| !matches!(entry.node, Node::Folder(_)));
            files.map(|entry| entry.display_path)
        };
        let mut actions: BTreeMap<_, _> =
            paths(entries_in(&self.before)?).map(|path| (path, FileAction::Removed)).collect();
        for path in paths(new_entries) {
            actions
                .entry(path)
                .and_modify(|action| *action = FileAction::Replaced)
                .or_insert(FileAction::Added);
        }
        Ok(actions)
    }
}
