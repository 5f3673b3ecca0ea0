//! Installs and removals on a root: who gets each path, and whose file waits as an alternative.

use std::collections::HashMap;

use super::alternatives::{self, replace_manifest_path};
use super::database::{FileOwners, ManifestLine, format_manifest};
use super::etc::{self, OldFile, UpdateAction};
use super::incoming::IncomingPackage;
use super::paths::{CHOICES_FOLDER, choice_path, record_folder};
use super::remove::remove_old_version;
use crate::base::{Error, ErrorKind, Result, WarningKind, limits};
use crate::catalog::RelationKind;
use crate::disk::{Attributes, FileKind, TargetPath};
use crate::systems::{Alternative, ChangeReport, FetchedStep, SystemContext, outgoing_packages};
use crate::transaction::{Node, Tree};

struct Installer<'a, 't> {
    cx: &'a SystemContext<'a>,
    tree: &'a mut Tree<'t>,
    owners: FileOwners,
    report: &'a mut ChangeReport,
    /// What the outgoing packages had in place, by where it is.
    old_files: HashMap<TargetPath, OldFile<'a>>,
    /// The packages that change their version.
    upgraded_packages: Vec<&'a str>,
}

/// Every old version goes before any new one comes, so that a file may move between packages,
/// and a path may turn from a file into a folder or a link.
pub fn describe(
    cx: &SystemContext<'_>,
    steps: &[FetchedStep],
    tree: &mut Tree<'_>,
    report: &mut ChangeReport,
) -> Result<()> {
    let leaving: Vec<_> = outgoing_packages(steps).map(|old| old.name.as_str()).collect();
    let mut waiting = Vec::new();
    if !leaving.is_empty() && !tree.list(&TargetPath::from_static(CHOICES_FOLDER))?.is_empty() {
        waiting = alternatives::list(tree, &FileOwners::read(tree)?)?;
        waiting.retain(|one| !leaving.contains(&one.package.as_str()));
    }
    check_no_orphaned_alternatives(steps, &waiting)?;

    let owners = FileOwners::read_excluding(tree, &leaving)?;
    let mut former = HashMap::new();
    let mut arriving = Vec::new();
    for step in steps {
        let new = step
            .change
            .incoming()
            .map(|delivery| IncomingPackage::read(delivery, cx.monitor()))
            .transpose()?;
        if let Some(old) = step.change.outgoing() {
            former.extend(remove_old_version(cx, (old, new.as_ref()), &owners, tree, report)?);
        }
        arriving.extend(new);
    }
    let pairs = steps.iter().filter_map(|step| step.change.outgoing().zip(step.change.incoming()));
    let upgraded = pairs
        .filter(|(old, new)| old.version != new.package.version)
        .map(|(old, _)| old.name.as_str())
        .collect();
    let mut installer =
        Installer { cx, tree, owners, report, old_files: former, upgraded_packages: upgraded };
    arriving.iter().try_for_each(|new| installer.reserve_owned_paths(new))?;
    for new in &arriving {
        installer.install_package(new).map_err(|error| error.for_package(&new.name))?;
    }
    for one in &waiting {
        let gave_it_up = |step: &&FetchedStep| {
            step.change.outgoing().map(|old| &old.name) == one.active.as_ref()
        };
        let Some(step) = steps.iter().find(gave_it_up) else { continue };
        let rivals: Vec<_> = waiting.iter().filter(|other| other.path == one.path).collect();
        let is_of_the_plan =
            |other: &&&Alternative| step.installed_earlier.contains(&other.package);
        let heirs: Vec<_> = if rivals.len() == 1 {
            rivals.iter().collect()
        } else {
            rivals.iter().filter(is_of_the_plan).collect()
        };
        if !step.change.is_removal()
            && let [heir] = heirs[..]
        {
            installer.activate_if_no_provider(heir)?;
        }
        installer.warn_if_no_provider(one)?;
    }
    arriving.iter().try_for_each(|new| installer.warn_of_missing_dependencies(new))
}

fn check_no_orphaned_alternatives(steps: &[FetchedStep], waiting: &[Alternative]) -> Result<()> {
    let removals = steps.iter().filter(|step| step.change.is_removal() && !step.forced);
    for name in removals.filter_map(|step| Some(&step.change.outgoing()?.name)) {
        if let Some(Alternative { package, path, .. }) =
            waiting.iter().find(|one| one.active.as_ref() == Some(name))
        {
            let message = format!(
                "cannot remove {name}: it provides {path}, and {package}'s copy is waiting as an alternative"
            );
            let hint = format!("swap first: `pawl alternatives {package} {path}`");
            return Err(Error::new(ErrorKind::Needed, message).for_package(name).hint(hint));
        }
    }
    Ok(())
}

impl Installer<'_, '_> {
    /// A package that had a path in place keeps it, whichever package comes first.
    fn reserve_owned_paths(&mut self, new: &IncomingPackage) -> Result<()> {
        for line in new.manifest.iter().filter(|line| !line.is_folder) {
            let Some(located) = self.tree.try_resolve_parents(&line.path)? else { continue };
            if self.old_files.get(&located).is_some_and(|former| former.package.name == *new.name) {
                self.owners.add(&new.name, located, line.path.clone());
            }
        }
        Ok(())
    }

    fn install_package(&mut self, new: &IncomingPackage) -> Result<()> {
        let mut manifest = new.manifest.clone();
        // Folders, then links, then files: where a link and a file are one path, the file wins.
        let turn = |line: &ManifestLine| match new.tarball.entries[&line.path].kind() {
            Some(FileKind::Folder) => 0,
            Some(FileKind::Link) => 1,
            _ => 2,
        };
        manifest.sort_by(|a, b| a.path.cmp(&b.path));
        manifest.sort_by_cached_key(turn);
        let mut has_choices = false;
        for line in &mut manifest {
            let node = new.node_to_install(line, self.cx.settings.umask);
            if let Node::Folder(attributes) = node {
                self.tree.make_folder(&line.path, attributes)?;
                continue;
            }
            let mut located = self.tree.resolve_parents(&line.path)?;
            let owner = self.owners.owner_of(&located).map(|(owner, _)| owner.to_owned());
            match owner {
                Some(owner) if owner != *new.name => {
                    self.warn_or_refuse_alternative(&new.name, &owner, &located)?;
                    line.path = choice_path(&new.name, &located)?;
                    located = self.tree.resolve_parents(&line.path)?;
                    self.tree.put_resolved(located.clone(), node)?;
                    has_choices = true;
                }
                _ => {
                    let twin = self
                        .owners
                        .owner_of(&located)
                        .map(|(_, spelled)| spelled)
                        .filter(|spelled| **spelled != line.path);
                    if let (Some(twin), Some(FileKind::File)) =
                        (twin, twin.and_then(|twin| new.tarball.entries.get(twin)?.kind()))
                    {
                        self.report.warn(
                            WarningKind::Record,
                            format!(
                                "{line} and /{twin} of {} are one file here, through a link",
                                new.name
                            ),
                        );
                    }
                    self.install_file(line, &located, node)?;
                }
            }
            self.owners.add(&new.name, located, line.path.clone());
        }
        if has_choices {
            manifest.push(ManifestLine {
                path: TargetPath::from_static(CHOICES_FOLDER),
                is_folder: true,
            });
            let node = Node::File(format_manifest(&manifest).into(), Attributes::with_mode(0o644));
            self.tree.put(&record_folder(&new.name)?.child("manifest")?, node)?;
        }
        Ok(())
    }

    fn warn_or_refuse_alternative(
        &mut self,
        name: &str,
        owner: &str,
        located: &TargetPath,
    ) -> Result<()> {
        // kiss's code takes 1 for off, and its message takes 1 for on.
        if let Some(value @ ("0" | "1")) = self.cx.settings.env_var("KISS_CHOICE") {
            let message = format!(
                "cannot install {name}: /{located} belongs to {owner}, and KISS_CHOICE={value} forbids alternatives"
            );
            return Err(Error::new(ErrorKind::FileConflict, message).hint("unset KISS_CHOICE"));
        }
        let message = format!(
            "/{located} belongs to {owner}, so {name}'s becomes an alternative; swap with `pawl alternatives {name} /{located}`"
        );
        self.report.warn(WarningKind::Alternative, message);
        Ok(())
    }

    fn belongs_to_upgraded_package(&self, located: &TargetPath) -> bool {
        self.old_files
            .get(located)
            .is_some_and(|former| self.upgraded_packages.contains(&former.package.name.as_str()))
    }

    fn install_file(
        &mut self,
        line: &ManifestLine,
        located: &TargetPath,
        coming: Node,
    ) -> Result<()> {
        let present = self.tree.node(located)?;
        let verdict = match (&present, &coming) {
            (Node::Link(one), Node::Link(other)) if one == other => UpdateAction::Keep,
            (Node::Link(_), _)
                if self.tree.is_folder(located)?
                    && self.owners.package_using_link(&line.path).is_some() =>
            {
                UpdateAction::Keep
            }
            (Node::Folder(_), Node::Link(destination)) => {
                self.report.warn(WarningKind::Record, format!("{line} is a folder that is still in use, so it does not become a link to {destination}"));
                UpdateAction::Keep
            }
            // As in kiss, deleting it was an edit. Installing the same version again is a repair.
            (Node::Absent, Node::File(..))
                if line.is_etc_file()
                    && self.belongs_to_upgraded_package(located)
                    && etc::is_unchanged_in_package(
                        self.cx,
                        self.old_files.get(located),
                        &coming,
                    )? =>
            {
                UpdateAction::Keep
            }
            (Node::File(..) | Node::Link(_), _) if line.is_etc_file() => etc::choose_action(
                self.cx,
                located,
                self.old_files.get(located),
                &present,
                &coming,
            )?,
            _ => UpdateAction::Replace,
        };
        match verdict {
            UpdateAction::Keep => Ok(()),
            UpdateAction::Replace => self.tree.put_resolved(located.clone(), coming),
            UpdateAction::SaveAsNew => {
                self.report.warn(
                    WarningKind::EditedFile,
                    format!("{line} was edited, so the new one is saved as {line}.new"),
                );
                self.tree.put(&located.parent().child(&format!("{}.new", located.name()))?, coming)
            }
        }
    }

    /// The file and its place, if no package has one there now.
    fn unowned_path_of(&self, waiting: &Alternative) -> Result<Option<(ManifestLine, TargetPath)>> {
        let line = ManifestLine::file(TargetPath::parse(waiting.path.trim_start_matches('/'))?);
        let located = self
            .tree
            .try_resolve_parents(&line.path)?
            .filter(|located| self.owners.owner_of(located).is_none());
        Ok(located.map(|located| (line, located)))
    }

    fn warn_if_no_provider(&mut self, waiting: &Alternative) -> Result<()> {
        if self.unowned_path_of(waiting)?.is_some() {
            let Alternative { package, path, .. } = waiting;
            let former = waiting.active.as_deref().unwrap_or_default();
            let message = format!(
                "{former} no longer has {path}; `pawl alternatives {package} {path}` puts {package}'s in place"
            );
            self.report.warn(WarningKind::Alternative, message);
        }
        Ok(())
    }

    /// A file that moves to a package which was upgraded first has had to wait as an alternative.
    fn activate_if_no_provider(&mut self, waiting: &Alternative) -> Result<()> {
        let Some((line, located)) = self.unowned_path_of(waiting)? else { return Ok(()) };
        let Alternative { package, path, .. } = waiting;
        let former = waiting.active.as_deref().unwrap_or_default();
        let choice = choice_path(package, &line.path)?;
        let node = self.tree.node(&self.tree.resolve_parents(&choice)?)?;
        self.install_file(&line, &located, node)?;
        self.tree.remove(&choice)?;
        replace_manifest_path(self.tree, package, &choice, &line.path)?;
        self.owners.add(&package.as_str().into(), located, line.path);
        self.report.output.push(format!("{path} has moved from {former} to {package}"));
        Ok(())
    }

    /// For a plan that was told not to look at them.
    fn warn_of_missing_dependencies(&mut self, new: &IncomingPackage) -> Result<()> {
        let relations = new.tarball.metadata(&new.name)?.relations();
        for needed in relations
            .iter()
            .filter(|relation| relation.kind == RelationKind::Requires)
            .take(limits::MAX_DEPTH)
        {
            if !record_folder(&needed.name)
                .map_or(Ok(false), |folder| self.tree.is_folder(&folder))?
            {
                self.report.warn(
                    WarningKind::Dependency,
                    format!("{} needs {}, which is not installed", new.name, needed.name),
                );
            }
        }
        Ok(())
    }
}
