//! Tests that a KISS upgrade does not rewrite files that are identical in both versions.

use test_support::assert_same;

use crate::sandbox::Sandbox;

/// Enough files for pawl to use several threads.
const FILES: usize = 400;

/// Writes a recipe for `a` that installs `FILES` numbered files. Their contents are the same in
/// each version, and their modification time is `version` million seconds.
fn publish_version(sandbox: &Sandbox, version: u32, extra_commands: &str) {
    let script = format!(
        "mkdir -p usr/a; for n in $(seq {FILES}); do echo $n > usr/a/$n; done\n{extra_commands}\ntouch -d @{version}000000 usr/a/*"
    );
    sandbox.add_kiss_recipe("a", version, "", &script);
}

#[test]
fn an_identical_file_only_gets_a_new_mtime_and_undo_restores_it() {
    let sandbox = Sandbox::new("--root root --source repo");
    let stat = |format, name| sandbox.shell(&format!("stat -c {format} root/usr/a/{name}")).stdout;
    publish_version(&sandbox, 1, "");
    sandbox.run_ok("install a -y");
    sandbox.write("root/usr/a/4", "x\n");
    sandbox.shell("touch -d @1000000 root/usr/a/4; ln root/usr/a/6 backup");
    let before = sandbox.files("root");
    let inodes = [1, 2, 3, 4].map(|name| stat("%i", name));

    publish_version(&sandbox, 2, "echo 0 > usr/a/2; chmod 755 usr/a/3");
    sandbox.run_ok("upgrade -y").assert_prints("/usr/a/4 was edited, and will be replaced");
    let is_in_place = [1, 2, 3, 4].map(|name| stat("%i", name) == inodes[name - 1]);
    assert_eq!(is_in_place, [true, false, false, false]);
    assert!((1..=4).all(|name| stat("%Y", name) == "2000000\n"));
    assert_eq!([sandbox.read("root/usr/a/2"), sandbox.read("root/usr/a/4")], ["0\n", "4\n"]);

    // File 6 has a hard link outside the target, whose time must not change.
    sandbox.shell("test $(stat -c %Y backup) = 1000000 -a $(stat -c %Y root/usr/a/6) = 2000000");

    // The history still has the checksums of the unchanged files, so pawl detects an edit to one.
    sandbox.write("root/usr/a/5", "y\n");
    sandbox.run_ok("remove a --dry-run").assert_prints("/usr/a/5 was edited");
    sandbox.shell("echo 5 > root/usr/a/5");

    sandbox.run_ok("undo -y");
    assert_same(&before, &sandbox.files("root"));
    assert!((1..=5).all(|name| stat("%Y", name) == "1000000\n"));
}

#[test]
fn undo_keeps_a_later_edit_to_an_identical_file_and_warns_if_one_has_gone() {
    let sandbox = Sandbox::new("--root root --source repo");
    publish_version(&sandbox, 1, "");
    sandbox.run_ok("install a -y");
    publish_version(&sandbox, 2, "echo 0 > usr/a/2");
    sandbox.run_ok("upgrade -y");
    sandbox.shell("echo mine > root/usr/a/1; rm root/usr/a/3");

    let output = sandbox.run_ok("undo -y").assert_prints("usr/a/3 has been deleted since");
    output.assert_prints("usr/a/1 has been edited since");
    assert_eq!([sandbox.read("root/usr/a/1"), sandbox.read("root/usr/a/2")], ["mine\n", "2\n"]);
    sandbox.shell("test ! -e root/usr/a/3");
}

#[test]
fn an_identical_file_takes_no_room_on_the_target_or_in_the_undo_copy() {
    let sandbox = Sandbox::new("--source repo");
    let big_file = "head -c 9000000 /dev/zero > usr/a/big";
    publish_version(&sandbox, 1, big_file);
    sandbox.run_ok("install a -y --root root");
    publish_version(&sandbox, 2, big_file);
    // Installing elsewhere builds the package, so that the plan can see its files.
    sandbox.shell("mkdir other");
    sandbox.run_ok("install a -y --root other --system kiss");
    let plan = sandbox.run_ok("upgrade --dry-run --json --root root").json();
    let needed = plan["preflight"]["space"][0]["needed"].as_u64().expect("a figure");
    assert!(needed < 1_000_000, "{needed}");
    sandbox.run_ok("upgrade -y --root root");
    let saved = sandbox.shell("find . -name old.bin -size -100k | wc -l").stdout;
    assert_eq!(saved.trim(), "3");
}

#[test]
fn many_files_install_the_same_into_new_and_existing_folders() {
    let sandbox = Sandbox::new("--source repo");
    publish_version(&sandbox, 1, "head -c 9000000 /dev/zero > usr/a/big");
    sandbox.shell("mkdir -p other/usr/a");
    sandbox.run_ok("install a -y --root root --system kiss");
    sandbox.run_ok("install a -y --root other --system kiss");
    assert_same(&sandbox.files("root"), &sandbox.files("other"));
    assert_eq!(sandbox.files("other/usr/a").len(), FILES + 1);
}

#[test]
fn a_users_own_file_is_saved_even_if_the_package_has_the_same() {
    let sandbox = Sandbox::new("--root root --source repo --system kiss");
    sandbox.write("root/usr/a/1", "1\n");
    publish_version(&sandbox, 1, "");
    sandbox.run_ok("install a -y");
    sandbox.shell("rm root/usr/a/1");
    sandbox.run_ok("undo -y");
    assert_eq!(sandbox.read("root/usr/a/1"), "1\n");
}

#[test]
fn an_unbuilt_upgrade_is_not_refused_for_the_size_of_files_that_may_be_identical() {
    let sandbox = Sandbox::new("--root root --source repo --config c.toml");
    sandbox.write("c.toml", "undo_limit = '1 MB'");
    let big_file = "head -c 3000000 /dev/zero > usr/a/big";
    publish_version(&sandbox, 1, big_file);
    sandbox.run_ok("install a -y");
    sandbox.write("root/usr/a/1", "mine");
    publish_version(&sandbox, 2, big_file);
    sandbox.run_ok("upgrade -y").assert_prints("may not be undoable");
    sandbox.run_ok("undo -y");
    assert_eq!(sandbox.read("root/usr/a/1"), "mine");
}
