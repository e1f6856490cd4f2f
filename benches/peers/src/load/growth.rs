//! Gets beside a writer that grows the map from empty.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use super::keys::Rng;
use super::map::Map;
use super::work::{inserter, pieces};
use crate::harness::timed::Tally;

/// Inserts are timed so many at a time, which adds some microseconds to the longest.
const INSERTS: usize = 256;

/// What the writer saw.
pub struct Writes {
    pub longest: Duration,
    /// From the start of the batch that began the last resize to the end of the one that ended it.
    pub last_resize: Option<Range<Instant>>,
}

/// One thread inserts the first `keys` keys while this one calls `read` again and again, with the
/// number of keys that are in.
pub fn read_while_growing(
    map: &(impl Map + Sync),
    keys: usize,
    mut read: impl FnMut(usize) -> Tally,
) -> Result<Writes> {
    let present = AtomicUsize::new(0);
    let mut reads = Tally::default();
    let writes = std::thread::scope(|scope| {
        let writer = scope.spawn(|| write(map, keys, &present));
        // A reader that was never scheduled beside the writer still reads once.
        while !writer.is_finished() || (reads.done == 0 && present.load(Ordering::Acquire) > 0) {
            // Acquire pairs with the writer's store.
            match present.load(Ordering::Acquire) {
                0 => std::thread::yield_now(),
                present => reads.add(read(present)),
            }
        }
        writer.join().expect("the writer panicked")
    });
    reads.check()?;
    writes
}

fn write(map: &impl Map, keys: usize, present: &AtomicUsize) -> Result<Writes> {
    let mut insert = inserter(map);
    let mut writes = Writes { longest: Duration::ZERO, last_resize: None };
    let (mut completed, mut began) = (0, None);
    for numbers in pieces(0..keys, INSERTS) {
        let start = Instant::now();
        insert(numbers.clone()).check()?;
        let end = Instant::now();
        present.store(numbers.end, Ordering::Release);
        writes.longest = writes.longest.max(end - start);
        if let Some((resizes, resizing)) = map.resizes() {
            if std::mem::replace(&mut completed, resizes) < resizes {
                writes.last_resize = Some(began.take().unwrap_or(start)..end);
            }
            began = began.or(resizing.then_some(start));
        }
    }
    Ok(writes)
}

/// Latencies of single calls, which include one reading of the clock.
pub struct Latencies(Histogram<u64>);

impl Latencies {
    pub fn empty() -> Self {
        Self(Histogram::new_with_max(1 << 40, 3).expect("the bounds are valid"))
    }

    #[inline(always)]
    pub fn time<T>(&mut self, call: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = std::hint::black_box(call());
        self.0.saturating_record(start.elapsed().as_nanos() as u64);
        result
    }

    pub fn nanos(&self, percentile: f64) -> f64 {
        self.0.value_at_percentile(percentile) as f64
    }
}

/// The stalls of a growing map, in seconds.
#[derive(Debug, Deserialize, Serialize)]
pub struct Stalls {
    pub get_p9999: f64,
    pub get_max: f64,
    pub longest_insert: f64,
    pub last_resize: Option<f64>,
}

/// Times each unpinned Get while the map grows to `keys` keys.
pub fn stalls(map: &(impl Map + Sync), keys: usize) -> Result<Stalls> {
    let (mut rng, mut latencies) = (Rng::seeded(), Latencies::empty());
    let writes = read_while_growing(map, keys, |present| {
        let key = rng.present(present);
        Tally { done: 1, right: latencies.time(|| map.get(&map.pin(), key)).into() }
    })?;
    Ok(Stalls {
        get_p9999: latencies.nanos(99.99) / 1e9,
        get_max: latencies.nanos(100.0) / 1e9,
        longest_insert: writes.longest.as_secs_f64(),
        last_resize: writes.last_resize.map(|span| (span.end - span.start).as_secs_f64()),
    })
}
