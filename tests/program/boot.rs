//! The packages that a system needs to start go only when they are named, and never in silence.

use test_support::column;

use crate::sandbox::Sandbox;

fn with_claw_kernel() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.claw("base", 1, &[], &["base.lua"]);
    sandbox.claw("kernel", 1, &["base"], &["init.lua", "notes.txt"]);
    sandbox.claw("spare", 1, &[], &["spare.lua"]);
    sandbox.claw("app", 1, &["kernel", "spare"], &["app.lua"]);
    sandbox.ok("install app -y");
    sandbox
}

/// `/bin/sh` is a link of one package, through a link of another, to the file of a third.
fn with_kiss_shell() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.kiss("base", 1, "", "mkdir -p usr/bin; ln -s usr/bin bin");
    sandbox.kiss("box", 1, "", "put usr/bin/box box");
    sandbox.kiss("kernel", 1, "", "put usr/notes.txt notes; mkdir usr/bin; ln -s box usr/bin/sh");
    sandbox.kiss("spare", 1, "", "put usr/spare spare");
    sandbox.kiss("app", 1, "base\nbox\nkernel\nspare", "put usr/app app");
    sandbox.ok("install app -y");
    sandbox
}

fn with_dos_kernel() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.svp("kernel", "1", "", &["KERNEL.SYS", "NOTES.TXT"]);
    sandbox.svp("app", "1", "", &["PROGS/APP/APP.EXE"]);
    sandbox.ok("install kernel app -y");
    sandbox
}

#[test]
fn autoremove_leaves_the_owners_of_boot_files_and_what_they_need() {
    for sandbox in [with_claw_kernel(), with_kiss_shell()] {
        sandbox.ok("remove app -y");
        let ran = sandbox.ok("autoremove -y --json").says("kernel").says("needs to start");
        assert_eq!(column(&ran.json()["steps"], "name"), ["spare"]);
    }
}

#[test]
fn autoremove_leaves_haiku_itself() {
    let sandbox = crate::systems::every_system()[1].sandbox();
    sandbox.ok("install almanac -y");
    sandbox.ok("remove almanac -y");
    sandbox.ok("autoremove -y");
    assert_eq!(sandbox.installed(), ["haiku"]);
}

#[test]
fn an_explicit_removal_warns_in_every_mode() {
    let haiku = Sandbox::demo("Haiku");
    let cases = [
        (with_claw_kernel(), "kernel"),
        (with_kiss_shell(), "box"),
        (with_dos_kernel(), "kernel"),
        (haiku, "haiku"),
    ];
    for (sandbox, name) in cases {
        let line = format!("remove {name} --force");
        sandbox.exits(1, &line).says("needs to start");
        sandbox.ok(&format!("{line} --dry-run")).says("needs to start");
        let ran = sandbox.ok(&format!("{line} --yes --json"));
        assert!(ran.err.contains("needs to start"));
        assert_eq!(ran.json()["typed_warnings"][0]["kind"], "boot-file");
    }
}

#[test]
fn no_fix_of_check_removes_one() {
    for (mut sandbox, lost) in [
        (with_claw_kernel(), "notes.txt base.lua"),
        (with_kiss_shell(), "usr/notes.txt"),
        (with_dos_kernel(), "NOTES.TXT"),
    ] {
        sandbox.shell(&format!("cd root; rm {lost}"));
        sandbox.options = "--root root".into();
        let ran = sandbox.exits(1, "check").says("is missing");
        assert!(!ran.out.contains("remove"), "{ran:?}");
    }
}

#[test]
fn no_refusal_advises_removing_one_that_was_not_named() {
    let sandbox = with_claw_kernel();
    let ran = sandbox.refuses("remove base -y", "kernel needs it");
    assert!(!ran.err.contains("--cascade") && !ran.err.contains("way out"), "{ran:?}");
    sandbox.refuses("remove spare -y", "add --cascade").says("pawl remove spare app");

    let sandbox = with_dos_kernel();
    sandbox.svp("other", "1", "", &["KERNEL.SYS", "NOTES.TXT"]);
    let ran = sandbox.refuses("install other -y --json", "belongs to kernel");
    assert!(!ran.err.contains("--remove"), "{ran:?}");
    assert_eq!(column(&ran.json()["problems"], "kind"), ["file-conflict"; 2]);
}

#[test]
fn the_owner_of_a_boot_file_gets_no_way_out_even_when_it_is_named() {
    let sandbox = Sandbox::demo("KittenOS");
    let ran = sandbox.exits(1, "remove core -n").says("would not start");
    assert!(!ran.err.contains("--cascade") && !ran.err.contains("way out"), "{ran:?}");
}
