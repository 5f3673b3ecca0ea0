//! Downloads a build's source: by pawl itself, or by the program that KISS_GET names.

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

/// In the order in which kiss looks for them.
const DOWNLOADERS: [&str; 5] = ["aria2c", "axel", "curl", "wget", "wget2"];

/// Where pawl notes the address that a cached file came from. The note holds a hash, since an
/// address may contain a password.
fn origin_note_path(cx: &SystemContext<'_>, path: &Path) -> PathBuf {
    cx.fetcher
        .cache
        .entry_path(CacheSection::Indexes, &path.to_string_lossy())
        .with_extension("origin")
}

/// True if pawl downloaded `path` from another address, as when only a folder in the address
/// changes between versions.
pub fn is_cached_from_other_url(cx: &SystemContext<'_>, url: &str, path: &Path) -> bool {
    std::fs::read_to_string(origin_note_path(cx, path)).is_ok_and(|noted| noted != hashed_name(url))
}

/// Leaves a verified copy of `url` at `path`.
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

fn download_and_verify(
    cx: &SystemContext<'_>,
    url: &str,
    path: &Path,
    checksum: Option<&Checksum>,
    is_reusable: bool,
) -> Result<()> {
    let chosen = cx.settings.env_var("KISS_GET").map(PathBuf::from);
    let shown = Location::Url(url.into());
    if chosen.is_none() && (url.starts_with("http://") || url.starts_with("https://")) {
        return cx.fetcher.download(url, path, checksum, is_reusable);
    }
    let cached = (is_reusable && path.is_file()).then(|| cx.fetcher.verify(path, checksum, &shown));
    if let Some(Ok(())) = cached {
        return Ok(());
    }
    cx.fetcher
        .require_network(url)
        .map_err(|offline| cached.and_then(Result::err).unwrap_or(offline))?;
    let Some(program) = chosen.or_else(|| DOWNLOADERS.into_iter().find_map(process::find_program))
    else {
        let message = format!("pawl itself downloads only over HTTP and HTTPS, so not {url}");
        return Err(Error::new(ErrorKind::Network, message)
            .hint(format!("set KISS_GET, install curl, or save the file as {}", path.display())));
    };
    if !url.starts_with(|first: char| first.is_ascii_alphabetic()) {
        return Err(Error::invalid(format!(
            "{url} is not an address: {} could take it for an option",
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
    cx.fetcher.verify(&partial, checksum, &shown)?;
    std::fs::rename(&partial, path).cannot("write", path)?;
    platform::give_to_folder_owner(path);
    Ok(())
}
