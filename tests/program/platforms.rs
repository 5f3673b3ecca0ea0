//! What differs between Unix and Windows. Each test states both sides.

use std::os::unix::fs::PermissionsExt;

use test_support::assert_same;

use crate::sandbox::{Sandbox, is_windows};

fn claw() -> Sandbox {
    Sandbox::new("--root root --source repo --system claw")
}

#[test]
fn a_name_that_windows_would_take_for_another_is_refused_there() {
    let names = [
        ("docs/aux.txt", "for a device"),
        ("CON", "for a device"),
        ("docs/notes.", "a dot or a space"),
        ("docs/a:stream", "none of"),
        ("C:elsewhere", "none of"),
    ];
    for (name, why) in names {
        let sandbox = claw();
        sandbox.claw("odd", 1, &[], &[name]);
        if is_windows() {
            sandbox.refuses("install odd -y", why).says(name);
        } else {
            sandbox.ok("install odd -y");
            assert_eq!(sandbox.read(&format!("root/{name}")), "odd 1");
        }
    }
}

#[test]
fn two_spellings_are_one_file_where_the_disk_ignores_case() {
    let sandbox = claw();
    sandbox.claw("lower", 1, &[], &["docs/readme"]);
    sandbox.claw("upper", 1, &[], &["docs/README"]);
    sandbox.claw("beside", 1, &[], &["Docs/other"]);
    if !is_windows() {
        sandbox.ok("install lower upper beside -y");
        assert_eq!(sandbox.read("root/docs/readme"), "lower 1");
        assert_eq!(sandbox.read("root/docs/README"), "upper 1");
        return;
    }
    sandbox.refuses("install lower upper -y", "differ only in case");
    sandbox.ok("install lower beside -y");
    sandbox.refuses("install upper -y", "belongs to lower");
    let folders =
        sandbox.files("root").into_keys().filter(|path| path.eq_ignore_ascii_case("docs"));
    assert_eq!(folders.count(), 1);
}

#[test]
fn an_upgrade_that_only_changes_a_names_case_keeps_the_file() {
    let sandbox = claw();
    sandbox.claw("app", 1, &[], &["docs/readme"]);
    sandbox.ok("install app -y");
    sandbox.shell("rm -r repo");
    sandbox.claw("app", 2, &[], &["docs/README"]);
    sandbox.ok("upgrade -y");
    let files: Vec<_> = sandbox.files("root/docs").into_values().map(|(_, bytes)| bytes).collect();
    assert_eq!(files, [b"app 2"]);
    sandbox.ok("verify");
}

#[test]
fn a_read_only_file_is_replaced_and_comes_back_read_only() {
    let sandbox = Sandbox::new("--root root --source repo --system svardos");
    sandbox.svp("tool", "1", "", &["PROGS/TOOL/TOOL.EXE"]);
    sandbox.ok("install tool -y");
    let read_only = std::fs::Permissions::from_mode(0o444);
    std::fs::set_permissions(sandbox.path("root/TOOL/TOOL.EXE"), read_only).unwrap();
    let before = sandbox.files("root");
    sandbox.svp("tool", "2", "", &["PROGS/TOOL/TOOL.EXE"]);
    for change in ["upgrade -y", "remove tool -y"] {
        sandbox.ok(change);
        assert!(!sandbox.has("root/PAWLWORK.TMP"));
        sandbox.ok("undo -y");
        assert_same(&before, &sandbox.files("root"));
    }
}

#[test]
fn kiss_can_be_browsed_everywhere_and_changed_only_on_unix() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.kiss("a", 1, "", "put usr/bin/a a");
    sandbox.ok("cat a build").says("put usr/bin/a");
    if is_windows() {
        sandbox.refuses("install a -y", "on Windows pawl can only browse them");
    } else {
        sandbox.ok("install a -y");
    }
}

#[test]
fn a_package_can_be_removed_from_within_its_own_folder() {
    let sandbox = Sandbox::new("--root root --source repo --system svardos");
    sandbox.svp("tool", "1", "", &["PROGS/TOOL/DOC/TOOL.TXT"]);
    sandbox.ok("install tool -y");
    sandbox.shell("cd root/TOOL/DOC; $PAWL --root ../.. --system svardos remove tool -y");
    assert!(sandbox.installed().is_empty() && !sandbox.has("root/TOOL/DOC/TOOL.TXT"));
    assert_eq!(sandbox.has("root/TOOL"), is_windows());
    sandbox.ok("undo -y");
    assert_eq!(sandbox.read("root/TOOL/DOC/TOOL.TXT"), "tool 1");
}

#[test]
fn a_new_haiku_state_sorts_after_one_that_haiku_has_named() {
    let sandbox = crate::systems::every_system()[1].sandbox();
    sandbox.ok("install almanac -y");
    let folder = "root/system/packages/administrative";
    sandbox.write(&format!("{folder}/state_2099-01-01_10:30:00/activated-packages"), "");
    sandbox.ok("install inkwell -y");
    let next = if is_windows() { "11.30.00" } else { "10:30:01" };
    assert!(sandbox.has(&format!("{folder}/state_2099-01-01_{next}")));
}
