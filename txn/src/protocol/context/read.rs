//! Reads of one key.

use dlht_tables::AsKey;
use dlht_tables::internal::{EncodedKey, RowBytes, SpaceId, TableInfo};

use super::Context;
use crate::error::{Conflict, Error, Result};
use crate::lock::Mode;
use crate::protocol::parts::{Admitted, RowWait};

/// What a transaction is about to do with a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Intent {
    Read,
    Write,
    /// It writes whatever is there, and will not learn what that was.
    Overwrite,
}

impl Context {
    /// Adds the key to the accesses unless it is there. Returns its place, and its row in the
    /// transaction's view. `space` is `table` or one of its indexes.
    ///
    /// It is compiled for each type of key, so that a fixed length is a constant.
    #[inline(always)]
    pub(crate) fn read<K>(
        &mut self,
        (table, space): (&TableInfo, SpaceId),
        key: &(impl AsKey<K> + ?Sized),
        intent: Intent,
    ) -> Result<(usize, Option<RowBytes<'_>>)> {
        let key = self.accesses.encode(key)?;
        match self.accesses.add_quickly(&self.shared, (space, key), (self.quick, self.lapses), true)
        {
            Some((at, len)) => Ok((at, len.map(|len| self.accesses.copied(len)))),
            None => self.read_generally(table, space, key, intent),
        }
    }

    #[inline(never)]
    fn read_generally(
        &mut self,
        table: &TableInfo,
        space: SpaceId,
        key: EncodedKey,
        intent: Intent,
    ) -> Result<(usize, Option<RowBytes<'_>>)> {
        if self.viewing.is_some() {
            return Ok((0, self.read_view((table, space), key, intent)?));
        }
        let at = self.access(table, space, key, intent)?;
        Ok((at, self.row(at)?))
    }

    /// As `read`, but tells only whether the key is present.
    #[inline(always)]
    pub(crate) fn probe<K>(
        &mut self,
        (table, space): (&TableInfo, SpaceId),
        key: &(impl AsKey<K> + ?Sized),
        intent: Intent,
    ) -> Result<(usize, bool)> {
        let key = self.accesses.encode(key)?;
        self.probe_encoded(table, space, key, intent)
    }

    #[inline(always)]
    pub(super) fn probe_encoded(
        &mut self,
        table: &TableInfo,
        space: SpaceId,
        key: EncodedKey,
        intent: Intent,
    ) -> Result<(usize, bool)> {
        let count = self.accesses.all().len();
        match self.accesses.add_quickly(
            &self.shared,
            (space, key),
            (self.quick, self.lapses),
            false,
        ) {
            Some((at, len)) => {
                if intent == Intent::Overwrite && at == count {
                    self.accesses.set_blind(at, true);
                }
                Ok((at, len.is_some()))
            }
            None => self.probe_generally(table, space, key, intent),
        }
    }

    #[inline(never)]
    fn probe_generally(
        &mut self,
        table: &TableInfo,
        space: SpaceId,
        key: EncodedKey,
        intent: Intent,
    ) -> Result<(usize, bool)> {
        if self.viewing.is_some() {
            return Ok((0, self.read_view((table, space), key, intent)?.is_some()));
        }
        let at = self.access(table, space, key, intent)?;
        let note = self.accesses.note(at);
        Ok((
            at,
            note.write().map_or(note.existed, |nth| self.writes.all()[nth].row.len().is_some()),
        ))
    }

    /// The key's place among the accesses.
    #[inline(always)]
    fn access(
        &mut self,
        table: &TableInfo,
        space: SpaceId,
        key: EncodedKey,
        intent: Intent,
    ) -> Result<usize> {
        let known = self.accesses.find(&self.shared, space, key);
        let count = self.accesses.all().len();
        match self.admit(table, (space, key), known, intent) {
            Ok(at) => {
                if at < count {
                    self.accesses.forget(key);
                }
                Ok(at)
            }
            Err(error) => Err(self.refuse(error, (space, key), count)),
        }
    }

    /// Passes on the error of an access, before which there were `count`.
    #[cold]
    fn refuse(&mut self, error: Error, (space, key): (SpaceId, EncodedKey), count: usize) -> Error {
        crate::culprit::blame(&error, space, Some(self.accesses.bytes(&key)));
        if self.accesses.all().len() == count {
            self.accesses.forget(key);
        }
        error
    }

    #[inline(always)]
    fn admit(
        &mut self,
        table: &TableInfo,
        (space, key): (SpaceId, EncodedKey),
        known: Option<usize>,
        intent: Intent,
    ) -> Result<usize> {
        self.check_open()?;
        self.shared.check_live(table, space)?;
        self.check_lapses()?;
        let locking = self.locks.is_locking();
        if locking && (known.is_none() || intent != Intent::Read) {
            let mode = if intent == Intent::Read { Mode::Shared } else { Mode::Exclusive };
            self.lock(self.accesses.name_of(&self.shared, space, key), mode)?;
        }
        let at = match known {
            Some(at) => {
                let note = self.accesses.note(at);
                if !note.blind || note.write().is_some() || intent == Intent::Overwrite {
                    return Ok(at);
                }
                // Its blind write has failed or was rolled back, so this is the first real read.
                self.patiently(table, space, |it| {
                    it.accesses.look_again(&it.shared, at, |_| true).then_some(at)
                })?
            }
            None => match self.accesses.add(&self.shared, space, key) {
                Some(at) => at,
                None => {
                    self.patiently(table, space, |it| it.accesses.add(&it.shared, space, key))?
                }
            },
        };
        if !locking {
            self.keep_consistent(at, intent).map_err(|cause| self.conflict(cause))?;
        }
        self.check_lapses().map(|()| at)
    }

    /// Repeats `look` until no committer is in its way.
    #[cold]
    fn patiently(
        &mut self,
        table: &TableInfo,
        space: SpaceId,
        look: impl Fn(&mut Self) -> Option<usize>,
    ) -> Result<usize> {
        let mut wait = RowWait::default();
        loop {
            if let Some(at) = look(self) {
                return Ok(at);
            }
            self.shared.check_live(table, space)?;
            wait.wait(&self.locks).map_err(|error| self.fail(error))?;
        }
    }

    #[inline(always)]
    fn keep_consistent(&mut self, new: usize, intent: Intent) -> Result<(), Conflict> {
        self.accesses.set_blind(new, intent == Intent::Overwrite);
        let admitted = match intent {
            Intent::Overwrite => Admitted::AtHorizon,
            _ => self.horizon.admit(&self.shared, &mut self.accesses, new)?,
        };
        self.go_general(self.horizon.time() == 0);
        if admitted == Admitted::Now { self.watches.check(&self.shared.store) } else { Ok(()) }
    }

    /// The row of the access at `at`, in the transaction's view.
    #[inline(always)]
    pub(super) fn row(&mut self, at: usize) -> Result<Option<RowBytes<'_>>> {
        if let Some(nth) = self.accesses.note(at).write() {
            let row = self.writes.all()[nth].row;
            return Ok(row.len().map(|_| row.of(self.writes.arena())));
        }
        // Whoever locks a row on which we hold a lock will back off without writing.
        self.accesses.stored(at, self.locks.is_locking()).map_err(|()| {
            (self.general, self.quick) = (true, 0);
            super::doom(&mut self.doomed, Error::Conflict(Conflict::RowChanged))
        })
    }
}
