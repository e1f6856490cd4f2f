//! Why an operation was refused. A refused operation changes nothing.

use thiserror::Error;

/// Why a table cannot take another entry, or cannot be given the size that was asked for.
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NoRoom {
    /// The table is full and [resizing](crate::Builder::resizing) is off.
    #[error("the table is full and resizing is off")]
    Full,
    /// The table would pass its [memory cap](crate::Builder::memory_cap).
    #[error("the table would pass its memory cap")]
    MemoryCap,
    /// The allocator or the operating system refused memory.
    #[error("out of memory")]
    OutOfMemory,
    /// So many keys share a bin that growing does not separate them: the hasher does not suit the
    /// keys.
    #[error("too many keys hash to one bin; use a hasher that spreads these keys")]
    Collisions,
    /// Beyond a fixed limit: 2³¹ bins, or 2³² − 1 bytes in a key or elements in a value.
    #[error("the size is beyond the limit of 2^31 bins, or of 2^32 - 1 for a key or value")]
    TooLarge,
    /// The allocator returned an address that does not fit in 48 bits.
    #[error("the allocator returned an address beyond 48 bits")]
    AddressTooWide,
}

/// Why an insert failed.
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
#[non_exhaustive]
pub enum InsertError<V = ()> {
    /// The key is present. An [`InlinedMap`](crate::InlinedMap) gives its value.
    #[error("the key exists")]
    Exists(V),
    /// A shadow insert holds the key, and has neither committed nor aborted.
    #[error("a shadow insert holds the key")]
    Shadowed,
    /// There is no room for the entry.
    #[error(transparent)]
    NoRoom(#[from] NoRoom),
}

impl<V> InsertError<V> {
    #[inline]
    pub(crate) fn map<U>(self, convert: impl FnOnce(V) -> U) -> InsertError<U> {
        match self {
            Self::Exists(value) => InsertError::Exists(convert(value)),
            Self::Shadowed => InsertError::Shadowed,
            Self::NoRoom(reason) => InsertError::NoRoom(reason),
        }
    }

    /// For callers that can go on with an existing value.
    #[inline]
    pub(crate) fn existing(self) -> Result<V, UpsertError> {
        match self {
            Self::Exists(value) => Ok(value),
            Self::Shadowed => Err(UpsertError::Shadowed),
            Self::NoRoom(reason) => Err(UpsertError::NoRoom(reason)),
        }
    }
}

/// Why a write that accepts both a present and an absent key failed.
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
#[non_exhaustive]
pub enum UpsertError {
    /// A shadow insert holds the key, and has neither committed nor aborted.
    #[error("a shadow insert holds the key")]
    Shadowed,
    /// There is no room for the entry.
    #[error(transparent)]
    NoRoom(#[from] NoRoom),
}

/// Why a [`Builder`](crate::Builder) made no table.
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
#[non_exhaustive]
pub enum BuildError {
    /// [`bins_per_link`](crate::Builder::bins_per_link) was given this, which is out of range.
    #[error("bins_per_link is {0}, but must be from 1 to 64")]
    BinsPerLink(usize),
    /// The capacity cannot be had.
    #[error(transparent)]
    NoRoom(#[from] NoRoom),
}
