//! Implements [`Publishing`] for KISS: linting, packing and mirroring recipes.

use std::path::{Path, PathBuf};

use super::build::{self, OutputTarball};
use super::flavour::Flavour;
use super::hooks::call_user_hooks;
use super::paths::{origin_path, record_folder};
use super::recipe::{self, Recipe, split_fields};
use super::source_files::{self, MIRROR_SOURCE_CACHE};
use super::sources::{self, BuildSource, BuildSourceKind};
use super::tarball::COMPRESSION_EXTENSIONS;
use super::{lint, repository, sample};
use crate::base::location::{file_name, list_folder};
use crate::base::{Error, Monitor, Result, WarningKind, limits, text};
use crate::catalog::Package;
use crate::disk::{Attributes, TargetPath};
use crate::systems::publishing::{
    Draft, IndexOutput, LintFindings, MirrorLayout, PackOptions, PublishOutput, SymlinkPolicy,
    modified_unix_seconds,
};
use crate::systems::{
    ChangeReport, FetchedPackage, PackageEntry, PackageRef, Publishing, Sample, SystemContext,
};
use crate::transaction::{Content, Node};

/// The [`Publishing`] implementation for KISS. A draft is a recipe, and packing it runs its build.
pub struct Publisher;

/// Returns true even for a recipe that lacks `version` or `build`, so that `lint` can report that.
fn looks_like_recipe(folder: &Path) -> bool {
    ["version", "build"].iter().any(|name| folder.join(name).is_file())
}

/// Returns the recipes of a repository, or of every repository in a checkout.
fn recipes_in(folder: &Path) -> Vec<PathBuf> {
    let repositories = [vec![folder.to_owned()], repository::repositories_in(folder)].concat();
    let mut folders: Vec<_> =
        repositories.iter().flat_map(|folder| list_folder(folder).unwrap_or_default()).collect();
    folders.retain(|folder| !file_name(folder).starts_with('.') && looks_like_recipe(folder));
    folders
}

fn read_recipe_draft(folder: &Path) -> Result<Draft> {
    let mut draft = Draft::read(folder, SymlinkPolicy::Follow)?;
    draft.entries.retain(|path, _| !recipe::GENERATED_FILES.contains(&path.as_str()));
    Ok(draft)
}

fn read_build_sources(cx: &SystemContext<'_>, recipe: &Recipe) -> Result<Vec<BuildSource>> {
    Ok(sources::read(recipe, Flavour::detect(cx, recipe)?)?.sources)
}

fn entries_with_prefix(prefix: &TargetPath, draft: Draft) -> impl Iterator<Item = PackageEntry> {
    draft
        .entries
        .into_iter()
        .map(move |(path, node)| PackageEntry::new(format!("{prefix}/{path}"), node))
}

fn warn_of_missing_dependencies(
    cx: &SystemContext<'_>,
    recipe: &Recipe,
    report: &mut ChangeReport,
) -> Result<()> {
    let depends = recipe.read_text("depends")?.unwrap_or_default();
    let tree = cx.tree();
    let is_installed = |name: &str| {
        record_folder(name).and_then(|record| tree.is_folder(&record)).unwrap_or(false)
    };
    let missing: Vec<_> =
        split_fields(&depends).map(|(name, _)| name).filter(|name| !is_installed(name)).collect();
    if !missing.is_empty() {
        let message = format!(
            "{} is built with the tools on this machine, because no KISS target has {}",
            recipe.name,
            text::format_list(&missing)
        );
        report.warn(WarningKind::Dependency, message);
    }
    Ok(())
}

impl Publishing for Publisher {
    fn draft_marker(&self) -> &'static str {
        "version and build"
    }

    fn is_draft(&self, folder: &Path) -> bool {
        looks_like_recipe(folder)
    }

    fn is_repository(&self, folder: &Path) -> bool {
        !self.is_draft(folder) && recipes_in(folder).iter().any(|folder| recipe::is_recipe(folder))
    }

    fn can_lint_file(&self, file: &Path) -> bool {
        file_name(file).contains(".tar")
    }

    fn lint_draft(
        &self,
        folder: &Path,
        findings: &mut LintFindings,
        monitor: &Monitor,
    ) -> Result<()> {
        lint::check_recipe(folder, findings, monitor)
    }

    fn lint_file(&self, file: &Path, findings: &mut LintFindings, monitor: &Monitor) -> Result<()> {
        lint::check_tarball(file, findings, monitor)
    }

    fn lint_repository(
        &self,
        folder: &Path,
        findings: &mut LintFindings,
        monitor: &Monitor,
    ) -> Result<()> {
        let recipes = recipes_in(folder);
        findings.check_in_parallel(&recipes, |folder, findings| {
            lint::check_recipe(folder, findings, monitor)
        })?;
        lint::check_mixed_flavours(&recipes, findings);
        Ok(())
    }

    fn pack(
        &self,
        cx: &SystemContext<'_>,
        folder: &Path,
        options: &PackOptions,
        report: &mut ChangeReport,
    ) -> Result<PublishOutput> {
        let recipe = Recipe::from_folder(folder)?;
        let default_output = OutputTarball::in_cache(cx.settings, &recipe)?;
        let path = options.output_path(&file_name(&default_output.path));
        let known_extension = COMPRESSION_EXTENSIONS
            .into_iter()
            .find(|extension| path.extension().is_some_and(|actual| actual == *extension));
        let Some(extension) = known_extension else {
            let message = format!(
                "kiss does not recognise the extension of {}, so it could not unpack it",
                file_name(&path)
            );
            return Err(Error::usage(message)
                .hint(format!("use a name such as {}", file_name(&default_output.path))));
        };
        // Built files always have the current time, so clamp them to the time of the
        // newest recipe file.
        let newest_mtime = read_recipe_draft(folder)?
            .files()
            .map(|(.., attributes)| modified_unix_seconds(attributes))
            .max();
        let output_tarball = OutputTarball {
            extension: extension.into(),
            max_mtime: options.max_timestamp.or(newest_mtime),
            path: options.scratch_dir.join("package"),
            is_temporary: true,
        };
        warn_of_missing_dependencies(cx, &recipe, report)?;
        cx.monitor().start_phase("Fetching", 0);
        source_files::fetch_all(cx, &recipe, report)?;
        cx.monitor().start_phase(format!("Building {}", recipe.name), 0);
        build::build(cx, &recipe, &output_tarball, 1, 1, report)?;
        PublishOutput::single_file(&path, Content::from_file(&output_tarball.path)?)
    }

    fn after_pack(
        &self,
        cx: &SystemContext<'_>,
        folder: &Path,
        output: &PublishOutput,
        report: &mut ChangeReport,
    ) -> Result<()> {
        output.reported_files.iter().try_for_each(|tarball| {
            call_user_hooks(
                cx,
                folder,
                &["post-package", &file_name(folder), &tarball.to_string_lossy()],
                report,
            )
        })
    }

    fn add_sample(&self, sample: &Sample, repository: &Path, _: &Path) -> Result<()> {
        sample::write_recipe(&repository.join(&sample.name), sample)
    }

    /// Only counts the recipes. A KISS repository has no index, because kiss reads the folders.
    fn build_index(&self, folder: &Path, _: &Monitor) -> Result<IndexOutput> {
        Ok(IndexOutput {
            package_count: recipes_in(folder).len(),
            output: PublishOutput::in_folder(folder),
            ..IndexOutput::default()
        })
    }

    fn check_mirror(&self, mirror: &MirrorLayout<'_>) -> Result<()> {
        let Some(recipe) = mirror.folder.ancestors().find(|folder| recipe::is_recipe(folder))
        else {
            return Ok(());
        };
        Err(Error::invalid(format!(
            "{} is a recipe, and cannot be used as a mirror",
            recipe.display()
        ))
        .hint("choose another folder"))
    }

    fn mirror_path(&self, _: &MirrorLayout<'_>, package: Package<'_>) -> Result<TargetPath> {
        TargetPath::default().child(package.name)
    }

    /// Returns true if the mirror has the same recipe and all of its downloads. A recipe with a git
    /// source never counts as mirrored, because only a fetch can tell whether that source changed.
    fn is_mirrored(
        &self,
        cx: &SystemContext<'_>,
        package: &PackageRef,
        mirrored_folder: &Path,
    ) -> bool {
        let contents = |folder: &Path| {
            let draft = read_recipe_draft(folder)?;
            let files = draft.files().map(|(path, content, attributes)| {
                Ok((
                    path.clone(),
                    content.read_all(limits::MAX_RECORD_BYTES)?,
                    attributes.is_executable(),
                ))
            });
            files.collect::<Result<Vec<_>>>()
        };
        let check = || {
            let copy = Recipe::from_folder(mirrored_folder)?;
            let is_available = |source: &BuildSource| match source.kind {
                BuildSourceKind::Git { .. } => false,
                BuildSourceKind::Url => {
                    source_files::find_mirrored_copy(cx, &copy, source).is_some()
                }
                BuildSourceKind::File(_) | BuildSourceKind::Folder(_) => true,
            };
            Ok::<_, Error>(
                contents(origin_path(package))? == contents(mirrored_folder)?
                    && read_build_sources(cx, &copy)?.iter().all(is_available),
            )
        };
        check().unwrap_or(false)
    }

    fn mirror_entries(
        &self,
        cx: &SystemContext<'_>,
        fetched: &FetchedPackage,
        mirror: &MirrorLayout<'_>,
        mirror_path: &TargetPath,
        report: &mut ChangeReport,
    ) -> Result<Vec<PackageEntry>> {
        if !fetched.payload.is_dir() {
            return Err(Error::invalid(format!(
                "{} is already built, but a mirror can only contain recipes",
                fetched.payload.display()
            )));
        }
        let recipe = Recipe::for_package(cx.root, &fetched.package)?;
        let downloads = TargetPath::from_static(MIRROR_SOURCE_CACHE);
        let package_folders = [mirror_path.clone(), downloads.child(&recipe.name)?];
        let folder_entry = |path: &TargetPath| {
            PackageEntry::new(path.to_string(), Node::Folder(Attributes::default()))
        };
        let mut entries: Vec<_> = package_folders.iter().map(folder_entry).collect();
        entries.extend(entries_with_prefix(mirror_path, read_recipe_draft(&recipe.folder)?));
        for source in read_build_sources(cx, &recipe)? {
            let path = source_files::local_path(cx, &recipe, &source)?;
            let Some(relative_path) = source_files::cache_relative_path(&recipe, &source)? else {
                if source.expanded_text.starts_with('/')
                    || source.expanded_text.split('/').any(|name| name == "..")
                {
                    report.warn(
                        WarningKind::Build,
                        format!(
                            "{}: {} is outside the recipe, and is not copied with it",
                            recipe.name, source.expanded_text
                        ),
                    );
                }
                continue;
            };
            let copy = downloads.join(relative_path.as_str())?;
            if path.is_dir() {
                entries.extend(entries_with_prefix(
                    &copy,
                    Draft::read_excluding(&path, SymlinkPolicy::Preserve, &[])?,
                ));
            } else {
                entries.push(PackageEntry::new(
                    copy.to_string(),
                    Node::file(Content::from_file(&path)?),
                ));
            }
        }
        // Remove the files of earlier versions, which would otherwise be used in builds
        // or waste space.
        let current_paths: std::collections::HashSet<_> =
            entries.iter().map(|entry| entry.display_path.clone()).collect();
        for package_folder in package_folders {
            let old = Draft::read_excluding(
                &mirror.folder.join(package_folder.as_str()),
                SymlinkPolicy::Preserve,
                &[],
            )
            .unwrap_or_default();
            let stale = entries_with_prefix(&package_folder, old)
                .filter(|entry| !current_paths.contains(&entry.display_path));
            entries.extend(stale.map(|entry| PackageEntry { node: Node::Absent, ..entry }));
        }
        Ok(entries)
    }
}
