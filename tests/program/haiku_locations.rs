//! Tests of Haiku's two install locations. Packages in home may depend on those in system and hide
//! them, but packages in system never depend on home.

use serde_json::json;
use test_support::assert_same;

use crate::hpkg::Hpkg;
use crate::sandbox::Sandbox;

/// Creates a Haiku volume with packages installed in each location, and a source of `offered`.
fn volume(system: &[Hpkg], home: &[Hpkg], offered: &[Hpkg]) -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.preinstall_hpkgs("system", system);
    sandbox.preinstall_hpkgs("home/config", home);
    sandbox.write_haiku_repo("repo", offered);
    sandbox
}

/// Returns the active packages of system and of home, each as a sorted list of `name-version`.
fn active(sandbox: &Sandbox) -> [String; 2] {
    ["system", "home/config"].map(|location| {
        let list =
            sandbox.read(&format!("root/{location}/packages/administrative/activated-packages"));
        let mut names: Vec<_> = list.lines().map(|file| file.replace("-1-any.hpkg", "")).collect();
        names.sort_unstable();
        names.join(" ")
    })
}

fn lib(version: u32) -> Hpkg {
    Hpkg::new(&format!("lib {version}"))
}

fn app(requirement: &str) -> Hpkg {
    Hpkg::new("app 1").requires(requirement)
}

#[test]
fn home_uses_system_packages_and_installs_its_own_copy_if_they_are_too_old() {
    let needs_old_lib = Hpkg::new("tool 1").requires("lib == 1");
    let sandbox = volume(
        &[lib(1), needs_old_lib],
        &[],
        &[lib(2), app("lib >= 2"), Hpkg::new("easy 1").requires("lib")],
    );
    let system = sandbox.files("root/system");
    let before = sandbox.files("root");
    sandbox.run_ok("install easy --home -y").assert_prints("(in home)");
    assert_eq!(active(&sandbox)[1], "easy-1");
    let plan = sandbox.run_ok("install app --home -y --json").json();
    assert_eq!(
        (&plan["steps"][0]["action"], &plan["steps"][0]["location"]),
        (&json!("install"), &json!("home"))
    );
    assert_eq!(active(&sandbox)[1], "app-1 easy-1 lib-2");
    sandbox.run_ok("show app").assert_prints("Lives in        home/config/packages");
    assert_same(&system, &sandbox.files("root/system"));
    sandbox.run_ok("check");
    assert_eq!(sandbox.installed(), ["app", "easy", "lib", "tool"]);
    sandbox.run_ok("list").assert_prints("[also in home: 2-1]");
    sandbox.run_ok("show lib").assert_prints("1-1 (installed)").assert_prints("2-1 (in home)");

    sandbox
        .assert_refused("remove lib --home -y", "app depends on it")
        .assert_prints("pawl remove lib app --home");
    sandbox.assert_refused("remove lib -y", "tool depends on it");
    sandbox.assert_refused("remove tool --home -y", "installed in system, not in home");
    sandbox.run_ok("undo -y");
    sandbox.run_ok("undo -y");
    assert_same(&before, &sandbox.files("root"));
}

#[test]
fn system_never_depends_on_home() {
    let sandbox = volume(&[], &[lib(1)], &[lib(1), app("lib")]);
    sandbox.run_ok("install app -y");
    assert_eq!(active(&sandbox), ["app-1 lib-1", "lib-1"]);
    sandbox.run_ok("remove app -y");
    sandbox.run_ok("autoremove -y");
    assert_eq!(active(&sandbox)[1], "lib-1");

    volume(&[], &[lib(1)], &[app("lib")])
        .assert_refused("install app -y", "system packages cannot depend on packages in home");
    volume(&[app("lib")], &[lib(1)], &[lib(1)])
        .run_with_exit_code(1, "check")
        .assert_prints("app depends on lib, which is only installed in home");
}

#[test]
fn a_change_in_system_must_leave_home_working() {
    let sandbox = volume(&[lib(1)], &[app("lib == 1")], &[lib(2)]);
    sandbox.run_ok("upgrade -y").assert_prints("lib was kept back");
    sandbox.assert_refused("remove lib -y", "app depends on it");
    sandbox.run_ok("remove lib --cascade -y");
    assert_eq!(active(&sandbox), ["", ""]);
}

#[test]
fn each_location_upgrades_separately_and_a_named_package_upgrades_where_it_is() {
    let old = Hpkg::new("mine 1");
    let new = Hpkg::new("mine 2");
    let sandbox = volume(&[lib(1)], &[old, lib(1)], &[lib(2), new]);
    sandbox
        .run_ok("upgrade -y")
        .assert_prints("run `pawl upgrade --home` to upgrade mine and lib in home");
    assert_eq!(active(&sandbox), ["lib-2", "lib-1 mine-1"]);
    sandbox.run_ok("upgrade mine -y");
    sandbox.run_ok("upgrade --home -y");
    assert_eq!(active(&sandbox), ["lib-2", "lib-2 mine-2"]);
    sandbox.run_ok("remove mine -y");
    sandbox.run_ok("remove lib --home -y");
    assert_eq!(active(&sandbox), ["lib-2", ""]);
}

#[test]
fn check_suggests_fixing_a_home_package_in_home() {
    volume(&[], &[app("lib")], &[lib(1)])
        .run_with_exit_code(1, "check")
        .assert_prints("fix: pawl install lib --home");
    let hidden = volume(&[lib(2)], &[lib(1), app("lib >= 2")], &[]);
    hidden.run_with_exit_code(1, "check").assert_prints("lib 2-1 is hidden by the copy in home");
}

#[test]
fn a_home_install_copies_its_base_package_to_home() {
    let sandbox = volume(&[lib(1)], &[], &[Hpkg::new("lib_devel 1").based_on("lib")]);
    sandbox.run_ok("install lib_devel --home -y").assert_prints("lib will be copied to home");
    assert_eq!(active(&sandbox), ["lib-1", "lib-1 lib_devel-1"]);
    sandbox.run_ok("verify");
}

#[test]
fn the_home_setting_affects_only_new_installs() {
    let mut sandbox = volume(&[lib(1), Hpkg::new("spare 1")], &[], &[lib(2), app("lib")]);
    sandbox.write("c.toml", "[targets.h]\nroot = 'root'\nsources = ['repo']\nhome = true");
    sandbox.options = "--config c.toml".into();
    for command in ["install app", "upgrade", "remove spare"] {
        sandbox.run_ok(&format!("{command} -y"));
    }
    assert_eq!(active(&sandbox), ["lib-2", "app-1"]);
}

#[test]
fn a_replacement_affects_only_the_location_being_upgraded() {
    let old = Hpkg::new("old 1");
    let new = Hpkg::new("new 1").replaces("old");
    let sandbox = volume(&[old.clone(), app("old")], &[old], &[new]);
    sandbox.run_ok("upgrade --home -y");
    assert_eq!(active(&sandbox), ["app-1 old-1", "new-1"]);
}

#[test]
fn each_location_has_its_own_install_reasons_and_is_verified() {
    let sandbox = volume(&[], &[], &[lib(1), app("lib")]);
    sandbox.run_ok("install app -y");
    sandbox.preinstall_hpkgs("home/config", &[lib(1)]);
    sandbox.shell("echo more >> root/home/config/packages/lib-1-1-any.hpkg");
    sandbox
        .run_with_exit_code(1, "verify lib")
        .assert_prints("home/config/packages/lib-1-1-any.hpkg");
    for command in ["remove app", "autoremove", "autoremove"] {
        sandbox.run_ok(&format!("{command} -y"));
    }
    assert_eq!(active(&sandbox), ["", "lib-1"]);
    sandbox.write("list", sandbox.run_ok("export").stdout);
    sandbox.run_ok("import list -y").assert_prints("Nothing to do");
}

#[test]
fn a_missing_package_is_fixed_in_its_location_and_the_base_system_is_never_removed() {
    let sandbox = volume(&[Hpkg::new("haiku 1"), lib(1)], &[app("lib"), lib(2)], &[app("lib")]);
    sandbox.shell("cd root; rm home/config/packages/app-*; for f in system/packages/*.hpkg; do echo cut > $f; done");
    let output =
        sandbox.run_with_exit_code(1, "check").assert_prints("fix: pawl install app --home");
    assert!(!output.stdout.contains("remove haiku"), "{output:?}");
    sandbox.assert_refused("remove haiku -y", "part of the base system");
    sandbox.run_ok("remove lib --home -y");
    assert_eq!(active(&sandbox), ["haiku-1 lib-1", ""]);
}

#[test]
fn a_copy_that_adopts_the_originals_history_keeps_the_install_reasons_of_home() {
    let sandbox = volume(&[lib(1)], &[], &[Hpkg::new("helper 1"), app("helper")]);
    sandbox.run_ok("install app --home -y");
    sandbox.shell("cp -R root copy; rm -r root; mv copy root");
    let id = sandbox.run_ok("disk list --json").json()[0]["id"].clone();
    sandbox.run_ok(&format!("disk same {}", id.as_str().unwrap()));
    assert_eq!(sandbox.run_ok("why helper --json").json()["asked_for"], false);
}
