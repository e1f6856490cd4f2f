//! Threads that come and go, and guards that move between them.

use std::cell::RefCell;
use std::sync::{Arc, Barrier, mpsc};
use std::thread;

use dlht::{AllocatorMap, InlinedMap};

use crate::support::records::{Ledger, NS};
use crate::support::run::{in_parallel, scaled, watchdog};
use crate::support::subject::{assert_holds, fill};

#[test]
fn hundreds_of_threads_hold_views_at_once_and_their_counts_outlive_them() {
    let _watchdog = watchdog();
    let map = InlinedMap::<u64, u64>::new();
    for wave in 0..2 {
        let all_pinned = Barrier::new(200);
        in_parallel(200, |id| {
            let view = map.pin();
            all_pinned.wait();
            view.insert(200 * wave + id, 0).unwrap();
            assert_eq!(view.remove(&(200 * wave + id).wrapping_sub(200)).is_some(), wave > 0);
        });
        assert_holds(&map, 200 * wave..200 * (wave + 1));
    }
}

#[test]
fn a_map_can_be_used_from_thread_local_destructors() {
    struct FillOnExit(Arc<InlinedMap<u64, u64>>, u64);

    impl Drop for FillOnExit {
        fn drop(&mut self) {
            let _nested = self.0.pin();
            fill(&*self.0, 100 * self.1..100 * (self.1 + 1));
        }
    }

    thread_local! {
        static EARLY: RefCell<Option<FillOnExit>> = const { RefCell::new(None) };
        static LATE: RefCell<Option<FillOnExit>> = const { RefCell::new(None) };
    }

    let _watchdog = watchdog();
    let map = Arc::new(InlinedMap::new());
    // One destructor runs before the map's own thread-local is gone, and one after.
    in_parallel(8, |id| {
        EARLY.set(Some(FillOnExit(map.clone(), 2 * id)));
        assert_eq!(map.get(&u64::MAX), None);
        LATE.set(Some(FillOnExit(map.clone(), 2 * id + 1)));
    });
    assert_holds(&*map, 0..1600);
}

#[test]
fn a_guard_and_a_shadow_outlive_the_thread_that_made_them() {
    let _watchdog = watchdog();
    let ledger = Ledger::default();
    let map = AllocatorMap::<u64>::builder().allocator(&ledger).build().unwrap();
    let made = in_parallel(1, |_| (map.pin(), map.pin().shadow_insert(NS, "key", 7).unwrap().0));
    let (guard, shadow) = made.into_iter().next().unwrap();
    shadow.commit();
    let held = guard.get(NS, "key").unwrap();
    // These may inherit the first thread's identity.
    in_parallel(4, |_| {
        map.pin().replace(NS, "key", 8).unwrap();
        map.reclaim();
    });
    assert_eq!((*held, ledger.blocks()), (7, 5));
    drop(guard);
    map.reclaim();
    assert_eq!(ledger.blocks(), 1);
}

#[test]
fn views_are_used_on_one_thread_while_their_maker_goes_on() {
    let _watchdog = watchdog();
    let (map, count) = (InlinedMap::<u64, u64>::new(), scaled(5000));
    thread::scope(|scope| {
        let (sender, views) = mpsc::sync_channel(64);
        scope.spawn(|| {
            for (n, view) in (0..).zip(views) {
                dlht::inlined::Pinned::insert(&view, 2 * n, 0).unwrap();
            }
        });
        for n in 0..count {
            sender.send(map.pin()).unwrap();
            fill(&map, [2 * n + 1]);
        }
    });
    assert_holds(&map, 0..2 * count);
}

#[test]
fn a_single_threaded_map_moves_between_threads() {
    let _watchdog = watchdog();
    let mut map = InlinedMap::<u64, u64>::builder().single_threaded().build().unwrap();
    for turn in 0..3 {
        let worker = thread::spawn(move || {
            fill(&map, 500 * turn..500 * (turn + 1));
            map
        });
        map = worker.join().unwrap();
    }
    assert_holds(&map, 0..1500);
}
