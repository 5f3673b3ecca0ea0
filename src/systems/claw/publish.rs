//! Connects CLAW's linting, packing, indexing and mirroring to the [`Publishing`] trait.

use std::path::Path;

use super::c2::{self, InstallScript};
use super::contents::ClawPackage;
use super::legacy::LegacyEntry;
use super::source::base_dir_of;
use super::{C2L_PATH, DATABASE_FOLDER, in_database, lint, pack};
use crate::base::location::file_name;
use crate::base::{Error, Monitor, Result, limits};
use crate::catalog::Package;
use crate::disk::{TargetPath, host_path};
use crate::systems::publishing::{
    Draft, IndexOutput, LintFindings, MirrorLayout, PackOptions, PublishOutput, SymlinkPolicy,
};
use crate::systems::{
    ChangeReport, FetchedPackage, PackageEntry, PackageRef, Publishing, Sample, SystemContext,
};
use crate::transaction::Node;

/// The [`Publishing`] implementation for CLAW.
pub struct ClawPublisher;

impl Publishing for ClawPublisher {
    fn draft_marker(&self) -> &'static str {
        "claw.lua"
    }

    fn is_draft(&self, folder: &Path) -> bool {
        !pack::definition_files_in(folder).is_empty()
            || pack::single_package_with_panel(folder).is_some()
    }

    fn is_repository(&self, folder: &Path) -> bool {
        pack::packages_in_database(folder)
            .keys()
            .any(|name| folder.join(DATABASE_FOLDER).join(c2::script_file_name(name)).is_file())
            || folder.join(C2L_PATH).exists()
    }

    fn can_lint_file(&self, file: &Path) -> bool {
        file.extension()
            .is_some_and(|extension| ["c2p", "c2x", "c2l"].iter().any(|known| extension == *known))
            || pack::is_definition_file_name(&file_name(file))
    }

    fn lint_draft(&self, folder: &Path, findings: &mut LintFindings, _: &Monitor) -> Result<()> {
        lint::check_draft(folder, findings)
    }

    /// Lints what the file belongs to: the draft of a definition file, the package of a `.c2p` or
    /// `.c2x`, or the whole repository of a `.c2l`.
    fn lint_file(&self, file: &Path, findings: &mut LintFindings, _: &Monitor) -> Result<()> {
        let base_dir = base_dir_of(file);
        let name = file_name(file);
        if pack::is_definition_file_name(&name) {
            return lint::check_draft(base_dir, findings);
        }
        if file.parent() == Some(base_dir) {
            findings.for_file(file.display()).error(
                "location",
                format!("it is not in {DATABASE_FOLDER}"),
                "move it there, below the package's files",
            );
            return Ok(());
        }
        match c2::packages_from_file_names([name.as_str()]).pop_first() {
            Some((name, _)) => lint::check_package(
                base_dir,
                &name,
                &pack::packages_in_database(base_dir).remove(&name).unwrap_or_default(),
                findings,
            )
            .map(drop),
            None => lint::check_repository(base_dir, findings),
        }
    }

    fn lint_repository(
        &self,
        folder: &Path,
        findings: &mut LintFindings,
        _: &Monitor,
    ) -> Result<()> {
        lint::check_repository(folder, findings)
    }

    fn pack(
        &self,
        _: &SystemContext<'_>,
        folder: &Path,
        options: &PackOptions,
        _: &mut ChangeReport,
    ) -> Result<PublishOutput> {
        pack::pack(folder, options.output.as_deref())
    }

    fn add_sample(&self, sample: &Sample, repository: &Path, _: &Path) -> Result<()> {
        let mut entry = LegacyEntry {
            name: sample.name.clone(),
            description: [&*sample.summary, &sample.description].join("\n").trim_end().into(),
            version: sample.version.parse().unwrap_or(0),
            dependencies: sample.requires.clone(),
            files: sample.files.keys().cloned().collect(),
            ..LegacyEntry::default()
        };
        pack::add_parent_folders(&mut entry);
        let draft = Draft::from_sample(sample, SymlinkPolicy::Follow, |text| text.into())?;
        let mut output = PublishOutput::in_folder(repository);
        pack::add_package_files(&draft, &entry, &mut output)?;
        pack::add_record_files(&entry, entry.panel_file().contents, &mut output)?;
        output.write_sample()
    }

    /// Writes `local.c2l`, with the newest `.c2p` and the `.c2x` of each package that has both.
    fn build_index(&self, folder: &Path, _: &Monitor) -> Result<IndexOutput> {
        let mut result =
            IndexOutput { output: PublishOutput::in_folder(folder), ..IndexOutput::default() };
        let mut list = String::new();
        for (name, versions) in pack::packages_in_database(folder) {
            let script = folder.join(DATABASE_FOLDER).join(c2::script_file_name(&name));
            match versions.last() {
                Some(version) if script.is_file() => {
                    list += &format!(
                        "{}\n{}\n",
                        c2::panel_file_name(&name, version),
                        c2::script_file_name(&name)
                    );
                    result.package_count += 1;
                }
                _ => result.skipped_packages.push(
                    Error::invalid(format!("{name} needs both a .c2p and a .c2x"))
                        .for_package(&name),
                ),
            }
        }
        result.output.add_reported_file(TargetPath::from_static(C2L_PATH), list)?;
        Ok(result)
    }

    /// Refuses to start a mirror on a KittenOS disk, which has a database but no `local.c2l`.
    fn check_mirror(&self, mirror: &MirrorLayout<'_>) -> Result<()> {
        let folder = mirror.folder;
        if !mirror.is_new
            || !folder.join(DATABASE_FOLDER).exists()
            || folder.join(C2L_PATH).exists()
        {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "{} is a KittenOS target, and a mirror would replace its files",
            folder.display()
        ))
        .hint("choose another folder, or install to it with --root"))
    }

    fn mirror_path(&self, _: &MirrorLayout<'_>, package: Package<'_>) -> Result<TargetPath> {
        in_database(&c2::script_file_name(package.name))
    }

    /// Compares every file if the source is a folder. A server's files have no checksums, so they
    /// count as current if they exist and the version and the script's checksum match.
    fn is_mirrored(&self, _: &SystemContext<'_>, package: &PackageRef, script_path: &Path) -> bool {
        let Ok(bytes) = limits::read_file(script_path, limits::MAX_TEXT_BYTES) else {
            return false;
        };
        let Ok(script) = InstallScript::parse(&bytes) else { return false };
        let read = |script: &Path, file: &TargetPath| {
            limits::read_file(&host_path(base_dir_of(script), file).ok()?, limits::MAX_RECORD_BYTES)
                .ok()
        };
        let is_current = match (&package.origin.checksum, package.origin.location.as_path()) {
            (Some(expected), _) => {
                let exists = |file| {
                    host_path(base_dir_of(script_path), file).is_ok_and(|file| file.is_file())
                };
                expected.algorithm.hash_bytes(&bytes) == *expected
                    && script.files.iter().all(exists)
            }
            (None, Some(original)) => {
                let is_equal = |file| {
                    read(script_path, file).is_some_and(|copy| Some(copy) == read(original, file))
                };
                limits::read_file(original, limits::MAX_TEXT_BYTES)
                    .is_ok_and(|original_bytes| original_bytes == bytes)
                    && script.files.iter().all(is_equal)
            }
            (None, None) => false,
        };
        is_current
            && script_path
                .with_file_name(c2::panel_file_name(&package.name, &package.version))
                .is_file()
    }

    /// Returns the package's files, and a removal for the `.c2p` of each other version in the
    /// mirror.
    fn mirror_entries(
        &self,
        _: &SystemContext<'_>,
        fetched: &FetchedPackage,
        mirror: &MirrorLayout<'_>,
        script_path: &TargetPath,
        _: &mut ChangeReport,
    ) -> Result<Vec<PackageEntry>> {
        let contents = ClawPackage::read(fetched)?;
        let PackageRef { name, version, .. } = &fetched.package;
        let mut entries = Vec::new();
        for old in pack::packages_in_database(mirror.folder)
            .remove(name)
            .into_iter()
            .flatten()
            .filter(|old| old.to_string() != *version)
        {
            entries.push(PackageEntry::new(
                format!("{DATABASE_FOLDER}/{}", c2::panel_file_name(name, old)),
                Node::Absent,
            ));
        }
        for path in &contents.script.files {
            entries.push(contents.package_entry(path)?);
        }
        // The mirror needs the script even if the script does not list itself.
        if !contents.script.files.contains(script_path) {
            entries.push(contents.package_entry(script_path)?);
        }
        Ok(entries)
    }
}
