//! Threads take random locks in every way there is, and check who else is inside.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use dlht_txn::lock::LockError::{Deadlock, Timeout, WouldBlock};
use dlht_txn::lock::Mode::{self, Exclusive, Shared};

use crate::run::{in_parallel, rounds, scaled, seed, watchdog};
use crate::{available, patient};

const NAMES: u64 = 4;
const WRITER: u64 = 1 << 32;

/// What a holder adds to its name's count.
fn weight(mode: Option<Mode>) -> u64 {
    mode.map_or(0, |mode| if mode == Exclusive { WRITER } else { 1 })
}

#[test]
fn a_writer_is_always_alone() {
    let _watchdog = watchdog();
    let (manager, seed) = (patient(), seed());
    let inside = [const { AtomicU64::new(0) }; NAMES as usize];
    let (grants, deadlocks) = (AtomicU64::new(0), AtomicU64::new(0));
    in_parallel(6, |thread| {
        let (mut locker, mut state) = (manager.locker(), seed << 8 | thread);
        let mut roll = |sides: u64| wyhash::wyrng(&mut state) % sides;
        for _ in rounds(scaled(3000)) {
            for _ in 0..=roll(4) {
                let (name, mode) = (roll(NAMES), if roll(3) == 0 { Exclusive } else { Shared });
                let before = weight(locker.mode(name));
                let outcome = match roll(8) {
                    0 => locker.try_lock(name, mode).map_err(|error| (error, WouldBlock)),
                    1 => locker
                        .try_lock_for(name, mode, Duration::from_micros(roll(200)))
                        .map_err(|error| (error, Timeout)),
                    2 => locker.lock_all(&[(name, mode)]).map_err(|error| (error, Deadlock)),
                    _ => locker.lock(name, mode).map_err(|error| (error, Deadlock)),
                };
                if let Err((error, allowed)) = outcome {
                    assert!(error == allowed || error == Deadlock, "{error}");
                    assert_eq!(weight(locker.mode(name)), before);
                    deadlocks.fetch_add((error == Deadlock).into(), SeqCst);
                    break;
                }
                assert!(locker.mode(name) >= Some(mode));
                let now = weight(locker.mode(name));
                let others = inside[name as usize].fetch_add(now - before, SeqCst) - before;
                assert!(others < if now == WRITER { 1 } else { WRITER }, "{others:#x} are inside");
                grants.fetch_add(1, SeqCst);
                if roll(64) == 0 {
                    std::thread::sleep(Duration::from_micros(50));
                }
            }
            for (name, count) in (0..NAMES).zip(&inside) {
                count.fetch_sub(weight(locker.mode(name)), SeqCst);
            }
            locker.unlock_all();
        }
    });
    assert!((0..NAMES).all(|name| available(&manager, name) == Some(Exclusive)));
    println!("checked: grants={grants:?} deadlocks={deadlocks:?}");
}
