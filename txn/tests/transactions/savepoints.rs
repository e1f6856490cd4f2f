//! Savepoints.

use dlht_txn::Error;

use crate::support::*;

#[test]
fn a_rollback_undoes_later_writes_and_their_index_entries() {
    each_protocol(|protocol| {
        let (db, table) = numbers(impatient(protocol), 1)?;
        let index = db.unique_index(&table, "row", |row| *row)?;
        let mut tx = db.begin();
        tx.insert(&table, &1, &1)?;
        let outer = tx.savepoint();
        for _twice in 0..2 {
            tx.replace(&table, &1, &2)?;
            let inner = tx.savepoint();
            tx.remove(&table, &0)?;
            tx.insert(&table, &2, &100)?;
            tx.rollback_to(inner)?;
            assert_eq!(scanned(&mut tx, &table)?, [(0, 100), (1, 2)].into());
            tx.rollback_to(outer)?;
            assert_err!(tx.rollback_to(inner), Error::InvalidSavepoint);
        }
        tx.commit()?;
        assert_eq!(contents(&db, &table), [(0, 100), (1, 1)]);
        let owners = [100, 1, 2].map(|row| db.begin().key_by(&index, &row).unwrap());
        assert_eq!(owners, [Some(0), Some(1), None]);
        Ok(())
    });
}

#[test]
fn a_savepoint_of_another_transaction_is_refused() {
    each_protocol(|protocol| {
        let (db, table) = numbers(impatient(protocol), 0)?;
        let ended = db.begin().savepoint();
        let (mut tx, mut other) = (db.begin(), db.begin());
        tx.savepoint();
        tx.insert(&table, &0, &0)?;
        other.savepoint();
        for foreign in [ended, other.savepoint()] {
            assert_err!(tx.rollback_to(foreign), Error::InvalidSavepoint);
        }
        assert!(tx.contains_key(&table, &0)?);
        Ok(())
    });
}

#[test]
fn what_was_read_after_the_savepoint_stays_read() {
    each_pair(|protocol, writer| {
        let (db, table) = numbers(impatient(writer), 2)?;
        let mut tx = db.begin_with(protocol);
        let savepoint = tx.savepoint();
        let seen = tx.update(&table, &0, std::mem::take)?.unwrap();
        tx.rollback_to(savepoint)?;
        tx.replace(&table, &1, &seen)?;
        assert_ne!(went_through(db.replace(&table, &0, &5)), went_through(tx.commit()));
        Ok(())
    });
}
