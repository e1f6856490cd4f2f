//! Bulk loads.

use dlht_txn::Error;

use crate::run::{in_parallel, scaled};
use crate::support::*;

#[test]
fn loads_of_any_length_insert_every_row_and_its_index_entry() {
    each_protocol(|protocol| {
        for len in [0, 1, 255, 256, 257, 1024, 1025, scaled(20_000) as usize] {
            let (db, table) = numbers(patient(protocol), 0)?;
            let index = db.unique_index(&table, "row", |row| *row)?;
            let row = |key: usize| (key as u64, -(key as i64));
            assert_eq!(db.load(&table, (0..len).map(row))?, len);
            let pair = |nth| [row(len + 2 * nth), row(len + 2 * nth + 1)];
            assert_eq!(db.load_parallel(&table, len, pair)?, 2 * len);
            assert!(contents(&db, &table).into_iter().eq((0..3 * len).map(row)));
            assert_eq!(db.begin().key_by(&index, &-2)?, (len > 0).then_some(2));
            assert_eq!(db.stats().index.len, 6 * len);
        }
        Ok(())
    });
}

#[test]
fn a_load_stops_at_the_first_bad_row_and_keeps_those_before() {
    each_protocol(|protocol| {
        let (db, table) = numbers(patient(protocol), 0)?;
        let keys = (0..300).chain([7]).chain(300..600);
        assert_err!(db.load(&table, keys.map(|key| (key, 0))), Error::KeyExists);
        assert!(contents(&db, &table).into_iter().map(|row| row.0).eq(0..300));
        let endless = |nth| [(if nth == 1500 { 0 } else { 300 + nth as u64 }, 0)];
        assert_err!(db.load_parallel(&table, usize::MAX, endless), Error::KeyExists);
        assert_released(&db, &table)
    });
}

#[test]
fn loads_run_beside_each_other_and_a_reserve_spares_them_resizes() {
    each_protocol(|protocol| {
        let (db, table) = numbers(patient(protocol), 0)?;
        db.reserve(6000)?;
        let resizes = db.stats().index.resizes;
        in_parallel(3, |thread| db.load(&table, (0..2000).map(|n| (3 * n + thread, 0))).unwrap());
        assert_eq!((db.begin().count(&table)?, db.stats().index.resizes), (6000, resizes));
        Ok(())
    });
}
