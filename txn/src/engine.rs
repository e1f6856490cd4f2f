//! What all transactions of a database share.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use crossbeam_utils::CachePadded;
use dlht_tables::engine::sync::{
    AcqRel, Acquire, AtomicU64, Mutex, Relaxed, SeqCst, fence, shrunk,
};
use dlht_tables::engine::{Catalog, EncodedKey, SpaceId, Store, TableInfo};

use crate::builder::Builder;
use crate::durable::{InDoubt, Log};
use crate::lock::{LockManager, Name};
use crate::stats::Registry;
use crate::{Error, Protocol, Result};

const REMOVAL_STRIPES: usize = shrunk(4096, 2);

#[derive(Debug)]
pub(crate) struct Engine {
    pub(crate) store: Arc<Store>,
    pub(crate) catalog: Mutex<Catalog>,
    pub(crate) locks: LockManager,
    pub(crate) protocol: Protocol,
    pub(crate) counters: Registry,
    /// `None` in memory.
    pub(crate) log: Option<Arc<Log>>,
    pub(crate) in_doubt: InDoubt,
    database: u64,
    seed: u64,
    /// No commit stamps a row lower than this. Committers only read it; large readers advance it.
    clock: CachePadded<AtomicU64>,
    /// Transactions that hold locks. If locking is the default, it is simply 1.
    lockers: CachePadded<AtomicU64>,
    /// For each stripe of the keys, the highest stamp at which one was removed. It stands in for the
    /// versions of rows that are gone.
    removals: Box<[AtomicU64]>,
}

impl Engine {
    pub(crate) fn new(options: &Builder) -> Result<Self> {
        let locking = options.protocol == Protocol::Locking;
        let catalog = Mutex::<Catalog>::default();
        let database = catalog.lock().database();
        Ok(Self {
            store: Arc::new(Store::new(options.capacity, options.memory_cap)?),
            catalog,
            locks: LockManager::sized(options.lock_timeout, locking),
            protocol: options.protocol,
            counters: Registry::default(),
            log: None,
            in_doubt: InDoubt::default(),
            database,
            seed: if cfg!(dlht_loom) { 1 } else { RandomState::new().hash_one(()) },
            clock: CachePadded::new(AtomicU64::new(1)),
            lockers: CachePadded::new(AtomicU64::new(locking.into())),
            removals: (0..REMOVAL_STRIPES).map(|_| AtomicU64::new(0)).collect(),
        })
    }

    /// Fails unless `space`, which is `table` or one of its indexes, is live in this database.
    #[inline(always)]
    pub(crate) fn check_live(&self, table: &TableInfo, space: SpaceId) -> Result<()> {
        match self.store.is_live(space) {
            true => Ok(()),
            false if table.database == self.database => Err(Error::Dropped),
            false => Err(Error::WrongDatabase),
        }
    }

    /// The lock on one key.
    #[inline(always)]
    pub(crate) fn key_name(&self, space: SpaceId, key: &EncodedKey, arena: &[u8]) -> Name {
        Name::new(key.hash(arena, self.seed, space.namespace().id()))
    }

    /// The lock that keeps writers out of a whole table. It counts only while the table is watched.
    pub(crate) fn table_name(&self, space: SpaceId) -> Name {
        self.space_name(space, 0)
    }

    /// The lock that keeps a table from being dropped or indexed.
    pub(crate) fn definition_name(&self, space: SpaceId) -> Name {
        self.space_name(space, 1)
    }

    fn space_name(&self, space: SpaceId, kind: u16) -> Name {
        Name::new(wyhash::wyhash(&(space.namespace().id() << 1 | kind).to_le_bytes(), !self.seed))
    }

    /// For a committer that has locked its rows and fenced. That fence pairs with the one in
    /// `advance_clock`: either we read the new time, or its reader sees our locks.
    #[inline(always)]
    pub(crate) fn clock(&self) -> u64 {
        self.clock.load(Relaxed)
    }

    /// Moves the clock `step` past both itself and `floor`, and returns the new time. A commit with a
    /// lower stamp had locked all its rows before this call returned.
    pub(crate) fn advance_clock(&self, floor: u64, step: u64) -> u64 {
        let next = |now: u64| now.max(floor) + step;
        let (Ok(before) | Err(before)) =
            self.clock.fetch_update(AcqRel, Relaxed, |now| Some(next(now)));
        fence(SeqCst);
        next(before)
    }

    /// Counts a transaction that is about to take locks. It fences after each, before it reads.
    pub(crate) fn add_locker(&self) {
        if self.protocol != Protocol::Locking {
            self.lockers.fetch_add(1, AcqRel);
        }
    }

    pub(crate) fn remove_locker(&self) {
        if self.protocol != Protocol::Locking {
            self.lockers.fetch_sub(1, AcqRel);
        }
    }

    /// For a committer that has locked its rows and fenced: if this is false, any locking
    /// transaction will see those row locks. Acquire pairs with `remove_locker`.
    #[inline(always)]
    pub(crate) fn has_lockers(&self) -> bool {
        self.lockers.load(Acquire) > 0
    }

    /// A remover raises it before the key leaves the index, whose header then publishes both.
    #[inline(always)]
    pub(crate) fn removals(&self, name: Name) -> &AtomicU64 {
        &self.removals[(name.bits() >> 32) as usize % REMOVAL_STRIPES]
    }
}
