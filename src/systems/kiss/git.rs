//! Git sources, and repositories that are git checkouts.

use std::collections::HashMap;
use std::io;
use std::path::Path;
use std::path::PathBuf;
use std::process::Command;

use super::{hooks, process};
use crate::base::atomic::create_folders;
use crate::base::decode::decode_non_dos;
use crate::base::location::list_folder;
use crate::base::{Error, ErrorKind, IoContext, Result, limits, platform};
use crate::fetch::NetworkAccess;
use crate::systems::{ChangeReport, Source, SystemContext};

fn git_command(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new("git");
    // There is no terminal to ask for a password on, and an address must never run a command.
    command.env("GIT_TERMINAL_PROMPT", "0").env_remove("GIT_DIR").env_remove("GIT_WORK_TREE");
    command
        .args(["-c", "protocol.ext.allow=never", "-c", "advice.defaultBranchName=false", "-C"])
        .arg(folder)
        .args(arguments);
    command
}

/// Runs git in a checkout that pawl keeps in the cache.
fn run_in_cached_checkout(
    cx: &SystemContext<'_>,
    folder: &Path,
    arguments: &[&str],
    what: &str,
) -> Result<()> {
    // Under root the checkout belongs to the user whose cache it is, which git refuses by default.
    let command = git_command(folder, &[&["-c", "safe.directory=*"], arguments].concat());
    process::run(command, cx.monitor(), &mut io::sink())?.require_success(
        ErrorKind::Network,
        what,
        3,
    )
}

/// Gives what root's git has written to the user whose cache it is in.
fn chown_to_cache_owner(folder: &Path) {
    for path in list_folder(folder).unwrap_or_default() {
        platform::give_to_folder_owner(&path);
        if path.is_dir() && !path.is_symlink() {
            chown_to_cache_owner(&path);
        }
    }
}

/// Such an address can be fetched with no network.
pub fn is_local_url(url: &str) -> bool {
    url.starts_with('/') || url.starts_with("file://")
}

/// Whether the last fetch into a checkout was of this address and revision. This reads git's files
/// instead of running it, since a mirror's checkout must also work where git is not installed.
pub fn is_checkout_of(folder: &Path, url: &str, revision: Option<&str>) -> bool {
    let read = |name: &str| {
        let bytes = limits::read_file(&folder.join(".git").join(name), limits::MAX_TEXT_BYTES);
        String::from_utf8_lossy(&bytes.unwrap_or_default()).into_owned()
    };
    let is_origin = |line: &str| {
        line.trim().strip_prefix("url = ").is_some_and(|value| value.trim_matches('"') == url)
    };
    // A line of FETCH_HEAD is like `1a2b…  tag 'v1' of URL`, and names nothing if HEAD was fetched.
    let fetch_head = read("FETCH_HEAD");
    let Some(fetched) = fetch_head.lines().next() else { return false };
    let name = fetched
        .split_once("' of ")
        .and_then(|(start, _)| start.split_once('\''))
        .map(|(_, name)| name);
    let wanted = revision.filter(|revision| *revision != "HEAD");
    let is_revision = match (wanted, name) {
        (Some(wanted), Some(name)) => wanted == name || wanted.ends_with(&format!("/{name}")),
        (Some(wanted), None) => fetched.starts_with(wanted),
        (None, name) => name.is_none(),
    };
    is_revision && read("config").lines().any(is_origin)
}

/// Leaves a shallow checkout in `folder`.
pub fn check_out(
    cx: &SystemContext<'_>,
    folder: &Path,
    url: &str,
    revision: Option<&str>,
) -> Result<()> {
    if cx.fetcher.network_access != NetworkAccess::Online && !is_local_url(url) {
        return if is_checkout_of(folder, url, revision) {
            Ok(())
        } else {
            cx.fetcher.require_network(url)
        };
    }
    create_folders(folder)?;
    let what = format!("fetching {url}");
    let fetch_head = folder.join(".git/FETCH_HEAD");
    let last_fetch = is_checkout_of(folder, url, revision).then(|| std::fs::read(&fetch_head));
    let steps: [&[&str]; 4] = [
        &["init", "-q"],
        &["config", "--", "remote.origin.url", url],
        &["fetch", "-q", "--depth=1", "--", "origin", revision.unwrap_or("HEAD")],
        &["reset", "-q", "--hard", "FETCH_HEAD"],
    ];
    let result = steps
        .into_iter()
        .try_for_each(|arguments| run_in_cached_checkout(cx, folder, arguments, &what));
    // git empties this file when a fetch fails, though the checkout is still good for offline use.
    if let (Err(_), Some(Ok(bytes))) = (&result, last_fetch) {
        _ = std::fs::write(&fetch_head, bytes);
    }
    if platform::is_superuser() {
        chown_to_cache_owner(folder);
    }
    result
}

/// The top of the checkout that a folder is in, if that has an upstream.
fn find_checkout_root(folder: &Path) -> Option<PathBuf> {
    let ask = |folder: &Path, question| {
        // git will not look at someone else's checkout otherwise, and these questions run nothing of it.
        let answer = git_command(folder, &["-c", "safe.directory=*", "rev-parse", question])
            .output()
            .ok()?;
        let words = String::from_utf8_lossy(&answer.stdout).trim().to_owned();
        (answer.status.success() && !words.is_empty()).then_some(words)
    };
    let top = ask(folder, "--show-superproject-working-tree")
        .or_else(|| ask(folder, "--show-toplevel"))?;
    ask(top.as_ref(), "HEAD@{upstream}").map(|_| top.into())
}

/// Pulls as the checkout's owner, between the user's hooks.
fn update_repository(cx: &SystemContext<'_>, top: &Path, is_checkout: bool) -> Result<()> {
    let (owner, is_ours) = platform::file_owner(top).cannot("read", top)?;
    let mut report = ChangeReport::default();
    hooks::call_user_hooks(
        cx,
        top,
        &["pre-update", if is_ours { "0" } else { "1" }, &owner],
        &mut report,
    )?;
    let steps: [&[&str]; 2] =
        [&["pull", "-q"], &["submodule", "-q", "update", "--remote", "--init", "-f"]];
    for arguments in steps.into_iter().filter(|_| is_checkout) {
        let mut command = git_command(top, arguments);
        let mut what = format!("git {} in {}", arguments[0], top.display());
        if !is_ours {
            let words = [command.get_program()].into_iter().chain(command.get_args());
            let words: Vec<_> = words.map(|word| word.to_string_lossy().into_owned()).collect();
            let helpless = || {
                Error::new(
                    ErrorKind::Io,
                    format!(
                        "{} belongs to {owner}, and there is no way to become that user",
                        top.display()
                    ),
                )
                .hint("set KISS_SU")
            };
            command = process::command_as_user(cx.settings, &owner, &words).ok_or_else(helpless)?;
            what += &format!(", as its owner {owner},");
        }
        process::run_interactive(command, cx.monitor())?.require_success(
            ErrorKind::Network,
            &what,
            3,
        )?;
    }
    hooks::call_user_hooks(cx, top, &["post-update"], &mut report)
}

/// Updates each repository, and a checkout once however many it holds. Returns how each fared.
pub fn update_all(cx: &SystemContext<'_>, sources: &[Source]) -> Vec<Result<()>> {
    let mut done = HashMap::new();
    let mut update_one = |source: &Source| {
        let Some(folder) = source.location.existing_folder() else { return Ok(()) };
        let checkout = find_checkout_root(folder);
        let is_checkout = checkout.is_some();
        done.entry(checkout.unwrap_or(folder.to_owned()))
            .or_insert_with_key(|top| update_repository(cx, top, is_checkout))
            .clone()
    };
    sources.iter().map(&mut update_one).collect()
}

/// A repository's message to its users. That of a checkout is at its top.
pub fn read_motd(folder: &Path) -> Option<String> {
    let real = folder.canonicalize().ok()?;
    let top = real.ancestors().find(|above| above.join(".git").exists());
    let bytes = [Some(folder), top]
        .into_iter()
        .flatten()
        .find_map(|folder| limits::read_file(&folder.join("MOTD"), limits::MAX_TEXT_BYTES).ok())?;
    Some(decode_non_dos(&bytes).text.trim_end().to_owned()).filter(|text| !text.is_empty())
}
