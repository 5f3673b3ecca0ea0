//! Tests of `pawl cat`, writing to a pipe and to a terminal.

use std::io::Write;

use serde_json::json;

use crate::sandbox::{PAWL, Sandbox};
use crate::terminal::Terminal;

/// DOS text with code page 437 box drawing, a clear-screen escape sequence and a final Ctrl-Z.
const DOS_TEXT: &[u8] = b"\xda\xc4\xc4\xbf caf\x82\r\n\x1b[2Jstill here\r\n\x1a";

/// Creates a sandbox whose source has the SvarDOS package `art`, with text and binary files.
fn dos_sandbox() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in [
        ("APPINFO/ART.LSM", &b"version: 1\r\ndescription: art"[..]),
        ("PROGS/ART/BOX.TXT", DOS_TEXT),
        ("PROGS/ART/ART.COM", b"\xb4\x09\xcd\x21\0Hi"),
        ("PROGS/ART/A/TWIN.TXT", b"a"),
        ("PROGS/ART/B/TWIN.TXT", &[b'b'; 300_000]),
    ] {
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes).unwrap();
    }
    sandbox.write("repo/art.svp", zip.finish().unwrap().into_inner());
    sandbox
}

#[test]
fn cat_pipes_raw_bytes_from_a_source_a_package_file_or_the_target() {
    let sandbox = dos_sandbox();
    let bytes = |line: &str| test_support::output(&mut sandbox.command(line)).stdout;
    for line in ["cat art box.txt", "cat repo/art.svp 'C:\\ART\\BOX.TXT'", "cat art art/Box.txt"] {
        assert_eq!(bytes(line), DOS_TEXT, "{line}");
    }
    sandbox.assert_refused(
        "cat art twin.txt",
        "is ambiguous: it matches C:\\art\\a\\twin.txt and C:\\art\\b\\twin.txt",
    );
    sandbox.assert_refused("cat art ox.txt", "art has no file ox.txt");
    assert_eq!(sandbox.shell("$PAWL cat repo/art.svp b/twin.txt | head -c 2").stderr, "");
    assert_eq!(
        sandbox.run_ok("cat art art.com --json").json(),
        json!({ "path": "C:\\art\\art.com", "size": 7, "encoding": null, "text": null })
    );
    sandbox.run_ok("install art --yes");
    sandbox.write("root/ART/BOX.TXT", "mine");
    assert_eq!(bytes("cat art box.txt"), b"mine");
    sandbox.shell("rm root/ART/BOX.TXT");
    sandbox.assert_refused("cat art box.txt", "box.txt is missing");
}

#[test]
fn cat_on_a_terminal_escapes_control_codes_and_shows_binary_files_as_hex() {
    let sandbox = dos_sandbox();
    Terminal::start(&sandbox, &PAWL, "cat art box.txt").wait_for("┌──┐ café\n^[[2Jstill here");
    Terminal::start(&sandbox, &PAWL, "cat art art.com")
        .wait_for("00000000  b4 09 cd 21 00 48 69  ")
        .wait_for("...!.Hi");
}

#[test]
fn cat_reads_an_unbuilt_recipe_and_follows_links_only_within_the_package() {
    let sandbox = Sandbox::new("--root root --source repo");
    let install = "mkdir -p $1/usr/bin $1/usr/lib; echo real > $1/usr/lib/a; ln -s ../lib/a $1/usr/bin/a; ln -s /etc/passwd $1/usr/bin/out";
    sandbox.add_kiss_recipe("a", 1, "", install);
    sandbox.run_ok("cat a build").assert_prints("echo real");
    sandbox.assert_refused("cat a /usr/lib/a", "is not built, and its recipe has no file");
    sandbox.run_ok("install a --yes");
    assert_eq!(sandbox.run_ok("cat a bin/a").stdout, "real\n");
    sandbox.assert_refused("cat a out", "is a link to /etc/passwd, which is not a file in a");
}
