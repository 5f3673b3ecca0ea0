//! Fetches and verifies a recipe's build sources, and extracts them into the build folder.

use std::fs;
use std::path::{Path, PathBuf};

use super::flavour::Flavour;
use super::hooks::call_user_hooks;
use super::paths::cache_folder;
use super::recipe::Recipe;
use super::sources::{self, BuildSource, BuildSourceKind, SourcesFile};
use super::{archives, download, git, tarball};
use crate::base::location::{file_name, is_same_folder, list_folder};
use crate::base::{
    Checksum, Error, ErrorKind, IoContext, Location, Result, WarningKind, limits, platform,
};
use crate::disk::TargetPath;
use crate::fetch::NetworkAccess;
use crate::systems::publishing::{MIRROR_MANIFEST_FILE, PublishOutput};
use crate::systems::{ChangeReport, SystemContext};

/// The folder in which a mirror stores downloads. kiss finds them there if `XDG_CACHE_HOME` is set
/// to the mirror's `.cache`.
pub const MIRROR_SOURCE_CACHE: &str = ".cache/kiss/sources";

/// Returns a download's path within a source cache, or `None` for a local file or folder.
pub fn cache_relative_path(recipe: &Recipe, source: &BuildSource) -> Result<Option<TargetPath>> {
    if matches!(source.kind, BuildSourceKind::File(_) | BuildSourceKind::Folder(_)) {
        return Ok(None);
    }
    let relative_path = source
        .destination
        .child(source.file_name())
        .map_err(|error| error.context(&source.expanded_text))?;
    TargetPath::default().child(&recipe.name)?.join(relative_path.as_str()).map(Some)
}

/// Returns the path of a valid copy of a download, if the recipe is in a mirror that has one.
pub fn find_mirrored_copy(
    cx: &SystemContext<'_>,
    recipe: &Recipe,
    source: &BuildSource,
) -> Option<PathBuf> {
    let downloads = recipe.folder.with_file_name(MIRROR_SOURCE_CACHE);
    let path = downloads.join(cache_relative_path(recipe, source).ok()??.as_str());
    // A copy without a checksum is trusted only inside a mirror. For a recipe in the home folder,
    // the `.cache` beside it is the user's own cache, which may hold any earlier version.
    let is_in_mirror = || {
        recipe.folder.with_file_name(MIRROR_MANIFEST_FILE).is_file()
            && !is_same_folder(&downloads, &cache_folder(cx.settings, "sources"))
    };
    let is_valid =
        match (&source.kind, source.checksum.as_deref().and_then(Flavour::parse_checksum)) {
            (BuildSourceKind::Git { url, revision }, _) => {
                (is_in_mirror()
                    || cx.fetcher.network_access != NetworkAccess::Online
                        && !git::is_local_url(url))
                    && git::is_checkout_of(&path, url, revision.as_deref())
            }
            (_, Some(checksum)) => {
                cx.fetcher.verify(&path, Some(&checksum), &Location::Path(path.clone())).is_ok()
            }
            (_, None) => is_in_mirror() && path.is_file(),
        };
    is_valid.then_some(path)
}

/// Returns the path that a build source has on this machine once it is fetched.
pub fn local_path(
    cx: &SystemContext<'_>,
    recipe: &Recipe,
    source: &BuildSource,
) -> Result<PathBuf> {
    if let BuildSourceKind::File(path) | BuildSourceKind::Folder(path) = &source.kind {
        return Ok(path.clone());
    }
    let relative_path = cache_relative_path(recipe, source)?.unwrap_or_default();
    Ok(find_mirrored_copy(cx, recipe, source)
        .unwrap_or_else(|| cache_folder(cx.settings, "sources").join(relative_path.as_str())))
}

/// Fetches and verifies one source, between the user's `pre-source` and `post-source` hooks.
/// Returns its local path.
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
        BuildSourceKind::File(_) => cx
            .fetcher
            .verify(&path, checksum, &Location::Path(path.clone()))
            .map_err(|error| match error.kind {
                ErrorKind::Checksum => {
                    error.hint("if you edited it, run `pawl checksum` on the recipe's folder")
                }
                _ => error,
            })?,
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

/// Reads a recipe's build sources, and fails if two of them would share a name in the cache.
fn read_checked_sources(recipe: &Recipe, flavour: Flavour) -> Result<SourcesFile> {
    let file = sources::read(recipe, flavour)?;
    sources::check_name_collisions(&file.sources)
        .map_err(|error| error.context(recipe.folder.join("sources").display()))?;
    Ok(file)
}

/// Fetches every build source of a recipe, and verifies it against `checksums`.
pub fn fetch_all(cx: &SystemContext<'_>, recipe: &Recipe, report: &mut ChangeReport) -> Result<()> {
    let SourcesFile { sources, warnings } =
        read_checked_sources(recipe, Flavour::detect(cx, recipe)?)?;
    for warning in warnings {
        report.warn(WarningKind::Build, warning);
    }
    for source in sources {
        let name = &recipe.name;
        let text = &source.expanded_text;
        let checksum = if !source.needs_checksum() {
            None
        } else if source.checksum.as_deref() == Some("SKIP") {
            report.warn(
                WarningKind::Build,
                format!("{name}: {text} is not verified, because its checksum is SKIP"),
            );
            None
        } else {
            Some(source.checksum.as_deref().and_then(Flavour::parse_checksum).ok_or_else(|| {
                let message = format!(
                    "{} has no valid line for {text}",
                    recipe.folder.join("checksums").display()
                );
                Error::new(ErrorKind::Checksum, message)
                    .hint(format!("run `pawl checksum {}` to write it", recipe.folder.display()))
            })?)
        };
        fetch_source(cx, recipe, &source, checksum.as_ref(), report)?;
    }
    Ok(())
}

/// Fetches a recipe's sources and returns its new `checksums` file, or `None` if no source needs a
/// checksum. As in kiss, a download that is already cached is not fetched again.
pub fn generate_checksums(
    cx: &SystemContext<'_>,
    recipe: &Recipe,
    report: &mut ChangeReport,
) -> Result<Option<PublishOutput>> {
    let flavour = Flavour::for_new_checksums(cx, recipe)?;
    let mut lines = String::new();
    let sources = read_checked_sources(recipe, flavour)?.sources;
    for source in sources.into_iter().filter(BuildSource::needs_checksum) {
        let source = BuildSource { checksum: None, ..source };
        let cached_path = local_path(cx, recipe, &source)?;
        if matches!(source.kind, BuildSourceKind::Url)
            && cached_path.exists()
            && !download::is_cached_from_other_url(cx, &source.expanded_text, &cached_path)
        {
            report.output.push(format!(
                "{} was already downloaded; delete {} to download it again",
                source.expanded_text,
                cached_path.display()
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

/// Returns true for names such as `x.tar`, `x.tgz` and `x.tar.xz`.
fn is_tarball(name: &str) -> bool {
    let Some((stem, extension)) = name.rsplit_once('.') else { return false };
    matches!(extension.as_bytes(), b"tar" | [b't', _, b'z'])
        || stem.ends_with(".tar") && tarball::COMPRESSION_EXTENSIONS.contains(&extension)
}

/// Copies or extracts every fetched source into `build_folder`. As in kiss, the top-level folders
/// of a tarball are stripped. `staging_folder` must be empty and on the same file system.
pub fn extract_all(
    cx: &SystemContext<'_>,
    recipe: &Recipe,
    flavour: Flavour,
    build_folder: &Path,
    staging_folder: &Path,
) -> Result<()> {
    for (number, source) in sources::read(recipe, flavour)?.sources.iter().enumerate() {
        let path = local_path(cx, recipe, source)?;
        // Each source is staged in its own folder and then moved, so that it is never written
        // through a link that an earlier source created.
        let source_folder = staging_folder.join(number.to_string());
        let into = source_folder.join(source.destination.as_str());
        fs::create_dir_all(&into).cannot("create", &into)?;
        let follow_links = flavour == Flavour::Original;
        if path.is_dir() {
            copy_folder_contents(&path, &into, follow_links, 0)?;
        } else if is_tarball(&file_name(&path)) {
            for (count, top_level_path) in
                archives::extract_source(&path, &into, cx.monitor())?.into_iter().enumerate()
            {
                let top_level_path = into.join(top_level_path);
                let stripped_folder = staging_folder.join(format!("{number}-{count}"));
                if top_level_path.is_dir() && !top_level_path.is_symlink() {
                    fs::rename(&top_level_path, &stripped_folder)
                        .cannot("move", &top_level_path)?;
                    move_folder_contents(&stripped_folder, &into)?;
                }
            }
        } else {
            fs::copy(&path, into.join(file_name(&path))).cannot("copy", &path)?;
        }
        move_folder_contents(&source_folder, build_folder)?;
    }
    Ok(())
}

/// Moves a folder's contents into another. Folders are merged, and other entries are overwritten.
/// Moving a file onto a folder fails.
fn move_folder_contents(from: &Path, into: &Path) -> Result<()> {
    let is_folder = |path: &Path| path.symlink_metadata().is_ok_and(|metadata| metadata.is_dir());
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

/// Copies a folder's contents recursively. With `follow_links`, a link that is not dangling becomes
/// a copy of its destination. `depth` is the recursion depth, which callers start at 0.
pub fn copy_folder_contents(
    from: &Path,
    into: &Path,
    follow_links: bool,
    depth: usize,
) -> Result<()> {
    if depth > limits::MAX_DEPTH {
        return Err(limits::too_many("nested folders", limits::MAX_DEPTH).context(from.display()));
    }
    fs::create_dir_all(into).cannot("create", into)?;
    for path in list_folder(from)? {
        let to = into.join(path.file_name().unwrap_or_default());
        if to.is_symlink() {
            fs::remove_file(&to).cannot("replace", &to)?;
        }
        if path.is_symlink() && !(follow_links && path.exists()) {
            platform::copy_link(&path, &to).cannot("copy", &path)?;
        } else if path.is_dir() {
            copy_folder_contents(&path, &to, follow_links, depth + 1)?;
        } else if path.is_file() {
            fs::copy(&path, &to).cannot("copy", &path)?;
        }
    }
    Ok(())
}
