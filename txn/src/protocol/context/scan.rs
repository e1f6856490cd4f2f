//! Scans and counts. Their phantoms are caught by watching the table.

use std::sync::atomic::Ordering::Relaxed;

use dlht_tables::internal::{Found, Reader, RowBuffer, SHARDS, SpaceId, TableInfo};

use super::{Context, Intent, check_lapses, doom};
use crate::culprit::blame;
use crate::error::{Error, Result};
use crate::lock::Mode;
use crate::protocol::parts::{Locks, RowWait, Watches};

/// After giving way to so many prepared rows, a locking scan keeps its table's lock while it waits.
const PATIENT_ROUNDS: usize = 16;

fn is_prepared(found: Found<'_>) -> bool {
    matches!(found, Found::Row(row) | Found::Shadowed(row) if row.version().is_prepared())
}

impl Context {
    /// Starts to watch a table. A locking transaction also takes its lock, in `mode`.
    pub(crate) fn watch(&mut self, table: &TableInfo, contents: bool, mode: Mode) -> Result<()> {
        self.check_open()?;
        self.shared.check_live(table, table.space)?;
        self.check_lapses()?;
        self.go_general(false);
        self.watches.start(&self.shared.store, table.space, contents);
        if self.locks.is_locking() {
            return self
                .lock_table(table.space, mode)
                .inspect_err(|it| blame(it, table.space, None));
        }
        let renewed = self.horizon.renew(&self.shared, &mut self.accesses);
        renewed
            .and_then(|()| self.watches.check(&self.shared.store))
            .map_err(|it| self.conflict(it))
    }

    /// A scan waits for the prepared rows that it meets. It does that first, and without the table's
    /// lock, so that the writers of other rows need not wait with it.
    fn lock_table(&mut self, space: SpaceId, mode: Mode) -> Result<()> {
        let name = self.shared.table_name(space);
        let may_let_go = mode == Mode::Shared && !self.locks.holds(name);
        for _ in 0..PATIENT_ROUNDS {
            self.lock(name, mode)?;
            if !may_let_go || self.shared.prepared.load(Relaxed) == 0 {
                return Ok(());
            }
            let reader = self.accesses.reader();
            let mut keys = reader.scan(&self.shared.store, space, 0..SHARDS);
            let Some(held) = keys.find(|it| is_prepared(it.found())) else { return Ok(()) };
            self.locks.unlock(name);
            let mut wait = RowWait::default();
            while is_prepared(reader.lookup(space, held.key())) {
                wait.wait(&self.locks)?;
            }
        }
        self.lock(name, mode)
    }

    /// Gives `convert` each key of the table and its row, in the transaction's view. Without
    /// `contents` the rows are empty. The iterator ends after an error.
    pub(crate) fn scan<'t, T>(
        &'t mut self,
        table: &'t TableInfo,
        contents: bool,
        convert: impl FnMut(&[u8], &[u8]) -> Result<T>,
    ) -> Result<impl Iterator<Item = Result<T>>> {
        let (mut viewed, mut present) = (None, None);
        if self.viewing.is_some() {
            let viewer = &self.view(table, table.space, Intent::Read)?.viewer;
            viewed = Some(viewer.scan((table.space, 0..SHARDS), contents, convert));
        } else {
            present = Some(self.scan_present(table, contents, convert)?);
        }
        Ok(present.into_iter().flatten().chain(viewed.into_iter().flatten()))
    }

    fn scan_present<'t, T>(
        &'t mut self,
        table: &'t TableInfo,
        contents: bool,
        mut convert: impl FnMut(&[u8], &[u8]) -> Result<T>,
    ) -> Result<impl Iterator<Item = Result<T>>> {
        let mut dated = Watches::dated(&self.shared.store, (table.space, contents));
        self.watch(table, contents, Mode::Shared)?;
        let Self { lapses, accesses, writes, horizon, watches, locks, doomed, shared, .. } = self;
        let (accesses, writes, watches, locks) = (&*accesses, &*writes, &*watches, &*locks);
        let (shared, space, reader) = (&**shared, table.space, accesses.reader());
        let own = writes.all().iter().map(|write| (accesses.note(write.access), write.row));
        let mut own = own.filter(move |(note, _)| note.space == space).peekable();
        let has_writes = own.peek().is_some();
        let (mut stored, mut buffer) =
            (reader.scan(&shared.store, space, 0..SHARDS), RowBuffer::default());

        // Everything that is given out has passed this check after it was read. It covers the earlier
        // scans too: a commit may have been counted here before this watch, and there only since.
        let mut still_valid = move || {
            shared.check_live(table, space)?;
            if !locks.is_locking() {
                let now = Watches::dated(&shared.store, (space, contents));
                if std::mem::replace(&mut dated, now) != now {
                    horizon.renew(shared, accesses).map_err(Error::Conflict)?;
                }
                watches.check(&shared.store).map_err(Error::Conflict)?;
            }
            check_lapses(shared, lapses, accesses, watches).map_err(Error::Conflict)
        };
        let is_written = move |key: &[u8]| {
            accesses
                .find_bytes(shared, space, key)
                .is_some_and(|at| accesses.note(at).write().is_some())
        };
        let mut next = move || -> Result<Option<T>> {
            for listed in stored.by_ref() {
                let key = listed.key();
                if has_writes && is_written(key) {
                    continue;
                }
                let source = Source { reader, space, key, contents, locks };
                let take = |bytes: &[u8]| still_valid().and_then(|()| convert(key, bytes));
                if let Some(item) = source.read(listed.found(), &mut buffer, take)? {
                    return Ok(Some(item));
                }
            }
            still_valid()?;
            let put = own.find_map(|(note, row)| Some((note, writes.row(row)?)));
            put.map(|(note, bytes)| convert(accesses.key(note), bytes)).transpose()
        };
        let mut failed = false;
        Ok(std::iter::from_fn(move || {
            let item = (!failed).then(&mut next)?.map_err(|error| doom(doomed, error));
            failed = item.is_err();
            item.transpose()
        }))
    }
}

/// One key that a scan has come to.
struct Source<'a> {
    reader: &'a Reader<'a>,
    space: SpaceId,
    key: &'a [u8],
    contents: bool,
    locks: &'a Locks,
}

impl<'a> Source<'a> {
    /// Passes the key's row to `take`, once any commit that was changing it has ended.
    #[inline]
    fn read<T>(
        &self,
        mut found: Found<'a>,
        buffer: &mut RowBuffer,
        take: impl FnOnce(&[u8]) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut wait = RowWait::default();
        loop {
            if let Found::Absent = found {
                return Ok(None);
            } else if let Found::Row(row) = found {
                let version = row.version();
                let (bytes, now) = match version.is_settled() && self.contents {
                    true => row.read(version, buffer),
                    false => ([].as_slice().into(), version),
                };
                if now == version && version.is_settled() {
                    return take(bytes.exact()).map(Some);
                }
            }
            wait.wait(self.locks).inspect_err(|it| blame(it, self.space, Some(self.key)))?;
            found = self.reader.lookup(self.space, self.key);
        }
    }
}
