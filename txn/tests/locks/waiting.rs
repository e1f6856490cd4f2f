//! Time-outs, wake-ups, fairness and parking.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use dlht_txn::lock::LockError::Timeout;
use dlht_txn::lock::LockManager;
use dlht_txn::lock::Mode::{Exclusive, Shared};

use crate::run::{alongside, watchdog};
use crate::{available, await_queued_writer, holder, patient};

#[test]
fn a_wait_lasts_its_time_and_leaves_no_trace() {
    let _watchdog = watchdog();
    let limit = Duration::from_millis(30);
    let manager = LockManager::with_timeout(limit);
    let (_reader, mut writer) = (holder(&manager, 1, Shared), manager.locker());
    let start = Instant::now();
    assert_eq!(writer.lock(1u64, Exclusive), Err(Timeout));
    assert_eq!(writer.try_lock_for(1u64, Exclusive, 2 * limit), Err(Timeout));
    assert!(start.elapsed() >= 3 * limit);
    assert_eq!(writer.try_lock_for(1u64, Exclusive, Duration::ZERO), Err(Timeout));
    assert_eq!((writer.mode(1u64), available(&manager, 1)), (None, Some(Shared)));
    assert_eq!(writer.try_lock_for(2u64, Exclusive, Duration::ZERO), Ok(()));
}

#[test]
fn a_release_on_another_thread_wakes_all_readers_together() {
    let _watchdog = watchdog();
    let (manager, all_in) = (patient(), Barrier::new(6));
    let writer = holder(&manager, 1, Exclusive);
    thread::scope(|scope| {
        for _ in 0..6 {
            scope.spawn(|| {
                let mut reader = manager.locker();
                reader.lock(1u64, Shared).unwrap();
                all_in.wait();
            });
        }
        thread::sleep(Duration::from_millis(50));
        scope.spawn(|| drop(writer));
    });
}

#[test]
fn a_waiting_writer_holds_off_new_readers_but_not_those_inside() {
    let _watchdog = watchdog();
    let manager = patient();
    let mut reader = holder(&manager, 1, Shared);
    thread::scope(|scope| {
        let writer = scope.spawn(|| manager.locker().lock(1u64, Exclusive));
        await_queued_writer(&manager, 1);
        reader.lock(1u64, Shared).unwrap();
        reader.lock(1u64, Exclusive).unwrap();
        assert!(!writer.is_finished());
        reader.unlock_all();
        assert_eq!(writer.join().unwrap(), Ok(()));
    });
}

#[test]
fn readers_behind_a_writer_that_gives_up_go_on() {
    let _watchdog = watchdog();
    let manager = patient();
    let _reader = holder(&manager, 1, Shared);
    thread::scope(|scope| {
        let limit = Duration::from_millis(200);
        let manager = &manager;
        let writer = scope.spawn(move || manager.locker().try_lock_for(1u64, Exclusive, limit));
        while !writer.is_finished() {
            manager.locker().try_lock_for(1u64, Shared, Duration::MAX).unwrap();
        }
        assert_eq!(writer.join().unwrap(), Err(Timeout));
    });
}

#[test]
fn a_writer_gets_in_between_readers_that_always_overlap() {
    let _watchdog = watchdog();
    let manager = patient();
    let read = |_, _| {
        let mut reader = manager.locker();
        reader.lock(1u64, Shared).unwrap();
        thread::sleep(Duration::from_millis(2));
    };
    alongside(8, read, || {
        for _ in 0..20 {
            thread::sleep(Duration::from_millis(3));
            manager.locker().lock(1u64, Exclusive).unwrap();
        }
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_long_wait_takes_next_to_no_processor_time() {
    /// This thread's user and system time, in hundredths of a second.
    fn ticks() -> u64 {
        let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
        let fields = stat.rsplit_once(") ").unwrap().1.split(' ');
        fields.skip(11).take(2).map(|field| field.parse::<u64>().unwrap()).sum()
    }

    let _watchdog = watchdog();
    let manager = patient();
    let (_held, before) = (holder(&manager, 1, Exclusive), ticks());
    assert_eq!(manager.locker().try_lock_for(1u64, Shared, Duration::from_secs(1)), Err(Timeout));
    assert!(ticks() - before <= 5);
}
