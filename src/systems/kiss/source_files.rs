//! Downloads and verifies a package's sources, and lays them out for its build.

use std::fs;
use std::path::{Path, PathBuf};

use super::flavour::Flavour;
use super::hooks::call_user_hooks;
use super::paths::cache_folder;
use super::recipe::Recipe;
use super::sources::{self, BuildSource, BuildSourceKind};
use super::{archives, download, git, tarball};
use crate::base::location::{file_name, is_same_folder, list_folder};
use crate::base::{
    Checksum, Error, ErrorKind, IoContext, Location, Result, WarningKind, limits, platform,
};
use crate::disk::TargetPath;
use crate::fetch::NetworkAccess;
use crate::systems::publishing::{MIRROR_MANIFEST_FILE, PublishOutput};
use crate::systems::{ChangeReport, SystemContext};

/// A mirror has its downloads in this folder, so that kiss finds them with it as XDG_CACHE_HOME.
pub const MIRROR_SOURCE_CACHE: &str = ".cache/kiss/sources";

/// Where a download is below a cache of sources. `None` for a source that is in the recipe.
pub fn cache_relative_path(recipe: &Recipe, source: &BuildSource) -> Result<Option<TargetPath>> {
    if matches!(source.kind, BuildSourceKind::File(_) | BuildSourceKind::Folder(_)) {
        return Ok(None);
    }
    let within = source
        .destination
        .child(source.file_name())
        .map_err(|error| error.context(&source.expanded_text))?;
    TargetPath::default().child(&recipe.name)?.join(within.as_str()).map(Some)
}

/// The right copy of a download, if the recipe is in a mirror that has one.
pub fn find_mirrored_copy(
    cx: &SystemContext<'_>,
    recipe: &Recipe,
    source: &BuildSource,
) -> Option<PathBuf> {
    let downloads = recipe.folder.with_file_name(MIRROR_SOURCE_CACHE);
    let path = downloads.join(cache_relative_path(recipe, source).ok()??.as_str());
    // Without a checksum, only a mirror can vouch for the copy. A recipe in the home folder has the
    // user's own cache beside it, which may hold any earlier version.
    let is_in_mirror = || {
        recipe.folder.with_file_name(MIRROR_MANIFEST_FILE).is_file()
            && !is_same_folder(&downloads, &cache_folder(cx.settings, "sources"))
    };
    let is_right =
        match (&source.kind, source.checksum.as_deref().and_then(Flavour::parse_checksum)) {
            (BuildSourceKind::Git { url, revision }, _) => {
                (is_in_mirror()
                    || cx.fetcher.network_access != NetworkAccess::Online
                        && !git::is_local_url(url))
                    && git::is_checkout_of(&path, url, revision.as_deref())
            }
            (_, Some(sum)) => {
                cx.fetcher.verify(&path, Some(&sum), &Location::Path(path.clone())).is_ok()
            }
            (_, None) => is_in_mirror() && path.is_file(),
        };
    is_right.then_some(path)
}

/// Where a source is on this machine once it has been fetched.
pub fn local_path(
    cx: &SystemContext<'_>,
    recipe: &Recipe,
    source: &BuildSource,
) -> Result<PathBuf> {
    if let BuildSourceKind::File(path) | BuildSourceKind::Folder(path) = &source.kind {
        return Ok(path.clone());
    }
    let within = cache_relative_path(recipe, source)?.unwrap_or_default();
    Ok(find_mirrored_copy(cx, recipe, source)
        .unwrap_or_else(|| cache_folder(cx.settings, "sources").join(within.as_str())))
}

/// Between the user's hooks. Returns where it is.
fn fetch_source(
    cx: &SystemContext<'_>,
    recipe: &Recipe,
    source: &BuildSource,
    checksum: Option<&Checksum>,
    report: &mut ChangeReport,
) -> Result<PathBuf> {
    let path = local_path(cx, recipe, source)?;
    let name = &recipe.name;
    let text = &source.expanded_text;
    call_user_hooks(cx, &recipe.folder, &["pre-source", name, &source.raw_text, text], report)?;
    match &source.kind {
        BuildSourceKind::Git { .. } if find_mirrored_copy(cx, recipe, source).is_some() => {}
        BuildSourceKind::Git { url, revision } => {
            git::check_out(cx, &path, url, revision.as_deref())?
        }
        BuildSourceKind::Url => download::download_source(cx, text, &path, checksum)?,
        BuildSourceKind::File(_) => {
            cx.fetcher.verify(&path, checksum, &Location::Path(path.clone()))?
        }
        BuildSourceKind::Folder(_) => {}
    }
    call_user_hooks(
        cx,
        &recipe.folder,
        &["post-source", name, &source.raw_text, &path.to_string_lossy()],
        report,
    )?;
    Ok(path)
}

fn read_checked_sources(
    recipe: &Recipe,
    flavour: Flavour,
) -> Result<(Vec<BuildSource>, Vec<String>)> {
    let (sources, warnings) = sources::read(recipe, flavour)?;
    sources::check_name_collisions(&sources)
        .map_err(|error| error.context(recipe.folder.join("sources").display()))?;
    Ok((sources, warnings))
}

pub fn fetch_all(cx: &SystemContext<'_>, recipe: &Recipe, report: &mut ChangeReport) -> Result<()> {
    let (sources, warnings) = read_checked_sources(recipe, Flavour::detect(cx, recipe)?)?;
    for warning in warnings {
        report.warn(WarningKind::Build, warning);
    }
    for source in sources {
        let name = &recipe.name;
        let text = &source.expanded_text;
        let checksum = match source.checksum.as_deref() {
            _ if !source.needs_checksum() => None,
            Some("SKIP") => {
                report.warn(
                    WarningKind::Build,
                    format!("{name}: {text} is not verified, as its checksum is SKIP"),
                );
                None
            }
            sum => Some(sum.and_then(Flavour::parse_checksum).ok_or_else(|| {
                let message = format!(
                    "{} has no valid line for {text}",
                    recipe.folder.join("checksums").display()
                );
                Error::new(ErrorKind::Checksum, message)
                    .hint(format!("`pawl checksum {}` writes it", recipe.folder.display()))
            })?),
        };
        fetch_source(cx, recipe, &source, checksum.as_ref(), report)?;
    }
    Ok(())
}

/// A download that is in the cache is not fetched again, as with kiss.
pub fn generate_checksums(
    cx: &SystemContext<'_>,
    recipe: &Recipe,
    report: &mut ChangeReport,
) -> Result<Option<PublishOutput>> {
    let flavour = Flavour::for_new_checksums(cx, recipe)?;
    let mut lines = String::new();
    for source in
        read_checked_sources(recipe, flavour)?.0.into_iter().filter(BuildSource::needs_checksum)
    {
        let source = BuildSource { checksum: None, ..source };
        let known = local_path(cx, recipe, &source)?;
        if matches!(source.kind, BuildSourceKind::Url)
            && known.exists()
            && !download::is_cached_from_other_url(cx, &source.expanded_text, &known)
        {
            report.output.push(format!(
                "{} was not fetched again: delete {} to have that done",
                source.expanded_text,
                known.display()
            ));
        }
        let path = fetch_source(cx, recipe, &source, None, report)?;
        let file = limits::open_regular_file(&path).cannot("read", &path)?;
        lines += &(flavour.algorithm().hash_reader(file, cx.monitor())?.hex + "\n");
    }
    if lines.is_empty() {
        return Ok(None);
    }
    PublishOutput::single_file(&recipe.folder.join("checksums"), lines.into()).map(Some)
}

fn is_tarball(name: &str) -> bool {
    let Some((stem, ending)) = name.rsplit_once('.') else { return false };
    matches!(ending.as_bytes(), b"tar" | [b't', _, b'z'])
        || stem.ends_with(".tar") && tarball::COMPRESSION_EXTENSIONS.contains(&ending)
}

/// `spare` is an empty folder on the same file system as `build`.
pub fn extract_all(
    cx: &SystemContext<'_>,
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
            copy_folder_contents(&path, &into, follow, 0)?;
        } else if is_tarball(&file_name(&path)) {
            for (count, top) in
                archives::extract_source(&path, &into, cx.monitor())?.into_iter().enumerate()
            {
                let top = into.join(top);
                let aside = spare.join(format!("{number}-{count}"));
                if top.is_dir() && !top.is_symlink() {
                    fs::rename(&top, &aside).cannot("move", &top)?;
                    move_folder_contents(&aside, &into)?;
                }
            }
        } else {
            fs::copy(&path, into.join(file_name(&path))).cannot("copy", &path)?;
        }
        move_folder_contents(&own, build)?;
    }
    Ok(())
}

/// Moves a folder's contents into another, replacing whatever is not a folder on both sides.
fn move_folder_contents(from: &Path, into: &Path) -> Result<()> {
    let is_folder = |path: &Path| path.symlink_metadata().is_ok_and(|found| found.is_dir());
    for path in list_folder(from)? {
        let to = into.join(path.file_name().unwrap_or_default());
        if is_folder(&path) && is_folder(&to) {
            move_folder_contents(&path, &to)?;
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
pub fn copy_folder_contents(from: &Path, into: &Path, follow: bool, depth: usize) -> Result<()> {
    if depth > limits::MAX_DEPTH {
        return Err(limits::too_many("nested folders", limits::MAX_DEPTH).context(from.display()));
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
            copy_folder_contents(&path, &to, follow, depth + 1)?;
        } else if path.is_file() {
            fs::copy(&path, &to).cannot("copy", &path)?;
        }
    }
    Ok(())
}
