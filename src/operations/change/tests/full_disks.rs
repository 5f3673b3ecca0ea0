//! Tests of removals on a full disk, and of edited files when there is no space for undo data.

use test_support::{Coverage, Files, assert_same, tiered_tests};

use crate::base::{ErrorKind, WarningKind};
use crate::operations::change::apply::{ChangeOutcome, apply};
use crate::testing::machine::Fault;
use crate::testing::world::{SYSTEMS, TestWorld, sample, version_for};

tiered_tests!(
    a_removal_without_a_journal_is_finished_after_a_power_cut_at_any_point,
    no_fault_of_the_data_folder_loses_an_edited_file,
);

/// Lists the differing paths, ignoring boot states, which Haiku creates only if there is space.
fn differences_outside_boot_states(one: &Files, other: &Files) -> Vec<String> {
    let mut paths = test_support::differences(one, other);
    paths.retain(|path| !path.contains("/state_"));
    paths
}

/// Installs the packages `stays` and `goes`. Also returns the paths that removing `goes` changes.
fn install_two_packages(system: &str, world: TestWorld) -> (TestWorld, Vec<String>) {
    let version = version_for(system, 1);
    let text = "x".repeat(6000);
    let files = [("usr/goes/one", &*text), ("usr/goes/two", &*text)];
    world.publish_samples(&[
        sample("stays", &version, &[("usr/stays", "")]),
        sample("goes", &version, &files),
    ]);
    world.run("install stays goes");
    let saved = world.machine().save_storage();
    let before = world.files();
    world.run("remove goes");
    let changed = differences_outside_boot_states(&before, &world.files());
    world.machine().restore_storage(&saved);
    world.machine().flush();
    (world, changed)
}

fn warning_kinds(outcome: &ChangeOutcome) -> Vec<WarningKind> {
    outcome.report.warnings.iter().map(|warning| warning.kind).collect()
}

fn transaction_titles(world: &TestWorld) -> Vec<String> {
    let transactions = world.snapshot_without_sources().unwrap().ledger.transactions().unwrap();
    transactions.iter().map(|transaction| transaction.first_entry().title.clone()).collect()
}

#[test]
fn a_removal_works_with_any_amount_of_room_and_can_be_undone() {
    for system in SYSTEMS {
        let (world, changed) = install_two_packages(system, TestWorld::in_memory(system));
        let saved = world.machine().save_storage();
        let before = world.files();
        for free in (0..4096).step_by(512) {
            world.machine().restore_storage(&saved);
            world.set_free_space("root", free);
            let outcome = world.run("remove goes");
            assert_eq!(
                differences_outside_boot_states(&before, &world.files()),
                changed,
                "{system} with {free}"
            );
            assert!(free > 0 || warning_kinds(&outcome).contains(&WarningKind::Space));
            world.set_free_space("root", 1 << 20);
            world.run("undo");
            assert_same(&before, &world.files());
        }
    }
}

#[test]
fn a_removal_works_where_the_data_folder_shares_the_full_disk() {
    for system in SYSTEMS {
        let (world, changed) =
            install_two_packages(system, TestWorld::in_memory(system).with_data_on_target_volume());
        let saved = world.machine().save_storage();
        let before = world.files();
        for free in (0..24_000).step_by(1024) {
            world.machine().restore_storage(&saved);
            world.set_free_space("root", free);
            let warnings = warning_kinds(&world.run("remove goes"));
            assert_eq!(
                differences_outside_boot_states(&before, &world.files()),
                changed,
                "{system} with {free}"
            );
            assert_eq!(
                transaction_titles(&world).len() == 1,
                warnings.contains(&WarningKind::History)
            );
            if transaction_titles(&world).len() == 2 {
                world.set_free_space("root", 1 << 20);
                assert_eq!(world.try_run("undo").is_err(), warnings.contains(&WarningKind::NoUndo));
            }
        }
    }
}

#[test]
fn a_removal_succeeds_when_the_disk_has_less_space_than_it_reported() {
    let (world, changed) = install_two_packages("svardos", TestWorld::in_memory("svardos"));
    let machine = world.machine();
    let before = world.files();
    let saved = machine.save_storage();
    let (_, calls) = machine.run_with_fault(None, || world.run("remove goes"));
    machine.restore_storage(&saved);
    let call_index =
        calls.iter().position(|call| call.operation == "create" && call.path == "PAWLWORK.TMP");
    let disk_full = Fault::Error(std::io::ErrorKind::StorageFull);
    machine.run_with_fault(Some((call_index.unwrap(), disk_full)), || world.run("remove goes"));
    assert_eq!(differences_outside_boot_states(&before, &world.files()), changed);
    assert_eq!(transaction_titles(&world), ["install stays goes", "remove goes"]);
}

fn a_removal_without_a_journal_is_finished_after_a_power_cut_at_any_point(coverage: Coverage) {
    for system in SYSTEMS {
        let (world, changed) = install_two_packages(system, TestWorld::in_memory(system));
        world.set_free_space("root", 0);
        let machine = world.machine();
        let before = world.files();
        let saved = machine.save_storage();
        let (_, calls) = machine.run_with_fault(None, || world.run("remove goes"));
        let writes = calls.iter().enumerate().filter(|(_, call)| call.is_write());
        for (call_index, call) in coverage.select(writes, 10, system) {
            // Each mask selects which unflushed writes survive the power cut.
            for survivors in [0, usize::MAX, 0x5555_5555, 0xaaaa_aaaa] {
                machine.restore_storage(&saved);
                _ = machine.run_with_fault(Some((call_index, Fault::Crash)), || {
                    world.try_run("remove goes")
                });
                machine.cut_power(|write| survivors >> (write % 32) & 1 == 1);
                let expected =
                    if transaction_titles(&world).len() == 2 { &changed[..] } else { &[] };
                assert_eq!(
                    differences_outside_boot_states(&before, &world.files()),
                    expected,
                    "{system} at {call:?}"
                );
            }
        }
    }
}

#[test]
fn finishing_an_interrupted_removal_preserves_files_edited_since() {
    let (world, _) = install_two_packages("claw", TestWorld::in_memory("claw"));
    world.set_free_space("root", 0);
    world.crash_at("remove goes", "remove", "usr/goes/one");
    world.write_target_file("usr/goes/one", "mine");
    let notices = world.snapshot_without_sources().unwrap().notices;
    assert!(notices[1].message.ends_with("usr/goes/one"), "{notices:?}");
    assert_eq!(world.files()["usr/goes/one"].1, b"mine");
    assert_eq!(transaction_titles(&world).len(), 2);
}

/// A file of `goes` on each system. Haiku is absent, because it does not extract its packages.
const EDITABLE_FILES: [(&str, &str); 3] =
    [("claw", "usr/goes/one"), ("svardos", "SVARDOS/USR/GOES/ONE"), ("kiss", "usr/goes/one")];

#[test]
fn an_edited_file_that_cannot_be_saved_stops_the_change_until_undo_is_declined() {
    for (system, path) in EDITABLE_FILES {
        let (world, changed) = install_two_packages(system, TestWorld::in_memory(system));
        world.write_target_file(path, "mine");
        world.set_free_space("data", 4096);
        let before = world.files();
        let proposal = world.propose("remove goes").unwrap();
        assert!(!proposal.resolutions()[0].request.keep_undo);
        assert_eq!(world.try_run("remove goes").unwrap_err().kind, ErrorKind::NoUndo, "{system}");
        assert_same(&before, &world.files());

        let warning = world.run("remove goes --no-undo").report.warnings.remove(0);
        assert!(
            warning.message.ends_with("was edited, and will be deleted permanently"),
            "{warning}"
        );
        assert_eq!(differences_outside_boot_states(&before, &world.files()), changed);
    }
}

fn no_fault_of_the_data_folder_loses_an_edited_file(coverage: Coverage) {
    for (system, path) in EDITABLE_FILES {
        let (world, _) = install_two_packages(system, TestWorld::in_memory(system));
        world.write_target_file(path, "mine");
        let machine = world.machine();
        let before = world.files();
        let saved = machine.save_storage();
        let proposal = world.propose("remove goes").unwrap();
        let run = || apply(&proposal, &Default::default());
        let (_, calls) = machine.run_with_fault(None, run);
        let data_folder_calls =
            calls.iter().enumerate().filter(|(_, call)| call.disk_name == "data");
        for (call_index, call) in coverage.select(data_folder_calls, 10, system) {
            machine.restore_storage(&saved);
            let disk_full = Fault::Error(std::io::ErrorKind::StorageFull);
            if machine.run_with_fault(Some((call_index, disk_full)), run).0.problems.is_empty() {
                world.try_run("undo").unwrap_or_else(|error| panic!("{system}, {call:?}: {error}"));
            }
            assert_eq!(
                differences_outside_boot_states(&before, &world.files()),
                [""; 0],
                "{system}, {call:?}"
            );
        }
    }
}

#[test]
fn an_edit_made_after_planning_stops_a_change_without_undo() {
    let (world, _) = install_two_packages("svardos", TestWorld::in_memory("svardos"));
    let proposal = world.propose("remove goes --no-undo").unwrap();
    world.write_target_file("SVARDOS/USR/GOES/ONE", "mine");
    assert!(apply(&proposal, &Default::default()).was_stopped_by(ErrorKind::Stale));
}

#[test]
fn an_unwritable_history_warns_but_does_not_stop_the_change() {
    for system in SYSTEMS {
        let (world, _) = install_two_packages(system, TestWorld::in_memory(system));
        world.run("remove goes");
        world.set_free_space("data", 0);
        assert_eq!(
            warning_kinds(&world.run("install goes")),
            [WarningKind::NoUndo, WarningKind::History]
        );
        assert!(world.snapshot_without_sources().unwrap().catalog.find_installed("goes").is_some());
    }
}

#[test]
fn an_interrupted_removal_is_abandoned_if_no_file_was_deleted_yet() {
    for system in SYSTEMS {
        let (world, changed) = install_two_packages(system, TestWorld::in_memory(system));
        world.set_free_space("root", 0);
        let before = world.files();
        let saved = world.machine().save_storage();
        let machine = world.machine();
        let (_, calls) = machine.run_with_fault(None, || world.run("remove goes"));
        let first_removal = calls.iter().position(|call| {
            call.operation == "remove" && call.disk_name == "root" && changed.contains(&call.path)
        });
        machine.restore_storage(&saved);
        _ = machine.run_with_fault(Some((first_removal.unwrap(), Fault::Crash)), || {
            world.try_run("remove goes")
        });
        let notices = world.snapshot_without_sources().unwrap().notices;
        assert!(notices[0].message.contains("has been abandoned"), "{system}: {notices:?}");
        assert_same(&before, &world.files());
    }
}

#[test]
fn an_edited_file_is_protected_when_the_history_is_unreadable_and_unwritable() {
    let (world, _) = install_two_packages("claw", TestWorld::in_memory("claw"));
    world.write_target_file("usr/goes/one", "mine");
    let data = world.path("data");
    let machine = world.machine();
    let entry = machine.files(&data).into_keys().find(|path| path.ends_with("entry.json"));
    machine.write_file(&data, &entry.unwrap(), "damaged");
    world.set_free_space("data", 0);
    assert_eq!(world.try_run("remove goes").unwrap_err().kind, ErrorKind::NoUndo);
}

#[test]
fn a_removal_on_a_full_haiku_volume_drops_just_the_states_that_it_would_break() {
    let (world, _) = install_two_packages("haiku", TestWorld::in_memory("haiku"));
    for command in ["remove stays", "remove goes", "install stays", "install goes"] {
        world.run(command);
    }
    let states = || {
        world
            .files()
            .into_keys()
            .filter(|path| path.contains("/state_") && path.ends_with("packages"))
            .count()
    };
    world.set_free_space("root", 0);
    world.run("remove goes");
    assert_eq!(states(), 3, "they have a copy of their own");
    let warning = world.run("remove stays").report.warnings.remove(0);
    assert!(warning.message.ends_with("and 3 old states will be deleted"), "{warning}");
    assert_eq!(states(), 0);
}
