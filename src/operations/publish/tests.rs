//! The fault sweep on `unpack` and `mirror`.

use std::fmt::Display;

use test_support::{Coverage, Files, tiered_tests, write};

use super::mirror::Mirroring;
use crate::base::{Monitor, Result, Warning};
use crate::operations::change::destination::{Access, Destination};
use crate::testing::sweep::{Subject, Tally, sweep_subject};
use crate::testing::world::{World, sample, version_for};

tiered_tests!(unpack_survives_every_fault, mirror_survives_every_fault);

const USERS_TEXT: &[u8] = b"the user's own work";

#[derive(Debug, Clone, Copy)]
enum Command {
    Unpack,
    Mirror,
}

/// A command that writes in the folder `out`.
struct Copying<'w> {
    world: &'w World,
    command: Command,
    /// The user has a file there, which must exist somewhere after any fault.
    has_users_file: bool,
}

impl Display for Copying<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:?}, with a user's file: {}", self.command, self.has_users_file)
    }
}

impl Subject for Copying<'_> {
    fn attempt(&self) -> Result<Vec<Warning>> {
        let Command::Mirror = self.command else {
            return Ok(self.world.unpack("app", "out")?.warnings);
        };
        let snapshot = self.world.open()?;
        let folder = self.world.path("out");
        let mirrored = Mirroring::choose(&snapshot, &folder, &[])?.run(&Monitor::default())?;
        mirrored.problems.into_iter().next().map_or(Ok(mirrored.log.warnings), Err)
    }

    fn restart(&self) -> Result<Option<usize>> {
        let world = self.world;
        Destination::open(&world.environment, &world.path("out"), Access::Write)?;
        let mut everything = self
            .files()
            .into_values()
            .chain(world.machine().files(&world.path("data")).into_values());
        assert!(!self.has_users_file || everything.any(|(_, bytes)| bytes == USERS_TEXT), "{self}");
        Ok(None)
    }

    fn files(&self) -> Files {
        self.world.machine().files(&self.world.path("out"))
    }
}

/// Sweeps a first run, and then an update that replaces a file which the user has edited.
fn sweep_twice(system: &str, command: Command, edited: &str, coverage: Coverage) {
    let world = World::in_memory(system);
    let machine = world.machine();
    let out = world.path("out");
    std::fs::create_dir(&out).unwrap();
    machine.mount(&out);
    let mut tally = Tally::default();
    for version in [1, 2] {
        let text = version.to_string();
        let own_file = format!("usr/v{version}/file");
        world.offer(&[sample(
            "app",
            &version_for(system, version),
            &[("usr/same", &text), (&own_file, "")],
        )]);
        let has_users_file = version == 2;
        if has_users_file {
            assert!(machine.files(&out).contains_key(edited), "{:?}", machine.files(&out).keys());
            machine.put(&out, edited, USERS_TEXT);
        }
        // A mirror reads its folder through the host's file system too.
        for (path, (_, bytes)) in
            machine.files(&out).iter().filter(|(_, state)| state.0.starts_with("file"))
        {
            write(out.join(path), bytes);
        }
        sweep_subject(
            machine,
            &Copying { world: &world, command, has_users_file },
            coverage,
            &mut tally,
        );
    }
    assert_ne!(machine.files(&out)[edited].1, USERS_TEXT);
    println!("{command:?}: {tally:?}");
}

fn unpack_survives_every_fault(coverage: Coverage) {
    sweep_twice("claw", Command::Unpack, "usr/same", coverage);
}

/// A KISS mirror has no index, and so is one commit. The program tests kill the others' mirrors.
fn mirror_survives_every_fault(coverage: Coverage) {
    sweep_twice("kiss", Command::Mirror, "app/version", coverage);
}
