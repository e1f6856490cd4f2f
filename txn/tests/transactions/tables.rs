//! Creating, opening and dropping tables.

use std::sync::RwLock;

use dlht_txn::Protocol::Optimistic;
use dlht_txn::{Database, Error, Result, Table};

use crate::run::{alongside, in_parallel, rounds, watchdog};
use crate::support::*;

#[test]
fn a_name_opens_one_table_with_one_pair_of_types() -> Result<()> {
    let db = Database::new();
    let tables = in_parallel(4, |_| db.table::<u64, i64>("b").unwrap());
    db.insert(&tables[0], &1, &1)?;
    assert!(tables.iter().all(|table| db.contains_key(table, &1).unwrap()));
    assert_eq!(db.get(&db.table::<u64, i64>("a")?, &1)?, None);
    assert_err!(db.table::<u32, i64>("b"), Error::TypeMismatch { name, .. } if &**name == "b");
    assert_err!(db.table::<u64, String>("b"), Error::TypeMismatch { .. });
    assert_err!(db.table::<u8, u8>(""), Error::InvalidName);
    assert_err!(db.table::<u8, u8>(&"c".repeat(256)), Error::InvalidName);
    db.table::<u8, u8>(&"c".repeat(255))?;
    assert_eq!(db.table_names(), ["a", "b", &"c".repeat(255)]);
    Ok(())
}

#[test]
fn a_table_of_another_database_is_refused() {
    each_protocol(|protocol| {
        let (db, own) = numbers(impatient(protocol), 1)?;
        let (other, foreign) = numbers(impatient(protocol), 1)?;
        let index = other.unique_index(&foreign, "index", |row| *row)?;
        let mut tx = db.begin();
        tx.replace(&own, &0, &1)?;
        assert_err!(tx.get(&foreign, &0), Error::WrongDatabase);
        assert_err!(tx.upsert(&foreign, &0, &2), Error::WrongDatabase);
        assert_err!(tx.count(&foreign), Error::WrongDatabase);
        assert_err!(tx.get_by(&index, &100), Error::WrongDatabase);
        tx.commit()?;
        assert_err!(db.load(&foreign, [(1, 1)]), Error::WrongDatabase);
        assert_err!(db.unique_index(&foreign, "index", |row| *row), Error::WrongDatabase);
        assert_err!(db.drop_index(&index), Error::WrongDatabase);
        assert_eq!(contents(&db, &own), [(0, 1)]);
        assert_eq!(contents(&other, &foreign), [(0, 100)]);
        Ok(())
    });
}

#[test]
fn old_handles_fail_and_do_not_reach_the_next_table_in_the_namespace() {
    each_protocol(|protocol| {
        let (db, old) = numbers(impatient(protocol), 1)?;
        let index = db.unique_index(&old, "index", |row| *row)?;
        assert!(db.drop_table("numbers")? && !db.drop_table("numbers")?);
        assert_eq!((db.table_names().len(), db.stats().index.len), (0, 0));
        for name in ["numbers", "second"] {
            let new: Table<u64, String> = db.table(name)?;
            assert_eq!(contents(&db, &new), []);
            db.insert(&new, &0, &"new".into())?;
        }
        assert_err!(db.get(&old, &0), Error::Dropped);
        assert_err!(db.remove(&old, &0), Error::Dropped);
        assert_err!(db.begin().count(&old), Error::Dropped);
        assert_err!(db.begin().get_by(&index, &100), Error::Dropped);
        assert_err!(db.unique_index(&old, "index", |row| *row), Error::Dropped);
        assert_eq!(db.stats().index.len, 2);
        Ok(())
    });
}

#[test]
fn a_transaction_that_wrote_a_dropped_table_commits_nothing() {
    each_protocol(|protocol| {
        for key in [0, 1] {
            let (db, doomed) = numbers(impatient(protocol), 1)?;
            let kept: Numbers = db.table("kept")?;
            let mut tx = db.begin();
            tx.insert(&kept, &0, &0)?;
            tx.upsert(&doomed, &key, &0)?;
            db.drop_table("numbers")?;
            db.table::<u64, i64>("numbers")?;
            assert_err!(tx.commit(), Error::Dropped);
            assert_eq!((db.stats().index.len, db.stats().index.shadows), (0, 0));
        }
        Ok(())
    });
}

#[test]
fn tables_and_indexes_share_4096_namespaces_which_are_reused() -> Result<()> {
    let db = Database::new();
    let open = |nth: i64| db.table::<u64, i64>(&nth.to_string());
    (0..4095).try_for_each(|nth| db.insert(&open(nth)?, &1, &nth))?;
    let index = db.unique_index(&open(0)?, "index", |row| *row)?;
    assert_err!(open(4095), Error::TooManyTables);
    assert_err!(db.unique_index(&open(1)?, "index", |row| *row), Error::TooManyTables);
    db.drop_index(&index)?;
    for nth in 4095..4100 {
        db.insert(&open(nth)?, &1, &nth)?;
        db.drop_table(&nth.to_string())?;
    }
    for nth in 0..4095 {
        assert_eq!(db.get(&open(nth)?, &1)?, Some(nth));
    }
    Ok(())
}

#[test]
fn a_drop_that_races_with_writers_leaves_no_row_behind() {
    each_protocol(|protocol| {
        let db = patient(protocol).build()?;
        let open = |generation: u64| db.table::<u64, u64>("racing").map(|new| (new, generation));
        let current = RwLock::new(open(0)?);
        let write = |thread, round| {
            let ((table, generation), key) = (current.read().unwrap().clone(), round % 16);
            let written = db.transact(|tx| {
                assert!(tx.get(&table, &key)?.is_none_or(|row| row == generation));
                tx.remove(&table, &(random(round + thread) % 16))?;
                tx.upsert(&table, &key, &generation)
            });
            assert!(matches!(written, Ok(()) | Err(Error::Dropped)), "{written:?}");
        };
        let drops = alongside(2, write, || {
            let drop_one = |generation| {
                let table = current.read().unwrap().0.clone();
                while contents(&db, &table).is_empty() {}
                assert!(db.drop_table("racing")?);
                let next = open(generation + 1)?;
                assert_eq!(contents(&db, &next.0), []);
                *current.write().unwrap() = next;
                Ok(1)
            };
            rounds(40).map(drop_one).sum::<Result<u64>>()
        })?;
        db.drop_table("racing")?;
        assert_eq!((db.stats().index.len, db.stats().index.shadows), (0, 0));
        println!("checked: drops={drops}");
        Ok(())
    });
}

#[test]
fn of_racing_drops_one_tells_that_the_table_existed() -> Result<()> {
    let _watchdog = watchdog();
    for _ in 0..20 {
        let (db, _) = numbers(patient(Optimistic), 100)?;
        let dropped = in_parallel(3, |_| db.drop_table("numbers").unwrap());
        assert_eq!(crate::run::sorted(dropped), [false, false, true]);
    }
    Ok(())
}
