//! An OpenComputers disk as a target.

use super::c2::{self, Names, Record, Script};
use super::contents::{Contents, is_legacy};
use super::{Claw, DATABASE, LEGACY_INDEX, TOOL, legacy};
use crate::base::decode::{Quirk, decode_modern};
use crate::base::{Error, ErrorKind, Result, WarningKind};
use crate::catalog::{Flags, Listing, PlainIndex};
use crate::disk::{Attributes, TargetPath};
use crate::systems::claims::Claims;
use crate::systems::profile::parse_slashed;
use crate::systems::{Context, FetchedStep, PackageRef, Report, incoming, installed_at, outgoing};
use crate::transaction::{Node, Tree};

enum Database {
    C2(Names),
    Legacy(legacy::Index),
}

fn in_database(name: &str) -> Result<TargetPath> {
    TargetPath::fixed(DATABASE).child(name)
}

impl Database {
    fn read(tree: &Tree<'_>) -> Result<Self> {
        let names =
            c2::names_of_files(tree.list(&TargetPath::fixed(DATABASE))?.iter().map(String::as_str));
        let path = TargetPath::fixed(LEGACY_INDEX);
        match tree.read(&path)?.filter(|_| names.is_empty()) {
            None => Ok(Self::C2(names)),
            Some(bytes) => legacy::Index::parse(&bytes)
                .map(Self::Legacy)
                .map_err(|error| error.within(tree.root().show(&path))),
        }
    }

    /// Also returns whether the list is whole: a script that is missing or unreadable names nothing.
    fn files_of(&self, tree: &Tree<'_>, name: &str) -> Result<(Vec<TargetPath>, bool)> {
        let names = match self {
            Self::Legacy(index) => {
                let files = index.entry(name).into_iter().flat_map(|entry| &entry.files);
                return Ok((files.map(|file| parse_slashed(file)).collect::<Result<_>>()?, true));
            }
            Self::C2(names) => names,
        };
        let path = in_database(&c2::script_name(name))?;
        let bytes = tree.read(&path)?;
        let script = bytes.as_deref().and_then(|bytes| Script::parse(bytes).ok());
        let whole = script.is_some();
        let mut files = script.unwrap_or_default().files;
        // A record that does not list itself must still go with its package.
        let panels = names
            .get(name)
            .into_iter()
            .flatten()
            .map(|version| in_database(&c2::panel_name(name, version)));
        for record in panels.chain(bytes.map(|_| Ok(path))) {
            files.extend(Some(record?).filter(|record| !files.contains(record)));
        }
        Ok((files, whole))
    }
}

pub fn files_of(tree: &Tree<'_>, installed: &PackageRef) -> Result<Vec<TargetPath>> {
    Ok(Database::read(tree)?.files_of(tree, &installed.name)?.0)
}

pub fn installed(tree: &Tree<'_>) -> Result<Listing> {
    let mut index = PlainIndex::default();
    let add = |index: &mut PlainIndex, mut record: Record, path: &TargetPath| {
        let damage = match (&record.panel, record.script.as_deref().map(Script::parse)) {
            (_, Some(Err(error))) => {
                record.script = None;
                Some(format!("its .c2x cannot be read ({error})"))
            }
            (_, None) => Some(
                "its .c2x is missing, so app-claw can neither remove it nor count on it".into(),
            ),
            (None, _) => Some("its .c2p is missing, so app-claw does not list it".into()),
            _ => None,
        };
        let name = &record.name;
        let flags = Flags::default().with(Flags::DAMAGED, damage.is_some());
        let fault = |damage| {
            Error::new(ErrorKind::Damaged, format!("{name} is damaged: {damage}")).of(name)
        };
        index.listing.faults.extend(
            damage
                .map(|damage| fault(damage).hint(format!("repair it with `pawl install {name}`"))),
        );
        let size_of = |file: &TargetPath| Some(tree.root().stat(file).ok()??.size);
        record.add_to(index, installed_at(path), &tree.root().show(path), flags, Some(&size_of))
    };
    match Database::read(tree)? {
        Database::Legacy(legacy) => {
            let path = TargetPath::fixed(LEGACY_INDEX);
            let shown = tree.root().show(&path);
            let text = decode_modern(&tree.read(&path)?.unwrap_or_default());
            index.listing.warnings.extend(text.stumbles(
                &shown,
                TOOL,
                &[Quirk::ByteOrderMark, Quirk::Utf16, Quirk::CtrlZ],
            ));
            index
                .listing
                .faults
                .extend(legacy.faults.into_iter().map(|fault| fault.within(&shown)));
            legacy.entries.iter().try_for_each(|entry| add(&mut index, entry.record(), &path))?;
        }
        Database::C2(names) => {
            for (name, versions) in names {
                let Some(path) = index.or_skip(in_database(&c2::script_name(&name)))? else {
                    continue;
                };
                let version = versions.last().copied();
                let panel = version
                    .map(|version| tree.read(&in_database(&c2::panel_name(&name, version))?));
                let record = Record {
                    version,
                    panel: panel.transpose()?.flatten(),
                    script: tree.read(&path)?,
                    name,
                };
                add(&mut index, record, &path)?;
            }
        }
    }
    Ok(index.finish())
}

/// Every old version goes before any new one comes, so a file may move between packages.
pub fn describe(
    cx: &Context<'_>,
    steps: &[FetchedStep],
    tree: &mut Tree<'_>,
    report: &mut Report,
) -> Result<()> {
    let mut database = Database::read(tree)?;
    let mut scriptless = Vec::new();
    for old in outgoing(steps) {
        let (files, whole) = database.files_of(tree, &old.name)?;
        if !whole {
            scriptless.push(&old.name);
        }
        files.iter().try_for_each(|file| tree.remove(file))?;
        if let Database::Legacy(index) = &mut database {
            index.entries.retain(|entry| entry.name != old.name);
        }
    }
    let brings_c2 = incoming(steps).any(|new| new.package.name == TOOL && !is_legacy(&new.package));
    if let (Database::Legacy(index), true) = (&database, brings_c2) {
        convert(index, tree)?;
        let message = format!(
            "this {TOOL} does not read local.lua, so every record is converted to the current format"
        );
        report.warn(WarningKind::Record, message);
        database = Database::C2(Names::new());
    }
    let brings_legacy =
        incoming(steps).any(|new| new.package.name == TOOL && is_legacy(&new.package));
    if brings_legacy && matches!(database, Database::C2(_)) {
        report.warn(WarningKind::Record, format!("this {TOOL} reads only local.lua, which the disk does not have, so it will list nothing"));
    }
    let mut claims = Claims::new(&Claw, cx);
    for delivery in incoming(steps) {
        let name = &delivery.package.name;
        let mut contents = Contents::read(delivery)?;
        if let Database::Legacy(index) = &mut database {
            index.entries.push(contents.legacy_entry(&delivery.package));
            contents.script.files.retain(|path| !c2::is_record(path, name));
        } else if contents.script.files.iter().filter(|path| c2::is_record(path, name)).count() < 2
        {
            report.warn(WarningKind::Record, format!(
                "{name} does not list both its .c2p and its .c2x, so its record will be incomplete"
            ));
        }
        for folder in &contents.script.folders {
            tree.make_folder(folder, Attributes::default()).map_err(|error| error.of(name))?;
        }
        // Without the old script, its files are still there and nothing says whose they are.
        let adopt = scriptless.contains(&name);
        for path in &contents.script.files {
            let member = contents.member(path).map_err(|error| error.of(name))?;
            claims.put(tree, name, (path, member), adopt, report)?;
        }
        scriptless.retain(|other| *other != name);
    }
    for name in scriptless {
        report.warn(
            WarningKind::Record,
            format!("{name} has no usable .c2x, so its files are unknown and stay"),
        );
    }
    if let Database::Legacy(index) = database {
        require_whole(&index, tree)?;
        tree.put(&TargetPath::fixed(LEGACY_INDEX), Node::file(index.to_bytes()?))?;
    }
    Ok(())
}

fn require_whole(index: &legacy::Index, tree: &Tree<'_>) -> Result<()> {
    let Some(fault) = index.faults.first() else { return Ok(()) };
    let shown = tree.root().show(&TargetPath::fixed(LEGACY_INDEX));
    Err(fault
        .clone()
        .within(shown)
        .hint("mend that entry first: writing the file back would lose it"))
}

/// Gives each package the two files that upstream's converter would, in place of `local.lua`.
fn convert(index: &legacy::Index, tree: &mut Tree<'_>) -> Result<()> {
    require_whole(index, tree)?;
    for entry in &index.entries {
        // Some packages list the database itself, which must not count as missing afterwards.
        let mut entry = entry.clone();
        entry.files.retain(|file| file.trim_start_matches('/') != LEGACY_INDEX);
        for (name, bytes) in [entry.panel_file(), entry.script_file()] {
            tree.put(&in_database(&name)?, Node::file(bytes))?;
        }
    }
    tree.remove(&TargetPath::fixed(LEGACY_INDEX))
}
