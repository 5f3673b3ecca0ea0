//! Downloads a build source, with pawl's own HTTP client or with an external program. A program is
//! used if `KISS_GET` names one, or if the URL is not HTTP or HTTPS.

use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::archives::ScratchFolder;
use super::process;
use crate::base::atomic::replace_with_bytes;
use crate::base::checksum::hashed_name;
use crate::base::location::file_name;
use crate::base::{Checksum, Error, ErrorKind, IoContext, Location, Result, platform};
use crate::fetch::CacheSection;
use crate::systems::SystemContext;

/// The download programs that kiss supports, in the order in which it looks for them.
const DOWNLOADERS: [&str; 5] = ["aria2c", "axel", "curl", "wget", "wget2"];

/// Returns the path of the note that records which URL a cached file came from. The note holds a
/// hash of the URL, because a URL may contain a password.
fn origin_note_path(cx: &SystemContext<'_>, path: &Path) -> PathBuf {
    cx.fetcher
        .cache
        .entry_path(CacheSection::Indexes, &path.to_string_lossy())
        .with_extension("origin")
}

/// Returns true if pawl downloaded `path` from a different URL. This happens when two versions'
/// URLs differ only in a folder, so that their files have the same name.
pub fn is_cached_from_other_url(cx: &SystemContext<'_>, url: &str, path: &Path) -> bool {
    std::fs::read_to_string(origin_note_path(cx, path))
        .is_ok_and(|recorded_hash| recorded_hash != hashed_name(url))
}

/// Ensures that `path` holds the file at `url`, verified against `checksum` if there is one.
pub fn download_source(
    cx: &SystemContext<'_>,
    url: &str,
    path: &Path,
    checksum: Option<&Checksum>,
) -> Result<()> {
    let is_reusable = checksum.is_some() || !is_cached_from_other_url(cx, url, path);
    download_and_verify(cx, url, path, checksum, is_reusable)?;
    let note = origin_note_path(cx, path);
    if (!note.exists() || is_cached_from_other_url(cx, url, path))
        && let Err(error) = replace_with_bytes(&note, hashed_name(url).as_bytes())
    {
        log::warn!("{error}");
    }
    Ok(())
}

/// Downloads `url` to `path`. If `is_reusable` is set, an existing file that verifies
/// is used instead.
fn download_and_verify(
    cx: &SystemContext<'_>,
    url: &str,
    path: &Path,
    checksum: Option<&Checksum>,
    is_reusable: bool,
) -> Result<()> {
    let configured_program = cx.settings.env_var("KISS_GET").map(PathBuf::from);
    let location = Location::Url(url.into());
    if configured_program.is_none() && (url.starts_with("http://") || url.starts_with("https://")) {
        return cx.fetcher.download(url, path, checksum, is_reusable);
    }
    let cache_check =
        (is_reusable && path.is_file()).then(|| cx.fetcher.verify(path, checksum, &location));
    if let Some(Ok(())) = cache_check {
        return Ok(());
    }
    // Offline, a cached file's checksum error is more useful than the error about the network.
    cx.fetcher
        .require_network(url)
        .map_err(|offline_error| cache_check.and_then(Result::err).unwrap_or(offline_error))?;
    let Some(program) =
        configured_program.or_else(|| DOWNLOADERS.into_iter().find_map(process::find_program))
    else {
        let message = format!(
            "cannot download {url}: pawl only supports HTTP and HTTPS without an external \
             downloader"
        );
        return Err(Error::new(ErrorKind::Network, message)
            .hint(format!("set KISS_GET, install curl, or save the file as {}", path.display())));
    };
    if !url.starts_with(|first: char| first.is_ascii_alphabetic()) {
        return Err(Error::invalid(format!(
            "{url} is not a valid address: {} could mistake it for an option",
            program.display()
        )));
    }
    let scratch = ScratchFolder::create_in(path.parent().unwrap_or(path))?;
    let partial = scratch.path().join("download");
    let flags: &[&str] = match file_name(&program).as_str() {
        "aria2c" => &["-d", "/", "-o"],
        "axel" => &["-o"],
        "curl" => &["-fLo"],
        "wget" | "wget2" => &["-O"],
        _ => &[],
    };
    let mut command = Command::new(&program);
    command.args(flags).arg(&partial).arg(url);
    process::run(command, cx.monitor(), &mut io::sink())?.require_success(
        ErrorKind::Network,
        &format!("downloading {url}"),
        3,
    )?;
    cx.fetcher.verify(&partial, checksum, &location)?;
    std::fs::rename(&partial, path).cannot("write", path)?;
    platform::give_to_folder_owner(path);
    Ok(())
}
