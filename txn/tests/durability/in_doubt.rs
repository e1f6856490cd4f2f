//! Transactions that are prepared under an id.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use dlht_txn::{Database, Error, Protocol, Table};
use tempfile::tempdir;

use crate::{assert_locked, impatient, rows};

fn prepare_insert(db: &Database, id: &str, key: u8) -> Result<(), Error> {
    let mut tx = db.begin();
    tx.insert(&db.table::<u8, u8>("t")?, &key, &key)?;
    tx.prepare_as(id)
}

#[test]
fn ids_are_listed_and_decided_once_in_memory_too() -> Result<(), Error> {
    let dir = tempdir().unwrap();
    for db in [Database::new(), Database::open(&dir)?] {
        prepare_insert(&db, "b", 1)?;
        thread::scope(|scope| {
            let doomed = scope.spawn(|| prepare_insert(&db, "", 2).map(|()| panic!("on purpose")));
            assert!(doomed.join().is_err());
        });
        assert!(matches!(prepare_insert(&db, "b", 3), Err(Error::PreparedIdInUse)));
        assert_eq!(db.prepared_ids(), [&b""[..], b"b"]);
        db.commit_prepared("")?;
        db.abort_prepared("b")?;
        assert!(matches!(db.commit_prepared("b"), Err(Error::UnknownPreparedId)));
        prepare_insert(&db, "b", 3)?;
        db.commit_prepared("b")?;
        assert!(db.prepared_ids().is_empty());
        assert_eq!(rows::<u8, u8>(&db, "t"), [(2, 2), (3, 3)].into());
    }
    Ok(())
}

#[test]
fn a_database_with_a_transaction_in_doubt_is_freed() -> Result<(), Error> {
    let (db, witness) = (Database::new(), Arc::new(()));
    let held = witness.clone();
    db.unique_index(&db.table::<u8, u8>("t")?, "i", move |_| Arc::strong_count(&held))?;
    prepare_insert(&db, "x", 1)?;
    drop(db);
    assert_eq!(Arc::strong_count(&witness), 1);
    Ok(())
}

#[test]
fn its_thread_waits_for_it_like_any_other() -> Result<(), Error> {
    let db = Database::builder().lock_timeout(Duration::from_secs(60)).build()?;
    prepare_insert(&db, "x", 1)?;
    thread::scope(|scope| {
        // Longer than a thread waits while a transaction of its own holds locks.
        scope.spawn(|| {
            thread::sleep(Duration::from_millis(1300));
            db.commit_prepared("x").unwrap();
        });
        db.get(&db.table::<u8, u8>("t")?, &1).map(|row| assert_eq!(row, Some(1)))
    })
}

#[test]
fn locks_outlast_reopens_and_checkpoints() -> Result<(), Error> {
    for (protocol, commit) in [(Protocol::Optimistic, true), (Protocol::Locking, false)] {
        let dir = tempdir().unwrap();
        let tables = |db: &Database| ["t", "scanned"].map(|it| db.table::<u8, u8>(it).unwrap());
        let mut db = impatient(&dir);
        let [table, scanned]: [Table<u8, u8>; 2] = tables(&db);
        db.load(&table, [(1, 1), (2, 2), (3, 3)])?;
        let mut tx = db.begin_with(protocol);
        tx.get(&table, &1)?;
        tx.replace(&table, &2, &20)?;
        tx.remove(&table, &3)?;
        tx.insert(&table, &4, &40)?;
        tx.get(&table, &5)?;
        tx.count(&scanned)?;
        tx.prepare_as("x")?;

        for round in 0..3 {
            if round == 1 {
                db.checkpoint()?;
            }
            drop(db);
            db = impatient(&dir);
            let [table, scanned] = tables(&db);
            assert_eq!(db.prepared_ids(), [b"x"]);
            (1..=5).for_each(|key| assert_locked(db.upsert(&table, &key, &0)));
            (2..=4).for_each(|key| assert_locked(db.get(&table, &key)));
            assert_locked(db.insert(&scanned, &0, &0));
            assert_locked(db.drop_table("t"));
            assert_eq!((db.get(&table, &1)?, db.get(&table, &5)?), (Some(1), None));
            db.upsert(&table, &6, &round)?;
        }
        if commit { db.commit_prepared("x") } else { db.abort_prepared("x") }?;
        let [table, scanned] = tables(&db);
        db.insert(&table, &5, &5)?;
        db.insert(&scanned, &0, &0)?;
        db.drop_table("scanned")?;
        drop(db);

        let db = impatient(&dir);
        let changed = if commit { [(2, 20), (4, 40)] } else { [(2, 2), (3, 3)] };
        let expected = [(1, 1), (5, 5), (6, 2)].into_iter().chain(changed).collect();
        assert_eq!((rows::<u8, u8>(&db, "t"), db.prepared_ids()), (expected, vec![]));
    }
    Ok(())
}
