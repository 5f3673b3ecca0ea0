//! What DOS, PKG.EXE and FreeDOS do away from the usual drive.

use std::io::Write;

use test_support::column;

use crate::packages::zip;
use crate::sandbox::Sandbox;
use crate::server::{Reply, Server};

fn with_files(files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo --system svardos");
    sandbox.svp("tool", "1.1", "", &["BIN/TOOL.EXE"]);
    for (path, text) in files {
        sandbox.write(&format!("root/{path}"), text.replace('\n', "\r\n"));
    }
    sandbox
}

#[test]
fn dosdir_is_where_the_start_up_files_put_it() {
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
        sandbox.ok("install tool -y");
        assert!(sandbox.has("root/DOS/APPINFO/TOOL.LSM"), "{files:?}");
    }
    let said = with_files(setups[7]).ok("list");
    said.says("takes the space for part of the name").says("does not start with a drive");
}

#[test]
fn a_line_of_pkg_cfg_that_pkg_exe_ignores_is_ignored_with_a_warning() {
    for (line, why) in [
        ("DIR\tBIN\tC:\\X", "is split by tabs"),
        (" DIR BIN C:\\X", "starts with a space"),
        ("DIR BIN", "is not understood"),
        ("BOOTDRIVE 1", "names no drive"),
    ] {
        let sandbox = with_files(&[("SVARDOS/PKG.CFG", &format!("  # a comment\n{line}\n"))]);
        sandbox.ok("install tool -y").says("PKG.CFG, line 2").says(why);
        assert!(sandbox.has("root/SVARDOS/BIN/TOOL.EXE"), "{line}");
    }
    for (line, why) in
        [("DIR BIN  C:\\X", "just one space"), ("DIR PROGRAMMES C:\\X", "longer than eight")]
    {
        with_files(&[("SVARDOS/PKG.CFG", line)]).refuses("install tool -y", why);
    }
}

#[test]
fn a_long_folder_is_cut_as_dos_cuts_it_and_the_record_keeps_its_spelling() {
    let sandbox = with_files(&[("SVARDOS/PKG.CFG", "DIR BIN C:\\Development.tools\n")]);
    sandbox.ok("install tool -y").says("DOS takes C:\\Development.tools for C:\\Developm.too");
    assert!(sandbox.has("root/DEVELOPM.TOO/TOOL.EXE"));
    assert!(
        sandbox.read("root/SVARDOS/APPINFO/TOOL.LSM").contains("C:\\Development.tools\\tool.exe?")
    );
    sandbox.ok("verify");

    // Older installs used the long name.
    sandbox.shell("mv root/DEVELOPM.TOO root/DEVELOPMENT.TOOLS");
    sandbox.ok("remove tool -y");
    assert!(!sandbox.has("root/DEVELOPMENT.TOOLS"));
}

#[test]
fn an_older_lists_relative_lines_count_from_dosdir() {
    let list = "bin\\r.exe\nC:\\R.SYS\n..\\KEEP\n";
    let files =
        [("SVARDOS/PACKAGES/R.LST", list), ("SVARDOS/BIN/R.EXE", ""), ("R.SYS", ""), ("KEEP", "")];
    let sandbox = with_files(&files);
    sandbox.ok("owner 'C:\\SVARDOS\\BIN\\R.EXE'").says("r ?");
    sandbox.ok("remove r -y");
    assert_eq!(
        sandbox.files("root").into_keys().collect::<Vec<_>>(),
        ["KEEP", "SVARDOS", "SVARDOS/PACKAGES"]
    );
}

#[test]
fn a_new_pkg_cfg_sends_shells_to_the_root() {
    let sandbox = with_files(&[]);
    sandbox.svp("sh", "1", "", &["SHELLS/SH/SH.COM"]);
    sandbox.ok("install sh -y");
    assert!(sandbox.has("root/SH/SH.COM"));
}

#[test]
fn a_freedos_drive_is_listed_and_never_changed() {
    let signs: [&[(&str, &str)]; 4] = [
        &[("AUTOEXEC.BAT", "SET DOSDIR=C:\\FDOS\n"), ("FDOS/BIN/FDNPKG.CFG", "")],
        &[("FDOS/BIN/FDNPKG16.CFG", ""), ("FDOS/PKG.CFG", "")],
        &[("FDAUTO.BAT", "SET DOSDIR=C:\\FDOS\n"), ("FDOS/PKG.CFG", "")],
        &[],
    ];
    for sign in signs {
        let installed = [
            ("FDOS/APPINFO/TOOL.LSM", "version: 1.0\n"),
            ("FDOS/PACKAGES/TOOL.LST", "C:\\FDOS\\bin\\tool.exe\n"),
            ("FDOS/BIN/TOOL.EXE", ""),
        ];
        let mut sandbox = with_files(&[sign, &installed].concat());
        sandbox.options = "--root root --source repo".into();
        sandbox.ok("files tool").says("C:\\FDOS\\bin\\tool.exe");
        for change in ["upgrade -y", "remove tool -y", "install tool --reinstall -n"] {
            sandbox.refuses(change, "this is a FreeDOS drive").says("FDNPKG");
        }
    }
    let svardos = [("SVARDOS/PKG.CFG", ""), ("SVARDOS/BIN/FDNPKG.CFG", "")];
    with_files(&svardos).ok("install tool -y");
}

/// An archive whose first entry is LZMA, which the zip crate cannot write here.
fn with_lzma(name: &str, text: &str, others: &[(&str, &str)]) -> Vec<u8> {
    let options = lzma_rust2::LzmaOptions::with_preset(0);
    let mut writer = lzma_rust2::LzmaWriter::new_use_header(Vec::new(), &options, None).unwrap();
    writer.write_all(text.as_bytes()).unwrap();
    let alone = writer.finish().unwrap();
    let packed = [&[9, 20, 5, 0], &alone[..5], &alone[13..]].concat();

    let filler = "#".repeat(packed.len());
    let mut archive = zip(&[&[(name, &*filler)], others].concat());
    let find = |archive: &[u8], wanted: &[u8]| memchr::memmem::find(archive, wanted).unwrap();
    let data = find(&archive, filler.as_bytes());
    archive[data..data + packed.len()].copy_from_slice(&packed);
    for method in [8, find(&archive, b"PK\x01\x02") + 10] {
        archive[method] = 14;
        archive[method + 6..][..4].copy_from_slice(&crc32fast::hash(text.as_bytes()).to_le_bytes());
        archive[method + 14..][..4].copy_from_slice(&(text.len() as u32).to_le_bytes());
    }
    archive
}

#[test]
fn a_freedos_package_is_read_whole_and_installed_without_what_dos_cannot_hold() {
    let sandbox = with_files(&[]);
    let program = "machine code ".repeat(500);
    let others = [
        ("APPINFO/FD.DE", "Beschreibung"),
        ("APPINFO/FD.LSM", "version: 2\r\n"),
        ("SOURCE/FD/a long name.c", "int"),
    ];
    sandbox.write("repo/fd.zip", with_lzma("BIN/FD.EXE", &program, &others));
    sandbox.ok("unpack fd out");
    assert_eq!(sandbox.read("out/SOURCE/FD/A LONG NAME.C"), "int");
    sandbox.ok("install fd -y").says("the SOURCE folder of fd has names that DOS cannot hold");
    assert_eq!(sandbox.read("root/SVARDOS/FD.EXE"), program);
    assert_eq!(sandbox.read("root/SVARDOS/APPINFO/FD.DE"), "Beschreibung");
    assert!(!sandbox.has("root/SVARDOS/SOURCE"));
    assert_eq!(sandbox.installed(), ["fd"]);
    sandbox.ok("remove fd -y");
    assert_eq!(sandbox.files("root/SVARDOS/APPINFO").len(), 0);
}

#[test]
fn a_version_that_differs_is_never_nothing_to_do() {
    let sandbox = with_files(&[("SVARDOS/APPINFO/TOOL.LSM", "version: 1.01\n")]);
    for command in ["upgrade -y", "install tool -y", "list --upgradable"] {
        let ran = sandbox.ok(command).says("tool 1.01 differs from the source's 1.1");
        assert!(!ran.out.contains("Nothing to do"));
    }
    sandbox.ok("upgrade tool -y");
    sandbox.ok("upgrade -y").says("Nothing to do");
}

#[test]
fn the_servers_categories_are_those_of_today_and_those_that_it_publishes() {
    let sandbox = Sandbox::new("--root root --system svardos");
    sandbox.write("www/repo/_cats.json", r#"{"0":"core","7":"fonts"}"#);
    let server = Server::of(&sandbox.path("www"));
    server.answer(|request| {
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
            sandbox.ok(&format!("search cat:{category} --json --source {}/repo/", server.url));
        assert_eq!(column(&found.json(), "name"), [name]);
    }
}
