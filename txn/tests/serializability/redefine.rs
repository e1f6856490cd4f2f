//! An index that is created while a transaction on its table is open.

use dlht_txn::{Conflict, Database, Error, Protocol, Table};

#[test]
fn removing_an_own_insert_leaves_another_rows_entry() {
    for protocol in [Protocol::Optimistic, Protocol::Locking] {
        let db = Database::new();
        let seats: Table<u8, u8> = db.table("seats").unwrap();
        db.insert(&seats, &1, &7).unwrap();

        let mut tx = db.begin_with(protocol);
        tx.insert(&seats, &2, &7).unwrap();
        let by_seat = db.unique_index(&seats, "seat", |&seat| seat).unwrap();
        let outcome = tx.remove(&seats, &2).and_then(|_| tx.commit());

        assert_eq!(db.transact(|tx| tx.key_by(&by_seat, &7)).unwrap(), Some(1));
        assert!(matches!(outcome, Err(Error::Conflict(Conflict::IndexChanged))));
    }
}

#[test]
fn a_new_index_does_not_contradict_earlier_writes() {
    let db = Database::new();
    let seats: Table<u8, u8> = db.table("seats").unwrap();
    db.insert(&seats, &1, &7).unwrap();

    let outcome = db.transact(|tx| {
        tx.replace(&seats, &1, &8)?;
        let by_seat = db.unique_index(&seats, "seat", |&seat| seat)?;
        tx.insert(&seats, &2, &7)?;
        tx.key_by(&by_seat, &8)
    });
    assert_eq!(outcome.unwrap(), Some(1));
}
