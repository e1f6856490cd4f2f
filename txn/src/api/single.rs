//! Transactions of one call.

use dlht_tables::internal::{RowBytes, encode_key, table_info};
use dlht_tables::{AsKey, Key, Row, Table, UniqueIndex};

use super::{Database, Transaction};
use crate::error::Result;
use crate::options::Protocol;

impl Database {
    /// Reads one key with no context: alone, a read has nothing to be consistent with. `None` if the
    /// row is long or being changed, or there is an error to report.
    #[inline(always)]
    fn read_alone<K, R, T>(
        &self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
        take: impl FnOnce(Option<RowBytes<'_>>) -> T,
    ) -> Option<T> {
        let (space, store, mut arena) = (table_info(table).space, &*self.shared.store, Vec::new());
        let key = encode_key(key, &mut arena).ok()?;
        // A migration that fails brings its table back to life.
        let (reader, lapses) = (store.reader(), self.shared.lapses.count());
        let sight = reader.settled(space, key.bytes(&arena));
        crate::fuse::stall("read");
        let sight =
            sight.filter(|_| store.is_live(space) && self.shared.lapses.count() == lapses)?;
        let taken = match sight.row() {
            Some((row, version)) => row.with_copy(version, |bytes| take(Some(bytes)))?,
            None => take(None),
        };
        self.pool.count_read();
        Some(taken)
    }

    #[inline(never)]
    fn read_in_transaction<T>(&self, read: impl FnMut(&mut Transaction) -> Result<T>) -> Result<T> {
        self.transact_with(Protocol::Optimistic, read)
    }

    /// [`Transaction::get`] as a transaction of its own.
    #[inline]
    pub fn get<K: Key, R: Row>(
        &self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
    ) -> Result<Option<R>> {
        match self.read_alone(
            table,
            key,
            #[inline(always)]
            |row| match row {
                Some(row) => row.decode().map(Some),
                None => Ok(None),
            },
        ) {
            Some(row) => Ok(row?),
            None => self.read_in_transaction(|tx| tx.get(table, key)),
        }
    }

    /// [`Transaction::contains_key`] as a transaction of its own.
    #[inline]
    pub fn contains_key<K: Key, R: Row>(
        &self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
    ) -> Result<bool> {
        match self.read_alone(table, key, |row| row.is_some()) {
            Some(found) => Ok(found),
            None => self.read_in_transaction(|tx| tx.contains_key(table, key)),
        }
    }

    /// [`Transaction::get_by`] as a transaction of its own.
    pub fn get_by<S: Key, K: Key, R: Row>(
        &self,
        index: &UniqueIndex<S, K, R>,
        key: &(impl AsKey<S> + ?Sized),
    ) -> Result<Option<(K, R)>> {
        self.read_in_transaction(|tx| tx.get_by(index, key))
    }

    /// [`Transaction::insert`] as a transaction of its own.
    pub fn insert<K: Key, R: Row>(
        &self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
        row: &R,
    ) -> Result<()> {
        self.transact(|tx| tx.insert(table, key, row))
    }

    /// [`Transaction::replace`] as a transaction of its own.
    pub fn replace<K: Key, R: Row>(
        &self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
        row: &R,
    ) -> Result<bool> {
        self.transact(|tx| tx.replace(table, key, row))
    }

    /// [`Transaction::upsert`] as a transaction of its own.
    pub fn upsert<K: Key, R: Row>(
        &self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
        row: &R,
    ) -> Result<()> {
        self.transact(|tx| tx.upsert(table, key, row))
    }

    /// [`Transaction::remove`] as a transaction of its own.
    pub fn remove<K: Key, R: Row>(
        &self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
    ) -> Result<bool> {
        self.transact(|tx| tx.remove(table, key))
    }

    /// [`Transaction::update`] as a transaction of its own. `change` may run more than once.
    pub fn update<K: Key, R: Row, T>(
        &self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
        mut change: impl FnMut(&mut R) -> T,
    ) -> Result<Option<T>> {
        self.transact(|tx| tx.update(table, key, &mut change))
    }
}
