//! Calls that stall after they have looked a table's name up, while the name changes hands.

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
