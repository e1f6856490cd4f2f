//! redb, with integer keys and a cache that holds everything.

use std::ops::Bound;
use std::path::Path;

use anyhow::Result;
use dlht_workloads::schema::Number;
use dlht_workloads::store::{Outcome, Step};
use redb::backends::InMemoryBackend;
use redb::{
    Builder, Database, Durability, Key, ReadOnlyTable, ReadTransaction, ReadableDatabase,
    ReadableTable, ReadableTableMetadata, Table, TableDefinition, Value, WriteTransaction,
};

use super::encoded::{Backend, Body, INDEX, MAX_TABLES, Names, Numbers, RawTx, Rows, Scanner};

const CACHE_BYTES: usize = 8 << 30;
const NUMBERS: TableDefinition<'_, u128, u64> = TableDefinition::new(INDEX);

type Row = &'static [u8];

pub struct Redb {
    database: Database,
    tables: Vec<TableDefinition<'static, u64, Row>>,
    durability: Durability,
}

fn index_key(number: &Number) -> u128 {
    let mut key = [0; 16];
    key[1..].copy_from_slice(number);
    u128::from_be_bytes(key)
}

impl Redb {
    pub fn in_memory(names: &Names) -> Result<Self> {
        let backend = InMemoryBackend::new();
        let database = Builder::new().set_cache_size(CACHE_BYTES).create_with_backend(backend)?;
        Self::over(database, names, Durability::None)
    }

    /// Every commit is synced.
    pub fn on_disk(names: &Names, path: &Path) -> Result<Self> {
        let database = Builder::new().set_cache_size(CACHE_BYTES).create(path)?;
        Self::over(database, names, Durability::Immediate)
    }

    fn over(database: Database, names: &Names, durability: Durability) -> Result<Self> {
        let tables = names.iter().map(|name| TableDefinition::new(name)).collect();
        let redb = Self { database, tables, durability };
        redb.load_index(&mut std::iter::empty()).map(|()| redb)
    }

    /// Appends to a table in one transaction, through a cursor at its end.
    fn append<K: for<'a> Key<SelfType<'a> = K> + 'static, V: Value + 'static, T>(
        &self,
        table: TableDefinition<'_, K, V>,
        items: impl Iterator<Item = (K, T)>,
        value: impl Fn(&T) -> V::SelfType<'_>,
    ) -> Result<()> {
        let tx = self.database.begin_write()?;
        {
            let mut table = tx.open_table(table)?;
            let mut end = table.upper_bound_mut(Bound::<K>::Unbounded)?;
            for (key, item) in items {
                end.insert_before(key, value(&item))?;
            }
            end.close()?;
        }
        Ok(tx.commit()?)
    }
}

impl Backend for Redb {
    fn load(&self, table: usize, rows: Rows<'_>) -> Result<()> {
        self.append(self.tables[table], rows, |row| row.get())
    }

    fn load_index(&self, numbers: Numbers<'_>) -> Result<()> {
        self.append(NUMBERS, numbers.map(|(number, key)| (index_key(&number), key)), |&key| key)
    }

    fn transact(&self, writes: bool, body: Body<'_>) -> Outcome {
        if !writes {
            let tx = &self.database.begin_read()?;
            return body(&mut Open::<_, ReadOnlyTable<_, _>> {
                redb: self,
                tx,
                tables: Default::default(),
            });
        }
        let mut tx = self.database.begin_write()?;
        tx.set_durability(self.durability)?;
        let done =
            body(&mut Open::<_, Table<_, _>> { redb: self, tx: &tx, tables: Default::default() })?;
        tx.commit()?;
        Ok(done)
    }

    fn scan(&self, table: usize, visit: Scanner<'_>) -> Result<()> {
        let table = self.database.begin_read()?.open_table(self.tables[table])?;
        table.iter()?.try_for_each(|entry| {
            let (key, row) = entry?;
            visit(key.value(), row.value())
        })
    }

    fn entries(&self) -> Result<u64> {
        let tx = self.database.begin_read()?;
        let mut entries = tx.open_table(NUMBERS)?.len()?;
        for &table in &self.tables {
            entries += tx.open_table(table)?.len()?;
        }
        Ok(entries)
    }
}

/// A transaction, and the tables that it has opened so far.
struct Open<'a, X, T> {
    redb: &'a Redb,
    tx: &'a X,
    tables: [Option<T>; MAX_TABLES],
}

/// The methods that both kinds of transaction have, under no common trait.
macro_rules! reads {
    ($lifetime:lifetime, $tx:ty, $table:ty, { $($writes:tt)* }) => {
        impl<$lifetime> Open<$lifetime, $tx, $table> {
            fn table(&mut self, table: usize) -> Step<&mut $table> {
                Ok(match &mut self.tables[table] {
                    Some(open) => open,
                    closed => closed.insert(self.tx.open_table(self.redb.tables[table])?),
                })
            }
        }

        impl<$lifetime> RawTx for Open<$lifetime, $tx, $table> {
            fn get(&mut self, table: usize, key: u64, read: &mut dyn FnMut(&[u8])) -> Step<()> {
                self.table(table)?.get(key)?.inspect(|row| read(row.value()));
                Ok(())
            }

            fn lookup(&mut self, number: &Number) -> Step<Option<u64>> {
                Ok(self.tx.open_table(NUMBERS)?.get(index_key(number))?.map(|key| key.value()))
            }

            $($writes)*
        }
    };
}

reads!('a, ReadTransaction, ReadOnlyTable<u64, Row>, {});

reads!('a, WriteTransaction, Table<'a, u64, Row>, {
    fn replace(&mut self, table: usize, key: u64, row: &[u8]) -> Step<()> {
        Ok(self.table(table)?.insert(key, row).map(drop)?)
    }

    fn insert(&mut self, table: usize, key: u64, row: &[u8]) -> Step<bool> {
        let absent = self.table(table)?.get(key)?.is_none();
        if absent {
            self.replace(table, key, row)?;
        }
        Ok(absent)
    }

    fn remove(&mut self, table: usize, key: u64) -> Step<bool> {
        Ok(self.table(table)?.remove(key)?.is_some())
    }
});
