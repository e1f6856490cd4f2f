//! What each protocol holds while it is open, and the two side by side.

use dlht_txn::Protocol::{Locking, Optimistic};
use dlht_txn::{Conflict, Error};

use crate::run::{in_parallel, rounds, scaled};
use crate::support::*;

#[test]
fn an_open_optimistic_transaction_shows_nothing_and_holds_nothing() {
    each_protocol(|other| {
        let (db, table) = numbers(impatient(other), 3)?;
        let mut tx = db.begin_with(Optimistic);
        tx.get(&table, &0)?;
        tx.replace(&table, &1, &1)?;
        tx.insert(&table, &3, &1)?;
        tx.replace(&table, &2, &1)?;
        assert_eq!(contents(&db, &table), [(0, 100), (1, 100), (2, 100)]);
        assert_released(&db, &table)?;
        db.replace(&table, &0, &0).map(drop)
    });
}

#[test]
fn a_commit_that_fails_validation_undoes_its_locks_and_shadows() {
    each_protocol(|other| {
        let (db, table) = numbers(impatient(other), 3)?;
        let mut tx = db.begin_with(Optimistic);
        tx.replace(&table, &0, &1)?;
        tx.insert(&table, &3, &1)?;
        tx.remove(&table, &1)?;
        tx.get(&table, &2)?;
        db.replace(&table, &2, &5)?;
        assert_err!(tx.commit(), Error::Conflict(Conflict::RowChanged));
        assert_eq!(contents(&db, &table), [(0, 100), (1, 100), (2, 5)]);
        assert_released(&db, &table)
    });
}

#[test]
fn locks_hold_off_writers_of_both_protocols_until_the_end() {
    each_pair(|default, writer| {
        let (db, table) = numbers(impatient(default), 3)?;
        let write = |key: u64| {
            let mut tx = db.begin_with(writer);
            went_through(tx.upsert(&table, &key, &7).and_then(|()| tx.commit()))
        };
        let mut tx = db.begin_with(Locking);
        assert_eq!(tx.protocol(), Locking);
        tx.get(&table, &0)?;
        tx.replace(&table, &1, &1)?;
        tx.get(&table, &8)?;
        tx.insert(&table, &9, &1)?;
        assert_eq!([0, 1, 8, 9, 2, 3].map(write), [false, false, false, false, true, true]);
        assert_eq!(db.begin_with(writer).get(&table, &0)?, Some(100));
        assert_eq!(db.get(&table, &1)?, Some(100));
        tx.commit()?;
        assert_eq!([0, 1, 8, 9].map(write), [true; 4]);
        Ok(())
    });
}

#[test]
fn a_lock_timeout_leaves_the_transaction_usable() {
    each_protocol(|default| {
        let (db, table) = numbers(impatient(default), 2)?;
        let (mut holder, mut tx) = (db.begin_with(Locking), db.begin_with(Locking));
        holder.replace(&table, &0, &1)?;
        tx.replace(&table, &1, &2)?;
        assert!(!tx.get(&table, &0).unwrap_err().is_conflict());
        holder.commit()?;
        tx.update(&table, &0, |row| *row += 10)?;
        tx.commit()?;
        assert_eq!(contents(&db, &table), [(0, 11), (1, 2)]);
        Ok(())
    });
}

#[test]
fn increments_in_any_order_are_never_lost() {
    each_pair(|first, second| {
        let (db, table) = numbers(patient(first), 4)?;
        let done = in_parallel(4, |thread| {
            let increment = |round| {
                let dice = random(4 * round + thread);
                db.transact_with([first, second][thread as usize % 2], |tx| {
                    [dice % 4, (dice >> 8) % 4].iter().try_for_each(|key| {
                        let row = tx.get(&table, key)?.unwrap();
                        tx.upsert(&table, key, &(row + 1))
                    })
                })
            };
            rounds(scaled(2000)).map(|round| increment(round).map(|()| 2)).sum::<Result<i64, _>>()
        });
        let increments = done.into_iter().sum::<Result<i64, _>>()?;
        assert_eq!(contents(&db, &table).iter().map(|row| row.1).sum::<i64>(), 400 + increments);
        println!("checked: increments={increments}");
        Ok(())
    });
}
