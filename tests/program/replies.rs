//! Replies that are compressed, partial, deferred or unchanged.

use std::io::{Read, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::network::{PACKAGE, served};
use crate::sandbox::{Sandbox, require_root};
use crate::server::{Reply, Request, Server};
use crate::systems::every_system;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn claw() -> (Sandbox, Server) {
    let mut sandbox = Sandbox::new("");
    sandbox.claw("core", 1, &[], &["init.lua", "old.gz"]);
    let server = Server::of(&sandbox.path("repo"));
    sandbox.options = format!("--root root --source {}", server.url);
    (sandbox, server)
}

#[test]
fn a_compressed_reply_is_unpacked_or_refused_and_a_gzip_file_stays_one() {
    let (sandbox, server) = claw();
    let answer_with = |coding: &'static str, body: Vec<u8>| {
        server.answer(move |request| {
            assert_eq!(request.header("accept-encoding"), Some("identity"));
            match &*request.path {
                "/init.lua" => Some(Reply::Raw(
                    "200 OK",
                    format!("Content-Encoding: {coding}\r\n"),
                    body.clone(),
                )),
                "/old.gz" => {
                    Some(Reply::Raw("200 OK", "Content-Encoding: x-gzip\r\n".into(), gzip(b"old")))
                }
                _ => None,
            }
        });
    };
    answer_with("br", gzip(b"boot"));
    sandbox.refuses("install core -y", "packed as br");
    answer_with("gzip", gzip(b"boot")[..15].into());
    sandbox.refuses("install core -y", "cannot download");
    answer_with("GZIP", gzip(b"boot"));
    sandbox.ok("install core -y");
    assert_eq!(sandbox.read("root/init.lua"), "boot");
    assert_eq!(std::fs::read(sandbox.path("root/old.gz")).unwrap(), gzip(b"old"));
}

/// A tenth of the file, from where the request asks, and then a cut.
fn a_tenth(request: &Request, file: &[u8]) -> Reply {
    let range = request.header("range").map(|range| range[6..range.len() - 1].parse().unwrap());
    let from = range.unwrap_or(0);
    let whole = file.len();
    let headers = format!(
        "ETag: \"1\"\r\nContent-Length: {}\r\nContent-Range: bytes {from}-{}/{whole}\r\n",
        whole - from,
        whole - 1
    );
    let status = if range.is_some() { "206 Partial Content" } else { "200 OK" };
    Reply::Raw(status, headers, file[from..whole.min(from + whole.div_ceil(10))].into())
}

#[test]
fn a_download_that_advances_is_not_given_up_with_or_without_a_checksum() {
    let (sandbox, server, package) = served();
    server.answer(move |request| (request.path == PACKAGE).then(|| a_tenth(request, &package)));
    sandbox.ok("install tzbook -y");
    assert_eq!(server.requests(PACKAGE).len(), 10);

    let (sandbox, server) = claw();
    let text = "0123456789abcdefghij";
    server.answer(move |request| {
        assert_eq!(request.header("if-range"), request.header("range").map(|_| "\"1\""));
        (request.path == "/init.lua").then(|| a_tenth(request, text.as_bytes()))
    });
    sandbox.ok("install core -y");
    assert_eq!(sandbox.read("root/init.lua"), text);
}

#[test]
fn a_part_from_the_wrong_place_is_not_joined() {
    let (sandbox, server) = claw();
    server.answer(|request| match (&*request.path, request.repeat) {
        ("/init.lua", 0) => Some(a_tenth(request, b"0123456789")),
        ("/init.lua", 1) => Some(Reply::Raw(
            "206 Partial Content",
            "Content-Range: bytes 5-9/10\r\n".into(),
            "56789".into(),
        )),
        _ => None,
    });
    sandbox.ok("install core -y");
    assert_eq!(sandbox.read("root/init.lua"), "core 1");
}

#[test]
fn retry_after_may_be_a_date_by_the_servers_clock() {
    let (sandbox, server, _) = served();
    let defer_until = |date: &'static str| {
        let headers = format!("Date: Sun, 06 Nov 1994 08:49:37 GMT\r\nRetry-After: {date}\r\n");
        server.answer(move |request| {
            (request.path == PACKAGE && request.repeat == 0)
                .then(|| Reply::Status("503 Busy", headers.clone()))
        });
    };
    for date in [
        "Sun, 06 Nov 1994 09:49:37 GMT",
        "Sunday, 06-Nov-94 09:49:37 GMT",
        "Sun Nov  6 09:49:37 1994",
        "3600",
    ] {
        defer_until(date);
        sandbox.refuses("install tzbook -y", "it asks to be tried again in 60 min");
    }
    defer_until("Sun, 06 Nov 1994 08:49:38 GMT");
    sandbox.ok("install tzbook -y");
}

/// Serves a folder with one of the two validators. Returns the count of bodies sent.
fn validating(server: &Server, folder: PathBuf, by_tag: bool) -> Arc<AtomicUsize> {
    let sent = Arc::new(AtomicUsize::new(0));
    let counter = sent.clone();
    server.answer(move |request| {
        let body = std::fs::read(folder.join(&request.path[1..])).ok()?;
        let sum = crc32fast::hash(&body);
        let (name, condition, value) = match by_tag {
            true => ("ETag", "if-none-match", format!("W/\"{sum}\"")),
            false => (
                "Last-Modified",
                "if-modified-since",
                format!("Sun, 06 Nov 1994 08:{:02}:{:02} GMT", sum % 60, sum / 60 % 60),
            ),
        };
        if request.header(condition) == Some(&value) {
            return Some(Reply::Status("304 Not Modified", String::new()));
        }
        counter.fetch_add(1, Ordering::SeqCst);
        Some(Reply::Raw("200 OK", format!("{name}: {value}\r\n"), body))
    });
    sent
}

#[test]
fn refreshing_an_unchanged_index_downloads_nothing() {
    let (sandbox, server, _) = served();
    sandbox.ok("refresh");
    server.answer(|_| None);
    sandbox.ok("refresh");
    assert_eq!(server.requests("/repo").len(), server.requests("/repo.").len());

    std::fs::remove_file(sandbox.path("demo/sources/Orchard/repo.sha256")).unwrap();
    sandbox.claw("core", 1, &[], &[]);
    sandbox.write("dos/_index.json", r#"{"a": {"versions": {"a.svp": {"ver": "1"}}}}"#);
    let mut sandbox = sandbox;
    for (folder, by_tag) in [("demo/sources/Orchard", true), ("dos", false), ("repo", true)] {
        let server = Server::of(&sandbox.path(folder));
        let sent = validating(&server, sandbox.path(folder), by_tag);
        sandbox.options = format!("--source {}", server.url);
        let first = sandbox.ok("refresh").out;
        assert_ne!(sent.swap(0, Ordering::SeqCst), 0);
        assert_eq!(
            (sandbox.ok("refresh").out, sent.load(Ordering::SeqCst)),
            (first, 0),
            "{folder}"
        );
        if folder == "repo" {
            sandbox.write("repo/data/app-claw/core.1.c2p", "core\nSomething new\n");
            sandbox.ok("refresh");
            assert_eq!(sent.load(Ordering::SeqCst), 1);
            sandbox.ok("search --offline").says("Something new");
        }
    }
}

#[test]
fn a_silent_server_is_asked_once_when_its_last_index_is_at_hand() {
    let (sandbox, server, _) = served();
    sandbox.ok("refresh");
    server.answer(|_| Some(Reply::Stall(vec![0; 9], 0)));
    sandbox.ok("search easel").says("Paint with layers").says("its cached index is used");
    assert_eq!(server.requests("").len(), 1);
}

#[test]
fn every_spelling_of_a_coding_is_unpacked() {
    let level = flate2::Compression::fast();
    let packed = |mut encoder: Box<dyn Read>| {
        let mut bytes = Vec::new();
        encoder.read_to_end(&mut bytes).map(|_| bytes).unwrap()
    };
    let forms = [
        ("identity\r\nContent-Encoding: gzip", gzip(b"boot")),
        ("deflate", packed(Box::new(flate2::read::ZlibEncoder::new(&b"boot"[..], level)))),
        ("deflate", packed(Box::new(flate2::read::DeflateEncoder::new(&b"boot"[..], level)))),
    ];
    for (coding, body) in forms {
        let (sandbox, server) = claw();
        server.answer(move |request| {
            let headers = format!("Content-Encoding: {coding}\r\n");
            (request.path == "/init.lua").then(|| Reply::Raw("200 OK", headers, body.clone()))
        });
        sandbox.ok("install core -y");
        assert_eq!(sandbox.read("root/init.lua"), "boot", "{coding}");
    }
}

#[test]
fn what_a_login_page_or_a_newer_index_left_is_not_taken_for_the_servers_file() {
    const NEWER: &str = "Last-Modified: Sun, 06 Nov 1994 08:00:00 GMT\r\n";
    const OLDER: &str = "Last-Modified: Sat, 05 Nov 1994 08:00:00 GMT\r\n";
    let cases =
        [("<html>Log in</html>", 1, ""), ("Log in", 1, ""), ("gone.c2x\ngone.1.c2p\n", 0, OLDER)];
    for (page, status, date_in_304) in cases {
        let (mut sandbox, server) = claw();
        sandbox.options += " --system claw";
        server.answer(move |_| Some(Reply::Raw("200 OK", NEWER.into(), page.into())));
        sandbox.exits(status, "refresh");
        server.answer(move |request| {
            let unchanged = || Reply::Status("304 Not Modified", date_in_304.into());
            request.header("if-modified-since").map(|_| unchanged())
        });
        sandbox.ok("install core -y");
    }
}

#[test]
fn bytes_that_match_their_checksum_are_accepted_whatever_their_coding() {
    for coding in ["gzip", "br", "UTF-8"] {
        let (sandbox, server, package) = served();
        server.answer(move |request| {
            let header = format!("Content-Encoding: {coding}\r\n");
            (request.path == PACKAGE).then(|| Reply::Raw("200 OK", header, package.clone()))
        });
        sandbox.ok("install tzbook -y");
        assert_eq!(server.requests(PACKAGE).len(), 1, "{coding}");
    }
}

#[test]
fn no_cached_file_holds_a_password() {
    for sample in &every_system()[..3] {
        let mut sandbox = sample.sandbox();
        let server = Server::of(&sandbox.path(format!("demo/sources/{}", sample.source)));
        let source = server.url.replace("://", "://user:s3cret@");
        sandbox.options = format!("--system {} --root root --source {source}/", sample.system);
        sandbox.ok(&format!("install {} -y", sample.tool));
        sandbox.ok("search --offline").says(sample.app);
        for (path, (_, bytes)) in sandbox.files("home") {
            assert!(!String::from_utf8_lossy(&bytes).contains("s3cret"), "{path}");
        }
    }
}

#[test]
#[ignore = "needs root"]
fn root_leaves_the_cache_and_the_history_to_the_owner_of_home() {
    require_root();
    let (sandbox, _server, _) = served();
    sandbox.shell("mkdir -p home; chown -R 65534 home");
    sandbox.ok("install tzbook -y");
    sandbox.ok("hold tzbook");
    assert_eq!(sandbox.shell("find home ! -user 65534 ! -name old.bin").out, "");
}
