//! Packs a draft, by generating the `.c2p` and `.c2x` of each package that it defines.
//!
//! A draft is a folder with the packages' files at their installed paths. It defines its packages
//! in a Lua table such as `claw.lua`, or has a single package's `.c2p` in `data/app-claw/`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::c2::{self, InstallScript, VersionsByName};
use super::legacy::{self, LegacyEntry};
use super::{C2L_PATH, DATABASE_FOLDER, LEGACY_INDEX_PATH, in_database};
use crate::base::decode::decode_non_dos;
use crate::base::location::{file_name, list_folder};
use crate::base::{Error, ErrorKind, Result, limits};
use crate::disk::{TargetPath, host_path};
use crate::systems::publishing::{Draft, PublishOutput, SymlinkPolicy};
use crate::transaction::Node;

/// Returns the Lua files in which a draft defines its packages, named as in KittenOS's own source
/// tree. `data/app-claw/local.lua` is used only if the folder itself has none.
pub fn definition_files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files = list_folder(folder).unwrap_or_default();
    files.retain(|path| is_definition_file_name(&file_name(path)));
    let legacy_index = folder.join(LEGACY_INDEX_PATH);
    if files.is_empty() && legacy_index.is_file() {
        files.push(legacy_index);
    }
    files
}

pub fn is_definition_file_name(name: &str) -> bool {
    matches!(name, "claw.lua" | "local.lua") || name.ends_with("-claw.lua")
}

/// Returns the packages that have record files in `folder`'s `data/app-claw/`, if that can be
/// listed.
pub fn packages_in_database(folder: &Path) -> VersionsByName {
    let files: Vec<_> = list_folder(&folder.join(DATABASE_FOLDER))
        .unwrap_or_default()
        .iter()
        .map(|path| file_name(path))
        .collect();
    c2::packages_from_file_names(files.iter().map(String::as_str))
}

/// Returns the name and version of the folder's only package, if it has a `.c2p` and the folder is
/// not a repository. Such a package was unpacked here, or its author wrote the panel by hand.
pub fn single_package_with_panel(folder: &Path) -> Option<(String, u64)> {
    let mut names = packages_in_database(folder);
    let (name, versions) = names.pop_first()?;
    if !names.is_empty() || folder.join(C2L_PATH).exists() {
        return None;
    }
    Some((name, *versions.last()?))
}

/// A package that a draft defines.
pub struct PackageDefinition {
    /// The Lua file or `.c2p` that the definition comes from.
    pub definition_file: PathBuf,
    pub entry: LegacyEntry,
    /// The contents of the package's `.c2p`.
    pub panel: Vec<u8>,
}

/// Defines a package from its `.c2p`. The dependencies come from the `.c2x` if there is one, and
/// otherwise from the panel's last line, such as `v10 deps neo`.
fn definition_from_panel(folder: &Path, name: String, version: u64) -> Result<PackageDefinition> {
    let database = folder.join(DATABASE_FOLDER);
    let definition_file = database.join(c2::panel_file_name(&name, version));
    let panel = decode_non_dos(&limits::read_file(&definition_file, limits::MAX_TEXT_BYTES)?).text;
    let dependencies = match limits::read_file_if_exists(
        &database.join(c2::script_file_name(&name)),
        limits::MAX_TEXT_BYTES,
    )? {
        Some(script) => InstallScript::parse(&script)?.dependencies,
        None => {
            let deps_line = panel.lines().next_back().and_then(|line| line.split_once(" deps "));
            let names =
                deps_line.into_iter().flat_map(|(_, names)| names.split(',')).map(str::trim);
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
    Ok(PackageDefinition { definition_file, entry, panel: panel.into() })
}

/// Adds any missing ancestor folders of the entry's files to its folders, parents first.
pub fn add_parent_folders(entry: &mut LegacyEntry) {
    let parent_folders = |file: &String| {
        file.match_indices('/').map(|(slash, _)| file[..slash].to_owned()).collect::<Vec<_>>()
    };
    let needed: BTreeSet<_> = entry.files.iter().flat_map(parent_folders).collect();
    let missing: Vec<_> =
        needed.into_iter().filter(|folder| !entry.folders.contains(folder)).collect();
    entry.folders.extend(missing);
}

/// Reads the packages that a draft defines, and fails if there are none. If the only package lists
/// no files, it gets all the draft's files except the definitions and records.
pub fn read_definitions(folder: &Path, draft: &Draft) -> Result<Vec<PackageDefinition>> {
    let mut definitions = Vec::new();
    for definition_file in definition_files_in(folder) {
        let index = legacy::LegacyIndex::parse(&limits::read_file(
            &definition_file,
            limits::MAX_TEXT_BYTES,
        )?);
        let entries = index.and_then(|index| match index.errors.into_iter().next() {
            Some(error) => Err(error),
            None => Ok(index.entries),
        });
        for entry in entries.map_err(|error| error.context(definition_file.display()))? {
            definitions.push(PackageDefinition {
                definition_file: definition_file.clone(),
                panel: entry.panel_file().contents,
                entry,
            });
        }
    }
    if definitions.is_empty()
        && let Some((name, version)) = single_package_with_panel(folder)
    {
        definitions.push(definition_from_panel(folder, name, version)?);
    }
    match &mut definitions[..] {
        [] => {
            return Err(Error::invalid(format!("{} has no package definition", folder.display())));
        }
        [only] if only.entry.files.is_empty() => {
            let is_package_content = |path: &TargetPath| {
                path.parent().as_str() != DATABASE_FOLDER && !is_definition_file_name(path.as_str())
            };
            only.entry.files = draft
                .files()
                .map(|(path, ..)| path)
                .filter(|path| is_package_content(path))
                .map(TargetPath::to_string)
                .collect();
        }
        _ => {}
    }
    definitions.iter_mut().for_each(|definition| add_parent_folders(&mut definition.entry));
    Ok(definitions)
}

/// Adds a package's `.c2p` and `.c2x` to `output`, and removes the `.c2p` of any other version.
pub fn add_record_files(
    entry: &LegacyEntry,
    panel: Vec<u8>,
    output: &mut PublishOutput,
) -> Result<()> {
    let script = entry.script_file();
    output
        .add_reported_file(in_database(&c2::panel_file_name(&entry.name, entry.version))?, panel)?;
    output.add_reported_file(in_database(&script.name)?, script.contents)?;
    let versions = packages_in_database(&output.folder).remove(&entry.name).unwrap_or_default();
    for other in versions.into_iter().filter(|&other| other != entry.version) {
        output.add(in_database(&c2::panel_file_name(&entry.name, other))?, Node::Absent);
    }
    Ok(())
}

/// Adds the draft's files that `entry` lists to `output`.
pub fn add_package_files(
    draft: &Draft,
    entry: &LegacyEntry,
    output: &mut PublishOutput,
) -> Result<()> {
    let listed_paths: BTreeSet<_> =
        entry.files.iter().map(|file| TargetPath::parse(file)).collect::<Result<_>>()?;
    for (path, content, _) in draft.files().filter(|(path, ..)| listed_paths.contains(*path)) {
        output.add(path.clone(), Node::file(content.clone()));
    }
    Ok(())
}

/// Returns the files in `repository` that earlier builds of these packages list and no other
/// package does. Packing may replace these files.
fn exclusively_owned_files(
    definitions: &[PackageDefinition],
    repository: &Path,
) -> Result<BTreeSet<TargetPath>> {
    let mut owned = BTreeSet::new();
    let mut owned_by_others = BTreeSet::new();
    for name in packages_in_database(repository).into_keys() {
        let script = repository.join(DATABASE_FOLDER).join(c2::script_file_name(&name));
        let script = InstallScript::parse(
            &limits::read_file_if_exists(&script, limits::MAX_TEXT_BYTES)?.unwrap_or_default(),
        );
        if definitions.iter().any(|definition| definition.entry.name == name) {
            owned.extend(script?.files);
        } else {
            owned_by_others.extend(script.unwrap_or_default().files);
        }
    }
    Ok(&owned - &owned_by_others)
}

/// Fails if packing would change a file in `repository` that is not these packages' alone. All of a
/// repository's packages share one tree of files.
fn check_file_conflicts(
    draft: &Draft,
    definitions: &[PackageDefinition],
    repository: &Path,
) -> Result<()> {
    let owned = exclusively_owned_files(definitions, repository)?;
    let listed = definitions.iter().flat_map(|definition| &definition.entry.files);
    let listed_paths: BTreeSet<_> =
        listed.map(|file| TargetPath::parse(file)).collect::<Result<_>>()?;
    for (path, content, _) in
        draft.files().filter(|(path, ..)| listed_paths.contains(*path) && !owned.contains(*path))
    {
        let existing_path = host_path(repository, path)?;
        if let Some(existing) =
            limits::read_file_if_exists(&existing_path, limits::MAX_RECORD_BYTES)?
            && existing != content.read_all(limits::MAX_RECORD_BYTES)?
        {
            let message = format!(
                "{} already exists, and does not belong to this package",
                existing_path.display()
            );
            return Err(Error::new(ErrorKind::FileConflict, message)
                .hint("rename the file, or leave it out of `files`"));
        }
    }
    Ok(())
}

/// Packs the draft in `folder`. With a `repository`, the packages' files and records go there.
/// Without one, only the records are written, into the draft itself.
pub fn pack(folder: &Path, repository: Option<&Path>) -> Result<PublishOutput> {
    let draft = Draft::read(folder, SymlinkPolicy::Follow)?;
    let definitions = read_definitions(folder, &draft)?;
    let mut output = PublishOutput::in_folder(repository.unwrap_or(folder));
    if let Some(repository) = repository {
        check_file_conflicts(&draft, &definitions, repository)?;
    }
    for PackageDefinition { entry, panel, .. } in definitions {
        if repository.is_some() {
            add_package_files(&draft, &entry, &mut output)?;
        }
        add_record_files(&entry, panel, &mut output)?;
    }
    Ok(output)
}
