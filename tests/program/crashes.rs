//! The real program killed, out of space, and across file systems.

use std::process::Stdio;
use std::time::{Duration, Instant};

use test_support::differences;

use crate::sandbox::{Ran, Sandbox, eventually, is_windows};
use crate::systems::every_system;

#[test]
fn after_sigkill_at_any_moment_the_next_run_finds_the_old_or_the_new_tree() {
    let sandbox = Sandbox::new("--root root --source repo");
    let names: Vec<_> = (0..500).map(|number| format!("d{}/f{number}", number % 20)).collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    sandbox.claw("big", 1, &[], &names[..400]);
    sandbox.ok("install big -y");
    let old = sandbox.files("root");
    sandbox.claw("big", 2, &[], &names[100..]);
    let start = Instant::now();
    sandbox.ok("upgrade -y");
    let (span, new) = (start.elapsed(), sandbox.files("root"));

    let (mut seed, mut interrupted) = (0x9e37_79b9_u32, 0);
    // Wine takes a hundred times as long over each file.
    for round in 0..if is_windows() { 6 } else { 40 } {
        let line = if differences(&sandbox.files("root"), &old).is_empty() {
            "upgrade -y"
        } else {
            "undo -y"
        };
        let mut child =
            sandbox.command(line).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        if round % 2 == 0 {
            std::thread::sleep(span.mul_f64(f64::from(seed) / f64::from(u32::MAX)));
        } else {
            // The renames are a small part of the run, so every other kill waits for them.
            while !sandbox.has("root/PAWLWORK.TMP/JOURNAL") && child.try_wait().unwrap().is_none() {
            }
            std::thread::sleep(Duration::from_micros((seed >> 18).into()));
        }
        child.kill().unwrap();
        child.wait().unwrap();
        interrupted += usize::from(sandbox.has("root/PAWLWORK.TMP"));
        sandbox.ok("list");
        let now = sandbox.files("root");
        assert!(now == old || now == new, "round {round}: {:?}", differences(&now, &old));
    }
    assert!(interrupted > 0, "no kill came in the middle of a transaction");
    eventually(
        || "the lock to be free".into(),
        || Ran::of(&mut sandbox.command("upgrade -y")).code == 0,
    );
}

/// Runs a script where it may mount things.
pub fn with_mounts(sandbox: &Sandbox, script: &str) -> Ran {
    sandbox.write("script", script);
    sandbox.shell(
        "if [ $(id -u) = 0 ]; then unshare -m sh -e script; else unshare -rm sh -e script; fi",
    )
}

#[test]
#[ignore = "needs to mount file systems, in a namespace of its own"]
fn a_root_that_spans_file_systems_works_and_a_full_one_is_refused() {
    let sandbox = Sandbox::new("");
    sandbox.kiss("a", 1, "", "put usr/bin/a a; put etc/a a; put opt/a a");
    sandbox.kiss("big", 1, "", "put etc/big b; mkdir usr; head -c 3000000 /dev/zero > usr/big");
    let ran = with_mounts(
        &sandbox,
        "mkdir root/usr root/var root/opt elsewhere; mount -t tmpfs -o size=1m none root/usr; mount -t tmpfs none root/var; mount --bind elsewhere root/opt
        p() { $PAWL --root root --source repo \"$@\" -y >&2; }
        p install a; cat root/usr/bin/a elsewhere/a
        if p install big; then exit 1; fi
        p remove a; p undo; p undo; find root | sort",
    );
    assert_eq!(
        ran.says("root/usr has 1020 KB free").out,
        "a\na\nroot\nroot/opt\nroot/usr\nroot/var\n"
    );
}

#[test]
#[ignore = "needs to mount file systems, in a namespace of its own"]
fn a_removal_frees_a_real_disk_that_is_full_and_holds_the_data_folder() {
    for sample in every_system() {
        let sandbox = sample.sandbox();
        let (options, app) =
            (sandbox.options.replace("--root root", "--root disk/root"), sample.app);
        let ran = with_mounts(
            &sandbox,
            &format!(
                "mkdir disk; mount -t tmpfs -o size=1440k none disk; mkdir disk/root
                export XDG_DATA_HOME=$PWD/disk/data
                $PAWL {options} install {app} -y >&2
                cat /dev/zero > disk/filler || true
                $PAWL {options} remove {app} -y >&2
                $PAWL {options} list; find disk/root -name 'PAWLWORK*'"
            ),
        );
        assert!(!ran.out.contains(app) && !ran.out.contains("PAWLWORK"), "{ran:?}");
        ran.says("this change cannot be undone");
    }
}
