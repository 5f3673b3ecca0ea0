//! Runs git to fetch `git+` build sources, and to update repositories that are git checkouts.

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
    // Never prompt for a password, as there is no terminal, and never let a URL run a
    // command (`ext::`).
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
    description: &str,
) -> Result<()> {
    // When pawl runs as root, the checkout belongs to the cache's owner, which git
    // refuses by default.
    let command = git_command(folder, &[&["-c", "safe.directory=*"], arguments].concat());
    process::run(command, cx.monitor(), &mut io::sink())?.require_success(
        ErrorKind::Network,
        description,
        3,
    )
}

/// Gives the files that git wrote as root to the user who owns the cache.
fn chown_to_cache_owner(folder: &Path) {
    for path in list_folder(folder).unwrap_or_default() {
        platform::give_to_folder_owner(&path);
        if path.is_dir() && !path.is_symlink() {
            chown_to_cache_owner(&path);
        }
    }
}

/// Returns true if the URL can be fetched without a network.
pub fn is_local_url(url: &str) -> bool {
    url.starts_with('/') || url.starts_with("file://")
}

/// Returns true if the last fetch into `folder` was of this URL and revision. This reads
/// git's files instead of running git, because a mirror's checkout must also work where git
/// is not installed.
pub fn is_checkout_of(folder: &Path, url: &str, revision: Option<&str>) -> bool {
    let read = |name: &str| {
        let bytes = limits::read_file(&folder.join(".git").join(name), limits::MAX_TEXT_BYTES);
        String::from_utf8_lossy(&bytes.unwrap_or_default()).into_owned()
    };
    let is_origin = |line: &str| {
        line.trim().strip_prefix("url = ").is_some_and(|value| value.trim_matches('"') == url)
    };
    // A line of FETCH_HEAD looks like `1a2b…  tag 'v1' of URL`. It names no ref if HEAD or a commit
    // was fetched.
    let fetch_head = read("FETCH_HEAD");
    let Some(first_line) = fetch_head.lines().next() else { return false };
    let fetched_ref = first_line
        .split_once("' of ")
        .and_then(|(start, _)| start.split_once('\''))
        .map(|(_, name)| name);
    let wanted = revision.filter(|revision| *revision != "HEAD");
    let is_revision = match (wanted, fetched_ref) {
        (Some(wanted), Some(fetched_ref)) => {
            wanted == fetched_ref || wanted.ends_with(&format!("/{fetched_ref}"))
        }
        (Some(wanted), None) => first_line.starts_with(wanted),
        (None, fetched_ref) => fetched_ref.is_none(),
    };
    is_revision && read("config").lines().any(is_origin)
}

/// Creates or updates a shallow checkout in `folder`. Offline, a matching checkout is
/// used as it is.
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
    let description = format!("fetching {url}");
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
        .try_for_each(|arguments| run_in_cached_checkout(cx, folder, arguments, &description));
    // git empties FETCH_HEAD when a fetch fails. Restore it, as the checkout is still
    // usable offline.
    if let (Err(_), Some(Ok(bytes))) = (&result, last_fetch) {
        _ = std::fs::write(&fetch_head, bytes);
    }
    if platform::is_superuser() {
        chown_to_cache_owner(folder);
    }
    result
}

/// Returns the root of the checkout that contains `folder` (or of its superproject), if that
/// checkout has an upstream branch.
fn find_checkout_root(folder: &Path) -> Option<PathBuf> {
    let rev_parse = |folder: &Path, argument| {
        // Without `safe.directory`, git refuses another user's checkout. `rev-parse` runs
        // no code from it.
        let output = git_command(folder, &["-c", "safe.directory=*", "rev-parse", argument])
            .output()
            .ok()?;
        let text = String::from_utf8_lossy(&output.stdout).trim().to_owned();
        (output.status.success() && !text.is_empty()).then_some(text)
    };
    let root = rev_parse(folder, "--show-superproject-working-tree")
        .or_else(|| rev_parse(folder, "--show-toplevel"))?;
    rev_parse(root.as_ref(), "HEAD@{upstream}").map(|_| root.into())
}

/// Runs git in a checkout that belongs to `other_owner`, as that user, or else as the current user.
fn run_as_owner(
    cx: &SystemContext<'_>,
    root: &Path,
    other_owner: Option<&str>,
    arguments: &[&str],
) -> Result<()> {
    let mut command = git_command(root, arguments);
    let mut description = format!("git {} in {}", arguments[0], root.display());
    if let Some(owner) = other_owner {
        let argv = [command.get_program()].into_iter().chain(command.get_args());
        let argv: Vec<_> = argv.map(|argument| argument.to_string_lossy().into_owned()).collect();
        command = process::command_as_user(cx.settings, owner, &argv).ok_or_else(|| {
            let message = format!(
                "{} belongs to {owner}, and no command was found to switch to that user",
                root.display()
            );
            Error::new(ErrorKind::Io, message).hint("set KISS_SU")
        })?;
        description += &format!(", as its owner {owner},");
    }
    process::run_interactive(command, cx.monitor())?.require_success(
        ErrorKind::Network,
        &description,
        3,
    )
}

/// Calls the user's update hooks for a repository. If it is a checkout, pulls it in between.
fn update_repository(cx: &SystemContext<'_>, root: &Path, is_checkout: bool) -> Result<()> {
    let (owner, is_current_user) = platform::file_owner(root).cannot("read", root)?;
    let mut report = ChangeReport::default();
    hooks::call_user_hooks(
        cx,
        root,
        &["pre-update", if is_current_user { "0" } else { "1" }, &owner],
        &mut report,
    )?;
    if is_checkout {
        let other_owner = if is_current_user { None } else { Some(owner.as_str()) };
        run_as_owner(cx, root, other_owner, &["pull", "-q"])?;
        run_as_owner(
            cx,
            root,
            other_owner,
            &["submodule", "-q", "update", "--remote", "--init", "-f"],
        )?;
    }
    hooks::call_user_hooks(cx, root, &["post-update"], &mut report)
}

/// Updates the repositories, and returns a result for each source. A checkout that holds several
/// repositories is pulled only once.
pub fn update_all(cx: &SystemContext<'_>, sources: &[Source]) -> Vec<Result<()>> {
    let mut results = HashMap::new();
    let mut update_one = |source: &Source| {
        let Some(folder) = source.location.existing_folder() else { return Ok(()) };
        let checkout = find_checkout_root(folder);
        let is_checkout = checkout.is_some();
        results
            .entry(checkout.unwrap_or(folder.to_owned()))
            .or_insert_with_key(|root| update_repository(cx, root, is_checkout))
            .clone()
    };
    sources.iter().map(&mut update_one).collect()
}

/// Reads a repository's message to its users, from `MOTD` in its folder or in its checkout's root.
pub fn read_motd(folder: &Path) -> Option<String> {
    let canonical = folder.canonicalize().ok()?;
    let root = canonical.ancestors().find(|ancestor| ancestor.join(".git").exists());
    let bytes = [Some(folder), root]
        .into_iter()
        .flatten()
        .find_map(|folder| limits::read_file(&folder.join("MOTD"), limits::MAX_TEXT_BYTES).ok())?;
    Some(decode_non_dos(&bytes).text.trim_end().to_owned()).filter(|text| !text.is_empty())
}
