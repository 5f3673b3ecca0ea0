//! Reads and changes the packages that are installed on an OpenComputers disk.

use super::c2::{self, C2Record, InstallScript, VersionsByName};
use super::contents::{ClawPackage, is_from_legacy_index};
use super::{Claw, DATABASE_FOLDER, LEGACY_INDEX_PATH, NATIVE_TOOL, in_database, legacy};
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

/// A disk's record of its installed packages, in the format that the disk uses.
enum InstalledDatabase {
    C2(VersionsByName),
    Legacy(legacy::LegacyIndex),
}

/// The files of an installed package, including its record files.
struct PackageFiles {
    paths: Vec<TargetPath>,
    /// False if the package's `.c2x` is missing or unreadable, so only its record files are known.
    is_complete: bool,
}

impl InstalledDatabase {
    /// Reads the database. A `local.lua` is used only if the disk has no C2 record files.
    fn read(tree: &Tree<'_>) -> Result<Self> {
        let names = c2::packages_from_file_names(
            tree.list(&TargetPath::from_static(DATABASE_FOLDER))?.iter().map(String::as_str),
        );
        let path = TargetPath::from_static(LEGACY_INDEX_PATH);
        match tree.read(&path)? {
            Some(bytes) if names.is_empty() => legacy::LegacyIndex::parse(&bytes)
                .map(Self::Legacy)
                .map_err(|error| error.context(tree.root().display_path(&path))),
            _ => Ok(Self::C2(names)),
        }
    }

    fn package_files(&self, tree: &Tree<'_>, name: &str) -> Result<PackageFiles> {
        let names = match self {
            Self::Legacy(index) => {
                let files = index.find_entry(name).into_iter().flat_map(|entry| &entry.files);
                let paths = files.map(|file| parse_slash_path(file)).collect::<Result<_>>()?;
                return Ok(PackageFiles { paths, is_complete: true });
            }
            Self::C2(names) => names,
        };
        let script_path = in_database(&c2::script_file_name(name))?;
        let bytes = tree.read(&script_path)?;
        let script = bytes.as_deref().and_then(|bytes| InstallScript::parse(bytes).ok());
        let is_complete = script.is_some();
        let mut paths = script.unwrap_or_default().files;
        // The record files belong to the package even if its script does not list them.
        let panels = names
            .get(name)
            .into_iter()
            .flatten()
            .map(|version| in_database(&c2::panel_file_name(name, version)));
        let mut records = panels.collect::<Result<Vec<_>>>()?;
        if bytes.is_some() {
            records.push(script_path);
        }
        for record in records {
            if !paths.contains(&record) {
                paths.push(record);
            }
        }
        Ok(PackageFiles { paths, is_complete })
    }
}

/// Returns the files of an installed package, including its record files.
pub fn installed_files(tree: &Tree<'_>, installed: &PackageRef) -> Result<Vec<TargetPath>> {
    Ok(InstalledDatabase::read(tree)?.package_files(tree, &installed.name)?.paths)
}

/// Lists the installed packages. A package with a missing or unparsable record file is still
/// listed, but is flagged as damaged and gets an error that says how to repair it.
pub fn load_installed(tree: &Tree<'_>) -> Result<Listing> {
    let mut index = EagerListingBuilder::default();
    let add = |index: &mut EagerListingBuilder, mut record: C2Record, path: &TargetPath| {
        let damage = match (&record.panel, record.script.as_deref().map(InstallScript::parse)) {
            (_, Some(Err(error))) => {
                record.script = None;
                Some(format!("its .c2x cannot be read ({error})"))
            }
            (_, None) => Some(
                "its .c2x is missing, so app-claw cannot remove it or use it as a dependency"
                    .into(),
            ),
            (None, _) => Some("its .c2p is missing, so app-claw does not list it".into()),
            _ => None,
        };
        let name = &record.name;
        let flags = PackageFlags::default().with_if(PackageFlags::DAMAGED, damage.is_some());
        if let Some(damage) = damage {
            let error = Error::new(ErrorKind::Damaged, format!("{name} is damaged: {damage}"))
                .for_package(name)
                .hint(format!("repair it with `pawl install {name}`"));
            index.listing.errors.push(error);
        }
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
            let display_path = tree.root().display_path(&path);
            let text = decode_non_dos(&tree.read(&path)?.unwrap_or_default());
            index.listing.warnings.extend(text.encoding_warnings(
                &display_path,
                NATIVE_TOOL,
                &[TextQuirk::ByteOrderMark, TextQuirk::Utf16, TextQuirk::CtrlZ],
            ));
            index
                .listing
                .errors
                .extend(legacy.errors.into_iter().map(|error| error.context(&display_path)));
            legacy
                .entries
                .iter()
                .try_for_each(|entry| add(&mut index, entry.to_c2_record(), &path))?;
        }
        InstalledDatabase::C2(names) => {
            for (name, versions) in names {
                let Some(path) = index.skip_on_error(in_database(&c2::script_file_name(&name)))?
                else {
                    continue;
                };
                let version = versions.last().copied();
                let panel = version
                    .map(|version| tree.read(&in_database(&c2::panel_file_name(&name, version))?));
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

/// Describes `steps` on `tree`. All outgoing packages are removed before any is installed, so a
/// file can move from one package to another. Folders are never removed, as in app-claw.
///
/// A disk with a `local.lua` keeps that format, so that its own app-claw still works, unless the
/// steps install an app-claw that uses C2.
pub fn describe_changes(
    cx: &SystemContext<'_>,
    steps: &[FetchedStep],
    tree: &mut Tree<'_>,
    report: &mut ChangeReport,
) -> Result<()> {
    let mut database = InstalledDatabase::read(tree)?;
    let mut without_script = Vec::new();
    for old in outgoing_packages(steps) {
        let files = database.package_files(tree, &old.name)?;
        if !files.is_complete {
            without_script.push(&old.name);
        }
        files.paths.iter().try_for_each(|file| tree.remove(file))?;
        if let InstalledDatabase::Legacy(index) = &mut database {
            index.entries.retain(|entry| entry.name != old.name);
        }
    }
    let installs_c2_tool = incoming_packages(steps)
        .any(|new| new.package.name == NATIVE_TOOL && !is_from_legacy_index(&new.package));
    if installs_c2_tool && let InstalledDatabase::Legacy(index) = &database {
        convert_to_c2(index, tree)?;
        let message = format!(
            "this {NATIVE_TOOL} does not read local.lua, so every record is converted to the current format"
        );
        report.warn(WarningKind::Record, message);
        database = InstalledDatabase::C2(VersionsByName::new());
    }
    let installs_legacy_tool = incoming_packages(steps)
        .any(|new| new.package.name == NATIVE_TOOL && is_from_legacy_index(&new.package));
    if installs_legacy_tool && matches!(database, InstalledDatabase::C2(_)) {
        report.warn(
            WarningKind::Record,
            format!(
                "this {NATIVE_TOOL} only reads local.lua, which \
                 the target does not have, so it will not list any packages"
            ),
        );
    }
    let mut claims = PathClaims::new(&Claw, cx);
    for fetched in incoming_packages(steps) {
        let name = &fetched.package.name;
        let mut contents = ClawPackage::read(fetched)?;
        if let InstalledDatabase::Legacy(index) = &mut database {
            index.entries.push(contents.to_legacy_entry(&fetched.package));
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
        // If the old version had no usable script, its files could not be removed and now have no
        // owner. Let the new version overwrite them.
        let adopt = without_script.contains(&name);
        for path in &contents.script.files {
            let entry = contents.package_entry(path).map_err(|error| error.for_package(name))?;
            claims.claim_and_put(tree, name, path, entry, adopt, report)?;
        }
        without_script.retain(|other| *other != name);
    }
    for name in without_script {
        report.warn(
            WarningKind::Record,
            format!("{name} has no usable .c2x, so its files are unknown and will not be removed"),
        );
    }
    if let InstalledDatabase::Legacy(index) = database {
        require_all_entries_readable(&index, tree)?;
        tree.put(&TargetPath::from_static(LEGACY_INDEX_PATH), Node::file(index.to_bytes()?))?;
    }
    Ok(())
}

/// Fails if `local.lua` has an unreadable entry, which rewriting or converting the file would lose.
fn require_all_entries_readable(index: &legacy::LegacyIndex, tree: &Tree<'_>) -> Result<()> {
    let Some(error) = index.errors.first() else { return Ok(()) };
    let display_path = tree.root().display_path(&TargetPath::from_static(LEGACY_INDEX_PATH));
    Err(error
        .clone()
        .context(display_path)
        .hint("fix that entry first, because it would be lost when pawl rewrites the file"))
}

/// Replaces `local.lua` with the `.c2p` and `.c2x` files that upstream's converter would write.
fn convert_to_c2(index: &legacy::LegacyIndex, tree: &mut Tree<'_>) -> Result<()> {
    require_all_entries_readable(index, tree)?;
    for entry in &index.entries {
        // Some packages list `local.lua` itself, which must not be reported as missing afterwards.
        let mut entry = entry.clone();
        entry.files.retain(|file| file.trim_start_matches('/') != LEGACY_INDEX_PATH);
        for file in [entry.panel_file(), entry.script_file()] {
            tree.put(&in_database(&file.name)?, Node::file(file.contents))?;
        }
    }
    tree.remove(&TargetPath::from_static(LEGACY_INDEX_PATH))
}
