//! Random programs, run on the database and on `BTreeMap`s.

use std::collections::BTreeMap;

use dlht_txn::Protocol::{Locking, Optimistic};
use dlht_txn::{Database, Error, Protocol, Result, Savepoint, Table, Transaction, UniqueIndex};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::run::{rounds, scaled, seed, watchdog};
use crate::support::*;

const TABLES: usize = 2;
const KEYS: u8 = 20;
const TAGS: u8 = 24;

/// The secondary key, if any, and padding.
type Row = (Option<u8>, String);
type Rows = BTreeMap<String, Row>;

#[derive(Clone, Copy, Debug)]
enum Verb {
    Get,
    Contains,
    Insert,
    Replace,
    Upsert,
    Update,
    Remove,
    GetBy,
    GetMany,
    Scan,
    Savepoint,
    Rollback,
    Commit,
    Prepare,
    AbortPrepared,
    Abort,
    ToggleIndex,
    DropTable,
}

#[derive(Clone, Copy, Debug)]
struct Step {
    verb: Verb,
    table: usize,
    key: u8,
    tag: Option<u8>,
    padding: usize,
    /// Of the next transaction, if this step ends one.
    protocol: Protocol,
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    use Verb::*;
    let verb = prop_oneof![
        24 => select(vec![Insert, Insert, Replace, Upsert, Upsert, Update, Remove]),
        10 => select(vec![Get, Contains, GetBy, GetBy, GetMany, Scan]),
        4 => select(vec![Savepoint, Rollback]),
        4 => select(vec![Commit, Commit, Commit, Prepare, AbortPrepared, Abort]),
        1 => select(vec![ToggleIndex, ToggleIndex, ToggleIndex, DropTable]),
    ];
    let padding = select(vec![0, 1, 7, 60, 70, 4085, 4100]);
    let protocol = select(vec![Optimistic, Locking]);
    let parts = (verb, 0..TABLES, 0..KEYS, proptest::option::of(0..TAGS), padding, protocol);
    let step = |(verb, table, key, tag, padding, protocol)| Step {
        verb,
        table,
        key,
        tag,
        padding,
        protocol,
    };
    vec(parts.prop_map(step), 0..300)
}

/// Short and long keys, the empty one among them.
fn key_text(key: u8) -> String {
    "k".repeat(key.into())
}

fn owner(rows: &Rows, tag: u8) -> Option<(String, Row)> {
    rows.iter().find(|(_, row)| row.0 == Some(tag)).map(|(key, row)| (key.clone(), row.clone()))
}

struct Handles {
    table: Table<String, Row>,
    index: Option<UniqueIndex<u8, String, Row>>,
}

struct Both {
    db: Database,
    tx: Transaction,
    handles: Vec<Handles>,
    committed: [Rows; TABLES],
    pending: [Rows; TABLES],
    savepoints: Vec<(Savepoint, [Rows; TABLES])>,
}

impl Both {
    fn new(protocol: Protocol) -> Result<Self> {
        let db = impatient(protocol).build()?;
        let open = |nth: usize| Ok(Handles { table: db.table(&nth.to_string())?, index: None });
        let handles = (0..TABLES).map(open).collect::<Result<_>>()?;
        let (committed, pending, savepoints) = Default::default();
        let mut both = Self { tx: db.begin(), db, handles, committed, pending, savepoints };
        both.toggle_index(0).map(|()| both)
    }

    fn apply(&mut self, step: Step) -> Result<()> {
        let Handles { table, index } = &self.handles[step.table];
        let (tx, rows, key) = (&mut self.tx, &self.pending[step.table], key_text(step.key));
        match step.verb {
            Verb::Get => assert_eq!(tx.get(table, &key)?.as_ref(), rows.get(&key)),
            Verb::Contains => assert_eq!(tx.contains_key(table, &key)?, rows.contains_key(&key)),
            Verb::GetBy => {
                if let Some(index) = index {
                    assert_eq!(tx.get_by(index, &step.key)?, owner(rows, step.key));
                }
            }
            Verb::GetMany => {
                let keys: Vec<_> = (0..step.key).map(key_text).collect();
                let found = tx.get_many(table, &keys).collect::<Result<Vec<_>>>()?;
                assert!(found.iter().map(Option::as_ref).eq(keys.iter().map(|k| rows.get(k))));
            }
            Verb::Scan => assert_eq!((&scanned(tx, table)?, tx.count(table)?), (rows, rows.len())),
            Verb::Insert | Verb::Replace | Verb::Upsert | Verb::Update => self.write(step)?,
            Verb::Remove => {
                assert_eq!(tx.remove(table, &key)?, self.pending[step.table].remove(&key).is_some())
            }
            Verb::Savepoint => self.savepoints.push((tx.savepoint(), self.pending.clone())),
            Verb::Rollback => {
                self.savepoints.truncate(usize::from(step.key) % 3 + 1);
                if let Some((savepoint, then)) = self.savepoints.last() {
                    tx.rollback_to(*savepoint)?;
                    self.pending = then.clone();
                }
            }
            _ => self.end(step)?,
        }
        Ok(())
    }

    fn write(&mut self, step: Step) -> Result<()> {
        let Handles { table, index } = &self.handles[step.table];
        let (tx, rows, key) = (&mut self.tx, &mut self.pending[step.table], key_text(step.key));
        let (row, present) = ((step.tag, "p".repeat(step.padding)), rows.contains_key(&key));
        let (applies, applied) = match step.verb {
            Verb::Insert => match tx.insert(table, &key, &row) {
                Err(Error::KeyExists) => (!present, Ok(false)),
                inserted => (!present, inserted.map(|()| true)),
            },
            Verb::Replace => (present, tx.replace(table, &key, &row)),
            Verb::Upsert => (true, tx.upsert(table, &key, &row).map(|()| true)),
            _ => {
                let swap = |old: &mut Row| std::mem::replace(old, row.clone());
                let old = tx.update(table, &key, swap);
                (present, old.map(|old| old.is_some_and(|old| old == rows[&key])))
            }
        };
        let rival = step.tag.and_then(|tag| owner(rows, tag)).filter(|rival| rival.0 != key);
        if applies && index.is_some() && rival.is_some() {
            assert_err!(applied, Error::UniqueViolation { .. });
        } else {
            assert_eq!(applied?, applies);
            rows.extend(applies.then_some((key, row)));
        }
        Ok(())
    }

    /// Ends the transaction, perhaps changes a table, and compares everything.
    fn end(&mut self, step: Step) -> Result<()> {
        let tx = std::mem::replace(&mut self.tx, self.db.begin_with(step.protocol));
        match step.verb {
            Verb::Abort => tx.abort(),
            Verb::AbortPrepared => tx.prepare()?.abort(),
            Verb::Prepare => tx.prepare()?.commit()?,
            _ => tx.commit()?,
        }
        if !matches!(step.verb, Verb::Abort | Verb::AbortPrepared) {
            self.committed = self.pending.clone();
        }
        if let Verb::ToggleIndex = step.verb {
            self.toggle_index(step.table)?;
        } else if let Verb::DropTable = step.verb {
            let name = step.table.to_string();
            assert!(self.db.drop_table(&name)?);
            self.handles[step.table] = Handles { table: self.db.table(&name)?, index: None };
            self.committed[step.table].clear();
        }
        self.pending = self.committed.clone();
        self.savepoints.clear();

        let mut entries = 0;
        for (Handles { table, index }, rows) in self.handles.iter().zip(&self.committed) {
            assert_eq!(&scanned(&mut self.db.begin(), table)?, rows);
            let indexed = rows.values().filter(|row| row.0.is_some() && index.is_some());
            entries += rows.len() + indexed.count();
        }
        assert_eq!(self.db.stats().index.len, entries);
        Ok(())
    }

    fn toggle_index(&mut self, nth: usize) -> Result<()> {
        let Handles { table, index } = &mut self.handles[nth];
        if let Some(index) = index.take() {
            return self.db.drop_index(&index);
        }
        let tags = crate::run::sorted(self.committed[nth].values().filter_map(|row| row.0));
        let made = self.db.partial_unique_index(table, "tag", |row| row.0);
        if tags.windows(2).any(|pair| pair[0] == pair[1]) {
            assert_err!(made, Error::UniqueViolation { .. });
        } else {
            *index = Some(made?);
        }
        Ok(())
    }
}

#[test]
fn the_database_agrees_with_btree_maps() {
    let _watchdog = watchdog();
    let (programs, operations) = (std::cell::Cell::new(0), std::cell::Cell::new(0));
    for round in rounds(1) {
        let mut runner = TestRunner::new(Config {
            cases: scaled(200) as u32,
            rng_seed: RngSeed::Fixed(seed() ^ round << 32),
            failure_persistence: None,
            ..Config::default()
        });
        let outcome =
            runner.run(&(select(vec![Optimistic, Locking]), steps()), |(default, steps)| {
                programs.set(programs.get() + 1);
                operations.set(operations.get() + steps.len());
                let mut both = Both::new(default)?;
                Ok(steps.into_iter().try_for_each(|step| both.apply(step))?)
            });
        outcome.unwrap_or_else(|failure| panic!("seed {}: {failure}", seed()));
    }
    println!("checked: programs={} operations={}", programs.get(), operations.get());
}
