//! Tests of disk identity. A ledger (history, holds and install reasons) follows its disk when the
//! disk moves or is restored, and is never applied to a different disk at the same path.

use serde_json::{Value, json};
use test_support::{Coverage, assert_same, tiered_tests};

use crate::sandbox::Sandbox;
use crate::systems::{SystemSample, every_system, some_systems};

tiered_tests!(
    the_ledger_follows_a_disk_to_another_path,
    the_ledger_is_not_applied_to_an_empty_mount_point_or_another_systems_disk,
    the_ledger_is_not_applied_to_another_disks_files_in_the_same_folder,
    a_copy_made_while_the_original_exists_gets_an_empty_ledger,
    the_ledger_survives_a_restore_from_a_backup,
    an_unplugged_disk_can_still_undo_after_its_copy_has_undone,
    the_ledger_survives_changes_by_another_tool,
    an_uncertain_identity_is_reported_and_nothing_is_deleted_until_the_user_decides,
    a_restored_backup_gets_the_ledger_even_if_a_copy_was_opened_or_changed,
);

/// Creates a target with a history: `app` and `tool` are installed, `tool` is held, and `app` is
/// removed again. That leaves something to undo, a hold and (if the system has dependencies)
/// something to autoremove. The folder `with-app` is a copy of `root` from before the removal.
fn with_history(sample: &SystemSample) -> Sandbox {
    let sandbox = sample.sandbox();
    sandbox.run_ok(&format!("install {} {} -y", sample.app, sample.tool));
    sandbox.run_ok(&format!("hold {}", sample.tool));
    sandbox.shell("cp -a root with-app");
    sandbox.run_ok(&format!("remove {} -y", sample.app));
    sandbox
}

/// Returns what pawl remembers about the disk at `root`: the number of transactions, the holds, and
/// the steps that autoremove would take.
fn ledger_summary(sandbox: &Sandbox, root: &str) -> Value {
    let query = |command: &str| sandbox.run_ok_at(root, &format!("{command} --json")).json();
    let disk = query("disk");
    json!([disk["transactions"], disk["held"], query("autoremove -n")["steps"]])
}

/// Returns the `ledger_summary` of a disk about which pawl remembers nothing.
fn empty_ledger() -> Value {
    json!([0, [], []])
}

fn the_ledger_follows_a_disk_to_another_path(coverage: Coverage) {
    for sample in some_systems(coverage, 0) {
        let sandbox = with_history(sample);
        let before = ledger_summary(&sandbox, "root");
        assert_eq!((&before[0], &before[1]), (&json!(2), &json!([sample.tool])));
        sandbox.shell("mkdir media; mv root media/card");
        assert_eq!(sandbox.run_ok_at("media/card", "list").stderr, "");
        assert_eq!(ledger_summary(&sandbox, "media/card"), before);
        sandbox.run_ok_at("media/card", "undo -y");
        assert_same(&sandbox.files("media/card"), &sandbox.files("with-app"));
    }
}

fn the_ledger_is_not_applied_to_an_empty_mount_point_or_another_systems_disk(coverage: Coverage) {
    let cases = every_system().iter().zip(every_system().iter().cycle().skip(1));
    for (sample, other) in coverage.select(cases, 4, "not") {
        let sandbox = with_history(sample);
        let before = ledger_summary(&sandbox, "root");
        sandbox.shell("mkdir away; mv root away; mkdir root");
        assert_eq!(ledger_summary(&sandbox, "root"), empty_ledger());
        sandbox.run_ok("undo -y").assert_prints("there is no transaction to undo");
        assert_eq!(sandbox.files("root").len(), 0);

        sandbox.shell(&format!("rmdir root; cp -a demo/targets/{} root", other.system));
        let other_files = sandbox.files("root");
        sandbox.shell("$PAWL --root root undo -y").assert_prints("there is no transaction to undo");
        assert_same(&other_files, &sandbox.files("root"));

        sandbox.shell("rm -r root; mv away/root root");
        assert_eq!(ledger_summary(&sandbox, "root"), before);
    }
}

fn the_ledger_is_not_applied_to_another_disks_files_in_the_same_folder(coverage: Coverage) {
    for sample in some_systems(coverage, 2) {
        let sandbox = with_history(sample);
        let before = ledger_summary(&sandbox, "root");
        sandbox.shell(&format!(
            "mkdir -p a/b; mv root/* a/b; cp -a demo/targets/{}/* root",
            sample.system
        ));
        let current = ledger_summary(&sandbox, "root");
        assert_eq!((&current[0], &current[2]), (&json!(0), &json!([])), "{}", sample.system);
        sandbox.shell("rm -r root/*; mv a/b/* root");
        assert_eq!(ledger_summary(&sandbox, "root"), before);
    }
}

fn a_copy_made_while_the_original_exists_gets_an_empty_ledger(coverage: Coverage) {
    for sample in some_systems(coverage, 3) {
        let sandbox = with_history(sample);
        let before = ledger_summary(&sandbox, "root");
        sandbox.shell("cp -a root copy");
        sandbox.run_ok_at("copy", "list").assert_prints("this disk is a copy of");
        sandbox.shell("mkdir away; mv root away");
        assert_eq!(sandbox.run_ok_at("copy", "list").stderr, "");
        assert_eq!(ledger_summary(&sandbox, "copy"), empty_ledger());
        assert_eq!(ledger_summary(&sandbox, "away/root"), before);

        // Now the copy takes the original's path, and the original moves elsewhere.
        sandbox.shell("mv away/root away/old; cp -a away/old away/root");
        assert_eq!(ledger_summary(&sandbox, "away/root"), empty_ledger());
        sandbox.run_ok_at("away/root", "disk same");
        assert_eq!(ledger_summary(&sandbox, "away/root"), before);
        assert_eq!(ledger_summary(&sandbox, "away/old"), before);
    }
}

fn the_ledger_survives_a_restore_from_a_backup(coverage: Coverage) {
    let restores = ["cp -a root b; rm -r root; mv b root", "tar cf b root; rm -r root; tar xf b"];
    let cases = every_system().iter().flat_map(|sample| restores.map(|script| (sample, script)));
    for (sample, restore) in coverage.select(cases, 4, "a") {
        let sandbox = with_history(sample);
        let before = ledger_summary(&sandbox, "root");
        sandbox.shell(restore);
        sandbox.run_ok("list").assert_prints("this disk was restored or copied from");
        assert_eq!(sandbox.run_ok("list").stderr, "");
        assert_eq!(ledger_summary(&sandbox, "root"), before);
        sandbox.run_ok("undo -y");
        assert_same(&sandbox.files("root"), &sandbox.files("with-app"));
    }
}

fn an_unplugged_disk_can_still_undo_after_its_copy_has_undone(coverage: Coverage) {
    for sample in some_systems(coverage, 5) {
        let sandbox = with_history(sample);
        sandbox.shell("cp -a root copy; mkdir away; mv root away");
        sandbox.run_ok_at("copy", "undo -y");
        sandbox.shell("mv away/root root");
        sandbox.run_ok("undo -y");
        assert_same(&sandbox.files("root"), &sandbox.files("with-app"));
    }
}

fn the_ledger_survives_changes_by_another_tool(coverage: Coverage) {
    for sample in some_systems(coverage, 6) {
        let sandbox = with_history(sample);
        sandbox.run_as_another_tool(&format!("install {} --reinstall", sample.tool));
        sandbox.run_as_another_tool(&format!("install {}", sample.other));
        assert_eq!(sandbox.run_ok("list").stderr, "");
        let current = ledger_summary(&sandbox, "root");
        assert_eq!((&current[0], &current[1]), (&json!(2), &json!([sample.tool])));
    }
}

fn an_uncertain_identity_is_reported_and_nothing_is_deleted_until_the_user_decides(
    coverage: Coverage,
) {
    let cases =
        every_system().iter().flat_map(|sample| ["same", "new"].map(|answer| (sample, answer)));
    for (sample, answer) in coverage.select(cases, 4, "cannot") {
        let sandbox = with_history(sample);
        let before = ledger_summary(&sandbox, "root");
        // `cp -R` drops the file times, so the copy looks like any other disk with these packages.
        sandbox.shell("cp -R root b; rm -r root; mv b root");
        sandbox.run_ok("list").assert_prints("this may not be the same disk that was last seen");
        assert_eq!(ledger_summary(&sandbox, "root"), json!([0, [sample.tool], []]));
        sandbox.assert_refused("undo -y", "pawl disk same");

        sandbox.run_ok(&format!("install {} -y", sample.other));
        sandbox.run_ok("undo -y").assert_prints("may not be the same disk");
        sandbox.run_ok(&format!("disk {answer}"));
        assert_eq!(sandbox.run_ok("list").stderr, "");
        if answer == "new" {
            assert_eq!(ledger_summary(&sandbox, "root"), json!([2, [], []]));
            continue;
        }
        assert_eq!(ledger_summary(&sandbox, "root"), json!([4, before[1], before[2]]));
        sandbox.run_ok("undo -y");
        assert!(sandbox.installed().contains(&sample.app.to_owned()));
    }
}

#[test]
fn disk_same_gives_a_disk_the_ledger_of_a_named_one() {
    let sandbox = with_history(&every_system()[0]);
    let before = ledger_summary(&sandbox, "root");
    let id = sandbox.run_ok("disk --json").json()["id"].clone();
    sandbox.shell("cp -R root second");
    assert_eq!(ledger_summary(&sandbox, "second"), empty_ledger());
    assert_eq!(sandbox.run_ok("disk list --json").json()[0]["id"], id);
    sandbox
        .run_with_exit_code(1, "disk same nobody")
        .assert_prints("there is no known disk named nobody");
    sandbox.run_ok_at("second", &format!("disk same {}", id.as_str().unwrap()));
    assert_eq!(ledger_summary(&sandbox, "second"), before);
}

#[test]
fn concurrent_holds_are_all_saved() {
    let sandbox = Sandbox::new("--root root --source repo");
    let names: Vec<_> = (0..8).map(|number| format!("p{number}")).collect();
    names.iter().for_each(|name| sandbox.add_claw_package(name, 1, &[], &[]));
    // The disk has no state folder yet, so the `hold` commands also race to create it.
    sandbox.run_as_another_tool(&format!("install {}", names.join(" ")));
    let start =
        |name| sandbox.command(&format!("hold {name}")).stdout(std::process::Stdio::null()).spawn();
    let children: Vec<_> = names.iter().map(|name| start(name).unwrap()).collect();
    children.into_iter().for_each(|mut child| assert!(test_support::wait(&mut child).success()));
    assert_eq!(sandbox.run_ok("disk --json").json()["held"], json!(names));
    assert_eq!(sandbox.run_ok("disk list --json").json().as_array().unwrap().len(), 1);
}

fn a_restored_backup_gets_the_ledger_even_if_a_copy_was_opened_or_changed(coverage: Coverage) {
    for sample in some_systems(coverage, 8) {
        let sandbox = with_history(sample);
        let before = ledger_summary(&sandbox, "root");
        sandbox.shell("cp -a root backup");
        sandbox.run_ok_at("backup", "list").assert_prints("this disk is a copy of");
        sandbox.shell("rm -r root; mv backup root");
        assert_eq!(ledger_summary(&sandbox, "root"), before, "{}", sample.system);

        sandbox.shell("mkdir far; cp -a root far/copy; tar cf backup.tar root; rm -r root");
        sandbox.run_ok_at("far/copy", &format!("install {} -y", sample.other));
        sandbox.shell("tar xf backup.tar");
        assert_eq!(ledger_summary(&sandbox, "root"), before, "{}", sample.system);
    }
}

#[test]
fn a_disk_copied_over_another_does_not_inherit_its_install_reasons() {
    let sample = &every_system()[0];
    let database = "data/app-claw";
    let sandbox = with_history(sample);
    sandbox.shell("mkdir second");
    sandbox.run_ok_at("second", "install lib-radio core -y");
    sandbox.shell(&format!("rm root/{database}/*; cp -a second/. root"));
    assert_eq!(ledger_summary(&sandbox, "root"), empty_ledger());
}

#[test]
fn a_disk_reverted_to_an_earlier_state_gets_a_new_id() {
    let sandbox = with_history(&every_system()[0]);
    let id = || sandbox.run_ok("disk --json").json()["id"].clone();
    let before = id();
    sandbox.shell("cp -a with-app/. root");
    sandbox.run_ok("list").assert_prints("this disk was restored or copied");
    assert_eq!(sandbox.run_ok("list").stderr, "");
    assert_ne!(id(), before);
}

#[test]
fn a_hold_placed_while_the_identity_is_uncertain_survives_disk_new() {
    let sandbox = with_history(&every_system()[0]);
    sandbox.shell("cp -R root b; rm -r root; mv b root");
    sandbox.run_ok("hold app-clock");
    assert_eq!(sandbox.run_ok("disk new --json").json()["held"], json!(["app-clock"]));
}

#[test]
fn a_dependency_reinstalled_by_another_tool_counts_as_explicitly_installed() {
    let sandbox = with_history(&every_system()[0]);
    sandbox.run_as_another_tool("remove lib-radio");
    sandbox.run_ok("list");
    sandbox.run_as_another_tool("install lib-radio");
    assert!(!sandbox.run_ok("autoremove -n").stdout.contains("lib-radio"));
}

#[test]
fn a_fully_undone_history_causes_no_identity_warning() {
    let sandbox = every_system()[0].sandbox();
    sandbox.run_ok("install core -y");
    sandbox.run_ok("undo -y");
    sandbox.run_as_another_tool("install app-clock");
    assert_eq!(sandbox.run_ok("list").stderr, "");
}

#[test]
fn a_possibly_edited_file_is_protected_even_without_a_history() {
    let sandbox = every_system()[0].sandbox();
    sandbox.run_as_another_tool("install app-clock");
    sandbox.shell("touch -d tomorrow root/apps/app-clock.lua; echo 'undo_limit = 1' > small.toml");
    sandbox.assert_refused(
        "remove app-clock -y --config small.toml",
        "apps/app-clock.lua would be lost",
    );
    sandbox
        .run_ok("remove app-clock -y --config small.toml --no-undo")
        .assert_prints("it may have been edited");
}
