//! Tests of HTTP responses that are compressed, partial, deferred (`Retry-After`) or unchanged
//! (304).

use std::io::{Read, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::network::{PACKAGE, served_sandbox};
use crate::sandbox::{Sandbox, require_root};
use crate::server::{Reply, Request, Server};
use crate::systems::every_system;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Creates a sandbox whose source is a CLAW repository served over HTTP.
fn served_claw_sandbox() -> (Sandbox, Server) {
    let mut sandbox = Sandbox::new("");
    sandbox.add_claw_package("core", 1, &[], &["init.lua", "old.gz"]);
    let server = Server::serving(&sandbox.path("repo"));
    sandbox.options = format!("--root root --source {}", server.url);
    (sandbox, server)
}

#[test]
fn content_encoding_is_decoded_or_refused_but_a_gz_file_stays_compressed() {
    let (sandbox, server) = served_claw_sandbox();
    let answer_with = |encoding: &'static str, body: Vec<u8>| {
        server.set_handler(move |request| {
            assert_eq!(request.header("accept-encoding"), Some("identity"));
            match &*request.path {
                "/init.lua" => Some(Reply::Raw(
                    "200 OK",
                    format!("Content-Encoding: {encoding}\r\n"),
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
    sandbox.assert_refused("install core -y", "unsupported content encoding br");
    answer_with("gzip", gzip(b"boot")[..15].into());
    sandbox.assert_refused("install core -y", "cannot download");
    answer_with("GZIP", gzip(b"boot"));
    sandbox.run_ok("install core -y");
    assert_eq!(sandbox.read("root/init.lua"), "boot");
    assert_eq!(std::fs::read(sandbox.path("root/old.gz")).unwrap(), gzip(b"old"));
}

/// Returns a response that announces the rest of `file` from the requested offset, but is cut off
/// after a tenth of the file's size.
fn truncated_reply(request: &Request, file: &[u8]) -> Reply {
    let range = request.header("range").map(|range| range[6..range.len() - 1].parse().unwrap());
    let start = range.unwrap_or(0);
    let total = file.len();
    let headers = format!(
        "ETag: \"1\"\r\nContent-Length: {}\r\nContent-Range: bytes {start}-{}/{total}\r\n",
        total - start,
        total - 1
    );
    let status = if range.is_some() { "206 Partial Content" } else { "200 OK" };
    Reply::Raw(status, headers, file[start..total.min(start + total.div_ceil(10))].into())
}

#[test]
fn a_download_is_resumed_for_as_long_as_it_makes_progress() {
    let (sandbox, server, package) = served_sandbox();
    server.set_handler(move |request| {
        (request.path == PACKAGE).then(|| truncated_reply(request, &package))
    });
    sandbox.run_ok("install tzbook -y");
    assert_eq!(server.requests(PACKAGE).len(), 10);

    let (sandbox, server) = served_claw_sandbox();
    let text = "0123456789abcdefghij";
    server.set_handler(move |request| {
        assert_eq!(request.header("if-range"), request.header("range").map(|_| "\"1\""));
        (request.path == "/init.lua").then(|| truncated_reply(request, text.as_bytes()))
    });
    sandbox.run_ok("install core -y");
    assert_eq!(sandbox.read("root/init.lua"), text);
}

#[test]
fn a_range_response_with_the_wrong_offset_is_discarded() {
    let (sandbox, server) = served_claw_sandbox();
    server.set_handler(|request| match (&*request.path, request.earlier_requests) {
        ("/init.lua", 0) => Some(truncated_reply(request, b"0123456789")),
        ("/init.lua", 1) => Some(Reply::Raw(
            "206 Partial Content",
            "Content-Range: bytes 5-9/10\r\n".into(),
            "56789".into(),
        )),
        _ => None,
    });
    sandbox.run_ok("install core -y");
    assert_eq!(sandbox.read("root/init.lua"), "core 1");
}

#[test]
fn a_retry_after_date_is_measured_against_the_servers_clock() {
    let (sandbox, server, _) = served_sandbox();
    let defer_until = |date: &'static str| {
        let headers = format!("Date: Sun, 06 Nov 1994 08:49:37 GMT\r\nRetry-After: {date}\r\n");
        server.set_handler(move |request| {
            (request.path == PACKAGE && request.earlier_requests == 0)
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
        sandbox.assert_refused("install tzbook -y", "try again in 60 min, as the server asks");
    }
    defer_until("Sun, 06 Nov 1994 08:49:38 GMT");
    sandbox.run_ok("install tzbook -y");
}

/// Makes `server` answer conditional requests for `folder`, using `ETag` or else `Last-Modified`.
/// Returns a counter of the responses that had a body.
fn serve_conditionally(server: &Server, folder: PathBuf, use_etag: bool) -> Arc<AtomicUsize> {
    let sent = Arc::new(AtomicUsize::new(0));
    let counter = sent.clone();
    server.set_handler(move |request| {
        let body = std::fs::read(folder.join(&request.path[1..])).ok()?;
        let checksum = crc32fast::hash(&body);
        let (name, condition, value) = match use_etag {
            true => ("ETag", "if-none-match", format!("W/\"{checksum}\"")),
            false => (
                "Last-Modified",
                "if-modified-since",
                format!("Sun, 06 Nov 1994 08:{:02}:{:02} GMT", checksum % 60, checksum / 60 % 60),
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
    let (sandbox, server, _) = served_sandbox();
    sandbox.run_ok("refresh");
    server.set_handler(|_| None);
    sandbox.run_ok("refresh");
    assert_eq!(server.requests("/repo").len(), server.requests("/repo.").len());

    std::fs::remove_file(sandbox.path("demo/sources/Orchard/repo.sha256")).unwrap();
    sandbox.add_claw_package("core", 1, &[], &[]);
    sandbox.write("dos/_index.json", r#"{"a": {"versions": {"a.svp": {"ver": "1"}}}}"#);
    let mut sandbox = sandbox;
    for (folder, use_etag) in [("demo/sources/Orchard", true), ("dos", false), ("repo", true)] {
        let server = Server::serving(&sandbox.path(folder));
        let sent = serve_conditionally(&server, sandbox.path(folder), use_etag);
        sandbox.options = format!("--source {}", server.url);
        let first = sandbox.run_ok("refresh").stdout;
        assert_ne!(sent.swap(0, Ordering::SeqCst), 0);
        assert_eq!(
            (sandbox.run_ok("refresh").stdout, sent.load(Ordering::SeqCst)),
            (first, 0),
            "{folder}"
        );
        if folder == "repo" {
            sandbox.write("repo/data/app-claw/core.1.c2p", "core\nSomething new\n");
            sandbox.run_ok("refresh");
            assert_eq!(sent.load(Ordering::SeqCst), 1);
            sandbox.run_ok("search --offline").assert_prints("Something new");
        }
    }
}

#[test]
fn a_stalled_server_is_not_retried_when_its_index_is_cached() {
    let (sandbox, server, _) = served_sandbox();
    sandbox.run_ok("refresh");
    server.set_handler(|_| Some(Reply::Stall(vec![0; 9], 0)));
    sandbox
        .run_ok("search easel")
        .assert_prints("Paint with layers")
        .assert_prints("its cached index is used");
    assert_eq!(server.requests("").len(), 1);
}

#[test]
fn repeated_encoding_headers_and_both_deflate_formats_are_decoded() {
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
    for (encoding, body) in forms {
        let (sandbox, server) = served_claw_sandbox();
        server.set_handler(move |request| {
            let headers = format!("Content-Encoding: {encoding}\r\n");
            (request.path == "/init.lua").then(|| Reply::Raw("200 OK", headers, body.clone()))
        });
        sandbox.run_ok("install core -y");
        assert_eq!(sandbox.read("root/init.lua"), "boot", "{encoding}");
    }
}

#[test]
fn a_cached_login_page_or_mismatched_index_is_not_revalidated_by_a_304() {
    const NEWER: &str = "Last-Modified: Sun, 06 Nov 1994 08:00:00 GMT\r\n";
    const OLDER: &str = "Last-Modified: Sat, 05 Nov 1994 08:00:00 GMT\r\n";
    let cases =
        [("<html>Log in</html>", 1, ""), ("Log in", 1, ""), ("gone.c2x\ngone.1.c2p\n", 0, OLDER)];
    for (page, status, date_in_304) in cases {
        let (mut sandbox, server) = served_claw_sandbox();
        sandbox.options += " --system claw";
        server.set_handler(move |_| Some(Reply::Raw("200 OK", NEWER.into(), page.into())));
        sandbox.run_with_exit_code(status, "refresh");
        server.set_handler(move |request| {
            let unchanged = || Reply::Status("304 Not Modified", date_in_304.into());
            request.header("if-modified-since").map(|_| unchanged())
        });
        sandbox.run_ok("install core -y");
    }
}

#[test]
fn a_download_that_matches_its_checksum_is_accepted_whatever_its_content_encoding() {
    for encoding in ["gzip", "br", "UTF-8"] {
        let (sandbox, server, package) = served_sandbox();
        server.set_handler(move |request| {
            let header = format!("Content-Encoding: {encoding}\r\n");
            (request.path == PACKAGE).then(|| Reply::Raw("200 OK", header, package.clone()))
        });
        sandbox.run_ok("install tzbook -y");
        assert_eq!(server.requests(PACKAGE).len(), 1, "{encoding}");
    }
}

#[test]
fn no_cached_file_holds_a_password() {
    for sample in &every_system()[..3] {
        let mut sandbox = sample.sandbox();
        let server = Server::serving(&sandbox.path(format!("demo/sources/{}", sample.source)));
        let source = server.url.replace("://", "://user:s3cret@");
        sandbox.options = format!("--system {} --root root --source {source}/", sample.system);
        sandbox.run_ok(&format!("install {} -y", sample.tool));
        sandbox.run_ok("search --offline").assert_prints(sample.app);
        for (path, (_, bytes)) in sandbox.files("home") {
            assert!(!String::from_utf8_lossy(&bytes).contains("s3cret"), "{path}");
        }
    }
}

#[test]
#[ignore = "needs root"]
fn root_keeps_the_cache_and_history_owned_by_the_owner_of_home() {
    require_root();
    let (sandbox, _server, _) = served_sandbox();
    sandbox.shell("mkdir -p home; chown -R 65534 home");
    sandbox.run_ok("install tzbook -y");
    sandbox.run_ok("hold tzbook");
    assert_eq!(sandbox.shell("find home ! -user 65534 ! -name old.bin").stdout, "");
}
