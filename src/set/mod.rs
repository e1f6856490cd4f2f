//! The view and iterator of a [`HashSet`](crate::HashSet).

pub(crate) mod hash_set;

use std::fmt;
use std::iter::FusedIterator;

use crate::{Concurrent, Inline, InsertError, KeyHasher, Threading, WyHash, inlined};

/// A view of a [`HashSet`](crate::HashSet) that pays for entering the epoch once. Its methods are
/// the set's.
///
/// It blocks nobody, but indexes that a resize replaces are not freed while it lives.
pub struct Pinned<'s, K, S: KeyHasher = WyHash, M: Threading = Concurrent>(
    inlined::Pinned<'s, K, (), S, M>,
);

impl<K: Inline, S: KeyHasher, M: Threading> Pinned<'_, K, S, M> {
    /// See [`HashSet::contains`](crate::HashSet::contains).
    #[inline]
    pub fn contains(&self, key: &K) -> bool {
        self.0.contains_key(key)
    }

    /// See [`HashSet::insert`](crate::HashSet::insert).
    #[inline]
    pub fn insert(&self, key: K) -> Result<(), InsertError> {
        self.0.insert(key, ())
    }

    /// See [`HashSet::remove`](crate::HashSet::remove).
    #[inline]
    pub fn remove(&self, key: &K) -> bool {
        self.0.remove(key).is_some()
    }

    /// See [`HashSet::prefetch`](crate::HashSet::prefetch).
    #[inline]
    pub fn prefetch(&self, key: &K) {
        self.0.prefetch(key);
    }
}

impl<K, S: KeyHasher, M: Threading> fmt::Debug for Pinned<'_, K, S, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The iterator of [`HashSet::iter`](crate::HashSet::iter).
#[must_use = "an iterator does nothing until it is consumed"]
pub struct Iter<'s, K, S: KeyHasher = WyHash, M: Threading = Concurrent>(
    inlined::Iter<'s, K, (), S, M>,
);

impl<K: Inline, S: KeyHasher, M: Threading> Iterator for Iter<'_, K, S, M> {
    type Item = K;

    #[inline]
    fn next(&mut self) -> Option<K> {
        self.0.next().map(|(key, ())| key)
    }
}

impl<K: Inline, S: KeyHasher, M: Threading> FusedIterator for Iter<'_, K, S, M> {}

impl<K, S: KeyHasher, M: Threading> fmt::Debug for Iter<'_, K, S, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
