//! The versioned envelope of the journal, the history and the marks.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::base::{Error, Result};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
pub(super) struct Stored<T> {
    format: u32,
    data: T,
}

impl<T: Serialize> Stored<T> {
    pub fn json(data: T) -> Vec<u8> {
        // Only maps with odd keys and paths that are not UTF-8 can fail, and we store neither.
        serde_json::to_vec(&Self { format: FORMAT, data }).unwrap_or_default()
    }
}

pub(super) fn parse_stored<T: DeserializeOwned>(bytes: &[u8], file: &str) -> Result<T> {
    let damaged = |error| Error::invalid(format!("{} is damaged: {error}", file));
    let Stored { format, .. } =
        serde_json::from_slice::<Stored<serde::de::IgnoredAny>>(bytes).map_err(damaged)?;
    if format > FORMAT {
        let message = format!("{} has format {format}, from a newer pawl", file);
        return Err(Error::invalid(message).hint("upgrade pawl"));
    }
    Ok(serde_json::from_slice::<Stored<T>>(bytes).map_err(damaged)?.data)
}
