//! KittenOS's packages and repositories, from the author's side.

use std::path::Path;

use super::c2::{self, Script};
use super::contents::Contents;
use super::legacy::Entry;
use super::source::top_of;
use super::{DATABASE, LIST, lint, pack};
use crate::base::location::file_name;
use crate::base::{Error, Monitor, Result, limits};
use crate::catalog::Package;
use crate::disk::{TargetPath, host_path};
use crate::systems::publishing::{Draft, Findings, Indexed, Links, Mirror, Output, Packing};
use crate::systems::{Context, FetchedPackage, Member, PackageRef, Publishing, Report, Sample};
use crate::transaction::Node;

pub struct Publisher;

impl Publishing for Publisher {
    fn landmark(&self) -> &'static str {
        "claw.lua"
    }

    fn is_draft(&self, folder: &Path) -> bool {
        !pack::tables_in(folder).is_empty() || pack::lone_panel(folder).is_some()
    }

    fn is_repository(&self, folder: &Path) -> bool {
        pack::names_in(folder)
            .keys()
            .any(|name| folder.join(DATABASE).join(c2::script_name(name)).is_file())
            || folder.join(LIST).exists()
    }

    fn is_own_file(&self, file: &Path) -> bool {
        file.extension()
            .is_some_and(|ending| ["c2p", "c2x", "c2l"].iter().any(|own| ending == *own))
            || pack::is_table_name(&file_name(file))
    }

    fn lint_draft(&self, folder: &Path, findings: &mut Findings, _: &Monitor) -> Result<()> {
        lint::draft(folder, findings)
    }

    fn lint_file(&self, file: &Path, findings: &mut Findings, _: &Monitor) -> Result<()> {
        let top = top_of(file);
        let name = file_name(file);
        if pack::is_table_name(&name) {
            return lint::draft(top, findings);
        }
        if file.parent() == Some(top) {
            findings.about(file.display()).error(
                "location",
                format!("it is not in {DATABASE}"),
                "move it there, below the package's files",
            );
            return Ok(());
        }
        match c2::names_of_files([name.as_str()]).pop_first() {
            Some((name, _)) => lint::package(
                top,
                &name,
                &pack::names_in(top).remove(&name).unwrap_or_default(),
                findings,
            )
            .map(drop),
            None => lint::repository(top, findings),
        }
    }

    fn lint_repository(&self, folder: &Path, findings: &mut Findings, _: &Monitor) -> Result<()> {
        lint::repository(folder, findings)
    }

    fn pack(
        &self,
        _: &Context<'_>,
        folder: &Path,
        packing: &Packing,
        _: &mut Report,
    ) -> Result<Output> {
        pack::pack(folder, packing.output.as_deref())
    }

    fn add_sample(&self, sample: &Sample, repository: &Path, _: &Path) -> Result<()> {
        let mut entry = Entry {
            name: sample.name.clone(),
            description: [&*sample.summary, &sample.description].join("\n").trim_end().into(),
            version: sample.version.parse().unwrap_or(0),
            dependencies: sample.requires.clone(),
            files: sample.files.keys().cloned().collect(),
            ..Entry::default()
        };
        pack::complete_folders(&mut entry);
        let draft = Draft::of_sample(sample, Links::Follow, |text| text.into())?;
        let mut output = Output::in_folder(repository);
        pack::add_files(&draft, &entry, &mut output)?;
        pack::add_records(&entry, entry.panel_file().1, &mut output)?;
        output.write_sample()
    }

    fn index(&self, folder: &Path, _: &Monitor) -> Result<Indexed> {
        let mut indexed = Indexed { output: Output::in_folder(folder), ..Indexed::default() };
        let mut list = String::new();
        for (name, versions) in pack::names_in(folder) {
            let script = folder.join(DATABASE).join(c2::script_name(&name));
            match versions.last().filter(|_| script.is_file()) {
                Some(version) => {
                    list += &format!(
                        "{}\n{}\n",
                        c2::panel_name(&name, version),
                        c2::script_name(&name)
                    );
                    indexed.packages += 1;
                }
                None => indexed
                    .left_out
                    .push(Error::invalid(format!("{name} needs both a .c2p and a .c2x")).of(&name)),
            }
        }
        indexed.output.add_result(TargetPath::fixed(LIST), list)?;
        Ok(indexed)
    }

    fn check_mirror(&self, mirror: &Mirror<'_>) -> Result<()> {
        let folder = mirror.folder;
        if !mirror.is_new || !folder.join(DATABASE).exists() || folder.join(LIST).exists() {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "{} is a KittenOS disk, and a mirror would replace its files",
            folder.display()
        ))
        .hint("name another folder, or install on it with --root"))
    }

    fn place_in(&self, _: &Mirror<'_>, package: Package<'_>) -> Result<TargetPath> {
        TargetPath::fixed(DATABASE).child(&c2::script_name(package.name))
    }

    /// A folder's files are compared. A server's have no checksums, so the version and the script
    /// stand for them.
    fn is_mirrored(&self, _: &Context<'_>, package: &PackageRef, place: &Path) -> bool {
        let Ok(bytes) = limits::read_file(place, limits::TEXT_BYTES) else { return false };
        let Ok(script) = Script::parse(&bytes) else { return false };
        let read = |script: &Path, file: &TargetPath| {
            limits::read_file(&host_path(top_of(script), file).ok()?, limits::RECORD_BYTES).ok()
        };
        let is_current = match (&package.origin.checksum, package.origin.location.path()) {
            (Some(wanted), _) => {
                let is_there =
                    |file| host_path(top_of(place), file).is_ok_and(|file| file.is_file());
                wanted.algorithm.of_bytes(&bytes) == *wanted && script.files.iter().all(is_there)
            }
            (None, Some(original)) => {
                let is_equal =
                    |file| read(place, file).is_some_and(|copy| Some(copy) == read(original, file));
                limits::read_file(original, limits::TEXT_BYTES).is_ok_and(|theirs| theirs == bytes)
                    && script.files.iter().all(is_equal)
            }
            (None, None) => false,
        };
        is_current
            && place.with_file_name(c2::panel_name(&package.name, &package.version)).is_file()
    }

    fn mirrored(
        &self,
        _: &Context<'_>,
        delivery: &FetchedPackage,
        (mirror, place): (&Mirror<'_>, &TargetPath),
        _: &mut Report,
    ) -> Result<Vec<Member>> {
        let contents = Contents::read(delivery)?;
        let PackageRef { name, version, .. } = &delivery.package;
        let mut members = Vec::new();
        for old in pack::names_in(mirror.folder)
            .remove(name)
            .into_iter()
            .flatten()
            .filter(|old| old.to_string() != *version)
        {
            members.push(Member {
                shown: format!("{DATABASE}/{}", c2::panel_name(name, old)),
                node: Node::Absent,
            });
        }
        for path in contents
            .script
            .files
            .iter()
            .chain([place].into_iter().filter(|own| !contents.script.files.contains(own)))
        {
            members.push(contents.member(path)?);
        }
        Ok(members)
    }
}
