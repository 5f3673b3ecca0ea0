//! Servers that misbehave. The last good index, and the target, survive them all.

use std::sync::{Arc, Condvar, Mutex};

use test_support::TIMEOUT;

use crate::sandbox::Sandbox;
use crate::server::{Reply, Server};

pub const PACKAGE: &str = "/packages/tzbook-2026.2-1-any.hpkg";

pub fn served() -> (Sandbox, Server, Vec<u8>) {
    let mut sandbox = crate::haiku::sandbox();
    let server = Server::of(&sandbox.path("demo/sources/Orchard"));
    sandbox.write("c.toml", "timeout = 1");
    sandbox.options = format!("--config c.toml --root root --source {}", server.url);
    let package = std::fs::read(sandbox.path(format!("demo/sources/Orchard{PACKAGE}"))).unwrap();
    (sandbox, server, package)
}

#[test]
fn redirects_across_hosts_and_chunked_replies() {
    let (sandbox, server, _) = served();
    let other = Server::of(&sandbox.path("root"));
    let folder = sandbox.path("demo/sources/Orchard");
    other.answer(move |request| {
        std::fs::read(folder.join(&request.path[1..])).ok().map(Reply::Chunked)
    });
    let url = other.url.clone();
    server.answer(move |request| {
        Some(Reply::Status("302 Found", format!("Location: {url}{}\r\n", request.path)))
    });
    sandbox.ok("install tzbook -y");
    server.answer(|request| {
        Some(Reply::Status("302 Found", format!("Location: {}\r\n", request.path)))
    });
    sandbox.exits(1, "refresh").says("too many redirects");
}

#[test]
fn a_cut_or_stalled_download_is_resumed_and_hashed_again() {
    for reply in [Reply::Cut, Reply::Stall] {
        let (sandbox, server, package) = served();
        server.answer(move |request| {
            (request.path == PACKAGE && request.repeat == 0).then(|| reply(package.clone(), 100))
        });
        sandbox.ok("install tzbook -y");
        assert_eq!(server.requests(PACKAGE), [None, Some(100)]);
    }
    let (sandbox, server, package) = served();
    server.answer(move |request| {
        (request.path == PACKAGE && request.repeat == 0)
            .then(|| Reply::Cut(vec![0; package.len()], 100))
    });
    sandbox.ok("install tzbook -y");
    assert_eq!(
        server.requests(PACKAGE),
        [None, Some(100), None],
        "a wrong first piece is thrown away"
    );
}

#[test]
fn retries_are_bounded_and_only_for_what_may_pass() {
    let (sandbox, server, package) = served();
    for (status, tries) in [
        ("404 Not Found", 1),
        ("403 Forbidden", 1),
        ("429 Too Many Requests", 4),
        ("503 Service Unavailable", 4),
    ] {
        server.answer(move |request| {
            (request.path == PACKAGE).then(|| Reply::Status(status, String::new()))
        });
        sandbox.refuses("install tzbook -y", status);
        assert_eq!(server.requests(PACKAGE).len(), tries);
    }
    server
        .answer(move |request| (request.path == PACKAGE).then(|| Reply::Cut(package.clone(), 10)));
    sandbox.refuses("install tzbook -y", "the connection was cut");
    server.answer(|request| {
        (request.path == PACKAGE && request.repeat == 0)
            .then(|| Reply::Status("429 Too Many Requests", "Retry-After: 1\r\n".into()))
    });
    sandbox.ok("install tzbook -y");
}

#[test]
fn a_package_that_is_wrong_or_gone_changes_nothing() {
    let (sandbox, server, _) = served();
    server.answer(|request| {
        (request.path == PACKAGE).then(|| Reply::Body("<html>Sign in</html>".into()))
    });
    sandbox.refuses("install almanac -y", "has the wrong checksum");
    server.answer(|request| {
        (request.path == PACKAGE).then(|| Reply::Status("404 Not Found", String::new()))
    });
    sandbox.refuses("install almanac -y", "may have left the source");
}

#[test]
fn the_last_good_index_survives() {
    let (sandbox, server, _) = served();
    sandbox.ok("refresh");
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
        server.answer(move |request| reply(&request.path));
        sandbox
            .exits(1, "refresh")
            .says(cause)
            .says("its cached index is used, under a minute old");
        sandbox.ok("search easel --offline").says("Paint with layers");
    }
}

#[test]
fn a_claw_server_that_sends_a_page_or_two_bytes_keeps_its_index() {
    let mut sandbox = Sandbox::new("");
    sandbox.claw("core", 1, &[], &["init.lua"]);
    let server = Server::of(&sandbox.path("repo"));
    sandbox.options = format!("--root root --source {}", server.url);
    sandbox.ok("refresh");
    for body in ["[]", "<html>see core.1</html>", ""] {
        server.answer(move |_| Some(Reply::Body(body.into())));
        sandbox.ok("search").says("About core").says("is unreachable");
    }
    server.answer(|request| {
        (request.path == "/init.lua").then(|| Reply::Body("<!DOCTYPE html>".into()))
    });
    sandbox.refuses("install core -y", "is a web page");
}

#[test]
fn offline_uses_the_cache_and_a_dead_source_leaves_the_others_working() {
    let (sandbox, server, _) = served();
    sandbox.ok("install tzbook -y --source http://127.0.0.1:1").says("127.0.0.1:1 is unreachable");
    sandbox.ok("remove tzbook -y");
    server.answer(|_| None);
    sandbox.ok("install tzbook -y --offline");
    sandbox.refuses("install libplot -y --offline", "is not in the cache");
    assert_eq!(server.requests(""), []);
}

#[test]
fn downloads_run_a_few_at_a_time() {
    #[derive(Default)]
    struct InFlight {
        now: usize,
        most: usize,
    }
    let (sandbox, server, _) = served();
    let shared = Arc::new((Mutex::new(InFlight::default()), Condvar::new()));
    let observed = shared.clone();
    server.answer(move |request| {
        if request.path.ends_with(".hpkg") {
            let (in_flight, changed) = &*shared;
            let mut in_flight = in_flight.lock().unwrap();
            in_flight.now += 1;
            in_flight.most = in_flight.most.max(in_flight.now);
            changed.notify_all();
            // No download is answered until four have been requested at the same time.
            let waited = changed.wait_timeout_while(in_flight, TIMEOUT, |count| count.most < 4);
            // A fifth would now arrive at once. If none does, this wait only costs time.
            let grace = std::time::Duration::from_millis(300);
            let waited =
                changed.wait_timeout_while(waited.unwrap().0, grace, |count| count.most == 4);
            waited.unwrap().0.now -= 1;
        }
        None
    });
    sandbox.ok("install kinescope almanac easel -y");
    assert!(server.requests(".hpkg").len() > 4);
    assert_eq!(observed.0.lock().unwrap().most, 4);
}

/// It serves the same as `served`. Its certificate is `certs/ca.pem`.
#[allow(deprecated, reason = "it is the provider that pawl has")]
pub fn secure_server(sandbox: &Sandbox) -> Server {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let key = rustls::pki_types::PrivatePkcs8KeyDer::from(made.signing_key.serialize_der());
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![made.cert.der().clone()], key.into())
        .unwrap();
    sandbox.write("certs/ca.pem", made.cert.pem());
    Server::start(&sandbox.path("demo/sources/Orchard"), Some(Arc::new(tls)))
}

#[test]
fn https_verifies_the_certificate_and_refuses_to_fall_back_to_http() {
    let (mut sandbox, plain, _) = served();
    let secure = secure_server(&sandbox);
    sandbox.options = format!("--root root --source {}", secure.url);
    sandbox.refuses("install tzbook -y", "certificate");

    sandbox.variables = vec![("SSL_CERT_FILE", "none.pem".into())];
    sandbox.refuses("install tzbook -y", "SSL_CERT_FILE: ");
    sandbox.variables = vec![("SSL_CERT_DIR", "certs".into())];
    sandbox.ok("refresh");
    sandbox.variables = vec![("SSL_CERT_FILE", "certs/ca.pem".into())];
    sandbox.ok("install tzbook -y");
    let url = plain.url.clone();
    secure.answer(move |request| {
        request
            .path
            .ends_with(".hpkg")
            .then(|| Reply::Status("302 Found", format!("Location: {url}{}\r\n", request.path)))
    });
    sandbox.refuses("install libplot -y", "refused a redirect from HTTPS to plain HTTP");
    assert_eq!(plain.requests(""), []);
}
