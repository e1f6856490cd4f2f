//! The lock manager by itself.

#![cfg(not(dlht_loom))]

#[allow(dead_code, missing_debug_implementations, reason = "shared with the hashtable's tests")]
#[path = "../../../tests/support/run.rs"]
mod run;

mod batches;
mod deadlocks;
mod exclusion;
mod modes;
mod waiting;

use std::time::Duration;

use dlht_txn::lock::{LockManager, Locker, Mode};

/// A wait never ends by time, so a lost wake-up is a hang.
fn patient() -> LockManager {
    LockManager::with_timeout(Duration::MAX)
}

fn holder(manager: &LockManager, name: u64, mode: Mode) -> Locker {
    let mut locker = manager.locker();
    locker.try_lock(name, mode).unwrap();
    locker
}

/// The strongest mode in which a newcomer could take the lock.
fn available(manager: &LockManager, name: u64) -> Option<Mode> {
    [Mode::Exclusive, Mode::Shared]
        .into_iter()
        .find(|&m| manager.locker().try_lock(name, m).is_ok())
}

/// Returns once a writer is queued for a lock that only readers hold.
fn await_queued_writer(manager: &LockManager, name: u64) {
    // A writer that still spins keeps a reader out only for a moment.
    let is_closed = |_| {
        std::thread::sleep(Duration::from_millis(1));
        available(manager, name).is_none()
    };
    while !(0..20).all(is_closed) {}
}
