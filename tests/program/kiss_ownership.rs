//! Tests of undo, removal and restored backups on KISS, where packages share links, paths and
//! folders.

use test_support::assert_same;

use crate::sandbox::{Sandbox, require_root};

fn sandbox() -> Sandbox {
    Sandbox::new("--system kiss --root root --source repo")
}

#[test]
fn undo_keeps_a_symlink_that_a_later_package_installed_through() {
    let sandbox = sandbox();
    sandbox.add_kiss_recipe("base", 1, "", "put usr/lib/base 1; ln -s lib usr/lib64");
    sandbox.add_kiss_recipe("later", 1, "", "put usr/lib64/later.so 1");
    sandbox.run_ok("install base -y");
    sandbox.run_as_another_tool("install later");
    sandbox.run_ok("undo -y").assert_prints("usr/lib64 is kept, because later needs it");
    assert_eq!(sandbox.installed(), ["later"]);
    sandbox.run_ok("verify");
}

#[test]
fn undo_refuses_to_remove_a_file_that_has_an_inactive_alternative() {
    let sandbox = sandbox();
    for name in ["first", "second"] {
        sandbox.add_kiss_recipe(name, 1, "", &format!("put usr/bin/grep {name}"));
    }
    sandbox.run_ok("install first -y");
    sandbox.run_as_another_tool("install second");
    sandbox.assert_refused("undo -y", "second has an inactive alternative");
}

#[test]
fn undo_restores_extended_attributes() {
    let sandbox = sandbox();
    let attribute = |path| {
        let mut value = [0; 8];
        let length = rustix::fs::getxattr(sandbox.path(path), "user.note", &mut value[..]);
        value[..length.unwrap_or(0)].to_vec()
    };
    sandbox.add_kiss_recipe("a", 1, "", "put usr/old/f 1; put usr/g 1");
    sandbox.run_ok("install a -y");
    let paths = ["root/usr/old", "root/usr/old/f", "root/usr/g"];
    for path in paths {
        rustix::fs::setxattr(
            sandbox.path(path),
            "user.note",
            b"mine",
            rustix::fs::XattrFlags::empty(),
        )
        .expect("this test needs a temporary folder with user extended attributes");
    }
    sandbox.add_kiss_recipe("a", 2, "", "put usr/g 2");
    sandbox.run_ok("upgrade -y");
    assert_eq!(attribute("root/usr/g"), b"");
    sandbox.run_ok("undo -y");
    assert_eq!(paths.map(attribute), [b"mine"; 3]);
}

#[test]
#[ignore = "needs root"]
fn root_undo_reports_a_capability_that_an_ordinary_user_cannot_restore() {
    require_root();
    let sandbox = sandbox();
    sandbox.add_kiss_recipe("ping", 1, "", "put usr/bin/ping 1");
    sandbox.run_ok("install ping -y");
    let net_raw = [0x0200_0001u32, 1 << 13, 0, 0, 0].map(u32::to_le_bytes).concat();
    let flags = rustix::fs::XattrFlags::empty();
    rustix::fs::setxattr(sandbox.path("root/usr/bin/ping"), "security.capability", &net_raw, flags)
        .unwrap();
    sandbox.run_ok("remove ping -y");
    sandbox
        .run_ok_unprivileged("undo -y")
        .assert_prints("cannot restore security.capability")
        .assert_prints("usr/bin/ping");
}

#[test]
fn a_user_can_upgrade_remove_and_undo_a_package_with_a_read_only_folder() {
    let sandbox = sandbox();
    let publish_version = |version| {
        let files = format!("put usr/sealed/f {version}; put usr/sealed/v{version}/g x");
        sandbox.add_kiss_recipe(
            "a",
            version,
            "",
            &format!("{files}; chmod 555 usr/sealed/v{version} usr/sealed"),
        );
    };
    publish_version(1);
    sandbox.run_ok_unprivileged("install a -y");
    let first = sandbox.files("root");
    publish_version(2);
    sandbox.run_ok_unprivileged("upgrade -y");
    assert_eq!(sandbox.read("root/usr/sealed/f"), "2\n");
    assert_eq!(sandbox.files("root")["usr/sealed"].0, "folder 555");
    sandbox.run_ok_unprivileged("undo -y");
    assert_same(&sandbox.files("root"), &first);
    sandbox.run_ok_unprivileged("remove a -y");
    assert!(!sandbox.exists("root/usr"));

    sandbox.shell(
        "mkdir -p root/usr/sealed; echo mine > root/usr/sealed/notes; chmod 555 root/usr/sealed",
    );
    for line in ["install a -y", "unpack a out", "unpack a out", "remove a -y"] {
        sandbox.run_ok_unprivileged(line);
    }
    assert_eq!(sandbox.files("root/usr/sealed").keys().collect::<Vec<_>>(), ["notes"]);
    sandbox.shell("chmod -R u+w root out");
}

#[test]
fn autoremove_keeps_a_package_that_was_explicit_when_the_restored_backup_was_made() {
    let sandbox = sandbox();
    for (name, depends) in [("editor", ""), ("lib", ""), ("other", "lib"), ("plugin", "editor")] {
        sandbox.add_kiss_recipe(name, 1, depends, &format!("put opt/{name} 1"));
    }
    sandbox.run_ok("install editor other -y");
    sandbox.shell("tar cf backup.tar root");
    sandbox.run_ok("remove editor -y");
    sandbox.run_ok("install plugin -y");
    sandbox.shell("rm -r root; tar xf backup.tar");
    sandbox.run_ok("remove other -y");
    sandbox.run_ok("autoremove -y");
    assert_eq!(sandbox.installed(), ["editor"]);
}

#[test]
fn an_upgrade_reports_links_and_files_that_the_user_replaced() {
    let sandbox = sandbox();
    let files = "put opt/one 1; put opt/two 2; ln -s one opt/current; ln -s one opt/next; ln -s one opt/same";
    sandbox.add_kiss_recipe("a", 1, "", files);
    sandbox.run_ok("install a -y");
    sandbox.shell(
        "cd root/opt; echo mine > mine; touch -d 2001-01-01 mine; mv mine current
        ln -sf two next; ln -sf /srv/two two; ln -s /my/place new",
    );
    let before = sandbox.files("root");
    sandbox.add_kiss_recipe("a", 2, "", &format!("{files}; put opt/new 2"));
    let mut output =
        sandbox.run_ok("upgrade -y").assert_prints("opt/new does not belong to any package");
    for name in ["current", "next", "two"] {
        output = output.assert_prints(&format!("/opt/{name} was edited"));
    }
    assert!(!(output.stdout + &output.stderr).contains("opt/same"));
    sandbox.run_ok("undo -y");
    assert_same(&sandbox.files("root"), &before);
}
