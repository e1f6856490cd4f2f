//! Replacing a table with one that has its rows in other types.
//!
//! The old table is taken out of use, and its rows are loaded into a new one that has no name yet. One
//! group of the log then drops the first and defines the second. A durable database lets go of the old
//! rows as it goes, and after a failure reads them from its files again.

use std::sync::Arc;

use dlht_tables::internal::sync::{Release, Waiter};
use dlht_tables::internal::{
    Definition, Found, Reader, SHARDS, Signature, SpaceId, Store, TableInfo, check_storable,
    table_info,
};
use dlht_tables::{Key, Row, Table};

use super::Database;
use super::schema::Remains;
use crate::error::{Error, Result};
use crate::recovery;

/// The key's row in a space that is no longer live, once no commit is under way on it.
fn last_row(reader: &Reader<'_>, space: SpaceId, key: &[u8], row: &mut Vec<u8>) -> bool {
    let mut waiter = Waiter::default();
    loop {
        match reader.lookup(space, key) {
            Found::Absent => return false,
            Found::Row(found) => {
                let version = found.version();
                row.clear();
                if version.is_settled() {
                    found.append_to(version, row);
                    if found.version() == version {
                        return true;
                    }
                }
            }
            Found::Shadowed(_) => {}
        }
        waiter.wait();
    }
}

/// Waits for the commits that are under way in a space that is no longer live. They are then in the log.
fn await_commits(store: &Store, space: SpaceId) {
    let is_held = |found: Found<'_>| match found {
        Found::Absent => false,
        Found::Row(row) => !row.version().is_settled(),
        Found::Shadowed(_) => true,
    };
    for shard in 0..SHARDS {
        let reader = store.reader();
        for held in reader.scan(store, space, shard..shard + 1).filter(|it| is_held(it.found())) {
            last_row(&reader, space, held.key(), &mut Vec::new());
        }
    }
}

impl Database {
    /// Replaces `old`, which was found under `name`, and adds `step` to its history. `check` is called once
    /// the old rows are final, and `accept` once the new ones are. The caller holds `migrating`.
    pub(super) fn rewrite<K: Key, R: Row>(
        &self,
        (old, name): (&Arc<TableInfo>, &str),
        step: Option<[Signature; 2]>,
        check: impl FnOnce() -> Result<()>,
        convert: impl FnMut(&[u8], &[u8]) -> Result<Option<(K, R)>>,
        accept: impl FnOnce(&TableInfo) -> Result<()>,
    ) -> Result<Table<K, R>> {
        let (shared, migrating) = (&*self.shared, self.shared.migrating.lock());
        if migrating.replace(true) {
            // It would wait for the migration whose closure has called it.
            return Err(crate::culprit::timed_out());
        }
        scopeguard::defer!(migrating.set(false));
        check_storable::<R>()?;
        self.raise_version()?;
        let no_checkpoint = shared.log.as_ref().map(|log| log.hold_checkpoints());

        let signature = shared.log.is_some().then(Signature::of::<K, R>);
        let staged =
            shared.catalog.lock().make(&shared.store, Definition::named(name), signature)?;
        let staged = scopeguard::guard(staged, |it| self.discard(it.space));
        shared.log.iter().try_for_each(|log| log.stage_table(staged.space))?;
        let table = self.open_table::<K, R>(staged.clone())?;

        crate::fuse::stall("rewrite");
        let remains = self.redefine(old, |_| {
            let _catalog = shared.catalog.lock();
            if *old.name() != *name {
                return Err(Error::Dropped);
            }
            Ok(self.retire(Some(old.space), old.indexes.iter().cloned().collect()))
        })?;
        remains.lapse();
        let evicts = shared.log.is_some() && Arc::strong_count(&remains) == 1;
        let mut undo = scopeguard::guard((Some(staged), remains), |(staged, remains)| {
            // First, to make room.
            drop(staged);
            self.restore(old, &remains, evicts);
        });
        await_commits(&shared.store, old.space);
        check()?;
        self.copy_rows(old.space, &table, evicts, convert)
            .inspect_err(|_| crate::culprit::pass_on(table_info(&table), old.space))?;
        accept(table_info(&table))?;

        let new = Arc::clone(undo.0.as_ref().expect("it is there until the end"));
        let definition = old.bequeath(&new, step);
        shared.store.space(new.space).born.store(shared.clock.advance(0, 1), Release);
        let mut catalog = shared.catalog.lock();
        catalog.check_free(definition.required.len())?;
        let ticket = match &shared.log {
            Some(log) => Some(log.replace_table(old.space, new.clone(), definition.clone())?),
            None => None,
        };
        catalog.succeed(&shared.store, new.clone(), definition);
        drop(catalog);
        undo.0.take().map(scopeguard::ScopeGuard::into_inner);
        drop((scopeguard::ScopeGuard::into_inner(undo), no_checkpoint));
        shared.log.iter().for_each(|log| log.consider_checkpoint());
        self.acknowledge(ticket).and_then(|()| self.open_table(new))
    }

    fn copy_rows<K: Key, R: Row>(
        &self,
        from: SpaceId,
        to: &Table<K, R>,
        evicts: bool,
        mut convert: impl FnMut(&[u8], &[u8]) -> Result<Option<(K, R)>>,
    ) -> Result<()> {
        let (store, mut row) = (&*self.shared.store, Vec::new());
        for shard in 0..SHARDS {
            let (reader, mut failure) = (store.reader(), Ok(()));
            let rows = reader.scan(store, from, shard..shard + 1).map_while(|listed| {
                if !last_row(&reader, from, listed.key(), &mut row) {
                    return Some(None);
                }
                if evicts {
                    store.evict(from, listed.key());
                }
                convert(listed.key(), &row).map_err(|error| failure = Err(error)).ok()
            });
            self.load(to, rows.flatten())?;
            failure?;
        }
        Ok(())
    }

    /// Undoes a migration. If the files cannot be read, the table stays out of use until the database is
    /// opened again, and so that no checkpoint loses it, the database halts.
    fn restore(&self, old: &Arc<TableInfo>, remains: &Remains, evicted: bool) {
        let Some(log) = self.shared.log.as_ref().filter(|_| evicted) else {
            return remains.revive();
        };
        // With the writer, so that no group is still being written when the directory is let go.
        let halt = |cause| _ = log.with_writer(|_| Err::<(), _>(cause));
        let mut halt = scopeguard::guard(Error::Dropped, halt);
        match recovery::reload(log, &self.shared.store, old) {
            Ok(()) => {
                scopeguard::ScopeGuard::into_inner(halt);
                remains.revive();
            }
            Err(error) => *halt = error,
        }
    }
}
