//! Scans and counts.

use dlht_txn::Protocol::Optimistic;
use dlht_txn::{Conflict, Error, Result, Transaction};

use crate::run::{alongside, in_parallel, rounds};
use crate::support::*;

#[test]
fn a_scan_sees_own_changes_once_each() {
    each_protocol(|protocol| {
        let (db, table) = numbers(impatient(protocol), 4)?;
        let other: Numbers = db.table("other")?;
        let mut tx = db.begin();
        tx.insert(&other, &3, &0)?;
        for key in [0, 5] {
            tx.upsert(&table, &key, &1)?;
            tx.remove(&table, &key)?;
            tx.insert(&table, &key, &2)?;
        }
        tx.remove(&table, &1)?;
        tx.replace(&table, &2, &3)?;
        tx.insert(&table, &6, &4)?;
        tx.remove(&table, &6)?;
        let expected = [(0, 2), (2, 3), (3, 100), (5, 2)];
        assert_eq!(scanned(&mut tx, &table)?, expected.into());
        assert_eq!(tx.count(&table)?, 4);
        tx.commit()?;
        assert_eq!(contents(&db, &table), expected);
        Ok(())
    });
}

#[test]
fn of_two_that_scan_or_count_and_then_insert_one_commits() {
    let sizes: [fn(&mut Transaction, &Numbers) -> Result<usize>; 2] =
        [|tx, table| tx.count(table), |tx, table| Ok(scanned(tx, table)?.len())];
    each_pair(|first, second| {
        for mix in 0..8 {
            let (db, table) = numbers(impatient(Optimistic), mix >> 2)?;
            let start = |protocol, size: u64, key| {
                let mut tx = db.begin_with(protocol);
                sizes[size as usize & 1](&mut tx, &table)?;
                tx.insert(&table, &key, &0).map(|()| tx)
            };
            let (one, two) = (start(first, mix, 8)?, start(second, mix >> 1, 9)?);
            assert_ne!(went_through(one.commit()), went_through(two.commit()));
        }
        Ok(())
    });
}

#[test]
fn racing_threads_that_insert_the_count_never_pick_the_same_number() {
    each_pair(|first, second| {
        let (db, table) = numbers(patient(Optimistic), 0)?;
        in_parallel(4, |thread| {
            for round in 0..40 {
                let protocol = [first, second][thread as usize % 2];
                let append = |tx: &mut Transaction| {
                    let count = tx.count(&table)?;
                    tx.insert(&table, &(4 * round + thread), &(count as i64))
                };
                db.transact_with(protocol, append).unwrap();
            }
        });
        let counts = crate::run::sorted(contents(&db, &table).into_iter().map(|row| row.1));
        assert_eq!(counts, Vec::from_iter(0..160));
        Ok(())
    });
}

#[test]
fn an_optimistic_count_survives_updates_and_a_scan_does_not() {
    each_protocol(|writer| {
        let (db, table) = numbers(impatient(writer), 3)?;
        let (mut counter, mut scanner) = (db.begin_with(Optimistic), db.begin_with(Optimistic));
        assert_eq!(counter.count(&table)?, 3);
        let mut rows = scanner.scan(&table)?;
        rows.next().unwrap()?;
        db.replace(&table, &0, &1)?;
        assert_err!(rows.next().unwrap(), Error::Conflict(Conflict::Phantom));
        assert!(rows.next().is_none());
        counter.insert(&table, &3, &0)?;
        counter.commit()
    });
}

#[test]
fn a_scan_is_not_disturbed_by_other_tables_and_their_resizes() {
    each_pair(|scanner, writer| {
        let (db, table) = numbers(patient(writer), 300)?;
        let other: Numbers = db.table("other")?;
        let insert = |_, round| db.upsert(&other, &(round % 20_000), &0).unwrap();
        alongside(1, insert, || {
            rounds(10).try_for_each(|_| {
                let mut tx = db.begin_with(scanner);
                assert!(scanned(&mut tx, &table)?.into_keys().eq(0..300));
                tx.commit()
            })
        })?;
        let (db, table) = numbers(patient(writer), 300)?;
        let mut tx = db.begin_with(scanner);
        let mut rows = tx.scan(&table)?.map(|row| row.unwrap().0);
        let before: Vec<_> = rows.by_ref().take(100).collect();
        force_resize(&db)?;
        assert_eq!(crate::run::sorted(rows.chain(before)), Vec::from_iter(0..300));
        Ok(())
    });
}

/// A scan takes in a transaction that was prepared before it, so its other reads must hold at the decision.
#[test]
fn a_decision_during_a_scan_is_a_conflict_only_if_an_earlier_read_has_changed() {
    each_protocol(|writer| {
        for case in 0..16 {
            let [removes, overwrites, is_large, resizes] = [1, 2, 4, 8].map(|bit| case & bit != 0);
            let (db, table) = numbers(impatient(Optimistic), 1)?;
            let other: Numbers = db.table("other")?;
            db.insert(&other, &0, &0)?;
            let mut tx = db.begin_with(writer);
            if removes {
                tx.remove(&table, &0)?
            } else {
                tx.replace(&table, &0, &1)?
            };
            let (prepared, mut reader) = (tx.prepare()?, db.begin());
            for key in 0..if is_large { 40 } else { 2 } {
                assert_eq!(reader.contains_key(&other, &key)?, key == 0);
            }
            let mut rows = reader.scan(&table)?;
            if overwrites {
                db.upsert(&other, &(case % 3 % 2), &1)?;
            }
            if resizes {
                force_resize(&db)?;
            }
            prepared.commit()?;
            match rows.next().transpose() {
                result if overwrites => assert_err!(result, Error::Conflict(_)),
                result => assert_eq!(result?, (!removes).then_some((0, 1))),
            }
        }
        Ok(())
    });
}
