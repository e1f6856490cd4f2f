//! The weak iterator of an `InlinedMap`.

use std::fmt;
use std::iter::FusedIterator;

use super::inline::from_word;
use crate::raw::Cursor;
use crate::{Concurrent, Inline, InlinedMap, KeyHasher, Threading, WyHash};

/// The iterator of [`InlinedMap::iter`].
#[must_use = "an iterator does nothing until it is consumed"]
pub struct Iter<'m, K, V, S: KeyHasher = WyHash, M: Threading = Concurrent> {
    map: &'m InlinedMap<K, V, S, M>,
    cursor: Cursor,
}

impl<'m, K, V, S: KeyHasher, M: Threading> Iter<'m, K, V, S, M> {
    pub(super) fn new(map: &'m InlinedMap<K, V, S, M>, part: usize, parts: usize) -> Self {
        Self { map, cursor: Cursor::new(part, parts) }
    }
}

impl<K: Inline, V: Inline, S: KeyHasher, M: Threading> Iterator for Iter<'_, K, V, S, M> {
    type Item = (K, V);

    #[inline]
    fn next(&mut self) -> Option<(K, V)> {
        loop {
            if let Some(entry) = self.cursor.pop() {
                return Some((K::from_bits(entry.word), from_word(entry.value)));
            }
            if !self.cursor.step(&self.map.table.pin(), |entry| !entry.shadow) {
                return None;
            }
        }
    }
}

impl<K: Inline, V: Inline, S: KeyHasher, M: Threading> FusedIterator for Iter<'_, K, V, S, M> {}

impl<K, V, S: KeyHasher, M: Threading> fmt::Debug for Iter<'_, K, V, S, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}
