//! KISS's recipes and tarballs, from the author's side.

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

pub struct Publisher;

/// Even one that lacks a file, since `lint` is there to say so.
fn looks_like_recipe(folder: &Path) -> bool {
    ["version", "build"].iter().any(|name| folder.join(name).is_file())
}

/// Those of a repository, or of each repository in a checkout.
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
    Ok(sources::read(recipe, Flavour::detect(cx, recipe)?)?.0)
}

fn entries_with_prefix(top: &TargetPath, draft: Draft) -> impl Iterator<Item = PackageEntry> {
    draft
        .entries
        .into_iter()
        .map(move |(path, node)| PackageEntry { display_path: format!("{top}/{path}"), node })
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
            "{} is built with what this machine has, since no KISS target has {}",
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
        packing: &PackOptions,
        report: &mut ChangeReport,
    ) -> Result<PublishOutput> {
        let recipe = Recipe::from_folder(folder)?;
        let usual = OutputTarball::in_cache(cx.settings, &recipe)?;
        let path = packing.output_path(&file_name(&usual.path));
        let named = COMPRESSION_EXTENSIONS
            .into_iter()
            .find(|ending| path.extension().is_some_and(|own| own == *ending));
        let Some(ending) = named else {
            let message =
                format!("kiss cannot tell from the name {} how to unpack it", file_name(&path));
            return Err(
                Error::usage(message).hint(format!("end it as in {}", file_name(&usual.path)))
            );
        };
        // What the build makes is always new, so the recipe's time stands in for it.
        let newest = read_recipe_draft(folder)?
            .files()
            .map(|(.., attributes)| modified_unix_seconds(attributes))
            .max();
        let product = OutputTarball {
            extension: ending.into(),
            max_mtime: packing.max_timestamp.or(newest),
            path: packing.scratch_dir.join("package"),
            is_temporary: true,
        };
        warn_of_missing_dependencies(cx, &recipe, report)?;
        cx.monitor().start_phase("Fetching", 0);
        source_files::fetch_all(cx, &recipe, report)?;
        cx.monitor().start_phase(format!("Building {}", recipe.name), 0);
        build::build(cx, &recipe, &product, (1, 1), report)?;
        PublishOutput::single_file(&path, Content::from_file(&product.path)?)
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

    /// kiss looks at the folders themselves.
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
        Err(Error::invalid(format!("{} is a recipe, and cannot hold a mirror", recipe.display()))
            .hint("name another folder"))
    }

    fn mirror_path(&self, _: &MirrorLayout<'_>, package: Package<'_>) -> Result<TargetPath> {
        TargetPath::default().child(package.name)
    }

    /// A git source may have moved on, which only fetching it tells.
    fn is_mirrored(&self, cx: &SystemContext<'_>, package: &PackageRef, place: &Path) -> bool {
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
            let copy = Recipe::from_folder(place)?;
            let is_there = |source: &BuildSource| match source.kind {
                BuildSourceKind::Git { .. } => false,
                BuildSourceKind::Url => {
                    source_files::find_mirrored_copy(cx, &copy, source).is_some()
                }
                BuildSourceKind::File(_) | BuildSourceKind::Folder(_) => true,
            };
            Ok::<_, Error>(
                contents(origin_path(package))? == contents(place)?
                    && read_build_sources(cx, &copy)?.iter().all(is_there),
            )
        };
        check().unwrap_or(false)
    }

    fn mirror_entries(
        &self,
        cx: &SystemContext<'_>,
        delivery: &FetchedPackage,
        (mirror, place): (&MirrorLayout<'_>, &TargetPath),
        report: &mut ChangeReport,
    ) -> Result<Vec<PackageEntry>> {
        if !delivery.payload.is_dir() {
            return Err(Error::invalid(format!(
                "{} is built already, and a mirror holds recipes",
                delivery.payload.display()
            )));
        }
        let recipe = Recipe::for_package(cx.root, &delivery.package)?;
        let downloads = TargetPath::from_static(MIRROR_SOURCE_CACHE);
        let tops = [place.clone(), downloads.child(&recipe.name)?];
        let folder = |top: &TargetPath| PackageEntry {
            display_path: top.to_string(),
            node: Node::Folder(Attributes::default()),
        };
        let mut members: Vec<_> = tops.iter().map(folder).collect();
        members.extend(entries_with_prefix(place, read_recipe_draft(&recipe.folder)?));
        for source in read_build_sources(cx, &recipe)? {
            let path = source_files::local_path(cx, &recipe, &source)?;
            let Some(within) = source_files::cache_relative_path(&recipe, &source)? else {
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
            let copy = downloads.join(within.as_str())?;
            if path.is_dir() {
                members.extend(entries_with_prefix(
                    &copy,
                    Draft::read_excluding(&path, SymlinkPolicy::Preserve, &[])?,
                ));
            } else {
                members.push(PackageEntry {
                    display_path: copy.to_string(),
                    node: Node::file(Content::from_file(&path)?),
                });
            }
        }
        // What an earlier version had would otherwise be built in, or take room for ever.
        let kept: std::collections::HashSet<_> =
            members.iter().map(|member| member.display_path.clone()).collect();
        for top in tops {
            let old = Draft::read_excluding(
                &mirror.folder.join(top.as_str()),
                SymlinkPolicy::Preserve,
                &[],
            )
            .unwrap_or_default();
            let gone = entries_with_prefix(&top, old)
                .filter(|member| !kept.contains(&member.display_path));
            members.extend(gone.map(|member| PackageEntry { node: Node::Absent, ..member }));
        }
        Ok(members)
    }
}
