//! Reads beside the drop of an index or a table, while either thread stalls.

use super::stall::stalled;
use crate::Protocol::{Locking, Optimistic};
use crate::{Database, Error, Result, Table};

type Numbers = Table<u64, u64>;

/// Each of two transactions finds absent what the other inserts.
#[test]
fn a_read_just_after_the_lapse_allows_no_write_skew() -> Result<()> {
    let mut skewed = Vec::new();
    for protocol in [Optimistic, Locking] {
        for is_ordered in [false, true] {
            let db = Database::builder().protocol(protocol).build()?;
            let [rows, other]: [Numbers; 2] = [db.table("rows")?, db.table("other")?];
            let unique = db.unique_index(&rows, "unique", |value| *value)?;
            let ordered = db.ordered_index(&rows, "ordered", |_, value| *value)?;
            let name = if is_ordered { "ordered" } else { "unique" };
            let (dropper, table) = (db.clone(), rows.clone());
            let finish = stalled("lapse", move || dropper.drop_index_named(&table, name));
            let mut tx = db.begin();
            let found = match is_ordered {
                true => tx.first(&ordered).map(|row| row.is_some()),
                false => tx.key_by(&unique, &50).map(|key| key.is_some()),
            };
            assert!(finish()?);
            if matches!(found, Err(Error::Dropped)) {
                continue;
            }
            assert!(!found?);
            db.transact(|tx| {
                assert_eq!(tx.get(&other, &0)?, None);
                tx.insert(&rows, &5, &50)
            })?;
            if tx.insert(&other, &0, &0).and_then(|()| tx.commit()).is_ok() {
                skewed.push((protocol, name));
            }
        }
    }
    assert_eq!(skewed, []);
    Ok(())
}

/// The reader has missed a key that was removed after its horizon, and before the table or index came.
#[test]
fn a_large_reader_does_not_take_the_age_of_the_namespaces_next_owner() -> Result<()> {
    let mut torn = Vec::new();
    for is_index in [false, true] {
        let db = Database::new();
        let [rows, other]: [Numbers; 2] = [db.table("rows")?, db.table("other")?];
        db.insert(&rows, &0, &0)?;
        db.load(&other, (0..40).map(|key| (key, 0)))?;
        let mut tx = db.begin();
        (0..40).try_for_each(|key| tx.get(&other, &key).map(drop))?;
        db.transact(|tx| tx.remove(&rows, &0).and_then(|_| tx.upsert(&other, &0, &1)))?;
        let read: Box<dyn FnOnce() -> Result<bool> + Send> = if is_index {
            let index = db.unique_index(&rows, "value", |value| *value)?;
            Box::new(move || tx.key_by(&index, &0).map(|key| key.is_some()))
        } else {
            let new: Table<u64, (u64, u8)> = db.migrate("rows", |value: u64| (value, 0))?;
            Box::new(move || tx.contains_key(&new, &0))
        };
        let finish = stalled("admit", read);
        db.drop_table("rows")?;
        ["a", "b", "c"].iter().try_for_each(|name| db.table::<u8, u8>(name).map(drop))?;
        if matches!(finish(), Ok(false)) {
            torn.push(is_index);
        }
    }
    assert_eq!(torn, [false; 0]);
    Ok(())
}
