//! Fetches the rows that transactions are about to use, while earlier ones run.
//!
//! A hinted key passes through stages, `STAGE` transactions apart: its bin, perhaps a link bucket,
//! then its record. A secondary key then starts again with the primary key found there.

use std::cell::Cell;
use std::collections::VecDeque;
use std::fmt;

use dlht::allocator::Prefetch;
use dlht_tables::engine::{
    EncodedKey, Found, Reader, RowBuffer, SpaceId, encode_key, index_info, table_info,
};
use dlht_tables::{AsKey, Key, Table, UniqueIndex};

use crate::Protocol;
use crate::context::Context;
use crate::engine::Engine;

/// How many transactions ahead hints are asked for.
const LEAD: usize = 16;
const STAGE: usize = 4;
/// Hints beyond this many in flight are ignored: their lines would be evicted before their use.
const MAX_PENDING: usize = 1024;

#[derive(Clone, Copy)]
struct Pending {
    /// The step at which the last fetch should have arrived.
    due: usize,
    prefetch: Prefetch,
    bytes: usize,
    /// For a secondary key: its place in `Queue::secondary`.
    secondary: Option<u32>,
    /// The record itself has been fetched.
    arrived: bool,
}

#[derive(Default)]
struct Queue {
    /// In order of `due`.
    pending: VecDeque<Pending>,
    /// The index, the table and the key of each secondary hint.
    secondary: Vec<(SpaceId, SpaceId, EncodedKey)>,
    keys: Vec<u8>,
    buffer: RowBuffer,
}

/// Takes the keys that a transaction expects to use. See
/// [`Database::transact_many`](crate::Database::transact_many).
///
/// Hints never affect a result: a wrong or missing one only costs time.
pub struct Hints<'a> {
    queue: &'a mut Queue,
    reader: &'a Reader<'a>,
    engine: &'a Engine,
    step: usize,
}

impl Hints<'_> {
    /// The transaction will read, write or insert this key.
    #[inline(always)]
    pub fn key<K: Key, R>(&mut self, table: &Table<K, R>, key: &(impl AsKey<K> + ?Sized)) {
        if let Ok(key) = encode_key(key, &mut self.queue.keys) {
            self.start(table_info(table).space, key, None);
            key.forget(&mut self.queue.keys);
        }
    }

    /// The transaction will look up this secondary key, and use the row that it leads to.
    #[inline]
    pub fn secondary_key<S: Key, K, R>(
        &mut self,
        index: &UniqueIndex<S, K, R>,
        key: &(impl AsKey<S> + ?Sized),
    ) {
        if let Ok(key) = encode_key(key, &mut self.queue.keys) {
            let (space, place) = (index_info(index).space, self.queue.secondary.len() as u32);
            self.queue.secondary.push((space, table_info(index.table()).space, key));
            self.start(space, key, Some(place));
        }
    }

    #[inline(always)]
    fn start(&mut self, space: SpaceId, key: EncodedKey, secondary: Option<u32>) {
        if self.queue.pending.len() >= MAX_PENDING {
            return;
        }
        let prefetch = self.reader.prefetch(space, key.bytes(&self.queue.keys));
        if self.engine.protocol == Protocol::Locking {
            self.engine.locks.prefetch(self.engine.key_name(space, &key, &self.queue.keys));
        }
        let bytes = self.engine.store.prefetch_bytes(space);
        self.queue.pending.push_back(Pending {
            due: self.step + STAGE,
            prefetch,
            bytes,
            secondary,
            arrived: false,
        });
    }

    /// Moves on every hint whose last fetch is due.
    #[inline(always)]
    fn advance(&mut self) {
        while let Some(mut hint) =
            self.queue.pending.front().copied().filter(|hint| hint.due <= self.step)
        {
            self.queue.pending.pop_front();
            if let (true, Some(place)) = (hint.arrived, hint.secondary) {
                self.follow(place);
                continue;
            }
            hint.arrived = self.reader.prefetch_value(&mut hint.prefetch, hint.bytes);
            if !hint.arrived || hint.secondary.is_some() {
                self.queue.pending.push_back(Pending { due: self.step + STAGE, ..hint });
            }
        }
    }

    /// Starts on the primary key in an index entry, which is read without validation.
    #[inline(never)]
    fn follow(&mut self, place: u32) {
        let Queue { secondary, keys, buffer, .. } = &mut *self.queue;
        let (index, table, key) = secondary[place as usize];
        let Found::Row(entry) = self.reader.lookup(index, key.bytes(keys)) else { return };
        if let Ok(primary) = EncodedKey::of_bytes(entry.read(entry.version(), buffer).0, keys) {
            self.start(table, primary, None);
            primary.forget(&mut self.queue.keys);
        }
    }
}

impl fmt::Debug for Hints<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hints").finish_non_exhaustive()
    }
}

thread_local! {
    static IDLE: Cell<Option<Box<Queue>>> = const { Cell::new(None) };
}

/// The window over a list of items that each give hints. Its buffers are reused by the thread.
pub(crate) struct Prefetcher(Option<Box<Queue>>);

impl Prefetcher {
    pub(crate) fn take() -> Self {
        Self(Some(IDLE.try_with(Cell::take).ok().flatten().unwrap_or_default()))
    }

    /// To be called before item `at` of `len` runs, in an attempt that has begun.
    #[inline(always)]
    pub(crate) fn advance(
        &mut self,
        context: &Context,
        at: usize,
        len: usize,
        mut hint: impl FnMut(usize, &mut Hints<'_>),
    ) {
        let Some(queue) = self.0.as_deref_mut() else { return };
        let mut hints = Hints { queue, reader: context.reader(), engine: &context.engine, step: 0 };
        if at == 0 {
            // Fills the window a stage at a time, so that each stage's misses overlap.
            (0..len.min(LEAD)).for_each(|ahead| hint(ahead, &mut hints));
            for stage in 1..LEAD / STAGE {
                hints.step = stage * STAGE;
                hints.advance();
            }
        }
        hints.step = at + LEAD;
        if hints.step < len {
            hint(hints.step, &mut hints);
        }
        hints.advance();
    }
}

impl Drop for Prefetcher {
    fn drop(&mut self) {
        let Some(mut queue) = self.0.take().filter(|queue| queue.keys.capacity() <= 1 << 20) else {
            return;
        };
        queue.pending.clear();
        queue.secondary.clear();
        queue.keys.clear();
        let _ = IDLE.try_with(|idle| idle.set(Some(queue)));
    }
}
