//! Threads that fight over one key or one slot.

use std::sync::Barrier;

use dlht::{AllocatorMap, InlinedMap, Modulo, WyHash};
use fastrand::Rng;

use crate::support::records::{Ledger, NS};
use crate::support::run::{alongside, in_parallel, rounds, scaled, seed, watchdog};
use crate::support::spec::Op;
use crate::support::subject::{Reply, each_mode, fill};

/// Repeats `round`, which returns how many operations it checked.
fn stress(fixed: u64, round: impl Fn(u64) -> u64) {
    let _watchdog = watchdog();
    println!("checked: operations={}", rounds(fixed).map(round).sum::<u64>());
}

#[test]
fn writers_holding_references_to_each_others_keys_finish() {
    stress(1, |_| {
        let ledger = Ledger::default();
        let map = AllocatorMap::<[u64; 4]>::builder().allocator(&ledger).build().unwrap();
        (0..2).for_each(|key| _ = map.pin().insert(NS, [key], [7; 4]).unwrap());
        let holding = Barrier::new(2);
        in_parallel(2, |id| {
            let guard = map.pin();
            let held = guard.get(NS, [id as u8]).unwrap();
            holding.wait();
            for key in [1 - id as u8, id as u8] {
                (0..scaled(5000)).for_each(|n| _ = map.pin().replace(NS, [key], [n; 4]).unwrap());
                map.reserve(1000 << key).unwrap();
                map.reclaim();
            }
            assert_eq!(held, &[7; 4]);
        });
        4 * scaled(5000)
    });
}

/// If a replace and a remove both returned one value, or a replace hit a slot that an unfinished
/// insert had refilled, more of a value would come out than went in.
#[test]
fn each_value_stored_under_one_key_comes_out_once() {
    stress(2, |round| {
        let table = &each_mode(WyHash::new())[round as usize % 2 * 2];
        let balances = in_parallel(4, |id| {
            let mut rng = Rng::with_seed(seed() ^ (round << 8 | id));
            let mut balance = [0i64; 2];
            for _ in 0..scaled(100_000) {
                let new = rng.u64(..2);
                let op = [Op::Insert(new), Op::Replace(new), Op::Remove, Op::Get][rng.usize(..4)];
                let reply = table.apply(0, op);
                if let Reply::Inserted | Reply::Replaced(_) = reply {
                    balance[new as usize] += 1;
                }
                if let Reply::Replaced(old) | Reply::Removed(old) = reply {
                    balance[old as usize] -= 1;
                }
            }
            balance
        });
        for value in 0..2 {
            let left = i64::from(table.apply(0, Op::Get) == Reply::Found(value as u64));
            assert_eq!(balances.iter().map(|balance| balance[value]).sum::<i64>(), left);
        }
        4 * scaled(100_000)
    });
}

#[test]
fn a_key_that_is_replaced_nonstop_is_never_absent_or_torn() {
    const HALVES: u64 = 1 << 32 | 1;
    stress(2, |round| {
        let table = &each_mode(WyHash::new())[round as usize % 2 * 2];
        fill(&**table, [8]);
        let read = |_, _| match table.apply(8, Op::Get) {
            Reply::Found(value) => assert_eq!(value % HALVES, 0),
            other => panic!("{other:?}"),
        };
        alongside(2, read, || {
            for n in 0..scaled(100_000) {
                let old = table.apply(8, Op::Replace((n + 1) * HALVES));
                assert_eq!(old, Reply::Replaced(n * HALVES));
            }
        });
        scaled(100_000)
    });
}

/// Without the second read of the header, a get pairs one key with the next tenant's value.
#[test]
fn a_get_never_returns_the_value_of_a_slots_next_key() {
    stress(2, |round| {
        let map = InlinedMap::<u64, u64>::builder().hasher(Modulo).build().unwrap();
        // In odd rounds the slot is in a link bucket.
        fill(&map, (0..round % 2 * 3).map(|n| (n + 2) << 32));
        let read = |_, n: u64| {
            let key = (n % 2) << 32;
            assert!(map.get(&key).is_none_or(|value| value == !key));
        };
        alongside(2, read, || {
            for key in (0..scaled(200_000)).map(|n| (n % 2) << 32) {
                map.insert(key, !key).unwrap();
                assert_eq!(map.remove(&key), Some(!key));
            }
        });
        scaled(400_000)
    });
}

#[test]
fn one_of_many_inserts_of_a_key_wins() {
    stress(3, |round| {
        let table = &each_mode(WyHash::new())[round as usize % 3];
        let keys = scaled(20_000);
        let wins = |&key: &u64| table.apply(key, Op::Insert(0)) == Reply::Inserted;
        let won: usize = in_parallel(4, |_| (0..keys).filter(wins).count()).iter().sum();
        assert_eq!([won, table.len(), table.entries().len()], [keys as usize; 3]);
        4 * keys
    });
}

#[test]
fn no_update_is_lost_to_a_resize() {
    stress(1, |_| {
        let inlined: InlinedMap<u8, u64> = [(0, 0)].into_iter().collect();
        let records: AllocatorMap<u64> = [(NS, "count", 0)].into_iter().collect();
        let each = scaled(10_000);
        let resize = |_, _| {
            inlined.reserve(100).and(records.reserve(100)).unwrap();
            inlined.shrink_to_fit();
            records.shrink_to_fit();
        };
        let count = |_| {
            for _ in 0..each {
                inlined.update(&0, |count| count + 1).unwrap();
                records.pin().update(NS, "count", |count| count + 1).unwrap();
            }
        };
        alongside(1, resize, || in_parallel(3, count));
        assert_eq!(inlined.get(&0), Some(3 * each));
        assert_eq!(records.pin().get(NS, "count"), Some(&(3 * each)));
        6 * each
    });
}
