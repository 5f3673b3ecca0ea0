//! Tests of the basic operations on a Haiku volume, using the demo's packages.

use test_support::{column, copy};

use crate::sandbox::Sandbox;
use crate::server::Server;

const ACTIVATION_LIST: &str = "root/system/packages/administrative/activated-packages";

/// Creates a sandbox with a copy of the demo's Haiku volume as `root`, and Orchard as its source.
pub fn sandbox() -> Sandbox {
    let sandbox = Sandbox::with_demo_files("--root root --source demo/sources/Orchard");
    copy(&sandbox.path("demo/targets/haiku"), &sandbox.path("root"));
    sandbox
}

#[test]
fn an_activation_list_is_obeyed_and_updated_but_never_created() {
    let sandbox = sandbox();
    sandbox.run_ok("install tzbook -y");
    assert!(
        sandbox.exists("root/system/packages/tzbook-2026.2-1-any.hpkg")
            && !sandbox.exists(ACTIVATION_LIST)
    );
    sandbox.write(ACTIVATION_LIST, "haiku-r1~beta5-1-x86_64.hpkg\n");
    assert_eq!(sandbox.installed(), ["haiku"]);
    sandbox.run_ok("install libplot -y");
    assert_eq!(
        sandbox.read(ACTIVATION_LIST),
        "haiku-r1~beta5-1-x86_64.hpkg\nlibplot-2.9.0-4-x86_64.hpkg\n"
    );
    std::fs::remove_file(sandbox.path("root/system/packages/libplot-2.9.0-4-x86_64.hpkg")).unwrap();
    sandbox
        .run_with_exit_code(1, "check")
        .assert_prints("libplot-2.9.0-4-x86_64.hpkg is listed as active")
        .assert_prints("fix: pawl install libplot");
    sandbox.run_ok("install libplot -y");
    sandbox.run_ok("remove libplot -y");
    assert_eq!(sandbox.read(ACTIVATION_LIST), "haiku-r1~beta5-1-x86_64.hpkg\n");
}

#[test]
fn the_activation_list_of_a_running_volume_is_not_modified() {
    let sandbox = sandbox();
    sandbox.write(ACTIVATION_LIST, "haiku-r1~beta5-1-x86_64.hpkg\n");
    // The `package-links` folder marks the volume as a running system.
    sandbox.shell("mkdir root/system/package-links");
    sandbox.run_ok("install tzbook --home -y");
    assert!(sandbox.exists("root/home/config/packages/tzbook-2026.2-1-any.hpkg"));
    sandbox.run_ok("install libplot -y");
    assert_eq!(sandbox.read(ACTIVATION_LIST), "haiku-r1~beta5-1-x86_64.hpkg\n");
}

#[test]
fn system_packages_need_force_and_licences_need_acceptance() {
    let sandbox = sandbox();
    sandbox.assert_refused("remove haiku --cascade -y", "part of the base system");
    sandbox.assert_refused("install heirloom_fonts -y", "accept its licence: Heirloom");
    sandbox.run_ok("show heirloom_fonts").assert_prints("Do not sell them");
    sandbox.run_ok("install heirloom_fonts -y --accept-licences");
    sandbox.run_ok("remove haiku --force -y");
}

#[test]
fn sources_and_cached_indexes_are_read_from_the_volume_without_a_request() {
    let mut sandbox = sandbox();
    let server = Server::serving(&sandbox.path("demo/sources/Orchard"));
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
    sandbox.run_ok("show easel").assert_prints("5.2.0-1 (Fruit)");
    assert_eq!(server.requests(""), []);
    sandbox.run_ok("install cmd:easel -y").assert_prints("supplements easel");
}

#[test]
fn files_owner_unpack_and_verify_read_hpkg_contents() {
    let sandbox = sandbox();
    sandbox.run_ok("files inkwell").assert_prints("apps/Inkwell");
    sandbox.run_ok("owner /boot/system/apps/Inkwell").assert_prints("inkwell 2.3.0-1");
    assert_eq!(
        column(&sandbox.run_ok("unpack cinder sysroot --deps --json").json(), "name"),
        ["libsqueeze", "libreel", "haiku", "cinder"]
    );
    assert_eq!(sandbox.read("sysroot/lib/libreel.so"), "libreel 5.3.2-1\n");
    assert_eq!(
        std::os::unix::fs::MetadataExt::mtime(
            &sandbox.path("sysroot/apps/cinder").metadata().unwrap()
        ),
        1_700_000_000
    );
    sandbox.run_ok("verify");
    sandbox.shell("echo more >> root/system/packages/seal1-1.9.8-2-x86_64.hpkg");
    sandbox
        .run_with_exit_code(1, "verify")
        .assert_prints("differs from the file that its source publishes");
}

#[test]
fn an_unreadable_package_in_a_source_folder_is_skipped_with_a_warning() {
    let mut sandbox = sandbox();
    sandbox.options = "--root root --source demo/sources/Orchard/packages".into();
    sandbox.write("demo/sources/Orchard/packages/bad-1-1-any.hpkg", "hpkg");
    sandbox.run_ok("install quarry -y").assert_prints("bad-1-1-any.hpkg: its header is truncated");
    sandbox.assert_refused("install bad -y", "error: ").assert_prints("truncated");
}
