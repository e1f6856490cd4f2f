//! Unique secondary indexes.

use dlht_txn::{Builder, Conflict, Database, Error, Result, Table, UniqueIndex};

use crate::run::{alongside, in_parallel, rounds};
use crate::support::*;

/// A name, and perhaps a badge number.
type User = (String, Option<u32>);

struct Users {
    db: Database,
    table: Table<u64, User>,
    by_name: UniqueIndex<String, u64, User>,
    by_badge: UniqueIndex<u32, u64, User>,
}

fn user(name: &str, badge: Option<u32>) -> User {
    (name.into(), badge)
}

/// The indexes are added to rows that exist.
fn users(builder: Builder) -> Result<Users> {
    let db = builder.build()?;
    let table: Table<u64, User> = db.table("users")?;
    db.load(&table, (1..).zip([user("ada", Some(7)), user("bob", None), user("cy", None)]))?;
    let by_name = db.unique_index(&table, "name", |user| user.0.clone())?;
    let by_badge = db.partial_unique_index(&table, "badge", |user| user.1)?;
    Ok(Users { db, table, by_name, by_badge })
}

#[test]
fn indexes_follow_every_write() {
    each_protocol(|protocol| {
        let Users { db, table, by_name, by_badge } = users(impatient(protocol))?;
        let mut tx = db.begin();
        assert_eq!(tx.get_by(&by_badge, &7)?, Some((1, user("ada", Some(7)))));
        tx.update(&table, &1, |ada| *ada = user("eve", None))?;
        tx.replace(&table, &2, &user("ada", Some(7)))?;
        tx.remove(&table, &3)?;
        tx.insert(&table, &4, &user("cy", Some(8)))?;
        for _before_and_after_the_commit in 0..2 {
            let names = ["eve", "ada", "bob", "cy"].map(|name| tx.key_by(&by_name, name).unwrap());
            assert_eq!(names, [Some(1), Some(2), None, Some(4)]);
            assert_eq!([7, 8].map(|badge| tx.key_by(&by_badge, &badge).unwrap()), [2, 4].map(Some));
            std::mem::replace(&mut tx, db.begin()).commit()?;
        }
        assert_eq!(db.stats().index.len, 3 + 3 + 2);
        Ok(())
    });
}

#[test]
fn a_violation_names_the_index_and_changes_nothing() {
    each_protocol(|protocol| {
        let Users { db, table, by_name, .. } = users(impatient(protocol))?;
        let (before, mut tx) = (contents(&db, &table), db.begin());
        let twin = tx.insert(&table, &4, &user("ada", None));
        assert_err!(twin, Error::UniqueViolation { index, .. } if index == "name");
        let twin = tx.update(&table, &2, |bob| *bob = user("dan", Some(7)));
        assert_err!(twin, Error::UniqueViolation { index, .. } if index == "badge");
        assert_eq!((tx.key_by(&by_name, "bob")?, tx.key_by(&by_name, "dan")?), (Some(2), None));
        tx.upsert(&table, &1, &user("ada", Some(7)))?;
        tx.commit()?;
        assert_eq!((contents(&db, &table), db.stats().index.len), (before, 3 + 3 + 1));
        Ok(())
    });
}

#[test]
fn an_index_is_opened_by_name_and_can_be_dropped_and_made_again() {
    each_protocol(|protocol| {
        let Users { db, table, by_name, .. } = users(impatient(protocol))?;
        let make = || db.unique_index(&table, "name", |user| user.0.clone());
        assert_eq!(db.begin().key_by(&make()?, "bob")?, Some(2));
        assert_err!(db.unique_index(&table, "name", |_| 0u8), Error::TypeMismatch { .. });
        assert_err!(db.unique_index(&table, "", |_| 0u8), Error::InvalidName);
        db.drop_index(&by_name)?;
        assert_err!(db.drop_index(&by_name), Error::Dropped);
        db.insert(&table, &4, &user("bob", None))?;
        assert_err!(make(), Error::UniqueViolation { .. });
        assert_eq!(db.stats().index.len, 4 + 1);
        db.remove(&table, &2)?;
        assert_eq!(db.begin().key_by(&make()?, "bob")?, Some(4));
        assert_err!(db.begin().key_by(&by_name, "bob"), Error::Dropped);
        Ok(())
    });
}

#[test]
fn a_write_made_under_other_indexes_conflicts() {
    each_protocol(|protocol| {
        let Users { db, table, by_name, .. } = users(impatient(protocol))?;
        let changes: [&dyn Fn() -> Result<()>; 2] = [&|| db.drop_index(&by_name), &|| {
            db.unique_index(&table, "initial", |user| user.0.as_bytes()[0]).map(drop)
        }];
        for change in changes {
            let mut tx = db.begin();
            tx.insert(&table, &4, &user("abe", None))?;
            change()?;
            assert_err!(tx.commit(), Error::Conflict(Conflict::IndexChanged));
        }
        Ok(())
    });
}

#[test]
fn of_racing_claims_to_a_secondary_key_one_wins() {
    each_pair(|first, second| {
        let Users { db, table, .. } = users(patient(first))?;
        let wins = in_parallel(4, |thread| {
            let wins = |&round: &u64| {
                let (key, row) = (10 + 4 * round + thread, user(&round.to_string(), None));
                let protocol = [first, second][thread as usize % 2];
                match db.transact_with(protocol, |tx| tx.insert(&table, &key, &row)) {
                    Err(Error::UniqueViolation { .. }) => false,
                    inserted => inserted.map(|()| true).unwrap(),
                }
            };
            (0..500).filter(wins).collect::<Vec<_>>()
        });
        assert_eq!(crate::run::sorted(wins.concat()), Vec::from_iter(0..500));
        Ok(())
    });
}

#[test]
fn an_index_built_beside_writers_matches_the_table() {
    each_protocol(|protocol| {
        let db = patient(protocol).build()?;
        let table: Table<u64, u64> = db.table("rows")?;
        let write = |thread, round| {
            let dice = random(2 * round + thread);
            match (dice % 32, dice >> 8 & 3) {
                (key, 0) => db.remove(&table, &key).map(drop).unwrap(),
                (key, version) => db.upsert(&table, &key, &(4 * key + version)).unwrap(),
            }
        };
        let builds = alongside(2, write, || {
            let build = |_| {
                let index = db.unique_index(&table, "row", |row| *row)?;
                db.transact(|tx| {
                    let rows = scanned(tx, &table)?;
                    (0..128).try_for_each(|row| {
                        let owner = Some(row / 4).filter(|key| rows.get(key) == Some(&row));
                        tx.key_by(&index, &row).map(|found| assert_eq!(found, owner))
                    })
                })?;
                db.drop_index(&index).map(|()| 1)
            };
            rounds(40).map(build).sum::<Result<u64>>()
        })?;
        assert_eq!(db.stats().index.len, contents(&db, &table).len());
        println!("checked: builds={builds}");
        Ok(())
    });
}
