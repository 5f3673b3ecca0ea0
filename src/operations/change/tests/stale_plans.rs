//! What changes between a plan and its commit.

use test_support::assert_same;

use crate::base::{ErrorKind, Monitor};
use crate::operations::change::apply::apply;
use crate::operations::change::lists::set_held;
use crate::systems::Sample;
use crate::testing::world::{SYSTEMS, World, sample, version_for};

fn release(system: &str, version: usize) -> [Sample; 2] {
    let version = version_for(system, version);
    let app = Sample {
        requires: vec!["lib".into()],
        ..sample("app", &version, &[("usr/app", &version)])
    };
    [app, sample("lib", &version, &[("usr/lib", &version)])]
}

#[test]
fn a_hold_that_is_placed_meanwhile_is_heeded() {
    for (system, command) in SYSTEMS
        .into_iter()
        .flat_map(|system| ["upgrade", "remove app", "undo"].map(|command| (system, command)))
    {
        let world = World::in_memory(system);
        let monitor = Monitor::default();
        world.offer(&release(system, 1));
        world.run("install app");
        world.offer(&release(system, 2));
        let proposal = world.propose(command).unwrap();
        let before = world.files();
        set_held(&world.open().unwrap(), &["app".into()], true, &monitor).unwrap();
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
fn what_is_asked_for_meanwhile_is_not_autoremoved() {
    let world = World::in_memory("claw");
    world.offer(&release("claw", 1));
    world.run("install app");
    world.run("remove app");
    let proposal = world.propose("autoremove").unwrap();
    assert_eq!(proposal.steps()[0].name, "lib");
    world.run("install lib");
    assert!(apply(&proposal, &Monitor::default()).was_stopped_by(ErrorKind::Stale));
}

#[test]
fn a_plan_is_not_applied_to_a_twin_that_has_taken_the_disks_place() {
    for system in SYSTEMS {
        let world = World::new(system);
        world.offer(&release(system, 1));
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
fn a_drive_that_is_unmounted_is_neither_undone_nor_removed_from() {
    let world = World::in_memory("svardos").with_drive_d();
    world.offer(&[sample("game", "1", &[("GAMES/GAME/GAME.EXE", "1")])]);
    let before = world.files();
    let machine = world.machine();
    world.run("install game");
    machine.mount(&world.path("spare"));
    machine.swap(&world.path("d"), &world.path("spare"));
    for command in ["undo", "remove game"] {
        assert_eq!(world.attempt(command).unwrap_err().kind, ErrorKind::UnknownDisk);
    }
    machine.swap(&world.path("d"), &world.path("spare"));
    world.run("undo");
    assert_same(&before, &world.files());
}
