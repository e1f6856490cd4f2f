//! Keeps an optimistic transaction's reads consistent with each other (opacity), and checks them.
//!
//! While the read set is small, each read checks all earlier ones, so all of them held when the
//! last was made. A larger one takes a snapshot time from the clock and checks its reads once; after
//! that a read with an older stamp belongs to the snapshot, and only a newer one needs a new time
//! and another check. Either way a read-only transaction has nothing left to do at commit.

use dlht_tables::engine::Found;
use dlht_tables::engine::sync::{Acquire, shrunk};

use super::{Access, Context, Seen};
use crate::Conflict;

const SMALL_READ_SET: usize = shrunk(16, 2);
/// How far the clock advances. A row written more often than this between two advances gets a stamp
/// ahead of the clock, which costs a large reader a check that it did not need.
const CLOCK_STEP: u64 = 8;
/// Checks of earlier reads that a transaction may make, before and for each read of its own. Beyond
/// that it is treated as in conflict, which keeps its cost linear.
const FREE_CHECKS: usize = 1 << 20;
const CHECKS_PER_READ: usize = 32;

#[derive(Clone, Copy, Debug)]
pub(super) struct Snapshot {
    /// All reads held when the clock was set to this.
    time: u64,
    checks: usize,
}

impl Context {
    /// Called after the read at `newest` was added.
    #[inline(always)]
    pub(super) fn keep_consistent(&mut self, newest: usize) -> Result<(), Conflict> {
        if newest >= SMALL_READ_SET {
            return self.keep_snapshot(newest);
        }
        for access in &self.accesses[..newest] {
            self.check(access)?;
        }
        self.check_watches()
    }

    #[inline(never)]
    fn keep_snapshot(&mut self, newest: usize) -> Result<(), Conflict> {
        let access = &self.accesses[newest];
        let stamp = match access.seen {
            Seen::Row(_, version) => version.stamp(),
            Seen::Absent(_, removals) => {
                removals.max(self.engine.store.space(access.space).born.load(Acquire))
            }
        };
        let snapshot = self.snapshot.get_or_insert(Snapshot { time: 0, checks: 0 });
        if stamp < snapshot.time {
            return Ok(());
        }
        snapshot.checks += newest;
        if snapshot.checks > FREE_CHECKS + CHECKS_PER_READ * newest {
            return Err(Conflict::RowChanged);
        }
        // Where one row is ahead of the clock, others will be. Going as far again, and a tick for each
        // check, spares most renewals, and the clock still grows only in proportion to the work done.
        let ahead = stamp.saturating_sub(self.engine.clock());
        self.renew(stamp + ahead + (newest - SMALL_READ_SET) as u64)
    }

    /// Moves the time at which all reads held up to now, and the snapshot's past `floor`.
    pub(super) fn renew(&mut self, floor: u64) -> Result<(), Conflict> {
        if let Some(snapshot) = &mut self.snapshot {
            snapshot.time = self.engine.advance_clock(floor, CLOCK_STEP);
        }
        self.accesses.iter().try_for_each(|access| self.check(access))?;
        self.check_watches()
    }

    /// Whether the key has been as it was seen all the time since, and no committer has locked it.
    #[inline(always)]
    pub(super) fn check(&self, access: &Access) -> Result<(), Conflict> {
        match access.seen {
            Seen::Row(row, version) if self.session.row(row).version() == version => Ok(()),
            Seen::Row(..) => Err(Conflict::RowChanged),
            Seen::Absent(..) if self.stayed_absent(access) => Ok(()),
            Seen::Absent(..) => Err(Conflict::Phantom),
        }
    }

    /// Being absent again is not enough: the key may have come and gone. That would have changed
    /// both its bin's version and its stripe's removal stamp. The bin alone also changes with a
    /// resize, with its other keys, and with this transaction's own shadow inserts.
    #[inline(never)]
    fn stayed_absent(&self, access: &Access) -> bool {
        let now = self.session.reader().lookup(access.space, access.key.bytes(&self.keys));
        match (access.seen, now) {
            (Seen::Absent(bin, removals), Found::Absent(now)) => {
                now == bin || self.engine.removals(self.name_of(access)).load(Acquire) == removals
            }
            _ => false,
        }
    }
}
