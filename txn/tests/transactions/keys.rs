//! Keys of every type. Their stored bytes are pinned in `dlht-tables`.

use std::fmt::Debug;

use dlht_txn::{Database, Error, Key, MAX_KEY_BYTES, Result, Table};

use crate::run::sorted;
use crate::support::*;

fn distinct<K: Key + Ord + Clone + Debug>(db: &Database, keys: &[K]) -> Result<()> {
    let table: Table<K, usize> = db.table(std::any::type_name::<K>())?;
    let rows = || keys.iter().cloned().zip(0..);
    db.transact(|tx| rows().try_for_each(|(key, row)| tx.insert(&table, &key, &row)))?;
    for (key, row) in rows() {
        assert_eq!(db.get(&table, &key)?, Some(row), "{key:?}");
    }
    assert_eq!(contents(db, &table), sorted(rows()));
    Ok(())
}

#[test]
fn keys_of_every_type_are_distinct_and_come_back_from_a_scan() {
    each_protocol(|protocol| {
        let db = impatient(protocol).build()?;
        macro_rules! integers {
            ($($type:ty),*) => {$(
                distinct(&db, &[<$type>::MIN, 1, <$type>::MAX / 2 + 1, <$type>::MAX])?;
            )*};
        }
        integers!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize);
        distinct(&db, &[false, true])?;
        distinct(&db, &[[0u8; 0]])?;
        distinct(&db, &[[0u8; 32], [255; 32]])?;
        let texts = ["", "\0", "a", "a\0", "a\0\0", "12345678", "12345678\0", "é"];
        distinct(&db, &texts.map(String::from))?;
        distinct(&db, &texts.map(Vec::<u8>::from))?;
        let splits = [("", "ab"), ("a", "b"), ("ab", ""), ("", "")];
        distinct(&db, &splits.map(|(a, b)| (String::from(a), String::from(b))))?;
        distinct(&db, &[0, 1].map(|n| (n, true, vec![n], (n, -1i64), [n; 3], String::new())))
    });
}

#[test]
fn borrowed_forms_find_owned_keys() -> Result<()> {
    let db = Database::new();
    let names: Table<String, u8> = db.table("names")?;
    db.insert(&names, "ada", &1)?;
    assert_eq!(db.get(&names, &String::from("ada"))?, Some(1));
    let found: Result<Vec<_>> = db.begin().get_many(&names, &["bob", "ada"]).collect();
    assert_eq!(found?, [None, Some(1)]);

    let pairs: Table<(String, Vec<u8>), u8> = db.table("pairs")?;
    db.insert(&pairs, &("ada", &b"key"[..]), &2)?;
    assert_eq!(db.get(&pairs, &(String::from("ada"), b"key".to_vec()))?, Some(2));
    Ok(())
}

#[test]
fn a_key_at_the_limit_works_and_a_longer_one_is_refused() {
    each_protocol(|protocol| {
        let db = impatient(protocol).build()?;
        let table: Table<String, String> = db.table("long")?;
        let index = db.unique_index(&table, "row", String::clone)?;
        let (longest, longer) = ("k".repeat(MAX_KEY_BYTES), "k".repeat(MAX_KEY_BYTES + 1));
        let mut tx = db.begin();
        tx.insert(&table, &longest, &longest)?;
        assert_err!(tx.get(&table, &longer), Error::KeyTooLarge(65_536));
        assert_err!(tx.insert(&table, &longer, &String::new()), Error::KeyTooLarge(65_536));
        assert_err!(tx.replace(&table, &longest, &longer), Error::KeyTooLarge(65_536));
        assert_err!(tx.key_by(&index, &longer), Error::KeyTooLarge(65_536));
        tx.commit()?;
        assert!(db.begin().get_by(&index, &longest)? == Some((longest.clone(), longest)));
        assert_eq!(db.stats().index.len, 2);
        Ok(())
    });
}
