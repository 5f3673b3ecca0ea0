//! KISS's recipes and tarballs, from the author's side.

use std::path::{Path, PathBuf};

use super::build::{self, Product};
use super::flavour::Flavour;
use super::gather::{self, CARRIED};
use super::hooks::call_user_hooks;
use super::places::{folder_of, path_of};
use super::recipe::{self, Recipe, rows};
use super::sources::{self, BuildSource, Place};
use super::tarball::ENDINGS;
use super::{lint, repository, sample};
use crate::base::location::{file_name, list_folder};
use crate::base::{Error, Monitor, Result, WarningKind, limits, text};
use crate::catalog::Package;
use crate::disk::{Attributes, TargetPath};
use crate::systems::publishing::{
    Draft, Findings, Indexed, Links, Mirror, Output, Packing, seconds_of,
};
use crate::systems::{Context, FetchedPackage, Member, PackageRef, Publishing, Report, Sample};
use crate::transaction::{Content, Node};

pub struct Publisher;

/// Even one that lacks a file, since `lint` is there to say so.
fn is_meant_as_recipe(folder: &Path) -> bool {
    ["version", "build"].iter().any(|name| folder.join(name).is_file())
}

/// Those of a repository, or of each repository in a checkout.
fn recipes_in(folder: &Path) -> Vec<PathBuf> {
    let repositories = [vec![folder.to_owned()], repository::repositories_in(folder)].concat();
    let mut folders: Vec<_> =
        repositories.iter().flat_map(|folder| list_folder(folder).unwrap_or_default()).collect();
    folders.retain(|folder| !file_name(folder).starts_with('.') && is_meant_as_recipe(folder));
    folders
}

fn recipe_files(folder: &Path) -> Result<Draft> {
    let mut draft = Draft::read(folder, Links::Follow)?;
    draft.entries.retain(|path, _| !recipe::ADDED_BY_BUILDS.contains(&path.as_str()));
    Ok(draft)
}

fn sources_of(cx: &Context<'_>, recipe: &Recipe) -> Result<Vec<BuildSource>> {
    Ok(sources::read(recipe, Flavour::detect(cx, recipe)?)?.0)
}

fn members_below(top: &TargetPath, draft: Draft) -> impl Iterator<Item = Member> {
    draft
        .entries
        .into_iter()
        .map(move |(path, node)| Member { shown: format!("{top}/{path}"), node })
}

fn warn_of_missing_needs(cx: &Context<'_>, recipe: &Recipe, report: &mut Report) -> Result<()> {
    let depends = recipe.text("depends")?.unwrap_or_default();
    let tree = cx.tree();
    let is_installed =
        |name: &str| folder_of(name).and_then(|record| tree.is_folder(&record)).unwrap_or(false);
    let missing: Vec<_> =
        rows(&depends).map(|(name, _)| name).filter(|name| !is_installed(name)).collect();
    if !missing.is_empty() {
        let message = format!(
            "{} is built with what this machine has, since no KISS target has {}",
            recipe.name,
            text::list(&missing)
        );
        report.warn(WarningKind::Dependency, message);
    }
    Ok(())
}

impl Publishing for Publisher {
    fn landmark(&self) -> &'static str {
        "version and build"
    }

    fn is_draft(&self, folder: &Path) -> bool {
        is_meant_as_recipe(folder)
    }

    fn is_repository(&self, folder: &Path) -> bool {
        !self.is_draft(folder) && recipes_in(folder).iter().any(|folder| recipe::is_recipe(folder))
    }

    fn is_own_file(&self, file: &Path) -> bool {
        file_name(file).contains(".tar")
    }

    fn lint_draft(&self, folder: &Path, findings: &mut Findings, monitor: &Monitor) -> Result<()> {
        lint::recipe(folder, findings, monitor)
    }

    fn lint_file(&self, file: &Path, findings: &mut Findings, monitor: &Monitor) -> Result<()> {
        lint::tarball(file, findings, monitor)
    }

    fn lint_repository(
        &self,
        folder: &Path,
        findings: &mut Findings,
        monitor: &Monitor,
    ) -> Result<()> {
        let recipes = recipes_in(folder);
        findings
            .check_each(&recipes, |folder, findings| lint::recipe(folder, findings, monitor))?;
        lint::mixed_flavours(&recipes, findings);
        Ok(())
    }

    fn pack(
        &self,
        cx: &Context<'_>,
        folder: &Path,
        packing: &Packing,
        report: &mut Report,
    ) -> Result<Output> {
        let recipe = Recipe::at(folder)?;
        let usual = Product::in_cache(cx.settings, &recipe)?;
        let path = packing.file(&file_name(&usual.path));
        let named =
            ENDINGS.into_iter().find(|ending| path.extension().is_some_and(|own| own == *ending));
        let Some(ending) = named else {
            let message =
                format!("kiss cannot tell from the name {} how to unpack it", file_name(&path));
            return Err(
                Error::usage(message).hint(format!("end it as in {}", file_name(&usual.path)))
            );
        };
        // What the build makes is always new, so the recipe's time stands in for it.
        let newest =
            recipe_files(folder)?.files().map(|(.., attributes)| seconds_of(attributes)).max();
        let product = Product {
            ending: ending.into(),
            latest: packing.latest.or(newest),
            path: packing.scratch.join("package"),
            is_draft: true,
        };
        warn_of_missing_needs(cx, &recipe, report)?;
        cx.monitor().phase("Fetching", 0);
        gather::download(cx, &recipe, report)?;
        cx.monitor().phase(format!("Building {}", recipe.name), 0);
        build::build(cx, &recipe, &product, (1, 1), report)?;
        Output::single_file(&path, Content::of_file(&product.path)?)
    }

    fn after_pack(
        &self,
        cx: &Context<'_>,
        folder: &Path,
        output: &Output,
        report: &mut Report,
    ) -> Result<()> {
        output.results.iter().try_for_each(|tarball| {
            call_user_hooks(
                cx,
                folder,
                &["post-package", &file_name(folder), &tarball.to_string_lossy()],
                report,
            )
        })
    }

    fn add_sample(&self, sample: &Sample, repository: &Path, _: &Path) -> Result<()> {
        sample::write(&repository.join(&sample.name), sample)
    }

    /// kiss looks at the folders themselves.
    fn index(&self, folder: &Path, _: &Monitor) -> Result<Indexed> {
        Ok(Indexed {
            packages: recipes_in(folder).len(),
            output: Output::in_folder(folder),
            ..Indexed::default()
        })
    }

    fn check_mirror(&self, mirror: &Mirror<'_>) -> Result<()> {
        let Some(recipe) = mirror.folder.ancestors().find(|folder| recipe::is_recipe(folder))
        else {
            return Ok(());
        };
        Err(Error::invalid(format!("{} is a recipe, and cannot hold a mirror", recipe.display()))
            .hint("name another folder"))
    }

    fn place_in(&self, _: &Mirror<'_>, package: Package<'_>) -> Result<TargetPath> {
        TargetPath::default().child(package.name)
    }

    /// A git source may have moved on, which only fetching it tells.
    fn is_mirrored(&self, cx: &Context<'_>, package: &PackageRef, place: &Path) -> bool {
        let contents = |folder: &Path| {
            let draft = recipe_files(folder)?;
            let files = draft.files().map(|(path, content, attributes)| {
                Ok((path.clone(), content.bytes(limits::RECORD_BYTES)?, attributes.is_executable()))
            });
            files.collect::<Result<Vec<_>>>()
        };
        let check = || {
            let copy = Recipe::at(place)?;
            let is_there = |source: &BuildSource| match source.place {
                Place::Git { .. } => false,
                Place::Url => gather::carried(cx, &copy, source).is_some(),
                Place::File(_) | Place::Folder(_) => true,
            };
            Ok::<_, Error>(
                contents(path_of(package))? == contents(place)?
                    && sources_of(cx, &copy)?.iter().all(is_there),
            )
        };
        check().unwrap_or(false)
    }

    fn mirrored(
        &self,
        cx: &Context<'_>,
        delivery: &FetchedPackage,
        (mirror, place): (&Mirror<'_>, &TargetPath),
        report: &mut Report,
    ) -> Result<Vec<Member>> {
        if !delivery.payload.is_dir() {
            return Err(Error::invalid(format!(
                "{} is built already, and a mirror holds recipes",
                delivery.payload.display()
            )));
        }
        let recipe = Recipe::of(cx.root, &delivery.package)?;
        let downloads = TargetPath::fixed(CARRIED);
        let tops = [place.clone(), downloads.child(&recipe.name)?];
        let folder = |top: &TargetPath| Member {
            shown: top.to_string(),
            node: Node::Folder(Attributes::default()),
        };
        let mut members: Vec<_> = tops.iter().map(folder).collect();
        members.extend(members_below(place, recipe_files(&recipe.folder)?));
        for source in sources_of(cx, &recipe)? {
            let path = gather::local_path(cx, &recipe, &source)?;
            let Some(within) = gather::in_cache(&recipe, &source)? else {
                if source.text.starts_with('/') || source.text.split('/').any(|name| name == "..") {
                    report.warn(
                        WarningKind::Build,
                        format!(
                            "{}: {} is outside the recipe, and is not copied with it",
                            recipe.name, source.text
                        ),
                    );
                }
                continue;
            };
            let copy = downloads.join(within.as_str())?;
            if path.is_dir() {
                members.extend(members_below(&copy, Draft::read_all_but(&path, Links::Keep, &[])?));
            } else {
                members.push(Member {
                    shown: copy.to_string(),
                    node: Node::file(Content::of_file(&path)?),
                });
            }
        }
        // What an earlier version had would otherwise be built in, or take room for ever.
        let kept: std::collections::HashSet<_> =
            members.iter().map(|member| member.shown.clone()).collect();
        for top in tops {
            let old = Draft::read_all_but(&mirror.folder.join(top.as_str()), Links::Keep, &[])
                .unwrap_or_default();
            let gone = members_below(&top, old).filter(|member| !kept.contains(&member.shown));
            members.extend(gone.map(|member| Member { node: Node::Absent, ..member }));
        }
        Ok(members)
    }
}
