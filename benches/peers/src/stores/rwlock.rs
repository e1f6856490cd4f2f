//! Presized hash maps of typed rows behind one lock, which each transaction takes once.

use std::collections::hash_map::Entry;
use std::ops::Deref;

use anyhow::Result;
use dlht_workloads::driver::Session;
use dlht_workloads::schema::{Family, Maker, Number, Relation, Schema, Visitor};
use dlht_workloads::store::{Intent, Step, Store, Tx, Workload};
use dlht_workloads::tally::Tally;
use foldhash::{HashMap, HashMapExt};
use parking_lot::RwLock;

pub struct Map<T: Relation> {
    rows: HashMap<T::Key, T::Row>,
    index: HashMap<Number, T::Key>,
    /// The rows as they were before the running transaction, if it may roll back.
    undo: Vec<(T::Key, T::Row)>,
}

pub struct Maps;

impl Family for Maps {
    type Table<T: Relation> = Map<T>;
}

pub struct Locked<W: Schema>(RwLock<W::Tables<Maps>>);

impl<W: Schema> Locked<W> {
    pub fn load(workload: &W) -> Result<Self> {
        Ok(Self(RwLock::new(W::make(&mut Loader(workload))?)))
    }
}

struct Loader<'a, W>(&'a W);

impl<W: Schema> Maker<W, Maps> for Loader<'_, W> {
    fn make<T: Relation<Schema = W>>(&mut self) -> Result<Map<T>> {
        let expected = (f64::from(self.0.units()) * T::ROWS_PER_UNIT * 1.01) as usize;
        let mut rows = HashMap::with_capacity(expected);
        let mut index = HashMap::with_capacity(T::SECONDARY.map_or(0, |_| expected));
        for (key, row) in T::all_rows(self.0) {
            index.extend(T::SECONDARY.map(|number| (number(&row), key)));
            rows.insert(key, row);
        }
        Ok(Map { rows, index, undo: Vec::new() })
    }
}

/// Ends a transaction that kept its old rows.
struct Settle<'a, W: Schema> {
    tables: &'a mut W::Tables<Maps>,
    roll_back: bool,
}

impl<W: Schema> Visitor<W> for Settle<'_, W> {
    fn visit<T: Relation<Schema = W>>(&mut self) -> Result<()> {
        let Map { rows, undo, .. } = T::of_mut::<Maps>(self.tables);
        while let Some((key, old)) = undo.pop() {
            if self.roll_back {
                rows.insert(key, old);
            }
        }
        Ok(())
    }
}

struct Count<'a, W: Schema>(&'a W::Tables<Maps>, usize);

impl<W: Schema> Visitor<W> for Count<'_, W> {
    fn visit<T: Relation<Schema = W>>(&mut self) -> Result<()> {
        let map = T::of::<Maps>(self.0);
        self.1 += map.rows.len() + map.index.len();
        Ok(())
    }
}

impl<W: Workload<Tables<Maps>: Send + Sync>> Store<W> for Locked<W> {
    fn session(&self) -> Result<impl Session<W::Request>> {
        Ok(|requests: &[W::Request], tally: &mut Tally| {
            requests.iter().try_for_each(|request| {
                let intent = W::intent(request);
                let outcome = if intent == Intent::Read {
                    W::execute(request, &mut Held { tables: &*self.0.read(), keeps_old: false })
                } else {
                    let (tables, keeps_old) = (&mut *self.0.write(), intent == Intent::Tentative);
                    let outcome =
                        W::execute(request, &mut Held { tables: &mut *tables, keeps_old });
                    if keeps_old {
                        W::visit(&mut Settle { tables, roll_back: outcome.is_err() })?;
                    }
                    outcome
                };
                tally.attempt(W::kind(request));
                tally.record(W::kind(request), outcome)
            })
        })
    }

    fn scan<T: Relation<Schema = W>>(&self, mut visit: impl FnMut(T::Key, T::Row)) -> Result<()> {
        T::of::<Maps>(&self.0.read()).rows.iter().for_each(|(&key, &row)| visit(key, row));
        Ok(())
    }

    fn find<T: Relation<Schema = W>>(&self, numbers: &[Number]) -> Result<Vec<Option<T::Key>>> {
        let tables = self.0.read();
        Ok(numbers.iter().map(|number| T::of::<Maps>(&tables).index.get(number).copied()).collect())
    }

    fn entries(&self) -> Result<u64> {
        let mut count = Count(&*self.0.read(), 0);
        W::visit(&mut count)?;
        Ok(count.1 as u64)
    }
}

/// The tables under the read lock or the write lock.
trait Access: Deref {
    fn writable(&mut self) -> &mut Self::Target;
}

impl<T> Access for &T {
    fn writable(&mut self) -> &mut T {
        unreachable!("a transaction that writes says so first")
    }
}

impl<T> Access for &mut T {
    fn writable(&mut self) -> &mut T {
        self
    }
}

struct Held<A> {
    tables: A,
    keeps_old: bool,
}

impl<W: Schema, A: Access<Target = W::Tables<Maps>>> Tx<W> for Held<A> {
    #[inline(always)]
    fn read<T: Relation<Schema = W>, V>(
        &mut self,
        key: T::Key,
        read: impl FnOnce(T::View<'_>) -> V,
    ) -> Step<Option<V>> {
        Ok(T::of::<Maps>(&self.tables).rows.get(&key).map(|row| read(T::view(row))))
    }

    #[inline(always)]
    fn key_by<T: Relation<Schema = W>>(&mut self, number: &Number) -> Step<Option<T::Key>> {
        Ok(T::of::<Maps>(&self.tables).index.get(number).copied())
    }

    #[inline(always)]
    fn update<T: Relation<Schema = W>, V>(
        &mut self,
        key: T::Key,
        change: impl FnOnce(&mut T::Row) -> V,
    ) -> Step<Option<V>> {
        let Map { rows, undo, .. } = T::of_mut::<Maps>(self.tables.writable());
        let Some(row) = rows.get_mut(&key) else { return Ok(None) };
        if self.keeps_old {
            undo.push((key, *row));
        }
        Ok(Some(change(row)))
    }

    #[inline(always)]
    fn insert<T: Relation<Schema = W>>(&mut self, key: T::Key, row: &T::Row) -> Step<bool> {
        let rows = &mut T::of_mut::<Maps>(self.tables.writable()).rows;
        let Entry::Vacant(place) = rows.entry(key) else { return Ok(false) };
        place.insert(*row);
        Ok(true)
    }

    #[inline(always)]
    fn remove<T: Relation<Schema = W>>(&mut self, key: T::Key) -> Step<bool> {
        Ok(T::of_mut::<Maps>(self.tables.writable()).rows.remove(&key).is_some())
    }
}
