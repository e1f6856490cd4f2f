//! Keys, and values that can be checked against them.

use std::hash::{BuildHasher, RandomState};

/// The key with this number. The mapping is one to one, and looks random to a hash function.
#[inline(always)]
pub fn key(number: u64) -> u64 {
    let product = number.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ (product >> 32)
}

/// The wyrand generator: one multiplication a number, and no chain between them.
pub struct Rng(u64);

impl Rng {
    /// Every generator has its own seed, so no round finds the last one's keys in the cache.
    pub fn seeded() -> Self {
        Self(RandomState::new().hash_one(()))
    }

    #[inline(always)]
    pub fn word(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0xa076_1d64_78bd_642f);
        let product = u128::from(self.0) * u128::from(self.0 ^ 0xe703_7ed1_a0b4_28db);
        (product >> 64) as u64 ^ product as u64
    }

    #[inline(always)]
    pub fn below(&mut self, bound: usize) -> u64 {
        ((u128::from(self.word()) * bound as u128) >> 64) as u64
    }

    /// One of the first `keys` keys.
    #[inline(always)]
    pub fn present(&mut self, keys: usize) -> u64 {
        key(self.below(keys))
    }

    /// A key that is never loaded and that no other thread draws: one of the thread's `choices`.
    #[inline(always)]
    pub fn fresh(&mut self, thread: usize, choices: usize) -> u64 {
        key((thread as u64 + 1) * FRESH as u64 + self.below(choices))
    }
}

/// How many fresh keys each thread has.
pub const FRESH: usize = 1 << 44;

/// A value that tells which key it belongs to.
pub trait Payload: Copy + Send + Sync + 'static {
    /// `stamp` varies the value, so that a replace really changes it.
    fn of(key: u64, stamp: u8) -> Self;

    /// Reads the whole value.
    fn belongs_to(&self, key: u64) -> bool;
}

impl Payload for u64 {
    /// Bit 7 is clear, which avoids the two values that leapfrog reserves.
    #[inline(always)]
    fn of(key: u64, stamp: u8) -> Self {
        key & !0xff | u64::from(stamp & 0x7f)
    }

    #[inline(always)]
    fn belongs_to(&self, key: u64) -> bool {
        (self ^ key) >> 8 == 0
    }
}

/// A 32-byte value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wide(pub [u64; 4]);

impl Payload for Wide {
    #[inline(always)]
    fn of(key: u64, stamp: u8) -> Self {
        Self([u64::of(key, stamp); 4])
    }

    #[inline(always)]
    fn belongs_to(&self, key: u64) -> bool {
        self.0.iter().fold(0, |differs, word| differs | (word ^ key)) >> 8 == 0
    }
}
