//! Makes the `.c2p` and the `.c2x` of a folder's packages.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::c2::{self, InstallScript, VersionsByName};
use super::legacy::{self, LegacyEntry};
use super::{C2L_PATH, DATABASE_FOLDER, LEGACY_INDEX_PATH};
use crate::base::decode::decode_non_dos;
use crate::base::location::{file_name, list_folder};
use crate::base::{Error, ErrorKind, Result, limits};
use crate::disk::{TargetPath, host_path};
use crate::systems::publishing::{Draft, PublishOutput, SymlinkPolicy};
use crate::transaction::Node;

/// The files in which an author describes packages, as KittenOS's own tree does.
pub fn definition_files_in(folder: &Path) -> Vec<PathBuf> {
    let mut tables = list_folder(folder).unwrap_or_default();
    tables.retain(|path| is_definition_file_name(&file_name(path)));
    tables.extend(
        Some(folder.join(LEGACY_INDEX_PATH)).filter(|path| tables.is_empty() && path.is_file()),
    );
    tables
}

pub fn is_definition_file_name(name: &str) -> bool {
    matches!(name, "claw.lua" | "local.lua") || name.ends_with("-claw.lua")
}

pub fn packages_in_database(folder: &Path) -> VersionsByName {
    let files: Vec<_> = list_folder(&folder.join(DATABASE_FOLDER))
        .unwrap_or_default()
        .iter()
        .map(|path| file_name(path))
        .collect();
    c2::packages_from_file_names(files.iter().map(String::as_str))
}

/// The name and the version of a package that has been unpacked here, or has a panel written by hand.
pub fn single_package_with_panel(folder: &Path) -> Option<(String, u64)> {
    let mut names = packages_in_database(folder);
    let (name, versions) = names.pop_first()?;
    let is_lone = names.is_empty() && !folder.join(C2L_PATH).exists();
    Some((name, *versions.last().filter(|_| is_lone)?))
}

/// A package that is to be made.
pub struct PackageDefinition {
    /// The file that describes it.
    pub definition_file: PathBuf,
    pub entry: LegacyEntry,
    pub panel: Vec<u8>,
}

fn definition_from_panel(folder: &Path, name: String, version: u64) -> Result<PackageDefinition> {
    let database = folder.join(DATABASE_FOLDER);
    let described_in = database.join(c2::panel_file_name(&name, version));
    let panel = decode_non_dos(&limits::read_file(&described_in, limits::MAX_TEXT_BYTES)?).text;
    let dependencies = match limits::read_file_if_exists(
        &database.join(c2::script_file_name(&name)),
        limits::MAX_TEXT_BYTES,
    )? {
        Some(script) => InstallScript::parse(&script)?.dependencies,
        None => {
            let last = panel.lines().next_back().and_then(|line| line.split_once(" deps "));
            let names = last.into_iter().flat_map(|(_, names)| names.split(',')).map(str::trim);
            names.filter(|name| !name.is_empty()).map(str::to_owned).collect()
        }
    };
    let entry = LegacyEntry {
        name,
        version,
        dependencies,
        description: c2::panel_summary(&panel).into(),
        ..LegacyEntry::default()
    };
    Ok(PackageDefinition { definition_file: described_in, entry, panel: panel.into() })
}

/// Adds each folder that a file is in, after those above it.
pub fn add_parent_folders(entry: &mut LegacyEntry) {
    let above = |file: &String| {
        file.match_indices('/').map(|(at, _)| file[..at].to_owned()).collect::<Vec<_>>()
    };
    let needed: BTreeSet<_> = entry.files.iter().flat_map(above).collect();
    let missing: Vec<_> =
        needed.into_iter().filter(|folder| !entry.folders.contains(folder)).collect();
    entry.folders.extend(missing);
}

/// A folder's only package need not list its files: it then has all of them.
pub fn read_definitions(folder: &Path, draft: &Draft) -> Result<Vec<PackageDefinition>> {
    let mut designs = Vec::new();
    for table in definition_files_in(folder) {
        let index = legacy::LegacyIndex::parse(&limits::read_file(&table, limits::MAX_TEXT_BYTES)?);
        let entries =
            index.and_then(|index| index.errors.into_iter().next().map_or(Ok(index.entries), Err));
        for entry in entries.map_err(|error| error.context(table.display()))? {
            designs.push(PackageDefinition {
                definition_file: table.clone(),
                panel: entry.panel_file().1,
                entry,
            });
        }
    }
    if let Some((name, version)) = single_package_with_panel(folder).filter(|_| designs.is_empty())
    {
        designs.push(definition_from_panel(folder, name, version)?);
    }
    match &mut designs[..] {
        [] => return Err(Error::invalid(format!("{} describes no package", folder.display()))),
        [only] if only.entry.files.is_empty() => {
            let is_own = |path: &TargetPath| {
                path.parent().as_str() != DATABASE_FOLDER && !is_definition_file_name(path.as_str())
            };
            only.entry.files = draft
                .files()
                .map(|(path, ..)| path)
                .filter(|path| is_own(path))
                .map(TargetPath::to_string)
                .collect();
        }
        _ => {}
    }
    designs.iter_mut().for_each(|design| add_parent_folders(&mut design.entry));
    Ok(designs)
}

/// Adds a package's `.c2p` and `.c2x`, in place of those of any other version.
pub fn add_record_files(
    entry: &LegacyEntry,
    panel: Vec<u8>,
    output: &mut PublishOutput,
) -> Result<()> {
    let in_database = |name: &str| TargetPath::from_static(DATABASE_FOLDER).child(name);
    let (script_name, script) = entry.script_file();
    output
        .add_reported_file(in_database(&c2::panel_file_name(&entry.name, entry.version))?, panel)?;
    output.add_reported_file(in_database(&script_name)?, script)?;
    let versions = packages_in_database(&output.folder).remove(&entry.name).unwrap_or_default();
    for other in versions.into_iter().filter(|&other| other != entry.version) {
        output.add(in_database(&c2::panel_file_name(&entry.name, other))?, Node::Absent);
    }
    Ok(())
}

pub fn add_package_files(
    draft: &Draft,
    entry: &LegacyEntry,
    output: &mut PublishOutput,
) -> Result<()> {
    let wanted: BTreeSet<_> =
        entry.files.iter().map(|file| TargetPath::parse(file)).collect::<Result<_>>()?;
    for (path, content, _) in draft.files().filter(|(path, ..)| wanted.contains(*path)) {
        output.add(path.clone(), Node::file(content.clone()));
    }
    Ok(())
}

/// The files that only these packages list in a repository, and so may replace.
fn exclusively_owned_files(
    designs: &[PackageDefinition],
    repository: &Path,
) -> Result<BTreeSet<TargetPath>> {
    let mut own = BTreeSet::new();
    let mut of_others = BTreeSet::new();
    for name in packages_in_database(repository).into_keys() {
        let script = repository.join(DATABASE_FOLDER).join(c2::script_file_name(&name));
        let script = InstallScript::parse(
            &limits::read_file_if_exists(&script, limits::MAX_TEXT_BYTES)?.unwrap_or_default(),
        );
        if designs.iter().any(|design| design.entry.name == name) {
            own.extend(script?.files);
        } else {
            of_others.extend(script.unwrap_or_default().files);
        }
    }
    Ok(&own - &of_others)
}

/// All of a repository's packages share one tree, in which these may replace only their own files.
fn check_file_conflicts(
    draft: &Draft,
    designs: &[PackageDefinition],
    repository: &Path,
) -> Result<()> {
    let own = exclusively_owned_files(designs, repository)?;
    let listed = designs.iter().flat_map(|design| &design.entry.files);
    let wanted: BTreeSet<_> = listed.map(|file| TargetPath::parse(file)).collect::<Result<_>>()?;
    for (path, content, _) in
        draft.files().filter(|(path, ..)| wanted.contains(*path) && !own.contains(*path))
    {
        let there = host_path(repository, path)?;
        if let Some(theirs) = limits::read_file_if_exists(&there, limits::MAX_RECORD_BYTES)?
            && theirs != content.read_all(limits::MAX_RECORD_BYTES)?
        {
            let message =
                format!("{} is there already, and is not this package's", there.display());
            return Err(Error::new(ErrorKind::FileConflict, message)
                .hint("rename the file, or leave it out of `files`"));
        }
    }
    Ok(())
}

/// Without a `repository`, the records go in the folder itself.
pub fn pack(folder: &Path, repository: Option<&Path>) -> Result<PublishOutput> {
    let draft = Draft::read(folder, SymlinkPolicy::Follow)?;
    let designs = read_definitions(folder, &draft)?;
    let mut output = PublishOutput::in_folder(repository.unwrap_or(folder));
    if let Some(repository) = repository {
        check_file_conflicts(&draft, &designs, repository)?;
    }
    for PackageDefinition { entry, panel, .. } in designs {
        if repository.is_some() {
            add_package_files(&draft, &entry, &mut output)?;
        }
        add_record_files(&entry, panel, &mut output)?;
    }
    Ok(output)
}
