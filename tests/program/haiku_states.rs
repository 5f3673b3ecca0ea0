//! Tests of Haiku's `activated-packages` list, and of the old states that its boot menu offers.

use test_support::assert_same;

use crate::hpkg::Hpkg;
use crate::sandbox::{Sandbox, is_windows};
use crate::server::Server;

const ADMIN: &str = "root/system/packages/administrative";

fn list_path() -> String {
    format!("{ADMIN}/activated-packages")
}

/// Returns the path of the state folder for `time`. Windows does not allow colons in names.
fn state_path(time: &str) -> String {
    format!("{ADMIN}/state_{}", if is_windows() { time.replace(':', ".") } else { time.into() })
}

/// Creates a volume with `haiku 1` and `lib 1` installed, and an old state that lists both. Its
/// source has version 2 of each, and `app`.
fn volume() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.preinstall_hpkgs("system", &[Hpkg::new("haiku 1"), Hpkg::new("lib 1")]);
    sandbox.write(
        &format!("{}/activated-packages", state_path("2020-01-01_10:00:00")),
        sandbox.read(&list_path()),
    );
    sandbox.write_haiku_repo("repo", &["haiku 2", "lib 2", "app 1"].map(Hpkg::new));
    sandbox
}

/// Returns the package list of each state, oldest first, and asserts that each state can boot. The
/// boot loader looks for a package in that state, then in newer states, then in `packages`.
#[track_caller]
fn bootable_states(sandbox: &Sandbox) -> Vec<String> {
    let mut states: Vec<_> = sandbox.files(ADMIN).into_keys().collect();
    states.retain(|name| name.starts_with("state_") && !name.contains('/'));
    let mut lists = Vec::new();
    for (index, state) in states.iter().enumerate() {
        let list = sandbox.read(&format!("{ADMIN}/{state}/activated-packages"));
        for file in list.lines() {
            let mut folders = states[index..].iter().map(String::as_str).chain([".."]);
            assert!(
                folders.any(|folder| sandbox.exists(&format!("{ADMIN}/{folder}/{file}"))),
                "{state} lacks {file}"
            );
        }
        lists.push(list.replace("-1-any.hpkg\n", " ").trim().to_owned());
    }
    lists
}

#[test]
fn each_change_saves_a_boot_state_and_undo_removes_it() {
    let sandbox = volume();
    let inode = |path: &str| sandbox.shell(&format!("stat -c %i {path}")).stdout;
    let before = sandbox.files("root");
    let original_inode = inode("root/system/packages/lib-1-1-any.hpkg");
    for command in ["upgrade", "install app", "remove lib"] {
        sandbox.run_ok(&format!("{command} -y"));
    }
    assert_eq!(
        bootable_states(&sandbox),
        ["haiku-1 lib-1", "haiku-1 lib-1", "haiku-2 lib-2", "haiku-2 lib-2 app-1"]
    );
    assert_eq!(
        inode(&format!("{ADMIN}/state_*/lib-1-1-any.hpkg")),
        original_inode,
        "it is moved, not copied"
    );
    for _ in 0..3 {
        sandbox.run_ok("undo -y");
        bootable_states(&sandbox);
    }
    assert_same(&before, &sandbox.files("root"));
}

#[test]
fn a_new_state_sorts_after_a_future_dated_one_and_needs_no_activation_list() {
    let sandbox = volume();
    sandbox.shell(&format!(
        "mv {ADMIN}/state_* {}; rm {}",
        state_path("2099-12-31_23:59:59-1"),
        list_path()
    ));
    sandbox.run_ok("upgrade lib -y");
    assert!(
        sandbox.exists(&format!("{}/lib-1-1-any.hpkg", state_path("2100-01-01_00:00:00")))
            && !sandbox.exists(&list_path())
    );
    assert_eq!(bootable_states(&sandbox), ["haiku-1 lib-1"; 2]);
}

#[test]
fn undo_keeps_the_packages_that_another_tools_later_state_needs() {
    let sandbox = volume();
    sandbox.run_ok("upgrade lib -y");
    sandbox.run_as_another_tool("install app");
    sandbox.run_as_another_tool("remove app");
    sandbox.run_ok("undo -y");
    assert_eq!(
        bootable_states(&sandbox),
        ["haiku-1 lib-1", "haiku-1 lib-2", "haiku-1 lib-2 app-1"]
    );
}

#[test]
fn a_running_volume_gets_a_state_and_the_daemons_state_stays_bootable() {
    let sandbox = volume();
    sandbox.shell(&format!(
        "mkdir root/system/package-links; touch -d '2024-05-01 12:00:00' {}",
        list_path()
    ));
    let old = sandbox.read(&list_path());
    sandbox
        .run_ok("upgrade -y")
        .assert_prints("this changes haiku, so it only takes effect after a reboot");
    assert_eq!(sandbox.read(&list_path()), old);
    // Do what Haiku's package daemon would do next: save its own state and update the list.
    sandbox.write(&format!("{}/activated-packages", state_path("2024-05-01_12:00:00")), old);
    sandbox.write(&list_path(), "haiku-2-1-any.hpkg\nlib-2-1-any.hpkg\n");
    assert_eq!(bootable_states(&sandbox).len(), 3);
    sandbox.run_ok("undo -y").assert_prints("only takes effect after a reboot");
    assert_eq!(bootable_states(&sandbox), ["haiku-1 lib-1", "haiku-1 lib-1", "haiku-2 lib-2"]);
}

#[test]
fn on_a_running_volume_the_activation_list_decides_what_is_installed() {
    let sandbox = volume();
    sandbox.shell("mkdir root/system/package-links; cp repo/packages/app-* root/system/packages");
    assert_eq!(sandbox.installed(), ["haiku", "lib"]);
    sandbox.run_ok("install app -y").assert_prints("will only use the new one after a reboot");
}

#[test]
fn a_dry_run_reports_scripts_that_will_be_skipped_or_run_again() {
    let mut sandbox = volume();
    sandbox.preinstall_hpkgs("system", &[Hpkg::new("db 1").with_scripts()]);
    sandbox.write_haiku_repo("repo", &[Hpkg::new("app 1").with_scripts()]);
    let server = Server::serving(&sandbox.path("repo"));
    sandbox.options = format!("--root root --source {}", server.url);
    sandbox.run_ok("install app -n").assert_prints("setting up app at its next boot, and then runs every post-install script again: those of db");
    sandbox.run_ok("remove db -n").assert_prints("the pre-uninstall scripts of db are skipped");
}

#[test]
fn an_activation_list_with_a_missing_or_unreadable_package_can_be_fixed() {
    let broken = |damage: &str| {
        let mut sandbox = volume();
        sandbox.shell(&format!("{damage} root/system/packages/lib-1-1-any.hpkg"));
        sandbox.write_haiku_repo("apps", &[Hpkg::new("app 1")]);
        sandbox.options = "--root root --source apps".into();
        sandbox
    };
    for damage in ["rm", "echo cut >"] {
        let sandbox = broken(damage);
        sandbox.run_with_exit_code(1, "check").assert_prints("fix: pawl remove lib");
        sandbox.run_ok("remove lib -y");
        assert_eq!(sandbox.read(&list_path()), "haiku-1-1-any.hpkg\n");
        sandbox.run_ok("check");
    }
    let sandbox = broken("rm");
    sandbox
        .run_ok("install app -y")
        .assert_prints("lib-1-1-any.hpkg is missing, and will be removed from the list");
    sandbox.run_ok("check");
}

#[test]
fn clean_frees_the_downloads_and_drops_the_oldest_states_when_asked() {
    let mut sandbox = volume();
    let server = Server::serving(&sandbox.path("repo"));
    sandbox.options = format!("--root root --source {}", server.url);
    sandbox.run_ok("upgrade -y");
    sandbox.run_ok("remove lib -y");
    let downloads = "home/.cache/pawl/packages";
    let before = sandbox.files("root");
    sandbox.run_ok("clean -n").assert_prints("Would free");
    assert_eq!(sandbox.files(downloads).len(), 2);
    sandbox.run_ok("clean").assert_prints("the target has 3 old states");
    assert_eq!(sandbox.files(downloads).len(), 0);
    sandbox.run_ok("search lib --offline").assert_prints("2-1");

    sandbox.assert_refused("clean --states 1", "without a terminal");
    sandbox.run_ok("clean --states 1 -y").assert_prints("Delete 2 old states");
    assert_eq!(bootable_states(&sandbox), ["haiku-2 lib-2"]);
    sandbox.run_ok("clean --states 1 -y").assert_prints("there are no old states to delete");
    sandbox.run_ok("undo -y");
    assert_same(&before, &sandbox.files("root"));
}

#[test]
fn a_package_symlinked_through_boot_counts_as_installed() {
    let sandbox = volume();
    sandbox.shell("cd root/system/packages; mv lib-1-1-any.hpkg ../../kept; ln -s /boot/kept lib-1-1-any.hpkg");
    sandbox.run_ok("install app -y");
    assert_eq!(sandbox.installed(), ["app", "haiku", "lib"]);
    sandbox.run_ok("remove lib -y");
    assert!(sandbox.exists("root/kept") && bootable_states(&sandbox).len() == 3);
}

#[test]
fn replacing_a_package_with_a_different_build_saves_a_state_but_reinstalling_does_not() {
    let sandbox = volume();
    sandbox.write_haiku_repo("repo", &[Hpkg::new("lib 1").with_vendor("Else")]);
    sandbox.run_ok("upgrade --sync -y");
    sandbox.shell(&format!("grep -q Acme {ADMIN}/state_*/lib-1-1-any.hpkg"));
    sandbox.run_ok("install lib --reinstall -y");
    assert_eq!(bootable_states(&sandbox).len(), 2);
}
