//! Runs the two kinds of hook: a package's own `post-install` and `pre-remove` scripts, and the
//! user's programs in `KISS_HOOK`, which are called at each stage of a build, install, removal or
//! update.

use std::path::Path;
use std::process::Command;

use super::archives::{self, ScratchFolder};
use super::paths::{origin_path, record_folder};
use super::process;
use super::tarball::Tarball;
use crate::base::{ErrorKind, IoContext, Result, WarningKind, platform};
use crate::catalog::PackageChange;
use crate::disk::FileKind;
use crate::systems::{
    ChangeReport, FetchedPackage, FetchedStep, PackageRef, SystemContext, incoming_packages,
};
use std::io::{BufWriter, Write};

// How many of a failed hook's last output lines are quoted in the error.
const USER_HOOK_ERROR_LINES: usize = 5;
const PACKAGE_HOOK_ERROR_LINES: usize = 10;

/// Returns the value of `KISS_ROOT` as kiss exports it: without a final slash, and so
/// empty for `/`.
pub fn kiss_root(cx: &SystemContext<'_>) -> String {
    cx.mount_point.to_string_lossy().trim_end_matches('/').to_owned()
}

fn user_hooks<'a>(cx: &SystemContext<'a>) -> impl Iterator<Item = &'a str> {
    cx.settings.env_var("KISS_HOOK").unwrap_or_default().split(':').filter(|hook| !hook.is_empty())
}

/// Runs each `KISS_HOOK` program in `folder`, and stops at the first failure. The first of
/// `arguments` is the event's name.
pub fn call_user_hooks(
    cx: &SystemContext<'_>,
    folder: &Path,
    arguments: &[&str],
    report: &mut ChangeReport,
) -> Result<()> {
    user_hooks(cx).try_for_each(|hook| {
        let mut command = if hook.contains('/') {
            process::script_command(hook.as_ref())
        } else {
            Command::new(hook)
        };
        command.args(arguments).current_dir(folder).env("KISS_ROOT", kiss_root(cx));
        let output = process::run_interactive(command, cx.monitor())?;
        output.require_success(
            ErrorKind::Script,
            &format!("the {} hook {hook}", arguments[0]),
            USER_HOOK_ERROR_LINES,
        )?;
        report.output.extend(output.last_lines);
        Ok(())
    })
}

fn target_is_host(cx: &SystemContext<'_>) -> bool {
    cx.mount_point.canonicalize().is_ok_and(|root| root.parent().is_none())
}

/// Returns a line for each script that a step would run, to show before the user confirms.
pub fn describe_scripts(
    cx: &SystemContext<'_>,
    old: Option<&PackageRef>,
    new: Option<&PackageRef>,
) -> Vec<String> {
    let Some((package, hook)) =
        new.map(|new| (new, "post-install")).or(old.map(|old| (old, "pre-remove")))
    else {
        return Vec::new();
    };
    let name = &package.name;
    let path = origin_path(package);
    let has_hook = if let Some(record) = package.record_path() {
        matches!(record.child(hook).and_then(|path| cx.tree().file_ref(&path)), Ok(Some(_)))
    } else if path.is_file() {
        Tarball::list(path, cx.monitor())
            .is_ok_and(|tarball| matches!(tarball.read_record_file(name, hook), Ok(Some(_))))
    } else {
        path.join(hook).is_file()
    };
    let mut scripts = Vec::new();
    if package.needs_build {
        scripts.push(format!("{name}: build"));
    }
    if has_hook {
        let chroot_note = if target_is_host(cx) { "" } else { ", in a chroot of the target" };
        scripts.push(format!("{name}: {hook}{chroot_note}"));
    }
    scripts.extend(user_hooks(cx).map(|hook| format!("KISS_HOOK: {hook}")));
    scripts
}

/// Runs an installed package's `hook` script, if it has one.
///
/// The script runs directly only if the target is this machine's own root, and otherwise in a
/// chroot of the target. If that is impossible, the script is skipped with a warning.
fn run_package_hook(
    cx: &SystemContext<'_>,
    package: &str,
    hook: &str,
    report: &mut ChangeReport,
) -> Result<()> {
    let path = record_folder(package)?.child(hook)?;
    let Some(file) = cx.tree().find_following_links(&path, FileKind::File)? else { return Ok(()) };
    let mode = cx.root.stat(&file)?.and_then(|stat| stat.attributes.mode).unwrap_or(0);
    let description = format!("{package}'s {hook}");
    let mut skip = |reason: &str| {
        report.warn(WarningKind::Script, format!("{description} was skipped: {reason}"));
        Ok(())
    };
    if mode & 0o111 == 0 {
        return skip("it is not executable");
    }
    let mut command = if target_is_host(cx) {
        process::script_command(&cx.mount_point.join(file.as_str()))
    } else {
        if !platform::is_superuser() {
            return skip("running it in a chroot of the target needs root");
        }
        let Some(chroot) = process::find_program("chroot") else {
            return skip("this machine has no chroot command");
        };
        let mut command = Command::new(chroot);
        command.arg(cx.mount_point).arg(format!("/{path}"));
        command
    };
    command.env("KISS_ROOT", "").current_dir("/");
    let output = process::run_interactive(command, cx.monitor())?;
    // chroot exits with 125 to 127 if it cannot start the script, as when the target has no shell.
    if let ([line], Some(125..=127)) = (&output.last_lines[..], output.status.code())
        && line.contains("chroot: ")
    {
        return skip(&format!("it cannot run in a chroot of the target ({line})"));
    }
    output
        .require_success(ErrorKind::Script, &description, PACKAGE_HOOK_ERROR_LINES)
        .map_err(|error| error.for_package(package))?;
    report.output.extend(output.last_lines.iter().map(|line| format!("{package}: {line}")));
    Ok(())
}

fn record_host_path(cx: &SystemContext<'_>, package: &str) -> Result<String> {
    Ok(cx.mount_point.join(record_folder(package)?.as_str()).to_string_lossy().into_owned())
}

/// Calls the user's `pre-install` hooks on an extracted copy of the package. The hooks may change
/// that copy, so it is packed again and replaces `new.payload`.
fn call_pre_install(
    cx: &SystemContext<'_>,
    new: &mut FetchedPackage,
    scratch: &Path,
    report: &mut ChangeReport,
) -> Result<()> {
    let name = &new.package.name;
    let folder = ScratchFolder::create_in(scratch)?;
    let repacked = scratch.join(format!("{name}.tar"));
    let package_folder = folder.path().join(name);
    std::fs::create_dir(&package_folder).cannot("create", &package_folder)?;
    archives::extract_package(&new.payload, &package_folder, cx.monitor())?;
    call_user_hooks(
        cx,
        &package_folder,
        &["pre-install", name, &package_folder.to_string_lossy()],
        report,
    )?;
    std::fs::File::create(&repacked)
        .and_then(|file| archives::write_tar(&package_folder, None, BufWriter::new(file))?.flush())
        .cannot("write", &repacked)?;
    new.payload = repacked;
    Ok(())
}

/// Runs the `pre-remove` and `pre-install` hooks. A failure stops the commit, except that a forced
/// removal only warns about the package's own script.
pub fn before_commit(
    cx: &SystemContext<'_>,
    steps: &mut [FetchedStep],
    scratch: &Path,
    report: &mut ChangeReport,
) -> Result<()> {
    for step in steps {
        match &mut step.change {
            PackageChange::Remove(old) => {
                match run_package_hook(cx, &old.name, "pre-remove", report) {
                    Err(error) if step.forced && !error.is_cancelled() => {
                        report.warn(WarningKind::Script, error.message)
                    }
                    other => {
                        other.map_err(|error| error.hint("add --force to remove it anyway"))?
                    }
                }
                call_user_hooks(
                    cx,
                    scratch,
                    &["pre-remove", &old.name, &record_host_path(cx, &old.name)?],
                    report,
                )?;
            }
            PackageChange::Install(new) | PackageChange::Replace { new, .. }
                if user_hooks(cx).next().is_some() =>
            {
                call_pre_install(cx, new, scratch, report)?
            }
            _ => {}
        }
    }
    Ok(())
}

/// Runs the `post-install` hooks. The packages are already installed, so a failure is
/// only a warning.
pub fn after_commit(cx: &SystemContext<'_>, steps: &[FetchedStep], report: &mut ChangeReport) {
    for name in incoming_packages(steps).map(|new| &new.package.name) {
        let package_result = run_package_hook(cx, name, "post-install", report);
        let user_result = record_host_path(cx, name).and_then(|folder| {
            call_user_hooks(cx, cx.mount_point, &["post-install", name, &folder], report)
        });
        for error in [package_result, user_result].into_iter().filter_map(Result::err) {
            let message = if error.is_cancelled() {
                format!("{name}'s post-install was cancelled")
            } else {
                error.message
            };
            report.warn(WarningKind::Script, message);
        }
    }
}
