//! No attempt sees a state that no serial order produces. The assertions are inside the closures.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use dlht_txn::Protocol::{self, Optimistic};
use dlht_txn::{Database, Error, Result, Table};

use crate::run::{alongside, rounds, scaled};
use crate::support::*;

fn transfer(db: &Database, protocol: Protocol, table: &Numbers, from: u64, to: u64) -> Result<()> {
    db.transact_with(protocol, |tx| {
        tx.update(table, &from, |cash| *cash -= 1)?;
        tx.update(table, &to, |cash| *cash += 1).map(drop)
    })
}

/// Repeats `read` until it has overlapped `writes` calls of `write`, on two other threads.
fn read_beside(
    writes: u64,
    write: impl Fn(u64) -> Result<()> + Sync,
    read: impl Fn() -> Result<()>,
) {
    let written = AtomicU64::new(0);
    let step = |thread, round| {
        write(random(2 * round + thread)).unwrap();
        written.fetch_add(1, Relaxed);
    };
    let reads = alongside(2, step, || {
        let mut more = rounds(writes / 100);
        let go_on = || more.next().or((written.load(Relaxed) < writes).then_some(0));
        std::iter::from_fn(go_on).map(|_| read().unwrap()).fold(0, |reads, ()| reads + 1)
    });
    println!("checked: reads={reads} writes={}", written.into_inner());
}

#[test]
fn a_read_that_would_not_fit_the_earlier_ones_is_a_conflict() {
    each_protocol(|writer| {
        for earlier in [1, 2, 15, 16, 17, 18, 500] {
            let (db, table) = numbers(impatient(writer), earlier + 2)?;
            let mut tx = db.begin_with(Optimistic);
            (0..earlier).try_for_each(|key| tx.get(&table, &key).map(drop))?;
            // A change to a row that it has not read does no harm.
            db.replace(&table, &earlier, &7)?;
            assert_eq!(tx.get(&table, &earlier)?, Some(7));
            transfer(&db, writer, &table, 0, earlier + 1)?;
            assert_err!(tx.get(&table, &(earlier + 1)), Error::Conflict(_));
            assert_err!(tx.commit(), Error::Conflict(_));
        }
        Ok(())
    });
}

/// Checking all earlier reads at each read would take 10¹¹ steps, and meet the watchdog.
#[test]
fn a_large_read_set_is_not_checked_again_at_each_read() {
    let _watchdog = crate::run::watchdog();
    let (db, table) = numbers(patient(Optimistic), 1).unwrap();
    let mut tx = db.begin();
    for key in 1..scaled(450_000) {
        assert_eq!(tx.get(&table, &key).unwrap(), None);
        if key % 1000 == 0 {
            db.replace(&table, &0, &1).unwrap();
        }
    }
    tx.commit().unwrap();
}

#[test]
fn readers_see_exactly_one_of_two_keys() {
    each_pair(|reader, writer| {
        let (db, table) = numbers(patient(writer), 1)?;
        let swap = |_| {
            db.transact(|tx| {
                let (first, second) = (tx.remove(&table, &0)?, tx.remove(&table, &1)?);
                assert_ne!(first, second);
                tx.insert(&table, &u64::from(first), &0)
            })
        };
        read_beside(scaled(5000), swap, || {
            db.transact_with(reader, |tx| {
                assert_ne!(tx.contains_key(&table, &0)?, tx.contains_key(&table, &1)?);
                Ok(())
            })
        });
        Ok(())
    });
}

#[test]
fn an_auditor_always_finds_the_total() {
    const ACCOUNTS: u64 = 100;
    each_pair(|auditor, writer| {
        let (db, table) = numbers(patient(Optimistic), ACCOUNTS)?;
        let pay = |dice| transfer(&db, writer, &table, dice % ACCOUNTS, (dice >> 32) % ACCOUNTS);
        let keys: Vec<_> = (0..ACCOUNTS).collect();
        read_beside(scaled(3000), pay, || {
            db.transact_with(auditor, |tx| {
                let rows = tx.get_many(&table, &keys).map(|row| row.map(Option::unwrap));
                assert_eq!(rows.sum::<Result<i64>>()?, 100 * ACCOUNTS as i64);
                Ok::<_, Error>(())
            })?;
            db.transact_with(auditor, |tx| {
                assert_eq!(scanned(tx, &table)?.values().sum::<i64>(), 100 * ACCOUNTS as i64);
                Ok(())
            })
        });
        Ok(())
    });
}

#[test]
fn a_row_that_changes_size_is_never_torn_or_absent() {
    each_pair(|reader, writer| {
        let db = patient(writer).build()?;
        let table: Table<u8, Vec<u8>> = db.table("blob")?;
        let row = |nth: u8| vec![nth; [1, 40, 4050, 4090, 4094, 4095, 9000][usize::from(nth % 7)]];
        db.insert(&table, &0, &row(0))?;
        let write = |dice| db.upsert(&table, &0, &row(dice as u8));
        read_beside(scaled(1000), write, || {
            db.transact_with(reader, |tx| {
                let found = tx.get(&table, &0)?.unwrap();
                assert!(found == row(found[0]));
                Ok(())
            })
        });
        Ok(())
    });
}

#[test]
fn rows_with_ever_later_stamps_are_read_without_a_conflict() -> Result<()> {
    const ORDERS: u64 = 10_000;
    let (db, counter) = numbers(patient(Optimistic), 1)?;
    let orders: Numbers = db.table("orders")?;
    for order in 0..ORDERS {
        db.transact(|tx| {
            tx.update(&counter, &0, |count| *count += 1)?;
            tx.insert(&orders, &order, &1)
        })?;
    }
    let mut tx = db.begin();
    for order in 0..ORDERS {
        assert_eq!(tx.get(&orders, &order)?, Some(1));
    }
    tx.commit()
}
