//! A failure at every file operation in turn. The next run must find the old tree or the new one.

use std::io::ErrorKind::{Other, PermissionDenied, StorageFull};

use super::common::{Files, differences, files, write};
use super::world::{World, sample};
use crate::systems::Sample;
use crate::transaction::faults::{self, Fault};

const COMMANDS: [&str; 4] = ["install app lib", "upgrade", "remove app lib", "undo"];

fn release(system: &str, version: u32, with_links: bool) -> Vec<Sample> {
    let shapes: &[_] = match version {
        1 => &[("usr/gone/old", "1"), ("usr/same", "1")],
        _ => &[("usr/come/new", "2"), ("usr/same", "2")],
    };
    let turning: &[_] = match version {
        _ if system != "kiss" || !with_links => &[],
        1 => {
            &[("usr/one/f", "1"), ("usr/two", "-> one"), ("usr/link", "-> same"), ("etc/app", "1")]
        }
        _ => {
            &[("usr/two/f", "2"), ("usr/one", "-> two"), ("usr/link", "-> come"), ("etc/app", "2")]
        }
    };
    let version =
        format!("{version}{}", if matches!(system, "kiss" | "haiku") { "-1" } else { "" });
    vec![
        sample("lib", &version, &[("usr/lib", &version)]),
        Sample {
            requires: vec!["lib".into()],
            ..sample("app", &version, &[shapes, turning].concat())
        },
    ]
}

/// The target and its history, which can be put back as they were.
struct Saved([(&'static str, Files); 2]);

impl Saved {
    fn of(world: &World) -> Self {
        std::fs::create_dir_all(world.path("data")).unwrap();
        Self(["root", "data"].map(|part| (part, files(&world.path(part)))))
    }

    fn restore(&self, world: &World) {
        for (part, all) in &self.0 {
            let top = world.path(part);
            if files(&top) == *all {
                continue;
            }
            std::fs::remove_dir_all(&top).and_then(|()| std::fs::create_dir(&top)).unwrap();
            for (path, (kind, bytes)) in all {
                let path = top.join(path);
                match kind.rsplit_once(' ').unwrap() {
                    ("link to", destination) => {
                        std::os::unix::fs::symlink(destination, path).unwrap()
                    }
                    (kind, mode) => {
                        if kind == "folder" {
                            std::fs::create_dir(&path).unwrap()
                        } else {
                            write(&path, bytes)
                        }
                        std::fs::set_permissions(
                            path,
                            std::os::unix::fs::PermissionsExt::from_mode(
                                u32::from_str_radix(mode, 8).unwrap(),
                            ),
                        )
                        .unwrap();
                    }
                }
            }
        }
    }
}

struct Trial<'w> {
    world: &'w World,
    old: Files,
    new: Files,
    /// How many transactions the history has in the old state.
    transactions: usize,
    runs: usize,
}

impl Trial<'_> {
    /// Starts pawl again, and returns whether it finds the new tree.
    fn next_run(&mut self, context: &str, history_is_exact: bool) -> bool {
        self.runs += 1;
        let target =
            self.world.open().unwrap_or_else(|error| panic!("{context}: {error}")).target.clone();
        let now = self.world.files();
        assert!(
            now == self.old || now == self.new,
            "{context}: {:?} from the old, {:?} from the new",
            differences(&now, &self.old),
            differences(&now, &self.new)
        );
        // An error in the history's own files may cost an entry, and never invents one.
        let (found, expected) = (
            target.history.transactions().unwrap().len(),
            self.transactions + usize::from(now == self.new),
        );
        assert!(
            found == expected || !history_is_exact && found == self.transactions,
            "{context}: the history has {found}"
        );
        now == self.new
    }
}

fn sweep(system: &str, with_links: bool) {
    let world = World::new(system);
    let (mut points, mut recovery_points, mut runs) = (0, 0, 0);
    for (command, version) in COMMANDS.into_iter().zip([1, 2, 2, 2]) {
        world.offer(&release(system, version, with_links));
        // A first run leaves KISS's tarballs built, so that what follows is one commit.
        let (saved, old) = (Saved::of(&world), world.files());
        let transactions = world.open().unwrap().target.history.transactions().unwrap().len();
        world.run(command);
        saved.restore(&world);
        let (_, trace) = faults::inject(None, || world.run(command));
        let mut trial = Trial { world: &world, old, new: world.files(), transactions, runs: 0 };
        let done = Saved::of(&world);
        assert_ne!(trial.old, trial.new);
        points += trace.len();

        for (at, operation) in trace.iter().enumerate() {
            let error = Fault::Error([StorageFull, PermissionDenied, Other][at % 3]);
            for fault in [error, Fault::Death] {
                let context = format!("{system}, {command}, {fault:?} at {at} ({operation})");
                saved.restore(&world);
                let (result, _) = faults::inject(Some((at, fault)), || world.attempt(command));
                let dies = matches!(fault, Fault::Death);
                if !dies && result.is_err() {
                    assert_eq!(
                        differences(&world.files(), &trial.old),
                        [""; 0],
                        "{context}: a failure rolls back by itself"
                    );
                }
                // Each death at a rename leaves another state to recover from, and that is interrupted in turn.
                if dies && ["move", "flush"].iter().any(|verb| operation.starts_with(verb)) {
                    let crashed = Saved::of(&world);
                    let (_, recovery) = faults::inject(None, || {
                        crate::operations::Target::open(
                            &world.spec,
                            &world.environment,
                            &Default::default(),
                        )
                        .map(drop)
                        .unwrap()
                    });
                    for (again, _) in recovery
                        .iter()
                        .enumerate()
                        .filter(|(_, operation)| !operation.starts_with("inspect"))
                    {
                        recovery_points += 1;
                        for second in [error, Fault::Death] {
                            crashed.restore(&world);
                            _ = faults::inject(Some((again, second)), || world.open().map(drop));
                            trial.next_run(
                                &format!("{context}, then {second:?} at {again} of its recovery"),
                                matches!(second, Fault::Death),
                            );
                        }
                    }
                    crashed.restore(&world);
                }
                let is_new = trial.next_run(&context, dies);
                assert!(dies || is_new == result.is_ok(), "{context}: it said {result:?}");
            }
        }
        runs += trial.runs;
        done.restore(&world);
    }
    println!("{system}: {points} fault points, {recovery_points} more in recovery, {runs} runs");
}

#[test]
fn claw_survives_every_fault() {
    sweep("claw", true);
}

#[test]
fn haiku_survives_every_fault() {
    sweep("haiku", true);
}

#[test]
fn kiss_survives_every_fault() {
    sweep("kiss", true);
}

#[test]
fn svardos_survives_every_fault_without_links_or_modes() {
    faults::behave_like_fat();
    sweep("svardos", false);
}

#[test]
fn a_file_too_large_to_copy_is_replaced_without_hard_links() {
    faults::behave_like_fat();
    let (world, big) = (World::new("claw"), |letter: &str| letter.repeat(2 << 20));
    world.offer(&[sample("a", "1", &[("big", &big("1"))])]);
    world.run("install a");
    world.offer(&[sample("a", "2", &[("big", &big("2"))])]);
    let (saved, old) = (Saved::of(&world), world.files());
    let (_, trace) = faults::inject(None, || world.run("upgrade"));
    assert_eq!(world.files()["big"].1[0], b'2');
    saved.restore(&world);
    let gap = trace.iter().position(|operation| operation == "move a file to big").unwrap();
    _ = faults::inject(Some((gap, Fault::Death)), || world.attempt("upgrade"));
    assert!(!world.path("root/big").exists());
    world.open().unwrap();
    assert_eq!(differences(&world.files(), &old), [""; 0]);
}

/// A power cut loses what has not been flushed, so these are the barriers that docs/safety.md argues from.
#[test]
fn the_flushes_come_in_order_and_their_number_does_not_grow() {
    let world = World::new("claw");
    let names: Vec<_> = (0..50).map(|number| format!("f{number}")).collect();
    world.offer(&[sample("a", "1", &names.iter().map(|name| (&**name, "")).collect::<Vec<_>>())]);
    let (_, trace) = faults::inject(None, || world.run("install a"));
    let stage = |operation: &String| match operation.trim_end() {
        "flush the disk of" => Some("flush all"),
        "flush PAWLWORK.TMP" => Some("flush the mark"),
        "move a file to PAWLWORK.TMP/JOURNAL" => Some("open the journal"),
        "move a file to PAWLWORK.TMP/DONE" => Some("close the journal"),
        other if other.starts_with("create PAWLWORK") => Some("stage"),
        other if other.starts_with("move a file to f") => Some("rename"),
        other => other.starts_with("remove PAWLWORK").then_some("tidy"),
    };
    let mut stages: Vec<_> = trace.iter().filter_map(stage).collect();
    stages.dedup();
    assert_eq!(
        stages,
        [
            "stage",
            "flush all",
            "open the journal",
            "flush the mark",
            "rename",
            "flush all",
            "close the journal",
            "flush the mark",
            "tidy"
        ]
    );
    assert_eq!(trace.iter().filter(|operation| operation.starts_with("flush")).count(), 4);
}

#[test]
fn haikus_list_names_only_files_that_exist_at_every_moment() {
    let world = World::new("haiku");
    world.offer(&release("haiku", 1, true));
    world.run("install app");
    world.offer(&release("haiku", 2, true));
    let saved = Saved::of(&world);
    for at in 0..faults::inject(None, || world.run("upgrade")).1.len() {
        saved.restore(&world);
        _ = faults::inject(Some((at, Fault::Death)), || world.attempt("upgrade"));
        let list = std::fs::read_to_string(
            world.path("root/system/packages/administrative/activated-packages"),
        )
        .unwrap();
        assert!(
            list.lines().count() == 2
                && list.lines().all(|file| world.path("root/system/packages").join(file).is_file()),
            "at {at}"
        );
    }
}

#[test]
fn rolling_back_keeps_what_somebody_else_has_put_in_a_new_folder() {
    let world = World::new("claw");
    world.offer(&[sample("a", "1", &[("new/deep/ours", "1"), ("new/ours", "1")])]);
    let (saved, mut expected) = (Saved::of(&world), world.files());
    let (_, trace) = faults::inject(None, || world.run("install a"));
    saved.restore(&world);
    let last = trace.iter().position(|operation| operation.ends_with("/DONE")).unwrap();
    _ = faults::inject(Some((last, Fault::Death)), || world.attempt("install a"));
    std::fs::write(world.path("root/new/theirs"), "precious").unwrap();
    expected.extend(
        world.files().into_iter().filter(|(path, _)| ["new", "new/theirs"].contains(&&**path)),
    );
    world.open().unwrap();
    assert_eq!(differences(&world.files(), &expected), [""; 0]);
}
