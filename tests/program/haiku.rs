use test_support::{column, copy};

use crate::sandbox::Sandbox;
use crate::server::Server;

const LIST: &str = "root/system/packages/administrative/activated-packages";

/// The demo's volume, as `root`.
pub fn sandbox() -> Sandbox {
    let sandbox = Sandbox::with_demo_files("--root root --source demo/sources/Orchard");
    copy(&sandbox.path("demo/targets/haiku"), &sandbox.path("root"));
    sandbox
}

#[test]
fn a_list_of_active_packages_is_obeyed_and_kept_and_never_made() {
    let sandbox = sandbox();
    sandbox.ok("install tzbook -y");
    assert!(sandbox.has("root/system/packages/tzbook-2026.2-1-any.hpkg") && !sandbox.has(LIST));
    sandbox.write(LIST, "haiku-r1~beta5-1-x86_64.hpkg\n");
    assert_eq!(sandbox.installed(), ["haiku"]);
    sandbox.ok("install libplot -y");
    assert_eq!(sandbox.read(LIST), "haiku-r1~beta5-1-x86_64.hpkg\nlibplot-2.9.0-4-x86_64.hpkg\n");
    std::fs::remove_file(sandbox.path("root/system/packages/libplot-2.9.0-4-x86_64.hpkg")).unwrap();
    sandbox
        .exits(1, "check")
        .says("libplot-2.9.0-4-x86_64.hpkg is active")
        .says("fix: pawl install libplot");
    sandbox.ok("install libplot -y");
    sandbox.ok("remove libplot -y");
    assert_eq!(sandbox.read(LIST), "haiku-r1~beta5-1-x86_64.hpkg\n");
}

#[test]
fn a_running_volume_keeps_its_own_list() {
    let sandbox = sandbox();
    sandbox.write(LIST, "haiku-r1~beta5-1-x86_64.hpkg\n");
    sandbox.shell("mkdir root/system/package-links");
    sandbox.ok("install tzbook --home -y");
    assert!(sandbox.has("root/home/config/packages/tzbook-2026.2-1-any.hpkg"));
    sandbox.ok("install libplot -y");
    assert_eq!(sandbox.read(LIST), "haiku-r1~beta5-1-x86_64.hpkg\n");
}

#[test]
fn flags_guard_the_base_system_and_licences() {
    let sandbox = sandbox();
    sandbox.refuses("remove haiku --cascade -y", "part of the base system");
    sandbox.refuses("install heirloom_fonts -y", "accept its licence: Heirloom");
    sandbox.ok("show heirloom_fonts").says("Do not sell them");
    sandbox.ok("install heirloom_fonts -y --accept-licences");
    sandbox.ok("remove haiku --force -y");
}

#[test]
fn a_volume_names_its_sources_and_its_cache_is_used_without_asking_them() {
    let mut sandbox = sandbox();
    let server = Server::of(&sandbox.path("demo/sources/Orchard"));
    sandbox.options = "--root root".into();
    sandbox.write(
        "root/system/settings/package-repositories/Fruit",
        "baseurl=http://127.0.0.1:1/hidden\npriority=1\n",
    );
    sandbox.write(
        "root/home/config/settings/package-repositories/Fruit",
        format!("cfgversion=2\nbaseurl={}\nidentifier=tag:x\n", server.url),
    );
    sandbox.write(
        "root/system/cache/package-repositories/Fruit",
        std::fs::read(sandbox.path("demo/sources/Orchard/repo")).unwrap(),
    );
    sandbox.ok("show easel").says("5.2.0-1 (Fruit)");
    assert_eq!(server.requests(""), []);
    sandbox.ok("install cmd:easel -y").says("supplements easel");
}

#[test]
fn files_owners_unpacking_and_verifying() {
    let sandbox = sandbox();
    sandbox.ok("files inkwell").says("apps/Inkwell");
    sandbox.ok("owner /boot/system/apps/Inkwell").says("inkwell 2.3.0-1");
    assert_eq!(
        column(&sandbox.ok("unpack cinder sysroot --deps --json").json(), "name"),
        ["libsqueeze", "libreel", "haiku", "cinder"]
    );
    assert_eq!(sandbox.read("sysroot/lib/libreel.so"), "libreel 5.3.2-1\n");
    assert_eq!(
        std::os::unix::fs::MetadataExt::mtime(
            &sandbox.path("sysroot/apps/cinder").metadata().unwrap()
        ),
        1_700_000_000
    );
    sandbox.ok("verify");
    sandbox.shell("echo more >> root/system/packages/seal1-1.9.8-2-x86_64.hpkg");
    sandbox.exits(1, "verify").says("differs from the file that its source publishes");
}

#[test]
fn a_folder_of_packages_skips_the_unreadable_one() {
    let mut sandbox = sandbox();
    sandbox.options = "--root root --source demo/sources/Orchard/packages".into();
    sandbox.write("demo/sources/Orchard/packages/bad-1-1-any.hpkg", "hpkg");
    sandbox.ok("install quarry -y").says("bad-1-1-any.hpkg: its header is cut short");
    sandbox.refuses("install bad -y", "error: ").says("cut short");
}
