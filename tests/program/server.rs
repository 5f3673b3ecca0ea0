//! A loopback HTTP server that serves a folder, and that a test can script to misbehave.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

/// An incoming request, as a test's handler sees it.
pub struct Request {
    /// The percent-decoded path, including the query. For a proxy request, this is the full URL.
    pub path: String,
    /// How many times this path has been requested since the handler was set.
    pub earlier_requests: usize,
    /// The request line, and then the headers.
    pub head: Vec<String>,
}

impl Request {
    /// Returns the value of a header, ignoring the case of its name.
    pub fn header(&self, name: &str) -> Option<&str> {
        let fields = self.head.iter().filter_map(|line| line.split_once(": "));
        fields.into_iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }
}

/// A response for the server to send. Each header in a `String` of headers must end with CRLF.
pub enum Reply {
    /// Sends the body with status 200, or the requested range of it with status 206.
    Body(Vec<u8>),
    /// Sends a status and extra headers, with an empty body.
    Status(&'static str, String),
    /// Sends the body with chunked transfer encoding.
    Chunked(Vec<u8>),
    /// Sends exactly this status, these headers and this body, ignoring any requested range.
    Raw(&'static str, String, Vec<u8>),
    /// Announces the body's full length, but closes the connection after this many bytes.
    Cut(Vec<u8>, usize),
    /// Like `Cut`, but keeps the connection open and silent until the client closes it.
    Stall(Vec<u8>, usize),
}

type Handler = dyn Fn(&Request) -> Option<Reply> + Send + Sync;

/// The state that a [`Server`] shares with its connection threads.
struct Shared {
    folder: PathBuf,
    handler: Mutex<Arc<Handler>>,
    /// Each request's path, and the start of its `Range` header if it had one.
    log: Mutex<Vec<(String, Option<usize>)>>,
}

/// An HTTP or HTTPS server on a free loopback port. It can also act as a plain HTTP proxy, in
/// which case it serves its own folder whichever host the URL names.
///
/// The server keeps running until the test process exits, even if this handle is dropped.
pub struct Server {
    /// The base URL, without a trailing slash.
    pub url: String,
    shared: Arc<Shared>,
}

impl Server {
    /// Starts a plain HTTP server for the files in `folder`.
    pub fn serving(folder: &Path) -> Self {
        Self::start(folder, None)
    }

    /// Starts a server for the files in `folder`, using HTTPS if `tls` is given.
    pub fn start(folder: &Path, tls: Option<Arc<rustls::ServerConfig>>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!(
            "http{}://{}",
            if tls.is_some() { "s" } else { "" },
            listener.local_addr().unwrap()
        );
        let shared = Arc::new(Shared {
            folder: folder.to_owned(),
            handler: Mutex::new(Arc::new(|_| None)),
            log: Mutex::default(),
        });
        let for_listener = shared.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let shared = for_listener.clone();
                let tls = tls.clone();
                std::thread::spawn(move || match tls {
                    Some(tls) => shared.serve(rustls::StreamOwned::new(
                        rustls::ServerConnection::new(tls).unwrap(),
                        stream,
                    )),
                    None => shared.serve(stream),
                });
            }
        });
        Self { url, shared }
    }

    /// Replaces the request handler and clears the request log. When the handler returns `None`,
    /// the server sends the file from its folder, or a 404.
    pub fn set_handler(&self, handler: impl Fn(&Request) -> Option<Reply> + Send + Sync + 'static) {
        *self.shared.handler.lock().unwrap() = Arc::new(handler);
        self.shared.log.lock().unwrap().clear();
    }

    /// Returns one element for each logged request whose path contains `path_part`: the offset at
    /// which its `Range` header started, or `None` if it asked for the whole file.
    pub fn requests(&self, path_part: &str) -> Vec<Option<usize>> {
        self.shared
            .log
            .lock()
            .unwrap()
            .iter()
            .filter(|(path, _)| path.contains(path_part))
            .map(|(_, range_start)| *range_start)
            .collect()
    }
}

impl Shared {
    /// Answers one request. Returns `None` if the request is malformed or the connection fails.
    fn serve(&self, stream: impl Read + Write) -> Option<()> {
        let mut stream = BufReader::new(stream);
        let head: Vec<_> = (&mut stream)
            .lines()
            .map_while(Result::ok)
            .take_while(|line| !line.is_empty())
            .collect();
        let path = percent_encoding::percent_decode_str(head.first()?.split(' ').nth(1)?)
            .decode_utf8_lossy()
            .into_owned();
        let range_start = head.iter().find_map(|line| {
            line.to_lowercase().strip_prefix("range: bytes=")?.trim_end_matches('-').parse().ok()
        });
        let mut log = self.log.lock().unwrap();
        let request = Request {
            earlier_requests: log.iter().filter(|(logged_path, _)| *logged_path == path).count(),
            path,
            head: head.clone(),
        };
        log.push((request.path.clone(), range_start));
        drop(log);
        let handler = self.handler.lock().unwrap().clone();
        if head[0].starts_with("CONNECT") {
            // Refuse to open a tunnel, as Squid does for any port other than 443.
            return stream.get_mut().write_all(b"HTTP/1.1 403 Forbidden\r\n\r\n").ok();
        }
        // A proxy request has a full URL, from which the scheme and host must be removed.
        let relative = request
            .path
            .split_once("://")
            .map_or(&*request.path, |(_, rest)| &rest[rest.find('/').unwrap_or(0)..]);
        let file = || {
            std::fs::read(self.folder.join(relative.trim_start_matches('/')))
                .map_or(Reply::Status("404 Not Found", String::new()), Reply::Body)
        };
        let response_head = |status: &str, headers: String| {
            format!("HTTP/1.1 {status}\r\nConnection: close\r\n{headers}\r\n").into_bytes()
        };
        let with_length = |status, body: &[u8], sent: usize| {
            [
                &response_head(status, format!("Content-Length: {}\r\n", body.len()))[..],
                &body[..sent],
            ]
            .concat()
        };
        let reply = handler(&request).unwrap_or_else(file);
        let bytes = match &reply {
            Reply::Body(body) => match range_start {
                None => with_length("200 OK", body, body.len()),
                Some(range_start) => {
                    let last = body.len() - 1;
                    let total = body.len();
                    let headers = format!(
                        "Content-Range: bytes {range_start}-{last}/{total}\r\nContent-Length: {}\r\n",
                        total - range_start
                    );
                    [&response_head("206 Partial Content", headers), &body[range_start..]].concat()
                }
            },
            Reply::Raw(status, headers, body) => {
                [&response_head(status, headers.clone()), &body[..]].concat()
            }
            Reply::Status(status, headers) => {
                response_head(status, format!("{headers}Content-Length: 0\r\n"))
            }
            Reply::Cut(body, sent) | Reply::Stall(body, sent) => with_length("200 OK", body, *sent),
            Reply::Chunked(body) => {
                let chunks = body.chunks(50).chain([&[][..]]).flat_map(|chunk| {
                    [format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat()
                });
                response_head("200 OK", "Transfer-Encoding: chunked\r\n".into())
                    .into_iter()
                    .chain(chunks)
                    .collect()
            }
        };
        stream.get_mut().write_all(&bytes).and_then(|()| stream.get_mut().flush()).ok()?;
        if matches!(reply, Reply::Stall(..)) {
            // Block until the client gives up.
            stream.read_line(&mut String::new()).ok()?;
        }
        Some(())
    }
}
