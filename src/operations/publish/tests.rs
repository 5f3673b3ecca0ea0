//! Fault sweeps for `unpack` and `mirror`.

use std::fmt::Display;

use test_support::{Coverage, Files, tiered_tests, write};

use super::mirror::MirrorJob;
use crate::base::{Monitor, Result, Warning};
use crate::operations::change::destination::{Destination, DestinationAccess};
use crate::testing::sweep::{SweepStats, SweepSubject, sweep_subject};
use crate::testing::world::{TestWorld, sample, version_for};

tiered_tests!(unpack_survives_every_fault, mirror_survives_every_fault);

const USER_FILE_TEXT: &[u8] = b"the user's own work";

#[derive(Debug, Clone, Copy)]
enum CopyCommand {
    Unpack,
    Mirror,
}

/// A command that writes in the folder `out`.
struct CopySubject<'w> {
    world: &'w TestWorld,
    command: CopyCommand,
    /// True if the user has a file in `out`. That file or a backup must survive every fault.
    has_user_file: bool,
}

impl Display for CopySubject<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:?}, with a user's file: {}", self.command, self.has_user_file)
    }
}

impl SweepSubject for CopySubject<'_> {
    fn try_run(&self) -> Result<Vec<Warning>> {
        let CopyCommand::Mirror = self.command else {
            return Ok(self.world.unpack("app", "out")?.warnings);
        };
        let snapshot = self.world.load_snapshot()?;
        let folder = self.world.path("out");
        let outcome =
            MirrorJob::select_packages(&snapshot, &folder, &[])?.run(&Monitor::default())?;
        match outcome.problems.into_iter().next() {
            Some(problem) => Err(problem),
            None => Ok(outcome.log.warnings),
        }
    }

    fn restart(&self) -> Result<Option<usize>> {
        let world = self.world;
        Destination::open(&world.environment, &world.path("out"), DestinationAccess::Write)?;
        let mut all_files = self
            .files()
            .into_values()
            .chain(world.machine().files(&world.path("data")).into_values());
        assert!(
            !self.has_user_file || all_files.any(|(_, bytes)| bytes == USER_FILE_TEXT),
            "{self}"
        );
        Ok(None)
    }

    fn files(&self) -> Files {
        self.world.machine().files(&self.world.path("out"))
    }
}

/// Sweeps a first run, and then an update that replaces a file which the user has edited.
fn sweep_first_run_and_update(
    system: &str,
    command: CopyCommand,
    edited: &str,
    coverage: Coverage,
) {
    let world = TestWorld::in_memory(system);
    let machine = world.machine();
    let out = world.path("out");
    std::fs::create_dir(&out).unwrap();
    machine.mount(&out);
    let mut stats = SweepStats::default();
    for version in [1, 2] {
        let text = version.to_string();
        let versioned_file = format!("usr/v{version}/file");
        world.publish_samples(&[sample(
            "app",
            &version_for(system, version),
            &[("usr/same", &text), (&versioned_file, "")],
        )]);
        let has_user_file = version == 2;
        if has_user_file {
            assert!(machine.files(&out).contains_key(edited), "{:?}", machine.files(&out).keys());
            machine.write_file(&out, edited, USER_FILE_TEXT);
        }
        // A mirror reads its folder through the host's file system too.
        for (path, (_, bytes)) in
            machine.files(&out).iter().filter(|(_, state)| state.0.starts_with("file"))
        {
            write(out.join(path), bytes);
        }
        sweep_subject(
            machine,
            &CopySubject { world: &world, command, has_user_file },
            coverage,
            &mut stats,
        );
    }
    assert_ne!(machine.files(&out)[edited].1, USER_FILE_TEXT);
    println!("{command:?}: {stats:?}");
}

fn unpack_survives_every_fault(coverage: Coverage) {
    sweep_first_run_and_update("claw", CopyCommand::Unpack, "usr/same", coverage);
}

/// A KISS mirror has no index, so it is written in one commit. Interrupted mirrors of the other
/// systems are covered by the program tests.
fn mirror_survives_every_fault(coverage: Coverage) {
    sweep_first_run_and_update("kiss", CopyCommand::Mirror, "app/version", coverage);
}
