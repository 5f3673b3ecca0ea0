//! Ownership, alternatives and `/etc` across a whole upgrade.

use test_support::{assert_same, column};

use crate::kiss::{link, sandbox};
use crate::sandbox::Sandbox;

/// With the tarballs built beforehand the upgrade is one commit, and else one for each package.
fn upgrade(sandbox: &Sandbox, names: &str, is_one_commit: bool) {
    if is_one_commit {
        sandbox.shell("mkdir elsewhere");
        sandbox.at("elsewhere", &format!("install {names} -y"));
    }
    sandbox.ok("upgrade -y");
    sandbox.ok("check");
}

#[test]
fn a_chosen_provider_stays_chosen() {
    for (chosen, is_one_commit) in [("a", true), ("b", true), ("b", false)] {
        let sandbox = sandbox();
        let release = |version| {
            for name in ["a", "b"] {
                sandbox.kiss(name, version, "", &format!("put usr/bin/ls {name}{version}"));
            }
        };
        release(1);
        sandbox.ok(if chosen == "a" { "install b a -y" } else { "install a b -y" });
        sandbox
            .ok(&format!("alternatives {chosen} /usr/bin/ls -y"))
            .says(&format!("/usr/bin/ls is now {chosen}'s, and"));
        release(2);
        upgrade(&sandbox, "a b", is_one_commit);
        assert_eq!(sandbox.read("root/usr/bin/ls"), format!("{chosen}2\n"));
    }
}

#[test]
fn a_file_moves_between_packages_in_either_order_with_its_edit() {
    let files = "put usr/bin/tool 1; put etc/plain 1; put etc/edited 1";
    for (from, to, is_one_commit) in
        [("a", "b", true), ("b", "a", true), ("a", "b", false), ("b", "a", false)]
    {
        let sandbox = sandbox();
        sandbox.kiss(from, 1, "", files);
        sandbox.kiss(to, 1, "", "");
        sandbox.ok("install a b -y");
        sandbox.write("root/etc/edited", "mine");
        let before = sandbox.files("root");
        sandbox.kiss(from, 2, "", "");
        sandbox.kiss(to, 2, "", &files.replace('1', "2"));
        upgrade(&sandbox, "a b", is_one_commit);
        let now = ["usr/bin/tool", "etc/plain", "etc/edited", "etc/edited.new"]
            .map(|path| sandbox.read(&format!("root/{path}")));
        assert_eq!(now, ["2\n", "2\n", "mine", "2\n"], "{from} to {to}");
        sandbox.ok("owner /usr/bin/tool").says(&format!("{to} 2-1"));
        assert_eq!(sandbox.ok("alternatives").out, "");
        sandbox.ok("undo -y");
        assert_same(&before, &sandbox.files("root"));
    }
}

#[test]
fn a_file_that_its_provider_gives_up_goes_to_the_one_that_waits_or_else_is_pointed_out() {
    for (names, words) in [
        ("a b", "/usr/bin/ls has moved from a to b"),
        ("a b c", "`pawl alternatives c /usr/bin/ls` puts c's in place"),
    ] {
        let sandbox = sandbox();
        for name in names.split(' ') {
            sandbox.kiss(name, 1, "", "put usr/bin/ls 1");
        }
        sandbox.ok(&format!("install {names} -y"));
        sandbox.kiss("a", 2, "", "");
        sandbox.ok("upgrade -y").says(words);
        assert_eq!(sandbox.has("root/usr/bin/ls"), names == "a b");
    }
}

#[test]
fn a_link_in_etc_that_is_as_it_was_built_becomes_a_folder() {
    for next in ["put etc/a/c 2", "put etc/a/c 2; put usr/a/c other"] {
        let sandbox = sandbox();
        sandbox.kiss("a", 1, "", "put usr/a/c 1; mkdir etc; ln -s ../usr/a etc/a");
        sandbox.ok("install a -y");
        sandbox.kiss("a", 2, "", next);
        sandbox.ok("upgrade -y");
        assert_eq!(sandbox.files("root")["etc/a/c"].1, b"2\n");
    }
}

#[test]
fn a_link_in_etc_follows_the_package_unless_it_is_the_users() {
    for (flavour, forgotten) in
        [("fork", ""), ("original", ""), ("fork", "home/.cache"), ("fork", "home/.local")]
    {
        let mut sandbox = sandbox();
        sandbox.write(
            "c.toml",
            format!("[targets.k]\nroot = 'root'\nsources = 'repo'\nflavour = '{flavour}'"),
        );
        sandbox.options = "--config c.toml".into();
        let build = |moving: &str| {
            format!("put usr/one 1; put usr/two 2; put etc/file 1; : > etc/empty; ln -s ../usr/one etc/still
for name in ours both; do ln -s ../usr/{moving} etc/$name; done")
        };
        sandbox.kiss("a", 1, "", &build("one"));
        sandbox.ok("install a -y");
        sandbox.shell(&format!("cd root/etc; for name in file empty still both; do ln -sf /mine $name; done; cd ../..; rm -rf {forgotten}"));
        sandbox.kiss("a", 2, "", &build("two"));
        sandbox.ok("upgrade -y");
        let links = ["file", "empty", "still", "both", "both.new", "ours"]
            .map(|name| link(&sandbox, &format!("root/etc/{name}")));
        assert_eq!(
            links,
            ["/mine", "/mine", "/mine", "/mine", "../usr/two", "../usr/two"],
            "{flavour} {forgotten}"
        );
        assert_eq!(sandbox.files("root/etc").len(), 6, "{flavour} {forgotten}");
    }
}

#[test]
fn a_users_link_outlives_a_removal_whatever_it_leads_to() {
    let sandbox = sandbox();
    sandbox.kiss("a", 1, "", "put etc/conf 1");
    sandbox.ok("install a -y");
    sandbox.shell("mv root/etc/conf root/dotfile; ln -s ../dotfile root/etc/conf");
    sandbox.ok("remove a -y").says("/etc/conf is kept");
}

#[test]
fn a_dangling_link_does_not_shift_the_originals_sums() {
    let sandbox = sandbox();
    sandbox.write("repo/layout/checksums", "0".repeat(64));
    for version in [1, 2] {
        sandbox.kiss(
            "a",
            version,
            "",
            &format!("put etc/a {version}; ln -s /run/nowhere etc/b; put etc/c c{version}"),
        );
        sandbox.ok("install a -y");
    }
    assert_eq!(sandbox.files("root/etc").into_keys().collect::<Vec<_>>(), ["a", "b", "c"]);
    assert_eq!(sandbox.read("root/etc/c"), "c2\n");
}

#[test]
fn a_link_stays_while_another_package_has_files_behind_it() {
    for next in ["put usr/plugins/own 2", "mkdir -p usr/other; ln -s other usr/plugins"] {
        let sandbox = sandbox();
        sandbox.kiss("host", 1, "", "put usr/real/own 1; ln -s real usr/plugins");
        sandbox.kiss("plugin", 1, "host", "put usr/plugins/extra 1");
        sandbox.ok("install plugin -y");
        sandbox.kiss("host", 2, "", next);
        sandbox
            .ok("upgrade -y")
            .says("/usr/plugins stays a link to real, since plugin has files behind it");
        sandbox.ok("check");
    }
}

#[test]
fn a_library_is_built_before_what_needs_it_through_a_package_that_stays() {
    let sandbox = sandbox();
    sandbox.kiss("middle", 1, "zlow", "");
    for version in [1, 2] {
        sandbox.kiss("app", version, "middle", "");
        sandbox.kiss("zlow", version, "", "");
        if version == 1 {
            sandbox.ok("install app -y");
        }
    }
    assert_eq!(column(&sandbox.ok("upgrade -n --json").json()["steps"], "name"), ["zlow", "app"]);
}

#[test]
fn the_umask_applies_to_files_and_not_to_folders() {
    let sandbox = sandbox();
    sandbox.kiss("a", 1, "", "put open/tool 1; chmod 777 open; chmod 4777 open/tool");
    sandbox.shell(&format!("umask 027; $PAWL install a -y {}", sandbox.options));
    let files = sandbox.files("root");
    assert_eq!([&*files["open"].0, &files["open/tool"].0], ["folder 777", "file 4750"]);
}

#[test]
fn kiss_choice_forbids_alternatives() {
    let mut sandbox = sandbox();
    for name in ["a", "b"] {
        sandbox.kiss(name, 1, "", "put usr/bin/ls 1");
    }
    sandbox.ok("install a -y");
    sandbox.variables.push(("KISS_CHOICE", "1".into()));
    sandbox.refuses(
        "install b -y",
        "/usr/bin/ls belongs to a, and KISS_CHOICE=1 forbids alternatives",
    );
}

#[test]
fn a_deleted_settings_file_stays_away_until_it_changes_or_is_repaired() {
    let sandbox = sandbox();
    for version in [1, 2] {
        sandbox.kiss("a", version, "", &format!("put etc/same 1; put etc/changed {version}"));
        sandbox.shell("rm -f root/etc/*");
        sandbox.ok("install a -y");
    }
    assert_eq!(sandbox.files("root/etc").into_keys().collect::<Vec<_>>(), ["changed"]);
    sandbox.ok("install a --reinstall -y");
    assert!(sandbox.has("root/etc/same"));
}
