//! LMDB, with integer keys, writing straight to its map and never syncing.

use anyhow::Result;
use dlht_workloads::schema::Number;
use dlht_workloads::store::{Outcome, Step};
use heed::byteorder::NativeEndian;
use heed::types::{Bytes, U64};
use heed::{
    CommitOrAbort, Comparator, Database, DefaultComparator, Env, EnvFlags, EnvOpenOptions,
    IntegerComparator, PutFlags, RoTxn, RwTxn,
};
use tempfile::TempDir;

use super::encoded::{Backend, Body, INDEX, MAX_TABLES, Names, Numbers, RawTx, Rows, Scanner};

/// The file is sparse.
const MAP_BYTES: usize = 64 << 30;

type Word = U64<NativeEndian>;

pub struct Lmdb {
    env: Env,
    tables: Vec<Database<'static, Word, Bytes, IntegerComparator>>,
    index: Database<'static, Bytes, Word, DefaultComparator>,
    _folder: TempDir,
}

fn create<K: 'static, V: 'static, C: Comparator + 'static>(
    env: &Env,
    name: &str,
) -> heed::Result<Database<'static, K, V, C>> {
    let created = env.create_databases_and_commit(env.write_txn()?, |opener, tx| {
        let mut options = opener.database_options().types::<K, V>().key_comparator::<C>();
        options.name(name).create(tx).map(CommitOrAbort::<_, ()>::Commit)
    });
    Ok(created?.unwrap_commit())
}

impl Lmdb {
    pub fn new(names: &Names) -> Result<Self> {
        let (folder, mut options) = (tempfile::tempdir()?, EnvOpenOptions::new());
        options.map_size(MAP_BYTES).max_dbs(MAX_TABLES as u32 + 1).max_readers(1024);
        let flags = EnvFlags::NO_SYNC | EnvFlags::NO_META_SYNC | EnvFlags::WRITE_MAP;
        // SAFETY: the flags give up only durability, and nothing else opens the new folder.
        let env = unsafe { options.flags(flags).open(folder.path())? };
        let tables = names.iter().map(|name| create(&env, name)).collect::<Result<_, _>>()?;
        Ok(Self { tables, index: create(&env, INDEX)?, env, _folder: folder })
    }
}

impl Backend for Lmdb {
    fn load(&self, table: usize, rows: Rows<'_>) -> Result<()> {
        let mut tx = self.env.write_txn()?;
        for (key, row) in rows {
            self.tables[table].put_with_flags(&mut tx, PutFlags::APPEND, &key, row.get())?;
        }
        Ok(tx.commit()?)
    }

    fn load_index(&self, numbers: Numbers<'_>) -> Result<()> {
        let mut tx = self.env.write_txn()?;
        for (number, key) in numbers {
            self.index.put_with_flags(&mut tx, PutFlags::APPEND, &number, &key)?;
        }
        Ok(tx.commit()?)
    }

    fn transact(&self, writes: bool, body: Body<'_>) -> Outcome {
        if !writes {
            return body(&mut Reader(self, &*self.env.read_txn()?));
        }
        let mut writer = Writer(self, self.env.write_txn()?);
        let done = body(&mut writer)?;
        writer.1.commit()?;
        Ok(done)
    }

    fn scan(&self, table: usize, visit: Scanner<'_>) -> Result<()> {
        let tx = self.env.read_txn()?;
        self.tables[table].iter(&tx)?.try_for_each(|entry| {
            let (key, row) = entry?;
            visit(key, row)
        })
    }

    fn entries(&self) -> Result<u64> {
        let tx = self.env.read_txn()?;
        let rows = self.tables.iter().map(|table| table.len(&tx));
        Ok(rows.chain([self.index.len(&tx)]).sum::<heed::Result<_>>()?)
    }
}

struct Reader<'a, 'e>(&'a Lmdb, &'a RoTxn<'e>);

impl RawTx for Reader<'_, '_> {
    fn get(&mut self, table: usize, key: u64, read: &mut dyn FnMut(&[u8])) -> Step<()> {
        self.0.tables[table].get(self.1, &key)?.inspect(|row| read(row));
        Ok(())
    }

    fn lookup(&mut self, number: &Number) -> Step<Option<u64>> {
        Ok(self.0.index.get(self.1, number)?)
    }
}

struct Writer<'a>(&'a Lmdb, RwTxn<'a>);

impl RawTx for Writer<'_> {
    fn get(&mut self, table: usize, key: u64, read: &mut dyn FnMut(&[u8])) -> Step<()> {
        Reader(self.0, &self.1).get(table, key, read)
    }

    fn lookup(&mut self, number: &Number) -> Step<Option<u64>> {
        Reader(self.0, &self.1).lookup(number)
    }

    fn replace(&mut self, table: usize, key: u64, row: &[u8]) -> Step<()> {
        Ok(self.0.tables[table].put(&mut self.1, &key, row)?)
    }

    fn insert(&mut self, table: usize, key: u64, row: &[u8]) -> Step<bool> {
        Ok(self.0.tables[table].get_or_put(&mut self.1, &key, row)?.is_none())
    }

    fn remove(&mut self, table: usize, key: u64) -> Step<bool> {
        Ok(self.0.tables[table].delete(&mut self.1, &key)?)
    }
}
