//! Haiku's list of active packages, and the old states of its boot menu.

use test_support::assert_same;

use crate::hpkg::Hpkg;
use crate::sandbox::{Sandbox, is_windows};
use crate::server::Server;

const ADMIN: &str = "root/system/packages/administrative";

fn list() -> String {
    format!("{ADMIN}/activated-packages")
}

fn state(time: &str) -> String {
    format!("{ADMIN}/state_{}", if is_windows() { time.replace(':', ".") } else { time.into() })
}

/// With `haiku 1` and `lib 1`, an old state that needs both, and a source of the second versions.
fn volume() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.shelve("system", &[Hpkg::new("haiku 1"), Hpkg::new("lib 1")]);
    sandbox.write(
        &format!("{}/activated-packages", state("2020-01-01_10:00:00")),
        sandbox.read(&list()),
    );
    sandbox.hpkr("repo", &["haiku 2", "lib 2", "app 1"].map(Hpkg::new));
    sandbox
}

/// Each state's list, oldest first. Fails if the loader would not find one of its files.
#[track_caller]
fn bootable_states(sandbox: &Sandbox) -> Vec<String> {
    let mut states: Vec<_> = sandbox.files(ADMIN).into_keys().collect();
    states.retain(|name| name.starts_with("state_") && !name.contains('/'));
    let mut lists = Vec::new();
    for (at, state) in states.iter().enumerate() {
        let list = sandbox.read(&format!("{ADMIN}/{state}/activated-packages"));
        for file in list.lines() {
            let mut folders = states[at..].iter().map(String::as_str).chain([".."]);
            assert!(
                folders.any(|folder| sandbox.has(&format!("{ADMIN}/{folder}/{file}"))),
                "{state} lacks {file}"
            );
        }
        lists.push(list.replace("-1-any.hpkg\n", " ").trim().to_owned());
    }
    lists
}

#[test]
fn each_change_leaves_a_state_and_undo_takes_it_away() {
    let sandbox = volume();
    let inode = |path: &str| sandbox.shell(&format!("stat -c %i {path}")).out;
    let before = sandbox.files("root");
    let file = inode("root/system/packages/lib-1-1-any.hpkg");
    for command in ["upgrade", "install app", "remove lib"] {
        sandbox.ok(&format!("{command} -y"));
    }
    assert_eq!(
        bootable_states(&sandbox),
        ["haiku-1 lib-1", "haiku-1 lib-1", "haiku-2 lib-2", "haiku-2 lib-2 app-1"]
    );
    assert_eq!(
        inode(&format!("{ADMIN}/state_*/lib-1-1-any.hpkg")),
        file,
        "it is moved, not copied"
    );
    for _ in 0..3 {
        sandbox.ok("undo -y");
        bootable_states(&sandbox);
    }
    assert_same(&before, &sandbox.files("root"));
}

#[test]
fn a_new_state_sorts_last_whatever_the_clocks_say_and_needs_no_list() {
    let sandbox = volume();
    sandbox.shell(&format!("mv {ADMIN}/state_* {}; rm {}", state("2099-12-31_23:59:59-1"), list()));
    sandbox.ok("upgrade lib -y");
    assert!(
        sandbox.has(&format!("{}/lib-1-1-any.hpkg", state("2100-01-01_00:00:00")))
            && !sandbox.has(&list())
    );
    assert_eq!(bootable_states(&sandbox), ["haiku-1 lib-1"; 2]);
}

#[test]
fn undo_leaves_a_later_state_of_another_tool_the_files_that_it_needs() {
    let sandbox = volume();
    sandbox.ok("upgrade lib -y");
    sandbox.as_another_tool("install app");
    sandbox.as_another_tool("remove app");
    sandbox.ok("undo -y");
    assert_eq!(
        bootable_states(&sandbox),
        ["haiku-1 lib-1", "haiku-1 lib-2", "haiku-1 lib-2 app-1"]
    );
}

#[test]
fn a_running_volume_gets_its_state_too_and_the_daemons_own_finds_the_files() {
    let sandbox = volume();
    sandbox.shell(&format!(
        "mkdir root/system/package-links; touch -d '2024-05-01 12:00:00' {}",
        list()
    ));
    let old = sandbox.read(&list());
    sandbox
        .ok("upgrade -y")
        .says("this changes haiku, so nothing of it takes effect before a reboot");
    assert_eq!(sandbox.read(&list()), old);
    // As the daemon goes on.
    sandbox.write(&format!("{}/activated-packages", state("2024-05-01_12:00:00")), old);
    sandbox.write(&list(), "haiku-2-1-any.hpkg\nlib-2-1-any.hpkg\n");
    assert_eq!(bootable_states(&sandbox).len(), 3);
    sandbox.ok("undo -y").says("before a reboot");
    assert_eq!(bootable_states(&sandbox), ["haiku-1 lib-1", "haiku-1 lib-1", "haiku-2 lib-2"]);
}

#[test]
fn on_a_running_volume_the_daemons_list_says_what_is_installed() {
    let sandbox = volume();
    sandbox.shell("mkdir root/system/package-links; cp repo/packages/app-* root/system/packages");
    assert_eq!(sandbox.installed(), ["haiku", "lib"]);
    sandbox.ok("install app -y").says("takes the new one only after a reboot");
}

#[test]
fn scripts_that_are_skipped_or_run_again_are_named_before_anything_is_downloaded() {
    let mut sandbox = volume();
    sandbox.shelve("system", &[Hpkg::new("db 1").with_scripts()]);
    sandbox.hpkr("repo", &[Hpkg::new("app 1").with_scripts()]);
    let server = Server::of(&sandbox.path("repo"));
    sandbox.options = format!("--root root --source {}", server.url);
    sandbox.ok("install app -n").says("setting up app at its next boot, and then runs every post-install script again: those of db");
    sandbox.ok("remove db -n").says("the pre-uninstall scripts of db are skipped");
}

#[test]
fn a_list_that_names_a_missing_or_unreadable_file_can_be_mended() {
    let broken = |how: &str| {
        let mut sandbox = volume();
        sandbox.shell(&format!("{how} root/system/packages/lib-1-1-any.hpkg"));
        sandbox.hpkr("apps", &[Hpkg::new("app 1")]);
        sandbox.options = "--root root --source apps".into();
        sandbox
    };
    for how in ["rm", "echo cut >"] {
        let sandbox = broken(how);
        sandbox.exits(1, "check").says("fix: pawl remove lib");
        sandbox.ok("remove lib -y");
        assert_eq!(sandbox.read(&list()), "haiku-1-1-any.hpkg\n");
        sandbox.ok("check");
    }
    let sandbox = broken("rm");
    sandbox.ok("install app -y").says("lib-1-1-any.hpkg is gone, and is taken off the list");
    sandbox.ok("check");
}

#[test]
fn clean_frees_the_downloads_and_drops_the_oldest_states_when_asked() {
    let mut sandbox = volume();
    let server = Server::of(&sandbox.path("repo"));
    sandbox.options = format!("--root root --source {}", server.url);
    sandbox.ok("upgrade -y");
    sandbox.ok("remove lib -y");
    let downloads = "home/.cache/pawl/packages";
    let before = sandbox.files("root");
    sandbox.ok("clean -n").says("Would free");
    assert_eq!(sandbox.files(downloads).len(), 2);
    sandbox.ok("clean").says("the volume has 3 old states");
    assert_eq!(sandbox.files(downloads).len(), 0);
    sandbox.ok("search lib --offline").says("2-1");

    sandbox.refuses("clean --states 1", "no terminal to ask on");
    sandbox.ok("clean --states 1 -y").says("Drop 2 old states");
    assert_eq!(bootable_states(&sandbox), ["haiku-2 lib-2"]);
    sandbox.ok("clean --states 1 -y").says("there is no old state to drop");
    sandbox.ok("undo -y");
    assert_same(&before, &sandbox.files("root"));
}

#[test]
fn a_package_that_is_linked_through_boot_is_installed() {
    let sandbox = volume();
    sandbox.shell("cd root/system/packages; mv lib-1-1-any.hpkg ../../kept; ln -s /boot/kept lib-1-1-any.hpkg");
    sandbox.ok("install app -y");
    assert_eq!(sandbox.installed(), ["app", "haiku", "lib"]);
    sandbox.ok("remove lib -y");
    assert!(sandbox.has("root/kept") && bootable_states(&sandbox).len() == 3);
}

#[test]
fn another_file_under_the_same_name_leaves_a_state_and_a_repair_does_not() {
    let sandbox = volume();
    sandbox.hpkr("repo", &[Hpkg::new("lib 1").by("Else")]);
    sandbox.ok("upgrade --sync -y");
    sandbox.shell(&format!("grep -q Acme {ADMIN}/state_*/lib-1-1-any.hpkg"));
    sandbox.ok("install lib --reinstall -y");
    assert_eq!(bootable_states(&sandbox).len(), 2);
}
