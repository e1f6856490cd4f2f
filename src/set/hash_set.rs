//! The HashSet mode: the Inlined mode with no values.

use std::fmt;

use super::{Iter, Pinned};
use crate::{
    Builder, Concurrent, Inline, InlinedMap, InsertError, KeyHasher, NoRoom, OnFailure, Request,
    Response, Shadow, Stats, Threading, WyHash,
};

/// A concurrent set of keys of up to 8 bytes, with the guarantees of an [`InlinedMap`].
///
/// ```
/// use dlht::HashSet;
///
/// let in_stock: HashSet<u32> = [3, 5, 8].into_iter().collect();
/// let ordered = [1, 3, 8, 9];
/// let missing = ordered.iter().zip(in_stock.contains_many(&ordered)).filter(|(_, found)| !found);
/// assert_eq!(missing.map(|(id, _)| *id).collect::<Vec<_>>(), [1, 9]);
/// ```
pub struct HashSet<K, S: KeyHasher = WyHash, M: Threading = Concurrent> {
    map: InlinedMap<K, (), S, M>,
}

impl<K: Inline> HashSet<K> {
    /// An empty set, of a few KiB.
    pub fn new() -> Self {
        Self::with_capacity(0)
    }

    /// A set that holds `keys` keys without growing.
    ///
    /// # Panics
    /// If the memory cannot be had. [`builder`](Self::builder) returns an error instead.
    pub fn with_capacity(keys: usize) -> Self {
        Self::over(InlinedMap::with_capacity(keys))
    }

    /// Starts a set with other options.
    pub fn builder() -> Builder<Self> {
        Builder::new()
    }
}

impl<K: Inline, S: KeyHasher, M: Threading> HashSet<K, S, M> {
    pub(crate) fn over(map: InlinedMap<K, (), S, M>) -> Self {
        Self { map }
    }

    /// A view that enters the table's epoch once, for many calls.
    #[inline(always)]
    pub fn pin(&self) -> Pinned<'_, K, S, M> {
        Pinned(self.map.pin())
    }

    /// Whether the key is present.
    #[inline]
    pub fn contains(&self, key: &K) -> bool {
        self.pin().contains(key)
    }

    /// Adds the key if it is absent.
    ///
    /// # Errors
    /// If the key is present or shadowed, or there is no room.
    #[inline]
    pub fn insert(&self, key: K) -> Result<(), InsertError> {
        self.pin().insert(key)
    }

    /// Removes the key, and tells whether it was present.
    #[inline]
    pub fn remove(&self, key: &K) -> bool {
        self.pin().remove(key)
    }

    /// Takes the key for an insert that stays invisible until the token commits it.
    ///
    /// # Errors
    /// As for [`insert`](Self::insert).
    pub fn shadow_insert(&self, key: K) -> Result<Shadow<'_, Self>, InsertError> {
        self.map.shadow_insert_as(self, key, (), |set, key, value, commit| {
            set.map.settle(key, value, commit);
        })
    }

    /// See [`InlinedMap::prefetch`].
    #[inline]
    pub fn prefetch(&self, key: &K) {
        self.map.prefetch(key);
    }

    /// Whether each key is present. See [`InlinedMap::get_many`].
    #[inline]
    pub fn contains_many<'a>(&'a self, keys: &'a [K]) -> impl ExactSizeIterator<Item = bool> {
        self.map.get_many(keys).map(|found| found.is_some())
    }

    /// See [`InlinedMap::batch`]. The values are `()`.
    #[inline]
    pub fn batch(
        &self,
        requests: &[Request<K>],
        on_failure: OnFailure,
        respond: impl FnMut(usize, Response),
    ) -> usize {
        self.map.batch(requests, on_failure, respond)
    }

    /// See [`InlinedMap::iter`].
    pub fn iter(&self) -> Iter<'_, K, S, M> {
        self.iter_part(0, 1)
    }

    /// See [`InlinedMap::iter_part`].
    pub fn iter_part(&self, part: usize, parts: usize) -> Iter<'_, K, S, M> {
        Iter(self.map.iter_part(part, parts))
    }

    /// See [`InlinedMap::snapshot`].
    pub fn snapshot(&self) -> Vec<K> {
        self.map.snapshot().into_iter().map(|(key, ())| key).collect()
    }

    /// Removes the keys that `keep` rejects, one by one.
    pub fn retain(&self, mut keep: impl FnMut(K) -> bool) {
        self.map.retain(|key, ()| keep(key));
    }

    /// See [`InlinedMap::clear`].
    pub fn clear(&self) {
        self.map.clear();
    }

    /// See [`InlinedMap::reserve`].
    pub fn reserve(&self, additional: usize) -> Result<(), NoRoom> {
        self.map.reserve(additional)
    }

    /// See [`InlinedMap::shrink_to_fit`].
    pub fn shrink_to_fit(&self) {
        self.map.shrink_to_fit();
    }

    /// See [`InlinedMap::len`].
    pub fn len(&self) -> usize {
        self.map.len()
    }

    /// Whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.map.is_empty()
    }

    /// Occupancy, memory and resizes.
    pub fn stats(&self) -> Stats {
        self.map.stats()
    }
}

impl<K: Inline> Default for HashSet<K> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: Inline + fmt::Debug, S: KeyHasher, M: Threading> fmt::Debug for HashSet<K, S, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self).finish()
    }
}

impl<'s, K: Inline, S: KeyHasher, M: Threading> IntoIterator for &'s HashSet<K, S, M> {
    type Item = K;
    type IntoIter = Iter<'s, K, S, M>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

/// Inserts in batches. Panics if a key is shadowed or there is no room.
impl<K: Inline, S: KeyHasher, M: Threading> Extend<K> for &HashSet<K, S, M> {
    fn extend<I: IntoIterator<Item = K>>(&mut self, keys: I) {
        (&self.map).extend(keys.into_iter().map(|key| (key, ())));
    }
}

/// Inserts in batches. Panics if a key is shadowed or there is no room.
impl<K: Inline, S: KeyHasher, M: Threading> Extend<K> for HashSet<K, S, M> {
    fn extend<I: IntoIterator<Item = K>>(&mut self, keys: I) {
        (&*self).extend(keys);
    }
}

impl<K: Inline> FromIterator<K> for HashSet<K> {
    fn from_iter<I: IntoIterator<Item = K>>(keys: I) -> Self {
        Self::over(keys.into_iter().map(|key| (key, ())).collect())
    }
}
