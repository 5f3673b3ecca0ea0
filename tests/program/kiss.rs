//! Tests of installs, removals, alternatives and package hooks on a KISS root.

use test_support::{assert_same, column};

use crate::sandbox::eventually;
use crate::sandbox::{Sandbox, require_root};

/// Creates a sandbox whose source has one KISS recipe, `layout`, which installs `/usr/bin` and the
/// links `/bin` and `/usr/sbin` to it.
pub fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_kiss_recipe(
        "layout",
        1,
        "",
        "mkdir -p usr/bin; ln -s bin usr/sbin; ln -s /usr/bin bin",
    );
    sandbox
}

/// Returns the destination of a symlink in the sandbox.
pub fn read_link(sandbox: &Sandbox, path: &str) -> String {
    sandbox.path(path).read_link().unwrap().display().to_string()
}

#[test]
fn install_writes_the_manifest_keeps_modes_and_drops_libtool_archives() {
    let sandbox = sandbox();
    sandbox.add_kiss_recipe("a", 1, "", "put usr/bin/a a; chmod 4755 usr/bin/a; touch -d @1000000000 usr/bin/a; ln usr/bin/a usr/bin/b; put usr/lib/a.la x; mkdir -m 1777 tmp");
    sandbox.run_ok("install a -y");
    let record = "/var/db/kiss/installed/a";
    let lines = format!(
        "{record}/version\n{record}/manifest\n{record}/build\n{record}/\n/var/db/kiss/installed/\n/var/db/kiss/\n/var/db/\n/var/\n/usr/lib/\n/usr/bin/b\n/usr/bin/a\n/usr/bin/\n/usr/\n/tmp/\n"
    );
    assert_eq!(sandbox.read(&format!("root{record}/manifest")), lines);
    let files = sandbox.files("root");
    assert_eq!(
        ["usr/bin/a", "usr/bin/b", "tmp"].map(|path| &*files[path].0),
        ["file 4755", "file 4755", "folder 1777"]
    );
    assert_eq!(
        std::os::unix::fs::MetadataExt::mtime(&sandbox.path("root/usr/bin/a").metadata().unwrap()),
        1_000_000_000
    );
    sandbox.run_ok("remove a -y");
    assert_eq!(sandbox.files("root").len(), 0);
    assert!(
        !sandbox.run_ok("install a -y --json --system kiss").stdout.contains("\"build\""),
        "the cached tarball is used"
    );
}

#[test]
fn a_conflict_through_a_symlinked_folder_becomes_an_alternative() {
    for path in ["usr/sbin/x", "bin/x"] {
        for order in ["a b", "b a"] {
            let sandbox = sandbox();
            sandbox.add_kiss_recipe("a", 1, "layout", "put usr/bin/x a");
            sandbox.add_kiss_recipe("b", 1, "layout", &format!("put {path} b"));
            sandbox
                .run_ok(&format!("install {order} -y"))
                .assert_prints("is kept as an alternative");
            let (first, second) = order.split_once(' ').unwrap();
            assert_eq!(sandbox.read("root/usr/bin/x").trim(), first);
            assert_eq!(
                sandbox.read(&format!("root/var/db/kiss/choices/{second}>usr>bin>x")).trim(),
                second
            );
            sandbox.run_ok("owner /usr/sbin/x").assert_prints(first);
            sandbox.run_ok("check");
        }
    }
}

#[test]
fn an_alternative_that_is_a_symlink_can_be_swapped_out_and_back() {
    let sandbox = sandbox();
    sandbox.add_kiss_recipe("box", 1, "", "put usr/bin/box box; ln -s box usr/bin/ls");
    sandbox.add_kiss_recipe("gnu", 1, "", "put usr/bin/ls gnu");
    sandbox.run_ok("install box gnu -y");
    let before = sandbox.files("root");
    sandbox.assert_refused("remove box -y", "pawl alternatives gnu /usr/bin/ls");
    sandbox.run_ok("alternatives gnu /usr/bin/ls -y");
    assert_eq!(
        [sandbox.read("root/usr/bin/ls"), sandbox.read("root/usr/bin/box")],
        ["gnu\n", "box\n"]
    );
    assert_eq!(read_link(&sandbox, "root/var/db/kiss/choices/box>usr>bin>ls"), "box");
    sandbox.run_ok("alternatives").assert_prints("box /usr/bin/ls");
    sandbox.run_ok("alternatives box /usr/bin/ls -y");
    assert_same(&before, &sandbox.files("root"));
    sandbox.run_ok("remove box gnu -y");
}

#[test]
fn an_upgrade_can_reverse_a_symlink_and_swap_files_with_folders() {
    let sandbox = sandbox();
    sandbox.add_kiss_recipe("a", 1, "", "put usr/one/f 1; ln -s one usr/two; put usr/x 1; ln -s x usr/y; put usr/thing 1; put usr/tree/f 1");
    sandbox.run_ok("install a -y");
    let before = sandbox.files("root");
    sandbox.add_kiss_recipe("a", 2, "", "put usr/two/f 2; ln -s two usr/one; put usr/y 2; ln -s y usr/x; put usr/thing/f 2; put usr/tree 2");
    sandbox.run_ok("upgrade -y");
    assert_eq!(
        [read_link(&sandbox, "root/usr/one"), read_link(&sandbox, "root/usr/x")],
        ["two", "y"]
    );
    assert_eq!(
        ["one/f", "x", "thing/f", "tree"].map(|path| sandbox.read(&format!("root/usr/{path}"))),
        ["2\n"; 4]
    );
    sandbox.run_ok("undo -y");
    assert_same(&before, &sandbox.files("root"));
}

#[test]
fn etc_files_follow_the_three_way_checksum_rule_in_both_flavours() {
    for (flavour, digits) in [("original", 64), ("fork", 66)] {
        let mut sandbox = sandbox();
        sandbox.write(
            "c.toml",
            format!("[targets.k]\nroot = 'root'\nsources = 'repo'\nflavour = '{flavour}'"),
        );
        sandbox.options = "--config c.toml".into();
        sandbox.add_kiss_recipe("l", 1, "", "put etc/l/file x; ln -s file etc/l/link");
        sandbox.run_ok("install l -y");
        let checksums = sandbox.read("root/var/db/kiss/installed/l/etcsums");
        let follows_links = checksums.lines().next() == checksums.lines().nth(1);
        assert_eq!(follows_links, digits == 64, "only the original sums what a link leads to");
        sandbox.shell("rm -r root/*");
        sandbox.add_kiss_recipe(
            "a",
            1,
            "",
            "for f in plain both same z1 z2; do put etc/$f $f; done",
        );
        sandbox.run_ok("install a -y");
        assert!(
            sandbox
                .read("root/var/db/kiss/installed/a/etcsums")
                .lines()
                .all(|checksum| checksum.len() == digits)
        );
        sandbox.shell("echo mine > root/etc/both; echo mine > root/etc/same");
        sandbox.add_kiss_recipe("a", 2, "", "for f in plain both added; do put etc/$f new; done; for f in same z1 z2; do put etc/$f $f; done");
        sandbox.run_ok("upgrade -y").assert_prints("/etc/both was edited");
        assert_eq!(
            ["plain", "both", "both.new", "same"]
                .map(|name| sandbox.read(&format!("root/etc/{name}"))),
            ["new\n", "mine\n", "new\n", "mine\n"]
        );
        sandbox.run_ok("remove a -y");
        assert_eq!(
            sandbox.files("root/etc").into_keys().collect::<Vec<_>>(),
            ["both", "both.new", "same"]
        );
    }
}

#[test]
fn dependents_are_removed_first_and_build_dependencies_do_not_block_removal() {
    let sandbox = sandbox();
    sandbox.add_kiss_recipe("lib", 1, "", "put usr/lib/l l");
    sandbox.add_kiss_recipe("app", 1, "layout make\nlib", "put usr/app a");
    for order in ["lib app", "app lib"] {
        sandbox.run_ok("install app -y");
        sandbox.assert_refused("remove lib -y", "app depends on it");
        assert_eq!(
            column(&sandbox.run_ok(&format!("remove {order} -y --json")).json()["steps"], "name"),
            ["app", "lib"]
        );
    }
    sandbox.run_ok("install app -y");
    sandbox.run_ok("remove layout -y");
}

#[test]
fn kiss_root_and_kiss_path_select_the_target_and_sources() {
    let mut sandbox = sandbox();
    sandbox.shell("mkdir later; cp -r repo/layout later; echo '9 1' > later/layout/version");
    sandbox.options.clear();
    let absolute = |path| sandbox.path(path).display().to_string();
    sandbox.variables = vec![
        ("KISS_ROOT", absolute("root") + "//"),
        ("KISS_PATH", format!(":{}::{}:", absolute("repo"), absolute("later"))),
    ];
    assert!(!sandbox.run_ok("install layout -y").assert_prints("1-1").stderr.contains("warning"));
    assert_eq!(read_link(&sandbox, "root/bin"), "/usr/bin");
    sandbox.write("repo/layout/version", "0.9 1\n");
    sandbox.run_ok("list --upgradable").assert_prints("1-1 > 0.9-1");
}

#[test]
fn a_hook_never_runs_on_the_host_for_another_root() {
    let sandbox = sandbox();
    for hook in ["post-install", "pre-remove"] {
        sandbox.write_script(
            &format!("repo/layout/{hook}"),
            &format!("touch {}", sandbox.path("ran").display()),
        );
    }
    sandbox
        .run_ok("install layout -y")
        .assert_prints("will run   layout: post-install, in a chroot")
        .assert_prints("post-install was skipped");
    sandbox.run_ok("remove layout -y").assert_prints("pre-remove was skipped");
    sandbox.run_ok("undo -y").assert_prints("undo does not reverse what they did");
    assert!(!sandbox.exists("ran"));
}

/// Creates a root that has a working shell, and a package `a` whose post-install hook succeeds and
/// whose pre-remove hook fails.
fn sandbox_for_chroot() -> Sandbox {
    let sandbox = sandbox();
    sandbox.shell("for f in /bin/sh $(ldd /bin/sh | grep -o '/[^ ]*'); do mkdir -p root${f%/*}; cp -L $f root$f; done");
    sandbox.add_kiss_recipe("a", 1, "", "put usr/a a");
    sandbox.write_script("repo/a/post-install", "echo hello; : > /inside");
    sandbox.write_script("repo/a/pre-remove", "exit 3");
    sandbox
}

#[test]
fn a_hook_that_needs_a_chroot_is_skipped_with_a_warning_for_an_ordinary_user() {
    let sandbox = sandbox_for_chroot();
    sandbox.run_ok_unprivileged("install a -y").assert_prints("needs root");
    assert!(!sandbox.exists("root/inside"));
}

#[test]
#[ignore = "needs root"]
fn root_hooks_run_in_a_chroot_that_has_a_shell() {
    require_root();
    let sandbox = sandbox_for_chroot();
    sandbox.run_ok("install a -y").assert_prints("a: hello");
    assert!(sandbox.exists("root/inside"));
    sandbox.assert_refused("remove a -y", "a's pre-remove failed");
    sandbox.run_ok("history").assert_prints("| a: hello");
}

#[test]
fn an_edited_recipe_invalidates_the_cache_even_with_the_same_size_and_mtime() {
    let sandbox = sandbox();
    let set_and_search_version = |text: &str| {
        sandbox.shell(&format!(
            "echo {text} > repo/layout/version; touch -d @1000000000 repo/layout/*"
        ));
        let first = sandbox.run_ok("search layout --json").json();
        assert_eq!(first, sandbox.run_ok("search layout --json").json());
        column(&first, "version").concat()
    };
    assert_eq!([set_and_search_version("1 1"), set_and_search_version("22 1")], ["1-1", "22-1"]);
    // The next edit differs only in its change time, so wait for the file system's clock to tick.
    let change_time = |file: &str| sandbox.shell(&format!("stat -c %z {file}")).stdout;
    eventually(
        || "the clock to move on".into(),
        || {
            sandbox.write("clock", "tick");
            change_time("clock") > change_time("repo/layout/version")
        },
    );
    assert_eq!(set_and_search_version("33 1"), "33-1");
}

#[test]
fn using_a_checkouts_root_as_a_source_suggests_its_repositories() {
    let mut sandbox = sandbox();
    sandbox.shell("mkdir checkout; mv repo checkout/core");
    sandbox.options = "--root root --source checkout".into();
    sandbox.assert_refused("search layout", "contains repositories").assert_prints("checkout/core");
}
