//! Growing and shrinking under other operations.

use std::sync::Arc;

use dlht::{Growth, InlinedMap, Modulo, WyHash};

use crate::support::fuse;
use crate::support::hashers::FAITHFUL;
use crate::support::run::{alongside, in_parallel, rounds, scaled, watchdog};
use crate::support::spec::Op;
use crate::support::subject::{Reply, Shared, assert_holds, each_mode, fill, grow};

/// Runs `operation` on 40 keys once for each call that it makes to the hasher. In that call it
/// stands still while another thread takes the table through two resizes and adds a key.
fn pause_in_each_hash(at_least: usize, operation: impl Fn(&Shared)) {
    let _watchdog = watchdog();
    for mode in 0..3 {
        let paused = (0..).take_while(|&nth| {
            let table = Arc::new(each_mode(FAITHFUL).into_iter().nth(mode).unwrap());
            fill(&**table, 0..40);
            let peer = table.clone();
            let overtake = move || {
                in_parallel(1, |_| {
                    grow(&**peer);
                    grow(&**peer);
                    fill(&**peer, [40]);
                });
            };
            let paused = fuse::at_tick(nth, overtake, || operation(&table));
            assert_holds(&**table, 0..40 + u64::from(paused));
            assert_eq!(table.stats().retired_bytes, 0);
            paused
        });
        assert!(paused.count() >= at_least);
    }
}

#[test]
fn a_get_survives_a_pause_of_two_resizes() {
    pause_in_each_hash(41, |table| {
        assert_eq!(table.apply(9, Op::Get), Reply::Found(0));
        table.get_each(&Vec::from_iter(0..40), &mut |_, reply| assert_eq!(reply, Reply::Found(0)));
    });
}

#[test]
fn a_resize_helper_survives_a_pause_of_two_resizes() {
    pause_in_each_hash(40, |table| grow(&**table));
}

#[test]
fn a_slow_write_follows_each_index_to_its_successor() {
    let _watchdog = watchdog();
    let map: InlinedMap<u64, u64> = [(1, 10)].into_iter().collect();
    let after_resizes = |value| {
        grow(&map);
        grow(&map);
        map.shrink_to_fit();
        value
    };
    assert_eq!(map.update(&1, |old| after_resizes(old + 1)), Some(11));
    assert_eq!(map.get_or_insert_with(2, || after_resizes(20)), Ok(20));
    assert_eq!((map.get(&1), map.get(&2), map.len()), (Some(11), Some(20), 2));
}

/// The keys are too many for 2¹⁴ bins and well within 2¹⁵, so a late trigger would show. Waiters that
/// did not yield would starve the thread that they wait for, and wake the watchdog.
#[test]
fn many_more_threads_than_cores_grow_the_table_just_enough() {
    let _watchdog = watchdog();
    let (bins, mut resizes) = (if cfg!(dlht_chaos) { 1 << 12 } else { 1 << 15 }, 0);
    let each = bins * 14 / 10 / 64;
    for _ in rounds(2) {
        let map = InlinedMap::<u64, u64>::builder().growth(Growth::Double).build().unwrap();
        in_parallel(64, |id| fill(&map, id * each..(id + 1) * each));
        assert_holds(&map, 0..64 * each);
        assert_eq!(map.stats().bins as u64, bins);
        resizes += map.stats().resizes;
    }
    println!("checked: resizes={resizes}");
}

/// Twelve keys take three links in one bin, and four once they are split eight to four.
#[test]
fn a_transfer_may_need_more_links_than_the_old_index_had() {
    let _watchdog = watchdog();
    let builder = InlinedMap::<u64, u64>::builder().hasher(Modulo).capacity(1000);
    let map = builder.build().unwrap();
    let (bins, links) = (map.stats().bins as u64, map.stats().links as u64);
    let of_bin = |bin| (0..12).map(move |n| bin + (2 * n + u64::from(n >= 8)) * bins);
    let keys = || (0..links / 3).flat_map(of_bin);
    fill(&map, keys());
    map.reserve(map.stats().capacity).unwrap();
    let stats = map.stats();
    assert_eq!((stats.bins as u64, stats.links_in_use as u64), (2 * bins, links / 3 * 4));
    assert_holds(&map, keys());
}

#[test]
fn a_shrink_whose_merged_bin_overflows_is_called_off() {
    let _watchdog = watchdog();
    // The strided keys have a bin each, and would share two. The others merge well.
    let keys = || (0..32).map(|n| n * 128).chain(1..20);
    let mut shrinks = 0;
    for round in rounds(6) {
        let table = &each_mode(Modulo)[round as usize % 3];
        table.reserve(4096).unwrap();
        fill(&**table, keys());
        let shadow = table.shadow(1 << 20, 0).unwrap();
        let before = table.stats();
        assert_eq!(before.bins, 4096);
        let others = |id, _| match id {
            0 => keys().for_each(|key| assert!(table.apply(key, Op::Replace(0)).is_success())),
            1 => assert_eq!(table.part(0, 1).len(), keys().count()),
            _ => table.shrink_to_fit(),
        };
        alongside(round / 3 % 2 * 3, others, || table.shrink_to_fit());
        let after = table.stats();
        assert!(after.resizes >= before.resizes + 2, "the spare index was not used");
        assert_eq!((after.bins, after.resizing), (4096, false));
        shadow(true);
        assert_holds(&**table, keys().chain([1 << 20]));
        table.keep(&|key, _| key < 20);
        table.shrink_to_fit();
        assert!(table.stats().bins <= 16);
        shrinks += 1;
    }
    println!("checked: shrinks={shrinks}");
}

#[test]
fn a_shrink_that_is_called_off_still_counts_against_the_memory_cap() {
    let _watchdog = watchdog();
    let builder = InlinedMap::<u64, u64>::builder().hasher(Modulo).capacity(4096);
    // Enough for 8,192 bins only if the index in use were counted at the size that was given up.
    let map = builder.memory_cap(500_000).build().unwrap();
    fill(&map, (0..32).map(|n| n * 128));
    for _ in 0..3 {
        map.shrink_to_fit();
        assert_eq!(map.reserve(8192), Err(dlht::NoRoom::MemoryCap));
    }
    map.clear();
    map.shrink_to_fit();
    assert_eq!(map.reserve(4096), Ok(()));
}

#[test]
fn an_old_index_is_freed_by_the_last_view_that_held_it() {
    let _watchdog = watchdog();
    let map = InlinedMap::<u64, u64>::new();
    let view = map.pin();
    in_parallel(1, |_| fill(&map, 0..scaled(10_000)));
    assert!(map.stats().retired_bytes > 0);
    assert_eq!(view.get(&1), Some(0));
    drop(view);
    assert_eq!(map.stats().retired_bytes, 0);
}

#[test]
fn clear_keeps_the_size_and_shrinking_gives_it_back() {
    let _watchdog = watchdog();
    for table in each_mode(WyHash::new()) {
        let empty = table.stats().bins;
        fill(&*table, 0..3000);
        let full = table.stats().bins;
        table.clear();
        assert_eq!((table.len(), table.stats().bins), (0, full));
        table.shrink_to_fit();
        assert_eq!(table.stats().bins, empty);
    }
}
