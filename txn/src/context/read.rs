//! Reads of one key.

use dlht_tables::AsKey;
use dlht_tables::engine::sync::{Acquire, SeqCst};
use dlht_tables::engine::{EncodedKey, Found, SpaceId, TableInfo, encode_key};

use super::{Access, Context, RowWait, Seen, Write};
use crate::lock::Mode;
use crate::{Conflict, Error, Result};

impl Context {
    /// Adds the key to the read set unless it is there, and returns its place. `space` is `table`
    /// or one of its indexes; `intent` is the lock that a locking transaction needs.
    ///
    /// It is compiled for each type of key, so that a fixed length is a constant.
    #[inline(never)]
    pub(crate) fn access_key<K>(
        &mut self,
        table: &TableInfo,
        space: SpaceId,
        key: &(impl AsKey<K> + ?Sized),
        intent: Mode,
    ) -> Result<usize> {
        let key = encode_key(key, &mut self.keys)?;
        self.access_inline(table, space, key, intent)
    }

    /// As `access_key`, for a key that is encoded.
    #[inline(never)]
    pub(crate) fn access(
        &mut self,
        table: &TableInfo,
        space: SpaceId,
        key: EncodedKey,
        intent: Mode,
    ) -> Result<usize> {
        self.access_inline(table, space, key, intent)
    }

    #[inline(always)]
    fn access_inline(
        &mut self,
        table: &TableInfo,
        space: SpaceId,
        key: EncodedKey,
        intent: Mode,
    ) -> Result<usize> {
        self.check_open()?;
        if self.locking {
            self.lock_key(table, space, key, intent)?;
        }
        if let Some(at) = self.find(space, key) {
            key.forget(&mut self.keys);
            return self.engine.check_live(table, space).map(|()| at);
        }
        // Before any look at the table's list of indexes. Acquire pairs with `indexes_changed`.
        let index_version = self.session.store().space(space).index_version.load(Acquire);
        let is_index = space != table.space;
        let access =
            |seen| Access { space, key, seen, write: Write::None, index_version, is_index };
        // Each arm builds its own, which keeps the common one in registers.
        match self.look(space, key) {
            Some(Seen::Row(row, version)) => self.add(table, access(Seen::Row(row, version))),
            Some(absent) => self.add_other(table, access(absent)),
            None => {
                let seen = self.look_patiently(table, space, key)?;
                self.add_other(table, access(seen))
            }
        }
    }

    #[inline(always)]
    fn add(&mut self, table: &TableInfo, access: Access) -> Result<usize> {
        self.engine.check_live(table, access.space)?;
        if access.is_index && self.has_writes {
            self.check_index_has_own_writes(table, access.space)?;
        }
        let (engine, keys) = (&self.engine, &self.keys);
        let at = self
            .accesses
            .push(access, |access| engine.key_name(access.space, &access.key, keys).bits());
        if !self.locking {
            self.keep_consistent(at).map_err(|cause| self.conflict(cause))?;
        }
        Ok(at)
    }

    #[inline(never)]
    fn add_other(&mut self, table: &TableInfo, access: Access) -> Result<usize> {
        self.add(table, access)
    }

    /// Fails if the transaction wrote the table before it had this index. It looks back only as far
    /// as the index's last use, so the cost is linear.
    #[inline(never)]
    fn check_index_has_own_writes(&mut self, table: &TableInfo, index: SpaceId) -> Result<()> {
        let since = self.engine.store.space(index).listed_since.load(Acquire);
        let mut earlier = self.accesses.iter().rev().take_while(|access| access.space != index);
        let is_missing = |access: &Access| {
            access.space == table.space
                && access.write != Write::None
                && access.index_version.wrapping_sub(since).cast_signed() < 0
        };
        if earlier.any(is_missing) { Err(self.conflict(Conflict::IndexChanged)) } else { Ok(()) }
    }

    #[inline(always)]
    fn find(&self, space: SpaceId, key: EncodedKey) -> Option<usize> {
        let hash = move || self.engine.key_name(space, &key, &self.keys).bits();
        self.accesses.find(
            hash,
            #[inline(always)]
            move |access| access.space == space && key.same(&access.key, &self.keys),
        )
    }

    #[inline(never)]
    fn lock_key(
        &mut self,
        table: &TableInfo,
        space: SpaceId,
        key: EncodedKey,
        intent: Mode,
    ) -> Result<()> {
        self.engine.check_live(table, space)?;
        let name = self.engine.key_name(space, &key, &self.keys);
        let written = self.written_before.binary_search(&name).is_ok();
        self.lock(name, if written { Mode::Exclusive } else { intent })
    }

    /// What the index says of the key, unless a committer is in the middle of changing it.
    #[inline(always)]
    fn look(&mut self, space: SpaceId, key: EncodedKey) -> Option<Seen> {
        match self.session.lookup(space, key.bytes(&self.keys)) {
            Found::Row(row) => {
                let version = self.session.row(row).version();
                version.is_settled().then_some(Seen::Row(row, version))
            }
            Found::Shadowed => None,
            Found::Absent(bin) => self.look_at_miss(space, key, bin),
        }
    }

    /// The removal stamp must date from a time when the key was absent, hence the second look-up.
    /// SeqCst pairs with `shadow_insert`: a later insert of the key reads this stamp or a higher one.
    #[inline(always)]
    fn look_at_miss(
        &self,
        space: SpaceId,
        key: EncodedKey,
        bin: dlht::allocator::BinVersion,
    ) -> Option<Seen> {
        let removals =
            self.engine.removals(self.engine.key_name(space, &key, &self.keys)).load(SeqCst);
        let again = self.session.reader().lookup(space, key.bytes(&self.keys));
        matches!(again, Found::Absent(now) if now == bin).then_some(Seen::Absent(bin, removals))
    }

    #[cold]
    fn look_patiently(
        &mut self,
        table: &TableInfo,
        space: SpaceId,
        key: EncodedKey,
    ) -> Result<Seen> {
        let mut wait = RowWait::default();
        loop {
            self.engine.check_live(table, space)?;
            wait.wait(self.locking.then_some(&self.locker)).map_err(|error| self.fail(error))?;
            if let Some(seen) = self.look(space, key) {
                return Ok(seen);
            }
        }
    }

    /// Whether the key is present, in the transaction's view.
    #[inline(always)]
    pub(crate) fn exists(&self, at: usize) -> bool {
        let access = &self.accesses[at];
        matches!((access.write, access.seen), (Write::Put { .. }, _) | (Write::None, Seen::Row(..)))
    }

    /// The key's row, in the transaction's view.
    #[inline(always)]
    pub(crate) fn bytes(&mut self, at: usize) -> Result<Option<&[u8]>> {
        let access = &self.accesses[at];
        match (access.write, access.seen) {
            (Write::None, Seen::Row(row, version)) => {
                let (bytes, now) = self.session.row(row).read(version, &mut self.buffer);
                // Whoever locks a row on which we hold a lock will back off without writing.
                if now == version || self.locking && now.unlocked() == version {
                    return Ok(Some(bytes));
                }
                Err(super::note(&mut self.doomed, Error::Conflict(Conflict::RowChanged)))
            }
            (Write::Put { start, len }, _) => Ok(Some(&self.rows[start..][..len as usize])),
            _ => Ok(None),
        }
    }
}
