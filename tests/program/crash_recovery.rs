//! Tests that kill pawl with SIGKILL in each phase of a commit, and check that the next run
//! recovers.

use std::fs::File;
use std::io::Write;
use std::time::{Duration, SystemTime};

use test_support::{Coverage, differences, tiered_tests};

use crate::sandbox::{RunOutput, Sandbox, eventually};
use crate::systems::some_systems;
use crate::tracer::Tracer;

tiered_tests!(
    a_killed_commit_leaves_the_old_or_the_new_tree,
    a_killed_commit_leaves_the_old_or_the_new_image,
    a_killed_mirror_is_completed_by_the_next_run
);

fn a_killed_commit_leaves_the_old_or_the_new_tree(coverage: Coverage) {
    let sandbox = Sandbox::new("--root root --source repo");
    let count = coverage.pick(50, 500);
    let names: Vec<_> = (0..count).map(|number| format!("d{}/f{number}", number % 20)).collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    sandbox.add_claw_package("big", 1, &[], &names[..count * 4 / 5]);
    sandbox.run_ok("install big -y");
    sandbox.add_claw_package("big", 2, &[], &names[count / 5..]);

    let is_staging = || sandbox.exists("root/PAWLWORK.TMP");
    let is_renaming = || sandbox.exists("root/PAWLWORK.TMP/JOURNAL");
    let is_committed = || sandbox.exists("root/PAWLWORK.TMP/DONE");
    let milestones: [&dyn Fn() -> bool; 3] = [&is_staging, &is_renaming, &is_committed];
    for (line, reverse) in [("upgrade -y", "undo -y"), ("undo -y", "upgrade -y")] {
        let tracer = Tracer { sandbox: &sandbox, line, milestones: &milestones };
        let before = sandbox.files("root");
        let pauses = tracer.spread_of_pauses(coverage.pick(1, 5));
        let after = sandbox.files("root");
        assert!(before != after);
        let mut needs_reversing = true;
        let mut interrupted = 0;
        for pause in pauses {
            if needs_reversing {
                sandbox.run_ok(reverse);
            }
            needs_reversing = tracer.kill_at(pause) == milestones.len();
            interrupted += usize::from(is_renaming());
            // Any command recovers from an interrupted commit.
            sandbox.run_ok("list");
            let expected = if needs_reversing { &after } else { &before };
            assert_eq!(differences(&sandbox.files("root"), expected), [""; 0], "{line}, {pause:?}");
        }
        assert!(interrupted > 0, "no kill came between the renames of {line}");
    }
    eventually(
        || "the lock to be free".into(),
        || RunOutput::capture(&mut sandbox.command("upgrade -y")).code == 0,
    );
}

fn a_killed_commit_leaves_the_old_or_the_new_image(coverage: Coverage) {
    let sandbox = Sandbox::with_image("32M");
    sandbox.add_package_of_size("BIG", 1, 6000);
    let blank = sandbox.read_bytes("a.img");
    let modified = || sandbox.path("a.img").metadata().unwrap().modified().unwrap();
    let long_ago = SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000);
    let reset = || {
        let mut image = File::create(sandbox.path("a.img")).unwrap();
        image.write_all(&blank).unwrap();
        image.set_modified(long_ago).unwrap();
    };
    let has_journal = || sandbox.exists("a.img.pawl-journal");
    let is_writing = || modified() != long_ago;
    let milestones: [&dyn Fn() -> bool; 3] = [&has_journal, &is_writing, &|| !has_journal()];
    let tracer = Tracer { sandbox: &sandbox, line: "install big -y", milestones: &milestones };
    reset();
    let mut pauses = tracer.spread_of_pauses(coverage.pick(1, 4));
    // Nothing is written before the journal exists.
    pauses.retain(|pause| pause.phase > 0);
    let mut interrupted = 0;
    for pause in pauses {
        reset();
        tracer.kill_at(pause);
        interrupted += usize::from(has_journal());
        if sandbox.installed().is_empty() {
            assert!(sandbox.read_bytes("a.img") == blank, "{pause:?}");
        }
        sandbox.run_ok("verify");
        assert!(!has_journal());
    }
    assert!(interrupted > 0, "no kill came in the middle of a commit");
}

fn a_killed_mirror_is_completed_by_the_next_run(coverage: Coverage) {
    for sample in some_systems(coverage, 1) {
        let sandbox = sample.sandbox();
        let line = &format!("mirror stick {}", sample.app);
        let is_renaming = || sandbox.exists("stick/PAWLWORK.TMP/JOURNAL");
        let is_committed = || sandbox.exists("stick/PAWLWORK.TMP/DONE");
        let milestones: [&dyn Fn() -> bool; 3] =
            [&|| sandbox.exists("stick"), &is_renaming, &is_committed];
        let tracer = Tracer { sandbox: &sandbox, line, milestones: &milestones };
        let mut pauses = tracer.spread_of_pauses(coverage.pick(1, 12));
        pauses.retain(|pause| pause.phase > 0);
        let complete = sandbox.files("stick");
        for pause in pauses {
            sandbox.shell("rm -r stick");
            tracer.kill_at(pause);
            sandbox.run_ok(line);
            // The comparison includes `.pawl-mirror`, without which the next update would be
            // refused.
            assert_eq!(
                differences(&sandbox.files("stick"), &complete),
                [""; 0],
                "{line}, {pause:?}"
            );
        }
    }
}
