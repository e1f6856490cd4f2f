//! Idle contexts, one for each of a few threads, so that starting a transaction writes nothing that
//! other threads use.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use crossbeam_utils::CachePadded;
use crossbeam_utils::atomic::AtomicCell;

use crate::context::Context;
use crate::engine::Engine;

type Place = CachePadded<AtomicCell<Option<Box<Context>>>>;

/// Where a context goes back to. Weak, since the context keeps the engine alive.
pub(crate) type Home = Weak<Place>;

pub(crate) struct Pool(Box<[Arc<Place>]>);

impl Pool {
    pub(crate) fn new() -> Self {
        static PLACES: std::sync::LazyLock<usize> = std::sync::LazyLock::new(|| {
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            (4 * cores).max(64).next_power_of_two()
        });
        Self((0..*PLACES).map(|_| Arc::default()).collect())
    }

    #[inline(always)]
    fn place(&self) -> &Arc<Place> {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local! {
            static THREAD: usize = THREADS.fetch_add(1, Relaxed);
        }
        &self.0[THREAD.with(|thread| *thread) & (self.0.len() - 1)]
    }

    #[inline(always)]
    pub(crate) fn take(&self, engine: &Arc<Engine>) -> Box<Context> {
        let place = self.place();
        // Loom cannot see the cell, so it would miss the order between two users of a context.
        let idle = if cfg!(dlht_loom) { None } else { place.take() };
        idle.unwrap_or_else(|| Context::new(engine.clone(), Arc::downgrade(place)))
    }
}

/// Resets a context, and keeps it for reuse if its database is still open.
#[inline]
pub(crate) fn give_back(mut context: Box<Context>) {
    context.reset();
    context.end_retries();
    if let Some(home) = context.home.upgrade() {
        home.store(Some(context));
    }
}
