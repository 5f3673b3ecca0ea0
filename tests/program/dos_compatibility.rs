//! Tests that pawl follows the rules of DOS, PKG.EXE and FreeDOS on drives with an unusual setup.

use std::io::Write;

use test_support::column;

use crate::packages::zip;
use crate::sandbox::Sandbox;
use crate::server::{Reply, Server};

/// Creates a SvarDOS target with these files (converted to CRLF), and a source that has `tool`.
fn with_files(files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo --system svardos");
    sandbox.add_svardos_package("tool", "1.1", "", &["BIN/TOOL.EXE"]);
    for (path, text) in files {
        sandbox.write(&format!("root/{path}"), text.replace('\n', "\r\n"));
    }
    sandbox
}

#[test]
fn dosdir_is_read_from_the_startup_files() {
    // Each setup must result in `DOSDIR=C:\DOS`.
    let setups: [&[(&str, &str)]; 16] = [
        &[("CONFIG.SYS", "SET DOSDIR=C:\\DOS\n")],
        &[("CONFIG.SYS", "SET DOSDIR=C:\\OLD\n"), ("AUTOEXEC.BAT", "set dosdir=\\DOS\n")],
        &[("CONFIG.SYS", "SET DOSDIR=C:\\OLD\n"), ("FDCONFIG.SYS", "!SET DOSDIR=C:\\DOS\n")],
        &[
            ("DCONFIG.SYS", "SET TOP=C:\nSHELL=COMMAND.COM /P=C:\\GO.BAT\n"),
            ("GO.BAT", "@SET DOSDIR=%TOP%\\DOS\n"),
            ("AUTOEXEC.BAT", "SET DOSDIR=C:\\OLD\n"),
        ],
        &[
            ("AUTOEXEC.BAT", "CALL C:\\PATHS\nREM SET DOSDIR=C:\\OLD\n"),
            ("PATHS.BAT", "SET DOSDIR=C:\\DOS\nCALL PATHS.BAT\n"),
        ],
        &[
            ("AUTOEXEC.BAT", "SET DOSDIR=C:\\DOS\nGOTO END\nSET DOSDIR=C:\\OLD\n:END\n"),
            ("DOS/APPINFO/A.LSM", "version: 1\n"),
        ],
        &[("AUTOEXEC.BAT", "IF EXIST C:\\DOS\\NUL SET DOSDIR=C:\\DOS\n")],
        &[("AUTOEXEC.BAT", "SET DOSDIR=C:\\DOS\nSET DOSDIR =C:\\OLD\nSET DOSDIR=\"C:\\OLD\"\n")],
        &[
            ("CONFIG.SYS", "1?SHELL=COMMAND.COM /P\n2?SHELL=COMMAND.COM /P=GAMES.BAT\n"),
            ("AUTOEXEC.BAT", "SET DOSDIR=C:\\DOS\n"),
        ],
        &[
            ("AUTOEXEC.BAT", "SET DOSDIR=C:\\DOS\nIF \"%DOSDIR%\"==\"\" SET DOSDIR=C:\\OLD\n"),
            ("OLD/PKG.CFG", ""),
        ],
        &[("AUTOEXEC.BAT", "SET D=C:\nIF \"%CONFIG%\"==\"2\" SET D=D:\nSET DOSDIR=%D%\\DOS\n")],
        &[
            ("DCONFIG.SYS", ""),
            ("AUTOEXEC.BAT", "SET DOSDIR=C:\\DOS\n"),
            ("DOS/PKG.CFG", ""),
            ("DOS/PKG.EXE", ""),
            ("FDCONFIG.SYS", "SHELL=COMMAND.COM /P=FDAUTO.BAT\n"),
            ("FDAUTO.BAT", "SET DOSDIR=C:\\FDOS\n"),
            ("FDOS/PACKAGES/A.LST", ""),
        ],
        &[
            ("AUTOEXEC.BAT", "IF EXIST C:\\ENV.BAT CALL C:\\ENV.BAT\n"),
            ("ENV.BAT", "SET DOSDIR=C:\\DOS\n"),
        ],
        &[("AUTOEXEC.BAT", "ENV\nSET DOSDIR=C:\\OLD\n"), ("ENV.BAT", "SET DOSDIR=C:\\DOS\n")],
        &[
            ("AUTOEXEC.BAT", "PATH C:\\A;C:\\BAT\nCALL ENV\n"),
            ("BAT/ENV.BAT", "SET DOSDIR=C:\\DOS\n"),
        ],
        &[("AUTOEXEC.BAT", "SET DOSDIR=C:\\DOS\n\x1a\nSET DOSDIR=C:\\OLD\n")],
    ];
    for files in setups {
        let sandbox = with_files(files);
        sandbox.run_ok("install tool -y");
        assert!(sandbox.exists("root/DOS/APPINFO/TOOL.LSM"), "{files:?}");
    }
    let output = with_files(setups[7]).run_ok("list");
    output
        .assert_prints("treats the space as part of the name")
        .assert_prints("does not start with a drive");
}

#[test]
fn invalid_pkg_cfg_lines_are_ignored_with_a_warning_or_refused() {
    for (line, expected) in [
        ("DIR\tBIN\tC:\\X", "is separated by tabs"),
        (" DIR BIN C:\\X", "starts with a space"),
        ("DIR BIN", "is not understood"),
        ("BOOTDRIVE 1", "has no drive letter"),
    ] {
        let sandbox = with_files(&[("SVARDOS/PKG.CFG", &format!("  # a comment\n{line}\n"))]);
        sandbox.run_ok("install tool -y").assert_prints("PKG.CFG, line 2").assert_prints(expected);
        assert!(sandbox.exists("root/SVARDOS/BIN/TOOL.EXE"), "{line}");
    }
    for (line, expected) in
        [("DIR BIN  C:\\X", "exactly one space"), ("DIR PROGRAMMES C:\\X", "longer than eight")]
    {
        with_files(&[("SVARDOS/PKG.CFG", line)]).assert_refused("install tool -y", expected);
    }
}

#[test]
fn a_long_folder_name_is_truncated_on_disk_but_not_in_the_record() {
    let sandbox = with_files(&[("SVARDOS/PKG.CFG", "DIR BIN C:\\Development.tools\n")]);
    sandbox
        .run_ok("install tool -y")
        .assert_prints("DOS shortens C:\\Development.tools to C:\\Developm.too");
    assert!(sandbox.exists("root/DEVELOPM.TOO/TOOL.EXE"));
    assert!(
        sandbox.read("root/SVARDOS/APPINFO/TOOL.LSM").contains("C:\\Development.tools\\tool.exe?")
    );
    sandbox.run_ok("verify");

    // A package that was installed under the untruncated name can still be removed.
    sandbox.shell("mv root/DEVELOPM.TOO root/DEVELOPMENT.TOOLS");
    sandbox.run_ok("remove tool -y");
    assert!(!sandbox.exists("root/DEVELOPMENT.TOOLS"));
}

#[test]
fn relative_paths_in_an_old_lst_record_are_resolved_from_dosdir() {
    let list = "bin\\r.exe\nC:\\R.SYS\n..\\KEEP\n";
    let files =
        [("SVARDOS/PACKAGES/R.LST", list), ("SVARDOS/BIN/R.EXE", ""), ("R.SYS", ""), ("KEEP", "")];
    let sandbox = with_files(&files);
    sandbox.run_ok("owner 'C:\\SVARDOS\\BIN\\R.EXE'").assert_prints("r ?");
    sandbox.run_ok("remove r -y");
    assert_eq!(
        sandbox.files("root").into_keys().collect::<Vec<_>>(),
        ["KEEP", "SVARDOS", "SVARDOS/PACKAGES"]
    );
}

#[test]
fn the_default_pkg_cfg_installs_shells_in_the_drive_root() {
    let sandbox = with_files(&[]);
    sandbox.add_svardos_package("sh", "1", "", &["SHELLS/SH/SH.COM"]);
    sandbox.run_ok("install sh -y");
    assert!(sandbox.exists("root/SH/SH.COM"));
}

#[test]
fn a_freedos_drive_can_be_read_but_not_changed() {
    let freedos_markers: [&[(&str, &str)]; 4] = [
        &[("AUTOEXEC.BAT", "SET DOSDIR=C:\\FDOS\n"), ("FDOS/BIN/FDNPKG.CFG", "")],
        &[("FDOS/BIN/FDNPKG16.CFG", ""), ("FDOS/PKG.CFG", "")],
        &[("FDAUTO.BAT", "SET DOSDIR=C:\\FDOS\n"), ("FDOS/PKG.CFG", "")],
        &[],
    ];
    for markers in freedos_markers {
        let installed = [
            ("FDOS/APPINFO/TOOL.LSM", "version: 1.0\n"),
            ("FDOS/PACKAGES/TOOL.LST", "C:\\FDOS\\bin\\tool.exe\n"),
            ("FDOS/BIN/TOOL.EXE", ""),
        ];
        let mut sandbox = with_files(&[markers, &installed].concat());
        sandbox.options = "--root root --source repo".into();
        sandbox.run_ok("files tool").assert_prints("C:\\FDOS\\bin\\tool.exe");
        for change in ["upgrade -y", "remove tool -y", "install tool --reinstall -n"] {
            sandbox.assert_refused(change, "this is a FreeDOS drive").assert_prints("FDNPKG");
        }
    }
    let svardos = [("SVARDOS/PKG.CFG", ""), ("SVARDOS/BIN/FDNPKG.CFG", "")];
    with_files(&svardos).run_ok("install tool -y");
}

/// Returns a ZIP archive whose first entry is compressed with LZMA. The zip crate cannot write that
/// here, so this stores a placeholder of the right length and then patches the archive.
fn zip_with_lzma(name: &str, text: &str, others: &[(&str, &str)]) -> Vec<u8> {
    let options = lzma_rust2::LzmaOptions::with_preset(0);
    let mut writer = lzma_rust2::LzmaWriter::new_use_header(Vec::new(), &options, None).unwrap();
    writer.write_all(text.as_bytes()).unwrap();
    let lzma_file = writer.finish().unwrap();
    // ZIP's LZMA header is a version and the length of the five property bytes. It omits the size.
    let packed = [&[9, 20, 5, 0], &lzma_file[..5], &lzma_file[13..]].concat();

    let filler = "#".repeat(packed.len());
    let mut archive = zip(&[&[(name, &*filler)], others].concat());
    let find = |archive: &[u8], needle: &[u8]| memchr::memmem::find(archive, needle).unwrap();
    let data = find(&archive, filler.as_bytes());
    archive[data..data + packed.len()].copy_from_slice(&packed);
    // Set the method (14 is LZMA), CRC and size, in the local header and in the central directory.
    for method in [8, find(&archive, b"PK\x01\x02") + 10] {
        archive[method] = 14;
        archive[method + 6..][..4].copy_from_slice(&crc32fast::hash(text.as_bytes()).to_le_bytes());
        archive[method + 14..][..4].copy_from_slice(&(text.len() as u32).to_le_bytes());
    }
    archive
}

#[test]
fn a_freedos_package_unpacks_fully_but_installs_without_its_long_named_sources() {
    let sandbox = with_files(&[]);
    let program = "machine code ".repeat(500);
    let others = [
        ("APPINFO/FD.DE", "Beschreibung"),
        ("APPINFO/FD.LSM", "version: 2\r\n"),
        ("SOURCE/FD/a long name.c", "int"),
    ];
    sandbox.write("repo/fd.zip", zip_with_lzma("BIN/FD.EXE", &program, &others));
    sandbox.run_ok("unpack fd out");
    assert_eq!(sandbox.read("out/SOURCE/FD/A LONG NAME.C"), "int");
    sandbox.run_ok("install fd -y").assert_prints(
        "the SOURCE folder of fd is skipped, because it has names that are not valid on DOS",
    );
    assert_eq!(sandbox.read("root/SVARDOS/FD.EXE"), program);
    assert_eq!(sandbox.read("root/SVARDOS/APPINFO/FD.DE"), "Beschreibung");
    assert!(!sandbox.exists("root/SVARDOS/SOURCE"));
    assert_eq!(sandbox.installed(), ["fd"]);
    sandbox.run_ok("remove fd -y");
    assert_eq!(sandbox.files("root/SVARDOS/APPINFO").len(), 0);
}

#[test]
fn a_differing_version_is_reported_instead_of_nothing_to_do() {
    let sandbox = with_files(&[("SVARDOS/APPINFO/TOOL.LSM", "version: 1.01\n")]);
    for command in ["upgrade -y", "install tool -y", "list --upgradable"] {
        let output =
            sandbox.run_ok(command).assert_prints("tool 1.01 differs from the source's 1.1");
        assert!(!output.stdout.contains("Nothing to do"));
    }
    sandbox.run_ok("upgrade tool -y");
    sandbox.run_ok("upgrade -y").assert_prints("Nothing to do");
}

#[test]
fn category_search_uses_built_in_and_server_published_categories() {
    let sandbox = Sandbox::new("--root root --system svardos");
    sandbox.write("www/repo/_cats.json", r#"{"0":"core","7":"fonts"}"#);
    let server = Server::serving(&sandbox.path("www"));
    server.set_handler(|request| {
        let line = |name: &str| format!("{name}  ver: 1  size: 1K  BSUM: 0001\r\nabout it\r\n\r\n");
        let listing = match request.path.split(['=', '&']).nth(3)? {
            "::" => line("mysh") + &line("sans"),
            "::shells" => line("mysh"),
            "::fonts" => line("sans"),
            _ => "none".into(),
        };
        Some(Reply::Body(listing.into()))
    });
    for (category, name) in [("shells", "mysh"), ("fonts", "sans")] {
        let found =
            sandbox.run_ok(&format!("search cat:{category} --json --source {}/repo/", server.url));
        assert_eq!(column(&found.json(), "name"), [name]);
    }
}
