//! surrealmx, whose transactions that write are serializable. A key begins with its table.

use std::ops::Range;

use anyhow::Result;
use dlht_workloads::schema::Number;
use dlht_workloads::store::{Outcome, Step};
use surrealmx::{Database, DatabaseOptions, Error, Transaction};

use super::encoded::{Backend, Body, MAX_TABLES, Names, Numbers, RawTx, Rows, Scanner};

/// Rows in a transaction of the load.
const LOAD_GROUP: usize = 10_000;

pub struct Surreal(Database);

fn row_key(table: usize, key: u64) -> [u8; 8] {
    ((table as u64) << 56 | key).to_be_bytes()
}

fn index_key(number: &Number) -> [u8; 16] {
    let mut key = [MAX_TABLES as u8; 16];
    key[1..].copy_from_slice(number);
    key
}

fn keys_of(tables: Range<usize>) -> Range<[u8; 8]> {
    row_key(tables.start, 0)..row_key(tables.end, 0)
}

fn word(bytes: &[u8]) -> u64 {
    u64::from_be_bytes(bytes.try_into().expect("a word was stored"))
}

impl Surreal {
    pub fn new(_: &Names) -> Result<Self> {
        Ok(Self(Database::new_with_options(DatabaseOptions::new().with_high_performance())))
    }

    fn fill<T>(
        &self,
        items: impl Iterator<Item = T>,
        set: impl Fn(&mut Transaction, T) -> Result<(), Error>,
    ) -> Result<()> {
        let mut items = items.peekable();
        while items.peek().is_some() {
            let mut tx = self.0.transaction(true).with_snapshot_isolation();
            items.by_ref().take(LOAD_GROUP).try_for_each(|item| set(&mut tx, item))?;
            tx.commit()?;
        }
        self.0.run_cleanup();
        Ok(())
    }
}

impl Backend for Surreal {
    fn load(&self, table: usize, rows: Rows<'_>) -> Result<()> {
        self.fill(rows, |tx, (key, row)| tx.set(row_key(table, key), row.get()))
    }

    fn load_index(&self, numbers: Numbers<'_>) -> Result<()> {
        self.fill(numbers, |tx, (number, key)| tx.set(index_key(&number), key.to_be_bytes()))
    }

    fn transact(&self, writes: bool, body: Body<'_>) -> Outcome {
        if !writes {
            return body(&mut self.0.transaction(false));
        }
        loop {
            let mut tx = self.0.transaction(true).with_serializable_snapshot_isolation();
            let done = body(&mut tx)?;
            match tx.commit() {
                Err(Error::KeyReadConflict | Error::KeyWriteConflict) => {}
                committed => return Ok(committed.map(|()| done)?),
            }
        }
    }

    fn scan(&self, table: usize, visit: Scanner<'_>) -> Result<()> {
        let mut visited = Ok(());
        self.0.scan_with(keys_of(table..table + 1), None, None, |key, row| {
            visited = visit(word(key) << 8 >> 8, row);
            visited.is_ok()
        })?;
        visited
    }

    fn entries(&self) -> Result<u64> {
        Ok(self.0.total(keys_of(0..MAX_TABLES + 1), None, None)? as u64)
    }
}

impl RawTx for Transaction {
    fn get(&mut self, table: usize, key: u64, read: &mut dyn FnMut(&[u8])) -> Step<()> {
        Ok(self.with_value(row_key(table, key), read).map(drop)?)
    }

    fn lookup(&mut self, number: &Number) -> Step<Option<u64>> {
        Ok(self.with_value(index_key(number), word)?)
    }

    fn replace(&mut self, table: usize, key: u64, row: &[u8]) -> Step<()> {
        Ok(self.set(row_key(table, key), row)?)
    }

    fn insert(&mut self, table: usize, key: u64, row: &[u8]) -> Step<bool> {
        match self.put(row_key(table, key), row) {
            Err(Error::KeyAlreadyExists) => Ok(false),
            inserted => Ok(inserted.map(|()| true)?),
        }
    }

    fn remove(&mut self, table: usize, key: u64) -> Step<bool> {
        let present = self.exists(row_key(table, key))?;
        if present {
            self.del(row_key(table, key))?;
        }
        Ok(present)
    }
}
