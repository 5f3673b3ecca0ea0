//! Queries about one package: its details, its dependents and its files. Also finds the owners of a
//! path, and lists alternatives.

use serde::Serialize;

use crate::base::location::{expand_user_path, with_forward_slashes};
use crate::base::{Error, ErrorKind, Monitor, Result};
use crate::catalog::{
    Package, PackageDetails, PackageFlags, PackageId, Relation, RelationKind, RowId,
};
use crate::fetch::Fetcher;
use crate::operations::open::Snapshot;
use crate::systems::FileAttribute;
use crate::systems::{
    Alternative, ChangeReport, FetchedPackage, PackageEntry, PackageMounts, PackageRef,
};
use crate::transaction::{Node, Tree};

/// The attributes to show first, under the labels that the various package formats give them.
const LEADING_LABELS: [&str; 10] = [
    "Category",
    "Hardware",
    "Home page",
    "Primary-site",
    "Licence",
    "License",
    "Copying-policy",
    "Author",
    "Vendor",
    "File size",
];

const CHECKSUM_LABELS: [&str; 2] = ["SHA-256", "Checksum"];

/// Everything that can be learned about a package without downloading it.
pub struct Inspection {
    pub details: PackageDetails,
    pub relations: Vec<Relation<'static>>,
    /// Why some of the details could not be read.
    pub error: Option<Error>,
}

impl Inspection {
    /// Returns the fields to display, as labels with possibly multi-line values. The most useful
    /// attributes come first, then the relations, and then the rest. Checksums are left out.
    pub fn display_fields(&self) -> Vec<(String, String)> {
        use RelationKind::*;
        let attributes =
            || self.details.attributes.iter().map(|(label, value)| (label.as_str(), value));
        let mut fields = PackageDetails::default();
        for label in LEADING_LABELS {
            fields.add_attribute(label, self.details.attribute(label).unwrap_or_default());
        }
        let add_relations = |fields: &mut PackageDetails, kind, label| {
            let relations = self.relations.iter().filter(|relation| relation.kind == kind);
            relations.for_each(|relation| fields.add_attribute(label, relation.to_string()));
        };
        add_relations(&mut fields, Requires, "Depends on");
        add_relations(&mut fields, BuildRequires, "Build depends");
        add_relations(&mut fields, Conflicts, "Conflicts");
        add_relations(&mut fields, Replaces, "Replaces");
        add_relations(&mut fields, Supplements, "Supplements");
        add_relations(&mut fields, Freshens, "Freshens");
        for (label, value) in attributes().filter(|(label, _)| {
            !LEADING_LABELS.contains(label) && !CHECKSUM_LABELS.contains(label)
        }) {
            fields.add_attribute(label, value);
        }
        add_relations(&mut fields, Provides, "Provides");
        self.details
            .build_sources
            .iter()
            .for_each(|(source, _)| fields.add_attribute("Sources", source));
        fields.attributes
    }

    /// Returns the checksums in the same form as [`Self::display_fields`]. They are separate
    /// because they are shown last, after the package's texts.
    pub fn checksum_fields(&self) -> Vec<(String, String)> {
        let mut fields = PackageDetails::default();
        for label in CHECKSUM_LABELS {
            fields.add_attribute(label, self.details.attribute(label).unwrap_or_default());
        }
        for (source, checksum) in &self.details.build_sources {
            if let Some(checksum) = checksum {
                fields.add_attribute(
                    "Checksums",
                    format!("{}\n  {checksum}", source.rsplit('/').next().unwrap_or(source)),
                );
            }
        }
        fields.attributes
    }
}

/// Collects a package's details and relations. If some cannot be read, the rest are still returned.
pub fn inspect(snapshot: &Snapshot, id: PackageId, monitor: &Monitor) -> Inspection {
    let target = &snapshot.target;
    let package = snapshot.catalog.package(id);
    let mut details = package.details();
    let error = target
        .system
        .complete_details(
            &target.system_context(&target.offline_fetcher(monitor)),
            &package.into(),
            &mut details,
        )
        .err();
    // A source may have attributes that the installed copy lacks, such as the package's checksum.
    if package.is_installed()
        && let Some(offer) = package.same_version_in_source()
    {
        let mut source_attributes = inspect(snapshot, offer.id, monitor).details.attributes;
        source_attributes.retain(|(label, _)| details.attribute(label).is_none());
        details.attributes.extend(source_attributes);
    }
    Inspection { details, relations: package.relations(), error }
}

/// Returns the rows that need any version of `row` to run or to build, with installed rows first.
pub fn dependents(snapshot: &Snapshot, row: RowId) -> Vec<RowId> {
    let catalog = &snapshot.catalog;
    let graph = snapshot.catalog.graph();
    let edges = catalog.row(row).package_ids().iter().flat_map(|&id| {
        [RelationKind::Requires, RelationKind::BuildRequires]
            .map(|kind| graph.incoming_edges(id, kind))
    });
    let rows =
        edges.flatten().map(|edge| catalog.row_of(edge.package)).filter(|&other| other != row);
    let mut rows: Vec<_> = rows.map(|row| (catalog.row(row).installed().is_none(), row)).collect();
    rows.sort_unstable();
    rows.dedup();
    rows.into_iter().map(|(_, row)| row).collect()
}

/// Lists a package's files, folders and links. A package that is not installed is fetched first, so
/// pass an offline `fetcher` to avoid a download.
pub fn package_entries(
    snapshot: &Snapshot,
    package: Package<'_>,
    fetcher: &Fetcher,
) -> Result<Vec<PackageEntry>> {
    let system = snapshot.target.system;
    let cx = snapshot.target.system_context(fetcher);
    if package.is_installed() {
        return system.installed_entries(&cx.tree(), &package.into());
    }
    if package.flags.contains(PackageFlags::NEEDS_BUILD) {
        return Err(Error::new(
            ErrorKind::Build,
            format!("cannot list the files of {} until it is built", package.name),
        ));
    }
    let package = PackageRef::from(package);
    let payload = system.fetch(&cx, &package, &mut ChangeReport::default())?;
    system.package_entries(&cx, &FetchedPackage { package, payload })
}

/// One file or link of a package, as `pawl files` reports it.
#[derive(Debug, Clone, Serialize)]
pub struct FileInfo {
    pub path: String,
    /// `None` for a link or a missing file.
    pub size: Option<u64>,
    /// The destination, if this is a link.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub missing: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub attributes: Vec<FileAttributeInfo>,
}

/// One of the attributes that a file has on Haiku.
#[derive(Debug, Clone, Serialize)]
pub struct FileAttributeInfo {
    pub name: String,
    #[serde(rename = "type")]
    pub type_name: String,
    pub size: u64,
    /// The value, if it is text and was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
}

/// Returns the package's files and links, sorted by path. `with_text` also reads the values of text
/// attributes, which may mean decompressing most of the package.
pub fn list_files(
    snapshot: &Snapshot,
    package: Package<'_>,
    with_text: bool,
    fetcher: &Fetcher,
) -> Result<Vec<FileInfo>> {
    let mut entries = package_entries(snapshot, package, fetcher)?;
    entries.retain(|entry| !matches!(entry.node, Node::Folder(_)));
    let is_wanted = |attribute: &&FileAttribute| with_text && attribute.is_text();
    let wanted: Vec<_> =
        entries.iter().flat_map(|entry| &entry.file_attributes).filter(is_wanted).collect();
    let mut values = FileAttribute::read_all(&wanted, &fetcher.monitor)?.into_iter();
    let mut attribute_info = |attribute: &FileAttribute| FileAttributeInfo {
        name: attribute.name.clone(),
        type_name: attribute.type_name(),
        size: attribute.data.size(),
        text: is_wanted(&attribute)
            .then(|| values.next())
            .flatten()
            .map(|bytes| String::from_utf8_lossy(&bytes).trim_end_matches('\0').to_owned()),
    };
    let file_info = |entry: PackageEntry| {
        let PackageEntry { display_path: path, node, file_attributes } = entry;
        let attributes = file_attributes.iter().map(&mut attribute_info).collect();
        let plain = FileInfo { path, size: None, link: None, missing: false, attributes };
        match node {
            Node::File(content, _) => FileInfo { size: Some(content.size()), ..plain },
            Node::Link(destination) => FileInfo { link: Some(destination), ..plain },
            _ => FileInfo { missing: true, ..plain },
        }
    };
    let mut files: Vec<_> = entries.into_iter().map(file_info).collect();
    files.sort_unstable_by(|a, b| a.path.cmp(&b.path));
    Ok(files)
}

/// If `text` is a host path that exists inside the target, returns it relative to the target.
fn host_path_in_target(snapshot: &Snapshot, text: &str) -> Option<String> {
    let host_path = expand_user_path(text, ".".as_ref());
    let relative = host_path.strip_prefix(&snapshot.target.host_path).ok()?;
    host_path.symlink_metadata().ok()?;
    Some(with_forward_slashes(relative))
}

/// Returns true if `text` is a file name that says nothing about its folder. The name of a file in
/// the current folder counts as a path, if that folder is inside the target.
pub fn is_bare_file_name(snapshot: &Snapshot, text: &str) -> bool {
    let separator = snapshot.target.system.profile().path_separator;
    let has_drive = separator == '\\' && text.contains(':');
    let has_folder = text.contains(separator) || text.contains(std::path::is_separator);
    !has_drive && !has_folder && host_path_in_target(snapshot, text).is_none()
}

/// A file that belongs to an installed package.
pub struct InstalledFile {
    pub package: PackageId,
    /// The path as the system's users write it.
    pub path: String,
}

/// Returns the installed files that have this name, in any folder, sorted by path.
pub fn find_files_named(snapshot: &Snapshot, name: &str, monitor: &Monitor) -> Vec<InstalledFile> {
    let system = snapshot.target.system;
    let profile = system.profile();
    let fetcher = snapshot.target.offline_fetcher(monitor);
    let tree = snapshot.target.system_context(&fetcher).tree();
    let has_name = |path: &String| {
        let file_name = path.rsplit(['/', profile.path_separator]).next().unwrap_or(path);
        file_name == name || profile.case_insensitive && file_name.eq_ignore_ascii_case(name)
    };
    let mut files = Vec::new();
    for package in snapshot.catalog.installed() {
        let reference = PackageRef::from(package);
        let owned_files = system.owned_files(&tree, &reference).unwrap_or_default();
        let mut paths: Vec<_> = owned_files.into_iter().map(|file| file.display_path).collect();
        // A mounted package owns only its package file, so look inside that too.
        if system.capabilities().package_mounts.is_some() {
            let mut entries = system.installed_entries(&tree, &reference).unwrap_or_default();
            entries.retain(|entry| !matches!(entry.node, Node::Folder(_)));
            paths.extend(entries.into_iter().map(|entry| entry.display_path));
        }
        paths.retain(has_name);
        files.extend(paths.into_iter().map(|path| InstalledFile { package: package.id, path }));
    }
    files.sort_by(|a, b| a.path.cmp(&b.path));
    files
}

/// Returns the installed packages that own a path. `text` is a path within the target, or a host
/// path that exists below the target's root.
pub fn find_owners(snapshot: &Snapshot, text: &str, monitor: &Monitor) -> Result<Vec<PackageId>> {
    let target = &snapshot.target;
    let fetcher = snapshot.target.offline_fetcher(monitor);
    let system = target.system;
    let tree = target.system_context(&fetcher).tree();
    let path_in_target = host_path_in_target(snapshot, text).unwrap_or_else(|| text.into());
    let path = (system.profile().parse_path)(&tree, &path_in_target)?;
    let resolved_path = tree.resolve_parents(&path)?;
    let mut owners = Vec::new();
    for package in snapshot.catalog.installed() {
        let reference = PackageRef::from(package);
        let mut owns = false;
        for file in system.owned_files(&tree, &reference).unwrap_or_default() {
            owns |= file.path.name().eq_ignore_ascii_case(resolved_path.name())
                && tree
                    .resolve_parents(&file.path)
                    .is_ok_and(|owned_path| owned_path == resolved_path);
        }
        let contains_path = |package_mounts: &dyn PackageMounts| {
            package_mounts.contains_path(&tree, &reference, &path).unwrap_or(false)
        };
        if owns || system.capabilities().package_mounts.is_some_and(contains_path) {
            owners.push(package.id);
        }
    }
    Ok(owners)
}

/// Lists the target's alternatives. Empty for a system that has no such feature.
pub fn list_alternatives(snapshot: &Snapshot) -> Result<Vec<Alternative>> {
    let target = &snapshot.target;
    let Some(alternatives) = target.system.capabilities().alternatives else {
        return Ok(Vec::new());
    };
    alternatives.list(&Tree::new(&target.root, target.system.profile().case_insensitive))
}
