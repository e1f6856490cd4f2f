//! The options of a database.

use std::time::Duration;

use crate::engine::Engine;
use crate::{Database, Result, lock};

/// How a transaction keeps others from invalidating it. Both give the same guarantees, and may run
/// side by side on the same rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// Reads take no lock and are validated. It is the faster unless rows are heavily contended.
    #[default]
    Optimistic,
    /// Strict two-phase locking: reads and writes take locks, and wait for them. Its only conflicts
    /// are deadlocks and changes of a table's indexes.
    Locking,
}

/// Configures a [`Database`].
///
/// ```
/// use dlht_txn::{Database, Protocol};
///
/// let db = Database::builder().protocol(Protocol::Locking).capacity(100_000).build()?;
/// # Ok::<_, dlht_txn::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    pub(crate) protocol: Protocol,
    pub(crate) capacity: usize,
    pub(crate) memory_cap: Option<usize>,
    pub(crate) lock_timeout: Duration,
}

impl Default for Builder {
    fn default() -> Self {
        Self {
            protocol: Protocol::default(),
            capacity: 0,
            memory_cap: None,
            lock_timeout: lock::DEFAULT_TIMEOUT,
        }
    }
}

impl Builder {
    /// Sets the protocol of transactions that do not choose one.
    pub fn protocol(mut self, protocol: Protocol) -> Self {
        self.protocol = protocol;
        self
    }

    /// Sizes the index for this many rows and secondary keys, over all tables.
    pub fn capacity(mut self, rows: usize) -> Self {
        self.capacity = rows;
        self
    }

    /// Fails, with [`Error::NoRoom`](crate::Error::NoRoom), commits that would take the index and
    /// the rows past `bytes`. With a cap, every row allocation updates one shared counter.
    pub fn memory_cap(mut self, bytes: usize) -> Self {
        self.memory_cap = Some(bytes);
        self
    }

    /// Sets how long a transaction waits for one lock before it fails with
    /// [`Error::LockTimeout`](crate::Error::LockTimeout). The default is 10 seconds.
    ///
    /// A thread with another transaction that holds locks may be waiting for itself, and waits one
    /// second at most.
    pub fn lock_timeout(mut self, timeout: Duration) -> Self {
        self.lock_timeout = timeout;
        self
    }

    /// Makes an empty database in memory.
    ///
    /// # Errors
    /// If the capacity cannot be had.
    pub fn build(self) -> Result<Database> {
        Engine::new(&self).map(Database::over)
    }
}
