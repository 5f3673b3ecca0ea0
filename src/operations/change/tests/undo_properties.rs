//! Any sequence of operations, followed by as many undos, restores every byte.

use proptest::prelude::*;
use test_support::{Coverage, differences, tiered_tests, write};

use crate::systems::Sample;
use crate::testing::world::{SYSTEMS, TestWorld, sample, version_for};

tiered_tests!(as_many_undos_restore_every_byte);

/// Files move between the packages from one release to the next, and some clash.
fn sample_packages(system: &str, version: usize) -> Vec<Sample> {
    let package = |(position, name): (usize, &str)| {
        let text = format!("{name} {version}");
        let moving = format!("usr/m{}", (position + version) % 3);
        let own = format!("etc/{name}");
        let shape = format!("usr/{name}{}", ["", "/inner", "/deep/er"][version % 3]);
        let link =
            if matches!(system, "kiss" | "haiku") && version == 2 { "-> elsewhere" } else { &text };
        let files = [
            (&*own, &*text),
            (&*moving, &*text),
            (&*format!("usr/l{name}"), link),
            (&*shape, &*text),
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
        let undone = std::cell::Cell::new(0);
        let result = crate::testing::deterministic_runner(cases).run(&steps, |steps| {
            let world = TestWorld::new(system);
            let mut past = Vec::new();
            let count = || world.load_snapshot().unwrap().ledger.transactions().unwrap().len();
            for (version, command, edit) in steps {
                world.publish_samples(&sample_packages(system, version));
                let untouched = world.files();
                let edited =
                    untouched.keys().find(|path| edit && path.to_lowercase().ends_with("etc/a"));
                edited.iter().for_each(|path| write(world.path("root").join(path), "edited"));
                let before = world.files();
                let transactions = count();
                _ = world.try_run(command);
                if count() == transactions {
                    prop_assert_eq!(
                        differences(&before, &world.files()),
                        [""; 0],
                        "{} was refused",
                        command
                    );
                }
                past.push((
                    count() > transactions,
                    before,
                    edited.map(|path| (path.clone(), untouched[path].1.clone())),
                ));
            }
            std::fs::remove_dir_all(world.path("source")).unwrap();
            for (changed, before, edited) in past.into_iter().rev() {
                if changed {
                    world.run("undo");
                    undone.set(undone.get() + 1);
                }
                prop_assert_eq!(differences(&before, &world.files()), [""; 0]);
                // The edit was the user's, and no transaction's to take back.
                edited
                    .into_iter()
                    .for_each(|(path, bytes)| write(world.path("root").join(path), bytes));
            }
            prop_assert_eq!(&world.load_snapshot().unwrap().marks, &Default::default());
            Ok(())
        });
        result.unwrap_or_else(|failure| panic!("{system}: {failure}"));
        assert!(undone.get() > cases * 3 / 4, "{system}: only {undone:?} undos");
    }
}
