//! A list that is searched linearly while it is short, and through a hash table once it is long.

use std::ops::{Deref, DerefMut};

use dlht_tables::engine::sync::shrunk;
use hashbrown::HashTable;

const LINEAR: usize = shrunk(24, 2);

#[derive(Debug)]
pub(crate) struct Keyed<T> {
    items: Vec<T>,
    /// The hash and place of each item, if there are more than `LINEAR`.
    places: HashTable<(u32, u32)>,
}

impl<T> Default for Keyed<T> {
    fn default() -> Self {
        Self { items: Vec::new(), places: HashTable::new() }
    }
}

/// Spreads the stored half of a hash over both ends of a word, as `HashTable` needs.
fn spread(hash: u32) -> u64 {
    u64::from(hash) * 0x1_0000_0001
}

impl<T> Keyed<T> {
    #[inline(always)]
    pub(crate) fn find(
        &self,
        hash: impl FnOnce() -> u64,
        is_it: impl Fn(&T) -> bool,
    ) -> Option<usize> {
        if self.places.is_empty() {
            // Not `position`, which is not inlined here.
            for (at, item) in self.items.iter().enumerate() {
                if is_it(item) {
                    return Some(at);
                }
            }
            return None;
        }
        self.find_hashed(hash, is_it)
    }

    #[inline(never)]
    fn find_hashed(&self, hash: impl FnOnce() -> u64, is_it: impl Fn(&T) -> bool) -> Option<usize> {
        let hash = hash() as u32;
        let matches =
            |&(stored, at): &(u32, u32)| stored == hash && is_it(&self.items[at as usize]);
        self.places.find(spread(hash), matches).map(|&(_, at)| at as usize)
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, item: T, hash: impl Fn(&T) -> u64) -> usize {
        self.items.push(item);
        if self.items.len() > LINEAR || !self.places.is_empty() {
            self.index_new_items(hash);
        }
        self.items.len() - 1
    }

    #[inline(never)]
    fn index_new_items(&mut self, hash: impl Fn(&T) -> u64) {
        for at in self.places.len()..self.items.len() {
            let hash = hash(&self.items[at]) as u32;
            self.places.insert_unique(spread(hash), (hash, at as u32), |&(hash, _)| spread(hash));
        }
    }

    /// Removes an item, and puts the last one in its place.
    pub(crate) fn swap_remove(&mut self, at: usize, hash: impl Fn(&T) -> u64) -> T {
        let last = self.items.len() - 1;
        let hash_at = |at: usize| spread(hash(&self.items[at]) as u32);
        if let Ok(entry) = self.places.find_entry(hash_at(at), |place| place.1 as usize == at) {
            entry.remove();
        }
        if let Some(place) = self.places.find_mut(hash_at(last), |place| place.1 as usize == last) {
            place.1 = at as u32;
        }
        self.items.swap_remove(at)
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.items.clear();
        if !self.places.is_empty() {
            self.places.clear();
        }
    }
}

impl<T> Deref for Keyed<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.items
    }
}

impl<T> DerefMut for Keyed<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.items
    }
}
