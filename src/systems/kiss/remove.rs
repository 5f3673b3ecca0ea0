//! Removes the files of an installed package, for a removal or before its new version is installed.

use std::collections::HashMap;

use super::database::{FileOwners, InstalledRecord, ManifestLine};
use super::etc::OldFile;
use super::incoming::IncomingPackage;
use super::paths::{parse_choice_path, record_folder};
use crate::base::{Error, ErrorKind, Result, WarningKind};
use crate::disk::{FileKind, TargetPath};
use crate::systems::{ChangeReport, PackageRef, SystemContext};
use crate::transaction::{Node, Tree};

/// Removes the files and the emptied folders of `old`. `new` is the version that
/// replaces it, if any.
///
/// Edited `/etc` files stay, and so do files that a package in `other_owners` owns. An `/etc` file
/// that `new` also has is left for the install to decide on. Returns the files that `old` owned, by
/// resolved path.
pub fn remove_old_version<'a>(
    cx: &SystemContext<'_>,
    old: &'a PackageRef,
    new: Option<&IncomingPackage>,
    other_owners: &FileOwners,
    tree: &mut Tree<'_>,
    report: &mut ChangeReport,
) -> Result<HashMap<TargetPath, OldFile<'a>>> {
    let name = &old.name;
    let mut record = read_record(tree, &old.name, new.is_some(), report)?;
    let new_nodes: HashMap<_, _> = new
        .iter()
        .flat_map(|new| {
            new.manifest.iter().map(|line| (&line.path, &new.tarball.entries[&line.path]))
        })
        .collect();
    let mut files = Vec::new();
    let mut folders = Vec::new();
    let mut folder_links = Vec::new();
    let mut old_files = HashMap::new();
    for line in &record.manifest {
        let Some(resolved_path) = tree.try_resolve_parents(&line.path)? else { continue };
        let new_node = new_nodes.get(&line.path).copied();
        let new_kind = new_node.and_then(Node::kind);
        if line.is_folder {
            tree.allow_making_writable(resolved_path.clone());
            if new_kind != Some(FileKind::Folder) {
                folders.push(resolved_path);
            }
            continue;
        }
        if other_owners.owner_of(&resolved_path).is_some() {
            continue;
        }
        if let Some((_, active_path)) = parse_choice_path(&line.path)
            && let Some(checksum) = record.etcsums.remove(&active_path)
        {
            let stored =
                OldFile { package: old, manifest_path: active_path, checksum: Some(checksum) };
            save_edited_alternative(cx, &stored, &resolved_path, tree, report)?;
        }
        let old_file = OldFile {
            package: old,
            manifest_path: line.path.clone(),
            checksum: record.etcsums.remove(&line.path),
        };
        let old_file = &*old_files.entry(resolved_path.clone()).or_insert(old_file);
        if tree.kind(&resolved_path)?.is_none()
            || line.is_etc_file() && new_kind.is_some_and(|kind| kind != FileKind::Folder)
        {
            continue;
        }
        let is_replaceable_link = || {
            Ok::<_, Error>(
                new_node.is_some() && old_file.is_unmodified_link(cx, tree, &resolved_path)?,
            )
        };
        if line.is_etc_file()
            && !old_file.is_safe_to_remove(cx, tree, &resolved_path)?
            && !is_replaceable_link()?
        {
            let reason = if tree.kind(&resolved_path)? == Some(FileKind::Link) {
                "a link".into()
            } else {
                format!("different from the file that {name} installed")
            };
            report.warn(WarningKind::EditedFile, format!("{line} is kept, because it is {reason}"));
        } else if let (Some(destination), true) =
            (tree.read_link(&resolved_path)?, tree.is_folder(&resolved_path)?)
        {
            // A link to a folder. Keep it if replacing it would cut off another package's files.
            // Remove it now if a file or a folder replaces it, and otherwise decide later.
            let is_unchanged = matches!(new_node, Some(Node::Link(same)) if *same == destination);
            let is_replaced = new_node.is_some() && !is_unchanged;
            if is_replaced && let Some(other) = other_owners.package_using_link(&line.path) {
                report.warn(
                    WarningKind::Record,
                    format!(
                        "{line} remains a link to {destination}, because {other} has files under it"
                    ),
                );
            } else if matches!(new_kind, None | Some(FileKind::Link)) {
                folder_links.push(resolved_path);
            } else {
                files.push(resolved_path);
            }
        } else {
            files.push(resolved_path);
        }
    }
    files.iter().try_for_each(|file| tree.remove(file))?;
    // Reverse order puts each folder after its contents.
    folders.sort_unstable_by(|a, b| b.cmp(a));
    folders.iter().try_for_each(|folder| tree.remove_folder_if_empty(folder))?;
    // As in kiss, a link to a folder outlives its package, because other packages' paths may go
    // through it. Such a link is removed only if the folder no longer exists.
    while let Some(link) = pop_dangling_link(tree, &mut folder_links)? {
        tree.remove(&link)?;
        // `folders` is sorted in reverse, so the comparison is reversed too.
        for folder in link
            .ancestors()
            .filter(|folder| folders.binary_search_by(|known| folder.cmp(known)).is_ok())
        {
            tree.remove_folder_if_empty(&folder)?;
        }
    }
    Ok(old_files)
}

/// Copies an inactive alternative for an `/etc` file to `FILE.PACKAGE-edited`, if the user edited it
/// while it was active. It is about to be replaced or removed.
fn save_edited_alternative(
    cx: &SystemContext<'_>,
    stored: &OldFile<'_>,
    stored_path: &TargetPath,
    tree: &mut Tree<'_>,
    report: &mut ChangeReport,
) -> Result<()> {
    let is_edited = match tree.kind(stored_path)? {
        Some(FileKind::File) => !stored.is_safe_to_remove(cx, tree, stored_path)?,
        Some(FileKind::Link) => !stored.is_unmodified_link(cx, tree, stored_path)?,
        _ => false,
    };
    if !is_edited {
        return Ok(());
    }
    let (name, path) = (&stored.package.name, &stored.manifest_path);
    let mut copy = path.parent().child(&format!("{}.{name}-edited", path.name()))?;
    while tree.find_existing(&copy)?.is_some() {
        copy = path.parent().child(&format!("{}~", copy.name()))?;
    }
    let message = format!("the inactive /{path} from {name} was edited, so it is saved as /{copy}");
    report.warn(WarningKind::EditedFile, message);
    let node = tree.node(stored_path)?;
    tree.put(&copy, node)
}

/// Reads the record of a package that is being removed. A damaged record is an error unless
/// `is_being_replaced` is set. Without a usable manifest, the package owns only its folder in the
/// database.
fn read_record(
    tree: &Tree<'_>,
    name: &str,
    is_being_replaced: bool,
    report: &mut ChangeReport,
) -> Result<InstalledRecord> {
    let mut record = match InstalledRecord::read(tree, name) {
        Err(error) if error.kind == ErrorKind::Damaged && is_being_replaced => {
            InstalledRecord::default()
        }
        record => record?,
    };
    if record.manifest.is_empty() {
        report.warn(
            WarningKind::Record,
            format!(
                "{name} has no usable manifest, so its old files are unknown and will not be \
                 removed"
            ),
        );
        record.manifest = manifest_from_folder(tree, record_folder(name)?)?;
    }
    Ok(record)
}

/// Removes from `links`, and returns, a link that no longer leads to a folder.
fn pop_dangling_link(tree: &Tree<'_>, links: &mut Vec<TargetPath>) -> Result<Option<TargetPath>> {
    for index in 0..links.len() {
        if !tree.is_folder(&links[index])? {
            return Ok(Some(links.swap_remove(index)));
        }
    }
    Ok(None)
}

/// Lists a folder and everything in it as manifest lines.
fn manifest_from_folder(tree: &Tree<'_>, root_folder: TargetPath) -> Result<Vec<ManifestLine>> {
    let mut lines = Vec::new();
    let mut pending = vec![root_folder];
    while let Some(path) = pending.pop() {
        let is_folder = tree.kind(&tree.resolve_parents(&path)?)? == Some(FileKind::Folder);
        if is_folder {
            for name in tree.list(&path)? {
                pending.push(path.child(&name)?);
            }
        }
        lines.push(ManifestLine { path, is_folder });
    }
    Ok(lines)
}
