//! A miss is a read, and so is every write that does nothing.

use dlht_txn::Protocol::Optimistic;
use dlht_txn::{Conflict, Error, Result, Transaction};

use crate::support::*;

type Probe = fn(&mut Transaction, &Numbers, u64) -> Result<bool>;

/// The ways to learn that a key is absent.
const MISSES: [Probe; 7] = [
    |tx, table, key| Ok(tx.get(table, &key)?.is_none()),
    |tx, table, key| Ok(tx.get_with(table, &key, |_| Ok(()))?.is_none()),
    |tx, table, key| Ok(tx.get_many(table, &[key]).next().unwrap()?.is_none()),
    |tx, table, key| Ok(!tx.contains_key(table, &key)?),
    |tx, table, key| Ok(!tx.remove(table, &key)?),
    |tx, table, key| Ok(!tx.replace(table, &key, &0)?),
    |tx, table, key| Ok(tx.update(table, &key, |_| ())?.is_none()),
];

#[test]
fn of_two_that_insert_what_the_other_missed_one_commits() {
    each_pair(|first, second| {
        for (miss, resize) in MISSES.into_iter().flat_map(|miss| [(miss, false), (miss, true)]) {
            let (db, table) = numbers(impatient(Optimistic), 0)?;
            let (mut one, mut two) = (db.begin_with(first), db.begin_with(second));
            assert!(miss(&mut one, &table, 1)? && miss(&mut two, &table, 2)?);
            if resize {
                force_resize(&db)?;
            }
            let finish = |mut tx: Transaction, key| {
                went_through(tx.insert(&table, &key, &0).and_then(|()| tx.commit()))
            };
            assert_ne!(finish(one, 2), finish(two, 1));
            assert_eq!(contents(&db, &table).len(), 1);
        }
        Ok(())
    });
}

#[test]
fn a_failed_insert_is_a_read() {
    each_pair(|first, second| {
        let (db, table) = numbers(impatient(second), 1)?;
        let mut tx = db.begin_with(first);
        assert_err!(tx.insert(&table, &0, &1), Error::KeyExists);
        tx.insert(&table, &1, &1)?;
        assert_ne!(went_through(db.remove(&table, &0)), went_through(tx.commit()));
        Ok(())
    });
}

/// One of the keys 0 and 1 is present at all times, and each is absent whenever it is looked at.
#[test]
fn a_key_that_came_and_went_is_noticed() {
    each_protocol(|writer| {
        for (earlier_reads, resize) in [(0, false), (0, true), (50, false), (50, true)] {
            let (db, table) = numbers(impatient(writer), 1)?;
            let swap = |from: u64| {
                db.transact(|tx| tx.remove(&table, &from).and(tx.insert(&table, &(1 - from), &0)))
            };
            let mut tx = db.begin_with(Optimistic);
            (0..earlier_reads).try_for_each(|key| tx.get(&table, &(10 + key)).map(drop))?;
            assert_eq!(tx.get(&table, &1)?, None);
            swap(0)?;
            if resize {
                force_resize(&db)?;
            }
            assert_err!(tx.get(&table, &0), Error::Conflict(Conflict::Phantom));

            let mut tx = db.begin_with(Optimistic);
            assert_eq!(tx.get(&table, &0)?, None);
            tx.insert(&table, &5, &0)?;
            swap(1).and_then(|()| swap(0))?;
            assert_err!(tx.commit(), Error::Conflict(Conflict::Phantom));
        }
        Ok(())
    });
}

#[test]
fn own_inserts_do_not_invalidate_own_misses() {
    each_protocol(|protocol| {
        let (db, table) = numbers(impatient(protocol), 0)?;
        let mut tx = db.begin();
        for key in 0..2000 {
            assert_eq!(tx.get(&table, &(2 * key))?, None);
            tx.insert(&table, &(2 * key + 1), &0)?;
        }
        tx.commit()?;
        assert!(db.stats().index.resizes > 0);
        assert_eq!(contents(&db, &table).len(), 2000);
        Ok(())
    });
}

#[test]
fn a_row_removed_and_inserted_again_is_not_the_one_that_was_read() {
    each_protocol(|writer| {
        for written in [0, 1] {
            let (db, table) = numbers(impatient(writer), 2)?;
            let mut tx = db.begin_with(Optimistic);
            assert_eq!(tx.get(&table, &0)?, Some(100));
            tx.upsert(&table, &written, &1)?;
            db.remove(&table, &0)?;
            db.insert(&table, &0, &101)?;
            assert_err!(tx.commit(), Error::Conflict(Conflict::RowChanged));
            assert_eq!(contents(&db, &table), [(0, 101), (1, 100)]);
        }
        Ok(())
    });
}

#[test]
fn of_two_inserts_of_one_key_one_commits() {
    each_pair(|first, second| {
        let (db, table) = numbers(impatient(second), 0)?;
        let mut tx = db.begin_with(first);
        tx.insert(&table, &0, &1)?;
        let other_won = went_through(db.insert(&table, &0, &2));
        assert_ne!(went_through(tx.commit()), other_won);
        assert_eq!(contents(&db, &table), [(0, if other_won { 2 } else { 1 })]);
        Ok(())
    });
}
