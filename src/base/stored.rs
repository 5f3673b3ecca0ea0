//! The versioned envelope of the journal and of the ledger's files.

use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use super::{Error, Result};

/// A field that may be absent is added without raising it.
const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Envelope<T> {
    format: u32,
    data: T,
}

pub fn to_bytes(data: impl Serialize) -> Vec<u8> {
    // Only maps with odd keys and paths that are not UTF-8 can fail, and we store neither.
    serde_json::to_vec(&Envelope { format: FORMAT, data }).unwrap_or_default()
}

pub fn parse<T: DeserializeOwned>(bytes: &[u8], file: &str) -> Result<T> {
    let damaged = |error| Error::invalid(format!("{file} is damaged: {error}"));
    let Envelope { format, .. } =
        serde_json::from_slice::<Envelope<IgnoredAny>>(bytes).map_err(damaged)?;
    if format > FORMAT {
        let message = format!("{file} has format {format}, from a newer pawl");
        return Err(Error::invalid(message).hint("upgrade pawl"));
    }
    Ok(serde_json::from_slice::<Envelope<T>>(bytes).map_err(damaged)?.data)
}
