//! Keeps an optimistic transaction's reads consistent with each other (opacity), and checks them.
//!
//! While the read set is small, each read checks all earlier ones, so all of them held when the
//! last was made. A larger one advances the clock, checks its reads once, and keeps that time as its
//! *horizon*. After that a read with an older stamp held then too, and only a newer one needs a new
//! horizon and another check. Either way a read-only transaction has nothing left to do at commit.
//!
//! Invariant: if `time` is not 0, all reads that are not blind held when the clock was set to it.

use std::ops::Deref;

use dlht_tables::internal::SpaceId;
use dlht_tables::internal::sync::{Acquire, shrunk};

use super::accesses::Accesses;
use crate::error::Conflict;
use crate::protocol::shared::Shared;

pub(crate) const SMALL_READ_SET: usize = shrunk(16, 2);
const _: () = assert!(SMALL_READ_SET <= crate::keyed::LINEAR);
/// How far the clock advances. A row written more often than this between two advances gets a stamp
/// ahead of the clock, which costs a large reader a check that it did not need.
const CLOCK_STEP: u64 = 8;
/// Checks of earlier reads that a transaction may make, before and for each read of its own. Beyond
/// that it is treated as in conflict, which keeps its cost linear.
const FREE_CHECKS: usize = 1 << 20;
const CHECKS_PER_READ: usize = 32;

/// The accesses, as a check has them.
pub(crate) trait Checked: Deref<Target = Accesses> {
    /// Looks a key up again. False also if a committer is in the middle of changing it.
    fn is_absent(&mut self, shared: &Shared, at: usize) -> bool;
}

/// Keeps the new sight, which spares later checks the look-up.
impl Checked for &mut Accesses {
    fn is_absent(&mut self, shared: &Shared, at: usize) -> bool {
        self.look_again(shared, at, |exists| !exists)
    }
}

/// For a scan, which has borrowed their guard.
impl Checked for &Accesses {
    fn is_absent(&mut self, shared: &Shared, at: usize) -> bool {
        let note = self.note(at);
        self.reader().settled(note.space, self.key(note)).is_some_and(|it| it.row().is_none())
            && shared.store.is_live(note.space)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Horizon {
    time: u64,
    checks: usize,
    /// Set if it has heard of every removal since `time`.
    listening: Option<u64>,
}

impl Horizon {
    /// No commit of the transaction may be stamped lower.
    #[inline(always)]
    pub(crate) fn time(&self) -> u64 {
        self.time
    }

    /// Makes sure that the read at `new` held together with all others.
    #[inline(always)]
    pub(crate) fn admit(
        &mut self,
        shared: &Shared,
        accesses: &mut Accesses,
        new: usize,
    ) -> Result<Admitted, Conflict> {
        let count = accesses.all().len() - 1;
        if self.time == 0 && count < SMALL_READ_SET {
            return self.check(shared, accesses).map(|()| Admitted::Now);
        }
        let read = &accesses.all()[new];
        let stamp = match read.sight.row() {
            Some((_, version)) => version.stamp(),
            None => {
                let name = accesses.name(shared, &read.note);
                let mut removed = shared.removals.stamp(name);
                if removed >= self.time && self.time != 0 {
                    if self.listening.is_none() {
                        self.listening = Some(shared.removals.listen(&shared.clock));
                    } else if !shared.removals.was_removed_since(name, self.time) {
                        removed = 0;
                    }
                }
                removed
            }
        };
        self.admit_stamp(shared, accesses, read.note.space, stamp)
    }

    /// The same for any read of `space` that no commit above `stamp` has changed.
    #[inline(always)]
    pub(crate) fn admit_stamp(
        &mut self,
        shared: &Shared,
        accesses: &mut Accesses,
        space: SpaceId,
        stamp: u64,
    ) -> Result<Admitted, Conflict> {
        crate::fuse::stall("admit");
        // An index or a migrated table keeps no trace of what was removed before it came.
        let stamp = stamp.max(shared.store.space(space).born.load(Acquire));
        // Once the space is dropped, that may be the age of the namespace's next owner.
        if stamp < self.time && shared.store.is_live(space) {
            Ok(Admitted::AtHorizon)
        } else {
            self.move_past(shared, accesses, stamp)
        }
    }

    #[inline(never)]
    fn move_past(
        &mut self,
        shared: &Shared,
        accesses: &mut Accesses,
        stamp: u64,
    ) -> Result<Admitted, Conflict> {
        let count = accesses.all().len();
        if self.time == 0 && count <= SMALL_READ_SET {
            return self.check(shared, accesses).map(|()| Admitted::Now);
        }
        self.checks += count;
        if self.checks > FREE_CHECKS + CHECKS_PER_READ * count {
            return Err(Conflict::RowChanged);
        }
        // Where one row is ahead of the clock, others will be. Going as far again, and a tick for each
        // check, spares most renewals, and the clock still grows only in proportion to the work done.
        let ahead = stamp.saturating_sub(shared.clock.time());
        let floor = stamp + ahead + count.saturating_sub(SMALL_READ_SET) as u64;
        self.time = shared.clock.advance(floor, CLOCK_STEP);
        self.check(shared, accesses).map(|()| Admitted::Now)
    }

    /// Moves the time at which all reads held up to now. A commit that takes effect later finds that the
    /// clock has moved.
    pub(crate) fn renew(
        &mut self,
        shared: &Shared,
        accesses: impl Checked,
    ) -> Result<(), Conflict> {
        let now = shared.clock.advance(0, CLOCK_STEP);
        if self.time != 0 {
            self.time = now;
        }
        self.check(shared, accesses)
    }

    /// Shows that all reads held from the start of the call, or from a new horizon within it, to their
    /// checks.
    #[inline(always)]
    pub(crate) fn check(
        &mut self,
        shared: &Shared,
        accesses: impl Checked,
    ) -> Result<(), Conflict> {
        if accesses.all_stand() { Ok(()) } else { self.check_closely(shared, accesses) }
    }

    /// A bin also changes with its other keys, with a resize, and with the transaction's own shadow
    /// inserts. But finding the key absent again is not enough: it may have come and gone while other
    /// keys were checked. Only a listener can rule that out.
    #[cold]
    fn check_closely(
        &mut self,
        shared: &Shared,
        mut accesses: impl Checked,
    ) -> Result<(), Conflict> {
        for at in 0..accesses.all().len() {
            let read = accesses.all()[at];
            if read.note.blind || read.sight.stands() {
                continue;
            }
            let (name, note) = (accesses.name(shared, &read.note), read.note);
            if note.existed {
                return Err(Conflict::RowChanged);
            } else if shared.removals.came_and_went(name, note.grave) {
                return Err(Conflict::Phantom);
            } else if self.listening.is_none() {
                self.listening = Some(shared.removals.listen(&shared.clock));
                self.time = shared.clock.advance(0, CLOCK_STEP);
                return self.check_closely(shared, accesses);
            } else if !accesses.is_absent(shared, at)
                || shared.removals.was_removed_since(name, self.time)
            {
                return Err(Conflict::Phantom);
            }
        }
        Ok(())
    }

    pub(crate) fn clear(&mut self, shared: &Shared) {
        if let Some(since) = std::mem::take(self).listening {
            shared.removals.stop_listening(&shared.clock, since);
        }
    }
}

/// When all reads are known to have held together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Admitted {
    /// So whatever else the transaction has read must be checked too.
    Now,
    AtHorizon,
}
