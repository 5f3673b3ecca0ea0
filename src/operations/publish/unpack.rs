//! Extracts packages' contents into a folder that is not a target, such as a compiler's sysroot.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::base::warning::remove_duplicates;
use crate::base::{Error, ErrorKind, Monitor, Result, Warning, WarningKind, text};
use crate::catalog::{Package, PackageFlags, PackageId, RelationKind};
use crate::disk::{ExtendedAttribute, FileKind, Root, TargetPath};
use crate::fetch::map_concurrently;
use crate::operations::change::destination::{
    Destination, DestinationAccess, WriteLog, WritePreview,
};
use crate::operations::open::Snapshot;
use crate::plan::{Request, RequestItem};
use crate::systems::{
    self, ChangeReport, FetchedPackage, FileAttribute, MIME_TYPE_ATTRIBUTE, PackageRef, System,
    UnpackedAttributes,
};
use crate::transaction::{Node, Tree};

/// Returns the packages and all of their runtime dependencies, installed or not. The order is
/// reverse breadth-first, so the packages themselves come last.
fn dependency_closure(
    snapshot: &Snapshot,
    packages: &[PackageId],
    warnings: &mut Vec<String>,
) -> Result<Vec<PackageId>> {
    let catalog = &snapshot.catalog;
    let graph = snapshot.catalog.graph();
    let to_item = |&id: &PackageId| {
        let package = catalog.package(id);
        RequestItem::install(&format!("{}={}", package.name, package.version))
            .with_source(package.source_index())
    };
    let missing_base = catalog.rules.base_package.filter(|base| catalog.find_row(base).is_none());
    let plan = snapshot
        .planner()
        .with_assumed_base(missing_base)
        .plan(&packages.iter().map(to_item).collect::<Request>());
    if let Some(problem) = plan.problems.into_iter().next() {
        return Err(problem);
    }
    let planned: BTreeSet<_> = plan.steps.iter().filter_map(|step| step.incoming()).collect();
    let mut closure: Vec<_> = packages.iter().rev().copied().collect();
    let mut lacks_base = false;
    let mut next = 0;
    while let Some(&id) = closure.get(next) {
        for edge in graph.edges_of_kind(id, RelationKind::Requires) {
            lacks_base |= missing_base.is_some_and(|base| graph.is_missing_part_of(base, edge));
            let provider = graph
                .providers(edge)
                .filter(|&id| planned.contains(&id) || catalog.package(id).is_installed())
                .max();
            let is_new = |id: &PackageId| {
                !closure.iter().any(|&known| catalog.row_of(known) == catalog.row_of(*id))
            };
            closure.extend(provider.filter(is_new));
        }
        next += 1;
    }
    if let Some(base) = missing_base.filter(|_| lacks_base) {
        warnings.push(format!(
            "no source has the base system ({base}), so its libraries and headers are not unpacked"
        ));
    }
    closure.reverse();
    Ok(closure)
}

#[derive(Debug, Clone, Copy)]
pub struct UnpackOptions {
    pub with_dependencies: bool,
    /// Make absolute links into other packages relative, so that they work in the unpacked folder.
    pub relative_links: bool,
}

/// Packages that have been fetched and can now be unpacked.
pub struct UnpackJob<'s> {
    snapshot: &'s Snapshot,
    /// Each package with its file. An installed package that no source offers has none, and its
    /// files are copied from the target.
    packages: Vec<(PackageRef, Option<PathBuf>)>,
    relative_links: bool,
    pub warnings: Vec<String>,
}

impl<'s> UnpackJob<'s> {
    /// Fetches the packages, and optionally their runtime dependencies. Fails if one needs a build.
    pub fn fetch(
        snapshot: &'s Snapshot,
        mut ids: Vec<PackageId>,
        options: UnpackOptions,
        monitor: &Monitor,
    ) -> Result<Self> {
        let mut warnings = Vec::new();
        remove_duplicates(&mut ids);
        if options.with_dependencies {
            ids = dependency_closure(snapshot, &ids, &mut warnings)?;
        }
        let target = &snapshot.target;
        let fetcher = target.fetcher(monitor);
        monitor.start_phase("Fetching", ids.len() as u64);
        let packages = map_concurrently(&ids, |&id| {
            let package = snapshot.catalog.package(id);
            let is_installed_version =
                |offer: &Package<'_>| package.is_installed() && offer.version == package.version;
            let offered = package.row().offers().find(is_installed_version).unwrap_or(package);
            if offered.flags.contains(PackageFlags::NEEDS_BUILD) {
                let message =
                    format!("{} has not been built, so there is nothing to unpack", offered.name);
                return Err(Error::new(ErrorKind::Build, message));
            }
            let package = PackageRef::from(offered);
            let payload = if package.installed {
                None
            } else {
                Some(target.system.fetch(
                    &target.system_context(&fetcher),
                    &package,
                    &mut ChangeReport::default(),
                )?)
            };
            monitor.advance(1);
            Ok((package, payload))
        })?;
        Ok(Self { snapshot, packages, relative_links: options.relative_links, warnings })
    }

    pub fn packages(&self) -> impl Iterator<Item = &PackageRef> {
        self.packages.iter().map(|(package, _)| package)
    }

    /// Returns what [`Self::write`] would do, without doing it.
    pub fn preview(&self, folder: &Path, monitor: &Monitor) -> Result<(WritePreview, WriteLog)> {
        let destination = Destination::open(
            &self.snapshot.target.environment,
            folder,
            DestinationAccess::Preview,
        )?;
        let preview = destination.preflight(&self.describe(&destination, monitor)?.0, monitor)?;
        Ok((preview, destination.into_log()))
    }

    /// Extracts all of the packages into `folder` in one commit.
    pub fn write(&self, folder: &Path, monitor: &Monitor) -> Result<WriteLog> {
        let destination =
            Destination::open(&self.snapshot.target.environment, folder, DestinationAccess::Write)?;
        let (tree, attributes) = self.describe(&destination, monitor)?;
        // Read them first, so that a damaged package stops the command before it writes anything.
        let xattrs = read_as_xattrs(&attributes, &tree, monitor)?;
        let lost = warn_of_lost_attributes(&tree, &xattrs)?;
        destination.commit(&tree, monitor)?;
        let dropped = write_xattrs(destination.root(), &xattrs)?;
        let mut log = destination.into_log();
        log.warnings.extend(lost.into_iter().chain(dropped));
        Ok(log)
    }

    fn describe<'d>(
        &self,
        destination: &'d Destination,
        monitor: &Monitor,
    ) -> Result<(Tree<'d>, UnpackedAttributes)> {
        let target = &self.snapshot.target;
        let fetcher = target.offline_fetcher(monitor);
        let cx = target.system_context(&fetcher);
        let mut tree = destination.tree(cx.case_insensitive);
        let mut attributes = UnpackedAttributes::new();
        for (package, payload) in self.packages.iter().cloned() {
            attributes.extend(match payload {
                Some(payload) => {
                    target.system.unpack(&cx, &FetchedPackage { package, payload }, &mut tree)?
                }
                None => systems::unpack_entries(
                    target.system.installed_entries(&cx.tree(), &package)?,
                    &mut tree,
                )?,
            });
        }
        if self.relative_links {
            make_links_relative(&mut tree, target.system)?;
        }
        Ok((tree, attributes))
    }
}

/// Rewrites each new absolute link that leads into a package, so that it leads to the same file in
/// the tree. On a system that does not mount its packages, that is every absolute link.
fn make_links_relative(tree: &mut Tree<'_>, system: &dyn System) -> Result<()> {
    let mut links = Vec::new();
    for change in tree.changes()? {
        let Node::Link(destination) = change.after else { continue };
        let in_tree = match system.capabilities().package_mounts {
            Some(mounts) => mounts.unpacked_link_destination(destination),
            None => destination.strip_prefix('/').map(str::to_owned),
        };
        links.extend(in_tree.map(|in_tree| (change.path.clone(), in_tree)));
    }
    for (path, in_tree) in links {
        let up = path.ancestors().map(|_| "..");
        let names: Vec<_> = up.chain(in_tree.split('/').filter(|name| !name.is_empty())).collect();
        let relative = if names.is_empty() { ".".into() } else { names.join("/") };
        tree.put_resolved(path, Node::Link(relative))?;
    }
    Ok(())
}

/// Reads the file attributes, and returns them as extended attributes, each with its path.
fn read_as_xattrs(
    attributes: &UnpackedAttributes,
    tree: &Tree<'_>,
    monitor: &Monitor,
) -> Result<Vec<(TargetPath, ExtendedAttribute)>> {
    let mut listed = Vec::new();
    for (path, attributes) in attributes.iter().filter(|(_, attributes)| !attributes.is_empty()) {
        // Linux allows no such attributes on a link, and a link's type says only that it is a link.
        let is_link = tree.kind(path)? == Some(FileKind::Link);
        let kept =
            attributes.iter().filter(|attribute| !is_link || attribute.name != MIME_TYPE_ATTRIBUTE);
        listed.extend(kept.map(|attribute| (path, attribute)));
    }
    let data = FileAttribute::read_all(
        &Vec::from_iter(listed.iter().map(|(_, attribute)| *attribute)),
        monitor,
    )?;
    Ok(listed
        .into_iter()
        .zip(data)
        .map(|((path, attribute), data)| (path.clone(), attribute.to_xattr(&data)))
        .collect())
}

/// Names a file attribute in a message, as "NAME of PATH". Returns `None` if it is not Haiku's.
fn describe_attribute(root: &Root, path: &TargetPath, xattr: &ExtendedAttribute) -> Option<String> {
    Some(format!("{} of {}", FileAttribute::from_xattr(xattr)?.name, root.display_path(path)))
}

/// Returns a warning if a file that `tree` replaces has a file attribute that `new` does not give
/// back to it. The user may have set it by hand.
fn warn_of_lost_attributes(
    tree: &Tree<'_>,
    new: &[(TargetPath, ExtendedAttribute)],
) -> Result<Option<Warning>> {
    let root = tree.root();
    let restored: BTreeSet<_> =
        new.iter().map(|(path, xattr)| (path, &xattr.name, &xattr.value)).collect();
    let mut lost = Vec::new();
    for change in tree.changes()? {
        if change.before.is_none_or(|old| old.kind != FileKind::File) {
            continue;
        }
        for old in root.extended_attributes(change.path)? {
            if !restored.contains(&(change.path, &old.name, &old.value)) {
                lost.extend(describe_attribute(root, change.path, &old));
            }
        }
    }
    // A folder stays in place, so it loses only the attributes that are set again.
    for (path, xattr) in new {
        if root.is_folder(path).unwrap_or(false)
            && root
                .extended_attributes(path)?
                .iter()
                .any(|old| old.name == xattr.name && old.value != xattr.value)
        {
            lost.extend(describe_attribute(root, path, xattr));
        }
    }
    Ok((!lost.is_empty()).then(|| {
        let message = format!("replaced or removed file attributes: {}", text::format_list(&lost));
        Warning::new(WarningKind::EditedFile, message)
    }))
}

/// Sets the extended attributes. Returns a warning if the file system cannot hold some of them.
fn write_xattrs(
    root: &Root,
    xattrs: &[(TargetPath, ExtendedAttribute)],
) -> Result<Option<Warning>> {
    let _open = root.keep_open();
    let failures: Vec<_> = xattrs
        .iter()
        .filter(|(path, xattr)| root.set_extended_attribute(path, xattr).is_err())
        .filter_map(|(path, xattr)| describe_attribute(root, path, xattr))
        .collect();
    if failures.len() < xattrs.len() {
        root.flush_volume(&TargetPath::default())?;
    }
    Ok((!failures.is_empty()).then(|| {
        let message = format!(
            "dropped {} of {}, which this file system cannot hold: {}",
            text::format_count(failures.len()),
            text::pluralise(xattrs.len(), "file attribute"),
            text::format_list(&failures)
        );
        Warning::new(WarningKind::Record, message)
    }))
}
