//! A stored row: a version word, then the encoded bytes in whole words.
//!
//! A row of up to `IN_PLACE_BYTES` is changed in place under its lock and read like a seqlock.
//! Invariant VERSIONED: every record of a store is made by [`record`], so it has the version word.
//! Invariant FROZEN: the bytes of a larger row never change; a write gives its key a new record.

use dlht::allocator::{IntoValue, from_fn};

use crate::key::word_of;
use crate::sync::{AcqRel, Acquire, AtomicU64, Relaxed, Release, fence, interleave};

const IN_PLACE_BYTES: usize = 4096;

const LOCKED: u64 = 1;
const DEAD: u64 = 2;
const SLACK_SHIFT: u32 = 2;
const MAX_SLACK: usize = 63;
const STAMP_SHIFT: u32 = 8;

/// A row's version word: a 56-bit stamp, 6 bits that count the record's unused bytes, whether the
/// record has left the index, and whether a committer has locked it.
///
/// The stamps of one key only rise, also across a remove and a new insert.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version(u64);

impl Version {
    #[inline(always)]
    fn new(stamp: u64, slack: usize) -> Self {
        Self(stamp << STAMP_SHIFT | (slack as u64) << SLACK_SHIFT)
    }

    #[inline(always)]
    pub fn stamp(self) -> u64 {
        self.0 >> STAMP_SHIFT
    }

    /// Neither locked nor dead.
    #[inline(always)]
    pub fn is_settled(self) -> bool {
        self.0 & (LOCKED | DEAD) == 0
    }

    #[inline(always)]
    pub fn is_dead(self) -> bool {
        self.0 & DEAD != 0
    }

    #[inline(always)]
    pub fn unlocked(self) -> Self {
        Self(self.0 & !LOCKED)
    }

    #[inline(always)]
    fn slack(self) -> usize {
        (self.0 >> SLACK_SHIFT) as usize & MAX_SLACK
    }
}

/// Where a row that can change is copied to be read.
#[derive(Debug)]
pub struct RowBuffer(Box<[[u8; 8]]>);

impl Default for RowBuffer {
    fn default() -> Self {
        Self(vec![[0; 8]; IN_PLACE_BYTES / 8].into())
    }
}

/// The `at`th word of `bytes`, padded with zeroes, laid out in memory as they are.
#[inline(always)]
fn data_word(bytes: &[u8], at: usize) -> u64 {
    let rest = &bytes[8 * at..];
    rest.first_chunk().map_or_else(|| word_of(rest).to_le(), |&word| u64::from_ne_bytes(word))
}

/// The contents of a new record.
#[inline]
pub(crate) fn record(bytes: &[u8], stamp: u64) -> impl IntoValue<[AtomicU64]> {
    let words = bytes.len().div_ceil(8);
    let version = Version::new(stamp, 8 * words - bytes.len());
    from_fn(1 + words, move |at| {
        AtomicU64::new(if at == 0 { version.0 } else { data_word(bytes, at - 1) })
    })
}

#[derive(Clone, Copy, Debug)]
pub struct VersionedRow<'a>(pub(crate) &'a [AtomicU64]);

impl<'a> VersionedRow<'a> {
    #[inline(always)]
    fn data(self) -> &'a [AtomicU64] {
        // SAFETY: VERSIONED.
        unsafe { self.0.get_unchecked(1..) }
    }

    #[inline(always)]
    fn word(self) -> &'a AtomicU64 {
        // SAFETY: VERSIONED.
        unsafe { self.0.get_unchecked(0) }
    }

    /// Acquire pairs with the stores that unlock the row.
    #[inline(always)]
    pub fn version(self) -> Version {
        interleave();
        Version(self.word().load(Acquire))
    }

    /// The row's bytes, and its version afterwards. They are those of `version` if the two agree.
    #[inline(always)]
    pub fn read<'b>(self, version: Version, buffer: &'b mut RowBuffer) -> (&'b [u8], Version)
    where
        'a: 'b,
    {
        let data = self.data();
        let bytes = match buffer.0.get_mut(..data.len()) {
            Some(copy) => {
                copy.iter_mut()
                    .zip(data)
                    .for_each(|(to, from)| *to = from.load(Relaxed).to_ne_bytes());
                copy.as_flattened()
            }
            None => self.frozen_bytes(),
        };
        // Pairs with the fence in `overwrite`: whoever saw a new word also sees the lock.
        fence(Acquire);
        (&bytes[..bytes.len() - version.slack()], self.version())
    }

    fn frozen_bytes(self) -> &'a [u8] {
        let data = self.data();
        assert!(
            size_of_val(data) > IN_PLACE_BYTES && size_of::<AtomicU64>() == 8 && !cfg!(dlht_loom)
        );
        // SAFETY: FROZEN: `overwrite` alone stores to these words, and it refuses a row this large.
        unsafe { std::slice::from_raw_parts(data.as_ptr().cast(), size_of_val(data)) }
    }

    /// Locks the row if it still has `version`, which is settled.
    #[inline(always)]
    pub fn try_lock(self, version: Version) -> bool {
        interleave();
        self.word().compare_exchange(version.0, version.0 | LOCKED, AcqRel, Relaxed).is_ok()
    }

    /// For the lock's holder: leaves the row as it was. Release pairs with `version`, here and below.
    #[inline(always)]
    pub fn unlock(self, version: Version) {
        self.word().store(version.0, Release);
    }

    /// Whether `overwrite` can store so many bytes.
    #[inline(always)]
    pub fn fits(self, len: usize) -> bool {
        let room = 8 * self.data().len();
        room <= IN_PLACE_BYTES && room.wrapping_sub(len) <= MAX_SLACK
    }

    /// For the lock's holder: stores bytes that fit, and unlocks.
    #[inline(always)]
    pub fn overwrite(self, bytes: &[u8], stamp: u64) {
        assert!(self.fits(bytes.len()));
        fence(Release);
        for (at, word) in self.data()[..bytes.len().div_ceil(8)].iter().enumerate() {
            word.store(data_word(bytes, at), Relaxed);
            interleave();
        }
        self.unlock(Version::new(stamp, 8 * self.data().len() - bytes.len()));
    }

    /// For the lock's holder, once the record has left the index: sends readers back to the index.
    #[inline(always)]
    pub fn kill(self) {
        self.unlock(Version(DEAD));
    }

    /// For the owner of a shadow insert.
    #[inline(always)]
    pub fn set_stamp(self, stamp: u64) {
        self.unlock(Version::new(stamp, self.version().slack()));
    }
}
