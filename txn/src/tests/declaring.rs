//! Calls on one index from several threads.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use super::stall::stalled;
use crate::{Database, Result, Table};

type Numbers = Table<u64, u64>;

/// The index takes the place of its stand-in while another thread walks the list.
#[test]
fn a_required_index_is_found_while_it_is_declared() -> Result<()> {
    let (start, mut missed, mut rounds) = (Instant::now(), 0, 0);
    let db = Database::new();
    while start.elapsed() < Duration::from_secs(2) && missed == 0 {
        db.drop_table("rows")?;
        let old: Table<u64, u8> = db.table("rows")?;
        db.unique_index(&old, "value", |value| *value)?;
        db.require_index(&old, "value")?;
        let rows: Numbers = db.migrate("rows", |value: u8| u64::from(value))?;
        let done = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                db.unique_index(&rows, "value", |value| *value).unwrap();
                done.store(true, Relaxed);
            });
            while !done.load(Relaxed) {
                missed += usize::from(db.require_index(&rows, "value").is_err());
            }
        });
        rounds += 1;
    }
    assert_eq!(missed, 0, "after {rounds}");
    Ok(())
}

#[test]
fn a_commit_under_way_outlives_an_index_and_is_in_its_successor() -> Result<()> {
    let db = Database::new();
    let rows: Numbers = db.table("rows")?;
    db.load(&rows, (0..200).map(|key| (key, key)))?;
    db.ordered_index(&rows, "value", |_, value| *value)?;
    let (writer, table) = (db.clone(), rows.clone());
    let finish = stalled("commit", move || writer.upsert(&table, &5, &500).map(drop));
    assert!(db.drop_index_named(&rows, "value")?);
    let index = db.ordered_index(&rows, "value", |_, value| *value)?;
    finish()?;
    assert_eq!(db.run(|tx| tx.last(&index))?, Some((5, 500)));
    Ok(())
}
