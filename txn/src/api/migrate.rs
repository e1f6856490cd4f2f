//! Changing a table's types: which step a table needs, if any.

use std::sync::Arc;

use dlht_tables::internal::{
    Appends, Definition, SHARDS, Signature, SpaceId, TableInfo, decode_key, decode_row, table_info,
};
use dlht_tables::{Key, Row, Table};

use super::Database;
use crate::error::Result;
use crate::protocol::Viewer;

/// Whether the table has been migrated from these types, which may have been appended to since.
fn has_moved_on(table: &TableInfo, types: &Signature) -> bool {
    let (definition, can_append) =
        (table.definition(), table.described().is_some_and(|it| it.grows_to(types)));
    definition.has_left(types) || !can_append && definition.has_left_less_than(types)
}

impl Database {
    /// As [`table`](Self::table), but it also accepts a row type that has been *appended* to: new fields
    /// with `#[serde(default)]` at the end of a struct, and new variants at the end of an enum, at any
    /// depth. It then rewrites the rows once, as [`migrate`](Self::migrate) does. Like that, it leaves alone
    /// a table that has been migrated from `R` to another structure.
    ///
    /// ```
    /// use dlht_txn::{Database, Table};
    /// use serde::{Deserialize, Serialize};
    ///
    /// # let dir = tempfile::tempdir().unwrap();
    /// # {
    /// #     #[derive(Serialize, Deserialize)]
    /// #     struct User { name: String }
    /// #     let db = Database::open(&dir)?;
    /// #     db.insert(&db.table::<u32, User>("users")?, &1, &User { name: "Ada".into() })?;
    /// # }
    /// #[derive(Serialize, Deserialize)]
    /// struct User {
    ///     name: String,
    ///     #[serde(default)] // The stored rows do not have this.
    ///     logins: u32,
    /// }
    ///
    /// let db = Database::open(&dir)?;
    /// let users: Table<u32, User> = db.evolve("users")?;
    /// assert_eq!(db.get(&users, &1)?.map(|user| user.logins), Some(0));
    /// # Ok::<_, dlht_txn::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`TypeMismatch`](crate::Error::TypeMismatch) for any other change, and
    /// [`Encoding`](crate::Error::Encoding) if a row needs a default that a new field does not have.
    /// Otherwise as for `migrate`.
    pub fn evolve<K: Key, R: Row>(&self, name: &str) -> Result<Table<K, R>> {
        let _alone = self.shared.migrating.lock();
        let found = self.find_table(name)?.1;
        match found.filter(|old| old.check_rows::<K, R>(&self.shared.store).is_err()) {
            None => self.table(name),
            Some(old) if has_moved_on(&old, &Signature::of::<K, R>()) => self.ghost(name),
            Some(old) => self.append(&old, name),
        }
    }

    /// Rewrites a table that does not have these types, if they only append to its own.
    fn append<K: Key, R: Row>(&self, old: &Arc<TableInfo>, name: &str) -> Result<Table<K, R>> {
        // Parts of either type may become known only through the rows.
        fn rows(viewer: &Viewer, space: SpaceId) -> impl Iterator<Item = Vec<u8>> {
            viewer.scan((space, 0..SHARDS), true, |_, row| Ok(row.to_vec())).flatten()
        }
        let viewer = Viewer::open(&self.shared);
        let Some(stored) = old.described_with(rows(&viewer, old.space)) else {
            return self.table(name);
        };
        let Some(appends) = Appends::of::<K, R>(&stored, name, &mut rows(&viewer, old.space))?
        else {
            return self.table(name);
        };
        drop(viewer);
        let convert = |key: &[u8], row: &[u8]| Ok(Some((decode_key(key)?, appends.decode(row)?)));
        let accept = |new: &TableInfo| {
            // A row that was written meanwhile may have made more of both known.
            let viewer = Viewer::open(&self.shared);
            let [stored, new] = [&**old, new].map(|table| {
                table.described_with(rows(&viewer, table.space)).expect("it has been described")
            });
            match appends.covers(&stored.appends(&new, name)?) {
                true => Ok(()),
                false => Err(stored.mismatch(&new, name).into()),
            }
        };
        self.rewrite((old, name), None, || Ok(()), convert, accept)
    }

    /// A handle for a version that the table has left behind.
    fn ghost<K: Key, R: Row>(&self, name: &str) -> Result<Table<K, R>> {
        let ghost = self.shared.catalog.lock().ghost(name);
        self.open_table(ghost)
    }

    /// Opens a table whose rows are `New`, after converting them if they are still `Old`. It is atomic,
    /// also through a crash, and does nothing once it has been done. So it can stay in start-up code, each
    /// version of a type after the one before.
    ///
    /// ```
    /// use dlht_txn::{Database, Table};
    ///
    /// # let dir = tempfile::tempdir().unwrap();
    /// let db = Database::open(&dir)?;
    /// db.insert(&db.table::<u64, u32>("prices")?, &1, &250)?;
    /// for _start in 0..2 {
    ///     let _: Table<u64, u64> = db.migrate("prices", |cents: u32| cents.into())?;
    ///     let prices = db.migrate("prices", |cents: u64| (cents, String::from("EUR")))?;
    ///     assert_eq!(db.get::<u64, _>(&prices, &1)?, Some((250, "EUR".into())));
    /// }
    /// # Ok::<_, dlht_txn::Error>(())
    /// ```
    ///
    /// - A table that does not exist is created. One that has moved on beyond `New` is left alone, and the
    ///   handle then gives [`Dropped`](crate::Error::Dropped): use that of the last step.
    /// - Either type may be appended to later. The table is then [evolved](Self::evolve) as a step of its own.
    /// - A step is known by the structure of its two types, apart from such appends, and runs once. So of
    ///   two steps that both keep the same structure, the second does not run: rename a field in it. The
    ///   structure leaves out what only a row can tell, such as the values of a map whose keys are dates.
    /// - Where a step keeps the structure, or a chain comes back to an earlier type, keep the steps from
    ///   there on when you add one.
    /// - Put a [`rename_table`](Self::rename_table) before all steps, and give them the new name.
    /// - The table's old handles give `Error::Dropped` while it runs and after it has succeeded, and its
    ///   indexes must be declared again. Opening the table waits for it, and so do checkpoints: `convert`
    ///   may use other tables, but must not take one.
    /// - A durable database frees the old rows as it goes, unless a snapshot needs them, and logs the new.
    ///
    /// # Errors
    /// [`TypeMismatch`](crate::Error::TypeMismatch) if the table has neither type, and
    /// [`LockTimeout`](crate::Error::LockTimeout) while a prepared transaction uses it. After an error or
    /// a panic the table is as it was; after [`Io`](crate::Error::Io) it has its old or its new rows once
    /// the database is opened again. [`Dropped`](crate::Error::Dropped) if another thread drops or renames
    /// the table first.
    pub fn migrate<K: Key, Old: Row, New: Row>(
        &self,
        name: &str,
        mut convert: impl FnMut(Old) -> New,
    ) -> Result<Table<K, New>> {
        self.migrate_entries(name, |key: K, row| Some((key, convert(row))))
    }

    /// As [`migrate`](Self::migrate), for a step that needs or changes the keys, or leaves rows out.
    /// `convert` is given each old key and row, and returns the new ones, or `None` to leave the row out.
    ///
    /// # Errors
    /// Also [`KeyExists`](crate::Error::KeyExists), if two rows get the same key.
    /// [`culprit`](Self::culprit) then has that key.
    pub fn migrate_entries<OldKey: Key, Old: Row, K: Key, New: Row>(
        &self,
        name: &str,
        mut convert: impl FnMut(OldKey, Old) -> Option<(K, New)>,
    ) -> Result<Table<K, New>> {
        let (store, _alone) = (&self.shared.store, self.shared.migrating.lock());
        let step = [Signature::of::<OldKey, Old>(), Signature::of::<K, New>()];
        let Some(table) = self.find_table(name)?.1 else {
            self.check_creatable(name)?;
            self.raise_version()?;
            let definition =
                Definition { migrations: vec![step.clone()], ..Definition::named(name) };
            let meet = |it: &Table<K, New>| _ = table_info(it).meet_step(&step);
            return self.open_or_create(definition).inspect(meet);
        };
        let (definition, stored) = (table.definition(), table.described());
        let grows_to = |to| stored.as_ref().is_some_and(|stored| stored.grows_to(to));
        let is_new = || table.check_rows::<K, New>(store).is_ok();
        match table.meet_step(&step) {
            Some(true) if is_new() => return self.table(name),
            Some(true) if grows_to(&step[1]) => return self.append(&table, name),
            Some(_) => return self.ghost(name),
            None => {}
        }
        let check_old = || Ok(table.check_rows::<OldKey, Old>(store)?);
        match check_old() {
            Ok(()) => {
                let convert =
                    |key: &[u8], row: &[u8]| Ok(convert(decode_key(key)?, decode_row(row)?));
                self.rewrite((&table, name), Some(step), check_old, convert, |_| Ok(()))
            }
            Err(_) if definition.has_left(&step[1]) => self.ghost(name),
            Err(_) if is_new() => self.begin_history(&table, step).and_then(|()| self.table(name)),
            Err(_) if grows_to(&step[0]) => {
                self.append::<OldKey, Old>(&table, name)?;
                self.migrate_entries(name, convert)
            }
            Err(error) => match stored {
                Some(it) if step[1].grows_to(&it) && !step[1].matches(&it) => self.ghost(name),
                Some(it) if !it.matches(&step[0]) => Err(it.misstep(&step[0], name).into()),
                _ => Err(error),
            },
        }
    }

    /// Notes the step as done for a table that was created with its new types. Otherwise it would run
    /// once a later step had led back to its old ones.
    fn begin_history(&self, table: &TableInfo, step: [Signature; 2]) -> Result<()> {
        if !table.definition().migrations.is_empty() || self.shared.check_writable().is_err() {
            return Ok(());
        }
        self.raise_version()?;
        let mut catalog = self.shared.catalog.lock();
        self.shared.check_live(table, table.space)?;
        let ticket = self.define(&mut catalog, table, |it| it.migrations.push(step))?;
        drop(catalog);
        self.acknowledge(ticket)
    }
}
