//! What pawl remembers belongs to a disk, wherever that is and whatever else is at its path.

use serde_json::{Value, json};
use test_support::{Coverage, assert_same, tiered_tests};

use crate::sandbox::Sandbox;
use crate::systems::{Sample, every_system, some_systems};

tiered_tests!(
    it_follows_a_disk_to_another_path,
    it_is_not_applied_to_a_bare_mount_point_or_to_a_disk_of_another_system,
    it_is_not_applied_to_another_disk_whose_files_are_moved_into_the_same_folder,
    a_copy_beside_its_original_starts_with_nothing_and_stays_so,
    it_survives_a_restore_from_a_backup,
    a_disk_that_was_only_unplugged_keeps_what_its_copy_has_spent,
    it_survives_the_changes_of_another_tool,
    where_pawl_cannot_tell_it_says_so_and_deletes_nothing_until_it_is_told,
    a_backup_that_was_looked_at_or_used_meanwhile_is_still_restored,
);

/// In `root`: `app` and `tool` asked for, a dependency where the system has them, `tool` held, and
/// `app` then removed. So there is something to undo, to hold back and to autoremove.
fn with_a_past(sample: &Sample) -> Sandbox {
    let sandbox = sample.sandbox();
    sandbox.ok(&format!("install {} {} -y", sample.app, sample.tool));
    sandbox.ok(&format!("hold {}", sample.tool));
    sandbox.shell("cp -a root with-app");
    sandbox.ok(&format!("remove {} -y", sample.app));
    sandbox
}

/// The number of transactions, the holds, and what autoremove would take.
fn memory(sandbox: &Sandbox, root: &str) -> Value {
    let ask = |command: &str| sandbox.at(root, &format!("{command} --json")).json();
    let disk = ask("disk");
    json!([disk["transactions"], disk["held"], ask("autoremove -n")["steps"]])
}

fn nothing() -> Value {
    json!([0, [], []])
}

fn it_follows_a_disk_to_another_path(coverage: Coverage) {
    for sample in some_systems(coverage, 0) {
        let sandbox = with_a_past(sample);
        let before = memory(&sandbox, "root");
        assert_eq!((&before[0], &before[1]), (&json!(2), &json!([sample.tool])));
        sandbox.shell("mkdir media; mv root media/card");
        assert_eq!(sandbox.at("media/card", "list").err, "");
        assert_eq!(memory(&sandbox, "media/card"), before);
        sandbox.at("media/card", "undo -y");
        assert_same(&sandbox.files("media/card"), &sandbox.files("with-app"));
    }
}

fn it_is_not_applied_to_a_bare_mount_point_or_to_a_disk_of_another_system(coverage: Coverage) {
    let cases = every_system().iter().zip(every_system().iter().cycle().skip(1));
    for (sample, other) in coverage.select(cases, 4, "not") {
        let sandbox = with_a_past(sample);
        let before = memory(&sandbox, "root");
        sandbox.shell("mkdir away; mv root away; mkdir root");
        assert_eq!(memory(&sandbox, "root"), nothing());
        sandbox.ok("undo -y").says("there is no transaction to undo");
        assert_eq!(sandbox.files("root").len(), 0);

        sandbox.shell(&format!("rmdir root; cp -a demo/targets/{} root", other.system));
        let theirs = sandbox.files("root");
        sandbox.shell("$PAWL --root root undo -y").says("there is no transaction to undo");
        assert_same(&theirs, &sandbox.files("root"));

        sandbox.shell("rm -r root; mv away/root root");
        assert_eq!(memory(&sandbox, "root"), before);
    }
}

fn it_is_not_applied_to_another_disk_whose_files_are_moved_into_the_same_folder(
    coverage: Coverage,
) {
    for sample in some_systems(coverage, 2) {
        let sandbox = with_a_past(sample);
        let before = memory(&sandbox, "root");
        sandbox.shell(&format!(
            "mkdir -p a/b; mv root/* a/b; cp -a demo/targets/{}/* root",
            sample.system
        ));
        let now = memory(&sandbox, "root");
        assert_eq!((&now[0], &now[2]), (&json!(0), &json!([])), "{}", sample.system);
        sandbox.shell("rm -r root/*; mv a/b/* root");
        assert_eq!(memory(&sandbox, "root"), before);
    }
}

fn a_copy_beside_its_original_starts_with_nothing_and_stays_so(coverage: Coverage) {
    for sample in some_systems(coverage, 3) {
        let sandbox = with_a_past(sample);
        let before = memory(&sandbox, "root");
        sandbox.shell("cp -a root copy");
        sandbox.at("copy", "list").says("this disk is a copy of");
        sandbox.shell("mkdir away; mv root away");
        assert_eq!(sandbox.at("copy", "list").err, "");
        assert_eq!(memory(&sandbox, "copy"), nothing());
        assert_eq!(memory(&sandbox, "away/root"), before);

        // Here the copy is the one that has the path.
        sandbox.shell("mv away/root away/old; cp -a away/old away/root");
        assert_eq!(memory(&sandbox, "away/root"), nothing());
        sandbox.at("away/root", "disk same");
        assert_eq!(memory(&sandbox, "away/root"), before);
        assert_eq!(memory(&sandbox, "away/old"), before);
    }
}

fn it_survives_a_restore_from_a_backup(coverage: Coverage) {
    let restores = ["cp -a root b; rm -r root; mv b root", "tar cf b root; rm -r root; tar xf b"];
    let cases = every_system().iter().flat_map(|sample| restores.map(|how| (sample, how)));
    for (sample, restore) in coverage.select(cases, 4, "a") {
        let sandbox = with_a_past(sample);
        let before = memory(&sandbox, "root");
        sandbox.shell(restore);
        sandbox.ok("list").says("this disk was restored or copied from");
        assert_eq!(sandbox.ok("list").err, "");
        assert_eq!(memory(&sandbox, "root"), before);
        sandbox.ok("undo -y");
        assert_same(&sandbox.files("root"), &sandbox.files("with-app"));
    }
}

fn a_disk_that_was_only_unplugged_keeps_what_its_copy_has_spent(coverage: Coverage) {
    for sample in some_systems(coverage, 5) {
        let sandbox = with_a_past(sample);
        sandbox.shell("cp -a root copy; mkdir away; mv root away");
        sandbox.at("copy", "undo -y");
        sandbox.shell("mv away/root root");
        sandbox.ok("undo -y");
        assert_same(&sandbox.files("root"), &sandbox.files("with-app"));
    }
}

fn it_survives_the_changes_of_another_tool(coverage: Coverage) {
    for sample in some_systems(coverage, 6) {
        let sandbox = with_a_past(sample);
        sandbox.as_another_tool(&format!("install {} --reinstall", sample.tool));
        sandbox.as_another_tool(&format!("install {}", sample.other));
        assert_eq!(sandbox.ok("list").err, "");
        let now = memory(&sandbox, "root");
        assert_eq!((&now[0], &now[1]), (&json!(2), &json!([sample.tool])));
    }
}

fn where_pawl_cannot_tell_it_says_so_and_deletes_nothing_until_it_is_told(coverage: Coverage) {
    let cases = every_system().iter().flat_map(|sample| ["same", "new"].map(|word| (sample, word)));
    for (sample, answer) in coverage.select(cases, 4, "cannot") {
        let sandbox = with_a_past(sample);
        let before = memory(&sandbox, "root");
        // A copy that loses the times looks like any other disk with these packages.
        sandbox.shell("cp -R root b; rm -r root; mv b root");
        sandbox.ok("list").says("pawl cannot tell whether this is the disk");
        assert_eq!(memory(&sandbox, "root"), json!([0, [sample.tool], []]));
        sandbox.refuses("undo -y", "pawl disk same");

        sandbox.ok(&format!("install {} -y", sample.other));
        sandbox.ok("undo -y").says("pawl cannot tell");
        sandbox.ok(&format!("disk {answer}"));
        assert_eq!(sandbox.ok("list").err, "");
        if answer == "new" {
            assert_eq!(memory(&sandbox, "root"), json!([2, [], []]));
            continue;
        }
        assert_eq!(memory(&sandbox, "root"), json!([4, before[1], before[2]]));
        sandbox.ok("undo -y");
        assert!(sandbox.installed().contains(&sample.app.to_owned()));
    }
}

#[test]
fn a_disk_can_be_given_the_memory_of_one_that_is_named() {
    let sandbox = with_a_past(&every_system()[0]);
    let before = memory(&sandbox, "root");
    let id = sandbox.ok("disk --json").json()["id"].clone();
    sandbox.shell("cp -R root second");
    assert_eq!(memory(&sandbox, "second"), nothing());
    assert_eq!(sandbox.ok("disk list --json").json()[0]["id"], id);
    sandbox.exits(1, "disk same nobody").says("pawl knows no disk named nobody");
    sandbox.at("second", &format!("disk same {}", id.as_str().unwrap()));
    assert_eq!(memory(&sandbox, "second"), before);
}

#[test]
fn holds_that_are_placed_at_once_are_all_kept() {
    let sandbox = Sandbox::new("--root root --source repo");
    let names: Vec<_> = (0..8).map(|number| format!("p{number}")).collect();
    names.iter().for_each(|name| sandbox.claw(name, 1, &[], &[]));
    // No state folder is there yet, so they also race to make it.
    sandbox.as_another_tool(&format!("install {}", names.join(" ")));
    let start =
        |name| sandbox.command(&format!("hold {name}")).stdout(std::process::Stdio::null()).spawn();
    let children: Vec<_> = names.iter().map(|name| start(name).unwrap()).collect();
    children.into_iter().for_each(|mut child| assert!(test_support::wait(&mut child).success()));
    assert_eq!(sandbox.ok("disk --json").json()["held"], json!(names));
    assert_eq!(sandbox.ok("disk list --json").json().as_array().unwrap().len(), 1);
}

fn a_backup_that_was_looked_at_or_used_meanwhile_is_still_restored(coverage: Coverage) {
    for sample in some_systems(coverage, 8) {
        let sandbox = with_a_past(sample);
        let before = memory(&sandbox, "root");
        sandbox.shell("cp -a root backup");
        sandbox.at("backup", "list").says("this disk is a copy of");
        sandbox.shell("rm -r root; mv backup root");
        assert_eq!(memory(&sandbox, "root"), before, "{}", sample.system);

        sandbox.shell("mkdir far; cp -a root far/copy; tar cf backup.tar root; rm -r root");
        sandbox.at("far/copy", &format!("install {} -y", sample.other));
        sandbox.shell("tar xf backup.tar");
        assert_eq!(memory(&sandbox, "root"), before, "{}", sample.system);
    }
}

#[test]
fn a_known_disk_that_is_copied_over_another_does_not_get_that_ones_reasons() {
    let sample = &every_system()[0];
    let database = "data/app-claw";
    let sandbox = with_a_past(sample);
    sandbox.shell("mkdir second");
    sandbox.at("second", "install lib-radio core -y");
    sandbox.shell(&format!("rm root/{database}/*; cp -a second/. root"));
    assert_eq!(memory(&sandbox, "root"), nothing());
}

#[test]
fn a_disk_that_has_gone_back_in_time_is_told_from_the_one_that_went_on() {
    let sandbox = with_a_past(&every_system()[0]);
    let id = || sandbox.ok("disk --json").json()["id"].clone();
    let before = id();
    sandbox.shell("cp -a with-app/. root");
    sandbox.ok("list").says("this disk was restored or copied");
    assert_eq!(sandbox.ok("list").err, "");
    assert_ne!(id(), before);
}

#[test]
fn a_hold_that_is_placed_in_doubt_outlives_the_doubt() {
    let sandbox = with_a_past(&every_system()[0]);
    sandbox.shell("cp -R root b; rm -r root; mv b root");
    sandbox.ok("hold app-clock");
    assert_eq!(sandbox.ok("disk new --json").json()["held"], json!(["app-clock"]));
}

#[test]
fn a_dependency_that_another_tool_removed_and_installed_counts_as_asked_for() {
    let sandbox = with_a_past(&every_system()[0]);
    sandbox.as_another_tool("remove lib-radio");
    sandbox.ok("list");
    sandbox.as_another_tool("install lib-radio");
    assert!(!sandbox.ok("autoremove -n").out.contains("lib-radio"));
}

#[test]
fn a_past_that_is_all_undone_raises_no_doubt() {
    let sandbox = every_system()[0].sandbox();
    sandbox.ok("install core -y");
    sandbox.ok("undo -y");
    sandbox.as_another_tool("install app-clock");
    assert_eq!(sandbox.ok("list").err, "");
}

#[test]
fn a_file_that_may_have_been_edited_is_not_lost_for_want_of_a_history() {
    let sandbox = every_system()[0].sandbox();
    sandbox.as_another_tool("install app-clock");
    sandbox.shell("touch -d tomorrow root/apps/app-clock.lua; echo 'undo_limit = 1' > small.toml");
    sandbox.refuses("remove app-clock -y --config small.toml", "apps/app-clock.lua would be lost");
    sandbox.ok("remove app-clock -y --config small.toml --no-undo").says("it may have been edited");
}
