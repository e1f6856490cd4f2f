//! Seats: the per-guard state of a table, on cache lines that one thread writes.
//!
//! Invariant SEAT: only the thread whose id is a seat's `owner` takes it from `IDLE`, so taking it
//! needs no read-modify-write. From then until it is `IDLE` again the guard that took it has sole
//! use of `local` and is the only writer of the counters, on whichever thread the guard now is.

use std::{iter, ptr};

use crossbeam_utils::CachePadded;

use super::{Bag, thread};
use crate::raw::LinkRun;
use crate::sync::{
    AcqRel, Acquire, AtomicBool, AtomicIsize, AtomicPtr, AtomicU64, ExclusiveCell, Relaxed,
    Release, shrunk,
};

/// The state of a seat that no guard holds. It is greater than every epoch.
pub(super) const IDLE: u64 = u64::MAX;

const LISTS: usize = if cfg!(dlht_loom) { 4 } else { shrunk(128, 2) };

/// A sum with one writer at a time. `Relaxed`: it publishes nothing else.
#[derive(Default)]
pub(crate) struct Counter(AtomicIsize);

impl Counter {
    #[inline(always)]
    pub(crate) fn add(&self, amount: isize) {
        self.0.store(self.0.load(Relaxed).wrapping_add(amount), Relaxed);
    }
}

#[derive(Default)]
pub(super) struct Local {
    pub(super) bag: Bag,
    links: LinkRun,
}

pub(crate) struct Seat {
    /// The epoch in which the guard was taken, or `IDLE`. Under `SingleThread`, a count of guards.
    pub(super) state: AtomicU64,
    /// Asks whoever leaves the seat to collect.
    pub(super) nudged: AtomicBool,
    pub(crate) len: Counter,
    pub(crate) shadows: Counter,
    pub(crate) record_bytes: Counter,
    pub(super) bag_bytes: Counter,
    pub(super) local: ExclusiveCell<Local>,
}

impl Seat {
    /// # Safety
    /// The caller holds the seat, and is done with the run before anything else uses the seat.
    #[expect(clippy::mut_from_ref, reason = "SEAT makes the access exclusive")]
    pub(crate) unsafe fn link_run(&self) -> &mut LinkRun {
        // SAFETY: SEAT.
        unsafe { &mut (*self.local.get()).links }
    }
}

/// The fields that other threads read while walking a list stay off the seat's own lines.
struct Node {
    owner: usize,
    next: *mut Node,
    seat: CachePadded<Seat>,
}

/// Lists of seats, by owner. A node is never unlinked before the table is dropped.
pub(super) struct Seats([AtomicPtr<Node>; LISTS]);

impl Seats {
    pub(super) fn new() -> Self {
        Self(std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())))
    }

    #[inline(always)]
    fn list(&self, id: usize) -> impl Iterator<Item = &Node> {
        // Acquire pairs with the exchange in `add`.
        let head = self.0[id % LISTS].load(Acquire);
        // SAFETY: nodes live as long as `self`, and `next` is fixed before a node is published.
        iter::successors(unsafe { head.as_ref() }, |node| unsafe { node.next.as_ref() })
    }

    /// Takes a seat of this thread, and marks it with `epoch`.
    #[inline(always)]
    pub(super) fn take(&self, epoch: u64) -> &Seat {
        let id = thread::current();
        // SAFETY: as in `list`.
        match unsafe { self.0[id % LISTS].load(Acquire).as_ref() } {
            Some(node) if node.try_take(id, epoch) => &node.seat,
            _ => self.take_another(epoch),
        }
    }

    #[cold]
    fn take_another(&self, epoch: u64) -> &Seat {
        thread::with_id(|id| match self.list(id).find(|node| node.try_take(id, epoch)) {
            Some(node) => &*node.seat,
            None => self.add(id, epoch),
        })
    }

    /// Lends `f` each seat of this thread that no guard holds. `f` must not take a seat.
    pub(super) fn each_idle(&self, f: impl Fn(&Seat)) {
        // SEAT: nobody else can take these, so they need no mark.
        thread::with_id(|id| {
            self.list(id).filter(|node| node.is_free_for(id)).for_each(|node| f(&node.seat));
        });
    }

    /// The one seat of a `SingleThread` table, which `add(0, 0)` made.
    #[inline(always)]
    pub(super) fn only(&self) -> &Seat {
        &self.list(0).next().expect("a single-threaded table has its seat").seat
    }

    pub(super) fn add(&self, owner: usize, state: u64) -> &Seat {
        let seat = CachePadded::new(Seat {
            state: AtomicU64::new(state),
            nudged: AtomicBool::new(false),
            len: Counter::default(),
            shadows: Counter::default(),
            record_bytes: Counter::default(),
            bag_bytes: Counter::default(),
            local: ExclusiveCell::default(),
        });
        let node = Box::into_raw(Box::new(Node { owner, next: ptr::null_mut(), seat }));
        let head = &self.0[owner % LISTS];
        loop {
            let next = head.load(Acquire);
            // SAFETY: the node is not yet published.
            unsafe { (*node).next = next };
            if head.compare_exchange(next, node, AcqRel, Relaxed).is_ok() {
                // SAFETY: as in `list`.
                return unsafe { &(*node).seat };
            }
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Seat> {
        (0..LISTS).flat_map(|id| self.list(id)).map(|node| &*node.seat)
    }

    /// Adds up one counter over all seats. A removal may be seen before its insert, hence the floor.
    pub(super) fn sum(&self, counter: impl Fn(&Seat) -> &Counter) -> usize {
        let values = self.iter().map(|seat| counter(seat).0.load(Relaxed));
        values.fold(0, isize::wrapping_add).max(0) as usize
    }
}

impl Node {
    #[inline(always)]
    fn is_free_for(&self, id: usize) -> bool {
        // Acquire pairs with the store in `Domain::leave`, which may have run on another thread.
        self.owner == id && self.seat.state.load(Acquire) == IDLE
    }

    #[inline(always)]
    fn try_take(&self, id: usize, epoch: u64) -> bool {
        let free = self.is_free_for(id);
        if free {
            // Release: a collector that reads this instead of the `IDLE` before it must also see
            // the end of the previous guard.
            self.seat.state.store(epoch, Release);
        }
        free
    }
}

impl Drop for Seats {
    fn drop(&mut self) {
        for head in &self.0 {
            let mut node = head.load(Relaxed);
            while !node.is_null() {
                // SAFETY: `add` boxed the node, and `&mut self` means that no guard is left.
                node = unsafe { Box::from_raw(node) }.next;
            }
        }
    }
}
