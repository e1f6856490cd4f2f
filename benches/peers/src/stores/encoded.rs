//! A workload on a store of bytes. Keys are integers, and rows are encoded by postcard, as ours are.

use anyhow::{Result, anyhow};
use dlht_workloads::driver::Session;
use dlht_workloads::schema::{Number, Packed, Relation, Schema, Visitor};
use dlht_workloads::store::{Done, Intent, Outcome, Step, Stop, Store, Tx, Workload};
use dlht_workloads::tally::Tally;

/// The most tables that a schema has. One of them may have secondary keys.
pub const MAX_TABLES: usize = 4;
/// Room for any encoded row.
const ROW_BYTES: usize = 96;

/// The names of the tables, which are then known by their places.
pub type Names = [&'static str];
/// The name of the table of secondary keys.
pub const INDEX: &str = "numbers";

#[derive(Clone, Copy)]
pub struct Bytes([u8; ROW_BYTES], usize);

impl Bytes {
    fn of(row: &impl serde::Serialize) -> Self {
        let mut bytes = [0; ROW_BYTES];
        let len = postcard::to_slice(row, &mut bytes).expect("every row fits").len();
        Self(bytes, len)
    }

    pub fn get(&self) -> &[u8] {
        &self.0[..self.1]
    }
}

pub type Rows<'a> = &'a mut dyn Iterator<Item = (u64, Bytes)>;
pub type Numbers<'a> = &'a mut dyn Iterator<Item = (Number, u64)>;
pub type Body<'a> = &'a mut dyn FnMut(&mut dyn RawTx) -> Outcome;
pub type Scanner<'a> = &'a mut dyn FnMut(u64, &[u8]) -> Result<()>;

pub trait Backend: Sync {
    /// Fills an empty table from rows in key order.
    fn load(&self, table: usize, rows: Rows<'_>) -> Result<()>;
    /// Fills the index from secondary keys in order.
    fn load_index(&self, numbers: Numbers<'_>) -> Result<()>;
    /// Runs `body` serializably, again after a conflict, and commits if it succeeds.
    fn transact(&self, writes: bool, body: Body<'_>) -> Outcome;
    fn scan(&self, table: usize, visit: Scanner<'_>) -> Result<()>;
    /// The number of rows and secondary keys.
    fn entries(&self) -> Result<u64>;
}

/// A transaction. One that cannot write leaves the writes out.
pub trait RawTx {
    /// Calls `read` if the key is present.
    fn get(&mut self, table: usize, key: u64, read: &mut dyn FnMut(&[u8])) -> Step<()>;
    fn lookup(&mut self, number: &Number) -> Step<Option<u64>>;

    /// The key is present.
    fn replace(&mut self, _table: usize, _key: u64, _row: &[u8]) -> Step<()> {
        read_only()
    }

    /// Tells whether the key was absent.
    fn insert(&mut self, _table: usize, _key: u64, _row: &[u8]) -> Step<bool> {
        read_only()
    }

    /// Tells whether the key was present.
    fn remove(&mut self, _table: usize, _key: u64) -> Step<bool> {
        read_only()
    }
}

fn read_only<T>() -> Step<T> {
    Err(Stop::Failed("a write in a read-only transaction".into()))
}

pub struct Encoded(Box<dyn Backend>);

impl Encoded {
    /// Loads the backend that `open` makes.
    pub fn loader<W: Schema, B: Backend + 'static>(
        open: impl FnOnce(&Names) -> Result<B>,
    ) -> impl FnOnce(&W) -> Result<Self> {
        |workload| {
            let backend = open(W::TABLES)?;
            W::visit(&mut Loader(workload, &backend))?;
            Ok(Self(Box::new(backend)))
        }
    }
}

struct Loader<'a, W>(&'a W, &'a dyn Backend);

impl<W: Schema> Visitor<W> for Loader<'_, W> {
    fn visit<T: Relation<Schema = W>>(&mut self) -> Result<()> {
        let rows = || T::all_rows(self.0).map(|(key, row)| (key.pack(), row));
        self.1.load(T::PLACE, &mut rows().map(|(key, row)| (key, Bytes::of(&row))))?;
        let Some(number) = T::SECONDARY else { return Ok(()) };
        self.1.load_index(&mut rows().map(|(key, row)| (number(&row), key)))
    }
}

impl<W: Workload> Store<W> for Encoded {
    fn session(&self) -> Result<impl Session<W::Request>> {
        Ok(|requests: &[W::Request], tally: &mut Tally| {
            requests.iter().try_for_each(|request| {
                let outcome = self.0.transact(W::intent(request) != Intent::Read, &mut |tx| {
                    tally.attempt(W::kind(request));
                    W::execute(request, &mut Typed(tx))
                });
                tally.record(W::kind(request), outcome)
            })
        })
    }

    fn scan<T: Relation<Schema = W>>(&self, mut visit: impl FnMut(T::Key, T::Row)) -> Result<()> {
        self.0.scan(T::PLACE, &mut |key, row| {
            visit(Packed::unpack(key), postcard::from_bytes(row)?);
            Ok(())
        })
    }

    fn find<T: Relation<Schema = W>>(&self, numbers: &[Number]) -> Result<Vec<Option<T::Key>>> {
        let mut keys = Vec::new();
        let outcome = self.0.transact(false, &mut |tx| {
            let found = numbers.iter().map(|number| Typed(tx).key_by::<T>(number));
            keys = found.collect::<Step<_>>()?;
            Ok(Done::Plain)
        });
        outcome.map(|_| keys).map_err(|stop| anyhow!("cannot read the index: {stop:?}"))
    }

    fn entries(&self) -> Result<u64> {
        self.0.entries()
    }
}

struct Typed<'a>(&'a mut dyn RawTx);

impl Typed<'_> {
    fn decode<T: Relation, V>(
        &mut self,
        key: T::Key,
        decode: impl FnOnce(&[u8]) -> postcard::Result<V>,
    ) -> Step<Option<V>> {
        let (mut decode, mut found) = (Some(decode), None);
        self.0.get(T::PLACE, key.pack(), &mut |row| found = decode.take().map(|once| once(row)))?;
        Ok(found.transpose()?)
    }
}

impl<W: Schema> Tx<W> for Typed<'_> {
    fn read<T: Relation<Schema = W>, V>(
        &mut self,
        key: T::Key,
        read: impl FnOnce(T::View<'_>) -> V,
    ) -> Step<Option<V>> {
        self.decode::<T, _>(key, |row| postcard::from_bytes(row).map(read))
    }

    fn key_by<T: Relation<Schema = W>>(&mut self, number: &Number) -> Step<Option<T::Key>> {
        Ok(self.0.lookup(number)?.map(Packed::unpack))
    }

    fn update<T: Relation<Schema = W>, V>(
        &mut self,
        key: T::Key,
        change: impl FnOnce(&mut T::Row) -> V,
    ) -> Step<Option<V>> {
        let found = self.decode::<T, T::Row>(key, |row| postcard::from_bytes(row))?;
        let Some(mut row) = found else { return Ok(None) };
        let (old, result) = (row, change(&mut row));
        // A rejected payment changes nothing, and should not pay for a write.
        if row != old {
            self.0.replace(T::PLACE, key.pack(), Bytes::of(&row).get())?;
        }
        Ok(Some(result))
    }

    fn insert<T: Relation<Schema = W>>(&mut self, key: T::Key, row: &T::Row) -> Step<bool> {
        self.0.insert(T::PLACE, key.pack(), Bytes::of(row).get())
    }

    fn remove<T: Relation<Schema = W>>(&mut self, key: T::Key) -> Step<bool> {
        self.0.remove(T::PLACE, key.pack())
    }
}
