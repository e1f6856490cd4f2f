//! A transaction's reads and writes.

use std::fmt;

use dlht_tables::engine::{decode_key, decode_row, decode_row_prefix, index_info, table_info};
use dlht_tables::{AsKey, Key, Row, Table, UniqueIndex};
use serde::Deserialize;

use crate::context::{Context, Savepoint, Wait};
use crate::lock::Mode;
use crate::prefetch::Prefetcher;
use crate::{Error, Prepared, Protocol, Result, pool};

/// A strictly serializable transaction. Dropping it aborts it.
///
/// Every read belongs to one consistent state of the database, also in an attempt that will fail.
/// Writes are buffered, and visible only to the transaction itself until it commits. It may move
/// between threads. While it is open, memory of rows that others remove is not freed.
///
/// # Errors
/// Any call may give a [conflict](Error::is_conflict), after which all further calls give it too.
/// Other errors leave the transaction as it was.
///
/// ```
/// use dlht_txn::{Database, Table};
///
/// let db = Database::new();
/// let stock: Table<String, u32> = db.table("stock")?;
///
/// let mut tx = db.begin();
/// tx.insert(&stock, "bolt", &100)?;
/// tx.update(&stock, "bolt", |count| *count -= 1)?;
/// assert_eq!(db.get(&stock, "bolt")?, None);
/// tx.commit()?;
/// assert_eq!(db.get(&stock, "bolt")?, Some(99));
/// # Ok::<_, dlht_txn::Error>(())
/// ```
#[must_use = "a transaction is aborted when it is dropped"]
pub struct Transaction {
    /// `None` only while it is being dropped.
    context: Option<Box<Context>>,
}

/// A row that has not been decoded. See [`Transaction::get_with`].
///
/// Neither it nor a view of it can leave the closure that it was lent to:
///
/// ```compile_fail
/// # fn leak(tx: &mut dlht_txn::Transaction, names: &dlht_txn::Table<u8, String>) {
/// let _ = tx.get_with(names, &1, |row| Ok(row));
/// # }
/// ```
///
/// ```compile_fail
/// # fn leak(tx: &mut dlht_txn::Transaction, names: &dlht_txn::Table<u8, String>) {
/// let _ = tx.get_with(names, &1, |row| row.view::<&str>());
/// # }
/// ```
///
/// A copy can:
///
/// ```
/// # fn copy(tx: &mut dlht_txn::Transaction, names: &dlht_txn::Table<u8, String>) {
/// let _ = tx.get_with(names, &1, |row| row.view::<&str>().map(str::to_owned));
/// # }
/// ```
#[derive(Clone, Copy, Debug)]
pub struct RowRef<'a>(&'a [u8]);

impl<'a> RowRef<'a> {
    /// Decodes the row's first fields as `V`: a struct or tuple with the same leading fields, in
    /// which `&str` may stand for `String` and `&[u8]` for `Vec<u8>`. Those are not copied, and the
    /// fields after them are not read.
    ///
    /// # Errors
    /// If the bytes are not a `V`. Not every mismatch of types can be told.
    pub fn view<V: Deserialize<'a>>(&self) -> Result<V> {
        Ok(decode_row_prefix(self.0)?)
    }
}

impl Transaction {
    #[inline(always)]
    pub(crate) fn new(context: Box<Context>) -> Self {
        Self { context: Some(context) }
    }

    #[inline(always)]
    pub(crate) fn context(&mut self) -> &mut Context {
        self.context.as_mut().expect("the transaction is live")
    }

    /// Adds the key to the read set, and returns its place there.
    #[inline(always)]
    fn access<K: Key, R>(
        &mut self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
        intent: Mode,
    ) -> Result<(&mut Context, usize)> {
        let (context, table) = (self.context(), table_info(table));
        let at = context.access_key(table, table.space, key, intent)?;
        Ok((context, at))
    }

    /// Stores or removes the row if `applies`, which is told whether the key is present. Returns that.
    #[inline(always)]
    fn write_if<K: Key, R: Row>(
        &mut self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
        row: Option<&R>,
        applies: impl FnOnce(bool) -> bool,
    ) -> Result<bool> {
        let (context, at) = self.access(table, key, Mode::Exclusive)?;
        let applies = applies(context.exists(at));
        if applies {
            context.before_write::<R>(table_info(table), at, None)?;
            context.write(table_info(table), at, row)?;
        }
        Ok(applies)
    }

    /// The key's row.
    #[inline]
    pub fn get<K: Key, R: Row>(
        &mut self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
    ) -> Result<Option<R>> {
        let (context, at) = self.access(table, key, Mode::Shared)?;
        Ok(context.bytes(at)?.map(decode_row).transpose()?)
    }

    /// Lends the key's row to `read` without decoding it. A row of over 4 KiB is not copied either.
    ///
    /// ```
    /// use dlht_txn::{Database, Table};
    ///
    /// let db = Database::new();
    /// let files: Table<u32, (String, Vec<u8>)> = db.table("files")?;
    /// db.insert(&files, &1, &("video".into(), vec![7; 1 << 20]))?;
    ///
    /// let last_byte = db.begin().get_with(&files, &1, |row| {
    ///     let (_name, data): (&str, &[u8]) = row.view()?;
    ///     Ok(data.last().copied())
    /// })?;
    /// assert_eq!(last_byte, Some(Some(7)));
    /// # Ok::<_, dlht_txn::Error>(())
    /// ```
    #[inline]
    pub fn get_with<K: Key, R: Row, T>(
        &mut self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
        read: impl FnOnce(RowRef<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        let (context, at) = self.access(table, key, Mode::Shared)?;
        context.bytes(at)?.map(RowRef).map(read).transpose()
    }

    /// Whether the key is present.
    #[inline]
    pub fn contains_key<K: Key, R: Row>(
        &mut self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
    ) -> Result<bool> {
        self.access(table, key, Mode::Shared).map(|(context, at)| context.exists(at))
    }

    /// The rows of many keys, in order, with their memory misses overlapped. Each is read when the
    /// iterator reaches it.
    pub fn get_many<K: Key, R: Row, Q: AsKey<K>>(
        &mut self,
        table: &Table<K, R>,
        keys: &[Q],
    ) -> impl ExactSizeIterator<Item = Result<Option<R>>> {
        let mut prefetcher = Prefetcher::default();
        keys.iter().enumerate().map(move |(at, key)| {
            prefetcher.advance(self.context(), at, keys.len(), |ahead, hints| {
                hints.key(table, &keys[ahead])
            });
            self.get(table, key)
        })
    }

    /// The primary key of the row with this secondary key. The row itself is not read.
    #[inline]
    pub fn key_by<S: Key, K: Key, R: Row>(
        &mut self,
        index: &UniqueIndex<S, K, R>,
        key: &(impl AsKey<S> + ?Sized),
    ) -> Result<Option<K>> {
        let context = self.context();
        let at = context.access_key(
            table_info(index.table()),
            index_info(index).space,
            key,
            Mode::Shared,
        )?;
        Ok(context.bytes(at)?.map(decode_key).transpose()?)
    }

    /// The row with this secondary key, and its primary key.
    #[inline]
    pub fn get_by<S: Key, K: Key, R: Row>(
        &mut self,
        index: &UniqueIndex<S, K, R>,
        key: &(impl AsKey<S> + ?Sized),
    ) -> Result<Option<(K, R)>> {
        let Some(key) = self.key_by(index, key)? else { return Ok(None) };
        Ok(self.get(index.table(), &key)?.map(|row| (key, row)))
    }

    /// Adds a row if the key is absent.
    ///
    /// # Errors
    /// [`Error::KeyExists`], or [`Error::UniqueViolation`] as for every write of a row.
    #[inline]
    pub fn insert<K: Key, R: Row>(
        &mut self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
        row: &R,
    ) -> Result<()> {
        if self.write_if(table, key, Some(row), |exists| !exists)? {
            Ok(())
        } else {
            Err(Error::KeyExists)
        }
    }

    /// Changes the row if the key is present, and tells whether it was.
    #[inline]
    pub fn replace<K: Key, R: Row>(
        &mut self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
        row: &R,
    ) -> Result<bool> {
        self.write_if(table, key, Some(row), |exists| exists)
    }

    /// Stores the row whether or not the key is present.
    #[inline]
    pub fn upsert<K: Key, R: Row>(
        &mut self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
        row: &R,
    ) -> Result<()> {
        self.write_if(table, key, Some(row), |_| true).map(drop)
    }

    /// Removes the key, and tells whether it was present.
    #[inline]
    pub fn remove<K: Key, R: Row>(
        &mut self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
    ) -> Result<bool> {
        self.write_if(table, key, None, |exists| exists)
    }

    /// Lets `change` edit the key's row, and returns its result, or `None` if the key is absent.
    ///
    /// Under locking this takes the exclusive lock at once, where a `get` and a write would upgrade.
    #[inline]
    pub fn update<K: Key, R: Row, T>(
        &mut self,
        table: &Table<K, R>,
        key: &(impl AsKey<K> + ?Sized),
        change: impl FnOnce(&mut R) -> T,
    ) -> Result<Option<T>> {
        let (context, at) = self.access(table, key, Mode::Exclusive)?;
        let Some(mut row) = context.bytes(at)?.map(decode_row::<R>).transpose()? else {
            return Ok(None);
        };
        context.before_write(table_info(table), at, Some(&row))?;
        let result = change(&mut row);
        context.write(table_info(table), at, Some(&row))?;
        Ok(Some(result))
    }

    /// Every key and row of the table, in no particular order, with the transaction's own writes.
    ///
    /// It walks the index of the whole database, and conflicts with (or, under locking, holds off)
    /// every other write to this table until the transaction ends. The iterator ends after an error.
    ///
    /// The iterator borrows the transaction, which cannot end or write meanwhile:
    ///
    /// ```compile_fail,E0505
    /// # fn late(mut tx: dlht_txn::Transaction, t: &dlht_txn::Table<u8, u8>) -> dlht_txn::Result<()> {
    /// let mut rows = tx.scan(t)?;
    /// tx.commit()?;
    /// rows.next();
    /// # Ok(()) }
    /// ```
    ///
    /// ```compile_fail,E0499
    /// # fn clear(mut tx: dlht_txn::Transaction, t: &dlht_txn::Table<u8, u8>) -> dlht_txn::Result<()> {
    /// for row in tx.scan(t)? {
    ///     tx.remove(t, &row?.0)?;
    /// }
    /// # Ok(()) }
    /// ```
    pub fn scan<'t, K: Key, R: Row>(
        &'t mut self,
        table: &'t Table<K, R>,
    ) -> Result<impl Iterator<Item = Result<(K, R)>>> {
        self.context()
            .scan(table_info(table), true, |key, row| Ok((decode_key(key)?, decode_row(row)?)))
    }

    /// The number of rows. It costs a [`scan`](Self::scan) without the decoding, but an optimistic
    /// count conflicts only with inserts and removes.
    pub fn count<K: Key, R: Row>(&mut self, table: &Table<K, R>) -> Result<usize> {
        self.context().scan(table_info(table), false, |_, _| Ok(1))?.sum()
    }

    /// Marks a point that [`rollback_to`](Self::rollback_to) can return to.
    pub fn savepoint(&mut self) -> Savepoint {
        self.context().savepoint()
    }

    /// Undoes the writes made since the savepoint. It stays usable, and later ones do not. Reads and
    /// locks are kept.
    ///
    /// # Errors
    /// [`Error::InvalidSavepoint`].
    pub fn rollback_to(&mut self, savepoint: Savepoint) -> Result<()> {
        self.context().rollback_to(savepoint)
    }

    /// The protocol that this attempt runs under.
    pub fn protocol(&self) -> Protocol {
        self.context.as_deref().map_or_else(Protocol::default, Context::protocol)
    }

    /// Makes all the writes visible at once.
    ///
    /// # Errors
    /// On a conflict, or if memory runs out or a table was dropped, nothing is written. In a
    /// durable database, see also [`Error::Io`].
    pub fn commit(mut self) -> Result<()> {
        self.context().commit(Wait::Now)
    }

    /// The first phase of a two-phase commit: after it, nothing can make the transaction conflict.
    ///
    /// # Errors
    /// As for [`commit`](Self::commit); the transaction is then aborted. That includes
    /// [`Error::Halted`] and [`Error::Closed`], if it has writes.
    pub fn prepare(mut self) -> Result<Prepared> {
        self.context().prepare()?;
        Ok(Prepared::new(self))
    }

    /// Discards the writes, as dropping the transaction does.
    pub fn abort(self) {}
}

impl Drop for Transaction {
    #[inline]
    fn drop(&mut self) {
        if let Some(context) = self.context.take() {
            pool::give_back(context);
        }
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("protocol", &self.protocol()).finish_non_exhaustive()
    }
}
