//! A package's `post-install` and `pre-remove`, and the user's `KISS_HOOK` programs.

use std::path::Path;
use std::process::Command;

use super::archives::{self, Scratch};
use super::places::{folder_of, path_of};
use super::process;
use super::tarball::Tarball;
use crate::base::{ErrorKind, IoContext, Result, WarningKind, platform};
use crate::catalog::PackageChange;
use crate::disk::Kind;
use crate::systems::{Context, FetchedPackage, FetchedStep, PackageRef, Report, incoming};
use std::io::{BufWriter, Write};

/// As kiss exports it: no final slash, so empty for `/`.
pub fn kiss_root(cx: &Context<'_>) -> String {
    cx.mount_point.to_string_lossy().trim_end_matches('/').to_owned()
}

fn user_hooks<'a>(cx: &Context<'a>) -> impl Iterator<Item = &'a str> {
    cx.settings.variable("KISS_HOOK").unwrap_or_default().split(':').filter(|hook| !hook.is_empty())
}

/// `arguments` starts with the event's name.
pub fn call_user_hooks(
    cx: &Context<'_>,
    folder: &Path,
    arguments: &[&str],
    report: &mut Report,
) -> Result<()> {
    user_hooks(cx).try_for_each(|hook| {
        let mut command =
            if hook.contains('/') { process::script(hook.as_ref()) } else { Command::new(hook) };
        command.args(arguments).current_dir(folder).env("KISS_ROOT", kiss_root(cx));
        let finished = process::run_hook(command, cx.monitor())?;
        finished.require_success(
            ErrorKind::Script,
            &format!("the {} hook {hook}", arguments[0]),
            5,
        )?;
        report.output.extend(finished.lines);
        Ok(())
    })
}

fn is_host(cx: &Context<'_>) -> bool {
    cx.mount_point.canonicalize().is_ok_and(|root| root.parent().is_none())
}

pub fn announce(
    cx: &Context<'_>,
    old: Option<&PackageRef>,
    new: Option<&PackageRef>,
) -> Vec<String> {
    let Some((package, hook)) =
        new.map(|new| (new, "post-install")).or(old.map(|old| (old, "pre-remove")))
    else {
        return Vec::new();
    };
    let name = &package.name;
    let path = path_of(package);
    let has_hook = if let Some(record) = package.record() {
        matches!(record.child(hook).and_then(|path| cx.tree().file(&path)), Ok(Some(_)))
    } else if path.is_file() {
        Tarball::list(path, cx.monitor())
            .is_ok_and(|tarball| matches!(tarball.record_file(name, hook), Ok(Some(_))))
    } else {
        path.join(hook).is_file()
    };
    let mut scripts = Vec::new();
    scripts.extend(package.needs_build.then(|| format!("{name}: build")));
    scripts.extend(has_hook.then(|| {
        format!("{name}: {hook}{}", if is_host(cx) { "" } else { ", in a chroot of the target" })
    }));
    scripts.extend(user_hooks(cx).map(|hook| format!("KISS_HOOK: {hook}")));
    scripts
}

/// Never on the host, unless the host is the target.
fn run_package_hook(
    cx: &Context<'_>,
    package: &str,
    hook: &str,
    report: &mut Report,
) -> Result<()> {
    let path = folder_of(package)?.child(hook)?;
    let Some(file) = cx.tree().find_followed(&path, Kind::File)? else { return Ok(()) };
    let mode = cx.root.stat(&file)?.and_then(|found| found.attributes.mode).unwrap_or(0);
    let what = format!("{package}'s {hook}");
    let mut skip = |why: &str| {
        report.warn(WarningKind::Script, format!("{what} was skipped: {why}"));
        Ok(())
    };
    let mut command = match process::find_program("chroot") {
        _ if mode & 0o111 == 0 => return skip("it is not executable"),
        _ if is_host(cx) => process::script(&cx.mount_point.join(file.as_str())),
        _ if !platform::is_superuser() => {
            return skip("running it in a chroot of the target needs root");
        }
        None => return skip("this machine has no chroot command"),
        Some(chroot) => {
            let mut command = Command::new(chroot);
            command.arg(cx.mount_point).arg(format!("/{path}"));
            command
        }
    };
    command.env("KISS_ROOT", "").current_dir("/");
    let finished = process::run_hook(command, cx.monitor())?;
    if let ([only], Some(125..=127)) = (&finished.lines[..], finished.status.code())
        && only.contains("chroot: ")
    {
        return skip(&format!("it cannot run in a chroot of the target ({only})"));
    }
    finished.require_success(ErrorKind::Script, &what, 10).map_err(|error| error.of(package))?;
    report.output.extend(finished.lines.iter().map(|line| format!("{package}: {line}")));
    Ok(())
}

fn installed_folder(cx: &Context<'_>, package: &str) -> Result<String> {
    Ok(cx.mount_point.join(folder_of(package)?.as_str()).to_string_lossy().into_owned())
}

/// The hook is given the unpacked package, and may change it.
fn call_pre_install(
    cx: &Context<'_>,
    new: &mut FetchedPackage,
    scratch: &Path,
    report: &mut Report,
) -> Result<()> {
    let name = &new.package.name;
    let folder = Scratch::within(scratch)?;
    let repacked = scratch.join(format!("{name}.tar"));
    let top = folder.path().join(name);
    std::fs::create_dir(&top).cannot("create", &top)?;
    archives::extract_package(&new.payload, &top, cx.monitor())?;
    call_user_hooks(cx, &top, &["pre-install", name, &top.to_string_lossy()], report)?;
    std::fs::File::create(&repacked)
        .and_then(|file| archives::pack(&top, None, BufWriter::new(file))?.flush())
        .cannot("write", &repacked)?;
    new.payload = repacked;
    Ok(())
}

pub fn before_commit(
    cx: &Context<'_>,
    steps: &mut [FetchedStep],
    scratch: &Path,
    report: &mut Report,
) -> Result<()> {
    for step in steps {
        match &mut step.change {
            PackageChange::Remove(old) => {
                match run_package_hook(cx, &old.name, "pre-remove", report) {
                    Err(error) if step.forced && !error.is_cancelled() => {
                        report.warn(WarningKind::Script, error.message)
                    }
                    other => other
                        .map_err(|error| error.hint("add --force to remove it all the same"))?,
                }
                call_user_hooks(
                    cx,
                    scratch,
                    &["pre-remove", &old.name, &installed_folder(cx, &old.name)?],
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

/// The packages are in by now, so a failure is a warning.
pub fn after_commit(cx: &Context<'_>, steps: &[FetchedStep], report: &mut Report) {
    for name in incoming(steps).map(|new| &new.package.name) {
        let own = run_package_hook(cx, name, "post-install", report);
        let users = installed_folder(cx, name).and_then(|folder| {
            call_user_hooks(cx, cx.mount_point, &["post-install", name, &folder], report)
        });
        for error in [own, users].into_iter().filter_map(Result::err) {
            let message = if error.is_cancelled() {
                format!("{name}'s post-install was cancelled")
            } else {
                error.message
            };
            report.warn(WarningKind::Script, message);
        }
    }
}
