//! Batching: a sliding window of requests whose memory is fetched in stages.
//!
//! A request's bin is prefetched when it enters the window. Once that has arrived, the bin tells
//! which link bucket to prefetch, and later which record. Prefetches read without validating and
//! never affect a result.

use std::mem::{self, MaybeUninit};

use super::{Key, Mode, Pin, Records, Spot};
use crate::sys::prefetch;
use crate::{OnFailure, Response};

/// How many requests ahead of the one that runs each stage works.
const BIN_AHEAD: usize = 32;
const LINK_AHEAD: usize = 16;
const LINK_AHEAD_WITH_RECORDS: usize = 21;
const RECORD_AHEAD: usize = 12;

impl Spot<'_> {
    #[inline(always)]
    pub(crate) fn prefetch_bin(&self) {
        prefetch(self.bin);
    }

    /// Prefetches the bin's first link bucket, or its place in the next index if it has moved.
    #[inline(always)]
    fn prefetch_link<C: Mode>(&mut self) {
        if self.bin.header.load().is_moved() {
            *self = self.followed::<C>();
        } else {
            // With no link this is link 0, which stays in the cache: cheaper than a branch.
            prefetch(self.index.first_link(self.bin));
        }
    }

    #[cold]
    fn followed<C: Mode>(self) -> Self {
        let spot = Spot::new::<C>(self.index.successor(), self.key);
        spot.prefetch_bin();
        spot
    }

    /// Prefetches the key's record if the primary bucket has it, or `in_links` and a link has it.
    /// Otherwise prefetches what comes next. Returns whether there is no more to fetch.
    #[inline(always)]
    pub(crate) fn prefetch_record<C: Mode>(&self, in_links: bool, bytes: usize) -> bool {
        let header = self.bin.header.load();
        for slot in self.bin.matches(self.key.word).and(header.live()) {
            let value = self.bin.slots[slot].value();
            if self.key.has_tag_of::<C>(value) {
                <C::Records>::prefetch(value, bytes);
                return true;
            }
        }
        if header.is_primary_only() {
            return true;
        }
        if header.is_moved() {
            self.followed::<C>();
        } else if in_links {
            let slots = header.live().in_links().map(|slot| self.index.slot(self.bin, slot));
            let matching = slots.filter(|slot| slot.key() == self.key.word);
            matching.for_each(|slot| <C::Records>::prefetch(slot.value(), bytes));
        } else {
            prefetch(self.index.first_link(self.bin));
        }
        in_links
    }
}

/// The window over `len` requests.
///
/// Invariant WINDOW: for each request `i` from `next` to `next + BIN_AHEAD`, and below `len`,
/// `ring[i % BIN_AHEAD]` is initialised, with a spot that the caller's guard protects.
pub(crate) struct Pipeline<'g> {
    ring: [MaybeUninit<Spot<'g>>; BIN_AHEAD],
    next: usize,
    len: usize,
}

impl<'g> Pipeline<'g> {
    /// Starts the window. `key` gives the key of a request.
    ///
    /// # Safety
    /// Every call of `advance` is given this same guard, which may have been moved.
    #[inline(always)]
    pub(crate) unsafe fn new<C: Mode>(
        pin: &Pin<'g, C>,
        len: usize,
        key: impl Fn(usize) -> Key,
    ) -> Self {
        let mut this = Self { ring: [MaybeUninit::uninit(); BIN_AHEAD], next: 0, len };
        (0..BIN_AHEAD.min(len)).for_each(|at| this.enter(pin, at, key(at)));
        for at in 0..Self::link_ahead::<C>().min(len) {
            // SAFETY: WINDOW.
            unsafe { this.spot(at) }.prefetch_link::<C>();
        }
        for at in 0..if C::RECORDS { RECORD_AHEAD.min(len) } else { 0 } {
            // SAFETY: WINDOW.
            unsafe { this.spot(at) }.prefetch_record::<C>(true, <C::Records>::FIRST_BYTES);
        }
        this
    }

    const fn link_ahead<C: Mode>() -> usize {
        if C::RECORDS { LINK_AHEAD_WITH_RECORDS } else { LINK_AHEAD }
    }

    #[inline(always)]
    fn enter<C: Mode>(&mut self, pin: &Pin<'g, C>, at: usize, key: Key) {
        let spot = pin.spot(key);
        spot.prefetch_bin();
        // SAFETY: a spot points into an index, not into the guard, and `advance` hands it out
        // only for a borrow of the same guard.
        self.ring[at % BIN_AHEAD].write(unsafe { mem::transmute::<Spot<'_>, Spot<'g>>(spot) });
    }

    /// # Safety
    /// Request `at` is in the window.
    #[inline(always)]
    unsafe fn spot(&mut self, at: usize) -> &mut Spot<'g> {
        // SAFETY: WINDOW.
        unsafe { self.ring[at % BIN_AHEAD].assume_init_mut() }
    }

    pub(crate) fn remaining(&self) -> usize {
        self.len - self.next
    }

    /// Slides the window, and returns the number and spot of the request that is to run.
    #[inline(always)]
    pub(crate) fn advance<'p, C: Mode>(
        &mut self,
        pin: &'p Pin<'g, C>,
        key: impl FnOnce(usize) -> Key,
    ) -> Option<(usize, Spot<'p>)> {
        let (at, remaining) = (self.next, self.remaining());
        if remaining == 0 {
            return None;
        }
        // SAFETY: WINDOW, here and below: each offset is less than `remaining` and `BIN_AHEAD`.
        unsafe {
            let spot = *self.spot(at);
            if BIN_AHEAD < remaining {
                self.enter(pin, at + BIN_AHEAD, key(at + BIN_AHEAD));
            }
            if Self::link_ahead::<C>() < remaining {
                self.spot(at + Self::link_ahead::<C>()).prefetch_link::<C>();
            }
            if C::RECORDS && RECORD_AHEAD < remaining {
                self.spot(at + RECORD_AHEAD).prefetch_record::<C>(true, <C::Records>::FIRST_BYTES);
            }
            self.next += 1;
            Some((at, spot))
        }
    }
}

impl<C: Mode> Pin<'_, C> {
    /// Calls `run` for each of `len` requests in order, and `respond` with its result. Returns how
    /// many ran.
    #[inline(always)]
    pub(crate) fn run_batch<V>(
        &self,
        len: usize,
        on_failure: OnFailure,
        key: impl Fn(usize) -> Key,
        mut respond: impl FnMut(usize, Response<V>),
        mut run: impl FnMut(usize, Spot<'_>) -> Response<V>,
    ) -> usize {
        // SAFETY: `advance` is given `self` below.
        let mut pipeline = unsafe { Pipeline::new(self, len, &key) };
        while let Some((at, spot)) = pipeline.advance(self, &key) {
            let response = run(at, spot);
            let stop = on_failure == OnFailure::Stop && !response.is_success();
            respond(at, response);
            if stop {
                return at + 1;
            }
        }
        len
    }
}
