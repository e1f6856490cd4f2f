//! Many locks in one call.

use std::time::Duration;

use dlht_txn::lock::Mode::{Exclusive, Shared};
use dlht_txn::lock::{LockError, LockManager, Locker, Mode};

use crate::run::{in_parallel, rounds, scaled, watchdog};
use crate::{available, holder, patient};

type Batch = fn(&mut Locker, &[(u64, Mode)]) -> Result<(), LockError>;

#[test]
fn a_batch_that_fails_leaves_what_was_held_before() {
    let _watchdog = watchdog();
    let calls: [(Batch, LockError); 3] = [
        (Locker::try_lock_all, LockError::WouldBlock),
        (Locker::lock_all, LockError::Timeout),
        (|locker, all| locker.try_lock_all_for(all, Duration::from_millis(1)), LockError::Timeout),
    ];
    let manager = LockManager::with_timeout(Duration::from_millis(1));
    let batch: Vec<_> = (0..20).map(|name| (name, Exclusive)).collect();
    // The order is by hash, so each name takes a turn as the one in the way.
    for (taken, (call, error)) in (2..20).flat_map(|taken| calls.map(|call| (taken, call))) {
        let mut locker = holder(&manager, 0, Shared);
        locker.lock(1u64, Exclusive).unwrap();
        let rival = holder(&manager, taken, Shared);
        assert_eq!(call(&mut locker, &batch), Err(error));
        drop(rival);
        assert_eq!([0, 1].map(|name| available(&manager, name)), [Some(Shared), None]);
        assert!(locker.unlock(0u64) && locker.unlock(1u64));
        assert!((0..20).all(|name| available(&manager, name) == Some(Exclusive)));
        call(&mut locker, &batch).unwrap();
        assert!((0..20).all(|name| available(&manager, name).is_none()));
    }
}

#[test]
fn a_name_given_twice_is_held_in_the_stronger_mode() {
    let _watchdog = watchdog();
    let mut locker = patient().locker();
    locker.lock_all::<u8>(&[]).unwrap();
    locker.lock_all(&[("a", Shared), ("b", Shared), ("a", Exclusive)]).unwrap();
    assert_eq!((locker.mode("a"), locker.mode("b")), (Some(Exclusive), Some(Shared)));
}

#[test]
fn batches_in_opposite_orders_never_fail() {
    let _watchdog = watchdog();
    let manager = patient();
    let batches = in_parallel(4, |thread| {
        let mode = |name| if (name + thread) % 3 == 0 { Shared } else { Exclusive };
        let mut batch: Vec<_> = (0..8).map(|name| (name, mode(name))).collect();
        let lock = |_| {
            batch.reverse();
            manager.locker().lock_all(&batch).map(|()| 1)
        };
        rounds(scaled(1000)).map(lock).sum::<Result<u64, _>>().unwrap()
    });
    println!("checked: batches={}", batches.iter().sum::<u64>());
}
