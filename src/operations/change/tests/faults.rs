//! Fault sweeps for every system, and tests of the order of writes that crash safety relies on.
//!
//! A sweep runs a command repeatedly, injecting a fault at a different disk call each time.

use test_support::{Coverage, differences, tiered_tests};

use crate::systems::Sample;
use crate::testing::machine::{DiskCall, Fault};
use crate::testing::sweep::{SweepStats, sweep_command};
use crate::testing::world::{TestWorld, sample, version_for};

tiered_tests!(
    claw_survives_every_fault,
    haiku_survives_every_fault,
    kiss_survives_every_fault,
    a_commit_that_flushes_its_whole_volume_survives_every_fault,
    the_new_time_of_an_identical_file_survives_every_fault,
    a_read_only_folder_survives_every_fault,
    svardos_survives_every_fault_without_links_or_modes,
    a_transactional_disk_survives_every_fault_with_no_journal,
    haikus_list_names_only_files_that_exist_at_every_moment,
);

const COMMANDS: [&str; 4] = ["install app lib", "upgrade", "remove app lib", "undo"];

fn sample_packages(system: &str, version: usize, with_links: bool) -> Vec<Sample> {
    let files: &[_] = match version {
        1 => &[("usr/gone/old", "1"), ("usr/same", "1"), ("usr/equal", "0")],
        _ => &[("usr/come/new", "2"), ("usr/same", "2"), ("usr/equal", "0")],
    };
    // On KISS, also cover a folder and a link that trade places, and a config file.
    let kiss_files: &[_] = match version {
        _ if system != "kiss" || !with_links => &[],
        1 => {
            &[("usr/one/f", "1"), ("usr/two", "-> one"), ("usr/link", "-> same"), ("etc/app", "1")]
        }
        _ => {
            &[("usr/two/f", "2"), ("usr/one", "-> two"), ("usr/link", "-> come"), ("etc/app", "2")]
        }
    };
    let version = version_for(system, version);
    vec![
        sample("lib", &version, &[("usr/lib", &version)]),
        Sample {
            requires: vec!["lib".into()],
            ..sample("app", &version, &[files, kiss_files].concat())
        },
    ]
}

fn sweep_system(system: &str, world: &TestWorld, with_links: bool, coverage: Coverage) {
    let mut stats = SweepStats::default();
    for (command, version) in COMMANDS.into_iter().zip([1, 2, 2, 2]) {
        world.publish_samples(&sample_packages(system, version, with_links));
        sweep_command(world, command, coverage, &mut stats);
    }
    println!("{system}: {stats:?}");
}

fn claw_survives_every_fault(coverage: Coverage) {
    sweep_system("claw", &TestWorld::in_memory("claw"), true, coverage);
}

fn haiku_survives_every_fault(coverage: Coverage) {
    sweep_system("haiku", &TestWorld::in_memory("haiku"), true, coverage);
}

fn kiss_survives_every_fault(coverage: Coverage) {
    sweep_system("kiss", &TestWorld::in_memory("kiss"), true, coverage);
}

fn a_commit_that_flushes_its_whole_volume_survives_every_fault(coverage: Coverage) {
    let world = TestWorld::in_memory("claw").with_data_on_target_volume();
    world.machine().with_volume(&world.path("root"), |volume| volume.always_flushes_volume = true);
    sweep_system("claw, flushed whole", &world, true, coverage);
}

fn the_new_time_of_an_identical_file_survives_every_fault(coverage: Coverage) {
    for flushes_volume in [false, true] {
        let world = TestWorld::in_memory("kiss");
        let mut stats = SweepStats::default();
        world.machine().with_volume(&world.path("root"), |volume| {
            volume.always_flushes_volume = flushes_volume
        });
        for (version, command) in [(1, "install a"), (2, "upgrade")] {
            let mut package = sample("a", &version_for("kiss", version), &[("usr/a", "text")]);
            package.fields.insert("build".into(), format!("touch -d @{version}000 \"$1/usr/a\""));
            world.publish_samples(&[package]);
            if version == 1 {
                _ = world.run(command)
            } else {
                sweep_command(&world, command, coverage, &mut stats)
            }
        }
        assert_eq!(world.files()["usr/a"].0, "file 644 of 2000");
        println!("kiss, flushed whole: {flushes_volume}: {stats:?}");
    }
}

fn a_read_only_folder_survives_every_fault(coverage: Coverage) {
    let world = TestWorld::in_memory("kiss");
    let mut stats = SweepStats::default();
    for (version, command) in [(1, "install a"), (2, "upgrade"), (2, "remove a")] {
        let mut package =
            sample("a", &version_for("kiss", version), &[("usr/a", &version.to_string())]);
        package.fields.insert("build".into(), "chmod 555 \"$1/usr\"".into());
        world.publish_samples(&[package]);
        sweep_command(&world, command, coverage, &mut stats);
    }
    world.run("undo");
    world.crash_at("remove a", "rename", "PAWLWORK.TMP/DONE");
    assert!(world.files()["PAWLWORK.TMP/JOURNAL"].1.starts_with(b"{\"format\":2"));
    println!("kiss, read-only folder: {stats:?}");
}

fn svardos_survives_every_fault_without_links_or_modes(coverage: Coverage) {
    sweep_system("svardos", &TestWorld::in_memory("svardos").with_fat_limits(), false, coverage);
}

fn a_transactional_disk_survives_every_fault_with_no_journal(coverage: Coverage) {
    let world = TestWorld::in_memory("svardos").with_fat_limits();
    world.machine().with_volume(&world.path("root"), |volume| volume.is_transactional = true);
    sweep_system("svardos", &world, false, coverage);
    let (_, calls) = world.machine().run_with_fault(None, || world.run("remove app"));
    assert!(!calls.iter().any(|call| call.path.contains("JOURNAL")));
}

#[test]
fn a_file_too_large_to_copy_is_replaced_without_hard_links() {
    let world = TestWorld::in_memory("claw").with_fat_limits();
    let big = |character: &str| character.repeat(2 << 20);
    world.publish_samples(&[sample("a", "1", &[("big", &big("1"))])]);
    world.run("install a");
    world.publish_samples(&[sample("a", "2", &[("big", &big("2"))])]);
    let old = world.files();
    world.crash_at("upgrade", "rename", "big");
    assert!(!world.files().contains_key("big"));
    world.load_snapshot().unwrap();
    assert_eq!(differences(&world.files(), &old), [""; 0]);
    world.run("upgrade");
    assert_eq!(world.files()["big"].1[0], b'2');
}

#[test]
fn a_small_commit_flushes_no_whole_volume() {
    let world = TestWorld::in_memory("claw");
    world.publish_samples(&sample_packages("claw", 1, true));
    let (_, calls) = world.machine().run_with_fault(None, || world.run("install app"));
    assert!(calls.iter().all(|call| call.operation != "flush all"));
}

#[test]
fn a_large_commit_flushes_the_target_four_times() {
    let world = TestWorld::in_memory("claw");
    let names: Vec<_> = (0..50).map(|number| format!("f{number}")).collect();
    world.publish_samples(&[sample(
        "a",
        "1",
        &names.iter().map(|name| (&**name, "")).collect::<Vec<_>>(),
    )]);
    let (_, calls) = world.machine().run_with_fault(None, || world.run("install a"));
    let is_flush =
        |call: &&DiskCall| call.disk_name == "root" && call.operation.starts_with("flush");
    let flushes: Vec<_> = calls.iter().filter(is_flush).map(|call| call.operation).collect();
    assert_eq!(flushes, ["flush all", "flush", "flush all", "flush"]);
}

fn haikus_list_names_only_files_that_exist_at_every_moment(coverage: Coverage) {
    let world = TestWorld::in_memory("haiku");
    world.publish_samples(&sample_packages("haiku", 1, true));
    world.run("install app");
    world.publish_samples(&sample_packages("haiku", 2, true));
    let machine = world.machine();
    let saved = world.machine().save_storage();
    let (_, calls) = machine.run_with_fault(None, || world.run("upgrade"));
    for call_index in coverage.select(0..calls.len(), 10, "list") {
        machine.restore_storage(&saved);
        _ = machine.run_with_fault(Some((call_index, Fault::Crash)), || world.try_run("upgrade"));
        let files = world.files();
        let list = &files["system/packages/administrative/activated-packages"].1;
        let names: Vec<_> = str::from_utf8(list).unwrap().lines().collect();
        let exists = |name: &&str| files.contains_key(&format!("system/packages/{name}"));
        assert!(names.len() == 2 && names.iter().all(exists), "at {call_index}");
    }
}

#[test]
fn rolling_back_keeps_what_somebody_else_has_put_in_a_new_folder() {
    let world = TestWorld::in_memory("claw");
    world.publish_samples(&[sample("a", "1", &[("new/deep/ours", "1"), ("new/ours", "1")])]);
    let old = world.files();
    world.crash_at("install a", "rename", "PAWLWORK.TMP/DONE");
    world.write_target_file("new/theirs", "precious");
    world.load_snapshot().unwrap();
    assert_eq!(differences(&world.files(), &old), ["new", "new/theirs"]);
}
