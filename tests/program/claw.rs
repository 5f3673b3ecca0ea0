use test_support::{assert_same, column};

use crate::sandbox::Sandbox;
use crate::server::Server;

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.claw("core", 1, &[], &["init.lua"]);
    sandbox.claw("app.x", 1, &["core"], &["apps/x.lua", "apps/old.lua"]);
    sandbox
}

#[test]
fn the_four_operations() {
    let sandbox = sandbox();
    sandbox.ok("install app.x --no-deps -y");
    assert_eq!(sandbox.installed(), ["app.x"]);
    sandbox
        .exits(1, "check")
        .says("app.x needs core, which is not installed")
        .says("fix: pawl install core");
    sandbox.ok("remove app.x -y");
    assert!(sandbox.has("root/apps"), "a removal leaves folders, as app-claw's does");
    assert_eq!(
        column(&sandbox.ok("install app.x -y --json").json()["steps"], "name"),
        ["core", "app.x"]
    );
    sandbox.refuses("remove core -y", "cannot remove core: app.x needs it");
    sandbox.ok("remove core --force -y");
    assert_eq!(sandbox.installed(), ["app.x"]);
}

#[test]
fn an_upgrade_can_move_a_file_to_another_package() {
    let sandbox = sandbox();
    sandbox.ok("install app.x -y");
    sandbox.claw("core", 2, &[], &["init.lua", "apps/old.lua"]);
    sandbox.claw("app.x", 10, &["core"], &["apps/x.lua"]);
    sandbox.ok("upgrade -y").says("1 > 10");
    assert_eq!(sandbox.read("root/apps/old.lua"), "core 2");
    assert!(!sandbox.has("root/data/app-claw/app.x.1.c2p"));
}

#[test]
fn a_file_in_the_way_stops_the_install() {
    let sandbox = sandbox();
    sandbox.write("root/apps/x.lua", "mine");
    sandbox.refuses("install app.x -y", "apps/x.lua exists, and no package owns it");
    sandbox.claw("other", 1, &[], &["init.lua"]);
    sandbox.ok("install core -y");
    sandbox.refuses("install other -y", "init.lua belongs to core");
}

#[test]
fn either_missing_record_is_shown_and_repaired() {
    for lost in ["core.c2x", "core.1.c2p"] {
        let sandbox = sandbox();
        sandbox.ok("install core -y");
        let whole = sandbox.files("root");
        std::fs::remove_file(sandbox.path("root/data/app-claw").join(lost)).unwrap();
        sandbox.exits(1, "check").says("core is damaged");
        sandbox.ok("install core -y").says("repairs its damaged record");
        assert_same(&whole, &sandbox.files("root"));
    }
}

#[test]
fn edits_are_found_and_a_package_changed_in_place_is_installed_again() {
    let mut sandbox = sandbox();
    let server = Server::of(&sandbox.path("repo"));
    sandbox.options = format!("--root root --source {}", server.url);
    sandbox.ok("install core -y");
    sandbox.write("root/init.lua", "edited");
    sandbox.exits(1, "verify").says("init.lua has changed");
    sandbox.claw("core", 1, &[], &["init.lua", "new.lua"]);
    sandbox.ok("install core --reinstall -y").says("init.lua was edited");
    assert_eq!([sandbox.read("root/init.lua"), sandbox.read("root/new.lua")], ["core 1", "core 1"]);
}

#[test]
fn the_other_spellings_of_a_list_and_a_folder_are_read() {
    let mut sandbox = sandbox();
    sandbox.write("repo/data/app-claw/local.c2l", "app.x.1\ncore.1\n");
    sandbox.write(
        "repo/data/app-claw/core.c2x",
        format!("a remark\n/libs/\n{}", sandbox.read("repo/data/app-claw/core.c2x")),
    );
    sandbox.options = "--root root --source repo/data/app-claw/local.c2l".into();
    sandbox.ok("install app.x -y");
    assert!(sandbox.path("root/libs").is_dir());
}

#[test]
fn an_older_source_is_converted_and_an_older_disk_keeps_its_format() {
    let table = "-- a note\nreturn { ['a'] = { desc = \"\\65 \\\"tool\\\"\", v = 3, deps = {}, dirs = {'apps',}, files = {[[apps/a.lua]]}; }, }";
    let packed = b"\x01a\x08A \"tool\"\0\x03\x01\x04apps\x01\x0aapps/a.lua\0";
    let wrapped = "return \"\\1a\\8A \\\"tool\\\"\\0\\3\\1\\4apps\\1\\\napps/a.lua\\0\"";
    for index in [table.as_bytes(), packed, wrapped.as_bytes()] {
        let sandbox = sandbox();
        sandbox.write("old/data/app-claw/local.lua", index);
        sandbox.write("old/apps/a.lua", "a");
        sandbox.ok("install a -y --source old");
        assert_eq!(sandbox.read("root/data/app-claw/a.3.c2p"), "a\nA \"tool\"\nv3 deps ");
        assert_eq!(
            sandbox.read("root/data/app-claw/a.c2x"),
            "/apps\n+apps/a.lua\n/data\n/data/app-claw\n+data/app-claw/a.c2x\n+data/app-claw/a.3.c2p\n"
        );
        sandbox
            .shell("$PAWL --root old --source repo install core -y; $PAWL --root old list")
            .says("About core");
        assert_eq!(sandbox.files("old/data/app-claw").len(), 1);
        assert_eq!(
            sandbox.read("old/data/app-claw/local.lua").starts_with("return {"),
            index == table.as_bytes()
        );
    }
}

#[test]
fn a_minecraft_save_offers_its_disks() {
    let sandbox = Sandbox::new("");
    sandbox.shell("mkdir -p world/opencomputers/aaaa/data/app-claw world/opencomputers/bbbb/data/app-claw world/opencomputers/other");
    let ran = sandbox.exits(2, "list --root world").says("aaaa").says("bbbb");
    assert!(!ran.err.contains("other"));
    sandbox
        .shell("rm -r world/opencomputers/bbbb; $PAWL target add neo world; $PAWL target list")
        .says("claw     /")
        .says("aaaa");
}

#[test]
fn a_path_may_start_with_a_slash() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.claw("a", 1, &[], &["/apps/a.lua"]);
    sandbox.ok("install a -y");
    sandbox.ok("check");
    assert_eq!(sandbox.read("root/apps/a.lua"), "a 1");
    sandbox.ok("remove a -y");
    assert!(!sandbox.has("root/apps/a.lua"));
}

#[test]
fn a_current_app_claw_converts_the_records_of_an_older_disk() {
    let sandbox = Sandbox::new("--root root --source repo");
    let entry = |name: &str, needs: &str| {
        sandbox.write(&format!("root/apps/{name}.lua"), "old");
        format!(
            "['{name}']={{desc='About',v=2,deps={{{needs}}},dirs={{'apps'}},files={{'apps/{name}.lua'}}}},"
        )
    };
    let index = format!("return {{{}{}}}", entry("app-claw", ""), entry("x", "'app-claw'"));
    sandbox.write("root/data/app-claw/local.lua", index);
    sandbox.claw("app-claw", 5, &[], &["apps/app-claw.lua"]);
    let before = sandbox.files("root");
    sandbox.ok("upgrade -y").says("every record is converted");
    let records: Vec<_> = sandbox.files("root/data/app-claw").into_keys().collect();
    assert_eq!(records, ["app-claw.5.c2p", "app-claw.c2x", "x.2.c2p", "x.c2x"]);
    assert_eq!(sandbox.read("root/data/app-claw/x.2.c2p"), "x\nAbout\nv2 deps app-claw");
    sandbox.ok("check");
    sandbox.refuses("remove app-claw -y", "x needs it");
    sandbox.ok("undo -y");
    assert_same(&before, &sandbox.files("root"));
}
