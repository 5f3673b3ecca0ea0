//! Small files that have no checksum, kept with what lets their server say "unchanged".

use std::path::{Path, PathBuf};

use super::exchange::Validator;
use super::http::{self, Got, Having};
use super::{Fetcher, REPLIES, replace_with_bytes};
use crate::base::checksum::{Algorithm, key_for};
use crate::base::decode::is_web_page;
use crate::base::{Result, limits};

/// A line of JSON with the validator and the body's checksum, and then the body.
struct Kept {
    validator: Validator,
    body: Vec<u8>,
}

impl Kept {
    fn read(path: &Path, limit: u64) -> Option<Self> {
        let mut bytes = limits::read_file(path, limit + limits::PATH_BYTES as u64).ok()?;
        let body = bytes.split_off(memchr::memchr(b'\n', &bytes)? + 1);
        let (validator, sum): (Validator, String) = serde_json::from_slice(&bytes).ok()?;
        (sum == Algorithm::Blake3.of_bytes(&body).hex).then_some(Self { validator, body })
    }

    /// Without it the file is downloaded again, and that is all.
    fn write(path: &Path, validator: &Validator, body: &[u8]) {
        if let Ok(line) = serde_json::to_vec(&(validator, Algorithm::Blake3.of_bytes(body).hex)) {
            _ = replace_with_bytes(path, &[&line, &b"\n"[..], body].concat());
        }
    }
}

impl Fetcher {
    fn replies_of_server(&self, url: &str) -> PathBuf {
        let server: String = url.split_inclusive('/').take(3).collect();
        self.cache.join(REPLIES).join(key_for(server.trim_end_matches('/')))
    }

    fn reply_path(&self, url: &str) -> PathBuf {
        self.replies_of_server(url).join(key_for(url))
    }

    /// For when they made no sense. They may be a login page's, and the real server would call
    /// its own file unchanged since their date.
    pub(super) fn forget_replies(&self, url: &str) {
        _ = std::fs::remove_dir_all(self.replies_of_server(url));
    }

    /// The server is always asked, and sends the file only if it has changed.
    pub(super) fn revalidated(&self, url: &str, limit: u64) -> Result<Vec<u8>> {
        let (path, mut body) = (self.reply_path(url), Vec::new());
        let kept = Kept::read(&path, limit);
        let having = kept.as_ref().map_or(Having::Nothing, |kept| Having::Copy(&kept.validator));
        match http::get(self, url, &mut body, limit, having)? {
            Got::Unchanged => return Ok(kept.map(|kept| kept.body).unwrap_or_default()),
            Got::Whole { validator: Some(validator), .. } if !is_web_page(&body) => {
                Kept::write(&path, &validator, &body)
            }
            Got::Whole { .. } => _ = std::fs::remove_file(&path),
        }
        Ok(body)
    }

    /// For a file that a checksum has shown to have changed, and will vouch for.
    pub fn changed_bytes(&self, url: &str, limit: u64) -> Result<Vec<u8>> {
        let mut body = Vec::new();
        _ = std::fs::remove_file(self.reply_path(url));
        http::get(self, url, &mut body, limit, Having::Start).map(|_| body)
    }
}
