//! Tests with servers that misbehave. No failure may damage the target or the last good index.

use std::sync::{Arc, Condvar, Mutex};

use test_support::TIMEOUT;

use crate::sandbox::Sandbox;
use crate::server::{Reply, Server};

/// The URL path of the `tzbook` package.
pub const PACKAGE: &str = "/packages/tzbook-2026.2-1-any.hpkg";

/// Creates a Haiku sandbox whose source is served over HTTP, with a timeout of one second. Returns
/// the sandbox, the server and the contents of [`PACKAGE`].
pub fn served_sandbox() -> (Sandbox, Server, Vec<u8>) {
    let mut sandbox = crate::haiku::sandbox();
    let server = Server::serving(&sandbox.path("demo/sources/Orchard"));
    sandbox.write("c.toml", "timeout = 1");
    sandbox.options = format!("--config c.toml --root root --source {}", server.url);
    let package = std::fs::read(sandbox.path(format!("demo/sources/Orchard{PACKAGE}"))).unwrap();
    (sandbox, server, package)
}

#[test]
fn redirects_and_chunked_responses_work_and_a_redirect_loop_fails() {
    let (sandbox, server, _) = served_sandbox();
    let other = Server::serving(&sandbox.path("root"));
    let folder = sandbox.path("demo/sources/Orchard");
    other.set_handler(move |request| {
        std::fs::read(folder.join(&request.path[1..])).ok().map(Reply::Chunked)
    });
    let url = other.url.clone();
    server.set_handler(move |request| {
        Some(Reply::Status("302 Found", format!("Location: {url}{}\r\n", request.path)))
    });
    sandbox.run_ok("install tzbook -y");
    server.set_handler(|request| {
        Some(Reply::Status("302 Found", format!("Location: {}\r\n", request.path)))
    });
    sandbox.run_with_exit_code(1, "refresh").assert_prints("too many redirects");
}

#[test]
fn a_cut_or_stalled_download_is_resumed_and_then_verified() {
    for reply in [Reply::Cut, Reply::Stall] {
        let (sandbox, server, package) = served_sandbox();
        server.set_handler(move |request| {
            (request.path == PACKAGE && request.earlier_requests == 0)
                .then(|| reply(package.clone(), 100))
        });
        sandbox.run_ok("install tzbook -y");
        assert_eq!(server.requests(PACKAGE), [None, Some(100)]);
    }
    let (sandbox, server, package) = served_sandbox();
    server.set_handler(move |request| {
        (request.path == PACKAGE && request.earlier_requests == 0)
            .then(|| Reply::Cut(vec![0; package.len()], 100))
    });
    sandbox.run_ok("install tzbook -y");
    assert_eq!(
        server.requests(PACKAGE),
        [None, Some(100), None],
        "a wrong first piece is thrown away"
    );
}

#[test]
fn retries_are_limited_and_only_for_transient_errors() {
    let (sandbox, server, package) = served_sandbox();
    for (status, tries) in [
        ("404 Not Found", 1),
        ("403 Forbidden", 1),
        ("429 Too Many Requests", 4),
        ("503 Service Unavailable", 4),
    ] {
        server.set_handler(move |request| {
            (request.path == PACKAGE).then(|| Reply::Status(status, String::new()))
        });
        sandbox.assert_refused("install tzbook -y", status);
        assert_eq!(server.requests(PACKAGE).len(), tries);
    }
    server.set_handler(move |request| {
        (request.path == PACKAGE).then(|| Reply::Cut(package.clone(), 10))
    });
    sandbox.assert_refused("install tzbook -y", "the connection was closed early");
    server.set_handler(|request| {
        (request.path == PACKAGE && request.earlier_requests == 0)
            .then(|| Reply::Status("429 Too Many Requests", "Retry-After: 1\r\n".into()))
    });
    sandbox.run_ok("install tzbook -y");
}

#[test]
fn a_corrupt_or_missing_download_changes_nothing() {
    let (sandbox, server, _) = served_sandbox();
    server.set_handler(|request| {
        (request.path == PACKAGE).then(|| Reply::Body("<html>Sign in</html>".into()))
    });
    sandbox.assert_refused("install almanac -y", "has the wrong checksum");
    server.set_handler(|request| {
        (request.path == PACKAGE).then(|| Reply::Status("404 Not Found", String::new()))
    });
    sandbox.assert_refused("install almanac -y", "may have been removed from the source");
}

#[test]
fn a_failed_refresh_keeps_the_cached_index() {
    let (sandbox, server, _) = served_sandbox();
    sandbox.run_ok("refresh");
    type Answer = fn(&str) -> Option<Reply>;
    let replies: [(Answer, &str); 5] = [
        (|_| Some(Reply::Body("[]".into())), "not a Haiku repository index"),
        (|_| Some(Reply::Body("<html>Oops</html>".into())), "not a Haiku repository index"),
        (|_| Some(Reply::Status("500 Internal Server Error", String::new())), "500"),
        (|_| Some(Reply::Status("404 Not Found", String::new())), "404"),
        (
            |path| (path == "/repo.sha256").then(|| Reply::Body("0".repeat(64).into())),
            "does not match repo.sha256",
        ),
    ];
    for (reply, cause) in replies {
        server.set_handler(move |request| reply(&request.path));
        sandbox
            .run_with_exit_code(1, "refresh")
            .assert_prints(cause)
            .assert_prints("its cached index is used, under a minute old");
        sandbox.run_ok("search easel --offline").assert_prints("Paint with layers");
    }
}

#[test]
fn junk_from_a_claw_server_is_rejected_and_the_cached_index_is_kept() {
    let mut sandbox = Sandbox::new("");
    sandbox.add_claw_package("core", 1, &[], &["init.lua"]);
    let server = Server::serving(&sandbox.path("repo"));
    sandbox.options = format!("--root root --source {}", server.url);
    sandbox.run_ok("refresh");
    for body in ["[]", "<html>see core.1</html>", ""] {
        server.set_handler(move |_| Some(Reply::Body(body.into())));
        sandbox.run_ok("search").assert_prints("About core").assert_prints("is unreachable");
    }
    server.set_handler(|request| {
        (request.path == "/init.lua").then(|| Reply::Body("<!DOCTYPE html>".into()))
    });
    sandbox.assert_refused("install core -y", "is a web page");
}

#[test]
fn offline_uses_the_cache_and_a_dead_source_leaves_the_others_working() {
    let (sandbox, server, _) = served_sandbox();
    sandbox
        .run_ok("install tzbook -y --source http://127.0.0.1:1")
        .assert_prints("127.0.0.1:1 is unreachable");
    sandbox.run_ok("remove tzbook -y");
    server.set_handler(|_| None);
    sandbox.run_ok("install tzbook -y --offline");
    sandbox.assert_refused("install libplot -y --offline", "is not in the cache");
    assert_eq!(server.requests(""), []);
}

#[test]
fn at_most_four_downloads_run_at_once() {
    #[derive(Default)]
    struct InFlight {
        current: usize,
        peak: usize,
    }
    let (sandbox, server, _) = served_sandbox();
    let shared = Arc::new((Mutex::new(InFlight::default()), Condvar::new()));
    let observed = shared.clone();
    server.set_handler(move |request| {
        if request.path.ends_with(".hpkg") {
            let (in_flight, changed) = &*shared;
            let mut in_flight = in_flight.lock().unwrap();
            in_flight.current += 1;
            in_flight.peak = in_flight.peak.max(in_flight.current);
            changed.notify_all();
            // No download is answered until four have been requested at the same time.
            let waited = changed.wait_timeout_while(in_flight, TIMEOUT, |count| count.peak < 4);
            // Give a fifth request time to arrive. If none does, this wait only costs time.
            let grace = std::time::Duration::from_millis(300);
            let waited =
                changed.wait_timeout_while(waited.unwrap().0, grace, |count| count.peak == 4);
            waited.unwrap().0.current -= 1;
        }
        None
    });
    sandbox.run_ok("install kinescope almanac easel -y");
    assert!(server.requests(".hpkg").len() > 4);
    assert_eq!(observed.0.lock().unwrap().peak, 4);
}

/// Serves the demo's Haiku source over HTTPS, and writes its self-signed certificate to
/// `certs/ca.pem`.
#[allow(deprecated, reason = "it is the provider that pawl has")]
pub fn https_server(sandbox: &Sandbox) -> Server {
    let certified = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let key = rustls::pki_types::PrivatePkcs8KeyDer::from(certified.signing_key.serialize_der());
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![certified.cert.der().clone()], key.into())
        .unwrap();
    sandbox.write("certs/ca.pem", certified.cert.pem());
    Server::start(&sandbox.path("demo/sources/Orchard"), Some(Arc::new(tls)))
}

#[test]
fn https_verifies_the_certificate_and_refuses_to_fall_back_to_http() {
    let (mut sandbox, plain, _) = served_sandbox();
    let secure = https_server(&sandbox);
    sandbox.options = format!("--root root --source {}", secure.url);
    sandbox.assert_refused("install tzbook -y", "certificate");

    sandbox.variables = vec![("SSL_CERT_FILE", "none.pem".into())];
    sandbox.assert_refused("install tzbook -y", "SSL_CERT_FILE: ");
    sandbox.variables = vec![("SSL_CERT_DIR", "certs".into())];
    sandbox.run_ok("refresh");
    sandbox.variables = vec![("SSL_CERT_FILE", "certs/ca.pem".into())];
    sandbox.run_ok("install tzbook -y");
    let url = plain.url.clone();
    secure.set_handler(move |request| {
        request
            .path
            .ends_with(".hpkg")
            .then(|| Reply::Status("302 Found", format!("Location: {url}{}\r\n", request.path)))
    });
    sandbox.assert_refused("install libplot -y", "refused a redirect from HTTPS to plain HTTP");
    assert_eq!(plain.requests(""), []);
}
