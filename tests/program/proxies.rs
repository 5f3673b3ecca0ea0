//! Tests of HTTP and SOCKS proxies (all on loopback), and of passwords in URLs.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use crate::network::{https_server, served_sandbox};
use crate::sandbox::{Sandbox, is_windows};
use crate::server::{Reply, Server};

/// A proxy that speaks SOCKS 4, SOCKS 5 and HTTP CONNECT. It connects only to loopback, whichever
/// host the client names.
struct Tunnel {
    address: String,
    /// A description of each client's handshake, as [`accept_handshake`] returns it.
    handshakes: Arc<Mutex<Vec<String>>>,
}

fn read_bytes(reader: &mut impl Read, count: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; count];
    reader.read_exact(&mut bytes).map(|()| bytes)
}

/// Reads a string that is preceded by a one-byte length, as SOCKS 5 encodes them.
fn read_counted_string(reader: &mut impl Read) -> io::Result<String> {
    let count = read_bytes(reader, 1)?[0];
    Ok(String::from_utf8_lossy(&read_bytes(reader, count.into())?).into_owned())
}

/// Answers a client's proxy handshake. Returns a description of it (the protocol, any credentials,
/// and the host if SOCKS 5 sent it by name) and the port to connect to.
fn accept_handshake(
    reader: &mut BufReader<TcpStream>,
    writer: &mut TcpStream,
) -> io::Result<(String, u16)> {
    let port = |bytes: &[u8]| u16::from_be_bytes([bytes[0], bytes[1]]);
    match reader.fill_buf()?.first() {
        Some(4) => {
            let request = read_bytes(reader, 9)?;
            writer
                .write_all(&[0, 90, 0, 0, 0, 0, 0, 0])
                .map(|()| ("socks4".into(), port(&request[2..])))
        }
        Some(5) => {
            read_bytes(reader, 1)?;
            // Authentication method 2 is user name and password.
            let has_password = read_counted_string(reader)?.contains('\x02');
            let mut description = "socks5".to_owned();
            writer.write_all(&[5, if has_password { 2 } else { 0 }])?;
            if has_password {
                read_bytes(reader, 1)?;
                description +=
                    &format!(" {}:{}", read_counted_string(reader)?, read_counted_string(reader)?);
                writer.write_all(&[1, 0])?;
            }
            // Address type 3 is a host name. Otherwise the tests use a four-byte IPv4 address.
            match read_bytes(reader, 4)?[3] {
                3 => description += &format!(" {}", read_counted_string(reader)?),
                _ => _ = read_bytes(reader, 4)?,
            }
            let port = port(&read_bytes(reader, 2)?);
            writer.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).map(|()| (description, port))
        }
        _ => {
            let head: Vec<_> =
                reader.lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
            let port = head[0].split([':', ' ']).nth(2).unwrap().parse().unwrap();
            let password = head.iter().find_map(|line| line.strip_prefix("Proxy-Authorization:"));
            writer.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
            Ok((format!("connect{}", password.unwrap_or_default()), port))
        }
    }
}

impl Tunnel {
    fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let handshakes = Arc::<Mutex<Vec<_>>>::default();
        let log = handshakes.clone();
        let serve = move |mut client: TcpStream| {
            let mut from_client = BufReader::new(client.try_clone()?);
            let (description, port) = accept_handshake(&mut from_client, &mut client)?;
            log.lock().unwrap().push(description);
            let mut server = TcpStream::connect(("127.0.0.1", port))?;
            let mut to_server = server.try_clone()?;
            std::thread::spawn(move || io::copy(&mut from_client, &mut to_server));
            _ = io::copy(&mut server, &mut client);
            client.shutdown(Shutdown::Write)
        };
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let serve = serve.clone();
                std::thread::spawn(move || serve(client));
            }
        });
        Self { address, handshakes }
    }
}

#[test]
fn plain_http_is_proxied_without_a_tunnel_using_curls_variables() {
    let (mut sandbox, server, _) = served_sandbox();
    let proxy = Server::serving(&sandbox.path("demo/sources/Orchard"));
    let mut uses_proxy = |variables: &[(&'static str, &str)]| {
        sandbox.variables =
            variables.iter().map(|(name, value)| (*name, value.to_string())).collect();
        [&proxy, &server].iter().for_each(|each| each.set_handler(|_| None));
        sandbox.run_ok("refresh");
        assert_eq!(proxy.requests(""), proxy.requests(&format!("{}/repo", server.url)));
        assert_ne!(proxy.requests("").is_empty(), server.requests("").is_empty());
        server.requests("").is_empty()
    };
    assert!(uses_proxy(&[("http_proxy", &proxy.url)]));
    assert!(uses_proxy(&[("ALL_PROXY", proxy.url.trim_start_matches("http://"))]));
    assert!(!uses_proxy(&[("https_proxy", &proxy.url)]));
    assert!(!uses_proxy(&[("http_proxy", &proxy.url), ("NO_PROXY", "a, 127.0.0.0/8")]));
    // Upper-case `HTTP_PROXY` is ignored, except on Windows, where variable names ignore case.
    assert_eq!(uses_proxy(&[("HTTP_PROXY", &proxy.url)]), is_windows());

    let host = server.url.trim_start_matches("http://").to_owned();
    proxy.set_handler(move |request| {
        let is_authorised = request.header("proxy-authorization") == Some("Basic bWU6YUBi")
            && request.header("host") == Some(&host);
        (!is_authorised).then(|| Reply::Status("407 Proxy Authentication Required", String::new()))
    });
    sandbox.variables = vec![("http_proxy", proxy.url.clone())];
    sandbox.run_with_exit_code(1, "refresh").assert_prints("the proxy answered 407");
    sandbox.variables = vec![("http_proxy", proxy.url.replace("://", "://me:a%40b@"))];
    sandbox.run_ok("refresh");
}

#[test]
fn socks_proxies_and_tunnels_carry_http_and_https() {
    let (mut sandbox, plain, _) = served_sandbox();
    let secure = https_server(&sandbox);
    let tunnel = Tunnel::start();
    let by_name = plain.url.replace("127.0.0.1", "localhost");
    for (proxy, source, expected_handshake) in [
        ("socks4://", &plain.url, "socks4"),
        ("socks5://me:a%40b@", &secure.url, "socks5 me:a@b"),
        ("SOCKS5H://", &by_name, "socks5 localhost"),
        ("http://me:a@b@", &secure.url, "connect Basic bWU6YUBi"),
    ] {
        sandbox.variables = vec![
            ("all_proxy", format!("{proxy}{}", tunnel.address)),
            ("SSL_CERT_FILE", "certs/ca.pem".into()),
        ];
        sandbox.options = format!("--source {source} --system haiku");
        sandbox.run_ok("refresh");
        let mut handshakes = std::mem::take(&mut *tunnel.handshakes.lock().unwrap());
        handshakes.dedup();
        assert_eq!(handshakes, [expected_handshake]);
    }
    for (proxy, expected) in [
        ("gopher://me:secret@127.0.0.1:1", "all_proxy has an unsupported scheme"),
        ("me:secret@127.0.0.1:1", "through the proxy 127.0.0.1:1 of all_proxy"),
        (&plain.url.replace("http", "socks5"), "through the proxy"),
    ] {
        sandbox.variables = vec![("all_proxy", proxy.into())];
        sandbox.options = format!("--config c.toml --source {} --system haiku", plain.url);
        assert!(
            !sandbox
                .run_with_exit_code(1, "refresh")
                .assert_prints(expected)
                .stderr
                .contains("secret")
        );
    }
}

#[test]
fn the_proxy_is_chosen_again_after_a_redirect() {
    let (mut sandbox, server, _) = served_sandbox();
    let [proxy, mirror] = [(); 2].map(|()| Server::serving(&sandbox.path("demo/sources/Orchard")));
    let url = mirror.url.clone();
    server.set_handler(move |request| {
        Some(Reply::Status("302 Found", format!("Location: {url}{}\r\n", request.path)))
    });
    sandbox.variables =
        vec![("http_proxy", proxy.url.clone()), ("no_proxy", server.url.replace("http://", ""))];
    sandbox.run_ok("refresh");
    assert_eq!((proxy.requests("/repo.sha256").is_empty(), mirror.requests("").len()), (false, 0));
}

#[test]
fn a_password_is_sent_only_to_its_server_and_never_printed_or_logged() {
    let (mut sandbox, server, _) = served_sandbox();
    let elsewhere = Server::serving(&sandbox.path("demo/sources/Orchard"));
    elsewhere.set_handler(|request| {
        request.header("authorization").map(|_| Reply::Status("400 Leaked", String::new()))
    });
    let url = elsewhere.url.clone();
    server.set_handler(move |request| match request.header("authorization") {
        Some("Basic bWU6c2VjcmV0Lw==") if request.path.contains("libplot") => {
            Some(Reply::Status("403 Forbidden", String::new()))
        }
        Some("Basic bWU6c2VjcmV0Lw==") => {
            Some(Reply::Status("302 Found", format!("Location: {url}{}\r\n", request.path)))
        }
        _ => Some(Reply::Status("401 Unauthorized", String::new())),
    });
    let source = server.url.replace("://", "://me:secret%2F@");
    sandbox.options = String::new();
    sandbox.variables = vec![("PAWL_LOG", "log".into())];
    let run = |sandbox: &Sandbox, code, line: &str| {
        let output = sandbox.run_with_exit_code(code, line);
        assert!(!format!("{}{}", output.stdout, output.stderr).contains("secret"), "{output:?}");
        output
    };
    run(&sandbox, 0, &format!("target add t root --source {source}"));
    for line in [
        "install tzbook -y",
        "source list",
        "target list --json",
        "refresh --json",
        "show tzbook",
        "history --json",
    ] {
        run(&sandbox, 0, line);
    }
    run(&sandbox, 1, "install libplot -y")
        .assert_prints("http://***@127.0.0.1")
        .assert_prints("403");
    run(&sandbox, 1, "install almanac -y --offline --json");
    run(&sandbox, 1, &format!("remove haiku --root root --source {source} --json"));
    run(
        &sandbox,
        1,
        &format!("search --system haiku --source {}", source.replace("%2F", "/secret")),
    );
    run(&sandbox, 2, &format!("list {source}"));
    let stored = sandbox.files("home/.local/share/pawl").into_values().map(|(_, bytes)| bytes);
    for bytes in stored.chain([sandbox.read("log").into()]) {
        assert!(memchr::memmem::find(&bytes, b"secret").is_none());
    }
}

#[test]
fn a_refused_tunnel_is_explained_and_retried_only_for_transient_errors() {
    let (mut sandbox, ..) = served_sandbox();
    let secure = https_server(&sandbox);
    sandbox.options = format!("--root root --source {}", secure.url);
    for (status, expected, tries) in [(407, "USER:PASSWORD@", 1), (503, "answered 503", 4)] {
        let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
        sandbox.variables = vec![("https_proxy", proxy.local_addr().unwrap().to_string())];
        let (sender, attempts) = std::sync::mpsc::channel();
        std::thread::spawn(move || {
            for mut client in proxy.incoming().flatten() {
                BufReader::new(&client).lines().map_while(Result::ok).find(String::is_empty);
                _ = sender.send(());
                _ = write!(client, "HTTP/1.1 {status} No\r\n\r\n");
            }
        });
        sandbox.assert_refused("install tzbook -y", expected);
        assert_eq!(attempts.try_iter().count(), tries);
    }
}
