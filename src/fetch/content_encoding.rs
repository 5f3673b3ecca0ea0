//! Decodes a response that the server compressed although pawl asked it not to.

use std::io::Read;

use super::failure::RequestFailure;
use crate::base::Error;

/// Wraps `body` in a decoder for the `encoding` that the server reported, such as `gzip`.
pub fn decode_body<'r>(
    body: impl Read + 'r,
    encoding: Option<&str>,
) -> Result<Box<dyn Read + 'r>, RequestFailure> {
    Ok(match encoding {
        None => Box::new(body),
        Some("gzip") => Box::new(flate2::read::MultiGzDecoder::new(body)),
        Some("deflate") => deflate_decoder(body)?,
        Some("zstd") => Box::new(zstd::Decoder::new(body).map_err(Error::from)?),
        Some(other) => {
            return Err(RequestFailure::refused(format!(
                "the server sent it with the unsupported content encoding {other}"
            )));
        }
    })
}

/// Decodes `deflate` with or without its zlib header, which some servers wrongly leave out.
fn deflate_decoder<'r>(mut body: impl Read + 'r) -> Result<Box<dyn Read + 'r>, RequestFailure> {
    let mut start = [0; 2];
    body.read_exact(&mut start).map_err(ureq::Error::from)?;
    let has_header = start[0] & 0x0f == 8 && u16::from_be_bytes(start) % 31 == 0;
    let stream = std::io::Cursor::new(start).chain(body);
    Ok(if has_header {
        Box::new(flate2::read::ZlibDecoder::new(stream))
    } else {
        Box::new(flate2::read::DeflateDecoder::new(stream))
    })
}
