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
        ("", Some("DIR BIN D:\\SVARDOS\r\nDIR PROGS C:\\\r\n".into()), "C"),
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
    sandbox.write("root/SVARDOS/UNRELATED.TXT", "");
    sandbox.assert_refused("install one -y", "is on drive D:");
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
    // The warning stays if only DOSDIR is corrected.
    sandbox.write(
        "repo/start.svp",
        zip(&[("APPINFO/START.LSM", "version: 1"), ("AUTOEXEC.BAT", "SET DOSDIR=A:\\SVARDOS")]),
    );
    sandbox.run_ok("install start -y");
    sandbox.run_ok("list").assert_prints("replace C: with A:");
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
fn tools_another_partition_is_used_only_if_its_letter_is_certain() {
    const STARTS: [u64; 3] = [2048, 12288, 22528];
    let logicals =
        |first_type| format!("2048,8192,1\\n10240,,5\\n12288,8192,{first_type}\\n22528,8192,1");
    let wipe =
        |sector| format!("yes | dd of=a.img seek={sector} count=1 conv=notrunc iflag=fullblock");
    let two_primaries = "2048,8192,1\\n12288,8192,1\\n20480,,5\\n22528,8192,1".to_owned();
    // Each case has a partition table, some damage, and the index of the partition that is D:.
    for (table, damage, expected) in [
        (logicals(1), String::new(), Some(1)),
        (logicals(11), String::new(), Some(2)),
        (logicals(1), wipe(12288), None),
        (logicals(1), wipe(12289), None),
        (two_primaries, String::new(), None),
    ] {
        let sandbox = Sandbox::new("--root a.img --partition 1 --source repo");
        sandbox.write("PKG.CFG", "DIR GAMES D:\\\r\n");
        sandbox.shell_with_disk_tools(&format!(
            "truncate -s 16M a.img; printf '{table}\\n' | sfdisk -q a.img
            for start in 2048 12288 22528; do mkfs.fat -a --offset $start a.img 4096; done
            mmd -i a.img@@2048S ::SVARDOS; mcopy -i a.img@@2048S PKG.CFG ::SVARDOS; {damage}"
        ));
        sandbox.add_svardos_package("tool", "1", "", &["BIN/TOOL.EXE"]);
        sandbox.add_svardos_package("game", "1", "", &["GAMES/GAME.EXE"]);
        sandbox.run_ok("install tool -y");
        let Some(index) = expected else {
            sandbox.assert_refused_on_image("install game -y", "is on drive D:");
            continue;
        };
        let has_game =
            || sandbox.read_with_mtools("a.img", STARTS[index] * 512).contains_key("GAME.EXE");
        sandbox.run_ok("install game -y");
        assert!(has_game());
        sandbox.run_ok("undo -y");
        assert!(!has_game());
    }
}

#[test]
#[ignore = "needs sfdisk and mkfs.fat"]
fn tools_an_empty_later_partition_gets_the_letter_of_its_position() {
    let sandbox = Sandbox::new("--root a.img --partition 5 --system svardos --source repo");
    sandbox.shell_with_disk_tools(
        "truncate -s 16M a.img; printf '2048,8192,1\\n10240,,5\\n12288,8192,1\\n' | sfdisk -q a.img
        for start in 2048 12288; do mkfs.fat -a --offset $start a.img 4096; done",
    );
    assert_eq!(sandbox.install_and_read_letter(), "D");

    // Sending packages to C: does not make this partition C:.
    sandbox.write("PKG.CFG", "DIR GAMES C:\\GAMES\r\nDIR PROGS C:\\\r\n");
    sandbox.shell_with_disk_tools("mcopy -o -i a.img@@12288S PKG.CFG ::SVARDOS");
    sandbox.add_svardos_package("game", "1", "", &["GAMES/GAME.EXE"]);
    sandbox.run_ok("install game -y");
    sandbox.shell_with_disk_tools("mdir -i a.img@@2048S ::GAMES/GAME.EXE");
}
