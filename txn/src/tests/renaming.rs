//! Calls that stall after they have looked a table's name up, while the name or the table changes.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::disk::fake::Fake;
use crate::format::frame::LATEST_VERSION;
use crate::format::manifest::Manifest;
use crate::fuse::STALL;
use crate::{Database, Result};

#[test]
fn a_drop_spares_a_table_that_was_renamed_meanwhile() -> Result<()> {
    for has_successor in [false, true] {
        let disk = Fake::default();
        let db = disk.database(&Database::builder())?;
        db.insert(&db.table::<u8, u8>("live")?, &1, &1)?;
        let other = db.clone();
        let rotate = move || {
            assert!(other.rename_table("live", "archive").unwrap());
            if has_successor {
                other.table::<u8, u8>("live").unwrap();
            }
        };
        STALL.set(Some(("drop", Box::new(rotate))));
        let dropped = db.drop_table("live")?;
        drop(db);
        let db = disk.database(&Database::builder())?;
        assert_eq!((db.table_names(), dropped), (vec!["archive".into()], has_successor));
        assert_eq!(db.get(&db.table::<u8, u8>("archive")?, &1)?, Some(1));
    }
    Ok(())
}

#[test]
fn the_rename_of_a_table_that_was_created_meanwhile_raises_the_version() -> Result<()> {
    let disk = Fake::default();
    let db = disk.database(&Database::builder())?;
    let other = db.clone();
    STALL.set(Some(("rename", Box::new(move || drop(other.table::<u8, u8>("old").unwrap())))));
    let renamed = db.rename_table("old", "new")?;
    drop(db);
    assert_eq!(Manifest::load(&disk.directory())?.version == LATEST_VERSION, renamed);
    Ok(())
}

#[test]
fn a_migration_spares_a_table_that_was_renamed_meanwhile() -> Result<()> {
    let db = Fake::default().database(&Database::builder())?;
    db.insert(&db.table::<u8, u8>("live")?, &1, &1)?;
    let other = db.clone();
    let rotate = move || {
        assert!(other.rename_table("live", "archive").unwrap());
        // So the migration had not run when the table was renamed.
        assert_eq!(other.get(&other.table::<u8, u8>("archive").unwrap(), &1).unwrap(), Some(1));
    };
    STALL.set(Some(("rewrite", Box::new(rotate))));
    _ = db.migrate::<u8, u8, u64>("live", u64::from);
    assert_eq!(db.get(&db.table::<u8, u8>("archive")?, &1)?, Some(1));
    Ok(())
}

/// No value of it can be made up, so only a row tells what follows it.
#[derive(Serialize, Deserialize, PartialEq, Eq, PartialOrd, Ord, Debug)]
#[serde(try_from = "String")]
struct Date(String);

impl TryFrom<String> for Date {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        if text == "24 December" { Ok(Self(text)) } else { Err("not a date") }
    }
}

#[test]
fn a_migration_checks_what_the_signature_has_learnt_meanwhile() -> Result<()> {
    for is_late in [false, true] {
        let db = Fake::default().database(&Database::builder())?;
        let (other, table) = (db.clone(), db.table::<u8, BTreeMap<Date, u32>>("t")?);
        let row = BTreeMap::from([(Date("24 December".into()), 5)]);
        let write = move || other.insert(&table, &1, &row).unwrap();
        if is_late {
            STALL.set(Some(("rewrite", Box::new(write))))
        } else {
            write()
        }
        let sum = |row: BTreeMap<Date, i32>| row.values().sum::<i32>();
        let row = db.migrate("t", sum).and_then(|sums| db.get::<u8, _>(&sums, &1));
        assert!(matches!(row, Err(crate::Error::TypeMismatch { .. })), "{is_late}: {row:?}");
    }
    Ok(())
}

#[test]
fn an_evolution_checks_what_has_been_learnt_meanwhile() -> Result<()> {
    #[derive(Serialize, Deserialize)]
    struct Old {
        count: u8,
    }
    #[derive(Serialize, Deserialize)]
    struct Retyped {
        count: i8,
    }
    #[derive(Serialize, Deserialize)]
    struct Before {
        days: BTreeMap<Date, Old>,
    }
    #[derive(Serialize, Deserialize)]
    struct After {
        days: BTreeMap<Date, Retyped>,
        #[serde(default)]
        note: u8,
    }
    for db in [Database::new(), Fake::default().database(&Database::builder())?] {
        let (other, table) = (db.clone(), db.table::<u8, Before>("t")?);
        let row = Before { days: [(Date("24 December".into()), Old { count: 200 })].into() };
        STALL.set(Some(("rewrite", Box::new(move || other.insert(&table, &1, &row).unwrap()))));
        let evolved = db.evolve::<u8, After>("t").map(drop);
        assert!(matches!(evolved, Err(crate::Error::TypeMismatch { .. })), "{evolved:?}");
        assert!(db.contains_key(&db.table::<u8, Before>("t")?, &1)?);
    }
    Ok(())
}
