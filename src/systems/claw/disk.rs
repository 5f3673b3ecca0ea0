//! An OpenComputers disk as a target.

use super::c2::{self, C2Record, InstallScript, VersionsByName};
use super::contents::{ClawPackage, is_from_legacy_index};
use super::{Claw, DATABASE_FOLDER, LEGACY_INDEX_PATH, NATIVE_TOOL, legacy};
use crate::base::decode::{TextQuirk, decode_non_dos};
use crate::base::{Error, ErrorKind, Result, WarningKind};
use crate::catalog::{EagerListingBuilder, Listing, PackageFlags};
use crate::disk::{Attributes, TargetPath};
use crate::systems::claims::PathClaims;
use crate::systems::profile::parse_slash_path;
use crate::systems::{
    ChangeReport, FetchedStep, PackageRef, SystemContext, incoming_packages, origin_of_record,
    outgoing_packages,
};
use crate::transaction::{Node, Tree};

enum InstalledDatabase {
    C2(VersionsByName),
    Legacy(legacy::LegacyIndex),
}

fn database_path(name: &str) -> Result<TargetPath> {
    TargetPath::from_static(DATABASE_FOLDER).child(name)
}

impl InstalledDatabase {
    fn read(tree: &Tree<'_>) -> Result<Self> {
        let names = c2::packages_from_file_names(
            tree.list(&TargetPath::from_static(DATABASE_FOLDER))?.iter().map(String::as_str),
        );
        let path = TargetPath::from_static(LEGACY_INDEX_PATH);
        match tree.read(&path)?.filter(|_| names.is_empty()) {
            None => Ok(Self::C2(names)),
            Some(bytes) => legacy::LegacyIndex::parse(&bytes)
                .map(Self::Legacy)
                .map_err(|error| error.context(tree.root().display_path(&path))),
        }
    }

    /// Also returns whether the list is whole: a script that is missing or unreadable names nothing.
    fn package_files(&self, tree: &Tree<'_>, name: &str) -> Result<(Vec<TargetPath>, bool)> {
        let names = match self {
            Self::Legacy(index) => {
                let files = index.find_entry(name).into_iter().flat_map(|entry| &entry.files);
                return Ok((
                    files.map(|file| parse_slash_path(file)).collect::<Result<_>>()?,
                    true,
                ));
            }
            Self::C2(names) => names,
        };
        let path = database_path(&c2::script_file_name(name))?;
        let bytes = tree.read(&path)?;
        let script = bytes.as_deref().and_then(|bytes| InstallScript::parse(bytes).ok());
        let whole = script.is_some();
        let mut files = script.unwrap_or_default().files;
        // A record that does not list itself must still go with its package.
        let panels = names
            .get(name)
            .into_iter()
            .flatten()
            .map(|version| database_path(&c2::panel_file_name(name, version)));
        for record in panels.chain(bytes.map(|_| Ok(path))) {
            files.extend(Some(record?).filter(|record| !files.contains(record)));
        }
        Ok((files, whole))
    }
}

pub fn installed_files(tree: &Tree<'_>, installed: &PackageRef) -> Result<Vec<TargetPath>> {
    Ok(InstalledDatabase::read(tree)?.package_files(tree, &installed.name)?.0)
}

pub fn load_installed(tree: &Tree<'_>) -> Result<Listing> {
    let mut index = EagerListingBuilder::default();
    let add = |index: &mut EagerListingBuilder, mut record: C2Record, path: &TargetPath| {
        let damage = match (&record.panel, record.script.as_deref().map(InstallScript::parse)) {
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
        let flags = PackageFlags::default().with_if(PackageFlags::DAMAGED, damage.is_some());
        let fault = |damage| {
            Error::new(ErrorKind::Damaged, format!("{name} is damaged: {damage}")).for_package(name)
        };
        index.listing.errors.extend(
            damage
                .map(|damage| fault(damage).hint(format!("repair it with `pawl install {name}`"))),
        );
        let size_of = |file: &TargetPath| Some(tree.root().stat(file).ok()??.size);
        record.add_to_index(
            index,
            origin_of_record(path),
            &tree.root().display_path(path),
            flags,
            Some(&size_of),
        )
    };
    match InstalledDatabase::read(tree)? {
        InstalledDatabase::Legacy(legacy) => {
            let path = TargetPath::from_static(LEGACY_INDEX_PATH);
            let shown = tree.root().display_path(&path);
            let text = decode_non_dos(&tree.read(&path)?.unwrap_or_default());
            index.listing.warnings.extend(text.encoding_warnings(
                &shown,
                NATIVE_TOOL,
                &[TextQuirk::ByteOrderMark, TextQuirk::Utf16, TextQuirk::CtrlZ],
            ));
            index
                .listing
                .errors
                .extend(legacy.errors.into_iter().map(|fault| fault.context(&shown)));
            legacy
                .entries
                .iter()
                .try_for_each(|entry| add(&mut index, entry.to_c2_record(), &path))?;
        }
        InstalledDatabase::C2(names) => {
            for (name, versions) in names {
                let Some(path) =
                    index.skip_on_error(database_path(&c2::script_file_name(&name)))?
                else {
                    continue;
                };
                let version = versions.last().copied();
                let panel = version.map(|version| {
                    tree.read(&database_path(&c2::panel_file_name(&name, version))?)
                });
                let record = C2Record {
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
pub fn describe_changes(
    cx: &SystemContext<'_>,
    steps: &[FetchedStep],
    tree: &mut Tree<'_>,
    report: &mut ChangeReport,
) -> Result<()> {
    let mut database = InstalledDatabase::read(tree)?;
    let mut scriptless = Vec::new();
    for old in outgoing_packages(steps) {
        let (files, whole) = database.package_files(tree, &old.name)?;
        if !whole {
            scriptless.push(&old.name);
        }
        files.iter().try_for_each(|file| tree.remove(file))?;
        if let InstalledDatabase::Legacy(index) = &mut database {
            index.entries.retain(|entry| entry.name != old.name);
        }
    }
    let brings_c2 = incoming_packages(steps)
        .any(|new| new.package.name == NATIVE_TOOL && !is_from_legacy_index(&new.package));
    if let (InstalledDatabase::Legacy(index), true) = (&database, brings_c2) {
        convert_to_c2(index, tree)?;
        let message = format!(
            "this {NATIVE_TOOL} does not read local.lua, so every record is converted to the current format"
        );
        report.warn(WarningKind::Record, message);
        database = InstalledDatabase::C2(VersionsByName::new());
    }
    let brings_legacy = incoming_packages(steps)
        .any(|new| new.package.name == NATIVE_TOOL && is_from_legacy_index(&new.package));
    if brings_legacy && matches!(database, InstalledDatabase::C2(_)) {
        report.warn(WarningKind::Record, format!("this {NATIVE_TOOL} reads only local.lua, which the disk does not have, so it will list nothing"));
    }
    let mut claims = PathClaims::new(&Claw, cx);
    for delivery in incoming_packages(steps) {
        let name = &delivery.package.name;
        let mut contents = ClawPackage::read(delivery)?;
        if let InstalledDatabase::Legacy(index) = &mut database {
            index.entries.push(contents.to_legacy_entry(&delivery.package));
            contents.script.files.retain(|path| !c2::is_record_file(path, name));
        } else if contents.script.files.iter().filter(|path| c2::is_record_file(path, name)).count()
            < 2
        {
            report.warn(WarningKind::Record, format!(
                "{name} does not list both its .c2p and its .c2x, so its record will be incomplete"
            ));
        }
        for folder in &contents.script.folders {
            tree.make_folder(folder, Attributes::default())
                .map_err(|error| error.for_package(name))?;
        }
        // Without the old script, its files are still there and nothing says whose they are.
        let adopt = scriptless.contains(&name);
        for path in &contents.script.files {
            let member = contents.package_entry(path).map_err(|error| error.for_package(name))?;
            claims.claim_and_put(tree, name, (path, member), adopt, report)?;
        }
        scriptless.retain(|other| *other != name);
    }
    for name in scriptless {
        report.warn(
            WarningKind::Record,
            format!("{name} has no usable .c2x, so its files are unknown and stay"),
        );
    }
    if let InstalledDatabase::Legacy(index) = database {
        require_all_entries_readable(&index, tree)?;
        tree.put(&TargetPath::from_static(LEGACY_INDEX_PATH), Node::file(index.to_bytes()?))?;
    }
    Ok(())
}

fn require_all_entries_readable(index: &legacy::LegacyIndex, tree: &Tree<'_>) -> Result<()> {
    let Some(fault) = index.errors.first() else { return Ok(()) };
    let shown = tree.root().display_path(&TargetPath::from_static(LEGACY_INDEX_PATH));
    Err(fault
        .clone()
        .context(shown)
        .hint("mend that entry first: writing the file back would lose it"))
}

/// Gives each package the two files that upstream's converter would, in place of `local.lua`.
fn convert_to_c2(index: &legacy::LegacyIndex, tree: &mut Tree<'_>) -> Result<()> {
    require_all_entries_readable(index, tree)?;
    for entry in &index.entries {
        // Some packages list the database itself, which must not count as missing afterwards.
        let mut entry = entry.clone();
        entry.files.retain(|file| file.trim_start_matches('/') != LEGACY_INDEX_PATH);
        for (name, bytes) in [entry.panel_file(), entry.script_file()] {
            tree.put(&database_path(&name)?, Node::file(bytes))?;
        }
    }
    tree.remove(&TargetPath::from_static(LEGACY_INDEX_PATH))
}
