//! Fetches the rows of a group of transactions together, before the first of them runs.
//!
//! All bins of the group are prefetched at once, then all records. Secondary keys then go round
//! again with the primary keys found in their entries.

use std::cell::Cell;
use std::fmt;

use dlht::allocator::Hint;
use dlht_tables::engine::{
    EncodedKey, Found, Reader, RowBuffer, SpaceId, decode_key, encode_key, index_info, table_info,
};
use dlht_tables::{AsKey, Key, Table, UniqueIndex};

use crate::Protocol;
use crate::context::Context;
use crate::engine::Engine;
use crate::lock::Name;

/// A group ends at this many hints or items: enough to spread the wait for each stage, and few
/// enough that the lines stay in the core's own caches.
const GROUP: usize = 128;
/// Hints of a group beyond this many are ignored: their lines would be evicted before their use.
const MAX_HINTS: usize = 2048;

#[derive(Default)]
struct Group {
    hints: Vec<Hint>,
    locks: Vec<Name>,
    /// The index, the table and the key of each secondary hint.
    secondary: Vec<(SpaceId, SpaceId, EncodedKey)>,
    /// The items that are asked for hints again once their secondary keys have been fetched.
    again: Vec<usize>,
    keys: Vec<u8>,
    buffer: RowBuffer,
}

/// Takes the keys that a transaction expects to use. See
/// [`Database::transact_many`](crate::Database::transact_many).
///
/// Hints never affect a result: a wrong or missing one only costs time.
pub struct Hints<'a> {
    group: &'a mut Group,
    reader: &'a Reader<'a>,
    engine: &'a Engine,
    /// The item that is being asked for the first time, if one is.
    item: Option<usize>,
}

impl Hints<'_> {
    /// The transaction will read, write or insert this key.
    #[inline(always)]
    pub fn key<K: Key, R>(&mut self, table: &Table<K, R>, key: &(impl AsKey<K> + ?Sized)) {
        if let Ok(key) = encode_key(key, &mut self.group.keys) {
            self.add(table_info(table).space, key);
            key.forget(&mut self.group.keys);
        }
    }

    /// The transaction will look up this secondary key, and use the row that it leads to.
    #[inline]
    pub fn secondary_key<S: Key, K, R>(
        &mut self,
        index: &UniqueIndex<S, K, R>,
        key: &(impl AsKey<S> + ?Sized),
    ) {
        if self.group.hints.len() < MAX_HINTS
            && let Ok(key) = encode_key(key, &mut self.group.keys)
        {
            let space = index_info(index).space;
            self.group.secondary.push((space, table_info(index.table()).space, key));
            self.add(space, key);
        }
    }

    /// As [`secondary_key`](Self::secondary_key), for a transaction that goes on to use other keys
    /// that follow from the primary key.
    ///
    /// Once the index entry has been fetched, the item is asked for its hints a second time, and then
    /// this calls `then` with the primary key, if there is one.
    #[inline]
    pub fn secondary_key_then<S: Key, K: Key, R>(
        &mut self,
        index: &UniqueIndex<S, K, R>,
        key: &(impl AsKey<S> + ?Sized),
        then: impl FnOnce(K, &mut Self),
    ) {
        let space = index_info(index).space;
        if let Some(item) = self.item {
            self.group.again.push(item);
            self.secondary_key(index, key);
        } else if let Ok(key) = encode_key(key, &mut self.group.keys)
            && let Some(primary) = self.primary_key(space, key)
            && self.engine.store.is_live(space)
            && let Ok(primary) = decode_key(primary.bytes(&self.group.keys))
        {
            then(primary, self);
        }
    }

    /// What an index entry held a moment ago, unless a committer is changing it.
    #[inline]
    fn primary_key(&mut self, index: SpaceId, key: EncodedKey) -> Option<EncodedKey> {
        let Group { keys, buffer, .. } = &mut *self.group;
        let Found::Row(entry) = self.reader.lookup(index, key.bytes(keys)) else { return None };
        let version = Some(entry.version()).filter(|version| version.is_settled())?;
        let (bytes, now) = entry.read(version, buffer);
        if now == version { EncodedKey::of_bytes(bytes, keys).ok() } else { None }
    }

    #[inline(always)]
    fn add(&mut self, space: SpaceId, key: EncodedKey) {
        let Group { hints, locks, keys, .. } = &mut *self.group;
        if hints.len() < MAX_HINTS {
            hints.push(self.reader.hint(
                space,
                key.bytes(keys),
                self.engine.store.prefetch_bytes(space),
            ));
            if self.engine.protocol == Protocol::Locking {
                locks.push(self.engine.key_name(space, &key, keys));
            }
        }
    }

    /// Fetches what has been hinted, and hints the rows that secondary keys lead to.
    #[inline(never)]
    fn fetch(&mut self) {
        self.reader.prefetch(&mut self.group.hints);
        while let Some((index, table, key)) = self.group.secondary.pop() {
            if let Some(primary) = self.primary_key(index, key) {
                self.add(table, primary);
            }
        }
    }
}

impl fmt::Debug for Hints<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hints").finish_non_exhaustive()
    }
}

thread_local! {
    /// An empty group, so that a steady state allocates nothing.
    static IDLE: Cell<Option<Box<Group>>> = const { Cell::new(None) };
}

/// Walks a list of items that each give hints.
#[derive(Default)]
pub(crate) struct Prefetcher {
    /// The first item whose rows have not been fetched.
    fetched: usize,
}

impl Prefetcher {
    /// To be called before item `at` of `len` runs, in an attempt that has begun.
    #[inline(always)]
    pub(crate) fn advance(
        &mut self,
        context: &Context,
        at: usize,
        len: usize,
        hint: impl FnMut(usize, &mut Hints<'_>),
    ) {
        if at >= self.fetched {
            self.fetched = fetch_group(context, at..len.min(at + GROUP), hint);
        }
    }
}

/// Fetches the rows of the first of `items`, and returns where it stopped.
#[inline(never)]
fn fetch_group(
    context: &Context,
    mut items: std::ops::Range<usize>,
    mut hint: impl FnMut(usize, &mut Hints<'_>),
) -> usize {
    let mut group = IDLE.try_with(Cell::take).ok().flatten().unwrap_or_default();
    let mut hints =
        Hints { group: &mut group, reader: context.reader(), engine: &context.engine, item: None };
    while hints.group.hints.len() < GROUP
        && let Some(item) = items.next()
    {
        hints.item = Some(item);
        hint(item, &mut hints);
    }
    hints.item = None;
    hints.fetch();
    hints.group.again.dedup();
    while let Some(item) = hints.group.again.pop() {
        hint(item, &mut hints);
    }
    while !hints.group.hints.is_empty() {
        hints.fetch();
    }
    group.locks.drain(..).for_each(|name| context.engine.locks.prefetch(name));
    group.keys.clear();
    if group.keys.capacity() <= 1 << 20 {
        let _ = IDLE.try_with(|idle| idle.set(Some(group)));
    }
    items.start
}
