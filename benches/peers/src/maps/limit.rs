//! The limit: prefetched reads of random cache lines, on huge pages.

use std::alloc::{self, Layout};
use std::time::Duration;

use anyhow::{Context, Result};

use crate::harness::timed::{self, Tally};
use crate::load::keys::Rng;
use crate::load::work::{STEP, share};

const HUGE_PAGE: usize = 2 << 20;
/// The words of a cache line.
const WORDS: usize = 8;
/// How many reads ahead a line may be fetched. `Window` holds the farthest.
const DISTANCES: [usize; 5] = [8, 16, 32, 64, 128];
type Window = [usize; 256];

/// How lines are fetched.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    pub distance: usize,
    /// Fetch only as far as the second-level cache, which can have more misses in flight.
    pub to_l2: bool,
}

/// Cache lines that each begin with their own number.
pub struct Lines {
    start: *mut u64,
    count: usize,
    layout: Layout,
}

// SAFETY: the memory is only read, once `new` has filled it.
unsafe impl Sync for Lines {}

impl Lines {
    pub fn new(bytes: usize, threads: usize) -> Result<Self> {
        let layout = Layout::from_size_align(bytes.next_multiple_of(HUGE_PAGE), HUGE_PAGE)?;
        // SAFETY: an index is never empty, so the size is not zero.
        let start = unsafe { alloc::GlobalAlloc::alloc(&alloc::System, layout) };
        let start = std::ptr::NonNull::new(start).context("no memory for the limit")?.as_ptr();
        #[cfg(target_os = "linux")]
        // SAFETY: the range is ours, and this advice changes no content.
        unsafe {
            libc::madvise(start.cast(), layout.size(), libc::MADV_HUGEPAGE)
        };
        let lines = Self { start: start.cast(), count: bytes / (8 * WORDS), layout };
        share(lines.count, threads, || {
            |numbers: std::ops::Range<usize>| {
                // SAFETY: in bounds, and each line is given to one thread.
                numbers.for_each(|at| unsafe { lines.line(at).write(at as u64) });
                Tally::default()
            }
        })?;
        Ok(lines)
    }

    #[inline(always)]
    fn line(&self, at: usize) -> *mut u64 {
        self.start.wrapping_add(at * WORDS)
    }

    /// Tries each tuning twice and returns the fastest.
    pub fn tune(&self, threads: usize, time: Duration) -> Result<Tuning> {
        let both = |distance| [false, true].map(|to_l2| Tuning { distance, to_l2 });
        let tunings = DISTANCES.map(both).concat();
        let rates = crate::harness::rounds::alternate(2, tunings.len(), |at| {
            self.read(tunings[at], threads, time / 4)
        })?;
        let best = tunings.iter().zip(&rates).max_by(|a, b| a.1.max.total_cmp(&b.1.max));
        Ok(*best.expect("there are tunings").0)
    }

    pub fn read(&self, tuning: Tuning, threads: usize, time: Duration) -> Result<f64> {
        if tuning.to_l2 {
            timed::for_time(threads, time, |_| self.reader::<true>(tuning.distance))
        } else {
            timed::for_time(threads, time, |_| self.reader::<false>(tuning.distance))
        }
    }

    /// The window runs on from step to step, so it never drains.
    fn reader<const TO_L2: bool>(&self, distance: usize) -> impl FnMut() -> Tally {
        let mut rng = Rng::seeded();
        let mut window: Window = std::array::from_fn(|_| rng.below(self.count) as usize);
        const { assert!(STEP.is_multiple_of(size_of::<Window>() / size_of::<usize>())) };
        move || {
            let mut right = 0;
            for at in 0..STEP {
                let ahead = rng.below(self.count) as usize;
                prefetch::<TO_L2>(self.line(ahead));
                window[(at + distance) % window.len()] = ahead;
                let due = window[at % window.len()];
                // SAFETY: `due` is below `count`, and `new` wrote the word.
                right += usize::from(unsafe { self.line(due).read() } == due as u64);
            }
            Tally { done: STEP, right }
        }
    }
}

impl Drop for Lines {
    fn drop(&mut self) {
        // SAFETY: `new` allocated it with this layout.
        unsafe { alloc::GlobalAlloc::dealloc(&alloc::System, self.start.cast(), self.layout) };
    }
}

#[inline(always)]
fn prefetch<const TO_L2: bool>(line: *const u64) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
        if TO_L2 {
            _mm_prefetch::<_MM_HINT_T1>(line.cast());
        } else {
            _mm_prefetch::<_MM_HINT_T0>(line.cast());
        }
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: `prfm` is a hint that never faults.
    unsafe {
        if TO_L2 {
            std::arch::asm!("prfm pldl2keep, [{}]", in(reg) line, options(nostack, readonly));
        } else {
            std::arch::asm!("prfm pldl1keep, [{}]", in(reg) line, options(nostack, readonly));
        }
    }
}
