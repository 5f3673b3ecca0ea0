//! Tests of the drive letter that a SvarDOS target gets.

use crate::packages::zip;
use crate::sandbox::Sandbox;

impl Sandbox {
    /// Installs a package with one program, and returns the letter that the record gives it.
    fn install_and_read_letter(&self) -> String {
        self.add_svardos_package("one", "1", "", &["PROGS/ONE/ONE.COM"]);
        self.run_ok("install one -y");
        self.run_ok("verify");
        let files = self.run_ok("files one").stdout;
        let (before, _) = files.split_once(r":\one\one.com").unwrap();
        before[before.len() - 1..].to_owned()
    }
}

#[test]
fn a_new_floppy_is_drive_a_and_a_new_hard_disk_is_drive_c() {
    for (size, letter) in [("360K", "A"), ("2880K", "A"), ("4M", "C")] {
        let sandbox = Sandbox::with_image(size);
        assert_eq!(sandbox.install_and_read_letter(), letter);
        assert_eq!(sandbox.run_ok("list").stderr, "");
        sandbox.run_ok(&format!(r"owner '{letter}:\ONE\ONE.COM'")).assert_prints("one");
    }
}

#[test]
fn the_letter_comes_from_the_startup_files_or_from_pkg_cfg() {
    let config_for = |letter| format!("DIR BIN {letter}:\\SVARDOS\r\nDIR PROGS {letter}:\\\r\n");
    for (dosdir, config, letter) in [
        (r"A:\SVARDOS", None, "A"),
        (r"D:\SVARDOS", Some(config_for("D")), "D"),
        (r"\SVARDOS", Some(config_for("E")), "E"),
        ("", Some("BOOTDRIVE B\r\nDIR PROGS B:\\\r\n".into()), "B"),
        ("", Some("BOOTDRIVE A\r\nDIR PROGS C:\\\r\n".into()), "C"),
    ] {
        let sandbox = Sandbox::new("--root root --source repo");
        sandbox.write("root/AUTOEXEC.BAT", format!("SET DOSDIR={dosdir}\r\n"));
        config.inspect(|config| sandbox.write("root/SVARDOS/PKG.CFG", config));
        assert_eq!(sandbox.install_and_read_letter(), letter);
        assert!(sandbox.exists("root/ONE/ONE.COM"));
    }
}

#[test]
fn an_outdated_copy_of_dosdir_is_not_taken_for_the_one_on_another_drive() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_svardos_package("one", "1", "", &["PROGS/ONE/ONE.COM"]);
    sandbox.write("root/AUTOEXEC.BAT", "SET DOSDIR=D:\\SVARDOS\r\n");
    sandbox.write("root/SVARDOS/PKG.CFG", "DIR BIN C:\\SVARDOS\r\n");
    sandbox.assert_refused("install one -y", "is on drive D:, but the target is drive C:");
}

#[test]
fn a_floppy_whose_files_say_c_still_works_with_a_warning() {
    let mut sandbox = Sandbox::with_image("360K");
    sandbox.write("c.toml", "[targets.a]\nroot = 'a.img'\nsources = ['repo']\ndrive = 'c:'");
    let plain_options = std::mem::replace(&mut sandbox.options, "--config c.toml".into());
    sandbox.add_svardos_package("old", "1", "", &["PROGS/OLD.COM"]);
    sandbox.run_ok("install old -y");
    assert_eq!(sandbox.run_ok("list").stderr, "");

    sandbox.options = plain_options;
    sandbox.run_ok("list").assert_prints("replace C: with A:");
    assert_eq!(sandbox.install_and_read_letter(), "C");
    sandbox.shell(
        r"LC_ALL=C sed 's/C:\\/A:\\/g; s/BOOTDRIVE C/BOOTDRIVE A/' a.img > b; cat b > a.img",
    );
    assert_eq!(sandbox.run_ok("verify").stderr, "");
    sandbox.run_ok("files old").assert_prints(r"A:\old.com");
}

#[test]
fn an_extra_drive_may_be_the_targets_own_image() {
    let mut sandbox = Sandbox::with_image("360K");
    sandbox.write(
        "c.toml",
        "[targets.a]\nroot = 'a.img'\nsources = ['repo']\ndrives = { B = 'a.img' }",
    );
    sandbox.options = "--config c.toml".into();
    sandbox.write(
        "repo/cfg.svp",
        zip(&[("APPINFO/CFG.LSM", "version: 1"), ("BIN/PKG.CFG", "DIR PROGS B:\\\r\n")]),
    );
    sandbox.run_ok("install cfg -y");
    assert_eq!(sandbox.install_and_read_letter(), "B");
}

#[test]
#[ignore = "needs mtools, dosfstools, sfdisk and qemu-img"]
fn tools_other_partitions_get_their_letters_in_the_order_of_dos() {
    let sandbox = Sandbox::new("--root a.img --source repo");
    sandbox.write("PKG.CFG", "DIR PROGS D:\\\r\nDIR GAMES E:\\\r\n");
    sandbox.shell_with_disk_tools(
        "truncate -s 16M a.img
        printf '2048,8192,1\n10240,8192,1\n18432,,5\n20480,8192,1\n' | sfdisk -q a.img
        for start in 2048 10240 20480; do mkfs.fat --offset $start a.img 4096; done
        mmd -i a.img@@2048S ::SVARDOS; mcopy -i a.img@@2048S PKG.CFG ::SVARDOS",
    );
    sandbox.add_svardos_package("both", "1", "", &["PROGS/PROG.EXE", "GAMES/GAME.EXE"]);
    sandbox.run_ok("install both -y");
    let names =
        |sector: u64| Vec::from_iter(sandbox.read_with_mtools("a.img", sector * 512).into_keys());
    assert_eq!([names(20480), names(10240)], [["PROG.EXE"], ["GAME.EXE"]]);
    sandbox.run_ok("undo -y");
    assert!(names(20480).is_empty() && names(10240).is_empty());
}
