//! Digests of values, for telling whether anything that a result depends on has changed.

use std::hash::{Hash, Hasher};

/// A BLAKE3 digest of everything that is added to it.
///
/// It relies on `Hash`, whose encoding may differ between builds. Compare a fingerprint only with
/// one that the same build made, and never put one in a stored format.
#[derive(Default)]
pub struct Fingerprint(blake3::Hasher);

impl Fingerprint {
    /// Returns the fingerprint of a single value, in hex.
    pub fn of(value: impl Hash) -> String {
        let mut fingerprint = Self::default();
        fingerprint.add(value);
        fingerprint.to_hex()
    }

    pub fn add(&mut self, value: impl Hash) {
        value.hash(self);
    }

    pub fn to_hex(&self) -> String {
        self.0.finalize().to_string()
    }
}

impl Hasher for Fingerprint {
    fn write(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    fn finish(&self) -> u64 {
        let mut first = [0; 8];
        self.0.finalize_xof().fill(&mut first);
        u64::from_le_bytes(first)
    }
}
