//! Proxies of each kind, all on loopback, and the passwords that addresses may hold.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use crate::network::{secure_server, served};
use crate::sandbox::{Sandbox, is_windows};
use crate::server::{Reply, Server};

/// Speaks SOCKS 4, SOCKS 5 and CONNECT. It connects only to loopback, whatever host is named.
struct Tunnel {
    address: String,
    /// What each client asked for, with its password.
    asked: Arc<Mutex<Vec<String>>>,
}

fn take(from: &mut impl Read, count: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; count];
    from.read_exact(&mut bytes).map(|()| bytes)
}

fn counted(from: &mut impl Read) -> io::Result<String> {
    let count = take(from, 1)?[0];
    Ok(String::from_utf8_lossy(&take(from, count.into())?).into_owned())
}

/// Returns what was asked for, and the port.
fn greet(from: &mut BufReader<TcpStream>, to: &mut TcpStream) -> io::Result<(String, u16)> {
    let port = |bytes: &[u8]| u16::from_be_bytes([bytes[0], bytes[1]]);
    match from.fill_buf()?.first() {
        Some(4) => {
            let request = take(from, 9)?;
            to.write_all(&[0, 90, 0, 0, 0, 0, 0, 0])
                .map(|()| ("socks4".into(), port(&request[2..])))
        }
        Some(5) => {
            take(from, 1)?;
            let has_password = counted(from)?.contains('\x02');
            let mut words = "socks5".to_owned();
            to.write_all(&[5, if has_password { 2 } else { 0 }])?;
            if has_password {
                take(from, 1)?;
                words += &format!(" {}:{}", counted(from)?, counted(from)?);
                to.write_all(&[1, 0])?;
            }
            match take(from, 4)?[3] {
                3 => words += &format!(" {}", counted(from)?),
                _ => _ = take(from, 4)?,
            }
            let port = port(&take(from, 2)?);
            to.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).map(|()| (words, port))
        }
        _ => {
            let head: Vec<_> =
                from.lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
            let port = head[0].split([':', ' ']).nth(2).unwrap().parse().unwrap();
            let password = head.iter().find_map(|line| line.strip_prefix("Proxy-Authorization:"));
            to.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
            Ok((format!("connect{}", password.unwrap_or_default()), port))
        }
    }
}

impl Tunnel {
    fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let asked = Arc::<Mutex<Vec<_>>>::default();
        let log = asked.clone();
        let serve = move |mut client: TcpStream| {
            let mut from_client = BufReader::new(client.try_clone()?);
            let (words, port) = greet(&mut from_client, &mut client)?;
            log.lock().unwrap().push(words);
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
        Self { address, asked }
    }
}

#[test]
fn plain_http_is_forwarded_without_a_tunnel_and_the_variables_are_curls() {
    let (mut sandbox, server, _) = served();
    let proxy = Server::of(&sandbox.path("demo/sources/Orchard"));
    let mut goes_by_proxy = |variables: &[(&'static str, &str)]| {
        sandbox.variables =
            variables.iter().map(|(name, value)| (*name, value.to_string())).collect();
        [&proxy, &server].iter().for_each(|one| one.answer(|_| None));
        sandbox.ok("refresh");
        assert_eq!(proxy.requests(""), proxy.requests(&format!("{}/repo", server.url)));
        assert_ne!(proxy.requests("").is_empty(), server.requests("").is_empty());
        server.requests("").is_empty()
    };
    assert!(goes_by_proxy(&[("http_proxy", &proxy.url)]));
    assert!(goes_by_proxy(&[("ALL_PROXY", proxy.url.trim_start_matches("http://"))]));
    assert!(!goes_by_proxy(&[("https_proxy", &proxy.url)]));
    assert!(!goes_by_proxy(&[("http_proxy", &proxy.url), ("NO_PROXY", "a, 127.0.0.0/8")]));
    // Windows has one variable for both spellings.
    assert_eq!(goes_by_proxy(&[("HTTP_PROXY", &proxy.url)]), is_windows());

    let host = server.url.trim_start_matches("http://").to_owned();
    proxy.answer(move |request| {
        let is_right = request.header("proxy-authorization") == Some("Basic bWU6YUBi")
            && request.header("host") == Some(&host);
        (!is_right).then(|| Reply::Status("407 Proxy Authentication Required", String::new()))
    });
    sandbox.variables = vec![("http_proxy", proxy.url.clone())];
    sandbox.exits(1, "refresh").says("the proxy answered 407");
    sandbox.variables = vec![("http_proxy", proxy.url.replace("://", "://me:a%40b@"))];
    sandbox.ok("refresh");
}

#[test]
fn socks_proxies_and_tunnels_carry_http_and_https() {
    let (mut sandbox, plain, _) = served();
    let secure = secure_server(&sandbox);
    let tunnel = Tunnel::start();
    let by_name = plain.url.replace("127.0.0.1", "localhost");
    for (proxy, source, asked) in [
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
        sandbox.ok("refresh");
        let mut seen = std::mem::take(&mut *tunnel.asked.lock().unwrap());
        seen.dedup();
        assert_eq!(seen, [asked]);
    }
    for (proxy, words) in [
        (
            "gopher://me:secret@127.0.0.1:1",
            "all_proxy names a kind of proxy that pawl does not know",
        ),
        ("me:secret@127.0.0.1:1", "through the proxy 127.0.0.1:1 of all_proxy"),
        (&plain.url.replace("http", "socks5"), "through the proxy"),
    ] {
        sandbox.variables = vec![("all_proxy", proxy.into())];
        sandbox.options = format!("--config c.toml --source {} --system haiku", plain.url);
        assert!(!sandbox.exits(1, "refresh").says(words).err.contains("secret"));
    }
}

#[test]
fn the_proxy_is_chosen_again_after_a_redirect() {
    let (mut sandbox, server, _) = served();
    let [proxy, mirror] = [(); 2].map(|()| Server::of(&sandbox.path("demo/sources/Orchard")));
    let url = mirror.url.clone();
    server.answer(move |request| {
        Some(Reply::Status("302 Found", format!("Location: {url}{}\r\n", request.path)))
    });
    sandbox.variables =
        vec![("http_proxy", proxy.url.clone()), ("no_proxy", server.url.replace("http://", ""))];
    sandbox.ok("refresh");
    assert_eq!((proxy.requests("/repo.sha256").is_empty(), mirror.requests("").len()), (false, 0));
}

#[test]
fn a_password_reaches_its_server_and_nothing_else() {
    let (mut sandbox, server, _) = served();
    let elsewhere = Server::of(&sandbox.path("demo/sources/Orchard"));
    elsewhere.answer(|request| {
        request.header("authorization").map(|_| Reply::Status("400 Leaked", String::new()))
    });
    let url = elsewhere.url.clone();
    server.answer(move |request| match request.header("authorization") {
        Some("Basic bWU6c2VjcmV0Lw==") if request.path.contains("libplot") => {
            Some(Reply::Status("403 Forbidden", String::new()))
        }
        Some("Basic bWU6c2VjcmV0Lw==") => {
            Some(Reply::Status("302 Found", format!("Location: {url}{}\r\n", request.path)))
        }
        _ => Some(Reply::Status("401 Unauthorized", String::new())),
    });
    let source = server.url.replace("://", "://me:secret%2F@");
    (sandbox.options, sandbox.variables) = (String::new(), vec![("PAWL_LOG", "log".into())]);
    let run = |sandbox: &Sandbox, code, line: &str| {
        let ran = sandbox.exits(code, line);
        assert!(!format!("{}{}", ran.out, ran.err).contains("secret"), "{ran:?}");
        ran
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
    run(&sandbox, 1, "install libplot -y").says("http://***@127.0.0.1").says("403");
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
fn a_refused_tunnel_is_explained_and_tried_again_only_if_that_may_help() {
    let (mut sandbox, ..) = served();
    let secure = secure_server(&sandbox);
    sandbox.options = format!("--root root --source {}", secure.url);
    for (status, words, tries) in [(407, "USER:PASSWORD@", 1), (503, "answered 503", 4)] {
        let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
        sandbox.variables = vec![("https_proxy", proxy.local_addr().unwrap().to_string())];
        let (count, counted) = std::sync::mpsc::channel();
        std::thread::spawn(move || {
            for mut client in proxy.incoming().flatten() {
                BufReader::new(&client).lines().map_while(Result::ok).find(String::is_empty);
                _ = count.send(());
                _ = write!(client, "HTTP/1.1 {status} No\r\n\r\n");
            }
        });
        sandbox.refuses("install tzbook -y", words);
        assert_eq!(counted.try_iter().count(), tries);
    }
}
