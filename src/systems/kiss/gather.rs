//! Downloads and verifies a package's sources, and lays them out for its build.

use std::fs;
use std::path::{Path, PathBuf};

use super::flavour::Flavour;
use super::hooks::call_user_hooks;
use super::places::cache;
use super::recipe::Recipe;
use super::sources::{self, BuildSource, Place};
use super::{archives, download, git, tarball};
use crate::base::location::{file_name, is_same_folder, list_folder};
use crate::base::{
    Checksum, Error, ErrorKind, IoContext, Location, Result, WarningKind, limits, platform,
};
use crate::disk::TargetPath;
use crate::fetch::Reach;
use crate::systems::publishing::{MIRROR_RECORD, Output};
use crate::systems::{Context, Report};

/// A mirror has its downloads in this folder, so that kiss finds them with it as XDG_CACHE_HOME.
pub const CARRIED: &str = ".cache/kiss/sources";

/// Where a download is below a cache of sources. `None` for a source that is in the recipe.
pub fn in_cache(recipe: &Recipe, source: &BuildSource) -> Result<Option<TargetPath>> {
    if matches!(source.place, Place::File(_) | Place::Folder(_)) {
        return Ok(None);
    }
    let within =
        source.destination.child(source.file_name()).map_err(|error| error.within(&source.text))?;
    TargetPath::default().child(&recipe.name)?.join(within.as_str()).map(Some)
}

/// The right copy of a download, if the recipe is in a mirror that has one.
pub fn carried(cx: &Context<'_>, recipe: &Recipe, source: &BuildSource) -> Option<PathBuf> {
    let downloads = recipe.folder.with_file_name(CARRIED);
    let path = downloads.join(in_cache(recipe, source).ok()??.as_str());
    // Without a checksum, only a mirror can vouch for the copy. A recipe in the home folder has the
    // user's own cache beside it, which may hold any earlier version.
    let is_in_mirror = || {
        recipe.folder.with_file_name(MIRROR_RECORD).is_file()
            && !is_same_folder(&downloads, &cache(cx.settings, "sources"))
    };
    let is_right = match (&source.place, source.sum.as_deref().and_then(Flavour::checksum)) {
        (Place::Git { url, revision }, _) => {
            (is_in_mirror() || cx.fetcher.reach != Reach::Network && !git::is_local(url))
                && git::holds(&path, url, revision.as_deref())
        }
        (_, Some(sum)) => {
            cx.fetcher.verify(&path, Some(&sum), &Location::Path(path.clone())).is_ok()
        }
        (_, None) => is_in_mirror() && path.is_file(),
    };
    is_right.then_some(path)
}

/// Where a source is on this machine once it has been fetched.
pub fn local_path(cx: &Context<'_>, recipe: &Recipe, source: &BuildSource) -> Result<PathBuf> {
    if let Place::File(path) | Place::Folder(path) = &source.place {
        return Ok(path.clone());
    }
    let within = in_cache(recipe, source)?.unwrap_or_default();
    Ok(carried(cx, recipe, source)
        .unwrap_or_else(|| cache(cx.settings, "sources").join(within.as_str())))
}

/// Between the user's hooks. Returns where it is.
fn fetch(
    cx: &Context<'_>,
    recipe: &Recipe,
    source: &BuildSource,
    checksum: Option<&Checksum>,
    report: &mut Report,
) -> Result<PathBuf> {
    let path = local_path(cx, recipe, source)?;
    let name = &recipe.name;
    let text = &source.text;
    call_user_hooks(cx, &recipe.folder, &["pre-source", name, &source.written, text], report)?;
    match &source.place {
        Place::Git { .. } if carried(cx, recipe, source).is_some() => {}
        Place::Git { url, revision } => git::check_out(cx, &path, url, revision.as_deref())?,
        Place::Url => download::source(cx, text, &path, checksum)?,
        Place::File(_) => cx.fetcher.verify(&path, checksum, &Location::Path(path.clone()))?,
        Place::Folder(_) => {}
    }
    call_user_hooks(
        cx,
        &recipe.folder,
        &["post-source", name, &source.written, &path.to_string_lossy()],
        report,
    )?;
    Ok(path)
}

fn read_to_fetch(recipe: &Recipe, flavour: Flavour) -> Result<(Vec<BuildSource>, Vec<String>)> {
    let (sources, warnings) = sources::read(recipe, flavour)?;
    sources::check_names(&sources)
        .map_err(|error| error.within(recipe.folder.join("sources").display()))?;
    Ok((sources, warnings))
}

pub fn download(cx: &Context<'_>, recipe: &Recipe, report: &mut Report) -> Result<()> {
    let (sources, warnings) = read_to_fetch(recipe, Flavour::detect(cx, recipe)?)?;
    for warning in warnings {
        report.warn(WarningKind::Build, warning);
    }
    for source in sources {
        let name = &recipe.name;
        let text = &source.text;
        let checksum = match source.sum.as_deref() {
            _ if !source.needs_sum() => None,
            Some("SKIP") => {
                report.warn(
                    WarningKind::Build,
                    format!("{name}: {text} is not verified, as its checksum is SKIP"),
                );
                None
            }
            sum => Some(sum.and_then(Flavour::checksum).ok_or_else(|| {
                let message = format!(
                    "{} has no valid line for {text}",
                    recipe.folder.join("checksums").display()
                );
                Error::new(ErrorKind::Checksum, message)
                    .hint(format!("`pawl checksum {}` writes it", recipe.folder.display()))
            })?),
        };
        fetch(cx, recipe, &source, checksum.as_ref(), report)?;
    }
    Ok(())
}

/// A download that is in the cache is not fetched again, as with kiss.
pub fn checksums(cx: &Context<'_>, recipe: &Recipe, report: &mut Report) -> Result<Option<Output>> {
    let flavour = Flavour::for_new_checksums(cx, recipe)?;
    let mut lines = String::new();
    for source in read_to_fetch(recipe, flavour)?.0.into_iter().filter(BuildSource::needs_sum) {
        let source = BuildSource { sum: None, ..source };
        let known = local_path(cx, recipe, &source)?;
        if matches!(source.place, Place::Url)
            && known.exists()
            && !download::came_from_elsewhere(cx, &source.text, &known)
        {
            report.output.push(format!(
                "{} was not fetched again: delete {} to have that done",
                source.text,
                known.display()
            ));
        }
        let path = fetch(cx, recipe, &source, None, report)?;
        let file = limits::open_file(&path).cannot("read", &path)?;
        lines += &(flavour.algorithm().of_reader(file, cx.monitor())?.hex + "\n");
    }
    if lines.is_empty() {
        return Ok(None);
    }
    Output::single_file(&recipe.folder.join("checksums"), lines.into()).map(Some)
}

fn is_tarball(name: &str) -> bool {
    let Some((stem, ending)) = name.rsplit_once('.') else { return false };
    matches!(ending.as_bytes(), b"tar" | [b't', _, b'z'])
        || stem.ends_with(".tar") && tarball::ENDINGS.contains(&ending)
}

/// `spare` is an empty folder on the same file system as `build`.
pub fn lay_out(
    cx: &Context<'_>,
    recipe: &Recipe,
    flavour: Flavour,
    build: &Path,
    spare: &Path,
) -> Result<()> {
    for (number, source) in sources::read(recipe, flavour)?.0.iter().enumerate() {
        let path = local_path(cx, recipe, source)?;
        // Each source is first put on its own, and then moved in without following any link
        // that an earlier one brought.
        let own = spare.join(number.to_string());
        let into = own.join(source.destination.as_str());
        fs::create_dir_all(&into).cannot("create", &into)?;
        let follow = flavour == Flavour::Original;
        if path.is_dir() {
            copy(&path, &into, follow, 0)?;
        } else if is_tarball(&file_name(&path)) {
            for (count, top) in
                archives::extract_source(&path, &into, cx.monitor())?.into_iter().enumerate()
            {
                let top = into.join(top);
                let aside = spare.join(format!("{number}-{count}"));
                if top.is_dir() && !top.is_symlink() {
                    fs::rename(&top, &aside).cannot("move", &top)?;
                    merge(&aside, &into)?;
                }
            }
        } else {
            fs::copy(&path, into.join(file_name(&path))).cannot("copy", &path)?;
        }
        merge(&own, build)?;
    }
    Ok(())
}

/// Moves a folder's contents into another, replacing whatever is not a folder on both sides.
fn merge(from: &Path, into: &Path) -> Result<()> {
    let is_folder = |path: &Path| path.symlink_metadata().is_ok_and(|found| found.is_dir());
    for path in list_folder(from)? {
        let to = into.join(path.file_name().unwrap_or_default());
        if is_folder(&path) && is_folder(&to) {
            merge(&path, &to)?;
            continue;
        }
        if is_folder(&path) && to.symlink_metadata().is_ok() {
            fs::remove_file(&to).cannot("replace", &to)?;
        }
        fs::rename(&path, &to).cannot("move", &path)?;
    }
    Ok(())
}

/// Copies a folder's contents. With `follow`, a link becomes a copy of what it leads to.
pub fn copy(from: &Path, into: &Path, follow: bool, depth: usize) -> Result<()> {
    if depth > limits::DEPTH {
        return Err(limits::too_many("nested folders", limits::DEPTH).within(from.display()));
    }
    fs::create_dir_all(into).cannot("create", into)?;
    for path in list_folder(from)? {
        let to = into.join(path.file_name().unwrap_or_default());
        if to.is_symlink() {
            fs::remove_file(&to).cannot("replace", &to)?;
        }
        if path.is_symlink() && !(follow && path.exists()) {
            platform::copy_link(&path, &to).cannot("copy", &path)?;
        } else if path.is_dir() {
            copy(&path, &to, follow, depth + 1)?;
        } else if path.is_file() {
            fs::copy(&path, &to).cannot("copy", &path)?;
        }
    }
    Ok(())
}
