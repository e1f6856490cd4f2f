//! An index that cannot be allocated, and a thread that stalls while others wait for it.

use dlht::{InlinedMap, NoRoom, WyHash};

use crate::probe::with_arrays;
use crate::support::run::{in_parallel, watchdog};
use crate::support::spec::Op;
use crate::support::subject::{Reply, assert_holds, each_mode, fill};

#[test]
fn a_first_index_that_is_refused_is_an_error() {
    let _watchdog = watchdog();
    let build = || InlinedMap::<u64, u64>::builder().build().err();
    let errors: Vec<_> = (0..).map_while(|allowed| with_arrays(allowed, build)).collect();
    assert!(errors.len() >= 2 && errors.iter().all(|&error| error == NoRoom::OutOfMemory.into()));
}

#[test]
fn a_resize_that_is_refused_any_of_its_arrays_changes_nothing() {
    let _watchdog = watchdog();
    for table in each_mode(WyHash::new()) {
        fill(&*table, 0..100);
        let mut refusals = 0;
        for growing in [true, false] {
            let before = table.stats();
            for allowed in 0.. {
                let result = with_arrays(allowed, || {
                    if growing {
                        table.reserve(1000).err()
                    } else {
                        table.shrink_to_fit();
                        None
                    }
                });
                assert_holds(&*table, 0..100);
                if table.stats().bins != before.bins {
                    break;
                }
                assert_eq!(result, growing.then_some(NoRoom::OutOfMemory));
                assert_eq!(table.stats(), before);
                refusals += 1;
            }
        }
        assert!(refusals >= 4);
    }
}

#[test]
fn every_thread_that_needs_a_refused_index_gets_an_error() {
    let _watchdog = watchdog();
    for table in each_mode(WyHash::new()) {
        table.reserve(1000).unwrap();
        let stored = in_parallel(8, |id| {
            let stores = |&key: &u64| match with_arrays(0, || table.apply(key, Op::Insert(0))) {
                Reply::Inserted => true,
                Reply::NoRoom(NoRoom::OutOfMemory) => false,
                other => panic!("{other:?}"),
            };
            (id << 32..).take_while(stores).collect::<Vec<_>>()
        });
        assert_holds(&*table, stored.concat());
        fill(&*table, (0..5000).map(|n| 1 << 40 | n));
    }
}

/// A snapshot allocates its result while every bin is frozen, so it can be stalled there.
#[cfg(target_os = "linux")]
#[test]
fn behind_a_stalled_snapshot_readers_go_on_and_a_writer_sleeps() {
    use std::sync::{Barrier, mpsc};
    use std::{fs, path::Path, thread};

    use crate::probe::{ON_LARGE, status_field};

    static STALL: Barrier = Barrier::new(2);

    let _watchdog = watchdog();
    let map: InlinedMap<u64, u64> = (0..1000).map(|key| (key, 0)).collect();
    let (sender, writer_id) = mpsc::channel();
    thread::scope(|scope| {
        let snapshot = scope.spawn(|| {
            ON_LARGE.set(Some(|| (0..2).for_each(|_| _ = STALL.wait())));
            map.snapshot()
        });
        STALL.wait();
        let writer = scope.spawn(|| {
            sender.send(fs::read_link("/proc/thread-self").unwrap()).unwrap();
            map.replace(&1, 1)
        });
        let status = Path::new("/proc").join(writer_id.recv().unwrap()).join("status");
        // A writer that only spun would never get there.
        while status_field(&status, "voluntary_ctxt_switches:") < 20 {
            assert_holds(&map, 0..1000);
        }
        let meanwhile = map.get(&1);
        STALL.wait();
        assert_eq!((meanwhile, writer.join().unwrap()), (Some(0), Some(0)));
        assert!(snapshot.join().unwrap().iter().all(|entry| entry.1 == 0));
    });
}
