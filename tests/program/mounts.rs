//! Tests on real mounts: disks that are full, and a root that spans several file systems.

use crate::sandbox::{RunOutput, Sandbox};
use crate::systems::every_system;

/// Runs a shell script in a private mount namespace, where it may mount file systems.
pub fn with_mounts(sandbox: &Sandbox, script: &str) -> RunOutput {
    sandbox.write("script", script);
    sandbox.shell(
        "if [ $(id -u) = 0 ]; then unshare -m sh -e script; else unshare -rm sh -e script; fi",
    )
}

#[test]
#[ignore = "needs to mount file systems, in a namespace of its own"]
fn mount_a_root_that_spans_file_systems_works_and_a_full_one_is_refused() {
    let sandbox = Sandbox::new("");
    sandbox.add_kiss_recipe("a", 1, "", "put usr/bin/a a; put etc/a a; put opt/a a");
    sandbox.add_kiss_recipe(
        "big",
        1,
        "",
        "put etc/big b; mkdir usr; head -c 3000000 /dev/zero > usr/big",
    );
    let output = with_mounts(
        &sandbox,
        "mkdir root/usr root/var root/opt elsewhere; mount -t tmpfs -o size=1m none root/usr; mount -t tmpfs none root/var; mount --bind elsewhere root/opt
        p() { $PAWL --root root --source repo \"$@\" -y >&2; }
        p install a; cat root/usr/bin/a elsewhere/a
        if p install big; then exit 1; fi
        p remove a; p undo; p undo; find root | sort",
    );
    assert_eq!(
        output.assert_prints("root/usr has 1020 KB free").stdout,
        "a\na\nroot\nroot/opt\nroot/usr\nroot/var\n"
    );
}

#[test]
#[ignore = "needs to mount file systems, in a namespace of its own"]
fn mount_removal_works_on_a_full_disk_that_also_holds_the_data_folder() {
    for sample in every_system() {
        let sandbox = sample.sandbox();
        let options = sandbox.options.replace("--root root", "--root disk/root");
        let app = sample.app;
        let output = with_mounts(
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
        assert!(!output.stdout.contains(app) && !output.stdout.contains("PAWLWORK"), "{output:?}");
        output.assert_prints("this change cannot be undone");
    }
}
