//! Tests of CLAW, the package system of KittenOS NEO, including its older index formats.

use test_support::{assert_same, column};

use crate::sandbox::Sandbox;
use crate::server::Server;

/// Creates a sandbox whose source has `core`, and `app.x` which depends on it.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_claw_package("core", 1, &[], &["init.lua"]);
    sandbox.add_claw_package("app.x", 1, &["core"], &["apps/x.lua", "apps/old.lua"]);
    sandbox
}

#[test]
fn install_and_remove_respect_dependencies_unless_overridden() {
    let sandbox = sandbox();
    sandbox.run_ok("install app.x --no-deps -y");
    assert_eq!(sandbox.installed(), ["app.x"]);
    sandbox
        .run_with_exit_code(1, "check")
        .assert_prints("app.x depends on core, which is not installed")
        .assert_prints("fix: pawl install core");
    sandbox.run_ok("remove app.x -y");
    assert!(sandbox.exists("root/apps"), "a removal leaves folders, as app-claw's does");
    assert_eq!(
        column(&sandbox.run_ok("install app.x -y --json").json()["steps"], "name"),
        ["core", "app.x"]
    );
    sandbox.assert_refused("remove core -y", "cannot remove core: app.x depends on it");
    sandbox.run_ok("remove core --force -y");
    assert_eq!(sandbox.installed(), ["app.x"]);
}

#[test]
fn an_upgrade_can_move_a_file_to_another_package() {
    let sandbox = sandbox();
    sandbox.run_ok("install app.x -y");
    sandbox.add_claw_package("core", 2, &[], &["init.lua", "apps/old.lua"]);
    sandbox.add_claw_package("app.x", 10, &["core"], &["apps/x.lua"]);
    sandbox.run_ok("upgrade -y").assert_prints("1 > 10");
    assert_eq!(sandbox.read("root/apps/old.lua"), "core 2");
    assert!(!sandbox.exists("root/data/app-claw/app.x.1.c2p"));
}

#[test]
fn an_existing_file_blocks_the_install() {
    let sandbox = sandbox();
    sandbox.write("root/apps/x.lua", "mine");
    sandbox.assert_refused("install app.x -y", "apps/x.lua exists, and no package owns it");
    sandbox.add_claw_package("other", 1, &[], &["init.lua"]);
    sandbox.run_ok("install core -y");
    sandbox.assert_refused("install other -y", "init.lua belongs to core");
}

#[test]
fn a_missing_record_file_is_reported_and_repaired_by_install() {
    for record_file in ["core.c2x", "core.1.c2p"] {
        let sandbox = sandbox();
        sandbox.run_ok("install core -y");
        let intact = sandbox.files("root");
        std::fs::remove_file(sandbox.path("root/data/app-claw").join(record_file)).unwrap();
        sandbox.run_with_exit_code(1, "check").assert_prints("core is damaged");
        sandbox.run_ok("install core -y").assert_prints("repairs its damaged record");
        assert_same(&intact, &sandbox.files("root"));
    }
}

#[test]
fn verify_finds_edits_and_reinstall_fetches_a_package_changed_on_the_server() {
    let mut sandbox = sandbox();
    let server = Server::serving(&sandbox.path("repo"));
    sandbox.options = format!("--root root --source {}", server.url);
    sandbox.run_ok("install core -y");
    sandbox.write("root/init.lua", "edited");
    sandbox.run_with_exit_code(1, "verify").assert_prints("init.lua has changed");
    sandbox.add_claw_package("core", 1, &[], &["init.lua", "new.lua"]);
    sandbox.run_ok("install core --reinstall -y").assert_prints("init.lua was edited");
    assert_eq!([sandbox.read("root/init.lua"), sandbox.read("root/new.lua")], ["core 1", "core 1"]);
}

#[test]
fn alternative_index_and_script_syntax_is_accepted() {
    let mut sandbox = sandbox();
    sandbox.write("repo/data/app-claw/local.c2l", "app.x.1\ncore.1\n");
    sandbox.write(
        "repo/data/app-claw/core.c2x",
        format!("a remark\n/libs/\n{}", sandbox.read("repo/data/app-claw/core.c2x")),
    );
    sandbox.options = "--root root --source repo/data/app-claw/local.c2l".into();
    sandbox.run_ok("install app.x -y");
    assert!(sandbox.path("root/libs").is_dir());
}

#[test]
fn an_old_format_source_is_converted_and_an_old_format_disk_keeps_its_format() {
    // The same index in the three older formats: a Lua table, binary, and binary in a Lua string.
    let table = "-- a note\nreturn { ['a'] = { desc = \"\\65 \\\"tool\\\"\", v = 3, deps = {}, dirs = {'apps',}, files = {[[apps/a.lua]]}; }, }";
    let packed = b"\x01a\x08A \"tool\"\0\x03\x01\x04apps\x01\x0aapps/a.lua\0";
    let wrapped = "return \"\\1a\\8A \\\"tool\\\"\\0\\3\\1\\4apps\\1\\\napps/a.lua\\0\"";
    for index in [table.as_bytes(), packed, wrapped.as_bytes()] {
        let sandbox = sandbox();
        sandbox.write("old/data/app-claw/local.lua", index);
        sandbox.write("old/apps/a.lua", "a");
        sandbox.run_ok("install a -y --source old");
        assert_eq!(sandbox.read("root/data/app-claw/a.3.c2p"), "a\nA \"tool\"\nv3 deps ");
        assert_eq!(
            sandbox.read("root/data/app-claw/a.c2x"),
            "/apps\n+apps/a.lua\n/data\n/data/app-claw\n+data/app-claw/a.c2x\n+data/app-claw/a.3.c2p\n"
        );
        sandbox
            .shell("$PAWL --root old --source repo install core -y; $PAWL --root old list")
            .assert_prints("About core");
        assert_eq!(sandbox.files("old/data/app-claw").len(), 1);
        assert_eq!(
            sandbox.read("old/data/app-claw/local.lua").starts_with("return {"),
            index == table.as_bytes()
        );
    }
}

#[test]
fn disks_are_found_inside_a_minecraft_save() {
    let sandbox = Sandbox::new("");
    sandbox.shell("mkdir -p world/opencomputers/aaaa/data/app-claw world/opencomputers/bbbb/data/app-claw world/opencomputers/other");
    let output = sandbox
        .run_with_exit_code(2, "list --root world")
        .assert_prints("aaaa")
        .assert_prints("bbbb");
    assert!(!output.stderr.contains("other"));
    sandbox
        .shell("rm -r world/opencomputers/bbbb; $PAWL target add neo world; $PAWL target list")
        .assert_prints("claw     /")
        .assert_prints("aaaa");
}

#[test]
fn a_path_may_start_with_a_slash() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_claw_package("a", 1, &[], &["/apps/a.lua"]);
    sandbox.run_ok("install a -y");
    sandbox.run_ok("check");
    assert_eq!(sandbox.read("root/apps/a.lua"), "a 1");
    sandbox.run_ok("remove a -y");
    assert!(!sandbox.exists("root/apps/a.lua"));
}

#[test]
fn upgrading_app_claw_converts_the_records_of_an_old_format_disk() {
    let sandbox = Sandbox::new("--root root --source repo");
    let entry = |name: &str, dependencies: &str| {
        sandbox.write(&format!("root/apps/{name}.lua"), "old");
        format!(
            "['{name}']={{desc='About',v=2,deps={{{dependencies}}},dirs={{'apps'}},files={{'apps/{name}.lua'}}}},"
        )
    };
    let index = format!("return {{{}{}}}", entry("app-claw", ""), entry("x", "'app-claw'"));
    sandbox.write("root/data/app-claw/local.lua", index);
    sandbox.add_claw_package("app-claw", 5, &[], &["apps/app-claw.lua"]);
    let before = sandbox.files("root");
    sandbox.run_ok("upgrade -y").assert_prints("every record is converted");
    let records: Vec<_> = sandbox.files("root/data/app-claw").into_keys().collect();
    assert_eq!(records, ["app-claw.5.c2p", "app-claw.c2x", "x.2.c2p", "x.c2x"]);
    assert_eq!(sandbox.read("root/data/app-claw/x.2.c2p"), "x\nAbout\nv2 deps app-claw");
    sandbox.run_ok("check");
    sandbox.assert_refused("remove app-claw -y", "x depends on it");
    sandbox.run_ok("undo -y");
    assert_same(&before, &sandbox.files("root"));
}
