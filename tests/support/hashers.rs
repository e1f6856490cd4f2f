//! Hashers with chosen collisions. Each hash is a tick of the [`fuse`].

use std::hash::{BuildHasher, Hasher};

use super::fuse;

/// Hashes a key to some bits of its first 8 bytes.
#[derive(Clone, Copy, Debug)]
pub struct Masked(u64);

/// Tells all keys of up to 8 bytes apart.
pub const FAITHFUL: Masked = Masked(!0);
/// Each run of eight integers shares a bin.
pub const CLUSTERED: Masked = Masked(!7);
pub const CONSTANT: Masked = Masked(0);

impl BuildHasher for Masked {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        *self
    }
}

impl Hasher for Masked {
    fn write(&mut self, bytes: &[u8]) {
        self.0 &= bytes.first_chunk().map_or(0, |&word| u64::from_le_bytes(word));
    }

    fn finish(&self) -> u64 {
        fuse::tick();
        self.0
    }
}
