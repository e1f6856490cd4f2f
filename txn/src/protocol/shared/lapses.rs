//! The spaces whose readers have lost their protection.
//!
//! Once an index is dropped or a table migrated, commits go on changing what it stood for, and touch no
//! sight, lock, watch or claim in it. So whoever has read it may neither read on nor commit. That is not so
//! for a dropped table, which nobody writes again.

use std::cell::Cell;
use std::collections::BTreeMap;

use crossbeam_utils::CachePadded;
use dlht_tables::internal::SpaceId;
use dlht_tables::internal::sync::{AcqRel, Acquire, AtomicU64, Mutex};

thread_local! {
    static HAS_CAUSED_ONE: Cell<bool> = const { Cell::new(false) };
}

#[derive(Debug, Default)]
pub(crate) struct Lapses {
    count: CachePadded<AtomicU64>,
    /// For each namespace, the count after its last lapse.
    last: Mutex<BTreeMap<u16, u64>>,
}

impl Lapses {
    /// To be called before anything is changed behind the back of these spaces' readers, and while the spaces
    /// are not live: whoever knows the new count must not be able to read them.
    pub(crate) fn note(&self, spaces: &[SpaceId]) {
        let mut last = self.last.lock();
        let count = self.count.fetch_add(1, AcqRel) + 1;
        last.extend(spaces.iter().map(|space| (space.namespace().id(), count)));
        drop(last);
        HAS_CAUSED_ONE.set(true);
        crate::fuse::stall("lapse");
    }

    /// Whether this thread has noted one since it last asked.
    pub(crate) fn is_own_doing(&self) -> bool {
        HAS_CAUSED_ONE.take()
    }

    /// Whoever has seen such a change sees the new count.
    #[inline(always)]
    pub(crate) fn count(&self) -> u64 {
        self.count.load(Acquire)
    }

    /// Whether any of `spaces` has lapsed since the count was `known`, which it brings up to date.
    #[cold]
    pub(crate) fn any_since(
        &self,
        known: &mut u64,
        mut spaces: impl Iterator<Item = SpaceId>,
    ) -> bool {
        let lapsed: Vec<_> = {
            let last = self.last.lock();
            let since = std::mem::replace(known, self.count());
            last.iter().filter(|(_, count)| **count > since).map(|(&id, _)| id).collect()
        };
        spaces.any(|space| lapsed.binary_search(&space.namespace().id()).is_ok())
    }
}
