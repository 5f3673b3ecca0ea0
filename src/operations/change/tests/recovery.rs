//! Tests of crash recovery, including targets that were changed between the crash and the next run.

use test_support::{Coverage, Files, assert_same, differences, tiered_tests};

use crate::base::ErrorKind;
use crate::disk::{Root, TargetPath};
use crate::testing::sweep::{SweepStats, sweep_command};
use crate::testing::world::{SYSTEMS, TestWorld, sample, version_for};

tiered_tests!(a_change_on_two_drives_survives_every_fault);

/// The path of the rename that marks a commit as done.
const LAST_RENAME: &str = "PAWLWORK.TMP/DONE";

/// Returns a world that crashed in an upgrade after all files were renamed into place, but before
/// the commit was marked as done. Also returns the files from before the upgrade.
fn world_crashed_in_upgrade(system: &str) -> (TestWorld, Files) {
    let world = TestWorld::in_memory(system);
    let old = [("usr/same", "1"), ("usr/gone/old", "1")];
    world.publish_samples(&[sample("a", &version_for(system, 1), &old)]);
    world.run("install a");
    let new = [("usr/same", "2"), ("usr/more", "2"), ("usr/come/new", "2")];
    world.publish_samples(&[sample("a", &version_for(system, 2), &new)]);
    let before = world.files();
    world.crash_at("upgrade", "rename", LAST_RENAME);
    (world, before)
}

/// Returns the target path and contents of each file that recovery saved in the rescue folder.
fn rescued_files(world: &TestWorld) -> Vec<(String, String)> {
    let data_files = world.machine().files(&world.path("data")).into_iter();
    let files = data_files
        .filter(|(path, (kind, _))| path.starts_with("rescued/") && kind.starts_with("file"));
    let target_path = |path: String| path.splitn(3, '/').nth(2).unwrap().to_owned();
    files.map(|(path, (_, bytes))| (target_path(path), String::from_utf8(bytes).unwrap())).collect()
}

fn root_of(world: &TestWorld) -> Root {
    world.environment.disk_opener.open(&world.path("root")).unwrap().into()
}

#[test]
fn every_file_that_changed_after_the_crash_is_set_aside_and_no_other() {
    for system in SYSTEMS {
        let (world, before) = world_crashed_in_upgrade(system);
        let untouched = world.machine().save_storage();
        let after = world.files();
        let notice = world.open_target().unwrap().notices.remove(0).message;
        assert_eq!(notice, "an earlier change was interrupted, and has been rolled back");
        assert_eq!(rescued_files(&world), []);

        // Edit every file that the upgrade added, replaced or removed.
        world.machine().restore_storage(&untouched);
        let is_file = |path: &String| {
            [&before, &after]
                .iter()
                .any(|files| files.get(path).is_some_and(|(kind, _)| kind.starts_with("file")))
        };
        let mut edited = differences(&before, &after);
        // A file that was moved into one of Haiku's states is moved back, edited or not.
        let is_moved = |path: &String| path.contains("/state_") && path.ends_with(".hpkg");
        edited.retain(|path| is_file(path) && !is_moved(path) && !path.starts_with("PAWLWORK.TMP"));
        edited.iter().for_each(|path| world.write_target_file(path, format!("my {path}")));
        let notice = world.open_target().unwrap().notices.remove(0).message;
        assert!(notice.contains(&format!("saved in {}/rescued/", world.path("data").display())));
        let expected: Vec<_> =
            edited.iter().map(|path| (path.replace(':', ""), format!("my {path}"))).collect();
        assert!(expected.len() >= 3);
        assert_eq!(rescued_files(&world), expected, "{system}");
        assert_same(&world.files(), &before);
    }
}

#[test]
fn a_file_and_a_folder_that_took_each_others_places_are_set_aside() {
    let (world, before) = world_crashed_in_upgrade("claw");
    root_of(&world).remove_file(&TargetPath::from_static("usr/same")).unwrap();
    world.write_target_file("usr/same/inside", "in a folder");
    root_of(&world).remove_folder_recursively(&TargetPath::from_static("usr/gone")).unwrap();
    world.write_target_file("usr/gone", "a file");
    world.open_target().unwrap();
    let expected = [("usr/gone", "a file"), ("usr/same/inside", "in a folder")];
    assert_eq!(rescued_files(&world), expected.map(|(path, text)| (path.into(), text.into())));
    assert_same(&world.files(), &before);
}

#[test]
fn recovery_stops_where_an_edit_cannot_be_set_aside() {
    let (world, before) = world_crashed_in_upgrade("claw");
    world.write_target_file("usr/same", "a week of work");
    world.set_free_space("data", 0);
    let error = world.open_target().err().unwrap();
    assert!(
        error.message.contains("usr/same has changed since then, and cannot be backed up"),
        "{error}"
    );
    assert_eq!(world.files()["usr/same"].1, b"a week of work");
    world.set_free_space("data", 1 << 20);
    world.open_target().unwrap();
    assert_eq!(rescued_files(&world), [("usr/same".into(), "a week of work".into())]);
    assert_same(&world.files(), &before);
}

#[test]
fn an_edit_outlives_a_power_cut_at_any_point_of_the_recovery() {
    let (world, before) = world_crashed_in_upgrade("svardos");
    world.write_target_file("SVARDOS/USR/SAME", "a week of work");
    let machine = world.machine();
    machine.flush();
    let edited = machine.save_storage();
    for call_index in 0..machine.run_with_fault(None, || world.open_target().map(drop)).1.len() {
        // Each mask selects which unflushed writes survive the power cut.
        for survivors in [0, usize::MAX, 0x5555_5555, 0xaaaa_aaaa] {
            machine.restore_storage(&edited);
            _ = machine
                .run_with_fault(Some((call_index, crate::testing::machine::Fault::Crash)), || {
                    world.open_target().map(drop)
                });
            machine.cut_power(|write| survivors >> (write % 32) & 1 == 1);
            world.open_target().unwrap();
            assert!(
                rescued_files(&world).iter().any(|(_, text)| text == "a week of work"),
                "at {call_index}"
            );
            assert_same(&world.files(), &before);
        }
    }
}

fn world_with_game_on_drive_d() -> TestWorld {
    let world = TestWorld::in_memory("svardos").with_drive_d();
    world.publish_samples(&[sample("game", "1", &[("GAMES/GAME/GAME.EXE", "1")])]);
    world.run("install game");
    world.publish_samples(&[sample(
        "game",
        "2",
        &[("GAMES/GAME/GAME.EXE", "2"), ("GAMES/GAME/NEW", "2")],
    )]);
    world
}

fn a_change_on_two_drives_survives_every_fault(coverage: Coverage) {
    let world = world_with_game_on_drive_d();
    let mut stats = SweepStats::default();
    sweep_command(&world, "upgrade", coverage, &mut stats);
    sweep_command(&world, "remove game", coverage, &mut stats);
    println!("two drives: {stats:?}");
}

#[test]
fn recovery_waits_for_an_absent_drive() {
    let world = world_with_game_on_drive_d();
    let before = world.files();
    let machine = world.machine();
    world.crash_at("upgrade", "rename", LAST_RENAME);
    let crashed = world.files();
    machine.mount(&world.path("spare"));
    machine.swap_mounts(&world.path("d"), &world.path("spare"));

    let notice = world.open_target().unwrap().notices.remove(0).message;
    assert!(notice.contains("recovery needs drive D: at"), "{notice}");
    assert_eq!(world.try_run("remove game").unwrap_err().kind, ErrorKind::Busy);
    assert_eq!(machine.files(&world.path("d")), Files::new());
    machine.swap_mounts(&world.path("d"), &world.path("spare"));
    assert_same(&world.files(), &crashed);
    world.open_target().unwrap();
    assert_same(&world.files(), &before);
}

#[test]
fn a_drive_that_is_opened_alone_keeps_its_part_of_the_change() {
    let mut world = world_with_game_on_drive_d();
    let before = world.files();
    world.crash_at("upgrade", "rename", LAST_RENAME);
    let crashed = world.files();
    let original_spec = world.spec.clone();
    world.spec.root = Some(world.path("d"));
    world.spec.settings.drives = Default::default();
    assert_eq!(world.try_run("install game").unwrap_err().kind, ErrorKind::Busy);
    world.spec = original_spec;
    assert_same(&world.files(), &crashed);
    world.open_target().unwrap();
    assert_same(&world.files(), &before);
}

fn swap_drive_d(world: &TestWorld) {
    world.machine().swap_mounts(&world.path("d"), &world.path("spare"));
}

#[test]
fn a_removal_without_a_journal_waits_for_its_drive() {
    let world = world_with_game_on_drive_d();
    world.run("upgrade");
    world.machine().mount(&world.path("spare"));
    world.set_free_space("d", 0);
    world.crash_at("remove game", "remove", "GAMES/GAME/GAME.EXE");
    swap_drive_d(&world);
    world.publish_samples(&[sample("other", "1", &[("PROGS/OTHER", "1")])]);
    assert_eq!(world.try_run("install other").unwrap_err().kind, ErrorKind::Busy);
    swap_drive_d(&world);
    assert_eq!(world.snapshot_without_sources().unwrap().catalog.installed().count(), 0);
}

#[test]
fn removing_a_package_from_an_absent_drive_is_refused_with_or_without_a_ledger() {
    let world = world_with_game_on_drive_d();
    world.machine().mount(&world.path("spare"));
    swap_drive_d(&world);
    world.publish_samples(&[sample("other", "1", &[("GAMES/OTHER", "1")])]);
    world.run("install other");
    assert_eq!(world.try_run("remove game").unwrap_err().kind, ErrorKind::UnknownDisk);
    Root::from(world.environment.disk_opener.open(&world.path("data")).unwrap())
        .remove_folder_recursively(&TargetPath::from_static("targets"))
        .unwrap();
    assert_eq!(world.try_run("remove game").unwrap_err().kind, ErrorKind::UnknownDisk);
    world.run("remove game --force");
}

#[test]
fn a_rollback_reports_the_command_and_the_dependencies_left_unmet() {
    let world = TestWorld::in_memory("claw");
    world.publish_samples(&[sample("lib", "1", &[("lib", "1")])]);
    world.write_target_file("data/app-claw/local.txt", "");
    world.crash_at("install lib", "rename", LAST_RENAME);
    world.write_target_file("data/app-claw/app.c2x", "?lib\n");
    world.write_target_file("data/app-claw/app.1.c2p", "app");
    let notices: Vec<_> =
        world.snapshot_without_sources().unwrap().notices.iter().map(ToString::to_string).collect();
    assert_eq!(
        notices[1..],
        [
            "`pawl install lib` was not applied",
            "app is missing its dependency lib; run `pawl check` to see how to fix it"
        ]
    );
}
