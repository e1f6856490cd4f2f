//! A panic in the Nth call of the application's code, for each N: all or nothing, and no lock left.

use dlht_txn::{Database, Error, Protocol, Result, Table, Transaction, UniqueIndex};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::fuse::{panic_at_tick, tick};
use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Fragile(u64);

impl Serialize for Fragile {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer).inspect(|_| tick())
    }
}

impl<'de> Deserialize<'de> for Fragile {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        tick();
        u64::deserialize(deserializer).map(Self)
    }
}

fn key_of(row: &Fragile) -> u64 {
    tick();
    row.0
}

struct Fixture {
    db: Database,
    table: Table<u64, Fragile>,
    index: UniqueIndex<u64, u64, Fragile>,
}

impl Fixture {
    fn new(protocol: Protocol) -> Result<Self> {
        let db = impatient(protocol).build()?;
        let table = db.table("fragile")?;
        db.load(&table, (0..3).map(|key| (key, Fragile(key))))?;
        let index = db.unique_index(&table, "row", key_of)?;
        Ok(Self { db, table, index })
    }

    fn edit(&self, tx: &mut Transaction) -> Result<()> {
        tx.update(&self.table, &0, |row| row.0 = 10 + key_of(row))?;
        tx.remove(&self.table, &1)?;
        tx.insert(&self.table, &3, &Fragile(1))?;
        tx.get_with(&self.table, &2, |row| row.view::<Fragile>())?;
        scanned(tx, &self.table).map(|_| tick())
    }

    /// The rows, after checking that the index matches them and that nothing is held.
    fn settled(&self) -> Result<Vec<(u64, u64)>> {
        let rows = contents(&self.db, &self.table);
        for &(key, row) in &rows {
            assert_eq!(self.db.begin().key_by(&self.index, &row.0)?, Some(key));
        }
        assert_eq!(self.db.stats().index.len, 2 * rows.len());
        assert_released(&self.db, &self.table)?;
        Ok(rows.into_iter().map(|(key, row)| (key, row.0)).collect())
    }
}

const BEFORE: [(u64, u64); 3] = [(0, 0), (1, 1), (2, 2)];

fn each_panic_changes_nothing(action: impl Fn(&Fixture) -> Result<()>) {
    each_protocol(|protocol| {
        let (fixture, mut nth) = (Fixture::new(protocol)?, 0);
        while panic_at_tick(nth, || action(&fixture).unwrap()) {
            assert_eq!(fixture.settled()?, BEFORE, "after a panic in call {nth}");
            nth += 1;
        }
        assert!(nth >= 4, "{nth} calls");
        Ok(())
    });
}

#[test]
fn in_a_transaction() {
    each_panic_changes_nothing(|f| f.db.transact(|tx| f.edit(tx)));
}

#[test]
fn while_a_transaction_is_prepared() {
    each_panic_changes_nothing(|f| {
        let mut tx = f.db.begin();
        f.edit(&mut tx)?;
        tx.prepare().inspect(|_| tick())?.commit()
    });
}

#[test]
fn in_a_batch() {
    each_panic_changes_nothing(|f| {
        let mut results = Vec::<Result<_, Error>>::new();
        f.db.transact_many(&[()], |_, _| tick(), |_, tx| f.edit(tx), &mut results);
        results.remove(0)
    });
}

#[test]
fn in_a_load() {
    each_panic_changes_nothing(|f| {
        let row = |nth| [(5 + nth as u64, Fragile(key_of(&Fragile(5 + nth as u64))))];
        f.db.load_parallel(&f.table, 3, row).map(drop)
    });
}

#[test]
fn while_an_index_is_built() {
    each_panic_changes_nothing(|f| f.db.unique_index(&f.table, "second", key_of).map(drop));
}

#[test]
fn a_panic_caught_inside_a_transaction_undoes_only_its_own_write() {
    each_protocol(|protocol| {
        for nth in 0.. {
            let f = Fixture::new(protocol)?;
            let mut tx = f.db.begin();
            tx.replace(&f.table, &0, &Fragile(10))?;
            let panicked = panic_at_tick(nth, || tx.upsert(&f.table, &0, &Fragile(11)).unwrap());
            tx.replace(&f.table, &1, &Fragile(12))?;
            tx.commit()?;
            assert_eq!(f.settled()?, [(0, if panicked { 10 } else { 11 }), (1, 12), (2, 2)]);
            if !panicked {
                assert!(nth >= 4, "{nth} calls");
                break;
            }
        }
        Ok(())
    });
}

/// The other threads must stop too: this load would never end by itself.
#[test]
fn a_panic_on_one_thread_ends_a_parallel_load() {
    each_protocol(|protocol| {
        let (db, table) = numbers(patient(protocol), 0)?;
        let rows = |nth| {
            assert_ne!(nth, 5000, "planted");
            (nth < 10_000).then_some((nth as u64, 0))
        };
        let load = std::panic::AssertUnwindSafe(|| db.load_parallel(&table, usize::MAX, rows));
        assert!(std::panic::catch_unwind(load).is_err());
        assert_released(&db, &table)
    });
}
