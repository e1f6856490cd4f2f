//! Creating, renaming and dropping tables.
//!
//! A change to a table that exists runs as a locking transaction that holds the table's definition
//! lock, which prepared transactions hold shared, and its table lock, which stops committers.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use dlht_tables::internal::sync::{MutexGuard, Relaxed};
use dlht_tables::internal::{
    Catalog, Definition, IndexInfo, Signature, SpaceId, TableInfo, check_storable, open_table,
    table_info,
};
use dlht_tables::{Key, Row, Table};

use super::Database;
use crate::error::{Error, Result};
use crate::lock::Mode;
use crate::log::Ticket;
use crate::options::Protocol;
use crate::protocol::{Context, Keeper, Shared};

impl Database {
    /// Opens the table of this name, or creates it.
    ///
    /// To learn the row type's structure, it starts the type's `Deserialize` impl and stops it at each
    /// part. A durable database stores the structure, with the names of fields and variants, and
    /// compares that after it is opened again. To change it, see [`evolve`](Self::evolve) and
    /// [`migrate`](Self::migrate).
    ///
    /// # Errors
    /// If it exists with other types, the type cannot be a [`Row`], the name is invalid, or there are
    /// too many tables. [`Error::NoTable`] if it is missing and [may not be
    /// created](crate::Builder::create_tables).
    pub fn table<K: Key, R: Row>(&self, name: &str) -> Result<Table<K, R>> {
        self.open_or_create(Definition::named(name))
    }

    /// Opens the table that has the definition's name, or creates it with all of that.
    pub(super) fn open_or_create<K: Key, R: Row>(
        &self,
        definition: Definition,
    ) -> Result<Table<K, R>> {
        let Shared { log, store, .. } = &*self.shared;
        let (mut catalog, found) = self.find_table(&definition.name)?;
        if let Some(info) = found {
            let table = self.open_table(info)?;
            let creation = log.as_ref().map(|log| (log, log.creation_of(table_info(&table).space)));
            drop(catalog);
            return creation.map_or(Ok(()), |(log, ticket)| log.confirm(ticket)).map(|()| table);
        }
        self.check_creatable(&definition.name)?;
        check_storable::<R>()?;
        let info = catalog.make(store, definition, log.is_some().then(Signature::of::<K, R>))?;
        let logged = log.as_ref().map(|log| log.create_table(info.clone())).transpose();
        let ticket = logged.inspect_err(|_| {
            store.set_live(info.space, false);
            catalog.release(info.space);
        })?;
        catalog.list(info.clone());
        let table = self.open_table(info)?;
        drop(catalog);
        self.acknowledge(ticket).map(|()| table)
    }

    /// Fails unless a table that was found missing may be created.
    pub(super) fn check_creatable(&self, name: &str) -> Result<()> {
        match self.shared.creates_tables {
            true => self.shared.check_writable(),
            false => Err(Error::NoTable { name: name.into() }),
        }
    }

    pub(super) fn open_table<K: Key, R: Row>(&self, info: Arc<TableInfo>) -> Result<Table<K, R>> {
        let table = open_table(info, &self.shared.store)?;
        self.log_signature_changes(table_info(&table));
        Ok(table)
    }

    /// Locks the catalog and looks a name up, once no other thread is migrating its table.
    pub(super) fn find_table(
        &self,
        name: &str,
    ) -> Result<(MutexGuard<'_, Catalog>, Option<Arc<TableInfo>>)> {
        let mut no_migration = None;
        loop {
            let catalog = self.shared.catalog.lock();
            match catalog.find(name) {
                Some(info) if !self.shared.store.is_live(info.space) => drop(catalog),
                found => return Ok((catalog, found)),
            }
            if no_migration.replace(self.shared.migrating.lock()).is_some() {
                // This thread migrates it, or a migration could not be undone.
                return self.shared.check_writable().and(Err(Error::Dropped));
            }
        }
    }

    /// Gives a table another name, and tells whether there was one named `from`. Finding none is no error,
    /// so the call can stay in start-up code. The table's rows and indexes stay, and its handles still work.
    ///
    /// # Errors
    /// [`Error::TableExists`] if both names are in use, or [`Error::InvalidName`].
    pub fn rename_table(&self, from: &str, to: &str) -> Result<bool> {
        Catalog::check_name(to)?;
        self.shared.check_running()?;
        let check_free = |catalog: &Catalog| match from != to && catalog.find(to).is_some() {
            true => Err(Error::TableExists { name: to.into() }),
            false => Ok(()),
        };
        let exists = self.find_table(from)?.1.is_some();
        if exists {
            check_free(&self.shared.catalog.lock())?;
            self.raise_version()?;
        }
        crate::fuse::stall("rename");
        let (mut catalog, found) = self.find_table(from)?;
        // One that has been created since comes after this call, which has not raised the version.
        let Some(table) = found.filter(|_| exists) else {
            drop(catalog);
            return self.confirm_all().map(|()| false);
        };
        check_free(&catalog)?;
        let ticket = self.define(&mut catalog, &table, |it| it.name = to.into())?;
        drop(catalog);
        self.acknowledge(ticket).map(|()| true)
    }

    /// For a call that finds its work done: that may not be on disk yet.
    pub(super) fn confirm_all(&self) -> Result<()> {
        self.shared.log.as_ref().map_or(Ok(()), |log| log.confirm_all())
    }

    /// To be called before `define`, and before the catalog is locked.
    pub(super) fn raise_version(&self) -> Result<()> {
        self.shared.log.as_ref().map_or(Ok(()), |log| log.raise_version())
    }

    /// Changes and logs the definition of a live table.
    pub(super) fn define(
        &self,
        catalog: &mut Catalog,
        table: &TableInfo,
        change: impl FnOnce(&mut Definition),
    ) -> Result<Option<Ticket>> {
        let mut definition = table.definition();
        change(&mut definition);
        let ticket =
            self.shared.log.as_ref().map(|log| log.define(table, &definition)).transpose()?;
        catalog.define(table, definition);
        Ok(ticket)
    }

    fn log_signature_changes(&self, table: &TableInfo) {
        if let (Some(log), Some(signature)) = (&self.shared.log, &table.signature) {
            let (log, space) = (Arc::downgrade(log), table.space);
            // A log that refuses this refuses the row's commit too.
            signature.on_change(move || _ = log.upgrade().map(|log| log.log_signature(space)));
        }
    }

    pub(super) fn acknowledge(&self, ticket: Option<Ticket>) -> Result<()> {
        self.shared.log.as_ref().zip(ticket).map_or(Ok(()), |(log, ticket)| log.acknowledge(ticket))
    }

    /// The names of the tables, in order. A halted database leaves out those that it failed to store.
    pub fn table_names(&self) -> Vec<String> {
        let catalog = self.shared.catalog.lock();
        let mut names = catalog.names();
        if let Some(log) = self.shared.log.as_ref().filter(|log| log.check_open().is_err()) {
            let is_stored =
                |table: Arc<TableInfo>| log.confirm(log.creation_of(table.space)).is_ok();
            names.retain(|name| catalog.find(name).is_some_and(is_stored));
        }
        names
    }

    /// Drops the table with its rows and indexes, and tells whether it existed. Its handles give
    /// [`Error::Dropped`] from then on, but in the snapshots that are open.
    ///
    /// # Errors
    /// [`Error::LockTimeout`], if a prepared transaction or a locking scan goes on using the table.
    pub fn drop_table(&self, name: &str) -> Result<bool> {
        let log = self.shared.log.as_ref();
        self.shared.check_running()?;
        let Some(table) = self.find_table(name)?.1 else {
            return self.confirm_all().map(|()| false);
        };
        self.shared.check_writable()?;
        crate::fuse::stall("drop");
        let dropped = self.redefine(&table, |_| {
            let mut catalog = self.shared.catalog.lock();
            if *table.name() != *name {
                return Err(Error::Dropped);
            }
            let ticket = log.map(|log| log.drop_table(table.space)).transpose()?;
            catalog.remove(name);
            Ok((self.retire(Some(table.space), table.indexes.iter().cloned().collect()), ticket))
        });
        match dropped {
            // It has been dropped, migrated or renamed meanwhile.
            Err(Error::Dropped) => self.drop_table(name),
            Err(error) => Err(error),
            Ok((remains, ticket)) => {
                drop(remains);
                log.inspect(|log| log.consider_checkpoint());
                self.acknowledge(ticket).map(|()| true)
            }
        }
    }

    /// Calls `change` while nothing else can commit to the table or change its definition.
    pub(super) fn redefine<T>(
        &self,
        table: &TableInfo,
        mut change: impl FnMut(&mut Context) -> Result<T>,
    ) -> Result<T> {
        self.transact_with(Protocol::Locking, |tx| {
            let context = tx.context();
            self.shared.check_live(table, table.space)?;
            // Lazily: the list of indexes is read only once the table's own lock is held.
            for space in spaces_of(table) {
                let locked = context.lock(self.shared.definition_name(space), Mode::Exclusive);
                locked.inspect_err(|error| crate::culprit::blame(error, table.space, None))?;
            }
            context.watch(table, true, Mode::Exclusive)?;
            change(context)
        })
    }

    /// Ends a table that never had a name, and frees its rows at once: no snapshot can read them.
    pub(super) fn discard(&self, table: SpaceId) {
        self.shared.store.set_live(table, false);
        let (shared, spaces) = (self.shared.clone(), vec![table]);
        drop(Remains { shared, spaces, indexes: Vec::new(), is_revived: false.into() });
    }

    /// Ends the life of a table or of indexes. Their contents go once the result, and every snapshot that
    /// is open now, has been dropped.
    pub(super) fn retire(
        &self,
        table: Option<SpaceId>,
        indexes: Vec<Arc<IndexInfo>>,
    ) -> Arc<Remains> {
        let spaces: Vec<_> = table.into_iter().chain(indexes.iter().map(|it| it.space)).collect();
        let remains = Arc::new(Remains {
            shared: self.shared.clone(),
            spaces,
            indexes,
            is_revived: false.into(),
        });
        self.shared.views.retire(&self.shared.store, &remains.spaces, &(remains.clone() as Keeper));
        remains
    }
}

/// The table's own space, then those of its indexes.
fn spaces_of(table: &TableInfo) -> impl Iterator<Item = SpaceId> {
    let indexes = std::iter::once(()).flat_map(|()| table.indexes.iter());
    std::iter::once(table.space).chain(indexes.map(|index| index.space))
}

/// Spaces that are no longer live. Dropping it empties them, and lets their namespaces be used again.
pub(super) struct Remains {
    shared: Arc<Shared>,
    spaces: Vec<SpaceId>,
    indexes: Vec<Arc<IndexInfo>>,
    is_revived: AtomicBool,
}

impl Remains {
    /// Ends the transactions that have read the spaces.
    pub(super) fn lapse(&self) {
        self.shared.lapses.note(&self.spaces);
    }

    /// Undoes `retire`.
    pub(super) fn revive(&self) {
        // Somebody may have looked a key up meanwhile, and be about to find its space live.
        self.lapse();
        self.is_revived.store(true, Relaxed);
        self.spaces.iter().rev().for_each(|&space| self.shared.store.set_live(space, true));
    }
}

impl Drop for Remains {
    fn drop(&mut self) {
        if *self.is_revived.get_mut() {
            return;
        }
        self.indexes.iter().flat_map(|index| &index.tree).for_each(|tree| tree.reset(Vec::new()));
        self.shared.store.purge(&self.spaces);
        let mut catalog = self.shared.catalog.lock();
        self.spaces.iter().for_each(|&space| catalog.release(space));
    }
}
