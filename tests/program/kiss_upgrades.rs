//! Tests of file ownership, alternatives and `/etc` handling during KISS upgrades.

use test_support::{assert_same, column};

use crate::kiss::{read_link, sandbox};
use crate::sandbox::Sandbox;

/// Upgrades everything and checks the target. An upgrade normally commits each package after
/// building it. With `is_one_commit`, `names` are built into the cache first, so there is a single
/// commit.
fn upgrade(sandbox: &Sandbox, names: &str, is_one_commit: bool) {
    if is_one_commit {
        sandbox.shell("mkdir elsewhere");
        sandbox.run_ok_at("elsewhere", &format!("install {names} -y"));
    }
    sandbox.run_ok("upgrade -y");
    sandbox.run_ok("check");
}

#[test]
fn a_chosen_alternative_survives_an_upgrade() {
    for (chosen, is_one_commit) in [("a", true), ("b", true), ("b", false)] {
        let sandbox = sandbox();
        let publish_version = |version| {
            for name in ["a", "b"] {
                sandbox.add_kiss_recipe(
                    name,
                    version,
                    "",
                    &format!("put usr/bin/ls {name}{version}"),
                );
            }
        };
        publish_version(1);
        sandbox.run_ok(if chosen == "a" { "install b a -y" } else { "install a b -y" });
        sandbox
            .run_ok(&format!("alternatives {chosen} /usr/bin/ls -y"))
            .assert_prints(&format!("/usr/bin/ls is now provided by {chosen}; the one from"));
        publish_version(2);
        upgrade(&sandbox, "a b", is_one_commit);
        assert_eq!(sandbox.read("root/usr/bin/ls"), format!("{chosen}2\n"));
    }
}

#[test]
fn a_file_moves_between_packages_in_either_order_and_keeps_user_edits() {
    let files = "put usr/bin/tool 1; put etc/plain 1; put etc/edited 1";
    for (from, to, is_one_commit) in
        [("a", "b", true), ("b", "a", true), ("a", "b", false), ("b", "a", false)]
    {
        let sandbox = sandbox();
        sandbox.add_kiss_recipe(from, 1, "", files);
        sandbox.add_kiss_recipe(to, 1, "", "");
        sandbox.run_ok("install a b -y");
        sandbox.write("root/etc/edited", "mine");
        let before = sandbox.files("root");
        sandbox.add_kiss_recipe(from, 2, "", "");
        sandbox.add_kiss_recipe(to, 2, "", &files.replace('1', "2"));
        upgrade(&sandbox, "a b", is_one_commit);
        let contents = ["usr/bin/tool", "etc/plain", "etc/edited", "etc/edited.new"]
            .map(|path| sandbox.read(&format!("root/{path}")));
        assert_eq!(contents, ["2\n", "2\n", "mine", "2\n"], "{from} to {to}");
        sandbox.run_ok("owner /usr/bin/tool").assert_prints(&format!("{to} 2-1"));
        assert_eq!(sandbox.run_ok("alternatives").stdout, "");
        sandbox.run_ok("undo -y");
        assert_same(&before, &sandbox.files("root"));
    }
}

#[test]
fn a_dropped_file_passes_to_its_only_alternative_or_else_the_choices_are_listed() {
    for (names, expected) in [
        ("a b", "/usr/bin/ls has moved from a to b"),
        ("a b c", "`pawl alternatives c /usr/bin/ls` to use the one from c"),
    ] {
        let sandbox = sandbox();
        for name in names.split(' ') {
            sandbox.add_kiss_recipe(name, 1, "", "put usr/bin/ls 1");
        }
        sandbox.run_ok(&format!("install {names} -y"));
        sandbox.add_kiss_recipe("a", 2, "", "");
        sandbox.run_ok("upgrade -y").assert_prints(expected);
        assert_eq!(sandbox.exists("root/usr/bin/ls"), names == "a b");
    }
}

#[test]
fn an_unmodified_link_in_etc_can_become_a_folder() {
    for next_build in ["put etc/a/c 2", "put etc/a/c 2; put usr/a/c other"] {
        let sandbox = sandbox();
        sandbox.add_kiss_recipe("a", 1, "", "put usr/a/c 1; mkdir etc; ln -s ../usr/a etc/a");
        sandbox.run_ok("install a -y");
        sandbox.add_kiss_recipe("a", 2, "", next_build);
        sandbox.run_ok("upgrade -y");
        assert_eq!(sandbox.files("root")["etc/a/c"].1, b"2\n");
    }
}

#[test]
fn a_link_in_etc_is_upgraded_unless_the_user_changed_it() {
    for (flavour, deleted_folder) in
        [("fork", ""), ("original", ""), ("fork", "home/.cache"), ("fork", "home/.local")]
    {
        let mut sandbox = sandbox();
        sandbox.write(
            "c.toml",
            format!("[targets.k]\nroot = 'root'\nsources = 'repo'\nflavour = '{flavour}'"),
        );
        sandbox.options = "--config c.toml".into();
        let build = |destination: &str| {
            format!("put usr/one 1; put usr/two 2; put etc/file 1; : > etc/empty; ln -s ../usr/one etc/still
for name in ours both; do ln -s ../usr/{destination} etc/$name; done")
        };
        sandbox.add_kiss_recipe("a", 1, "", &build("one"));
        sandbox.run_ok("install a -y");
        sandbox.shell(&format!("cd root/etc; for name in file empty still both; do ln -sf /mine $name; done; cd ../..; rm -rf {deleted_folder}"));
        sandbox.add_kiss_recipe("a", 2, "", &build("two"));
        sandbox.run_ok("upgrade -y");
        let links = ["file", "empty", "still", "both", "both.new", "ours"]
            .map(|name| read_link(&sandbox, &format!("root/etc/{name}")));
        assert_eq!(
            links,
            ["/mine", "/mine", "/mine", "/mine", "../usr/two", "../usr/two"],
            "{flavour} {deleted_folder}"
        );
        assert_eq!(sandbox.files("root/etc").len(), 6, "{flavour} {deleted_folder}");
    }
}

#[test]
fn removal_keeps_a_users_link_in_etc_even_if_its_contents_match() {
    let sandbox = sandbox();
    sandbox.add_kiss_recipe("a", 1, "", "put etc/conf 1");
    sandbox.run_ok("install a -y");
    sandbox.shell("mv root/etc/conf root/dotfile; ln -s ../dotfile root/etc/conf");
    sandbox.run_ok("remove a -y").assert_prints("/etc/conf is kept");
}

#[test]
fn a_dangling_link_does_not_misalign_etcsums_in_the_original_flavour() {
    let sandbox = sandbox();
    sandbox.write("repo/layout/checksums", "0".repeat(64));
    for version in [1, 2] {
        sandbox.add_kiss_recipe(
            "a",
            version,
            "",
            &format!("put etc/a {version}; ln -s /run/nowhere etc/b; put etc/c c{version}"),
        );
        sandbox.run_ok("install a -y");
    }
    assert_eq!(sandbox.files("root/etc").into_keys().collect::<Vec<_>>(), ["a", "b", "c"]);
    assert_eq!(sandbox.read("root/etc/c"), "c2\n");
}

#[test]
fn a_link_stays_while_another_package_has_files_behind_it() {
    for next_build in ["put usr/plugins/own 2", "mkdir -p usr/other; ln -s other usr/plugins"] {
        let sandbox = sandbox();
        sandbox.add_kiss_recipe("host", 1, "", "put usr/real/own 1; ln -s real usr/plugins");
        sandbox.add_kiss_recipe("plugin", 1, "host", "put usr/plugins/extra 1");
        sandbox.run_ok("install plugin -y");
        sandbox.add_kiss_recipe("host", 2, "", next_build);
        sandbox.run_ok("upgrade -y").assert_prints(
            "/usr/plugins remains a link to real, because plugin has files under it",
        );
        sandbox.run_ok("check");
    }
}

#[test]
fn build_order_follows_dependencies_through_a_package_that_is_not_upgraded() {
    let sandbox = sandbox();
    sandbox.add_kiss_recipe("middle", 1, "zlow", "");
    for version in [1, 2] {
        sandbox.add_kiss_recipe("app", version, "middle", "");
        sandbox.add_kiss_recipe("zlow", version, "", "");
        if version == 1 {
            sandbox.run_ok("install app -y");
        }
    }
    assert_eq!(
        column(&sandbox.run_ok("upgrade -n --json").json()["steps"], "name"),
        ["zlow", "app"]
    );
}

#[test]
fn the_umask_applies_to_files_and_not_to_folders() {
    let sandbox = sandbox();
    sandbox.add_kiss_recipe("a", 1, "", "put open/tool 1; chmod 777 open; chmod 4777 open/tool");
    sandbox.shell(&format!("umask 027; $PAWL install a -y {}", sandbox.options));
    let files = sandbox.files("root");
    assert_eq!([&*files["open"].0, &files["open/tool"].0], ["folder 777", "file 4750"]);
}

#[test]
fn kiss_choice_forbids_alternatives() {
    let mut sandbox = sandbox();
    for name in ["a", "b"] {
        sandbox.add_kiss_recipe(name, 1, "", "put usr/bin/ls 1");
    }
    sandbox.run_ok("install a -y");
    sandbox.variables.push(("KISS_CHOICE", "1".into()));
    sandbox.assert_refused(
        "install b -y",
        "/usr/bin/ls belongs to a, and KISS_CHOICE=1 forbids alternatives",
    );
}

#[test]
fn a_deleted_etc_file_returns_only_if_it_changes_or_is_reinstalled() {
    let sandbox = sandbox();
    for version in [1, 2] {
        sandbox.add_kiss_recipe(
            "a",
            version,
            "",
            &format!("put etc/same 1; put etc/changed {version}"),
        );
        sandbox.shell("rm -f root/etc/*");
        sandbox.run_ok("install a -y");
    }
    assert_eq!(sandbox.files("root/etc").into_keys().collect::<Vec<_>>(), ["changed"]);
    sandbox.run_ok("install a --reinstall -y");
    assert!(sandbox.exists("root/etc/same"));
}

#[test]
fn a_removal_waits_for_every_build_unless_a_new_package_takes_over_its_files() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_kiss_recipe("old", 1, "", "put usr/bin/ssl old");
    sandbox.run_ok("install old -y");
    sandbox.add_kiss_recipe("base", 1, "", "put usr/base 1");
    sandbox.add_kiss_recipe("new", 1, "base", "exit 1");
    sandbox.add_kiss_recipe("app", 1, "new", "exit 1");
    let install = || sandbox.run_with_exit_code(1, "install app --remove old -y");
    install().assert_prints("partly applied (installed base)");
    assert_eq!(sandbox.read("root/usr/bin/ssl"), "old\n");

    // `app` must be built against the files of `new`, so `old` has to go before that build.
    sandbox.add_kiss_recipe("new", 1, "base", "put usr/bin/ssl new");
    install().assert_prints("again, without the removals, to finish");
    assert_eq!(sandbox.read("root/usr/bin/ssl"), "new\n");
}

#[test]
fn an_edited_etc_file_is_saved_when_it_is_an_inactive_alternative() {
    let sandbox = Sandbox::new("--root root --source repo");
    for name in ["a", "b"] {
        sandbox.add_kiss_recipe(name, 1, "", &format!("put etc/x {name}"));
        sandbox.run_ok(&format!("install {name} -y"));
    }
    sandbox.write("root/etc/x", "mine");
    sandbox.run_ok("alternatives b /etc/x -y");
    sandbox.add_kiss_recipe("a", 2, "", "put etc/x a");
    sandbox.run_ok("upgrade -y").assert_prints("saved as /etc/x.a-edited");
    assert_eq!([sandbox.read("root/etc/x.a-edited"), sandbox.read("root/etc/x")], ["mine", "b\n"]);

    // A link is an edit too, and its copy does not replace the first.
    sandbox.shell("ln -sf /my/conf 'root/var/db/kiss/choices/a>etc>x'");
    sandbox.run_ok("remove a -y");
    assert_eq!(
        sandbox.shell("cat root/etc/x.a-edited; readlink root/etc/x.a-edited~").stdout,
        "mine/my/conf\n"
    );
}

#[test]
fn a_rebuild_mentions_a_newer_recipe_and_stays_a_rebuild_in_suggestions() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_kiss_recipe("a", 1, "", "put usr/a 1");
    sandbox.run_ok("install a -y");
    sandbox.run_ok("hold a");
    sandbox.assert_refused("install a --rebuild -y", "--unhold a --rebuild");
    sandbox.run_ok("unhold a");
    sandbox.add_kiss_recipe("a", 2, "", "put usr/a 2");
    sandbox.run_ok("install a --rebuild -y").assert_prints("`pawl upgrade a` builds 2-1");
}

#[test]
fn only_the_package_that_is_taken_over_is_removed_early() {
    let sandbox = Sandbox::new("--root root --source repo");
    for (name, script) in
        [("old", "put usr/a 1"), ("other", "put usr/b 1"), ("new", "put usr/a 2"), ("z", "exit 1")]
    {
        sandbox.add_kiss_recipe(name, 1, "", script);
    }
    sandbox.add_kiss_recipe("plugin", 1, "old", "put usr/c 1");
    sandbox.run_ok("install old other plugin -y");
    sandbox.run_with_exit_code(1, "install new z --remove old --remove other --remove plugin -y");
    let installed = ["new", "other", "old", "plugin"];
    let is_installed = |name| sandbox.exists(&format!("root/var/db/kiss/installed/{name}"));
    assert_eq!(installed.map(is_installed), [true, true, false, false]);
}

#[test]
fn an_unrelated_change_leaves_an_alternative_without_a_provider_alone() {
    let sandbox = Sandbox::new("--root root --source repo");
    for (name, path) in [("a", "vi"), ("b", "vi"), ("c", "c"), ("d", "d")] {
        sandbox.add_kiss_recipe(name, 1, "", &format!("put usr/{path} {name}"));
    }
    for command in ["install a", "install b d", "remove a --force"] {
        sandbox.run_ok(&format!("{command} -y"));
    }
    sandbox.write("root/usr/vi", "mine");
    sandbox.run_ok("install c --remove d -y");
    assert_eq!(sandbox.read("root/usr/vi"), "mine");
}
