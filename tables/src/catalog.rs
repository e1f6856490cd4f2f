//! The catalog: which name has which namespace.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use crate::definition::Definition;
use crate::error::Error;
use crate::index::IndexInfo;
use crate::signature::{Signature, StoredSignature};
use crate::store::{SPACES, SpaceId, Store};
use crate::sync::{Relaxed, Release};
use crate::table::TableInfo;

pub const MAX_TABLES: usize = SPACES;
pub const MAX_NAME_BYTES: usize = 255;

#[derive(Debug)]
pub struct Catalog {
    database: u64,
    tables: BTreeMap<String, Arc<TableInfo>>,
    /// Namespaces with no rows and no owner, the lowest last.
    free: Vec<u16>,
    /// No write can commit, so declaring a required index would not help one.
    pub is_read_only: bool,
}

impl Default for Catalog {
    fn default() -> Self {
        static DATABASES: AtomicU64 = AtomicU64::new(0);
        Self {
            database: DATABASES.fetch_add(1, Relaxed),
            tables: BTreeMap::new(),
            free: (0..SPACES as u16).rev().collect(),
            is_read_only: false,
        }
    }
}

impl Catalog {
    pub fn database(&self) -> u64 {
        self.database
    }

    pub fn names(&self) -> Vec<String> {
        self.tables.keys().cloned().collect()
    }

    /// In the order of their names.
    pub fn tables(&self) -> Vec<Arc<TableInfo>> {
        self.tables.values().cloned().collect()
    }

    pub fn find(&self, name: &str) -> Option<Arc<TableInfo>> {
        self.tables.get(name).cloned()
    }

    /// Makes a table that is not listed yet. It gets its types when it is first opened. Each of its
    /// required indexes refuses writes until it is declared.
    pub fn make(
        &mut self,
        store: &Store,
        definition: Definition,
        signature: Option<Signature>,
    ) -> Result<Arc<TableInfo>, Error> {
        self.check_free(1 + definition.required.len())?;
        let space = self.allocate(store, &definition.name, false)?;
        let info = self.describe(space, definition, signature);
        self.await_required(store, &info);
        Ok(info)
    }

    /// Lists `new` with the definition of the table whose place it takes. Its required indexes need free
    /// namespaces.
    pub fn succeed(&mut self, store: &Store, new: Arc<TableInfo>, definition: Definition) {
        *new.definition.lock() = definition;
        self.await_required(store, &new);
        self.list(new);
    }

    /// Fails unless so many namespaces are free.
    pub fn check_free(&self, count: usize) -> Result<(), Error> {
        if self.free.len() < count { Err(Error::TooManyTables) } else { Ok(()) }
    }

    fn await_required(&mut self, store: &Store, info: &Arc<TableInfo>) {
        for (name, &kind) in &info.definition().required {
            let space = self.allocate(store, name, true).expect("the caller has checked");
            let (table, refuses) = (Arc::downgrade(info), !self.is_read_only);
            info.indexes.push(IndexInfo::awaited(name, space, kind, table, refuses));
        }
    }

    /// A table that has been dropped.
    pub fn ghost(&self, name: &str) -> Arc<TableInfo> {
        self.describe(SpaceId::fresh(0, false), Definition::named(name), None)
    }

    fn describe(
        &self,
        space: SpaceId,
        definition: Definition,
        signature: Option<Signature>,
    ) -> Arc<TableInfo> {
        Arc::new(TableInfo {
            space,
            definition: definition.into(),
            steps_met: Default::default(),
            database: self.database,
            indexes: Default::default(),
            signature: signature.map(StoredSignature::new),
            shapes: Default::default(),
            types: Default::default(),
            typed: Default::default(),
        })
    }

    /// Lists a table under its name, in the place of any other.
    pub fn list(&mut self, info: Arc<TableInfo>) {
        self.tables.insert(info.name().to_string(), info);
    }

    /// Changes the definition of a listed table. A new name must be free.
    pub fn define(&mut self, table: &TableInfo, definition: Definition) {
        let listed = self.tables.remove(&*table.name());
        *table.definition.lock() = definition;
        listed.into_iter().for_each(|info| self.list(info));
    }

    pub fn check_name(name: &str) -> Result<(), Error> {
        if (1..=MAX_NAME_BYTES).contains(&name.len()) { Ok(()) } else { Err(Error::InvalidName) }
    }

    /// Takes a namespace for a table or index of this name.
    pub fn allocate(
        &mut self,
        store: &Store,
        name: &str,
        is_index: bool,
    ) -> Result<SpaceId, Error> {
        Self::check_name(name)?;
        let space = SpaceId::fresh(self.free.pop().ok_or(Error::TooManyTables)?, is_index);
        // Whoever sees this sees that the last owner is not live.
        store.space(space).born.store(0, Release);
        store.set_live(space, true);
        Ok(space)
    }

    /// Frees the name. The namespace stays taken until `release`.
    pub fn remove(&mut self, name: &str) {
        self.tables.remove(name);
    }

    /// Makes a purged namespace available again.
    pub fn release(&mut self, space: SpaceId) {
        self.free.push(space.namespace().id());
    }
}
