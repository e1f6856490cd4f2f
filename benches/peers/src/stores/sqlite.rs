//! SQLite, with each row a blob under its rowid, and cached statements.
//!
//! The threads share one connection, which spares SQLite its file locks and its sleeps when busy.
//! Holding it makes a transaction that only reads serializable without a `BEGIN`.

use std::path::Path;

use anyhow::Result;
use dlht_workloads::schema::Number;
use dlht_workloads::store::{Outcome, Step};
use parking_lot::Mutex;
use rusqlite::types::Assign;
use rusqlite::{Connection, OptionalExtension, Params, ToSql};

use super::encoded::{Backend, Body, Bytes, INDEX, Names, Numbers, RawTx, Rows, Scanner};

const LOOKUP: &str = "SELECT id FROM numbers WHERE number = ?1";

/// The statements of one table.
struct Sql {
    name: &'static str,
    get: String,
    replace: String,
    insert: String,
    remove: String,
}

pub struct Sqlite {
    connection: Mutex<Connection>,
    tables: Vec<Sql>,
}

impl Sqlite {
    pub fn in_memory(names: &Names) -> Result<Self> {
        // With the journal off, a rollback would be undefined.
        let pragmas = "PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF;";
        Self::over(Connection::open_in_memory()?, names, pragmas)
    }

    /// Every commit is synced.
    pub fn on_disk(names: &Names, path: &Path) -> Result<Self> {
        let pragmas = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;";
        Self::over(Connection::open(path)?, names, pragmas)
    }

    fn over(connection: Connection, names: &Names, pragmas: &str) -> Result<Self> {
        connection.set_prepared_statement_cache_capacity(64);
        connection.execute_batch(&format!(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA cache_size = -8000000; {pragmas}
             CREATE TABLE {INDEX} (number BLOB PRIMARY KEY, id INTEGER) WITHOUT ROWID"
        ))?;
        let create = |&name: &&'static str| {
            let columns = "id INTEGER PRIMARY KEY, data BLOB";
            connection.execute_batch(&format!("CREATE TABLE {name} ({columns})"))?;
            Ok(Sql {
                name,
                get: format!("SELECT data FROM {name} WHERE id = ?1"),
                replace: format!("UPDATE {name} SET data = ?2 WHERE id = ?1"),
                insert: format!("INSERT OR IGNORE INTO {name} VALUES (?1, ?2)"),
                remove: format!("DELETE FROM {name} WHERE id = ?1"),
            })
        };
        let tables = names.iter().map(create).collect::<Result<_>>()?;
        Ok(Self { connection: Mutex::new(connection), tables })
    }

    /// Runs one statement for each item, in one transaction.
    fn fill<P: Params>(&self, sql: &str, mut items: impl Iterator<Item = P>) -> Result<()> {
        let connection = self.connection.lock();
        connection.execute_batch("BEGIN")?;
        let mut insert = connection.prepare(sql)?;
        items.try_for_each(|item| insert.execute(item).map(drop))?;
        Ok(connection.execute_batch("COMMIT")?)
    }
}

impl ToSql for Bytes {
    fn to_sql(&self, to: Assign<'_>) -> rusqlite::Result<()> {
        self.get().to_sql(to)
    }
}

impl Backend for Sqlite {
    fn load(&self, table: usize, rows: Rows<'_>) -> Result<()> {
        self.fill(&self.tables[table].insert, rows.map(|(key, row)| (key as i64, row)))
    }

    fn load_index(&self, numbers: Numbers<'_>) -> Result<()> {
        let sql = format!("INSERT INTO {INDEX} VALUES (?1, ?2)");
        self.fill(&sql, numbers.map(|(number, key)| (number, key as i64)))
    }

    fn transact(&self, writes: bool, body: Body<'_>) -> Outcome {
        let mut held = Held { connection: &self.connection.lock(), tables: &self.tables };
        if !writes {
            return body(&mut held);
        }
        held.execute("BEGIN", ())?;
        let outcome = body(&mut held);
        held.execute(if outcome.is_ok() { "COMMIT" } else { "ROLLBACK" }, ())?;
        outcome
    }

    fn scan(&self, table: usize, visit: Scanner<'_>) -> Result<()> {
        let connection = self.connection.lock();
        let mut all = connection.prepare(&format!("SELECT * FROM {}", self.tables[table].name))?;
        let mut rows = all.query(())?;
        while let Some(row) = rows.next()? {
            visit(row.get::<_, i64>(0)? as u64, row.get_ref(1)?.as_blob()?)?;
        }
        Ok(())
    }

    fn entries(&self) -> Result<u64> {
        let connection = self.connection.lock();
        let count = |name| {
            let sql = format!("SELECT count(*) FROM {name}");
            Ok(connection.query_row(&sql, (), |row| row.get::<_, i64>(0))? as u64)
        };
        self.tables.iter().map(|table| table.name).chain([INDEX]).map(count).sum()
    }
}

struct Held<'a> {
    connection: &'a Connection,
    tables: &'a [Sql],
}

impl Held<'_> {
    /// Tells whether a row changed.
    fn execute(&self, sql: &str, params: impl Params) -> Step<bool> {
        Ok(self.connection.prepare_cached(sql)?.execute(params)? > 0)
    }
}

impl RawTx for Held<'_> {
    fn get(&mut self, table: usize, key: u64, read: &mut dyn FnMut(&[u8])) -> Step<()> {
        let mut get = self.connection.prepare_cached(&self.tables[table].get)?;
        if let Some(row) = get.query([key as i64])?.next()? {
            read(row.get_ref(0)?.as_blob()?);
        }
        Ok(())
    }

    fn lookup(&mut self, number: &Number) -> Step<Option<u64>> {
        let mut lookup = self.connection.prepare_cached(LOOKUP)?;
        Ok(lookup.query_row([number], |row| row.get(0)).optional()?.map(|key: i64| key as u64))
    }

    fn replace(&mut self, table: usize, key: u64, row: &[u8]) -> Step<()> {
        self.execute(&self.tables[table].replace, (key as i64, row)).map(drop)
    }

    fn insert(&mut self, table: usize, key: u64, row: &[u8]) -> Step<bool> {
        self.execute(&self.tables[table].insert, (key as i64, row))
    }

    fn remove(&mut self, table: usize, key: u64) -> Step<bool> {
        self.execute(&self.tables[table].remove, [key as i64])
    }
}
