//! The handle of a table.

use std::any::{TypeId, type_name};
use std::fmt;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, OnceLock};

use crate::definition::{Definition, StepsMet};
use crate::error::Error;
use crate::index::IndexList;
use crate::key::show_key;
use crate::row::{Shapes, encode_checked};
use crate::signature::{Signature, StoredSignature};
use crate::store::{SpaceId, Store};
use crate::{Key, Row};

/// A table with keys of type `K` and rows of type `R`.
///
/// The handle is cheap to clone and can be kept anywhere. It does not keep the database open, and
/// works only with the database that gave it.
///
/// ```
/// use dlht_txn::{Database, Table};
///
/// let db = Database::new();
/// let stock: Table<(String, u8), u32> = db.table("stock")?;
/// db.insert(&stock, &("boots", 42), &3)?;
/// assert_eq!(db.get(&stock, &("boots", 42))?, Some(3));
/// assert!(db.table::<u64, u32>("stock").is_err(), "a table keeps its types");
/// # Ok::<_, dlht_txn::Error>(())
/// ```
pub struct Table<K, R> {
    info: Arc<TableInfo>,
    name: Arc<str>,
    types: PhantomData<fn() -> (K, R)>,
}

// No panic leaves a definition half changed.
impl<K, R> UnwindSafe for Table<K, R> {}
impl<K, R> RefUnwindSafe for Table<K, R> {}

/// A Rust type that a table or index was opened with.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Types {
    id: TypeId,
    name: &'static str,
}

impl Types {
    pub(crate) fn of<T: 'static>() -> Self {
        Self { id: TypeId::of::<T>(), name: type_name::<T>() }
    }

    /// Fails unless it is `T`. `difference` is given the names of the two.
    pub(crate) fn check<T: 'static>(
        self,
        name: &str,
        difference: impl FnOnce(&str, &str) -> String,
    ) -> Result<(), Error> {
        if self.id == TypeId::of::<T>() {
            return Ok(());
        }
        let (has, asked) = (self.name, type_name::<T>());
        let difference = difference(has, asked);
        Err(Error::TypeMismatch {
            name: name.into(),
            has: has.into(),
            asked: asked.into(),
            difference,
        })
    }
}

type Learn = fn(&StoredSignature, &str, &[u8], &[u8]) -> Result<(), Error>;

/// What needs a table's types.
#[derive(Debug)]
pub(crate) struct Typed {
    describe: fn(&mut dyn Iterator<Item = Vec<u8>>) -> Signature,
    show_key: fn(&[u8]) -> String,
    learn: Learn,
}

/// A table, whatever its types.
#[derive(Debug)]
pub struct TableInfo {
    /// It changes only under the catalog's lock.
    pub(crate) definition: parking_lot::Mutex<Definition>,
    pub(crate) steps_met: parking_lot::Mutex<StepsMet>,
    /// Where its rows are.
    pub space: SpaceId,
    /// Tells the databases of one process apart.
    pub database: u64,
    /// Its secondary indexes.
    pub indexes: IndexList,
    /// What the files say of its types, if the database is durable.
    pub signature: Option<StoredSignature>,
    /// Those of the rows that have been written in this process.
    pub(crate) shapes: Shapes,
    /// Set when it is first opened in this process.
    pub(crate) types: OnceLock<Types>,
    pub(crate) typed: OnceLock<Typed>,
}

impl TableInfo {
    /// Its name now.
    pub fn name(&self) -> Arc<str> {
        self.definition.lock().name.clone()
    }

    /// Prints one of its keys.
    pub fn show_key(&self, key: &[u8]) -> String {
        self.typed.get().map_or(show_key::<Vec<u8>> as fn(&[u8]) -> String, |it| it.show_key)(key)
    }

    /// A copy of that and the rest.
    pub fn definition(&self) -> Definition {
        self.definition.lock().clone()
    }

    /// Notes that the program has come to this step, so that the next one counts as coming after it. Tells
    /// whether it is the table's last migration, or gives `None` if it has not run.
    pub fn meet_step(&self, step: &[Signature; 2]) -> Option<bool> {
        let (definition, mut met) = (self.definition(), self.steps_met.lock());
        let known = met.grown.iter().find_map(|(&at, it)| (it == step).then_some(at));
        let at = known.or_else(|| definition.place_of(step, met.last))?;
        if definition.migrations[at] != *step {
            met.grown.insert(at, step.clone());
        }
        let is_last = at + 1 == definition.migrations.len();
        met.last |= is_last;
        Some(is_last)
    }

    /// The definition for `heir`, which takes its place after `step` or an append. It also has the past steps
    /// as the program has them now, so that the next one can be told from them.
    pub fn bequeath(&self, heir: &Self, step: Option<[Signature; 2]>) -> Definition {
        let (mut definition, met) = (self.definition(), self.steps_met.lock());
        for (at, grown) in met.grown.iter().rev() {
            definition.migrations.insert(at + 1, grown.clone());
        }
        heir.steps_met.lock().last = met.last || step.is_some();
        definition.migrations.extend(step);
        definition
    }

    /// Fails unless its rows can be read as these types. It fixes nothing.
    pub fn check_rows<K: Key, R: Row>(&self, store: &Store) -> Result<(), Error> {
        match (&self.signature, self.types.get()) {
            (Some(stored), _) => stored.check::<K, R>(&self.name(), store, self.space),
            (None, types) => types.map_or(Ok(()), |types| self.check_open_as::<K, R>(types)),
        }
    }

    /// What is known of its types. In memory that is what they were when it was opened.
    pub fn described(&self) -> Option<Signature> {
        self.described_with(std::iter::empty())
    }

    /// As `described`, but in memory the unknown parts are filled in from `rows`.
    pub fn described_with(&self, mut rows: impl Iterator<Item = Vec<u8>>) -> Option<Signature> {
        let opened = || self.typed.get().map(|typed| (typed.describe)(&mut rows));
        self.signature.as_ref().map(StoredSignature::get).or_else(opened)
    }

    /// Appends a row of this table to `out`, unless it would not read back. An error or a panic leaves
    /// `out` as it was.
    #[inline(always)]
    pub fn encode<'k, R: Row>(
        &self,
        key: impl FnOnce() -> &'k [u8],
        row: &R,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        encode_checked(row, out, &self.shapes, |row| {
            let known = self.signature.as_ref().zip(self.typed.get());
            known.map_or(Ok(()), |(stored, typed)| (typed.learn)(stored, &self.name(), key(), row))
        })
    }

    /// Fails unless the table has these types, and the first time fixes them.
    pub(crate) fn check_types<K: Key, R: Row>(&self, store: &Store) -> Result<(), Error> {
        if let (None, Some(stored)) = (self.types.get(), &self.signature) {
            stored.check::<K, R>(&self.name(), store, self.space)?;
        }
        self.typed.get_or_init(|| Typed {
            describe: Signature::of_rows::<K, R>,
            show_key: show_key::<K>,
            learn: StoredSignature::learn::<K, R>,
        });
        self.check_open_as::<K, R>(self.types.get_or_init(Types::of::<(K, R)>))
    }

    fn check_open_as<K: Key, R: Row>(&self, types: &Types) -> Result<(), Error> {
        types.check::<(K, R)>(&self.name(), |has, asked| {
            let signature = Signature::of::<K, R>();
            let advice = match self.described().filter(|it| !it.matches(&signature)) {
                Some(described) => described.advice(&signature),
                None => {
                    "a table has one pair of types while its database is open, so use those, or \
                         change them with `Database::migrate`"
                        .into()
                }
            };
            format!("it is open as `{has}`, not `{asked}`; {advice}")
        })
    }
}

impl<K, R> Table<K, R> {
    pub(crate) fn new(info: Arc<TableInfo>) -> Self {
        Self { name: info.name(), info, types: PhantomData }
    }

    /// The name that the table had when this handle was opened.
    pub fn name(&self) -> &str {
        &self.name
    }
}

/// The handle of a table, if that has these types. It need not be in the catalog.
pub fn open_table<K: Key, R: Row>(
    info: Arc<TableInfo>,
    store: &Store,
) -> Result<Table<K, R>, Error> {
    info.check_types::<K, R>(store).map(|()| Table::new(info))
}

/// What is behind a handle.
#[inline(always)]
pub fn table_info<K, R>(table: &Table<K, R>) -> &TableInfo {
    &table.info
}

impl<K, R> Clone for Table<K, R> {
    fn clone(&self) -> Self {
        Self { info: self.info.clone(), name: self.name.clone(), types: PhantomData }
    }
}

impl<K, R> fmt::Debug for Table<K, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Table").field(&self.info.name()).finish()
    }
}
