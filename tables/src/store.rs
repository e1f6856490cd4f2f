//! The one index that holds every table, and what is kept for each of its namespaces.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU64 as PlainU64;

use dlht::{AllocatorMap, BuildError, InsertError, Namespace, NoRoom, Stats};

use crate::reader::Found;
use crate::roster::{Place, Roster, SHARDS, Size};
use crate::sync::{AcqRel, Acquire, AtomicU64, Relaxed, Release, SeqCst, Waiter, fence};
use crate::versioned::{record, record_bytes};

pub(crate) type Map = AllocatorMap<[AtomicU64]>;

pub(crate) const SPACES: usize = if cfg!(dlht_loom) { 4 } else { Namespace::COUNT };
/// The most of a row that a hint prefetches, unless all rows of the table are longer.
const PREFETCH_BYTES: u16 = 248;
/// The most that it prefetches then.
const LONG_PREFETCH_BYTES: u16 = 1016;

/// A namespace, and which of its successive tables or indexes is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SpaceId(u64);

impl SpaceId {
    const INDEX: u64 = Namespace::COUNT as u64;

    /// An id that nothing in this process has had, in any database.
    pub(crate) fn fresh(namespace: u16, is_index: bool) -> Self {
        static NEXT: PlainU64 = PlainU64::new(1);
        let serial = 2 * NEXT.fetch_add(1, Relaxed) + u64::from(is_index);
        Self(serial * Self::INDEX + u64::from(namespace))
    }

    #[inline(always)]
    pub fn namespace(self) -> Namespace {
        Namespace::new((self.0 % Namespace::COUNT as u64) as u16).unwrap_or_default()
    }

    /// Whether it is a secondary index.
    #[inline(always)]
    pub fn is_index(self) -> bool {
        self.0 & Self::INDEX != 0
    }

    /// For hashing. Loom needs the same hashes in every run of a model, so it gets no serial.
    #[inline(always)]
    pub fn bits(self) -> u64 {
        if cfg!(dlht_loom) { self.0 % Self::INDEX } else { self.0 }
    }
}

/// What a committer must know of a space: which definition it has, and how many watch it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Standing(u64);

impl Standing {
    const DEFINITION: u64 = 1 << 32;

    /// The same definition, with no watchers.
    #[inline(always)]
    pub fn unwatched(self) -> Self {
        Self(self.0 & !(Self::DEFINITION - 1))
    }

    #[inline(always)]
    pub fn is_watched(self) -> bool {
        self != self.unwatched()
    }
}

/// The shared state of one namespace. Commits only read it, except while the table is watched.
#[derive(Debug, Default)]
#[repr(align(64))]
pub struct Space {
    /// The `SpaceId` of its table or index, or 0.
    owner: AtomicU64,
    standing: AtomicU64,
    /// The clock when the owner's contents came into being.
    pub born: AtomicU64,
    /// Counters of the commits that wrote any row, and that added or removed a key, while it was watched.
    pub row_changes: AtomicU64,
    pub key_changes: AtomicU64,
    /// The size of its largest row up to `PREFETCH_BYTES`, or of its smallest if that is more. A hint.
    row_bytes: std::sync::atomic::AtomicU16,
    /// Made with its first key, and kept for the namespace's later owners.
    roster: OnceLock<Box<Roster>>,
}

impl Space {
    /// Acquire pairs with `unwatch` and `redefine`.
    #[inline(always)]
    pub fn standing(&self) -> Standing {
        Standing(self.standing.load(Acquire))
    }

    /// For a transaction that scans the table, or changes its definition. The fence pairs with that
    /// of a committer: it sees the watcher, or the watcher sees its row locks.
    pub fn watch(&self) {
        self.standing.fetch_add(1, AcqRel);
        fence(SeqCst);
    }

    pub fn unwatch(&self) {
        self.standing.fetch_sub(1, AcqRel);
    }

    /// Fails the commits of transactions that wrote the space before.
    pub fn redefine(&self) {
        self.standing.fetch_add(Standing::DEFINITION, AcqRel);
    }
}

#[derive(Debug)]
pub struct Store {
    pub(crate) map: Map,
    spaces: Box<[Space; SPACES]>,
    /// Never written.
    pub(crate) zero: AtomicU64,
}

impl Store {
    pub fn new(capacity: usize, memory_cap: Option<usize>) -> Result<Self, NoRoom> {
        let mut builder = Map::builder().capacity(capacity);
        if let Some(bytes) = memory_cap {
            builder = builder.memory_cap(bytes);
        }
        let map = builder.build().map_err(|error| match error {
            BuildError::NoRoom(reason) => reason,
            _ => unreachable!("the other options are the defaults"),
        })?;
        let spaces: Box<[Space]> = (0..SPACES).map(|_| Space::default()).collect();
        let spaces = spaces.try_into().expect("the length is right");
        Ok(Self { map, spaces, zero: AtomicU64::new(0) })
    }

    #[inline(always)]
    pub fn space(&self, id: SpaceId) -> &Space {
        &self.spaces[usize::from(id.namespace().id()) % SPACES]
    }

    /// Whether `id` is a table or index of this store that has not been dropped. If it is so after
    /// a look-up, the look-up saw that table.
    #[inline(always)]
    pub fn is_live(&self, id: SpaceId) -> bool {
        // Acquire pairs with `set_live`.
        self.space(id).owner.load(Acquire) == id.0
    }

    pub fn set_live(&self, id: SpaceId, live: bool) {
        self.space(id).row_bytes.store(0, Relaxed);
        self.space(id).owner.store(if live { id.0 } else { 0 }, Release);
        self.space(id).redefine();
    }

    #[inline(always)]
    pub(crate) fn note_row(&self, id: SpaceId, len: usize) {
        let (hint, len) = (&self.space(id).row_bytes, len.min(LONG_PREFETCH_BYTES.into()) as u16);
        let known = hint.load(Relaxed);
        let new = match known {
            0 => len,
            1..=PREFETCH_BYTES => len.clamp(known, PREFETCH_BYTES),
            _ => len.clamp(PREFETCH_BYTES, known),
        };
        if new != known {
            hint.store(new, Relaxed);
        }
    }

    /// How much of a record of this table is worth prefetching.
    #[inline(always)]
    pub fn prefetch_bytes(&self, id: SpaceId) -> usize {
        8 + self.space(id).row_bytes.load(Relaxed) as usize
    }

    pub(crate) fn roster(&self, id: SpaceId) -> &Roster {
        self.space(id).roster.get_or_init(Box::default)
    }

    /// Appends the places of one of the `SHARDS` of a space.
    pub fn places(&self, id: SpaceId, shard: usize, to: &mut Vec<Place>) {
        // Not `get`, which would not be ordered with the first `add`.
        self.roster(id).copy(shard, to);
    }

    pub fn size(&self, id: SpaceId) -> Size {
        self.space(id).roster.get().map_or_else(Size::default, |roster| roster.size())
    }

    /// The memory of all rosters.
    pub fn roster_bytes(&self) -> usize {
        let rosters = self.spaces.iter().filter_map(|space| space.roster.get());
        rosters.map(|roster| roster.size().roster_bytes).sum()
    }

    /// Adds a row to a space that no transaction can use yet. False if the key exists.
    pub fn fill(&self, id: SpaceId, key: &[u8], bytes: &[u8], stamp: u64) -> Result<bool, NoRoom> {
        self.note_row(id, bytes.len());
        let (reader, size) = (self.reader(), record_bytes(key, bytes.len()));
        let (place, mut waiter) = (reader.place(id, key), Waiter::default());
        self.roster(id).add(place, size);
        let refusal = loop {
            match reader.0.insert(id.namespace(), key, record(bytes, stamp)) {
                Ok(_) => return Ok(true),
                Err(InsertError::NoRoom(reason)) => break Err(reason),
                // A commit that is about to find its table dropped, or migrated.
                Err(InsertError::Shadowed) => waiter.wait(),
                Err(_) => break Ok(false),
            }
        };
        self.roster(id).remove(place, size);
        refusal
    }

    /// Removes a key of a space that no transaction can use, once no commit is under way on it.
    pub fn evict(&self, id: SpaceId, key: &[u8]) {
        let (reader, mut waiter) = (self.reader(), Waiter::default());
        loop {
            match reader.lookup(id, key) {
                Found::Absent => return,
                Found::Row(row) if row.try_lock_settled() => {
                    reader.remove(self, id, key);
                    return row.kill();
                }
                _ => waiter.wait(),
            }
        }
    }

    /// Removes every row of spaces that are no longer live, and gives the memory back.
    pub fn purge(&self, ids: &[SpaceId]) {
        let before = self.map.len();
        for &id in ids {
            // A guard for each shard, so that memory comes back as it goes.
            for shard in 0..SHARDS {
                let reader = self.reader();
                reader.scan(self, id, shard..shard + 1).for_each(|it| self.evict(id, it.key()));
            }
            self.roster(id).trim();
        }
        self.map.reclaim();
        if self.map.len() < before / 2 {
            self.map.shrink_to_fit();
        }
    }

    pub fn reserve(&self, additional: usize) -> Result<(), NoRoom> {
        self.map.reserve(additional)
    }

    pub fn shrink_to_fit(&self) {
        self.map.reclaim();
        self.map.shrink_to_fit();
    }

    pub fn stats(&self) -> Stats {
        self.map.stats()
    }
}
