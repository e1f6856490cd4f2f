//! A transaction's dealings with the log: its redo records, and its holds while it is in doubt.

use dlht_tables::engine::{EncodedKey, SpaceId, TableInfo};

use super::{Access, Context, Write};
use crate::durable::{Hold, Log, put_write};
use crate::lock::{Mode, Patience};
use crate::stats::Event;
use crate::{Error, Result};

/// When a commit waits for the disk, if the database's mode asks for that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wait {
    Now,
    /// In `Context::end_batch`.
    AfterBatch,
}

impl Context {
    /// Makes the writes visible, after logging them if the database is durable.
    #[inline(always)]
    pub(super) fn publish(&mut self, wait: Wait) -> Result<()> {
        if self.engine.log.is_some() {
            return self.log_and_install(wait);
        }
        self.install();
        Ok(())
    }

    /// It lets go of all locks before it waits.
    #[inline(never)]
    fn log_and_install(&mut self, wait: Wait) -> Result<()> {
        // The context's own handle, so that no count that threads share is written.
        let log = self.log.take().or_else(|| self.engine.log.clone()).expect("it is durable");
        let appended = log.append(|out| {
            self.put_writes(&log, out);
            self.install();
        });
        let result = appended.and_then(|ticket| {
            if ticket.full || log.syncs_on_commit && wait == Wait::Now {
                self.reset();
                return log.wait(ticket.group);
            }
            self.unsynced = ticket.group;
            Ok(())
        });
        self.log = Some(log);
        result
    }

    /// Waits for the commits that did not, in a context that has been reset.
    #[inline]
    pub(crate) fn end_batch(&mut self) -> Result<()> {
        match &self.engine.log {
            Some(log) if log.syncs_on_commit => log.wait(std::mem::take(&mut self.unsynced)),
            _ => Ok(()),
        }
    }

    /// `end_batch`, whose failure becomes the result of every transaction that had succeeded.
    #[inline]
    pub(crate) fn end_batch_of<T, E: From<Error>>(&mut self, results: &mut [Result<T, E>]) {
        if let Err(error) = self.end_batch() {
            results
                .iter_mut()
                .filter(|it| it.is_ok())
                .for_each(|it| *it = Err(error.clone().into()));
        }
    }

    #[inline(always)]
    fn new_row(&self, access: &Access) -> Option<&[u8]> {
        match access.write {
            Write::Put { start, len } => Some(&self.rows[start..][..len as usize]),
            _ => None,
        }
    }

    /// Appends the redo records of a transaction that has passed its first phase.
    #[inline(always)]
    pub(crate) fn put_writes(&self, log: &Log, out: &mut Vec<u8>) {
        for access in self.accesses.iter().filter(|access| access.is_change() && !access.is_index) {
            let (table, key) = (log.table_id(access.space), access.key.bytes(&self.keys));
            put_write(out, table, self.stamp, key, self.new_row(access));
        }
    }

    /// Tells `visit` all that the transaction has done, with the space and whether that is an index.
    pub(crate) fn for_each_hold(&self, mut visit: impl FnMut(SpaceId, bool, Hold<'_>)) {
        for access in self.accesses.iter() {
            let key = access.key.bytes(&self.keys);
            let hold = match access.is_change() {
                true => Hold::Write { key, row: self.new_row(access) },
                false => Hold::Read { key },
            };
            visit(access.space, access.is_index, hold);
        }
        self.watches.iter().for_each(|watch| visit(watch.space, false, Hold::Scan));
    }

    /// Reads or writes a key again, without upkeep of indexes. Tells whether it was present.
    pub(crate) fn redo(
        &mut self,
        table: &TableInfo,
        space: SpaceId,
        hold: Hold<'_>,
    ) -> Result<bool> {
        let (Hold::Read { key } | Hold::Write { key, .. }) = hold else { return Ok(false) };
        let key = EncodedKey::of_bytes(key, &mut self.keys)?;
        let at = self.access(table, space, key, Mode::Shared)?;
        let existed = self.exists(at);
        if let Hold::Write { row, .. } = hold {
            let start = self.rows.len();
            self.rows.extend_from_slice(row.unwrap_or_default());
            let put = |row: &[u8]| Write::Put { start, len: row.len() as u32 };
            self.accesses[at].write = row.map_or(Write::Remove, put);
            self.has_writes = true;
        }
        Ok(existed)
    }

    /// As `prepare` after `redo`, but the caller holds the locks of whole tables.
    pub(crate) fn prepare_keys(&mut self) -> Result<()> {
        self.count_as_locker();
        let mode =
            |access: &Access| if access.is_change() { Mode::Exclusive } else { Mode::Shared };
        let locks = self.accesses.iter().map(|access| (self.name_of(access), mode(access)));
        self.locker.acquire_all(locks.collect(), Patience::None).map_err(Error::of_lock)?;
        self.first_phase()?;
        self.session.unpin();
        self.leave_thread();
        Ok(())
    }

    /// The second phase, after `resume`, for a caller that sees to the log.
    pub(crate) fn install_prepared(&mut self) {
        self.install();
        self.counters.count(Event::Commit);
    }

    /// The database owns the transaction from now on, so its thread cannot be waiting for itself.
    pub(crate) fn leave_thread(&mut self) {
        self.locker.leave_thread();
    }
}
