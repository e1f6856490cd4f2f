//! Gathers retired memory and frees it when its grace period is over.
//!
//! A seat fills a bag, and hands it over when it is full or holds an index. Whoever handed it over
//! collects on leaving the seat. If much is still held back, the guards in the way are nudged, so
//! that the last of them frees it: nothing depends on a later call from the user.

use std::collections::VecDeque;
use std::{mem, ptr};

use super::{Domain, IDLE, Seat};
use crate::Threading;
use crate::raw::{Index, Records, Word};
use crate::sync::{
    AcqRel, Acquire, AtomicPtr, AtomicUsize, Defer, Mutex, Relaxed, Release, Waiter, interleave,
    shrunk,
};

/// A bag is handed over at this many records, which spreads the cost of the collector's fence.
const BAG_RECORDS: usize = shrunk(2048, 1);
/// The same for values with a destructor, which may own memory that we cannot see.
const BAG_RECORDS_WITH_DROP: usize = shrunk(128, 1);
const BAG_BYTES: usize = 256 << 10;
/// Above this backlog, or with an index in it, guards that hold it back are nudged.
const BACKLOG_BYTES: usize = shrunk(1 << 20, 0);
const BACKLOG_BAGS: usize = 16;
/// How often a resizer looks again before it leaves a large index for a reader to free.
const PATIENCE: usize = shrunk(24, 0);
const LARGE_INDEX: usize = 16 << 20;

#[derive(Default)]
pub(super) struct Bag {
    records: Vec<Word>,
    indexes: Vec<*mut Index>,
    bytes: usize,
    /// Guards of a later epoch cannot hold anything in the bag.
    stamp: u64,
}

// SAFETY: a bag owns what it points to, and the table's own `Send` and `Sync` bounds cover that.
unsafe impl Send for Bag {}

impl Bag {
    #[inline]
    pub(super) fn push_record(&mut self, record: Word, bytes: usize) {
        self.records.push(record);
        self.bytes += bytes;
    }

    pub(super) fn push_index(&mut self, index: *mut Index, bytes: usize) {
        self.indexes.push(index);
        self.bytes += bytes;
    }

    #[inline]
    pub(super) fn is_full<R: Records>(&self) -> bool {
        let most = if R::NEEDS_DROP { BAG_RECORDS_WITH_DROP } else { BAG_RECORDS };
        self.records.len() >= most || self.bytes >= BAG_BYTES
    }

    fn is_empty(&self) -> bool {
        self.records.is_empty() && self.indexes.is_empty()
    }
}

struct Handed {
    bag: Bag,
    next: *mut Handed,
}

#[derive(Default)]
pub(super) struct Collector {
    /// A stack of bags that have no stamp yet.
    handed: AtomicPtr<Handed>,
    /// Calls to `collect` not yet served. The thread that raises it from zero serves them all, so
    /// nobody waits for a collector.
    requests: AtomicUsize,
    /// Stamped bags, oldest first. Only the serving thread locks it.
    waiting: Mutex<VecDeque<Bag>>,
    /// The size of `handed` and `waiting`. `Relaxed`: a statistic.
    bytes: AtomicUsize,
}

impl Collector {
    pub(super) fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    fn hand_over(&self, bag: Bag) {
        if bag.is_empty() {
            return;
        }
        self.bytes.fetch_add(bag.bytes, Relaxed);
        let node = Box::into_raw(Box::new(Handed { bag, next: ptr::null_mut() }));
        loop {
            let next = self.handed.load(Relaxed);
            // SAFETY: the node is not yet published.
            unsafe { (*node).next = next };
            // Release pairs with the swap in `take_handed`.
            if self.handed.compare_exchange(next, node, Release, Relaxed).is_ok() {
                return;
            }
        }
    }

    fn take_handed(&self) -> Vec<Bag> {
        let mut bags = Vec::new();
        let mut node = self.handed.swap(ptr::null_mut(), Acquire);
        while !node.is_null() {
            // SAFETY: `hand_over` boxed it, and the swap made the stack ours.
            let handed = unsafe { Box::from_raw(node) };
            node = handed.next;
            bags.push(handed.bag);
        }
        bags
    }
}

impl<R: Records, M: Threading> Domain<R, M> {
    /// Hands the seat's bag over, and arranges a collection for when the seat is left.
    ///
    /// # Safety
    /// The caller holds `seat`.
    #[cold]
    pub(crate) unsafe fn flush(&self, seat: &Seat) {
        if M::DLHT_CONCURRENT {
            // SAFETY: the caller's promise.
            self.collector.hand_over(unsafe { take_bag(seat) });
            // Release pairs with `answer_nudge`: the seat's previous guard may still be in there on
            // another thread, and if it takes this nudge it must also find the bag.
            seat.nudged.swap(true, Release);
        } else {
            seat.nudged.store(true, Relaxed);
        }
    }

    /// As `flush`, also for the seats that this thread's earlier guards have left.
    ///
    /// # Safety
    /// The caller holds `seat`.
    pub(crate) unsafe fn flush_thread(&self, seat: &Seat) {
        if M::DLHT_CONCURRENT {
            self.seats.each_idle(|idle| {
                // SAFETY: `each_idle` lends the seat.
                self.collector.hand_over(unsafe { take_bag(idle) });
            });
        }
        // SAFETY: the caller's promise.
        unsafe { self.flush(seat) };
    }

    #[cold]
    pub(super) fn answer_nudge(&self, seat: &Seat) {
        if M::DLHT_CONCURRENT {
            seat.nudged.swap(false, Acquire);
            self.collect();
        } else {
            seat.nudged.store(false, Relaxed);
            // SAFETY: the only thread has just dropped its last guard.
            unsafe { self.free(&mut [take_bag(seat)]) };
        }
    }

    /// Frees what no guard can hold, or leaves that to the thread that is already serving.
    fn collect(&self) {
        // AcqRel on both sides: a request's seat and bag are visible to the next server.
        let requests = &self.collector.requests;
        while requests.fetch_add(1, AcqRel) == 0 {
            let mut ripe = self.serve();
            // The role is given up before each round of destructors, so that a stream of requests
            // cannot put off the freeing, and another thread can take over meanwhile.
            let asked_again = requests.swap(0, AcqRel) > 1;
            // SAFETY: PINNED: `serve` returns only bags that no guard can hold.
            unsafe { self.free(&mut ripe) };
            if !asked_again {
                return;
            }
        }
    }

    /// Returns the bags that may be freed.
    fn serve(&self) -> Vec<Bag> {
        let mut ripe = Vec::new();
        let mut waiting = self.collector.waiting.lock();
        let handed = self.collector.take_handed();
        let has_large_index = |bag: &Bag| !bag.indexes.is_empty() && bag.bytes >= LARGE_INDEX;
        let mut patience = if handed.iter().any(has_large_index) { PATIENCE } else { 0 };
        if !handed.is_empty() {
            // Release pairs with the load in `enter`.
            let stamp = self.epoch.fetch_add(1, Release);
            waiting.extend(handed.into_iter().map(|bag| Bag { stamp, ..bag }));
        }
        let mut waiter = Waiter::default();
        while !waiting.is_empty() && self.collector_fence() {
            interleave();
            // Acquire pairs with the stores in `leave` and `try_take`.
            let seats = self.seats.iter().map(|seat| (seat, seat.state.load(Acquire)));
            let guards: Vec<_> = seats.filter(|&(_, state)| state != IDLE).collect();
            let oldest = guards.iter().map(|&(_, epoch)| epoch).min();
            let count = waiting.partition_point(|bag| bag.stamp < oldest.unwrap_or(IDLE));
            for bag in waiting.drain(..count) {
                self.collector.bytes.fetch_sub(bag.bytes, Relaxed);
                ripe.push(bag);
            }
            if patience > 0 && !waiting.is_empty() {
                patience -= 1;
                waiter.wait();
            } else if !self.nudge(&waiting, &guards) {
                break;
            }
        }
        ripe
    }

    /// Nudges the guards that hold back a large backlog. If it nudged any, the caller must fence
    /// and look again, since one may have left without seeing the nudge.
    ///
    /// `guards` are the epochs that kept the bags waiting. A fresh look would pass over a guard that
    /// has left since, and then nobody would come back for them.
    fn nudge(&self, waiting: &VecDeque<Bag>, guards: &[(&Seat, u64)]) -> bool {
        let Some(newest) = waiting.back() else { return false };
        let urgent = waiting.len() > BACKLOG_BAGS
            || self.collector.bytes() > BACKLOG_BYTES
            || waiting.iter().any(|bag| !bag.indexes.is_empty());
        let in_the_way = guards.iter().filter(|&&(_, epoch)| epoch <= newest.stamp);
        urgent && in_the_way.filter(|(seat, _)| !seat.nudged.swap(true, Relaxed)).count() > 0
    }

    /// Frees the bags' contents. If a destructor panics, the rest are still freed.
    ///
    /// # Safety
    /// No guard can hold anything in the bags.
    unsafe fn free(&self, bags: &mut [Bag]) {
        for index in bags.iter_mut().flat_map(|bag| bag.indexes.drain(..)) {
            // SAFETY: the caller's promise, and `retire_index`'s.
            drop(unsafe { Box::from_raw(index) });
        }
        // SAFETY: the caller's promise, and `retire_record`'s.
        unsafe { self.free_records(bags.iter_mut().flat_map(|bag| bag.records.drain(..))) };
    }

    /// Frees records. If a destructor panics, the rest are still freed.
    ///
    /// # Safety
    /// The caller owns the records, and nobody can reach them.
    pub(crate) unsafe fn free_records(&self, mut records: impl Iterator<Item = Word>) {
        // SAFETY: the caller's promise; the iterator gives each record once.
        let mut all =
            Defer(|| records.by_ref().for_each(|word| unsafe { self.records.free(word) }));
        (all.0)();
    }
}

/// # Safety
/// The caller has sole use of the seat.
unsafe fn take_bag(seat: &Seat) -> Bag {
    // SAFETY: SEAT.
    let bag = mem::take(unsafe { &mut (*seat.local.get()).bag });
    seat.bag_bytes.add(-(bag.bytes as isize));
    bag
}

impl<R: Records, M: Threading> Drop for Domain<R, M> {
    fn drop(&mut self) {
        let mut bags = self.collector.take_handed();
        bags.extend(self.collector.waiting.lock().drain(..));
        // SAFETY: `&mut self` means that no guard is left.
        unsafe {
            bags.extend(self.seats.iter().map(|seat| take_bag(seat)));
            self.free(&mut bags);
        }
    }
}
