//! Tests of behaviour that can differ between Unix and Windows. Each test covers both platforms.

use std::os::unix::fs::PermissionsExt;

use test_support::assert_same;

use crate::sandbox::{Sandbox, is_windows};

fn claw_sandbox() -> Sandbox {
    Sandbox::new("--root root --source repo --system claw")
}

#[test]
fn names_that_are_invalid_on_windows_are_refused_only_there() {
    let names = [
        ("docs/aux.txt", "for a device"),
        ("CON", "for a device"),
        ("docs/notes.", "a dot or a space"),
        ("docs/a:stream", "none of"),
        ("C:elsewhere", "none of"),
    ];
    for (name, expected) in names {
        let sandbox = claw_sandbox();
        sandbox.add_claw_package("odd", 1, &[], &[name]);
        if is_windows() {
            sandbox.assert_refused("install odd -y", expected).assert_prints(name);
        } else {
            sandbox.run_ok("install odd -y");
            assert_eq!(sandbox.read(&format!("root/{name}")), "odd 1");
        }
    }
}

#[test]
fn names_that_differ_only_in_case_conflict_on_a_case_insensitive_disk() {
    let sandbox = claw_sandbox();
    sandbox.add_claw_package("lower", 1, &[], &["docs/readme"]);
    sandbox.add_claw_package("upper", 1, &[], &["docs/README"]);
    sandbox.add_claw_package("beside", 1, &[], &["Docs/other"]);
    if !is_windows() {
        sandbox.run_ok("install lower upper beside -y");
        assert_eq!(sandbox.read("root/docs/readme"), "lower 1");
        assert_eq!(sandbox.read("root/docs/README"), "upper 1");
        return;
    }
    sandbox.assert_refused("install lower upper -y", "differ only in case");
    sandbox.run_ok("install lower beside -y");
    sandbox.assert_refused("install upper -y", "belongs to lower");
    let folders =
        sandbox.files("root").into_keys().filter(|path| path.eq_ignore_ascii_case("docs"));
    assert_eq!(folders.count(), 1);
}

#[test]
fn an_upgrade_that_only_changes_a_names_case_keeps_the_file() {
    let sandbox = claw_sandbox();
    sandbox.add_claw_package("app", 1, &[], &["docs/readme"]);
    sandbox.run_ok("install app -y");
    sandbox.shell("rm -r repo");
    sandbox.add_claw_package("app", 2, &[], &["docs/README"]);
    sandbox.run_ok("upgrade -y");
    let files: Vec<_> = sandbox.files("root/docs").into_values().map(|(_, bytes)| bytes).collect();
    assert_eq!(files, [b"app 2"]);
    sandbox.run_ok("verify");
}

#[test]
fn a_read_only_file_can_be_replaced_and_undo_restores_its_mode() {
    let sandbox = Sandbox::new("--root root --source repo --system svardos");
    sandbox.add_svardos_package("tool", "1", "", &["PROGS/TOOL/TOOL.EXE"]);
    sandbox.run_ok("install tool -y");
    let read_only = std::fs::Permissions::from_mode(0o444);
    std::fs::set_permissions(sandbox.path("root/TOOL/TOOL.EXE"), read_only).unwrap();
    let before = sandbox.files("root");
    sandbox.add_svardos_package("tool", "2", "", &["PROGS/TOOL/TOOL.EXE"]);
    for change in ["upgrade -y", "remove tool -y"] {
        sandbox.run_ok(change);
        assert!(!sandbox.exists("root/PAWLWORK.TMP"));
        sandbox.run_ok("undo -y");
        assert_same(&before, &sandbox.files("root"));
    }
}

#[test]
fn kiss_can_be_browsed_everywhere_and_changed_only_on_unix() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_kiss_recipe("a", 1, "", "put usr/bin/a a");
    sandbox.run_ok("cat a build").assert_prints("put usr/bin/a");
    if is_windows() {
        sandbox.assert_refused("install a -y", "on Windows pawl can only browse them");
    } else {
        sandbox.run_ok("install a -y");
    }
}

#[test]
fn a_package_can_be_removed_from_within_its_own_folder() {
    let sandbox = Sandbox::new("--root root --source repo --system svardos");
    sandbox.add_svardos_package("tool", "1", "", &["PROGS/TOOL/DOC/TOOL.TXT"]);
    sandbox.run_ok("install tool -y");
    sandbox.shell("cd root/TOOL/DOC; $PAWL --root ../.. --system svardos remove tool -y");
    assert!(sandbox.installed().is_empty() && !sandbox.exists("root/TOOL/DOC/TOOL.TXT"));
    assert_eq!(sandbox.exists("root/TOOL"), is_windows());
    sandbox.run_ok("undo -y");
    assert_eq!(sandbox.read("root/TOOL/DOC/TOOL.TXT"), "tool 1");
}

#[test]
fn a_new_haiku_state_sorts_after_one_created_by_haiku() {
    let sandbox = crate::systems::every_system()[1].sandbox();
    sandbox.run_ok("install almanac -y");
    let folder = "root/system/packages/administrative";
    sandbox.write(&format!("{folder}/state_2099-01-01_10:30:00/activated-packages"), "");
    sandbox.run_ok("install inkwell -y");
    let next = if is_windows() { "11.30.00" } else { "10:30:01" };
    assert!(sandbox.exists(&format!("{folder}/state_2099-01-01_{next}")));
}
