//! Everything about one package: its attributes, its dependents and its files.

use serde::Serialize;

use crate::base::location::{expand_user_path, with_forward_slashes};
use crate::base::{Error, ErrorKind, Monitor, Result};
use crate::catalog::{
    Package, PackageDetails, PackageFlags, PackageId, Relation, RelationKind, RowId,
};
use crate::fetch::Fetcher;
use crate::operations::open::Snapshot;
use crate::systems::{
    Alternative, ChangeReport, FetchedPackage, PackageEntry, PackageMounts, PackageRef,
};
use crate::transaction::{Node, Tree};

/// The attributes that people look for, under the labels that the formats give them.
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

pub struct Inspection {
    pub details: PackageDetails,
    pub relations: Vec<Relation<'static>>,
    /// Why some of the details could not be read.
    pub error: Option<Error>,
}

impl Inspection {
    /// Each a label and its lines: what a person asks first, the relations, and then the rest.
    pub fn display_fields(&self) -> Vec<(String, String)> {
        use RelationKind::*;
        let attributes =
            || self.details.attributes.iter().map(|(label, value)| (label.as_str(), value));
        let mut all = PackageDetails::default();
        for label in LEADING_LABELS {
            all.add_attribute(label, self.details.attribute(label).unwrap_or_default());
        }
        let relate = |all: &mut PackageDetails, kind, label| {
            let relations = self.relations.iter().filter(|relation| relation.kind == kind);
            relations.for_each(|relation| all.add_attribute(label, relation.to_string()));
        };
        relate(&mut all, Requires, "Needs");
        relate(&mut all, BuildRequires, "Needs to build");
        relate(&mut all, Conflicts, "Conflicts");
        relate(&mut all, Replaces, "Replaces");
        relate(&mut all, Supplements, "Supplements");
        relate(&mut all, Freshens, "Freshens");
        for (label, value) in attributes().filter(|(label, _)| {
            !LEADING_LABELS.contains(label) && !CHECKSUM_LABELS.contains(label)
        }) {
            all.add_attribute(label, value);
        }
        relate(&mut all, Provides, "Provides");
        self.details
            .build_sources
            .iter()
            .for_each(|(source, _)| all.add_attribute("Sources", source));
        all.attributes
    }

    /// Like `fields`. They go last, after the texts.
    pub fn checksum_fields(&self) -> Vec<(String, String)> {
        let mut all = PackageDetails::default();
        for label in CHECKSUM_LABELS {
            all.add_attribute(label, self.details.attribute(label).unwrap_or_default());
        }
        for (source, checksum) in &self.details.build_sources {
            if let Some(checksum) = checksum {
                all.add_attribute(
                    "Checksums",
                    format!("{}\n  {checksum}", source.rsplit('/').next().unwrap_or(source)),
                );
            }
        }
        all.attributes
    }
}

pub fn inspect(snapshot: &Snapshot, id: PackageId, monitor: &Monitor) -> Inspection {
    let target = &snapshot.target;
    let package = snapshot.catalog.package(id);
    let mut details = package.details();
    let fault = target
        .system
        .complete_details(
            &target.system_context(&target.offline_fetcher(monitor)),
            &package.into(),
            &mut details,
        )
        .err();
    // A source knows more of the same version than the installed copy does, such as its checksum.
    if let Some(offer) = package.same_version_in_source().filter(|_| package.is_installed()) {
        let mut more = inspect(snapshot, offer.id, monitor).details.attributes;
        more.retain(|(label, _)| details.attribute(label).is_none());
        details.attributes.extend(more);
    }
    Inspection { details, relations: package.relations(), error: fault }
}

/// The names that need this one, the installed ones first.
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

/// What a package holds. One that is not installed is fetched, as far as `fetcher` may go.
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
            format!("the files of {} are known only once it is built", package.name),
        ));
    }
    let package = PackageRef::from(package);
    let payload = system.fetch(&cx, &package, &mut ChangeReport::default())?;
    system.package_entries(&cx, &FetchedPackage { package, payload })
}

#[derive(Debug, Clone, Serialize)]
pub struct FileInfo {
    pub path: String,
    pub size: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub missing: bool,
}

pub fn list_files(
    snapshot: &Snapshot,
    package: Package<'_>,
    fetcher: &Fetcher,
) -> Result<Vec<FileInfo>> {
    let line = |PackageEntry { display_path: shown, node }| {
        let plain = FileInfo { path: shown, size: None, link: None, missing: false };
        match node {
            Node::Folder(_) => None,
            Node::Absent => Some(FileInfo { missing: true, ..plain }),
            Node::File(content, _) => Some(FileInfo { size: Some(content.size()), ..plain }),
            Node::Link(destination) => Some(FileInfo { link: Some(destination), ..plain }),
        }
    };
    let mut lines: Vec<_> =
        package_entries(snapshot, package, fetcher)?.into_iter().filter_map(line).collect();
    lines.sort_unstable_by(|a, b| a.path.cmp(&b.path));
    Ok(lines)
}

/// `text` is a path in the target, or on this machine if it starts with the root.
pub fn find_owners(snapshot: &Snapshot, text: &str, monitor: &Monitor) -> Result<Vec<PackageId>> {
    let target = &snapshot.target;
    let fetcher = snapshot.target.offline_fetcher(monitor);
    let system = target.system;
    let tree = target.system_context(&fetcher).tree();
    let host = expand_user_path(text, ".".as_ref());
    let within =
        host.strip_prefix(&target.host_path).ok().filter(|_| host.symlink_metadata().is_ok());
    let path = (system.profile().parse_path)(&within.map_or(text.into(), with_forward_slashes))?;
    let located = tree.resolve_parents(&path)?;
    let mut owners = Vec::new();
    for package in snapshot.catalog.installed() {
        let reference = PackageRef::from(package);
        let mut owns = false;
        for file in system.owned_files(&tree, &reference).unwrap_or_default() {
            owns |= file.path.name().eq_ignore_ascii_case(located.name())
                && tree.resolve_parents(&file.path).is_ok_and(|theirs| theirs == located);
        }
        let holds = |package_mounts: &dyn PackageMounts| {
            package_mounts.contains_path(&tree, &reference, &path).unwrap_or(false)
        };
        if owns || system.capabilities().package_mounts.is_some_and(holds) {
            owners.push(package.id);
        }
    }
    Ok(owners)
}

pub fn list_alternatives(snapshot: &Snapshot) -> Result<Vec<Alternative>> {
    let target = &snapshot.target;
    let Some(alternatives) = target.system.capabilities().alternatives else {
        return Ok(Vec::new());
    };
    alternatives.list(&Tree::new(&target.root, target.system.profile().case_insensitive))
}
