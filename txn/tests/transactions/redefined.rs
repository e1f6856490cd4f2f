//! A transaction that has read an index or a table which is then dropped or migrated.

use dlht_txn::Protocol::{Locking, Optimistic};
use dlht_txn::{Conflict, Database, Error, Result, Table, Transaction};

use crate::support::*;

/// Has the transaction find that no row has the key 5 or the value 50, and takes away what it looked in.
/// Gives the table's handle from then on.
type Lapse = fn(&Database, &Numbers, &mut Transaction) -> Result<Numbers>;

fn migrate(db: &Database) -> Result<Numbers> {
    db.migrate("numbers", |value: i64| value + 1)
}

const LAPSES: [Lapse; 4] = [
    |db, table, tx| {
        let index = db.unique_index(table, "value", |value| *value)?;
        assert_eq!(tx.key_by(&index, &50)?, None);
        db.drop_index(&index).map(|()| table.clone())
    },
    |db, table, tx| {
        let index = db.ordered_index(table, "value", |_, value| *value)?;
        assert_eq!(tx.range(&index, 40..60)?.count(), 0);
        db.drop_ordered_index(&index).map(|()| table.clone())
    },
    |db, table, tx| {
        assert_eq!(tx.get(table, &5)?, None);
        migrate(db)
    },
    |db, table, tx| {
        assert_eq!(tx.count(table)?, 1);
        migrate(db)
    },
];

#[test]
fn it_neither_reads_on_nor_commits() {
    each_protocol(|protocol| {
        for (nth, lapse) in LAPSES.into_iter().enumerate() {
            for (ending, is_kept) in (0..4).flat_map(|it| [(it, false), (it, true)]) {
                let (db, table) = numbers(impatient(protocol), 1)?;
                let other: Numbers = db.table("other")?;
                let by_value = db.ordered_index(&other, "value", |_, value| *value)?;
                let mut tx = db.begin();
                tx.upsert(&db.table::<u8, u8>("written")?, &0, &0)?;
                // It keeps the rows and bins as they were, so that no sight fails by chance.
                let _snapshot = is_kept.then(|| db.snapshot());
                let table = match lapse(&db, &table, &mut tx) {
                    Err(Error::LockTimeout) if (protocol, nth) == (Locking, 3) => continue,
                    table => table?,
                };
                db.transact(|tx| {
                    tx.insert(&table, &5, &50).and_then(|()| tx.insert(&other, &0, &1))
                })?;
                let result = match ending {
                    0 => tx.get(&other, &0).map(drop),
                    1 => tx.count(&other).map(drop),
                    2 => tx.range(&by_value, ..)?.keys().try_for_each(|key| key.map(drop)),
                    _ => tx.commit(),
                };
                assert_err!(result, Error::Conflict(_));
            }
        }
        Ok(())
    });
}

#[test]
fn a_scan_that_has_begun_gives_no_later_row() -> Result<()> {
    let (db, table, index) = by_value(impatient(Optimistic), 1)?;
    let other: Numbers = db.table("other")?;
    let mut writer = db.begin();
    writer.insert(&other, &0, &0)?;
    let (prepared, mut tx) = (writer.prepare()?, db.begin());
    assert_eq!(tx.range(&index, ..)?.keys().count(), 1);
    let mut rows = tx.scan(&other)?;
    db.drop_ordered_index(&index)?;
    db.insert(&table, &1, &1)?;
    prepared.commit()?;
    assert_err!(rows.next().unwrap(), Error::Conflict(Conflict::IndexChanged));
    Ok(())
}

#[test]
fn other_transactions_go_on() {
    each_protocol(|protocol| {
        for lapse in LAPSES.into_iter().take(3) {
            let (db, table) = numbers(impatient(protocol), 1)?;
            let [other, dropped]: [Numbers; 2] = [db.table("other")?, db.table("dropped")?];
            db.load(&other, (0..3).map(|key| (key, 0)))?;
            let (mut tx, mut idle) = (db.begin(), db.begin());
            // Nobody writes a dropped table again, so what was read of it stays true.
            match protocol {
                Optimistic => assert_eq!(tx.count(&dropped)?, 0),
                _ => assert_eq!(tx.get(&dropped, &0)?, None),
            }
            let mut rows = tx.scan(&other)?;
            rows.next().unwrap()?;
            let table = lapse(&db, &table, &mut db.begin())?;
            assert_eq!(rows.collect::<Result<Vec<_>>>()?.len(), 2);
            // This takes the namespace that has lapsed.
            let new: Numbers = db.table("new")?;
            idle.insert(&new, &0, &0).and_then(|()| idle.commit())?;
            db.drop_table("dropped")?;
            tx.upsert(&table, &0, &0).and_then(|()| tx.commit())?;
        }
        Ok(())
    });
}

/// The key was removed after the horizon, but under the name that it had in the old table.
#[test]
fn a_large_reader_misses_no_key_of_a_migrated_table() -> Result<()> {
    let (db, table) = numbers(impatient(Optimistic), 1)?;
    let other: Numbers = db.table("other")?;
    db.load(&other, (0..40).map(|key| (key, 0)))?;
    let mut tx = db.begin();
    (0..40).try_for_each(|key| tx.get(&other, &key).map(drop))?;
    db.transact(|tx| tx.remove(&table, &0).and_then(|_| tx.upsert(&other, &0, &100)))?;
    let new: Table<u64, (i64, bool)> = db.migrate("numbers", |value: i64| (value, true))?;
    assert_err!(tx.get(&new, &0), Error::Conflict(Conflict::RowChanged));
    Ok(())
}

#[test]
fn a_closure_that_drops_what_it_has_read_is_not_retried_for_ever() {
    each_protocol(|protocol| {
        let (db, table) = numbers(impatient(protocol), 1)?;
        let other: Numbers = db.table("other")?;
        let result =
            db.run(|tx| LAPSES[0](&db, &table, tx).and_then(|_| tx.insert(&other, &0, &0)));
        assert_err!(result, Error::Dropped);
        assert_eq!(contents(&db, &other), []);
        Ok(())
    });
}
