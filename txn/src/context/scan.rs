//! Scans and counts, with their phantoms.
//!
//! A scanner *watches* the table. Whoever commits to a watched table counts that in the table's
//! `Space` while it holds its row locks, and gives way if the table's lock is held. So an optimistic
//! scan is valid while the count stands still, a locking one while it holds the lock, and neither
//! needs a read set. Commits to a table that nobody watches write nothing shared.

use dlht_tables::engine::sync::{AcqRel, Acquire, AtomicU64, SeqCst, fence};
use dlht_tables::engine::{
    EncodedKey, Found, Reader, RowBuffer, Space, SpaceId, Store, TableInfo, VersionedRow,
};

use super::{Access, Context, RowWait, Write, note};
use crate::lock::{Locker, Mode};
use crate::{Conflict, Error, Result};

#[derive(Clone, Copy, Debug)]
pub(super) struct Watch {
    pub(super) space: SpaceId,
    /// Whether the rows' contents matter, or only which keys there are.
    pub(super) contents: bool,
    /// The count of changes that the transaction expects.
    pub(super) changes: u64,
}

impl Watch {
    #[inline(always)]
    fn counter<'s>(&self, space: &'s Space) -> &'s AtomicU64 {
        if self.contents { &space.row_changes } else { &space.key_changes }
    }

    #[inline(always)]
    fn stands(&self, store: &Store) -> bool {
        self.counter(store.space(self.space)).load(Acquire) == self.changes
    }
}

impl Context {
    /// Starts to watch a table. A locking transaction also takes its lock, in `mode`.
    pub(crate) fn watch(&mut self, table: &TableInfo, contents: bool, mode: Mode) -> Result<()> {
        self.check_open()?;
        self.engine.check_live(table, table.space)?;
        if !self.watches.iter().any(|w| w.space == table.space && w.contents == contents) {
            let space = self.engine.store.space(table.space);
            space.watchers.fetch_add(1, AcqRel);
            // Pairs with the fence in `lock_and_validate`: a committer sees the watcher, or the scan
            // sees its row locks.
            fence(SeqCst);
            let mut watch = Watch { space: table.space, contents, changes: 0 };
            // Acquire pairs with `announce`: the row locks of a commit that is counted are seen.
            watch.changes = watch.counter(space).load(Acquire);
            self.watches.push(watch);
        }
        if self.locking {
            self.lock(self.engine.table_name(table.space), mode)?;
        } else {
            self.renew(0).map_err(|cause| self.conflict(cause))?;
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn check_watches(&self) -> Result<(), Conflict> {
        let stands = |watch: &Watch| watch.stands(&self.engine.store);
        if self.watches.is_empty() || self.watches.iter().all(stands) {
            Ok(())
        } else {
            Err(Conflict::Phantom)
        }
    }

    /// Gives `convert` each key of the table and its row, in the transaction's view. Without
    /// `contents` the rows are empty. The iterator ends after an error.
    pub(crate) fn scan<'t, T>(
        &'t mut self,
        table: &'t TableInfo,
        contents: bool,
        mut convert: impl FnMut(&[u8], &[u8]) -> Result<T>,
    ) -> Result<impl Iterator<Item = Result<T>>> {
        self.watch(table, contents, Mode::Shared)?;
        let Self { accesses, keys, rows, buffer, session, doomed, locker, engine, .. } = self;
        let (accesses, engine, space) = (&*accesses, &**engine, table.space);
        let (watches, locker) = (&self.watches, self.locking.then_some(&*locker));
        let is_written =
            move |access: &Access| access.space == space && access.write != Write::None;
        let has_writes = accesses.iter().any(is_written);
        let mut own = accesses.iter().filter(move |access| is_written(access));
        let mut stored = session.reader().scan(space);

        // Everything that is given out has passed this check after it was read. It covers the earlier
        // scans too: a commit may have been counted here before this watch, and there only since.
        let still_valid = move || {
            engine.check_live(table, space)?;
            let stands =
                locker.is_some() || watches.iter().all(|watch| watch.stands(&engine.store));
            if stands { Ok(()) } else { Err(Error::Conflict(Conflict::Phantom)) }
        };
        let reader = session.reader();
        let mut next = move || -> Result<Option<T>> {
            for (key, row) in stored.by_ref() {
                let key = key.as_ref();
                if has_writes {
                    let probe = EncodedKey::of_bytes(key, keys)?;
                    let hash = || engine.key_name(space, &probe, keys).bits();
                    let written =
                        accesses.find(hash, |a| is_written(a) && a.key.same(&probe, keys));
                    probe.forget(keys);
                    if written.is_some() {
                        continue;
                    }
                }
                let source = Source { reader, space, key, contents, locker };
                let item = source
                    .read(row, buffer, |bytes| still_valid().and_then(|()| convert(key, bytes)))?;
                if item.is_some() {
                    return Ok(item);
                }
            }
            still_valid()?;
            let put = own.find_map(|access| match access.write {
                Write::Put { start, len } => Some((access, &rows[start..][..len as usize])),
                _ => None,
            });
            put.map(|(access, bytes)| convert(access.key.bytes(keys), bytes)).transpose()
        };
        let mut failed = false;
        Ok(std::iter::from_fn(move || {
            let item = (!failed).then(&mut next)?.map_err(|error| note(doomed, error));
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
    locker: Option<&'a Locker>,
}

impl<'a> Source<'a> {
    /// Passes the key's row to `take`, once any commit that was changing it has ended.
    #[inline]
    fn read<T>(
        &self,
        mut row: Option<VersionedRow<'a>>,
        buffer: &mut RowBuffer,
        take: impl FnOnce(&[u8]) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut wait = RowWait::default();
        loop {
            if let Some(row) = row {
                let version = row.version();
                let (bytes, now) = match version.is_settled() && self.contents {
                    true => row.read(version, buffer),
                    false => (&[][..], version),
                };
                if now == version && version.is_settled() {
                    return take(bytes).map(Some);
                }
            }
            wait.wait(self.locker)?;
            row = match self.reader.lookup(self.space, self.key) {
                Found::Row(row) => Some(row),
                Found::Shadowed => None,
                Found::Absent(_) => return Ok(None),
            };
        }
    }
}
