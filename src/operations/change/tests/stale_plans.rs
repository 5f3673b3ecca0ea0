//! Tests of what happens when the target or its marks change between planning and committing.

use test_support::assert_same;

use crate::base::{ErrorKind, Monitor};
use crate::operations::change::apply::apply;
use crate::operations::change::package_lists::set_held;
use crate::systems::Sample;
use crate::testing::world::{SYSTEMS, TestWorld, sample, version_for};

fn sample_packages(system: &str, version: usize) -> [Sample; 2] {
    let version = version_for(system, version);
    let app = Sample {
        requires: vec!["lib".into()],
        ..sample("app", &version, &[("usr/app", &version)])
    };
    [app, sample("lib", &version, &[("usr/lib", &version)])]
}

#[test]
fn a_hold_placed_after_planning_stops_the_commit() {
    for (system, command) in SYSTEMS
        .into_iter()
        .flat_map(|system| ["upgrade", "remove app", "undo"].map(|command| (system, command)))
    {
        let world = TestWorld::in_memory(system);
        let monitor = Monitor::default();
        world.publish_samples(&sample_packages(system, 1));
        world.run("install app");
        world.publish_samples(&sample_packages(system, 2));
        let proposal = world.propose(command).unwrap();
        let before = world.files();
        set_held(&world.load_snapshot().unwrap(), &["app".into()], true, &monitor).unwrap();
        let problem = apply(&proposal, &monitor).problems.remove(0);
        assert_eq!(
            (problem.kind, problem.package.as_deref()),
            (ErrorKind::Stale, Some("app")),
            "{system}, {command}"
        );
        assert_same(&before, &world.files());
    }
}

#[test]
fn a_package_marked_explicit_after_planning_is_not_autoremoved() {
    let world = TestWorld::in_memory("claw");
    world.publish_samples(&sample_packages("claw", 1));
    world.run("install app");
    world.run("remove app");
    let proposal = world.propose("autoremove").unwrap();
    assert_eq!(proposal.steps()[0].name, "lib");
    world.run("install lib");
    assert!(apply(&proposal, &Monitor::default()).was_stopped_by(ErrorKind::Stale));
}

#[test]
fn a_plan_is_not_applied_to_a_copy_that_replaced_the_disk() {
    for system in SYSTEMS {
        let world = TestWorld::new(system);
        world.publish_samples(&sample_packages(system, 1));
        world.run("install app");
        let proposal = world.propose("remove app").unwrap();
        std::fs::rename(world.path("root"), world.path("first")).unwrap();
        test_support::copy(&world.path("first"), &world.path("root"));
        let before = world.files();
        assert!(apply(&proposal, &Monitor::default()).was_stopped_by(ErrorKind::Stale));
        assert_same(&before, &world.files());
    }
}

#[test]
fn undo_and_remove_are_refused_while_a_drive_is_unmounted() {
    let world = TestWorld::in_memory("svardos").with_drive_d();
    world.publish_samples(&[sample("game", "1", &[("GAMES/GAME/GAME.EXE", "1")])]);
    let before = world.files();
    let machine = world.machine();
    world.run("install game");
    machine.mount(&world.path("spare"));
    machine.swap_mounts(&world.path("d"), &world.path("spare"));
    for command in ["undo", "remove game"] {
        assert_eq!(world.try_run(command).unwrap_err().kind, ErrorKind::UnknownDisk);
    }
    machine.swap_mounts(&world.path("d"), &world.path("spare"));
    world.run("undo");
    assert_same(&before, &world.files());
}
