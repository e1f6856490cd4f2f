//! The words that every committer reads: the time, and who needs to hear from it.

use crossbeam_utils::CachePadded;
use dlht_tables::internal::sync::{AcqRel, Acquire, AtomicU64, Relaxed, SeqCst, fence, shrunk};

/// A kind of transaction for which committers do more while there is one.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Listener {
    /// It holds locks of the manager, which committers must respect.
    Locker,
    /// It needs to know exactly which keys are removed.
    OfRemovals,
    /// A snapshot, which needs the rows that they replace.
    View,
}

/// No stamp is this far ahead of the time: a committer that needs such a one advances the clock.
pub(crate) const LEAD: u64 = shrunk(64, 2) as u64;

#[derive(Debug)]
struct Words {
    time: AtomicU64,
    /// The sum of `counts`, so that most commits need only one load.
    listeners: AtomicU64,
    counts: [AtomicU64; 3],
}

/// No commit stamps a row lower than the time. Most committers only read it; large readers, scans
/// and snapshots advance it.
#[derive(Debug)]
pub(crate) struct Clock(CachePadded<Words>);

impl Clock {
    /// Where locking is the default, one locker is counted for good, in place of all.
    pub(super) fn new(locking: bool) -> Self {
        let [listeners, counts @ ..] =
            [locking, locking, false, false].map(|it| AtomicU64::new(it.into()));
        Self(CachePadded::new(Words { time: AtomicU64::new(1), listeners, counts }))
    }

    /// For a committer that has locked its rows and fenced. That fence pairs with the one in
    /// `advance`: either we read the new time, or its reader sees our locks. Acquire pairs with the
    /// exchange there, so whoever listened before advancing is heard of.
    #[inline(always)]
    pub(crate) fn time(&self) -> u64 {
        self.0.time.load(Acquire)
    }

    /// Moves the clock `step` past both itself and `floor`, and returns the new time. A commit with a
    /// lower stamp had locked all its rows before this call returned.
    pub(crate) fn advance(&self, floor: u64, step: u64) -> u64 {
        let next = |now: u64| now.max(floor) + step;
        let (Ok(before) | Err(before)) =
            self.0.time.fetch_update(AcqRel, Relaxed, |now| Some(next(now)));
        fence(SeqCst);
        next(before)
    }

    /// The caller fences before it relies on being heard of.
    pub(crate) fn add(&self, listener: Listener) {
        self.0.counts[listener as usize].fetch_add(1, AcqRel);
        self.0.listeners.fetch_add(1, AcqRel);
    }

    pub(crate) fn remove(&self, listener: Listener) {
        self.0.counts[listener as usize].fetch_sub(1, AcqRel);
        self.0.listeners.fetch_sub(1, AcqRel);
    }

    /// For a committer that has locked its rows and fenced: if this is false, any later listener will
    /// see those row locks. Acquire pairs with `remove`.
    #[inline(always)]
    pub(crate) fn has(&self, listener: Listener) -> bool {
        self.0.counts[listener as usize].load(Acquire) != 0
    }

    /// As `has`, for all kinds.
    #[inline(always)]
    pub(crate) fn has_any(&self) -> bool {
        self.0.listeners.load(Acquire) != 0
    }
}
