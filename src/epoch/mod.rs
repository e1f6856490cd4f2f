//! Epoch reclamation, one domain for each table.
//!
//! Invariant PINNED: an index or record that a guard reached from the table's root is not freed
//! before that guard is dropped.
//!
//! A guard writes the current epoch in its seat and fences. A collector stamps retired memory with
//! the epoch, advances it, fences, and frees what is older than every taken seat. So either the
//! collector sees the seat, or the guard sees the table without the retired memory. Where the
//! platform can fence all threads at once, the collector does that and guards need no fence.

mod collect;
mod seat;
#[cfg(all(test, not(dlht_loom)))]
mod tests;
mod thread;

use std::marker::PhantomData;
use std::sync::atomic::compiler_fence;

use crossbeam_utils::CachePadded;

use self::collect::{Bag, Collector};
pub(crate) use self::seat::{Counter, Seat};
use self::seat::{IDLE, Seats};
use crate::raw::{Index, Records, Word};
use crate::sync::{Acquire, AtomicU64, Relaxed, Release, SeqCst, fence, interleave};
use crate::{Threading, sys};

pub(crate) struct Domain<R: Records, M: Threading> {
    /// Whether collectors fence on the guards' behalf.
    asymmetric: bool,
    epoch: AtomicU64,
    seats: Seats,
    collector: CachePadded<Collector>,
    pub(crate) records: R,
    threading: PhantomData<M>,
}

impl<R: Records, M: Threading> Domain<R, M> {
    pub(crate) fn new(records: R) -> Self {
        let seats = Seats::new();
        if !M::DLHT_CONCURRENT {
            seats.add(0, 0);
        }
        Self {
            asymmetric: M::DLHT_CONCURRENT && sys::barrier_available(),
            epoch: AtomicU64::new(0),
            seats,
            collector: CachePadded::default(),
            records,
            threading: PhantomData,
        }
    }

    /// Begins a guard. The caller passes the seat to [`leave`](Self::leave) when the guard ends.
    #[inline(always)]
    pub(crate) fn enter(&self) -> &Seat {
        if !M::DLHT_CONCURRENT {
            let seat = self.seats.only();
            seat.state.store(seat.state.load(Relaxed) + 1, Relaxed);
            return seat;
        }
        // Acquire pairs with the advance in `serve`: a guard of a later epoch sees the unlinking
        // of all that was stamped before.
        let epoch = self.epoch.load(Acquire);
        interleave();
        let seat = self.seats.take(epoch);
        self.guard_fence();
        seat
    }

    /// # Safety
    /// `seat` came from `enter` on this domain, and neither it nor anything that it protected is
    /// used afterwards.
    #[inline(always)]
    pub(crate) unsafe fn leave(&self, seat: &Seat) {
        if M::DLHT_CONCURRENT {
            // Release pairs with the loads in `serve` and `is_free_for`.
            seat.state.store(IDLE, Release);
            self.guard_fence();
        } else {
            let guards = seat.state.load(Relaxed) - 1;
            seat.state.store(guards, Relaxed);
            if guards > 0 {
                return;
            }
        }
        // Relaxed: the fences on both sides order it against `state`.
        if seat.nudged.load(Relaxed) {
            self.answer_nudge(seat);
        }
    }

    #[inline(always)]
    fn guard_fence(&self) {
        if self.asymmetric { compiler_fence(SeqCst) } else { fence(SeqCst) }
    }

    /// The partner of `guard_fence`. If it fails, nothing may be freed.
    fn collector_fence(&self) -> bool {
        fence(SeqCst);
        !self.asymmetric || sys::barrier_on_all_threads()
    }

    /// Frees a record once no guard can hold it.
    ///
    /// # Safety
    /// The caller holds `seat`, and has just unlinked the record, which nobody else will free.
    #[inline]
    pub(crate) unsafe fn retire_record(&self, seat: &Seat, record: Word, bytes: usize) {
        // SAFETY: SEAT.
        let bag = unsafe { &mut (*seat.local.get()).bag };
        bag.push_record(record, bytes);
        seat.bag_bytes.add(bytes as isize);
        if !M::DLHT_CONCURRENT {
            seat.nudged.store(true, Relaxed);
        } else if bag.is_full::<R>() {
            // SAFETY: the caller holds the seat.
            unsafe { self.flush(seat) };
        }
    }

    /// Frees an index once no guard can hold it.
    ///
    /// # Safety
    /// As for `retire_record`; the index came from `Box::into_raw`.
    pub(crate) unsafe fn retire_index(&self, seat: &Seat, index: *mut Index, bytes: usize) {
        // SAFETY: SEAT.
        unsafe { &mut (*seat.local.get()).bag }.push_index(index, bytes);
        seat.bag_bytes.add(bytes as isize);
        // SAFETY: the caller holds the seat.
        unsafe { self.flush(seat) };
    }

    /// Sums a counter over all seats.
    pub(crate) fn sum(&self, counter: impl Fn(&Seat) -> &Counter) -> usize {
        self.seats.sum(counter)
    }

    /// Bytes that are retired and not yet freed.
    pub(crate) fn retired_bytes(&self) -> usize {
        self.collector.bytes() + self.sum(|seat| &seat.bag_bytes)
    }
}
