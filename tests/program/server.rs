//! An HTTP server on loopback that can be told to misbehave.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

pub struct Request {
    /// With its query. Through a proxy, the whole address.
    pub path: String,

    /// How many times this path has been asked for before.
    pub repeat: usize,
    /// The request line, and then the headers.
    pub head: Vec<String>,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        let fields = self.head.iter().filter_map(|line| line.split_once(": "));
        fields
            .into_iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|(_, value)| value)
    }
}

pub enum Reply {
    Body(Vec<u8>),
    Status(&'static str, String),
    Chunked(Vec<u8>),
    /// A status, further headers and a body, whatever range was asked for.
    Raw(&'static str, String, Vec<u8>),
    /// Promises the whole body and hangs up after this much of it.
    Cut(Vec<u8>, usize),
    /// The same, but stays on the line.
    Stall(Vec<u8>, usize),
}

type Handler = dyn Fn(&Request) -> Option<Reply> + Send + Sync;

struct Shared {
    folder: PathBuf,
    handler: Mutex<Arc<Handler>>,
    log: Mutex<Vec<(String, Option<usize>)>>,
}

pub struct Server {
    pub url: String,
    shared: Arc<Shared>,
}

impl Server {
    pub fn of(folder: &Path) -> Self {
        Self::start(folder, None)
    }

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
        let ours = shared.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let shared = ours.clone();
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

    /// Where the handler gives `None`, the folder's file is served.
    pub fn answer(&self, handler: impl Fn(&Request) -> Option<Reply> + Send + Sync + 'static) {
        *self.shared.handler.lock().unwrap() = Arc::new(handler);
        self.shared.log.lock().unwrap().clear();
    }

    /// Where each request for a path with this in it asked to start.
    pub fn requests(&self, part: &str) -> Vec<Option<usize>> {
        self.shared
            .log
            .lock()
            .unwrap()
            .iter()
            .filter(|(path, _)| path.contains(part))
            .map(|(_, from)| *from)
            .collect()
    }
}

impl Shared {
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
        let from = head.iter().find_map(|line| {
            line.to_lowercase().strip_prefix("range: bytes=")?.trim_end_matches('-').parse().ok()
        });
        let mut log = self.log.lock().unwrap();
        let request = Request {
            repeat: log.iter().filter(|(known, _)| *known == path).count(),
            path,
            head: head.clone(),
        };
        log.push((request.path.clone(), from));
        drop(log);
        let handler = self.handler.lock().unwrap().clone();
        if head[0].starts_with("CONNECT") {
            // As Squid does, for any port but 443.
            return stream.get_mut().write_all(b"HTTP/1.1 403 Forbidden\r\n\r\n").ok();
        }
        let relative = request
            .path
            .split_once("://")
            .map_or(&*request.path, |(_, rest)| &rest[rest.find('/').unwrap_or(0)..]);
        let file = || {
            std::fs::read(self.folder.join(relative.trim_start_matches('/')))
                .map_or(Reply::Status("404 Not Found", String::new()), Reply::Body)
        };
        let head = |status: &str, headers: String| {
            format!("HTTP/1.1 {status}\r\nConnection: close\r\n{headers}\r\n").into_bytes()
        };
        let sized = |status, body: &[u8], sent: usize| {
            [&head(status, format!("Content-Length: {}\r\n", body.len()))[..], &body[..sent]]
                .concat()
        };
        let reply = handler(&request).unwrap_or_else(file);
        let bytes = match &reply {
            Reply::Body(body) => match from {
                None => sized("200 OK", body, body.len()),
                Some(from) => {
                    let last = body.len() - 1;
                    let whole = body.len();
                    let headers = format!(
                        "Content-Range: bytes {from}-{last}/{whole}\r\nContent-Length: {}\r\n",
                        whole - from
                    );
                    [&head("206 Partial Content", headers), &body[from..]].concat()
                }
            },
            Reply::Raw(status, headers, body) => {
                [&head(status, headers.clone()), &body[..]].concat()
            }
            Reply::Status(status, headers) => {
                head(status, format!("{headers}Content-Length: 0\r\n"))
            }
            Reply::Cut(body, sent) | Reply::Stall(body, sent) => sized("200 OK", body, *sent),
            Reply::Chunked(body) => {
                let chunks = body.chunks(50).chain([&[][..]]).flat_map(|chunk| {
                    [format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat()
                });
                head("200 OK", "Transfer-Encoding: chunked\r\n".into())
                    .into_iter()
                    .chain(chunks)
                    .collect()
            }
        };
        stream.get_mut().write_all(&bytes).and_then(|()| stream.get_mut().flush()).ok()?;
        if matches!(reply, Reply::Stall(..)) {
            stream.read_line(&mut String::new()).ok()?;
        }
        Some(())
    }
}
