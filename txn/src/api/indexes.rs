//! Declaring and dropping indexes.

use std::sync::Arc;

use dlht_tables::internal::{Handle, IndexInfo, SpaceId, TableInfo, table_info};
use dlht_tables::{Key, OrderedIndex, Row, Table, UniqueIndex};

use super::Database;
use crate::error::{Error, Result};

impl Database {
    /// Opens the table's unique index of this name, or creates it from the rows there are. It is
    /// built on all cores, and writers of the table wait only for a moment at the end. Until then they are
    /// slowed if they change rows faster than it can follow.
    ///
    /// `key_of` must give the same key for the same row every time. If the index exists, it keeps
    /// the function that it has. A durable database does not store indexes: declare them each time it
    /// is opened. Until then writes are not checked against them, so [require](Self::require_index) each.
    ///
    /// ```
    /// use dlht_txn::{Database, Error, Table};
    ///
    /// let db = Database::new();
    /// let users: Table<u32, (String, u8)> = db.table("users")?;
    /// let by_email = db.unique_index(&users, "email", |(email, _age)| email.clone())?;
    ///
    /// db.insert(&users, &1, &("ada@example.org".into(), 36))?;
    /// let twin = db.insert(&users, &2, &("ada@example.org".into(), 20));
    /// assert!(matches!(twin, Err(Error::UniqueViolation { .. })));
    /// assert_eq!(db.transact(|tx| tx.key_by(&by_email, "ada@example.org"))?, Some(1));
    /// # Ok::<_, Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::UniqueViolation`] if two rows have the same key; no index is made. Otherwise as for
    /// [`table`](Self::table) and [`drop_table`](Self::drop_table).
    pub fn unique_index<S: Key, K: Key, R: Row>(
        &self,
        table: &Table<K, R>,
        name: &str,
        key_of: impl Fn(&R) -> S + Send + Sync + 'static,
    ) -> Result<UniqueIndex<S, K, R>> {
        self.partial_unique_index(table, name, move |row| Some(key_of(row)))
    }

    /// As [`unique_index`](Self::unique_index), leaving out the rows for which `key_of` gives `None`.
    pub fn partial_unique_index<S: Key, K: Key, R: Row>(
        &self,
        table: &Table<K, R>,
        name: &str,
        key_of: impl Fn(&R) -> Option<S> + Send + Sync + 'static,
    ) -> Result<UniqueIndex<S, K, R>> {
        self.declare(table, name, |space| IndexInfo::unique::<S, R>(name, space, key_of))
    }

    /// Opens the table's ordered index of this name, or creates it from the rows there are, as
    /// [`unique_index`](Self::unique_index) does. `key_of` is given each primary key and its row.
    ///
    /// Keys sort as `Ord` sorts them, and rows with equal keys as their primary keys do. A row's two keys
    /// together may take up to about [`MAX_KEY_BYTES`](crate::MAX_KEY_BYTES).
    ///
    /// ```
    /// use dlht_txn::{Database, Error, Table};
    ///
    /// let db = Database::new();
    /// let orders: Table<u64, (u32, String)> = db.table("orders")?;
    /// let by_owner = db.ordered_index(&orders, "owner", |id, (owner, _item)| (*owner, *id))?;
    /// db.load(&orders, [(1, (7, "tea".into())), (2, (8, "jam".into())), (3, (7, "oat".into()))])?;
    ///
    /// let latest = db.transact(|tx| tx.prefix_range(&by_owner, &(7,))?.next_back().transpose())?;
    /// assert_eq!(latest, Some((3, (7, "oat".into()))));
    /// # Ok::<_, Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`table`](Self::table) and [`drop_table`](Self::drop_table).
    pub fn ordered_index<S: Key, K: Key, R: Row>(
        &self,
        table: &Table<K, R>,
        name: &str,
        key_of: impl Fn(&K, &R) -> S + Send + Sync + 'static,
    ) -> Result<OrderedIndex<S, K, R>> {
        self.partial_ordered_index(table, name, move |key, row| Some(key_of(key, row)))
    }

    /// As [`ordered_index`](Self::ordered_index), leaving out the rows for which `key_of` gives `None`.
    pub fn partial_ordered_index<S: Key, K: Key, R: Row>(
        &self,
        table: &Table<K, R>,
        name: &str,
        key_of: impl Fn(&K, &R) -> Option<S> + Send + Sync + 'static,
    ) -> Result<OrderedIndex<S, K, R>> {
        self.declare(table, name, |space| IndexInfo::ordered(name, space, key_of))
    }

    fn declare<H: Handle<K, R> + 'static, K, R: Row>(
        &self,
        table: &Table<K, R>,
        name: &str,
        make: impl FnOnce(SpaceId) -> Arc<IndexInfo>,
    ) -> Result<H> {
        let info = table_info(table);
        self.shared.check_live(info, info.space)?;
        let index = match self.find_index(info, name) {
            Some(index) => index,
            None => {
                let space = self.shared.catalog.lock().allocate(&self.shared.store, name, true)?;
                self.build_index::<R>(info, make(space))?
            }
        };
        Ok(H::dlht_open(table, index)?)
    }

    /// Under the catalog's lock, so that an index is not handed out before its table is redefined.
    pub(super) fn find_index(&self, table: &TableInfo, name: &str) -> Option<Arc<IndexInfo>> {
        let _catalog = self.shared.catalog.lock();
        table.indexes.iter().find(|index| index.name == name && index.awaits.is_none()).cloned()
    }

    /// Drops a unique index. Its handles give [`Error::Dropped`] from then on.
    ///
    /// # Errors
    /// As for [`drop_table`](Self::drop_table), or if it has been dropped already.
    pub fn drop_index<S, K, R>(&self, index: &UniqueIndex<S, K, R>) -> Result<()> {
        self.remove_index(table_info(index.table()), index.dlht_info())
    }

    /// Drops an ordered index, as [`drop_index`](Self::drop_index) drops a unique one.
    pub fn drop_ordered_index<S, K, R>(&self, index: &OrderedIndex<S, K, R>) -> Result<()> {
        self.remove_index(table_info(index.table()), index.dlht_info())
    }

    /// Drops the table's index of this name, also one that is [required](Self::require_index) and has not
    /// been declared. Tells whether there was one.
    ///
    /// # Errors
    /// As for [`drop_table`](Self::drop_table).
    pub fn drop_index_named<K, R>(&self, table: &Table<K, R>, name: &str) -> Result<bool> {
        let table = table_info(table);
        loop {
            self.shared.check_live(table, table.space)?;
            let Some(index) = table.indexes.iter().find(|index| index.name == name) else {
                return self.confirm_all().map(|()| false);
            };
            match self.remove_index(table, index) {
                Err(Error::Dropped) => {}
                removed => return removed.map(|()| true),
            }
        }
    }

    fn remove_index(&self, table: &TableInfo, index: &Arc<IndexInfo>) -> Result<()> {
        let (remains, ticket) = self.redefine(table, |_| {
            self.shared.check_live(table, index.space)?;
            let (mut catalog, mut ticket) = (self.shared.catalog.lock(), None);
            if table.definition().required.contains_key(&index.name) {
                ticket =
                    self.define(&mut catalog, table, |it| _ = it.required.remove(&index.name))?;
            }
            index.unlist();
            self.shared.store.space(table.space).redefine();
            let remains = self.retire(None, vec![index.clone()]);
            remains.lapse();
            Ok((remains, ticket))
        })?;
        drop(remains);
        self.acknowledge(ticket)
    }

    /// Has the catalog remember an index that has been declared. Whenever the database is opened or the
    /// table migrated from now on, writes to the table give [`Error::IndexNotDeclared`] until the index is
    /// declared again or dropped. So no program can get round it by mistake. A second call does nothing,
    /// so it can stay in start-up code.
    ///
    /// ```
    /// use dlht_txn::{Database, Error, Table};
    ///
    /// # let dir = tempfile::tempdir().unwrap();
    /// let db = Database::open(&dir)?;
    /// let emails: Table<u32, String> = db.table("emails")?;
    /// db.unique_index(&emails, "address", String::clone)?;
    /// db.require_index(&emails, "address")?;
    /// drop(db);
    ///
    /// let db = Database::open(&dir)?;
    /// let emails: Table<u32, String> = db.table("emails")?;
    /// let unchecked = db.insert(&emails, &1, &"ada@example.org".into());
    /// assert!(matches!(unchecked, Err(Error::IndexNotDeclared { .. })));
    /// # Ok::<_, Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::NoIndex`] if the table has no index of this name, and otherwise as for a commit.
    pub fn require_index<K, R>(&self, table: &Table<K, R>, name: &str) -> Result<()> {
        let table = table_info(table);
        let find = || {
            self.shared.check_live(table, table.space)?;
            let missing = || Error::NoIndex { table: (*table.name()).into(), index: name.into() };
            table.indexes.iter().find(|index| index.name == name).ok_or_else(missing)
        };
        find()?;
        if table.definition().required.contains_key(name) {
            return self.confirm_all();
        }
        self.raise_version()?;
        let mut catalog = self.shared.catalog.lock();
        let kind = find()?.kind();
        let ticket =
            self.define(&mut catalog, table, |it| _ = it.required.insert(name.into(), kind))?;
        drop(catalog);
        self.acknowledge(ticket)
    }
}
