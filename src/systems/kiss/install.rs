//! Describes installs, upgrades and removals on a [`Tree`]. This decides which package gets each
//! path, and whose copy is stored as an alternative.

use std::collections::{HashMap, HashSet};

use super::alternatives::{self, replace_manifest_path};
use super::database::{FileOwners, InstalledRecord, ManifestLine, format_manifest};
use super::etc::{self, OldFile, UpdateAction};
use super::incoming::IncomingPackage;
use super::paths::{CHOICES_FOLDER, choice_path, record_folder};
use super::remove::remove_old_version;
use super::tarball::Tarball;
use crate::base::{Error, ErrorKind, Result, WarningKind};
use crate::catalog::RelationKind;
use crate::disk::{Attributes, FileKind, TargetPath};
use crate::systems::{Alternative, ChangeReport, FetchedStep, SystemContext, outgoing_packages};
use crate::transaction::{Node, Tree};

/// The most dependencies of one package that are checked for being installed.
const MAX_CHECKED_DEPENDENCIES: usize = 128;

/// The state for installing a commit's incoming packages, once the outgoing ones are removed.
struct Installer<'a, 't> {
    cx: &'a SystemContext<'a>,
    tree: &'a mut Tree<'t>,
    /// The owner of each file in `tree`, updated as packages are installed.
    owners: FileOwners,
    report: &'a mut ChangeReport,
    /// The files that the outgoing packages owned, by resolved path.
    old_files: HashMap<TargetPath, OldFile<'a>>,
    /// The packages whose version changes, which excludes reinstalls.
    upgraded_packages: Vec<&'a str>,
}

/// Applies `steps` to `tree`.
///
/// Every old version is removed before any new one is installed, so that a file can move between
/// packages, and a path can change from a file into a folder or a link.
pub fn describe(
    cx: &SystemContext<'_>,
    steps: &[FetchedStep],
    tree: &mut Tree<'_>,
    report: &mut ChangeReport,
) -> Result<()> {
    let outgoing_names: Vec<_> = outgoing_packages(steps).map(|old| old.name.as_str()).collect();
    let mut stored_alternatives = Vec::new();
    if !outgoing_names.is_empty()
        && !tree.list(&TargetPath::from_static(CHOICES_FOLDER))?.is_empty()
    {
        stored_alternatives = alternatives::list(tree, &FileOwners::read(tree)?)?;
        stored_alternatives
            .retain(|alternative| !outgoing_names.contains(&alternative.package.as_str()));
    }
    check_no_orphaned_alternatives(steps, &stored_alternatives)?;

    let owners = FileOwners::read_excluding(tree, &outgoing_names)?;
    let mut old_files = HashMap::new();
    let mut incoming_packages = Vec::new();
    for step in steps {
        let new = step
            .change
            .incoming()
            .map(|fetched| IncomingPackage::read(fetched, cx.monitor()))
            .transpose()?;
        if let Some(old) = step.change.outgoing() {
            old_files.extend(remove_old_version(cx, old, new.as_ref(), &owners, tree, report)?);
        }
        incoming_packages.extend(new);
    }
    let pairs = steps.iter().filter_map(|step| step.change.outgoing().zip(step.change.incoming()));
    let upgraded_packages = pairs
        .filter(|(old, new)| old.version != new.package.version)
        .map(|(old, _)| old.name.as_str())
        .collect();
    let mut installer = Installer { cx, tree, owners, report, old_files, upgraded_packages };
    incoming_packages.iter().try_for_each(|new| installer.reserve_owned_paths(new))?;
    for new in &incoming_packages {
        installer.install_package(new).map_err(|error| error.for_package(&new.name))?;
    }
    installer.handle_dropped_paths(steps, &stored_alternatives)?;
    incoming_packages.iter().try_for_each(|new| installer.warn_of_missing_dependencies(new))
}

/// Whether `tarball` has a path at which the installed package `old` has a file, or has a file where
/// `old` has a folder.
pub fn takes_paths_from(tree: &Tree<'_>, tarball: &Tarball, old: &str) -> Result<bool> {
    let (mut old_files, mut old_folders) = (HashSet::new(), HashSet::new());
    for line in InstalledRecord::read(tree, old)?.manifest {
        let paths = if line.is_folder { &mut old_folders } else { &mut old_files };
        paths.extend(tree.find_existing(&line.path)?);
    }
    for (path, node) in &tarball.entries {
        let Some(resolved_path) = tree.find_existing(path)? else { continue };
        if old_files.contains(&resolved_path)
            || old_folders.contains(&resolved_path) && node.kind() != Some(FileKind::Folder)
        {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Refuses to remove a package that provides a path for which another package has an alternative,
/// unless the removal is forced.
fn check_no_orphaned_alternatives(
    steps: &[FetchedStep],
    stored_alternatives: &[Alternative],
) -> Result<()> {
    let removals = steps.iter().filter(|step| step.change.is_removal() && !step.forced);
    for name in removals.filter_map(|step| Some(&step.change.outgoing()?.name)) {
        if let Some(Alternative { package, path, .. }) =
            stored_alternatives.iter().find(|alternative| alternative.active.as_ref() == Some(name))
        {
            let message = format!(
                "cannot remove {name}: it provides {path}, and {package} has an inactive \
                 alternative for it"
            );
            let hint = format!(
                "switch to it first with `pawl alternatives {package} {path}`, or add --force if \
                 this change installs another {path}"
            );
            return Err(Error::new(ErrorKind::Needed, message).for_package(name).hint(hint));
        }
    }
    Ok(())
}

impl Installer<'_, '_> {
    /// Assigns to `new` the paths that its old version owned, so that it keeps them whichever
    /// package is installed first.
    fn reserve_owned_paths(&mut self, new: &IncomingPackage) -> Result<()> {
        for line in new.manifest.iter().filter(|line| !line.is_folder) {
            let Some(resolved_path) = self.tree.try_resolve_parents(&line.path)? else { continue };
            if self
                .old_files
                .get(&resolved_path)
                .is_some_and(|old_file| old_file.package.name == *new.name)
            {
                self.owners.add(&new.name, resolved_path, line.path.clone());
            }
        }
        Ok(())
    }

    /// Installs every path in the manifest. A file that another package owns becomes an
    /// alternative.
    fn install_package(&mut self, new: &IncomingPackage) -> Result<()> {
        let mut manifest = new.manifest.clone();
        // Install folders, then links, then files. If a link and a file resolve to the same
        // path, the file wins.
        let install_order = |line: &ManifestLine| match new.tarball.entries[&line.path].kind() {
            Some(FileKind::Folder) => 0,
            Some(FileKind::Link) => 1,
            _ => 2,
        };
        manifest.sort_by(|a, b| a.path.cmp(&b.path));
        manifest.sort_by_cached_key(install_order);
        let mut has_choices = false;
        for line in &mut manifest {
            let node = new.node_to_install(line, self.cx.settings.umask);
            if let Node::Folder(attributes) = node {
                self.tree.make_folder(&line.path, attributes)?;
                continue;
            }
            let mut resolved_path = self.tree.resolve_parents(&line.path)?;
            let owner = self.owners.owner_of(&resolved_path).map(str::to_owned);
            match owner {
                Some(owner) if owner != *new.name => {
                    self.warn_or_refuse_alternative(&new.name, &owner, &resolved_path)?;
                    line.path = choice_path(&new.name, &resolved_path)?;
                    resolved_path = self.tree.resolve_parents(&line.path)?;
                    self.tree.put_resolved(resolved_path.clone(), node)?;
                    has_choices = true;
                }
                _ => {
                    if let Some(other_path) = self.owners.manifest_path_of(&resolved_path)
                        && *other_path != line.path
                        && new.tarball.entries.get(other_path).and_then(Node::kind)
                            == Some(FileKind::File)
                    {
                        self.report.warn(
                            WarningKind::Record,
                            format!(
                                "{line} and /{other_path} of {} are the same file on this target, \
                                 because of a symbolic link",
                                new.name
                            ),
                        );
                    }
                    self.install_file(line, &resolved_path, node)?;
                }
            }
            self.owners.add(&new.name, resolved_path, line.path.clone());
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

    /// Warns that a file of `name` becomes an alternative, or fails if `KISS_CHOICE` forbids that.
    fn warn_or_refuse_alternative(
        &mut self,
        name: &str,
        owner: &str,
        resolved_path: &TargetPath,
    ) -> Result<()> {
        // Both values disable alternatives here. kiss's code treats 1 as off, although its own
        // message says that 1 means on.
        if let Some(value @ ("0" | "1")) = self.cx.settings.env_var("KISS_CHOICE") {
            let message = format!(
                "cannot install {name}: /{resolved_path} belongs to {owner}, and KISS_CHOICE={value} forbids alternatives"
            );
            return Err(Error::new(ErrorKind::FileConflict, message).hint("unset KISS_CHOICE"));
        }
        let message = format!(
            "/{resolved_path} belongs to {owner}, so the one from {name} is kept as an \
             alternative; switch to it with `pawl alternatives {name} /{resolved_path}`"
        );
        self.report.warn(WarningKind::Alternative, message);
        Ok(())
    }

    fn belongs_to_upgraded_package(&self, resolved_path: &TargetPath) -> bool {
        self.old_files.get(resolved_path).is_some_and(|old_file| {
            self.upgraded_packages.contains(&old_file.package.name.as_str())
        })
    }

    /// Writes a file or link, unless the existing one must stay: an edited `/etc` file, or a link
    /// or folder that is still in use.
    fn install_file(
        &mut self,
        line: &ManifestLine,
        resolved_path: &TargetPath,
        incoming: Node,
    ) -> Result<()> {
        let present = self.tree.node(resolved_path)?;
        let action = match (&present, &incoming) {
            (Node::Link(old_destination), Node::Link(new_destination))
                if old_destination == new_destination =>
            {
                UpdateAction::Keep
            }
            (Node::Link(_), _)
                if self.tree.is_folder(resolved_path)?
                    && self.owners.package_using_link(&line.path).is_some() =>
            {
                UpdateAction::Keep
            }
            (Node::Folder(_), Node::Link(destination)) => {
                self.report.warn(
                    WarningKind::Record,
                    format!(
                        "{line} is a folder that is still \
                         in use, so it is not replaced by a link to {destination}"
                    ),
                );
                UpdateAction::Keep
            }
            // As in kiss, deleting an `/etc` file counts as an edit, which an upgrade preserves.
            // Reinstalling the same version is a repair, and restores the file.
            (Node::Absent, Node::File(..))
                if line.is_etc_file()
                    && self.belongs_to_upgraded_package(resolved_path)
                    && etc::is_unchanged_in_package(
                        self.cx,
                        self.old_files.get(resolved_path),
                        &incoming,
                    )? =>
            {
                UpdateAction::Keep
            }
            (Node::File(..) | Node::Link(_), _) if line.is_etc_file() => etc::choose_action(
                self.cx,
                resolved_path,
                self.old_files.get(resolved_path),
                &present,
                &incoming,
            )?,
            _ => UpdateAction::Replace,
        };
        match action {
            UpdateAction::Keep => Ok(()),
            UpdateAction::Replace => self.tree.put_resolved(resolved_path.clone(), incoming),
            UpdateAction::SaveAsNew => {
                self.report.warn(
                    WarningKind::EditedFile,
                    format!("{line} was edited, so the new one is saved as {line}.new"),
                );
                self.tree.put(
                    &resolved_path.parent().child(&format!("{}.new", resolved_path.name()))?,
                    incoming,
                )
            }
        }
    }

    /// Handles the alternatives whose active provider was removed or replaced by one of `steps`.
    ///
    /// If a new version dropped the path, its only alternative is activated. Among several, the one
    /// that this plan installed is activated, if there is exactly one. A path that is left without
    /// a provider gets a warning.
    fn handle_dropped_paths(
        &mut self,
        steps: &[FetchedStep],
        alternatives: &[Alternative],
    ) -> Result<()> {
        for alternative in alternatives {
            let Some(provider) = &alternative.active else { continue };
            let provider_step = steps
                .iter()
                .find(|step| step.change.outgoing().is_some_and(|old| old.name == *provider));
            let Some(step) = provider_step else { continue };
            let mut candidates: Vec<_> =
                alternatives.iter().filter(|other| other.path == alternative.path).collect();
            if candidates.len() > 1 {
                candidates.retain(|candidate| step.installed_earlier.contains(&candidate.package));
            }
            if !step.change.is_removal()
                && let [successor] = candidates[..]
            {
                self.activate_if_no_provider(successor)?;
            }
            self.warn_if_no_provider(alternative)?;
        }
        Ok(())
    }

    /// Returns the manifest line and the resolved path that an alternative would have if it were
    /// active, or `None` if a package owns that path or it cannot be resolved.
    fn unowned_path_of(
        &self,
        alternative: &Alternative,
    ) -> Result<Option<(ManifestLine, TargetPath)>> {
        let line = ManifestLine::file(TargetPath::parse(alternative.path.trim_start_matches('/'))?);
        let resolved_path = self
            .tree
            .try_resolve_parents(&line.path)?
            .filter(|resolved_path| self.owners.owner_of(resolved_path).is_none());
        Ok(resolved_path.map(|resolved_path| (line, resolved_path)))
    }

    fn warn_if_no_provider(&mut self, alternative: &Alternative) -> Result<()> {
        if self.unowned_path_of(alternative)?.is_some() {
            let Alternative { package, path, .. } = alternative;
            let old_provider = alternative.active.as_deref().unwrap_or_default();
            let message = format!(
                "{old_provider} no longer has {path}; run `pawl alternatives {package} {path}` to \
                 use the one from {package}"
            );
            self.report.warn(WarningKind::Alternative, message);
        }
        Ok(())
    }

    /// Activates an alternative whose path has no owner. This completes the move of a file between
    /// two packages: if the receiving package was upgraded first, its copy became an alternative.
    fn activate_if_no_provider(&mut self, alternative: &Alternative) -> Result<()> {
        let Some((line, resolved_path)) = self.unowned_path_of(alternative)? else { return Ok(()) };
        let Alternative { package, path, .. } = alternative;
        let old_provider = alternative.active.as_deref().unwrap_or_default();
        let choice = choice_path(package, &line.path)?;
        let node = self.tree.node(&self.tree.resolve_parents(&choice)?)?;
        self.install_file(&line, &resolved_path, node)?;
        self.tree.remove(&choice)?;
        replace_manifest_path(self.tree, package, &choice, &line.path)?;
        self.owners.add(&package.as_str().into(), resolved_path, line.path);
        self.report.output.push(format!("{path} has moved from {old_provider} to {package}"));
        Ok(())
    }

    /// Warns of run-time dependencies that are not installed, as after a plan that ignored them.
    fn warn_of_missing_dependencies(&mut self, new: &IncomingPackage) -> Result<()> {
        let relations = new.tarball.metadata(&new.name)?.relations();
        for dependency in relations
            .iter()
            .filter(|relation| relation.kind == RelationKind::Requires)
            .take(MAX_CHECKED_DEPENDENCIES)
        {
            if !record_folder(&dependency.name)
                .map_or(Ok(false), |folder| self.tree.is_folder(&folder))?
            {
                self.report.warn(
                    WarningKind::Dependency,
                    format!("{} depends on {}, which is not installed", new.name, dependency.name),
                );
            }
        }
        Ok(())
    }
}
