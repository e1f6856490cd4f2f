//! Commits and reads that stall while a migration fails and is undone.

use std::cell::RefCell;

use dlht_tables::internal::{SHARDS, encode_key, table_info};

use super::stall::stalled;
use crate::fuse::STALL;
use crate::{Database, Error, Result, Table};

type Numbers = Table<u64, u64>;

const ROWS: u64 = 2000;

/// A durable table, and a key of it that a migration comes to last.
fn stored() -> (tempfile::TempDir, Database, Numbers, u64) {
    let dir = tempfile::tempdir().unwrap();
    let db = Database::open(&dir).unwrap();
    let rows: Numbers = db.table("rows").unwrap();
    db.load(&rows, (0..ROWS).map(|key| (key, key))).unwrap();
    let is_last = |key: &u64| {
        let mut arena = Vec::new();
        let key = encode_key::<u64, _>(key, &mut arena).unwrap();
        let place = db.shared.store.reader().place(table_info(&rows).space, key.bytes(&arena));
        place.shard() == SHARDS - 1
    };
    let last = (0..ROWS).find(is_last).unwrap();
    (dir, db, rows, last)
}

/// Fails at the second row, and calls `meanwhile` once it is settled which parts of the files are read again.
fn fail_to_migrate(db: &Database, mut visit: impl FnMut(u64), meanwhile: impl FnOnce() + 'static) {
    STALL.set(Some(("reload", Box::new(meanwhile))));
    let migrated = db.migrate_entries("rows", |key: u64, row: u64| {
        visit(key);
        Some((0_u8, row))
    });
    assert!(matches!(migrated, Err(Error::KeyExists)), "{migrated:?}");
}

#[test]
fn a_commit_that_was_under_way_is_kept() -> Result<()> {
    for inserts in [false, true] {
        let (dir, db, rows, key) = stored();
        let mut tx = db.begin();
        if inserts {
            db.remove(&rows, &key)?;
            tx.insert(&rows, &key, &7)?;
        } else {
            tx.remove(&rows, &key)?;
        }
        let commit = stalled("commit", move || tx.commit());
        fail_to_migrate(&db, drop, || commit().unwrap());
        let expected = (inserts.then_some(7), ROWS as usize - usize::from(!inserts));
        assert_eq!((db.get(&rows, &key)?, db.snapshot().count(&rows)?), expected);
        db.checkpoint()?;
        drop(db);
        let db = Database::open(&dir)?;
        let rows: Numbers = db.table("rows")?;
        assert_eq!((db.get(&rows, &key)?, db.snapshot().count(&rows)?), expected);
    }
    Ok(())
}

#[test]
fn a_read_misses_no_row() {
    let (_dir, db, rows, _) = stored();
    let read = RefCell::new(None);
    let start_read = |key| {
        let (db, rows) = (db.clone(), rows.clone());
        read.borrow_mut().get_or_insert_with(|| stalled("read", move || db.get(&rows, &key)));
    };
    fail_to_migrate(&db, start_read, || ());
    let read = read.take().unwrap()();
    assert!(!matches!(read, Ok(None)), "a row that was never removed is absent");
}

/// The snapshot cannot read the new table, so it must not keep that table's rows.
#[test]
fn a_snapshot_does_not_take_the_room_of_the_old_rows() -> Result<()> {
    for opens_snapshot in [false, true] {
        let dir = tempfile::tempdir().unwrap();
        let db = Database::builder().memory_cap(4 << 20).open(&dir)?;
        let rows: Table<u64, Vec<u8>> = db.table("rows")?;
        db.load(&rows, (0..ROWS).map(|key| (key, vec![1; 1000])))?;
        let mut snapshot = None;
        let migrated = db.migrate::<u64, _, _>("rows", |row: Vec<u8>| {
            if opens_snapshot {
                snapshot.get_or_insert_with(|| db.snapshot());
            }
            (row.repeat(4), 0_u8)
        });
        assert!(matches!(migrated, Err(Error::NoRoom(_))), "{migrated:?}");
        let inserted = db.insert(&db.table::<u8, u8>("other")?, &0, &0);
        assert!(inserted.is_ok(), "{opens_snapshot}: {inserted:?}");
        assert_eq!(db.snapshot().count(&rows)?, ROWS as usize);
    }
    Ok(())
}
