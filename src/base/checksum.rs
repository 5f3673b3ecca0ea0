//! The checksum algorithms that the four systems use, and hashed names for pawl's own files.

use std::fmt::{self, Write as _};
use std::io::{self, Read, Write};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Monitor, Result};

/// The number of hash bytes in a [`hashed_name`]. Each becomes two hex digits.
const HASHED_NAME_BYTES: usize = 10;

/// A checksum algorithm used by one of the package formats.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Algorithm {
    Sha256,
    /// BLAKE3 with 33 bytes of output, as the KISS community fork writes it.
    Blake3,
    Crc32,
    /// The 16-bit rotating sum of `sum -r`.
    Bsd,
}

impl Algorithm {
    pub fn hasher(self) -> Hasher {
        match self {
            Self::Sha256 => Hasher::Sha256(Sha256::new()),
            Self::Blake3 => Hasher::Blake3(Box::default()),
            Self::Crc32 => Hasher::Crc32(crc32fast::Hasher::new()),
            Self::Bsd => Hasher::Bsd(0),
        }
    }

    pub fn hash_bytes(self, bytes: &[u8]) -> Checksum {
        let mut hasher = self.hasher();
        hasher.update(bytes);
        hasher.finish()
    }

    pub fn hash_reader(self, mut reader: impl Read, monitor: &Monitor) -> Result<Checksum> {
        let mut hasher = self.hasher();
        monitor.copy(&mut reader, &mut hasher)?;
        Ok(hasher.finish())
    }
}

/// A checksum value and the algorithm that produced it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checksum {
    pub algorithm: Algorithm,
    /// The value in lower-case hex.
    pub hex: String,
}

impl Checksum {
    pub fn new(algorithm: Algorithm, hex: &str) -> Self {
        Self { algorithm, hex: hex.to_ascii_lowercase() }
    }
}

impl fmt::Display for Checksum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.algorithm {
            Algorithm::Sha256 => write!(f, "SHA-256 {}", self.hex),
            Algorithm::Blake3 => write!(f, "BLAKE3 {}", self.hex),
            Algorithm::Crc32 => write!(f, "CRC {}", self.hex.to_ascii_uppercase()),
            Algorithm::Bsd => write!(f, "BSUM {}", self.hex.to_ascii_uppercase()),
        }
    }
}

/// A checksum in progress. Feed it with `update` or through `Write`, then call `finish`.
pub enum Hasher {
    Sha256(Sha256),
    Blake3(Box<blake3::Hasher>),
    Crc32(crc32fast::Hasher),
    Bsd(u16),
}

impl Hasher {
    pub fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Sha256(state) => state.update(bytes),
            Self::Blake3(state) => _ = state.update(bytes),
            Self::Crc32(state) => state.update(bytes),
            Self::Bsd(sum) => {
                for &byte in bytes {
                    *sum = sum.rotate_right(1).wrapping_add(byte.into());
                }
            }
        }
    }

    pub fn finish(self) -> Checksum {
        let (algorithm, hex) = match self {
            Self::Sha256(state) => (Algorithm::Sha256, encode_hex(&state.finalize())),
            Self::Blake3(state) => {
                let mut bytes = [0; 33];
                state.finalize_xof().fill(&mut bytes);
                (Algorithm::Blake3, encode_hex(&bytes))
            }
            Self::Crc32(state) => (Algorithm::Crc32, format!("{:08x}", state.finalize())),
            Self::Bsd(sum) => (Algorithm::Bsd, format!("{sum:04x}")),
        };
        Checksum { algorithm, hex }
    }
}

impl Write for Hasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A reader that hashes every byte that is read through it.
pub struct HashingReader<R> {
    pub reader: R,
    pub hasher: Hasher,
}

impl<R: Read> Read for HashingReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        self.hasher.update(&buffer[..count]);
        Ok(count)
    }
}

fn encode_hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::with_capacity(bytes.len() * 2), |mut text, byte| {
        _ = write!(text, "{byte:02x}");
        text
    })
}

/// Returns a short hash of `text` that is a valid file name on any file system.
pub fn hashed_name(text: &str) -> String {
    encode_hex(&blake3::hash(text.as_bytes()).as_bytes()[..HASHED_NAME_BYTES])
}

/// Returns true if `name` has the form that [`hashed_name`] produces.
pub fn is_hashed_name(name: &str) -> bool {
    name.len() == 2 * HASHED_NAME_BYTES
        && name.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}
