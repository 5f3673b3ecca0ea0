//! Git sources, and repositories that are git checkouts.

use std::io;
use std::path::Path;
use std::process::Command;

use super::{hooks, process};
use crate::base::{ErrorKind, IoContext, Result};
use crate::fetch::Reach;
use crate::systems::{Context, Report};

fn git(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new("git");
    // There is no terminal to ask for a password on, and an address must never run a command.
    command.env("GIT_TERMINAL_PROMPT", "0").env_remove("GIT_DIR").env_remove("GIT_WORK_TREE");
    command
        .args(["-c", "protocol.ext.allow=never", "-c", "advice.defaultBranchName=false", "-C"])
        .arg(folder)
        .args(arguments);
    command
}

fn run(cx: &Context<'_>, folder: &Path, arguments: &[&str], what: &str) -> Result<()> {
    process::run(git(folder, arguments), cx.monitor(), &mut io::sink())?.require_success(
        ErrorKind::Network,
        what,
        3,
    )
}

/// Leaves a shallow checkout in `folder`.
pub fn check_out(cx: &Context<'_>, folder: &Path, url: &str, revision: Option<&str>) -> Result<()> {
    let is_local = url.starts_with('/') || url.starts_with("file://");
    if cx.fetcher.reach != Reach::Network && !is_local {
        return if folder.join(".git/FETCH_HEAD").is_file() {
            Ok(())
        } else {
            cx.fetcher.require_network(url)
        };
    }
    std::fs::create_dir_all(folder).cannot("create", folder)?;
    let what = format!("fetching {url}");
    run(cx, folder, &["init", "-q"], &what)?;
    run(cx, folder, &["config", "--", "remote.origin.url", url], &what)?;
    run(
        cx,
        folder,
        &["fetch", "-q", "--depth=1", "--", "origin", revision.unwrap_or("HEAD")],
        &what,
    )?;
    run(cx, folder, &["reset", "-q", "--hard", "FETCH_HEAD"], &what)
}

/// Pulls a repository if it is within a checkout that has an upstream.
pub fn pull(cx: &Context<'_>, folder: &Path) -> Result<()> {
    let ask = |folder: &Path, question| {
        let answer = git(folder, &["rev-parse", question])
            .output()
            .ok()
            .filter(|answer| answer.status.success())?;
        Some(String::from_utf8_lossy(&answer.stdout).trim().to_owned())
            .filter(|answer| !answer.is_empty())
    };
    let top =
        ask(folder, "--show-superproject-working-tree").or_else(|| ask(folder, "--show-toplevel"));
    let Some(top) = top.filter(|top| ask(Path::new(top), "HEAD@{upstream}").is_some()) else {
        return Ok(());
    };
    let (top, what, mut report) =
        (Path::new(&top), format!("git pull in {top}"), Report::default());
    let user = std::env::var("LOGNAME").unwrap_or_default();
    hooks::call_user_hooks(cx, top, &["pre-update", "0", &user], &mut report)?;
    run(cx, top, &["pull", "-q"], &what)?;
    run(cx, top, &["submodule", "-q", "update", "--remote", "--init", "-f"], &what)?;
    hooks::call_user_hooks(cx, top, &["post-update"], &mut report)
}
