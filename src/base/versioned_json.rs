//! Reads and writes JSON in a `{"format": N, "data": ...}` envelope, as the journal and the
//! ledger's files use. The version stops an older pawl from misreading a newer one's files.

use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use super::{Error, Result};

/// The default format version. Adding an optional field does not require a new version.
pub const FORMAT_VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Envelope<T> {
    format: u32,
    data: T,
}

pub fn to_bytes(data: impl Serialize) -> Result<Vec<u8>> {
    to_bytes_with_version(FORMAT_VERSION, data)
}

pub fn to_bytes_with_version(format: u32, data: impl Serialize) -> Result<Vec<u8>> {
    to_unversioned_json(&Envelope { format, data })
}

/// Serialises `data` with no envelope, for a format that has its own version field or none.
pub fn to_unversioned_json(data: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(data)
        .map_err(|error| Error::invalid(format!("cannot encode pawl's own data: {error}")))
}

/// Parses an envelope and returns its data. `file` names the file in error messages.
pub fn parse<T: DeserializeOwned>(bytes: &[u8], file: &str) -> Result<T> {
    parse_up_to_version(FORMAT_VERSION, bytes, file)
}

/// Parses a file with any format version up to `max_version`. `T` must be able to hold each one.
pub fn parse_up_to_version<T: DeserializeOwned>(
    max_version: u32,
    bytes: &[u8],
    file: &str,
) -> Result<T> {
    let damaged = |error| Error::invalid(format!("{file} is damaged: {error}"));
    let Envelope { format, .. } =
        serde_json::from_slice::<Envelope<IgnoredAny>>(bytes).map_err(damaged)?;
    if format > max_version {
        let message = format!("{file} was written by a newer version of pawl (format {format})");
        return Err(Error::invalid(message).hint("upgrade pawl"));
    }
    Ok(serde_json::from_slice::<Envelope<T>>(bytes).map_err(damaged)?.data)
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, SystemTime};

    #[test]
    fn data_that_cannot_be_encoded_is_an_error() {
        let before_1970 = SystemTime::UNIX_EPOCH - Duration::from_secs(1);
        let error = super::to_bytes(before_1970).unwrap_err();
        assert!(error.message.starts_with("cannot encode"), "{error}");
    }
}
