//! The lock manager alone. Nothing times out under loom, so a lost wake-up or a missed deadlock
//! leaves every thread parked, which loom reports.

use std::sync::Arc;

use dlht_txn::lock::Mode::{self, Exclusive, Shared};
use dlht_txn::lock::{LockError, LockManager, Locker};
use loom::cell::UnsafeCell;

use crate::bound::{one_preemption, two_preemptions};
use crate::explore::{Start, spawn};

type Locks = &'static [(usize, Mode)];

/// What each name protects. Loom rejects accesses that the locks leave unordered.
#[derive(Default)]
struct Guarded([UnsafeCell<()>; 2]);

// SAFETY: the cells hold nothing.
unsafe impl Sync for Guarded {}

impl Guarded {
    fn take(&self, locker: &mut Locker, locks: Locks) -> Result<(), LockError> {
        locks
            .iter()
            .try_for_each(|&(name, mode)| locker.lock(name, mode).map(|()| self.touch(name, mode)))
    }

    fn touch(&self, name: usize, mode: Mode) {
        match mode {
            Shared => self.0[name].with(|_| ()),
            _ => self.0[name].with_mut(|_| ()),
        }
    }
}

/// Each of two lockers holds its first list, asks for its second, and releases everything. Before
/// that, `readers` others take name 0, and they leave once the two hold their first lists.
fn contend(readers: usize, lockers: [(Locks, Locks); 2], victims: usize) -> impl Fn(Start) {
    move |start| {
        let (manager, guarded) = (LockManager::new(), Arc::new(Guarded::default()));
        let holding = |locks| {
            let mut locker = manager.locker();
            guarded.take(&mut locker, locks).unwrap();
            locker
        };
        let early: Vec<_> = (0..readers).map(|_| holding(&[(0, Shared)])).collect();
        let [first, second] = lockers.map(|(held, wanted)| {
            let mut locker = holding(held);
            move |guarded: &Guarded| {
                held.iter().for_each(|&(name, mode)| guarded.touch(name, mode));
                let outcome = guarded.take(&mut locker, wanted);
                locker.unlock_all();
                outcome
            }
        });
        drop(early);
        let other = spawn(&guarded, second);
        start.go();
        let outcomes = [{ first }(&guarded), other.join().unwrap()];
        let errors: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
        assert_eq!(errors, vec![LockError::Deadlock; victims]);
        manager.locker().try_lock_all(&[(0usize, Exclusive), (1, Exclusive)]).unwrap();
    }
}

const READ: Locks = &[(0, Shared)];
const WRITE: Locks = &[(0, Exclusive)];
const WRITE_OTHER: Locks = &[(1, Exclusive)];

#[test]
fn writer_against_writer() {
    two_preemptions(contend(0, [(&[], WRITE), (&[], WRITE)], 0));
}

#[test]
fn reader_against_writer() {
    one_preemption(contend(0, [(&[], READ), (&[], WRITE)], 0));
}

#[test]
fn hand_over_from_the_crowd() {
    two_preemptions(contend(2, [(READ, &[]), (&[], WRITE)], 0));
}

#[test]
fn upgrade_against_a_waiting_writer() {
    two_preemptions(contend(0, [(READ, WRITE), (&[], WRITE)], 0));
}

#[test]
fn two_upgrades() {
    one_preemption(contend(0, [(READ, WRITE), (READ, WRITE)], 1));
}

#[test]
fn two_upgrades_from_the_crowd() {
    two_preemptions(contend(2, [(READ, WRITE), (READ, WRITE)], 1));
}

#[test]
fn opposite_orders() {
    two_preemptions(contend(0, [(WRITE, WRITE_OTHER), (WRITE_OTHER, WRITE)], 1));
}
