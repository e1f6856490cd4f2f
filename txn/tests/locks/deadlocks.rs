//! Cycles of waiting end at once, with one loser.

use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use dlht_txn::lock::LockError::{Deadlock, Timeout};
use dlht_txn::lock::Mode::{Exclusive, Shared};

use crate::run::{in_parallel, watchdog};
use crate::{await_queued_writer, holder, patient};

#[test]
fn a_ring_of_any_size_has_one_loser_who_keeps_its_locks() {
    let _watchdog = watchdog();
    for (size, first) in (2..=6).flat_map(|size| [(size, Shared), (size, Exclusive)]) {
        let (manager, all_hold) = (patient(), Barrier::new(size as usize));
        let outcomes = in_parallel(size, |own| {
            let mut locker = holder(&manager, own, first);
            all_hold.wait();
            let outcome = locker.lock((own + 1) % size, Exclusive);
            assert_eq!(locker.mode(own), Some(first));
            outcome.err()
        });
        assert_eq!(outcomes.into_iter().flatten().collect::<Vec<_>>(), [Deadlock]);
    }
}

#[test]
fn of_readers_that_all_upgrade_one_wins() {
    let _watchdog = watchdog();
    for readers in 2..=6 {
        let (manager, all_hold) = (patient(), Barrier::new(readers));
        let outcomes = in_parallel(readers as u64, |_| {
            let mut locker = manager.locker();
            locker.lock(1u64, Shared).unwrap();
            all_hold.wait();
            locker.lock(1u64, Exclusive).err()
        });
        assert_eq!(outcomes.into_iter().flatten().collect::<Vec<_>>(), vec![Deadlock; readers - 1]);
    }
}

#[test]
fn the_younger_loses_and_is_the_older_the_next_time() {
    let _watchdog = watchdog();
    let manager = patient();
    let (mut first, mut second) = (holder(&manager, 1, Shared), holder(&manager, 2, Shared));
    thread::scope(|scope| {
        scope.spawn(move || first.try_lock_for(2u64, Exclusive, Duration::MAX).unwrap());
        await_queued_writer(&manager, 2);
        assert_eq!(second.lock(1u64, Exclusive), Err(Deadlock));
        second.unlock_all();
    });
    // The newcomer waits first, and loses all the same.
    let mut newcomer = holder(&manager, 1, Shared);
    second.lock(2u64, Shared).unwrap();
    thread::scope(|scope| {
        let lost = scope.spawn(move || newcomer.try_lock_for(2u64, Exclusive, Duration::MAX));
        await_queued_writer(&manager, 2);
        assert_eq!(second.try_lock_for(1u64, Exclusive, Duration::MAX), Ok(()));
        assert_eq!(lost.join().unwrap(), Err(Deadlock));
    });
}

#[test]
fn a_thread_that_waits_for_its_own_other_locker_times_out() {
    let _watchdog = watchdog();
    let manager = patient();
    let _held = holder(&manager, 1, Shared);
    assert_eq!(manager.locker().lock(1u64, Exclusive), Err(Timeout));
}
