//! System and home, which are two places with Haiku's rules between them.

use serde_json::json;
use test_support::assert_same;

use crate::hpkg::Hpkg;
use crate::sandbox::Sandbox;

fn volume(system: &[Hpkg], home: &[Hpkg], offered: &[Hpkg]) -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.shelve("system", system);
    sandbox.shelve("home/config", home);
    sandbox.hpkr("repo", offered);
    sandbox
}

/// What is active in system and in home, each as `name-version`.
fn active(sandbox: &Sandbox) -> [String; 2] {
    ["system", "home/config"].map(|top| {
        let list = sandbox.read(&format!("root/{top}/packages/administrative/activated-packages"));
        let mut names: Vec<_> = list.lines().map(|file| file.replace("-1-any.hpkg", "")).collect();
        names.sort_unstable();
        names.join(" ")
    })
}

fn lib(version: u32) -> Hpkg {
    Hpkg::new(&format!("lib {version}"))
}

fn app(needs: &str) -> Hpkg {
    Hpkg::new("app 1").needs(needs)
}

#[test]
fn home_leans_on_system_and_hides_what_is_too_old_behind_its_own_copy() {
    let old_user = Hpkg::new("tool 1").needs("lib == 1");
    let sandbox = volume(
        &[lib(1), old_user],
        &[],
        &[lib(2), app("lib >= 2"), Hpkg::new("easy 1").needs("lib")],
    );
    let system = sandbox.files("root/system");
    let before = sandbox.files("root");
    sandbox.ok("install easy --home -y").says("(in home)");
    assert_eq!(active(&sandbox)[1], "easy-1");
    let plan = sandbox.ok("install app --home -y --json").json();
    assert_eq!(
        (&plan["steps"][0]["action"], &plan["steps"][0]["location"]),
        (&json!("install"), &json!("home"))
    );
    assert_eq!(active(&sandbox)[1], "app-1 easy-1 lib-2");
    sandbox.ok("show app").says("Lives in        home/config/packages");
    assert_same(&system, &sandbox.files("root/system"));
    sandbox.ok("check");
    assert_eq!(sandbox.installed(), ["app", "easy", "lib", "tool"]);
    sandbox.ok("list").says("[also in home: 2-1]");
    sandbox.ok("show lib").says("1-1 (installed)").says("2-1 (in home)");

    sandbox.refuses("remove lib --home -y", "app needs it").says("pawl remove lib app --home");
    sandbox.refuses("remove lib -y", "tool needs it");
    sandbox.refuses("remove tool --home -y", "installed in system, and not in home");
    sandbox.ok("undo -y");
    sandbox.ok("undo -y");
    assert_same(&before, &sandbox.files("root"));
}

#[test]
fn system_never_leans_on_home() {
    let sandbox = volume(&[], &[lib(1)], &[lib(1), app("lib")]);
    sandbox.ok("install app -y");
    assert_eq!(active(&sandbox), ["app-1 lib-1", "lib-1"]);
    sandbox.ok("remove app -y");
    sandbox.ok("autoremove -y");
    assert_eq!(active(&sandbox)[1], "lib-1");

    volume(&[], &[lib(1)], &[app("lib")])
        .refuses("install app -y", "which the system cannot lean on");
    volume(&[app("lib")], &[lib(1)], &[lib(1)])
        .exits(1, "check")
        .says("app needs lib, which is in home only");
}

#[test]
fn a_change_in_system_must_leave_home_working() {
    let sandbox = volume(&[lib(1)], &[app("lib == 1")], &[lib(2)]);
    sandbox.ok("upgrade -y").says("lib is left as it is");
    sandbox.refuses("remove lib -y", "app needs it");
    sandbox.ok("remove lib --cascade -y");
    assert_eq!(active(&sandbox), ["", ""]);
}

#[test]
fn each_place_is_upgraded_on_its_own_and_a_named_package_where_it_is() {
    let old = Hpkg::new("mine 1");
    let new = Hpkg::new("mine 2");
    let sandbox = volume(&[lib(1)], &[old, lib(1)], &[lib(2), new]);
    sandbox.ok("upgrade -y").says("`pawl upgrade --home` upgrades mine and lib in home");
    assert_eq!(active(&sandbox), ["lib-2", "lib-1 mine-1"]);
    sandbox.ok("upgrade mine -y");
    sandbox.ok("upgrade --home -y");
    assert_eq!(active(&sandbox), ["lib-2", "lib-2 mine-2"]);
    sandbox.ok("remove mine -y");
    sandbox.ok("remove lib --home -y");
    assert_eq!(active(&sandbox), ["lib-2", ""]);
}

#[test]
fn the_fix_for_a_package_in_home_is_made_in_home() {
    volume(&[], &[app("lib")], &[lib(1)]).exits(1, "check").says("fix: pawl install lib --home");
    let hidden = volume(&[lib(2)], &[lib(1), app("lib >= 2")], &[]);
    hidden.exits(1, "check").says("lib 2-1 is hidden by the copy in home");
}

#[test]
fn a_package_in_home_brings_a_copy_of_its_base_package() {
    let sandbox = volume(&[lib(1)], &[], &[Hpkg::new("lib_devel 1").based_on("lib")]);
    sandbox.ok("install lib_devel --home -y").says("lib is copied to home");
    assert_eq!(active(&sandbox), ["lib-1", "lib-1 lib_devel-1"]);
    sandbox.ok("verify");
}

#[test]
fn the_configs_home_says_where_new_packages_go_and_no_more() {
    let mut sandbox = volume(&[lib(1), Hpkg::new("spare 1")], &[], &[lib(2), app("lib")]);
    sandbox.write("c.toml", "[targets.h]\nroot = 'root'\nsources = ['repo']\nhome = true");
    sandbox.options = "--config c.toml".into();
    for command in ["install app", "upgrade", "remove spare"] {
        sandbox.ok(&format!("{command} -y"));
    }
    assert_eq!(active(&sandbox), ["lib-2", "app-1"]);
}

#[test]
fn a_package_that_replaces_another_does_so_in_its_own_place() {
    let old = Hpkg::new("old 1");
    let new = Hpkg::new("new 1").replaces("old");
    let sandbox = volume(&[old.clone(), app("old")], &[old], &[new]);
    sandbox.ok("upgrade --home -y");
    assert_eq!(active(&sandbox), ["app-1 old-1", "new-1"]);
}

#[test]
fn each_copy_has_its_own_reason_and_is_verified() {
    let sandbox = volume(&[], &[], &[lib(1), app("lib")]);
    sandbox.ok("install app -y");
    sandbox.shelve("home/config", &[lib(1)]);
    sandbox.shell("echo more >> root/home/config/packages/lib-1-1-any.hpkg");
    sandbox.exits(1, "verify lib").says("home/config/packages/lib-1-1-any.hpkg");
    for command in ["remove app", "autoremove", "autoremove"] {
        sandbox.ok(&format!("{command} -y"));
    }
    assert_eq!(active(&sandbox), ["", "lib-1"]);
    sandbox.write("list", sandbox.ok("export").out);
    sandbox.ok("import list -y").says("Nothing to do");
}

#[test]
fn a_lost_file_is_mended_in_its_own_place_and_the_base_system_is_never_given_up() {
    let sandbox = volume(&[Hpkg::new("haiku 1"), lib(1)], &[app("lib"), lib(2)], &[app("lib")]);
    sandbox.shell("cd root; rm home/config/packages/app-*; for f in system/packages/*.hpkg; do echo cut > $f; done");
    let ran = sandbox.exits(1, "check").says("fix: pawl install app --home");
    assert!(!ran.out.contains("remove haiku"), "{ran:?}");
    sandbox.refuses("remove haiku -y", "part of the base system");
    sandbox.ok("remove lib --home -y");
    assert_eq!(active(&sandbox), ["haiku-1 lib-1", ""]);
}
