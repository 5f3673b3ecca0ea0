//! Tests of `pawl image new` with packages, files and startup commands. `booting` boots the result.

use test_support::column;

use crate::sandbox::{Sandbox, is_windows};

fn sandbox_with_boot_packages() -> Sandbox {
    let sandbox = Sandbox::new("--source repo");
    sandbox.add_svardos_package("kernledr", "1", "", &["KERNEL.SYS"]);
    sandbox.add_svardos_package("svarcom", "1", "", &["COMMAND.COM"]);
    sandbox.add_svardos_package("pkg", "1", "", &["BIN/PKG.EXE"]);
    sandbox.add_svardos_package("game", "1", "", &["GAMES/GAME/GAME.EXE"]);
    sandbox.write("flash.exe", "flasher");
    sandbox.write("roms/a/bios.rom", "firmware");
    sandbox
}

impl Sandbox {
    fn image_contains(&self, image: &str, text: &str) -> bool {
        self.read_bytes(image).windows(text.len()).any(|bytes| bytes == text.as_bytes())
    }
}

#[test]
fn a_bootable_image_is_an_ordinary_target_with_startup_files_for_its_drive() {
    for (size, drive) in [("360K", "A"), ("4M", "C")] {
        let sandbox = sandbox_with_boot_packages();
        let output = sandbox.run_ok(&format!(
            "image new a.img --size {size} --boot --install game --copy flash.exe --copy roms/ \
             --run 'FLASH /Y' --run GAME --json"
        ));
        assert_eq!(
            column(&output.json()["packages"], "name"),
            ["game", "kernledr", "svarcom", "pkg"]
        );
        for text in [
            &format!("SHELL={drive}:\\COMMAND.COM /E:512 /P\r\n"),
            &format!("SET DOSDIR={drive}:\\SVARDOS\r\n"),
            &format!("BOOTDRIVE {drive}\r\n"),
            "PROMPT $P$G\r\nFLASH /Y\r\nGAME\r\n",
            "FLASH   EXE",
            "BIOS    ROM",
            "firmware",
        ] {
            assert!(sandbox.image_contains("a.img", text), "{text}");
        }
        assert_eq!(sandbox.run_ok("--root a.img verify").stderr, "");
        sandbox
            .run_ok("--root a.img files kernledr")
            .assert_prints(&format!(r"{drive}:\kernel.sys"));
        sandbox.run_ok("--root a.img remove game -y");
    }
}

#[test]
fn the_users_own_kernel_and_startup_files_replace_the_usual_ones() {
    let sandbox = sandbox_with_boot_packages();
    sandbox.add_svardos_package("other", "1", "", &["KERNEL.SYS"]);
    sandbox.write("autoexec.bat", "SET DOSDIR=A:\\DOS\x1a");
    sandbox.write("list.txt", "game\n");
    let output = sandbox.run_ok(
        "image new a.img --size 360K --boot --install repo/other-1.svp --import list.txt \
         --copy autoexec.bat --run GAME --json",
    );
    assert_eq!(column(&output.json()["packages"], "name"), ["game", "other", "svarcom", "pkg"]);
    assert!(sandbox.image_contains("a.img", "SET DOSDIR=A:\\DOS\r\nGAME\r\n"));
    sandbox.run_ok("--root a.img files pkg").assert_prints(r"A:\DOS\pkg.exe");

    sandbox.write("autoexec.bat", "ECHO HI");
    sandbox.run_ok("image new b.img --size 360K --boot --copy autoexec.bat");
    assert!(sandbox.image_contains("b.img", "@SET DOSDIR=A:\\SVARDOS\r\nECHO HI\r\n"));
}

#[test]
fn source_date_epoch_makes_an_image_reproducible() {
    let sandbox = sandbox_with_boot_packages();
    let build = |name: &str, variables: &str| {
        sandbox.shell(&format!(
            "{variables} $PAWL image new {name} --size 4M --boot --source repo --copy roms --run X"
        ));
        sandbox.read_bytes(name)
    };
    let first = build("a.vhd", "SOURCE_DATE_EPOCH=1700000000 TZ=UTC");
    sandbox.shell("touch -d 2001-01-01 roms/a/bios.rom");
    assert!(first == build("b.vhd", "SOURCE_DATE_EPOCH=1700000000 TZ=EST5"));
    assert!(first != build("c.vhd", "SOURCE_DATE_EPOCH=1700000002"));
    for (name, seconds) in [("early.vhd", "0"), ("late.vhd", "99999999999999")] {
        build(name, &format!("SOURCE_DATE_EPOCH={seconds}"));
    }
}

#[test]
fn a_failure_is_explained_and_leaves_no_file() {
    let sandbox = sandbox_with_boot_packages();
    sandbox.write("docs/read me.txt", "");
    sandbox.write("big.dat", vec![1; 400 << 10]);
    sandbox.write("own/kernel.sys", vec![1; 200 << 10]);
    sandbox.write("own/FLASH.EXE", "");
    sandbox.write("game/game.exe", "");
    sandbox.write("AUX.TXT", "");
    sandbox.write("wrong/svardos/pkg.cfg", "BOOTDRIVE C\r\nDIR BIN C:\\SVARDOS\r\n");
    sandbox.shell("mkdir out");
    for (code, options, expected) in [
        (1, "--install nothing", "there is no package named nothing"),
        (1, "--copy missing.txt", "cannot read missing.txt"),
        (1, "--copy docs", "read me.txt is not a DOS 8.3 name"),
        (1, "--copy AUX.TXT", "AUX.TXT has the name of a DOS device"),
        (1, "--boot --copy wrong/.", "put packages on C:, but DOS will call this disk A:"),
        (1, "--copy big.dat", "has 354 KB free, but this change needs 400 KB"),
        (
            1,
            "--copy flash.exe --copy own/FLASH.EXE",
            "another copied file is also called FLASH.EXE",
        ),
        (1, "--copy game --install game", r"A:\game\game.exe exists"),
        (1, "--boot --copy own/kernel.sys", "KERNEL.SYS is empty or larger than 128 KB"),
        (2, "--boot --run 'a\nb'", "use one --run for each line"),
    ] {
        // Windows cannot open a file that has a device's name either.
        if is_windows() && options.contains("AUX") {
            continue;
        }
        sandbox
            .run_with_exit_code(code, &format!("image new out/a.img --size 360K {options}"))
            .assert_prints(expected);
        assert!(sandbox.files("out").is_empty(), "{options}");
    }
    sandbox.shell("rm repo/svarcom*");
    sandbox
        .run_with_exit_code(1, "image new a.img --size 360K --boot")
        .assert_prints("cannot make the image bootable: there is no package named svarcom");
    sandbox
        .run_ok("image new a.img --size 360K --run X")
        .assert_prints("it has no KERNEL.SYS; add --boot");
    Sandbox::new("")
        .run_with_exit_code(2, "image new a.img --size 360K --boot")
        .assert_prints("add --usual");
}

#[test]
fn a_disk_with_only_a_kernel_and_a_shell_is_a_svardos_target() {
    let sandbox = Sandbox::new("");
    ["kernel.sys", "command.com"].iter().for_each(|name| sandbox.write(name, "code"));
    sandbox.run_ok("image new a.img --size 4M --copy kernel.sys --copy command.com");
    sandbox.run_ok("target add dos a.img").assert_prints("SvarDOS");
}

#[test]
fn a_shell_on_another_drive_is_refused_and_a_batch_file_is_called() {
    let sandbox = sandbox_with_boot_packages();
    sandbox.write("config.sys", "SHELL=C:\\COMMAND.COM /P\r\n");
    sandbox.assert_refused(
        "image new a.img --size 360K --boot --copy config.sys",
        "is not on this disk",
    );
    sandbox.write("dconfig.sys", sandbox.read("config.sys"));
    sandbox.assert_refused(
        "image new a.img --size 360K --boot --copy dconfig.sys",
        "is not on this disk",
    );
    sandbox.write("config.sys", "SHELL=A:COMMAND.COM /P\r\n");
    sandbox.run_ok("image new b.img --size 360K --boot --copy config.sys");
    sandbox.write("sub/setup.bat", "");
    sandbox.run_ok(
        "image new a.img --size 360K --boot --copy sub --run 'cd sub' --run '@setup/1' --run setup",
    );
    assert!(sandbox.image_contains("a.img", "\r\nCALL setup/1\r\nsetup\r\n"));
}

#[test]
fn a_new_image_does_not_inherit_the_history_of_one_with_the_same_records() {
    let sandbox = sandbox_with_boot_packages();
    let create = |image: &str| {
        let mut command = sandbox.command(&format!("image new {image} --size 360K --boot"));
        assert!(command.env("SOURCE_DATE_EPOCH", "1700000000").output().unwrap().status.success());
    };
    create("a.img");
    sandbox.run_ok("--root a.img install game -y");
    sandbox.run_ok("--root a.img remove game -y");
    create("b.img");
    std::fs::remove_file(sandbox.path("a.img")).unwrap();
    sandbox.run_ok("--root b.img undo -y").assert_prints("there is no transaction to undo");
}
