//! The verbs, inside a transaction and as transactions of their own.

use dlht_txn::{Error, Protocol, Result};

use crate::run::{full_size_watchdog, scaled};
use crate::support::*;

/// The same calls on a database or a transaction.
macro_rules! check_verbs {
    ($on:ident, $table:expr) => {
        assert_eq!($on.get($table, &1)?, None);
        assert!(!$on.replace($table, &1, &1)? && !$on.remove($table, &1)?);
        assert_eq!($on.update($table, &1, |_| unreachable!())?, None::<()>);
        assert!(!$on.contains_key($table, &1)?);
        $on.insert($table, &1, &2)?;
        assert_err!($on.insert($table, &1, &3), Error::KeyExists);
        assert_eq!($on.update($table, &1, |row| std::mem::replace(row, 4))?, Some(2));
        assert_eq!($on.get($table, &1)?, Some(4));
        assert!($on.replace($table, &1, &5)? && $on.contains_key($table, &1)?);
        $on.upsert($table, &0, &6)?;
        $on.upsert($table, &2, &7)?;
        assert!($on.remove($table, &2)?);
    };
}

#[test]
fn verbs_mean_the_same_inside_and_outside_a_transaction() {
    each_protocol(|protocol| {
        let (db, table) = numbers(impatient(protocol), 1)?;
        check_verbs!(db, &table);
        assert_eq!(contents(&db, &table), [(0, 6), (1, 5)]);

        let (db, table) = numbers(impatient(protocol), 1)?;
        let mut tx = db.begin();
        check_verbs!(tx, &table);
        tx.commit()?;
        assert_eq!(contents(&db, &table), [(0, 6), (1, 5)]);
        Ok(())
    });
}

#[test]
fn get_many_answers_in_order_with_own_writes() {
    each_protocol(|protocol| {
        let (db, table) = numbers(impatient(protocol), 50)?;
        let mut tx = db.begin();
        tx.replace(&table, &7, &7)?;
        tx.remove(&table, &14)?;
        for len in [0, 1, 15, 16, 17, 3000] {
            let keys: Vec<u64> = (1..=len).map(|nth| nth * 7 % 60).collect();
            let row = |&key| (key < 50 && key != 14).then_some(if key == 7 { 7 } else { 100 });
            let rows = tx.get_many(&table, &keys);
            assert_eq!(rows.len(), keys.len());
            assert_eq!(rows.collect::<Result<Vec<_>>>()?, Vec::from_iter(keys.iter().map(row)));
        }
        Ok(())
    });
}

/// Inserts, then reads and changes, then removes, `rows` rows in one transaction each.
fn large_transactions(protocol: Protocol, rows: u64) -> Result<()> {
    let (db, table) = numbers(impatient(protocol), 0)?;
    db.transact(|tx| (0..rows).try_for_each(|key| tx.insert(&table, &key, &(key as i64))))?;
    let mut tx = db.begin();
    (0..rows).try_for_each(|key| tx.update(&table, &key, |row| *row += 1).map(drop))?;
    assert_eq!(tx.count(&table)?, rows as usize);
    tx.prepare()?.commit()?;
    db.transact(|tx| {
        (0..rows).try_for_each(|key| {
            assert_eq!(tx.get(&table, &key)?, Some(key as i64 + 1));
            tx.remove(&table, &key).map(drop)
        })
    })?;
    assert_eq!((db.stats().index.len, db.stats().conflicts), (0, 0));
    Ok(())
}

#[test]
fn transactions_of_many_rows() {
    each_protocol(|protocol| large_transactions(protocol, scaled(30_000)));
}

#[test]
#[ignore = "a million rows in each transaction"]
fn transactions_of_a_million_rows() -> Result<()> {
    let _watchdog = full_size_watchdog();
    large_transactions(Protocol::Optimistic, 1_000_000)?;
    large_transactions(Protocol::Locking, 1_000_000)
}
