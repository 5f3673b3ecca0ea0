//! An upgrade leaves in place the files that it would only write again.

use test_support::assert_same;

use crate::sandbox::Sandbox;

/// Enough for the work to be shared among threads, and staged in several folders.
const FILES: usize = 400;

fn release(sandbox: &Sandbox, version: u32, more: &str) {
    let script = format!(
        "mkdir -p usr/a; for n in $(seq {FILES}); do echo $n > usr/a/$n; done\n{more}\ntouch -d @{version}000000 usr/a/*"
    );
    sandbox.kiss("a", version, "", &script);
}

#[test]
fn an_identical_file_gets_only_its_new_time_and_undo_takes_that_back() {
    let sandbox = Sandbox::new("--root root --source repo");
    let stat = |format, name| sandbox.shell(&format!("stat -c {format} root/usr/a/{name}")).out;
    release(&sandbox, 1, "");
    sandbox.ok("install a -y");
    sandbox.write("root/usr/a/4", "x\n");
    sandbox.shell("touch -d @1000000 root/usr/a/4; ln root/usr/a/6 backup");
    let old = sandbox.files("root");
    let inodes = [1, 2, 3, 4].map(|name| stat("%i", name));

    release(&sandbox, 2, "echo 0 > usr/a/2; chmod 755 usr/a/3");
    sandbox.ok("upgrade -y").says("/usr/a/4 was edited, and will be replaced");
    let is_in_place = [1, 2, 3, 4].map(|name| stat("%i", name) == inodes[name - 1]);
    assert_eq!(is_in_place, [true, false, false, false]);
    assert!((1..=4).all(|name| stat("%Y", name) == "2000000\n"));
    assert_eq!([sandbox.read("root/usr/a/2"), sandbox.read("root/usr/a/4")], ["0\n", "4\n"]);

    sandbox.shell("test $(stat -c %Y backup) = 1000000 -a $(stat -c %Y root/usr/a/6) = 2000000");

    // The history still has the checksum by which an edit is known.
    sandbox.write("root/usr/a/5", "y\n");
    sandbox.ok("remove a --dry-run").says("/usr/a/5 was edited");
    sandbox.refuses("undo -y", "usr/a/5 has changed since");
    sandbox.shell("rm root/usr/a/5");

    sandbox.ok("undo -y");
    assert_same(&old, &sandbox.files("root"));
    assert!((1..=5).all(|name| stat("%Y", name) == "1000000\n"));
}

#[test]
fn many_files_go_into_folders_that_exist() {
    let sandbox = Sandbox::new("--source repo");
    release(&sandbox, 1, "head -c 9000000 /dev/zero > usr/a/big");
    sandbox.shell("mkdir -p other/usr/a");
    sandbox.ok("install a -y --root root --system kiss");
    sandbox.ok("install a -y --root other --system kiss");
    assert_same(&sandbox.files("root"), &sandbox.files("other"));
    assert_eq!(sandbox.files("other/usr/a").len(), FILES + 1);
}
