//! The standard traits of an `InlinedMap`.

use std::fmt;

use super::Iter;
use crate::{Inline, InlinedMap, KeyHasher, OnFailure, Request, Response, Threading};

const EXTEND_BATCH: usize = 512;

impl<K: Inline, V: Inline> Default for InlinedMap<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V, S: KeyHasher, M: Threading> fmt::Debug for InlinedMap<K, V, S, M>
where
    K: Inline + fmt::Debug,
    V: Inline + fmt::Debug,
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

impl<'m, K: Inline, V: Inline, S: KeyHasher, M: Threading> IntoIterator
    for &'m InlinedMap<K, V, S, M>
{
    type Item = (K, V);
    type IntoIter = Iter<'m, K, V, S, M>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

/// Upserts in batches. Panics if a key is shadowed or there is no room.
impl<K: Inline, V: Inline, S: KeyHasher, M: Threading> Extend<(K, V)> for &InlinedMap<K, V, S, M> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        let mut entries =
            entries.into_iter().map(|(key, value)| Request::Upsert(key, value)).fuse();
        let mut requests = Vec::new();
        loop {
            requests.clear();
            requests.extend(entries.by_ref().take(EXTEND_BATCH));
            if requests.is_empty() {
                return;
            }
            self.batch(&requests, OnFailure::Continue, |_, response| match response {
                Response::NoRoom(reason) => panic!("cannot extend the table: {reason}"),
                Response::Shadowed => panic!("cannot extend the table: a key is shadowed"),
                _ => {}
            });
        }
    }
}

/// Upserts in batches. Panics if a key is shadowed or there is no room.
impl<K: Inline, V: Inline, S: KeyHasher, M: Threading> Extend<(K, V)> for InlinedMap<K, V, S, M> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        (&*self).extend(entries);
    }
}

/// Of entries with the same key, the last stands.
impl<K: Inline, V: Inline> FromIterator<(K, V)> for InlinedMap<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let entries = entries.into_iter();
        let mut map = Self::with_capacity(entries.size_hint().0);
        map.extend(entries);
        map
    }
}
