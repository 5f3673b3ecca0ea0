//! A property test: any sequence of commands, followed by as many undos, restores every byte.

use proptest::prelude::*;
use test_support::{Coverage, Files, differences, tiered_tests, write};

use crate::systems::Sample;
use crate::testing::world::{SYSTEMS, TestWorld, sample, version_for};

tiered_tests!(as_many_undos_restore_every_byte);

/// The state to check and restore when one command is undone.
struct Checkpoint {
    /// False if the command was refused or had nothing to do.
    made_transaction: bool,
    files_before: Files,
    /// The path and original contents of the file that was edited before the command, if any.
    edited_file: Option<(String, Vec<u8>)>,
}

/// Returns three packages whose files move between them from one version to the next, so that some
/// versions conflict.
fn sample_packages(system: &str, version: usize) -> Vec<Sample> {
    let package = |(position, name): (usize, &str)| {
        let text = format!("{name} {version}");
        let moving_file = format!("usr/m{}", (position + version) % 3);
        let config_file = format!("etc/{name}");
        let nested_file = format!("usr/{name}{}", ["", "/inner", "/deep/er"][version % 3]);
        let link =
            if matches!(system, "kiss" | "haiku") && version == 2 { "-> elsewhere" } else { &text };
        let files = [
            (&*config_file, &*text),
            (&*moving_file, &*text),
            (&*format!("usr/l{name}"), link),
            (&*nested_file, &*text),
        ]
        .map(|(path, text)| (path.to_owned(), text.to_owned()));
        let requires = ["a", "b"][..position].iter().map(|name| name.to_string()).collect();
        Sample { requires, files: files.into(), ..sample(name, &version_for(system, version), &[]) }
    };
    ["a", "b", "c"].into_iter().enumerate().map(package).collect()
}

fn as_many_undos_restore_every_byte(coverage: Coverage) {
    let commands = [
        "install a",
        "install c",
        "install b --reinstall",
        "upgrade",
        "upgrade a",
        "remove a --cascade",
        "remove b --force",
        "remove c",
        "autoremove",
    ];
    let steps = prop::collection::vec(
        (1..4usize, prop::sample::select(commands.to_vec()), any::<bool>()),
        1..8,
    );
    let cases = coverage.pick(4, 40);
    for system in SYSTEMS {
        let undo_count = std::cell::Cell::new(0);
        let result = crate::testing::deterministic_runner(cases).run(&steps, |steps| {
            let world = TestWorld::new(system);
            let mut checkpoints = Vec::new();
            let transaction_count =
                || world.load_snapshot().unwrap().ledger.transactions().unwrap().len();
            for (version, command, should_edit) in steps {
                world.publish_samples(&sample_packages(system, version));
                let untouched = world.files();
                let edited = untouched
                    .keys()
                    .find(|path| should_edit && path.to_lowercase().ends_with("etc/a"));
                edited.iter().for_each(|path| write(world.path("root").join(path), "edited"));
                let before = world.files();
                let transactions = transaction_count();
                _ = world.try_run(command);
                if transaction_count() == transactions {
                    prop_assert_eq!(
                        differences(&before, &world.files()),
                        [""; 0],
                        "{} was refused",
                        command
                    );
                }
                checkpoints.push(Checkpoint {
                    made_transaction: transaction_count() > transactions,
                    files_before: before,
                    edited_file: edited.map(|path| (path.clone(), untouched[path].1.clone())),
                });
            }
            std::fs::remove_dir_all(world.path("source")).unwrap();
            for checkpoint in checkpoints.into_iter().rev() {
                if checkpoint.made_transaction {
                    world.run("undo");
                    undo_count.set(undo_count.get() + 1);
                }
                prop_assert_eq!(differences(&checkpoint.files_before, &world.files()), [""; 0]);
                // The edit was not part of any transaction, so the test has to revert it.
                if let Some((path, bytes)) = checkpoint.edited_file {
                    write(world.path("root").join(path), bytes);
                }
            }
            prop_assert_eq!(&world.load_snapshot().unwrap().marks, &Default::default());
            Ok(())
        });
        result.unwrap_or_else(|failure| panic!("{system}: {failure}"));
        assert!(undo_count.get() > cases * 3 / 4, "{system}: only {undo_count:?} undos");
    }
}
