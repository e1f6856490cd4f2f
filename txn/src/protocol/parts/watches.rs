//! The tables that a transaction has scanned, and the ranges that it has read.
//!
//! A scanner *watches* the table. Whoever commits to a watched table counts that in the table's
//! `Space` while it holds its row locks, and gives way if the table's lock is held. So an optimistic
//! scan is valid while the count stands still, a locking one while it holds the lock, and neither
//! needs a read set. Commits to a table that nobody watches write nothing shared.
//!
//! A scan takes in a commit that was under way when the watch began, though that may take effect only
//! later. So a scan advances the clock, and a commit that finds it moved is counted a second time, as
//! *dated*. The scanner then shows that its other reads still hold.
//!
//! Invariant: each watch is counted once among its space's watchers.

use dlht_tables::internal::sync::{AcqRel, Acquire, AtomicU64};
use dlht_tables::internal::{SpaceId, Store};

use super::accesses::Accesses;
use super::ranges::Ranges;
use super::writes::Writes;
use crate::error::Conflict;

/// A table, and whether its rows' contents matter or only which keys there are.
type Subject = (SpaceId, bool);

/// A counter has both counts. A carry out of the lower one costs a scan a needless conflict, and no more.
const ANNOUNCED: u64 = 1 << 16;
const DATED: u64 = 1;

fn counter(store: &Store, (space, contents): Subject) -> &AtomicU64 {
    if contents { &store.space(space).row_changes } else { &store.space(space).key_changes }
}

/// Acquire pairs with `count`: the row locks of a commit that is announced are seen.
#[inline(always)]
fn announced(store: &Store, subject: Subject) -> u64 {
    counter(store, subject).load(Acquire) / ANNOUNCED
}

/// Adds `amount` once to the counter of each watched subject that the writes change, and returns those.
fn count(store: &Store, accesses: &Accesses, writes: &Writes, amount: u64) -> Vec<Subject> {
    let mut counted = Vec::new();
    for write in writes.all().iter().filter(|it| store.space(it.space).standing().is_watched()) {
        let (existed, exists) = (accesses.note(write.access).existed, write.row.len().is_some());
        for (contents, changes) in [(true, existed || exists), (false, existed != exists)] {
            let subject = (write.space, contents);
            if changes && !counted.contains(&subject) {
                counted.push(subject);
                counter(store, subject).fetch_add(amount, AcqRel);
            }
        }
    }
    counted
}

#[derive(Debug, Default)]
pub(crate) struct Watches {
    /// Each subject, with the count of changes that the transaction expects.
    tables: Vec<(Subject, u64)>,
    pub(crate) ranges: Ranges,
}

impl Watches {
    pub(crate) fn start(&mut self, store: &Store, space: SpaceId, contents: bool) {
        if self.tables.iter().all(|watch| watch.0 != (space, contents)) {
            store.space(space).watch();
            self.tables.push(((space, contents), announced(store, (space, contents))));
        }
    }

    pub(crate) fn spaces(&self) -> impl Iterator<Item = SpaceId> {
        self.tables.iter().map(|((space, _), _)| *space)
    }

    #[inline(always)]
    pub(crate) fn check(&self, store: &Store) -> Result<(), Conflict> {
        let stands = |&(subject, changes): &_| announced(store, subject) == changes;
        let tables_stand = self.tables.is_empty() || self.tables.iter().all(stands);
        if tables_stand && !self.ranges.is_broken() { Ok(()) } else { Err(Conflict::Phantom) }
    }

    /// Counts a commit in each watched space that it changes, and expects that of its own scans.
    pub(crate) fn announce(&mut self, store: &Store, accesses: &Accesses, writes: &Writes) {
        let counted = count(store, accesses, writes, ANNOUNCED);
        for (subject, changes) in &mut self.tables {
            *changes += u64::from(counted.contains(subject));
        }
    }

    /// Counts a commit again, after its last reading of the clock. It sees the watch of each scan that had
    /// advanced the clock by then.
    pub(crate) fn date(store: &Store, accesses: &Accesses, writes: &Writes) {
        count(store, accesses, writes, DATED);
    }

    /// Moves with each call of `date` for the subject. Whoever sees that commit's writes sees this move.
    #[inline(always)]
    pub(crate) fn dated(store: &Store, subject: Subject) -> u64 {
        counter(store, subject).load(Acquire)
    }

    pub(crate) fn clear(&mut self, store: &Store) {
        self.tables.drain(..).for_each(|((space, _), _)| store.space(space).unwatch());
    }
}
