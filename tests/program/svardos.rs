//! Tests of SvarDOS packages, their records on the disk, and the SvarDOS server's protocol.

use test_support::{assert_same, column};

use crate::packages::zip;
use crate::sandbox::Sandbox;
use crate::server::{Reply, Server};

/// Creates a sandbox whose source has versions 1.9 and 1.10 of `tool`.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_svardos_package("tool", "1.9", "", &["PROGS/TOOL/OLD.EXE"]);
    sandbox.add_svardos_package(
        "tool",
        "1.10",
        "hwreq: 386 vga\r\nwarn: Reboot now.\r\n",
        &["PROGS/TOOL/TOOL.EXE", "DOC/TOOL.TXT", "BOOT.SYS"],
    );
    sandbox
}

#[test]
fn install_paths_and_the_record_follow_pkg_cfg() {
    let sandbox = sandbox();
    sandbox.write("root/autoexec.bat", "@SET TOP=C:\\Sys\r\nset DOSDIR=%TOP%\\Dos\r\n");
    sandbox.write("root/sys/dos/cfg/pkg.cfg", "DIR PROGS C:\\Apps\\\r\n");
    sandbox.run_ok("files tool").assert_prints("C:\\Apps\\tool\\tool.exe");
    sandbox.run_ok("install tool -y").assert_prints("tool: Reboot now.");
    let crc = format!("{:08X}", crc32fast::hash(b"tool 1.10"));
    let list = format!(
        "\r\n\r\nC:\\boot.sys?{crc}\r\nC:\\Sys\\Dos\\doc\\tool.txt?{crc}\r\nC:\\Apps\\tool\\tool.exe?{crc}\r\n"
    );
    assert!(sandbox.read("root/sys/dos/APPINFO/TOOL.LSM").ends_with(&list));
    sandbox.run_ok("owner 'c:\\apps\\Tool\\TOOL.exe'").assert_prints("tool 1.10");
    sandbox.run_ok("install tool=1.9 -y").assert_prints("downgrade");
    assert_eq!(
        sandbox.files("root/APPS").into_keys().collect::<Vec<_>>(),
        ["TOOL", "TOOL/OLD.EXE"]
    );
    sandbox.run_ok("remove tool -y");
    assert!(!sandbox.exists("root/APPS") && !sandbox.exists("root/sys/dos/DOC"));
}

#[test]
fn verify_distinguishes_missing_from_changed_files_and_undo_restores_an_edit() {
    let sandbox = sandbox();
    sandbox.run_ok("install tool -y");
    assert!(sandbox.read("root/SVARDOS/PKG.CFG").contains("DIR PROGS C:\\\r\n"));
    sandbox.shell("echo mine > root/TOOL/TOOL.EXE; rm root/BOOT.SYS");
    assert_eq!(
        column(&sandbox.run_with_exit_code(1, "verify --json").json()["problems"], "kind"),
        ["missing-file", "changed-file"]
    );
    let before = sandbox.files("root");
    sandbox.run_ok("remove tool -y").assert_prints("tool.exe was edited, and will be deleted");
    sandbox.run_ok("undo -y");
    assert_same(&before, &sandbox.files("root"));
}

#[test]
fn a_file_conflict_names_an_owner_from_an_old_lst_record() {
    let sandbox = sandbox();
    sandbox.write("root/boot.sys", "old");
    sandbox.write("root/SVARDOS/PACKAGES/KERNEL.LST", "c:\\boot.sys\r\n");
    sandbox.assert_refused("install tool -y", "C:\\boot.sys belongs to kernel");
    sandbox.run_ok("install tool --remove kernel -y");
    assert!(
        !sandbox.exists("root/BOOT.SYS") && sandbox.read("root/boot.sys") == "tool 1.10",
        "no twin in another case"
    );
}

#[test]
fn hardware_and_category_filters_and_drive_and_capacity_settings_are_applied() {
    let mut sandbox = sandbox();
    sandbox.add_svardos_package("game", "1", "", &["GAMES/GAME/GAME.EXE"]);
    assert_eq!(column(&sandbox.run_ok("search cat:games --json").json(), "name"), ["game"]);
    assert_eq!(column(&sandbox.run_ok("search hw:386 --json").json(), "name"), ["tool"]);
    sandbox.write("root/SVARDOS/PKG.CFG", "DIR GAMES D:\\FUN\r\n");
    sandbox.assert_refused("install game -y", "is on drive D:");
    sandbox.write("d/README", "");
    sandbox.write("c.toml", "[targets.xt]\nroot = 'root'\nsources = ['repo']\nhardware = '8086 cga'\ndrives = { D = 'd' }\ncapacity = '3K'\n");
    sandbox.options = "--config c.toml".into();
    sandbox.run_ok("install game -y");
    assert_eq!(sandbox.read("d/FUN/GAME/GAME.EXE"), "game 1");
    sandbox
        .assert_refused("install tool -y", "over its capacity of 3 KB")
        .assert_prints("tool needs a 386 and VGA graphics");
    sandbox.run_ok("undo -y");
    assert_eq!(sandbox.files("d").len(), 1);
}

#[test]
fn unordered_versions_upgrade_only_by_name_and_a_source_zip_is_not_a_package() {
    let sandbox = sandbox();
    sandbox.add_svardos_package("odd", "dnh3.2", "", &[]);
    sandbox.run_ok("install odd -y");
    sandbox.shell("rm repo/odd-*");
    sandbox.add_svardos_package("odd", "dnh3.3", "", &[]);
    sandbox.write("repo/odd-dnh3.3.zip", zip(&[("main.c", "")]));
    assert_eq!(sandbox.run_ok("show odd").assert_prints("odd-dnh3.3.zip").stderr, "");
    sandbox
        .run_ok("upgrade -y")
        .assert_prints("differs")
        .assert_prints("cannot tell which version is newer");
    sandbox.run_ok("upgrade odd -y").assert_prints("neither is known to be newer");
}

#[test]
fn each_kind_of_invalid_package_is_refused_with_its_reason() {
    let lsm = ("APPINFO/BAD.LSM", "version: 1\n");
    // Sets one byte of the first entry, at these offsets in its local and central headers.
    let patched = |local: usize, central: usize, value: u8| {
        let mut bytes = zip(&[("BIN/A.EXE", "data"), lsm]);
        let directory = memchr::memmem::find(&bytes, b"PK\x01\x02").unwrap();
        bytes[local] = value;
        bytes[directory + central] = value;
        bytes
    };
    let cases = [
        (zip(&[("BIN/A.EXE", "")]), "has no LSM file"),
        (zip(&[lsm, ("APPINFO/TWO.LSM", "")]), "both APPINFO\\BAD.LSM and APPINFO\\TWO.LSM"),
        (zip(&[lsm, ("BIN/MUCHTOOLONG.EXE", "")]), "BIN\\MUCHTOOLONG.EXE is not a DOS 8.3 name"),
        (zip(&[lsm, ("../UP.EXE", "")]), "..\\UP.EXE is not a DOS 8.3 name"),
        (zip(&[lsm, ("C:/UP.EXE", "")]), "C:\\UP.EXE is not a DOS 8.3 name"),
        (zip(&[lsm, ("BIN/CON.TXT", "")]), "DOS device"),
        (zip(&[lsm, ("BIN/A", ""), ("bin/a", "")]), "appears twice in the package"),
        (
            zip(&[("APPINFO/BAD.LSM", "version: 1\nC:\\COMMAND.COM\n")]),
            "so removing the package would delete",
        ),
        (patched(6, 8, 1), "BIN\\A.EXE is encrypted"),
        (patched(8, 10, 12), "BIN\\A.EXE uses the compression method"),
        (patched(8, 10, 14), "BIN\\A.EXE cannot be read"),
        (patched(14, 16, 0), "BIN\\A.EXE has the wrong CRC"),
        (b"not a zip".to_vec(), "not a readable ZIP"),
    ];
    let sandbox = sandbox();
    for (bytes, expected) in cases {
        sandbox.write("repo/bad.svp", bytes);
        sandbox.assert_refused("install repo/bad.svp -y", expected);
        sandbox.assert_refused("install bad -y", expected);
    }
    sandbox.run_ok("install tool -y");
}

#[test]
fn the_server_protocol_works_and_bad_checksums_and_error_pages_are_refused() {
    let mut sandbox = sandbox();
    sandbox.add_svardos_package("tool", "1.9+1", "", &[]);
    let [new, old] = ["1.10", "1.9+1"]
        .map(|version| std::fs::read(sandbox.path(format!("repo/tool-{version}.svp"))).unwrap());
    // The server's BSUM is the 16-bit BSD checksum.
    let checksum =
        new.iter().fold(0u16, |checksum, &byte| checksum.rotate_right(1).wrapping_add(byte.into()));
    let tool = format!(
        "TOOL        ver: 1.10       size: 1K        BSUM: {checksum:04X}\r\na tool with a\r\nlong story\r\n[alt versions: tool-1.9+1, tool-0.5,\r\ntool-1.0 beta]\r\n\r\n"
    );
    let listing =
        format!("{tool}WRONG       ver: 2 beta size: 1K        BSUM: 0001\r\nhas a bad sum\r\n");
    let server = Server::serving(&sandbox.path("root"));
    server.set_handler(move |request| {
        Some(Reply::Body(match request.path.strip_prefix("/repo/?a=")? {
            "search&p=::&lang=en" => listing.clone().into(),
            "search&p=::progs&lang=en" => tool.clone().into(),
            "pull&p=tool" | "pull&p=wrong" => new.clone(),
            "pull&p=tool-1.9+1" => old.clone(),
            _ => "<br />\n<b>Warning</b>: Undefined array key".into(),
        }))
    });
    sandbox.options = format!("--root root --source {}/repo", server.url);
    assert_eq!(
        column(&sandbox.run_ok("search cat:progs --json").json(), "summary"),
        ["a tool with a long story"]
    );
    sandbox.assert_refused("install wrong -y", "expected BSUM 0001");
    sandbox.assert_refused("install tool=0.5 -y", "it is a web page");
    sandbox.run_ok("install tool=1.9+1 -y");
    sandbox.run_ok("upgrade -y").assert_prints("1.9+1 > 1.10");
    sandbox.run_ok("show tool").assert_prints("Not for download 1.0 beta");
}

#[test]
fn removing_the_kernel_gets_a_warning_and_upgrading_it_does_not() {
    let sandbox = sandbox();
    for version in ["1", "2"] {
        sandbox.add_svardos_package("kernel", version, "", &["KERNEL.SYS"]);
    }
    sandbox.run_ok("install kernel=1 -y");
    assert!(!sandbox.run_ok("upgrade --dry-run").stderr.contains("needs to start"));
    sandbox
        .run_ok("remove kernel --dry-run")
        .assert_prints("removes KERNEL.SYS, which SvarDOS needs to start");
}

#[test]
fn show_prefers_an_installed_version_that_is_newer_than_the_sources() {
    let sandbox = sandbox();
    sandbox.run_ok("install tool -y");
    sandbox.shell("rm repo/*1.10*");
    let version =
        |name: &str| sandbox.run_ok(&format!("show {name} --json")).json()["version"].clone();
    assert_eq!([version("tool"), version("tool=1.9")], ["1.10", "1.9"]);
}

#[test]
fn an_lsm_with_cr_line_ends_is_refused_for_that_reason() {
    let sandbox = Sandbox::new("");
    sandbox.write("hello/APPINFO/HELLO.LSM", "version: 1.0\rdescription: greets you\r");
    sandbox.write("hello/PROGS/HELLO/HELLO.COM", "code");
    let output =
        sandbox.run_with_exit_code(1, "pack hello").assert_prints("lines end with CR alone");
    assert!(!output.stderr.contains("version"), "{output:?}");
}
