//! The real program on full disks, and on a root that spans file systems.

use crate::sandbox::{Ran, Sandbox};
use crate::systems::every_system;

/// Runs a script where it may mount things.
pub fn with_mounts(sandbox: &Sandbox, script: &str) -> Ran {
    sandbox.write("script", script);
    sandbox.shell(
        "if [ $(id -u) = 0 ]; then unshare -m sh -e script; else unshare -rm sh -e script; fi",
    )
}

#[test]
#[ignore = "needs to mount file systems, in a namespace of its own"]
fn mount_a_root_that_spans_file_systems_works_and_a_full_one_is_refused() {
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
fn mount_a_removal_frees_a_real_disk_that_is_full_and_holds_the_data_folder() {
    for sample in every_system() {
        let sandbox = sample.sandbox();
        let options = sandbox.options.replace("--root root", "--root disk/root");
        let app = sample.app;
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
