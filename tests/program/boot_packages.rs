//! Tests that a package which the system needs to boot is removed only when the user names it, and
//! always with a warning.

use test_support::column;

use crate::sandbox::Sandbox;

/// Creates a CLAW target on which `kernel` owns the boot file `init.lua`.
fn with_claw_kernel() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_claw_package("base", 1, &[], &["base.lua"]);
    sandbox.add_claw_package("kernel", 1, &["base"], &["init.lua", "notes.txt"]);
    sandbox.add_claw_package("spare", 1, &[], &["spare.lua"]);
    sandbox.add_claw_package("app", 1, &["kernel", "spare"], &["app.lua"]);
    sandbox.run_ok("install app -y");
    sandbox
}

/// Creates a KISS target on which `/bin/sh` depends on three packages: `base` owns the `/bin` link,
/// `kernel` owns the `sh` link, and `box` owns the file that it points to.
fn with_kiss_shell() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_kiss_recipe("base", 1, "", "mkdir -p usr/bin; ln -s usr/bin bin");
    sandbox.add_kiss_recipe("box", 1, "", "put usr/bin/box box");
    sandbox.add_kiss_recipe(
        "kernel",
        1,
        "",
        "put usr/notes.txt notes; mkdir usr/bin; ln -s box usr/bin/sh",
    );
    sandbox.add_kiss_recipe("spare", 1, "", "put usr/spare spare");
    sandbox.add_kiss_recipe("app", 1, "base\nbox\nkernel\nspare", "put usr/app app");
    sandbox.run_ok("install app -y");
    sandbox
}

/// Creates a SvarDOS target on which `kernel` owns the boot file `KERNEL.SYS`.
fn with_dos_kernel() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_svardos_package("kernel", "1", "", &["KERNEL.SYS", "NOTES.TXT"]);
    sandbox.add_svardos_package("app", "1", "", &["PROGS/APP/APP.EXE"]);
    sandbox.run_ok("install kernel app -y");
    sandbox
}

#[test]
fn autoremove_keeps_boot_packages_and_their_dependencies() {
    for sandbox in [with_claw_kernel(), with_kiss_shell()] {
        sandbox.run_ok("remove app -y");
        let output = sandbox
            .run_ok("autoremove -y --json")
            .assert_prints("kernel")
            .assert_prints("needs to start");
        assert_eq!(column(&output.json()["steps"], "name"), ["spare"]);
    }
}

#[test]
fn autoremove_keeps_the_haiku_package() {
    let sandbox = crate::systems::every_system()[1].sandbox();
    sandbox.run_ok("install almanac -y");
    sandbox.run_ok("remove almanac -y");
    sandbox.run_ok("autoremove -y");
    assert_eq!(sandbox.installed(), ["haiku"]);
}

#[test]
fn removing_a_boot_package_warns_in_every_mode() {
    let haiku = Sandbox::demo("Haiku");
    let cases = [
        (with_claw_kernel(), "kernel"),
        (with_kiss_shell(), "box"),
        (with_dos_kernel(), "kernel"),
        (haiku, "haiku"),
    ];
    for (sandbox, name) in cases {
        let line = format!("remove {name} --force");
        sandbox.run_with_exit_code(1, &line).assert_prints("needs to start");
        sandbox.run_ok(&format!("{line} --dry-run")).assert_prints("needs to start");
        let output = sandbox.run_ok(&format!("{line} --yes --json"));
        assert!(output.stderr.contains("needs to start"));
        assert_eq!(output.json()["typed_warnings"][0]["kind"], "boot-file");
    }
}

#[test]
fn check_never_suggests_removing_a_boot_package() {
    for (mut sandbox, deleted_files) in [
        (with_claw_kernel(), "notes.txt base.lua"),
        (with_kiss_shell(), "usr/notes.txt"),
        (with_dos_kernel(), "NOTES.TXT"),
    ] {
        sandbox.shell(&format!("cd root; rm {deleted_files}"));
        sandbox.options = "--root root".into();
        let output = sandbox.run_with_exit_code(1, "check").assert_prints("is missing");
        assert!(!output.stdout.contains("remove"), "{output:?}");
    }
}

#[test]
fn a_refusal_never_suggests_removing_a_boot_package_that_was_not_named() {
    let sandbox = with_claw_kernel();
    let output = sandbox.assert_refused("remove base -y", "kernel depends on it");
    assert!(
        !output.stderr.contains("--cascade") && !output.stderr.contains("suggestion"),
        "{output:?}"
    );
    sandbox
        .assert_refused("remove spare -y", "add --cascade")
        .assert_prints("pawl remove spare app");

    let sandbox = with_dos_kernel();
    sandbox.add_svardos_package("other", "1", "", &["KERNEL.SYS", "NOTES.TXT"]);
    let output = sandbox.assert_refused("install other -y --json", "belongs to kernel");
    assert!(!output.stderr.contains("--remove"), "{output:?}");
    assert_eq!(column(&output.json()["problems"], "kind"), ["file-conflict"; 2]);
}

#[test]
fn a_refused_removal_of_a_boot_package_suggests_no_cascade() {
    let sandbox = Sandbox::demo("KittenOS");
    let output = sandbox.run_with_exit_code(1, "remove core -n").assert_prints("unable to start");
    assert!(
        !output.stderr.contains("--cascade") && !output.stderr.contains("suggestion"),
        "{output:?}"
    );
}
