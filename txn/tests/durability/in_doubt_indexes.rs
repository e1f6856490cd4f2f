//! Indexes that are declared while recovered transactions are in doubt.

use dlht_txn::{Database, Error, Table, Transaction, UniqueIndex};
use tempfile::{TempDir, tempdir};

use crate::{assert_locked, impatient};

type Users = Table<u8, u32>;
type Phones = UniqueIndex<u32, u8, u32>;

fn declare(db: &Database, users: &Users) -> Result<Phones, Error> {
    db.unique_index(users, "phone", |&phone| phone)
}

/// Users 1 to 4 have the phones 10 to 40, and `body` is in doubt as "x".
fn reopened(
    body: impl FnOnce(&mut Transaction, &Users, &Phones) -> Result<(), Error>,
) -> Result<(TempDir, Database, Users), Error> {
    let dir = tempdir().unwrap();
    let db = impatient(&dir);
    let users = db.table("users")?;
    db.load(&users, (1..=4).map(|id| (id, 10 * u32::from(id))))?;
    let (phones, mut tx) = (declare(&db, &users)?, db.begin());
    body(&mut tx, &users, &phones)?;
    tx.prepare_as("x")?;
    drop(db);
    let db = impatient(&dir);
    let users = db.table("users")?;
    Ok((dir, db, users))
}

fn owner(db: &Database, phones: &Phones, phone: u32) -> Result<Option<u8>, Error> {
    db.transact(|tx| tx.key_by(phones, &phone))
}

#[test]
fn an_index_follows_the_decision_whichever_comes_first() -> Result<(), Error> {
    for (commit, declare_first) in [(true, true), (false, true), (true, false)] {
        let (_dir, db, users) = reopened(|tx, users, _| {
            tx.remove(users, &1)?;
            tx.replace(users, &2, &10)?;
            tx.replace(users, &3, &30)?;
            tx.insert(users, &5, &50)
        })?;
        assert_locked(db.insert(&users, &6, &60));
        if declare_first {
            let phones = declare(&db, &users)?;
            db.unique_index(&users, "another", |&phone| phone + 1)?;
            [10, 20, 50].into_iter().for_each(|phone| assert_locked(owner(&db, &phones, phone)));
            assert_locked(db.insert(&users, &7, &50));
            assert_locked(db.drop_index(&phones));
            assert_eq!(owner(&db, &phones, 30)?, Some(3));
            db.upsert(&users, &4, &41)?;
        }
        if commit { db.commit_prepared("x") } else { db.abort_prepared("x") }?;
        db.insert(&users, &6, &60)?;
        let phones = declare(&db, &users)?;
        let found = [10, 20, 30, 50, 60].map(|phone| owner(&db, &phones, phone).unwrap());
        let expected = if commit { [2, 0, 3, 5, 6] } else { [1, 2, 3, 0, 6] };
        assert_eq!(found.map(Option::unwrap_or_default), expected);
        assert!(db.drop_table("users")?);
    }
    Ok(())
}

#[test]
fn a_secondary_key_that_was_written_in_doubt_cannot_be_taken() -> Result<(), Error> {
    let (_dir, db, users) = reopened(|tx, users, phones| {
        assert_eq!(tx.key_by(phones, &50)?, None);
        tx.insert(users, &5, &50)
    })?;
    assert_locked(db.insert(&users, &6, &50));
    let phones = declare(&db, &users)?;
    assert_locked(db.insert(&users, &6, &50));
    db.insert(&users, &6, &60)?;
    db.commit_prepared("x")?;
    assert_eq!(owner(&db, &phones, 50)?, Some(5));
    Ok(())
}

#[test]
fn a_row_that_shares_a_key_with_one_in_doubt_fails_a_new_index() -> Result<(), Error> {
    let (_dir, db, users) = reopened(|tx, users, _| tx.insert(users, &5, &50))?;
    declare(&db, &users)?;
    db.insert(&users, &6, &51)?;
    let declare_tens = || db.unique_index(&users, "tens", |&phone| phone / 10);
    assert!(matches!(declare_tens(), Err(Error::UniqueViolation { .. })));
    db.remove(&users, &6)?;
    let tens = declare_tens()?;
    db.commit_prepared("x")?;
    assert_eq!(owner(&db, &tens, 5)?, Some(5));
    Ok(())
}

#[test]
fn a_read_through_an_index_holds_the_table_until_that_is_declared() -> Result<(), Error> {
    let (_dir, db, users) = reopened(|tx, _, phones| tx.key_by(phones, &99).map(drop))?;
    assert_locked(db.insert(&users, &9, &99));
    declare(&db, &users)?;
    assert_locked(db.insert(&users, &9, &99));
    db.insert(&users, &8, &88)?;
    db.abort_prepared("x")?;
    db.insert(&users, &9, &99)
}

#[test]
fn a_scan_in_doubt_neither_stops_a_declaration_nor_ends_with_it() -> Result<(), Error> {
    let (_dir, db, users) = reopened(|tx, users, _| {
        let count = tx.count(users)?;
        tx.insert(users, &5, &(count as u32))
    })?;
    let phones = declare(&db, &users)?;
    assert_locked(db.insert(&users, &9, &99));
    db.commit_prepared("x")?;
    assert_eq!(owner(&db, &phones, 4)?, Some(5));
    db.insert(&users, &9, &99)
}
