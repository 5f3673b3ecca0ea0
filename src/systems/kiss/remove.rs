//! Removes what a package's old version has.

use std::collections::HashMap;

use super::database::{FileOwners, InstalledRecord, ManifestLine};
use super::etc::OldFile;
use super::incoming::IncomingPackage;
use super::paths::record_folder;
use crate::base::{Error, ErrorKind, Result, WarningKind};
use crate::disk::{FileKind, TargetPath};
use crate::systems::{ChangeReport, PackageRef, SystemContext};
use crate::transaction::{Node, Tree};

/// What `new` also has in `/etc` is left for its install to judge. Returns the files that the old
/// version had in place, by where they were.
pub fn remove_old_version<'a>(
    cx: &SystemContext<'_>,
    (old, new): (&'a PackageRef, Option<&IncomingPackage>),
    others: &FileOwners,
    tree: &mut Tree<'_>,
    report: &mut ChangeReport,
) -> Result<HashMap<TargetPath, OldFile<'a>>> {
    let name = &old.name;
    let mut record = read_record(tree, &old.name, new.is_some(), report)?;
    let coming: HashMap<_, _> = new
        .iter()
        .flat_map(|new| {
            new.manifest.iter().map(|line| (&line.path, &new.tarball.entries[&line.path]))
        })
        .collect();
    let mut files = Vec::new();
    let mut folders = Vec::new();
    let mut folder_links = Vec::new();
    let mut formers = HashMap::new();
    for line in &record.manifest {
        let Some(located) = tree.try_resolve_parents(&line.path)? else { continue };
        let next = coming.get(&line.path).copied();
        let next_kind = next.and_then(Node::kind);
        if line.is_folder {
            tree.allow_making_writable(located.clone());
            folders.extend((next_kind != Some(FileKind::Folder)).then_some(located));
            continue;
        }
        if others.owner_of(&located).is_some() {
            continue;
        }
        let former = OldFile {
            package: old,
            manifest_path: line.path.clone(),
            checksum: record.etcsums.remove(&line.path),
        };
        let former = &*formers.entry(located.clone()).or_insert(former);
        if tree.kind(&located)?.is_none()
            || line.is_etc_file() && next_kind.is_some_and(|kind| kind != FileKind::Folder)
        {
            continue;
        }
        let makes_room =
            || Ok::<_, Error>(next.is_some() && former.is_unmodified_link(cx, tree, &located)?);
        if line.is_etc_file() && !former.is_safe_to_remove(cx, tree, &located)? && !makes_room()? {
            let why = if tree.kind(&located)? == Some(FileKind::Link) {
                "a link".into()
            } else {
                format!("not as {name} had it")
            };
            report.warn(WarningKind::EditedFile, format!("{line} is kept, as it is {why}"));
        } else if let (Some(destination), true) =
            (tree.read_link(&located)?, tree.is_folder(&located)?)
        {
            let is_unchanged = matches!(next, Some(Node::Link(same)) if *same == destination);
            match others.package_using_link(&line.path).filter(|_| next.is_some() && !is_unchanged)
            {
                Some(user) => report.warn(
                    WarningKind::Record,
                    format!(
                        "{line} stays a link to {destination}, since {user} has files behind it"
                    ),
                ),
                None if matches!(next_kind, None | Some(FileKind::Link)) => {
                    folder_links.push(located)
                }
                None => files.push(located),
            }
        } else {
            files.push(located);
        }
    }
    files.iter().try_for_each(|file| tree.remove(file))?;
    folders.sort_unstable_by(|a, b| b.cmp(a));
    folders.iter().try_for_each(|folder| tree.remove_folder_if_empty(folder))?;
    // As in kiss, a link to a folder outlives its package: other packages' paths may go through it.
    // It goes only with the folder.
    while let Some(link) = pop_dangling_link(tree, &mut folder_links)? {
        tree.remove(&link)?;
        for folder in link
            .ancestors()
            .filter(|folder| folders.binary_search_by(|known| folder.cmp(known)).is_ok())
        {
            tree.remove_folder_if_empty(&folder)?;
        }
    }
    Ok(formers)
}

fn read_record(
    tree: &Tree<'_>,
    name: &str,
    is_repair: bool,
    report: &mut ChangeReport,
) -> Result<InstalledRecord> {
    let mut record = match InstalledRecord::read(tree, name) {
        Err(error) if error.kind == ErrorKind::Damaged && is_repair => InstalledRecord::default(),
        record => record?,
    };
    if record.manifest.is_empty() {
        report.warn(
            WarningKind::Record,
            format!("{name} has no usable manifest, so its old files are unknown and stay"),
        );
        record.manifest = manifest_from_folder(tree, record_folder(name)?)?;
    }
    Ok(record)
}

fn pop_dangling_link(tree: &Tree<'_>, links: &mut Vec<TargetPath>) -> Result<Option<TargetPath>> {
    for at in 0..links.len() {
        if !tree.is_folder(&links[at])? {
            return Ok(Some(links.swap_remove(at)));
        }
    }
    Ok(None)
}

fn manifest_from_folder(tree: &Tree<'_>, top: TargetPath) -> Result<Vec<ManifestLine>> {
    let mut lines = Vec::new();
    let mut pending = vec![top];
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
