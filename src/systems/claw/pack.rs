//! Makes the `.c2p` and the `.c2x` of a folder's packages.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::c2::{self, Names, Script};
use super::legacy::{self, Entry};
use super::{DATABASE, LEGACY_INDEX, LIST};
use crate::base::decode::decode_modern;
use crate::base::location::{file_name, list_folder};
use crate::base::{Error, ErrorKind, Result, limits};
use crate::disk::{TargetPath, host_path};
use crate::systems::publishing::{Draft, Links, Output};
use crate::transaction::Node;

/// The files in which an author describes packages, as KittenOS's own tree does.
pub fn tables_in(folder: &Path) -> Vec<PathBuf> {
    let mut tables = list_folder(folder).unwrap_or_default();
    tables.retain(|path| is_table_name(&file_name(path)));
    tables
        .extend(Some(folder.join(LEGACY_INDEX)).filter(|path| tables.is_empty() && path.is_file()));
    tables
}

pub fn is_table_name(name: &str) -> bool {
    matches!(name, "claw.lua" | "local.lua") || name.ends_with("-claw.lua")
}

pub fn names_in(folder: &Path) -> Names {
    let files: Vec<_> = list_folder(&folder.join(DATABASE))
        .unwrap_or_default()
        .iter()
        .map(|path| file_name(path))
        .collect();
    c2::names_of_files(files.iter().map(String::as_str))
}

/// The name and the version of a package that has been unpacked here, or has a panel written by hand.
pub fn lone_panel(folder: &Path) -> Option<(String, u64)> {
    let mut names = names_in(folder);
    let (name, versions) = names.pop_first()?;
    let is_lone = names.is_empty() && !folder.join(LIST).exists();
    Some((name, *versions.last().filter(|_| is_lone)?))
}

/// A package that is to be made.
pub struct Design {
    /// The file that describes it.
    pub described_in: PathBuf,
    pub entry: Entry,
    pub panel: Vec<u8>,
}

fn from_panel(folder: &Path, name: String, version: u64) -> Result<Design> {
    let database = folder.join(DATABASE);
    let described_in = database.join(c2::panel_name(&name, version));
    let panel = decode_modern(&limits::read_file(&described_in, limits::TEXT_BYTES)?).text;
    let dependencies =
        match limits::read_optional(&database.join(c2::script_name(&name)), limits::TEXT_BYTES)? {
            Some(script) => Script::parse(&script)?.dependencies,
            None => {
                let last = panel.lines().next_back().and_then(|line| line.split_once(" deps "));
                let names = last.into_iter().flat_map(|(_, names)| names.split(',')).map(str::trim);
                names.filter(|name| !name.is_empty()).map(str::to_owned).collect()
            }
        };
    let entry = Entry {
        name,
        version,
        dependencies,
        description: c2::summary_of(&panel).into(),
        ..Entry::default()
    };
    Ok(Design { described_in, entry, panel: panel.into() })
}

/// Adds each folder that a file is in, after those above it.
pub fn complete_folders(entry: &mut Entry) {
    let above = |file: &String| {
        file.match_indices('/').map(|(at, _)| file[..at].to_owned()).collect::<Vec<_>>()
    };
    let needed: BTreeSet<_> = entry.files.iter().flat_map(above).collect();
    let missing: Vec<_> =
        needed.into_iter().filter(|folder| !entry.folders.contains(folder)).collect();
    entry.folders.extend(missing);
}

/// A folder's only package need not list its files: it then has all of them.
pub fn designs(folder: &Path, draft: &Draft) -> Result<Vec<Design>> {
    let mut designs = Vec::new();
    for table in tables_in(folder) {
        let index = legacy::Index::parse(&limits::read_file(&table, limits::TEXT_BYTES)?);
        let entries =
            index.and_then(|index| index.faults.into_iter().next().map_or(Ok(index.entries), Err));
        for entry in entries.map_err(|error| error.within(table.display()))? {
            designs.push(Design {
                described_in: table.clone(),
                panel: entry.panel_file().1,
                entry,
            });
        }
    }
    if let Some((name, version)) = lone_panel(folder).filter(|_| designs.is_empty()) {
        designs.push(from_panel(folder, name, version)?);
    }
    match &mut designs[..] {
        [] => return Err(Error::invalid(format!("{} describes no package", folder.display()))),
        [only] if only.entry.files.is_empty() => {
            let is_own = |path: &TargetPath| {
                path.parent().as_str() != DATABASE && !is_table_name(path.as_str())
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
    designs.iter_mut().for_each(|design| complete_folders(&mut design.entry));
    Ok(designs)
}

/// Adds a package's `.c2p` and `.c2x`, in place of those of any other version.
pub fn add_records(entry: &Entry, panel: Vec<u8>, output: &mut Output) -> Result<()> {
    let in_database = |name: &str| TargetPath::fixed(DATABASE).child(name);
    let (script_name, script) = entry.script_file();
    output.add_result(in_database(&c2::panel_name(&entry.name, entry.version))?, panel)?;
    output.add_result(in_database(&script_name)?, script)?;
    let versions = names_in(&output.folder).remove(&entry.name).unwrap_or_default();
    for other in versions.into_iter().filter(|&other| other != entry.version) {
        output.add(in_database(&c2::panel_name(&entry.name, other))?, Node::Absent);
    }
    Ok(())
}

pub fn add_files(draft: &Draft, entry: &Entry, output: &mut Output) -> Result<()> {
    let wanted: BTreeSet<_> =
        entry.files.iter().map(|file| TargetPath::parse(file)).collect::<Result<_>>()?;
    for (path, content, _) in draft.files().filter(|(path, ..)| wanted.contains(*path)) {
        output.add(path.clone(), Node::file(content.clone()));
    }
    Ok(())
}

/// The files that only these packages list in a repository, and so may replace.
fn own_files(designs: &[Design], repository: &Path) -> Result<BTreeSet<TargetPath>> {
    let mut own = BTreeSet::new();
    let mut of_others = BTreeSet::new();
    for name in names_in(repository).into_keys() {
        let script = repository.join(DATABASE).join(c2::script_name(&name));
        let script =
            Script::parse(&limits::read_optional(&script, limits::TEXT_BYTES)?.unwrap_or_default());
        if designs.iter().any(|design| design.entry.name == name) {
            own.extend(script?.files);
        } else {
            of_others.extend(script.unwrap_or_default().files);
        }
    }
    Ok(&own - &of_others)
}

/// All of a repository's packages share one tree, in which these may replace only their own files.
fn check_room(draft: &Draft, designs: &[Design], repository: &Path) -> Result<()> {
    let own = own_files(designs, repository)?;
    let listed = designs.iter().flat_map(|design| &design.entry.files);
    let wanted: BTreeSet<_> = listed.map(|file| TargetPath::parse(file)).collect::<Result<_>>()?;
    for (path, content, _) in
        draft.files().filter(|(path, ..)| wanted.contains(*path) && !own.contains(*path))
    {
        let there = host_path(repository, path)?;
        if let Some(theirs) = limits::read_optional(&there, limits::RECORD_BYTES)?
            && theirs != content.bytes(limits::RECORD_BYTES)?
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
pub fn pack(folder: &Path, repository: Option<&Path>) -> Result<Output> {
    let draft = Draft::read(folder, Links::Follow)?;
    let designs = designs(folder, &draft)?;
    let mut output = Output::in_folder(repository.unwrap_or(folder));
    if let Some(repository) = repository {
        check_room(&draft, &designs, repository)?;
    }
    for Design { entry, panel, .. } in designs {
        if repository.is_some() {
            add_files(&draft, &entry, &mut output)?;
        }
        add_records(&entry, panel, &mut output)?;
    }
    Ok(output)
}
