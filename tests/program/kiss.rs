//! Installs, removals and alternatives on a KISS root.

use test_support::{assert_same, column};

use crate::sandbox::eventually;
use crate::sandbox::{Sandbox, require_root};

pub fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.kiss("layout", 1, "", "mkdir -p usr/bin; ln -s bin usr/sbin; ln -s /usr/bin bin");
    sandbox
}

pub fn link(sandbox: &Sandbox, path: &str) -> String {
    sandbox.path(path).read_link().unwrap().display().to_string()
}

#[test]
fn the_manifest_modes_and_dropped_files() {
    let sandbox = sandbox();
    sandbox.kiss("a", 1, "", "put usr/bin/a a; chmod 4755 usr/bin/a; touch -d @1000000000 usr/bin/a; ln usr/bin/a usr/bin/b; put usr/lib/a.la x; mkdir -m 1777 tmp");
    sandbox.ok("install a -y");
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
    sandbox.ok("remove a -y");
    assert_eq!(sandbox.files("root").len(), 0);
    assert!(
        !sandbox.ok("install a -y --json --system kiss").out.contains("\"build\""),
        "the cached tarball is used"
    );
}

#[test]
fn one_file_by_two_paths_becomes_an_alternative() {
    for path in ["usr/sbin/x", "bin/x"] {
        for order in ["a b", "b a"] {
            let sandbox = sandbox();
            sandbox.kiss("a", 1, "layout", "put usr/bin/x a");
            sandbox.kiss("b", 1, "layout", &format!("put {path} b"));
            sandbox.ok(&format!("install {order} -y")).says("becomes an alternative");
            let (first, second) = order.split_once(' ').unwrap();
            assert_eq!(sandbox.read("root/usr/bin/x").trim(), first);
            assert_eq!(
                sandbox.read(&format!("root/var/db/kiss/choices/{second}>usr>bin>x")).trim(),
                second
            );
            sandbox.ok("owner /usr/sbin/x").says(first);
            sandbox.ok("check");
        }
    }
}

#[test]
fn an_alternative_that_is_a_link_is_swapped_away_and_back() {
    let sandbox = sandbox();
    sandbox.kiss("box", 1, "", "put usr/bin/box box; ln -s box usr/bin/ls");
    sandbox.kiss("gnu", 1, "", "put usr/bin/ls gnu");
    sandbox.ok("install box gnu -y");
    let before = sandbox.files("root");
    sandbox.refuses("remove box -y", "pawl alternatives gnu /usr/bin/ls");
    sandbox.ok("alternatives gnu /usr/bin/ls -y");
    assert_eq!(
        [sandbox.read("root/usr/bin/ls"), sandbox.read("root/usr/bin/box")],
        ["gnu\n", "box\n"]
    );
    assert_eq!(link(&sandbox, "root/var/db/kiss/choices/box>usr>bin>ls"), "box");
    sandbox.ok("alternatives").says("box /usr/bin/ls");
    sandbox.ok("alternatives box /usr/bin/ls -y");
    assert_same(&before, &sandbox.files("root"));
    sandbox.ok("remove box gnu -y");
}

#[test]
fn an_upgrade_turns_a_link_round_and_a_file_into_a_folder() {
    let sandbox = sandbox();
    sandbox.kiss("a", 1, "", "put usr/one/f 1; ln -s one usr/two; put usr/x 1; ln -s x usr/y; put usr/thing 1; put usr/tree/f 1");
    sandbox.ok("install a -y");
    let before = sandbox.files("root");
    sandbox.kiss("a", 2, "", "put usr/two/f 2; ln -s two usr/one; put usr/y 2; ln -s y usr/x; put usr/thing/f 2; put usr/tree 2");
    sandbox.ok("upgrade -y");
    assert_eq!([link(&sandbox, "root/usr/one"), link(&sandbox, "root/usr/x")], ["two", "y"]);
    assert_eq!(
        ["one/f", "x", "thing/f", "tree"].map(|path| sandbox.read(&format!("root/usr/{path}"))),
        ["2\n"; 4]
    );
    sandbox.ok("undo -y");
    assert_same(&before, &sandbox.files("root"));
}

#[test]
fn the_three_checksums_of_etc_in_both_flavours() {
    for (flavour, digits) in [("original", 64), ("fork", 66)] {
        let mut sandbox = sandbox();
        sandbox.write(
            "c.toml",
            format!("[targets.k]\nroot = 'root'\nsources = 'repo'\nflavour = '{flavour}'"),
        );
        sandbox.options = "--config c.toml".into();
        sandbox.kiss("l", 1, "", "put etc/l/file x; ln -s file etc/l/link");
        sandbox.ok("install l -y");
        let sums = sandbox.read("root/var/db/kiss/installed/l/etcsums");
        let follows_links = sums.lines().next() == sums.lines().nth(1);
        assert_eq!(follows_links, digits == 64, "only the original sums what a link leads to");
        sandbox.shell("rm -r root/*");
        sandbox.kiss("a", 1, "", "for f in plain both same z1 z2; do put etc/$f $f; done");
        sandbox.ok("install a -y");
        assert!(
            sandbox
                .read("root/var/db/kiss/installed/a/etcsums")
                .lines()
                .all(|sum| sum.len() == digits)
        );
        sandbox.shell("echo mine > root/etc/both; echo mine > root/etc/same");
        sandbox.kiss("a", 2, "", "for f in plain both added; do put etc/$f new; done; for f in same z1 z2; do put etc/$f $f; done");
        sandbox.ok("upgrade -y").says("/etc/both was edited");
        assert_eq!(
            ["plain", "both", "both.new", "same"]
                .map(|name| sandbox.read(&format!("root/etc/{name}"))),
            ["new\n", "mine\n", "new\n", "mine\n"]
        );
        sandbox.ok("remove a -y");
        assert_eq!(
            sandbox.files("root/etc").into_keys().collect::<Vec<_>>(),
            ["both", "both.new", "same"]
        );
    }
}

#[test]
fn a_package_and_its_dependent_are_removed_in_either_order_and_build_needs_hold_nothing() {
    let sandbox = sandbox();
    sandbox.kiss("lib", 1, "", "put usr/lib/l l");
    sandbox.kiss("app", 1, "layout make\nlib", "put usr/app a");
    for order in ["lib app", "app lib"] {
        sandbox.ok("install app -y");
        sandbox.refuses("remove lib -y", "app needs it");
        assert_eq!(
            column(&sandbox.ok(&format!("remove {order} -y --json")).json()["steps"], "name"),
            ["app", "lib"]
        );
    }
    sandbox.ok("install app -y");
    sandbox.ok("remove layout -y");
}

#[test]
fn the_environment_alone_finds_the_root_and_the_repositories() {
    let mut sandbox = sandbox();
    sandbox.shell("mkdir later; cp -r repo/layout later; echo '9 1' > later/layout/version");
    sandbox.options.clear();
    let at = |path| sandbox.path(path).display().to_string();
    sandbox.variables = vec![
        ("KISS_ROOT", at("root") + "//"),
        ("KISS_PATH", format!(":{}::{}:", at("repo"), at("later"))),
    ];
    assert!(!sandbox.ok("install layout -y").says("1-1").err.contains("warning"));
    assert_eq!(link(&sandbox, "root/bin"), "/usr/bin");
    sandbox.write("repo/layout/version", "0.9 1\n");
    sandbox.ok("list --upgradable").says("1-1 > 0.9-1");
}

#[test]
fn a_hook_never_runs_on_the_host_for_another_root() {
    let sandbox = sandbox();
    for hook in ["post-install", "pre-remove"] {
        sandbox.script(
            &format!("repo/layout/{hook}"),
            &format!("touch {}", sandbox.path("ran").display()),
        );
    }
    sandbox
        .ok("install layout -y")
        .says("will run   layout: post-install, in a chroot")
        .says("post-install was skipped");
    sandbox.ok("remove layout -y").says("pre-remove was skipped");
    sandbox.ok("undo -y").says("their own effects are not undone");
    assert!(!sandbox.has("ran"));
}

/// A root that has a shell, and a package `a` with both kinds of hook.
fn sandbox_for_chroot() -> Sandbox {
    let sandbox = sandbox();
    sandbox.shell("for f in /bin/sh $(ldd /bin/sh | grep -o '/[^ ]*'); do mkdir -p root${f%/*}; cp -L $f root$f; done");
    sandbox.kiss("a", 1, "", "put usr/a a");
    sandbox.script("repo/a/post-install", "echo hello; : > /inside");
    sandbox.script("repo/a/pre-remove", "exit 3");
    sandbox
}

#[test]
fn a_hook_that_needs_a_chroot_is_skipped_with_a_warning_for_an_ordinary_user() {
    let sandbox = sandbox_for_chroot();
    sandbox.ok_without_root("install a -y").says("needs root");
    assert!(!sandbox.has("root/inside"));
}

#[test]
#[ignore = "needs root"]
fn root_hooks_run_in_a_chroot_that_has_a_shell() {
    require_root();
    let sandbox = sandbox_for_chroot();
    sandbox.ok("install a -y").says("a: hello");
    assert!(sandbox.has("root/inside"));
    sandbox.refuses("remove a -y", "a's pre-remove failed");
    sandbox.ok("history").says("| a: hello");
}

#[test]
fn an_edit_is_seen_through_the_cache_whatever_its_size_and_time() {
    let sandbox = sandbox();
    let version = |text: &str| {
        sandbox.shell(&format!(
            "echo {text} > repo/layout/version; touch -d @1000000000 repo/layout/*"
        ));
        let first = sandbox.ok("search layout --json").json();
        assert_eq!(first, sandbox.ok("search layout --json").json());
        column(&first, "version").concat()
    };
    assert_eq!([version("1 1"), version("22 1")], ["1-1", "22-1"]);
    // The next edit differs only in its change time, so wait for the file system's clock to tick.
    let changed = |file: &str| sandbox.shell(&format!("stat -c %z {file}")).out;
    eventually(
        || "the clock to move on".into(),
        || {
            sandbox.write("clock", "tick");
            changed("clock") > changed("repo/layout/version")
        },
    );
    assert_eq!(version("33 1"), "33-1");
}

#[test]
fn a_checkouts_top_folder_points_to_its_repositories() {
    let mut sandbox = sandbox();
    sandbox.shell("mkdir checkout; mv repo checkout/core");
    sandbox.options = "--root root --source checkout".into();
    sandbox.refuses("search layout", "holds repositories").says("checkout/core");
}
