//! `pawl cat`, into a pipe and onto a terminal.

use std::io::Write;

use serde_json::json;

use crate::sandbox::{PAWL, Sandbox};
use crate::terminal::Terminal;

const BOX: &[u8] = b"\xda\xc4\xc4\xbf caf\x82\r\n\x1b[2Jstill here\r\n\x1a";

fn dos() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo");
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in [
        ("APPINFO/ART.LSM", &b"version: 1\r\ndescription: art"[..]),
        ("PROGS/ART/BOX.TXT", BOX),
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
fn a_pipe_gets_the_bytes_of_an_offer_a_file_or_what_is_installed() {
    let sandbox = dos();
    let bytes = |line: &str| test_support::output(&mut sandbox.command(line)).stdout;
    for line in ["cat art box.txt", "cat repo/art.svp 'C:\\ART\\BOX.TXT'", "cat art art/Box.txt"] {
        assert_eq!(bytes(line), BOX, "{line}");
    }
    sandbox.refuses("cat art twin.txt", "could be C:\\art\\a\\twin.txt and C:\\art\\b\\twin.txt");
    sandbox.refuses("cat art ox.txt", "art has no file ox.txt");
    assert_eq!(sandbox.shell("$PAWL cat repo/art.svp b/twin.txt | head -c 2").err, "");
    assert_eq!(
        sandbox.ok("cat art art.com --json").json(),
        json!({ "path": "C:\\art\\art.com", "size": 7, "encoding": null, "text": null })
    );
    sandbox.ok("install art --yes");
    sandbox.write("root/ART/BOX.TXT", "mine");
    assert_eq!(bytes("cat art box.txt"), b"mine");
    sandbox.shell("rm root/ART/BOX.TXT");
    sandbox.refuses("cat art box.txt", "box.txt is missing");
}

#[test]
fn a_terminal_gets_inert_text_or_hexadecimal() {
    let sandbox = dos();
    Terminal::start(&sandbox, &PAWL, "cat art box.txt").press("", "┌──┐ café\n^[[2Jstill here");
    Terminal::start(&sandbox, &PAWL, "cat art art.com")
        .press("", "00000000  b4 09 cd 21 00 48 69  ")
        .press("", "...!.Hi");
}

#[test]
fn a_recipe_is_read_until_it_is_built_and_links_are_followed_within_the_package() {
    let sandbox = Sandbox::new("--root root --source repo");
    let install = "mkdir -p $1/usr/bin $1/usr/lib; echo real > $1/usr/lib/a; ln -s ../lib/a $1/usr/bin/a; ln -s /etc/passwd $1/usr/bin/out";
    sandbox.kiss("a", 1, "", install);
    sandbox.ok("cat a build").says("echo real");
    sandbox.refuses("cat a /usr/lib/a", "is not built, and its recipe has no file");
    sandbox.ok("install a --yes");
    assert_eq!(sandbox.ok("cat a bin/a").out, "real\n");
    sandbox.refuses("cat a out", "is a link to /etc/passwd, which is no file of a");
}
