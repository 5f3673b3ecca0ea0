//! Small files that have no checksum, kept with what lets their server say "unchanged".

use std::path::PathBuf;

use super::encoding::decoded;
use super::exchange::Validator;
use super::http::{self, Got, Having};
use super::{Fetcher, Section, Slot};
use crate::base::checksum::key_for;
use crate::base::decode::is_web_page;
use crate::base::{Checksum, Result, limits};

struct CachedResponse {
    validator: Validator,
    body: Vec<u8>,
}

impl CachedResponse {
    fn load(slot: &Slot) -> Option<Self> {
        slot.load("", |unpacker| {
            Some(Self { validator: unpacker.value()?, body: unpacker.list()? })
        })
    }

    fn store(slot: &Slot, validator: &Validator, body: &[u8]) {
        slot.store("", |packer| packer.value(validator).and_then(|()| packer.list(body)));
    }
}

impl Fetcher {
    fn responses_of_server(&self, url: &str) -> PathBuf {
        let server: String = url.split_inclusive('/').take(3).collect();
        self.cache.path(Section::Responses, server.trim_end_matches('/'))
    }

    fn response_slot(&self, url: &str) -> Slot {
        Slot::at(self.responses_of_server(url).join(key_for(url)))
    }

    /// Drops this server's cached responses after a parse failure. They may come from a captive
    /// portal, and the real server would call its own files unchanged since their date.
    pub(super) fn forget_replies(&self, url: &str) {
        _ = std::fs::remove_dir_all(self.responses_of_server(url));
    }

    /// The server is always asked, and sends the file only if it has changed.
    pub(super) fn revalidated(&self, url: &str, limit: u64) -> Result<Vec<u8>> {
        let slot = self.response_slot(url);
        let mut body = Vec::new();
        let kept = CachedResponse::load(&slot).filter(|kept| kept.body.len() as u64 <= limit);
        let having = kept.as_ref().map_or(Having::Nothing, |kept| Having::Copy(&kept.validator));
        match http::get(self, url, &mut body, limit, having)? {
            Got::Unchanged => return Ok(kept.map(|kept| kept.body).unwrap_or_default()),
            Got::Whole { validator: Some(validator), .. } if !is_web_page(&body) => {
                CachedResponse::store(&slot, &validator, &body)
            }
            Got::Whole { .. } => slot.clear(),
        }
        Ok(body)
    }

    /// Downloads a file that is known to have changed. The caller verifies it against `checksum`,
    /// which here only tells whether the server's claim to have compressed it is true.
    pub fn changed_bytes(&self, url: &str, checksum: &Checksum, limit: u64) -> Result<Vec<u8>> {
        let mut body = Vec::new();
        self.response_slot(url).clear();
        match http::get(self, url, &mut body, limit, Having::Start)? {
            Got::Whole { encoding: Some(encoding), .. }
                if checksum.algorithm.of_bytes(&body) != *checksum =>
            {
                let reader = decoded(&body[..], Some(&encoding)).map_err(|failure| failure.error);
                let bytes = reader.and_then(|reader| limits::read_all(reader, limit));
                bytes.map_err(|error| error.within(format_args!("cannot download {url}")))
            }
            _ => Ok(body),
        }
    }
}
