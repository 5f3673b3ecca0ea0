//! Caches small files that have no checksum, and revalidates them with conditional requests.

use std::path::PathBuf;

use super::content_encoding::decode_body;
use super::http::{self, DownloadResult, LocalCopy};
use super::request::CacheValidator;
use super::{CacheSection, CacheSlot, Fetcher};
use crate::base::checksum::hashed_name;
use crate::base::decode::is_web_page;
use crate::base::{Checksum, Result, limits};

struct CachedResponse {
    validator: CacheValidator,
    body: Vec<u8>,
}

impl CachedResponse {
    fn load(slot: &CacheSlot) -> Option<Self> {
        slot.load("", |reader| {
            Some(Self { validator: reader.read_json()?, body: reader.read_list()? })
        })
    }

    fn store(slot: &CacheSlot, validator: &CacheValidator, body: &[u8]) {
        slot.store("", |writer| {
            writer.write_json(validator)?;
            writer.write_list(body)
        });
    }
}

impl Fetcher {
    fn server_responses_folder(&self, url: &str) -> PathBuf {
        let server: String = url.split_inclusive('/').take(3).collect();
        self.cache.entry_path(CacheSection::Responses, server.trim_end_matches('/'))
    }

    fn response_slot(&self, url: &str) -> CacheSlot {
        CacheSlot::new(self.server_responses_folder(url).join(hashed_name(url)))
    }

    /// Drops this server's cached responses after a parse failure. They may come from a captive
    /// portal, and the real server would call its own files unchanged since their date.
    pub(super) fn clear_cached_responses(&self, url: &str) {
        _ = std::fs::remove_dir_all(self.server_responses_folder(url));
    }

    /// Fetches a small file. The server is always contacted, but sends the file only if it has
    /// changed.
    pub(super) fn fetch_with_revalidation(&self, url: &str, limit: u64) -> Result<Vec<u8>> {
        let slot = self.response_slot(url);
        let mut body = Vec::new();
        let cached = CachedResponse::load(&slot).filter(|cached| cached.body.len() as u64 <= limit);
        let local_copy = cached
            .as_ref()
            .map_or(LocalCopy::Absent, |cached| LocalCopy::Complete(&cached.validator));
        match http::get(self, url, &mut body, limit, local_copy)? {
            DownloadResult::NotModified => {
                return Ok(cached.map(|cached| cached.body).unwrap_or_default());
            }
            DownloadResult::Downloaded { validator: Some(validator), .. }
                if !is_web_page(&body) =>
            {
                CachedResponse::store(&slot, &validator, &body)
            }
            DownloadResult::Downloaded { .. } => slot.clear(),
        }
        Ok(body)
    }

    /// Downloads a file that is known to have changed. The caller must verify it. `checksum` is
    /// used here only to tell whether a body that the server calls compressed needs decoding.
    pub fn fetch_changed_bytes(
        &self,
        url: &str,
        checksum: &Checksum,
        limit: u64,
    ) -> Result<Vec<u8>> {
        let mut body = Vec::new();
        self.response_slot(url).clear();
        match http::get(self, url, &mut body, limit, LocalCopy::Partial)? {
            DownloadResult::Downloaded { encoding: Some(encoding), .. }
                if checksum.algorithm.hash_bytes(&body) != *checksum =>
            {
                let reader =
                    decode_body(&body[..], Some(&encoding)).map_err(|failure| failure.error);
                let bytes = reader.and_then(|reader| limits::read_all(reader, limit));
                bytes.map_err(|error| error.context(format_args!("cannot download {url}")))
            }
            _ => Ok(body),
        }
    }
}
