//! Prepared transactions, which are also commits paused between their phases.

use std::thread;

use dlht_txn::Protocol::{self, Optimistic};
use dlht_txn::{Database, Error, Prepared, Result};

use crate::support::*;

/// Has read 0, missed 8, changed 1, removed 2 and inserted 9.
fn paused(db: &Database, table: &Numbers, protocol: Protocol) -> Result<Prepared> {
    let mut tx = db.begin_with(protocol);
    tx.get(table, &0)?;
    tx.get(table, &8)?;
    tx.replace(table, &1, &1)?;
    tx.remove(table, &2)?;
    tx.insert(table, &9, &9)?;
    tx.prepare()
}

#[test]
fn a_paused_commit_holds_its_own_keys_and_no_others() {
    each_pair(|protocol, other| {
        let (db, table) = numbers(impatient(other), 4)?;
        let prepared = paused(&db, &table, protocol)?;
        let write = |key: u64| went_through(db.upsert(&table, &key, &7));
        let read = |key: u64| went_through(db.transact(|tx| tx.get(&table, &key)));
        assert_eq!([0, 8, 1, 2, 9].map(write), [false; 5]);
        assert_eq!([0, 8, 1, 2, 9].map(read), [true, true, false, false, false]);
        assert_eq!([3, 4].map(write), [true; 2]);
        assert_err!(db.transact(|tx| tx.count(&table)), Error::LockTimeout);
        assert_err!(db.drop_table("numbers"), Error::LockTimeout);
        assert_err!(db.unique_index(&table, "index", |row| *row), Error::LockTimeout);
        force_resize(&db)?;
        assert!(db.drop_table("filler")?);
        prepared.commit()?;
        assert_eq!(contents(&db, &table), [(0, 100), (1, 1), (3, 7), (4, 7), (9, 9)]);
        assert_released(&db, &table)
    });
}

#[test]
fn an_aborted_or_dropped_one_leaves_nothing() {
    each_pair(|protocol, default| {
        for end in [Prepared::abort, drop] {
            let (db, table) = numbers(impatient(default), 3)?;
            end(paused(&db, &table, protocol)?);
            assert_eq!(contents(&db, &table), [(0, 100), (1, 100), (2, 100)]);
            assert_released(&db, &table)?;
            paused(&db, &table, protocol)?.commit()?;
        }
        Ok(())
    });
}

#[test]
fn a_write_skew_over_two_databases_does_not_commit() {
    each_pair(|first, second| {
        // A row, a miss, and a count.
        for key in [Some(0), Some(5), None] {
            let sides = [numbers(impatient(Optimistic), 1)?, numbers(impatient(Optimistic), 1)?];
            let read = |side: usize, protocol| {
                let (mut tx, table) = (sides[side].0.begin_with(protocol), &sides[side].1);
                match key {
                    Some(key) => tx.get(table, &key).map(drop)?,
                    None => tx.count(table).map(drop)?,
                }
                tx.prepare()
            };
            let write = |side: usize, protocol| {
                let mut tx = sides[side].0.begin_with(protocol);
                tx.upsert(&sides[side].1, &key.unwrap_or(5), &0)?;
                tx.prepare()
            };
            let (one, two) = (read(0, first)?, read(1, second)?);
            assert!(!went_through(write(1, first)));
            one.abort();
            write(0, second)?.commit()?;
            two.commit()?;
        }
        Ok(())
    });
}

#[test]
fn prepare_validates_even_a_transaction_that_only_read() {
    each_protocol(|writer| {
        let (db, table) = numbers(impatient(writer), 1)?;
        let mut tx = db.begin_with(Optimistic);
        tx.get(&table, &0)?;
        db.replace(&table, &0, &1)?;
        assert_err!(tx.prepare(), Error::Conflict(_));
        assert_released(&db, &table)
    });
}

#[test]
fn waiters_go_on_once_it_is_decided_on_another_thread() {
    each_pair(|protocol, waiter| {
        let (db, table) = numbers(patient(waiter), 3)?;
        let prepared = paused(&db, &table, protocol)?;
        thread::scope(|scope| {
            let waiter = scope.spawn(|| db.update(&table, &1, |row| *row += 10));
            thread::sleep(std::time::Duration::from_millis(20));
            assert!(!waiter.is_finished());
            scope.spawn(|| prepared.commit()).join().unwrap().and(waiter.join().unwrap())
        })?;
        assert_eq!(db.get(&table, &1)?, Some(11));
        Ok(())
    });
}
