//! Removes what a package's old version has.

use std::collections::HashMap;

use super::database::{Line, Owners, Record};
use super::etc::Former;
use super::incoming::Incoming;
use super::places::folder_of;
use crate::base::{Error, ErrorKind, Result, WarningKind};
use crate::disk::{Kind, TargetPath};
use crate::systems::{Context, PackageRef, Report};
use crate::transaction::{Node, Tree};

/// What `new` also has in `/etc` is left for its install to judge. Returns the files that the old
/// version had in place, by where they were.
pub fn take_out<'a>(
    cx: &Context<'_>,
    (old, new): (&'a PackageRef, Option<&Incoming>),
    others: &Owners,
    tree: &mut Tree<'_>,
    report: &mut Report,
) -> Result<HashMap<TargetPath, Former<'a>>> {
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
        let Some(located) = tree.reach(&line.path)? else { continue };
        let next = coming.get(&line.path).copied();
        let next_kind = next.and_then(Node::kind);
        if line.is_folder {
            tree.allow_unsealing(located.clone());
            folders.extend((next_kind != Some(Kind::Folder)).then_some(located));
            continue;
        }
        if others.of(&located).is_some() {
            continue;
        }
        let former = Former {
            package: old,
            path: line.path.clone(),
            sum: record.etcsums.remove(&line.path),
        };
        let former = &*formers.entry(located.clone()).or_insert(former);
        if tree.kind(&located)?.is_none()
            || line.is_settings() && next_kind.is_some_and(|kind| kind != Kind::Folder)
        {
            continue;
        }
        let makes_room =
            || Ok::<_, Error>(next.is_some() && former.is_link_as_built(cx, tree, &located)?);
        if line.is_settings() && !former.may_go(cx, tree, &located)? && !makes_room()? {
            let why = if tree.kind(&located)? == Some(Kind::Link) {
                "a link".into()
            } else {
                format!("not as {name} had it")
            };
            report.warn(WarningKind::EditedFile, format!("{line} is kept, as it is {why}"));
        } else if let (Some(destination), true) =
            (tree.link_at(&located)?, tree.is_folder(&located)?)
        {
            let is_unchanged = matches!(next, Some(Node::Link(same)) if *same == destination);
            match others.going_through(&line.path).filter(|_| next.is_some() && !is_unchanged) {
                Some(user) => report.warn(
                    WarningKind::Record,
                    format!(
                        "{line} stays a link to {destination}, since {user} has files behind it"
                    ),
                ),
                None if matches!(next_kind, None | Some(Kind::Link)) => folder_links.push(located),
                None => files.push(located),
            }
        } else {
            files.push(located);
        }
    }
    files.iter().try_for_each(|file| tree.remove(file))?;
    folders.sort_unstable_by(|a, b| b.cmp(a));
    folders.iter().try_for_each(|folder| tree.prune(folder))?;
    // As in kiss, a link to a folder outlives its package: other packages' paths may go through it.
    // It goes only with the folder.
    while let Some(link) = take_dangling(tree, &mut folder_links)? {
        tree.remove(&link)?;
        for folder in link
            .ancestors()
            .filter(|folder| folders.binary_search_by(|known| folder.cmp(known)).is_ok())
        {
            tree.prune(&folder)?;
        }
    }
    Ok(formers)
}

fn read_record(
    tree: &Tree<'_>,
    name: &str,
    is_repair: bool,
    report: &mut Report,
) -> Result<Record> {
    let mut record = match Record::read(tree, name) {
        Err(error) if error.kind == ErrorKind::Damaged && is_repair => Record::default(),
        record => record?,
    };
    if record.manifest.is_empty() {
        report.warn(
            WarningKind::Record,
            format!("{name} has no usable manifest, so its old files are unknown and stay"),
        );
        record.manifest = lines_below(tree, folder_of(name)?)?;
    }
    Ok(record)
}

fn take_dangling(tree: &Tree<'_>, links: &mut Vec<TargetPath>) -> Result<Option<TargetPath>> {
    for at in 0..links.len() {
        if !tree.is_folder(&links[at])? {
            return Ok(Some(links.swap_remove(at)));
        }
    }
    Ok(None)
}

fn lines_below(tree: &Tree<'_>, top: TargetPath) -> Result<Vec<Line>> {
    let mut lines = Vec::new();
    let mut pending = vec![top];
    while let Some(path) = pending.pop() {
        let is_folder = tree.kind(&tree.locate(&path)?)? == Some(Kind::Folder);
        if is_folder {
            for name in tree.list(&path)? {
                pending.push(path.child(&name)?);
            }
        }
        lines.push(Line { path, is_folder });
    }
    Ok(lines)
}
