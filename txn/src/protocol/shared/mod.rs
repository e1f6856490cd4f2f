//! What all transactions of a database share.

mod clock;
mod journals;
mod lane;
mod lapses;
mod removals;
mod stats;
mod view;
mod views;

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use dlht_tables::internal::sync::Mutex;
use dlht_tables::internal::{Catalog, EncodedKey, SpaceId, Store, TableInfo};
use parking_lot::ReentrantMutex;

use self::clock::Clock;
pub(super) use self::clock::{LEAD, Listener};
pub(crate) use self::journals::Journal;
use self::journals::Journals;
use self::lapses::Lapses;
use self::removals::Removals;
use self::stats::Registry;
pub use self::stats::Stats;
pub(super) use self::stats::{Counters, Event};
pub(super) use self::view::{Address, View};
pub(crate) use self::views::Keeper;
pub(super) use self::views::KnownViews;
use self::views::Views;
use crate::error::{Error, Result};
use crate::lock::{LockManager, Name};
use crate::log::Log;
use crate::options::{Options, Protocol};
use crate::report::Recovery;

#[derive(Debug)]
pub(crate) struct Shared {
    pub(crate) store: Arc<Store>,
    pub(crate) catalog: Mutex<Catalog>,
    /// Held for a whole migration, and set meanwhile. Its closure may open other tables.
    pub(crate) migrating: ReentrantMutex<Cell<bool>>,
    pub(crate) locks: LockManager,
    pub(crate) protocol: Protocol,
    /// `None` in memory.
    pub(crate) log: Option<Arc<Log>>,
    /// Likewise.
    pub(crate) recovery: Option<Recovery>,
    pub(crate) creates_tables: bool,
    pub(crate) clock: Clock,
    pub(crate) views: Views,
    pub(crate) journals: Journals,
    pub(crate) lapses: Lapses,
    /// How many transactions with writes are prepared. A hint.
    pub(super) prepared: AtomicUsize,
    pub(super) removals: Removals,
    pub(super) counters: Registry,
    database: u64,
    seed: u64,
}

impl Shared {
    pub(crate) fn new(options: &Options) -> Result<Self> {
        let locking = options.protocol == Protocol::Locking;
        let catalog = Mutex::<Catalog>::default();
        let database = catalog.lock().database();
        Ok(Self {
            store: Arc::new(Store::new(options.capacity, options.memory_cap)?),
            catalog,
            migrating: ReentrantMutex::default(),
            locks: LockManager::sized(options.lock_timeout, locking),
            protocol: options.protocol,
            log: None,
            recovery: None,
            creates_tables: true,
            clock: Clock::new(locking),
            views: Views::default(),
            journals: Journals::default(),
            lapses: Lapses::default(),
            prepared: AtomicUsize::new(0),
            removals: Removals::default(),
            counters: Registry::default(),
            database,
            seed: if cfg!(dlht_loom) { 1 } else { RandomState::new().hash_one(()) },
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

    /// Fails if the database is durable, and its log takes no more records.
    #[inline]
    pub(crate) fn check_writable(&self) -> Result<()> {
        let Some(log) = &self.log else { return Ok(()) };
        log.check_open()
    }

    /// As `check_writable`, for a call that may find nothing to write: a read-only database passes.
    pub(crate) fn check_running(&self) -> Result<()> {
        self.log.as_ref().map_or(Ok(()), |log| log.check_running())
    }

    /// The lock on one key. The next table of the same namespace has other locks.
    #[inline(always)]
    pub(crate) fn key_name(&self, space: SpaceId, key: &EncodedKey, arena: &[u8]) -> Name {
        Name::new(key.hash(arena, self.seed, space.bits()))
    }

    /// The lock that keeps writers out of a whole table. It counts only while the table is watched.
    pub(crate) fn table_name(&self, space: SpaceId) -> Name {
        Name::new(dlht::hash_bytes(&space.bits().to_le_bytes(), !self.seed))
    }

    /// The lock that keeps a table from being dropped or indexed.
    pub(crate) fn definition_name(&self, space: SpaceId) -> Name {
        Name::new(dlht::hash_bytes(&(!space.bits()).to_le_bytes(), !self.seed))
    }

    /// The lock of the owner of firm claims, for a number that nothing else in this process has.
    pub(crate) fn claimant_name(&self, context: u64, serial: u64) -> Name {
        let both = u128::from(context) << 64 | u128::from(serial);
        Name::new(dlht::hash_bytes(&both.to_le_bytes(), !self.seed))
    }

    /// `more_commits` are those that were counted outside any context.
    pub(crate) fn stats(&self, more_commits: u64) -> Stats {
        let mut stats = self.counters.stats(self.store.stats(), more_commits);
        (stats.snapshots, stats.snapshot_bytes) = self.views.stats();
        let tables = self.catalog.lock().tables();
        let trees =
            tables.iter().flat_map(|table| table.indexes.iter()).filter_map(|it| it.tree.as_ref());
        stats.ordered_bytes = trees.map(|tree| tree.bytes()).sum();
        stats.log_bytes = self.log.as_ref().map_or(0, |log| log.bytes());
        stats.roster_bytes = self.store.roster_bytes();
        stats
    }
}
