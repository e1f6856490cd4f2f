//! The keys that a transaction has used, with what it saw of them.
//!
//! Invariant: no key is here twice, and `keys` holds the long keys of these accesses and at most one
//! more, which is being looked up.

use std::sync::Arc;

use dlht_tables::AsKey;
use dlht_tables::internal::{
    EncodedKey, Read, ReadSet, Reader, RowBuffer, RowBytes, SpaceId, Store, encode_key,
};

use crate::error::Result;
use crate::keyed::{Places, recycle};
use crate::lock::Name;
use crate::protocol::shared::Shared;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Note {
    pub(crate) space: SpaceId,
    key: EncodedKey,
    /// One more than its place among the writes, or 0.
    write: u32,
    /// For a miss: the low bits of its grave's stamp.
    pub(crate) grave: u32,
    /// Whether the key had a row when it was seen.
    pub(crate) existed: bool,
    /// The transaction has not been told what was seen, so that need not stay true.
    pub(crate) blind: bool,
}

impl Note {
    #[inline(always)]
    pub(crate) fn write(&self) -> Option<usize> {
        (self.write as usize).checked_sub(1)
    }

    #[inline(always)]
    fn is(&self, space: SpaceId, key: &EncodedKey, arena: &[u8]) -> bool {
        self.space == space && key.same(&self.key, arena)
    }
}

#[derive(Debug)]
pub(crate) struct Accesses {
    set: ReadSet<Note>,
    places: Places,
    keys: Vec<u8>,
    buffer: RowBuffer,
}

/// Looks a key up. `None` if a committer is in the middle of changing it.
#[inline(always)]
fn look<'g>(
    shared: &Shared,
    reader: &'g Reader<'_>,
    (space, key): (SpaceId, EncodedKey),
    arena: &[u8],
) -> Option<Read<'g, Note>> {
    let sight = reader.settled(space, key.bytes(arena))?;
    let existed = sight.row().is_some();
    let grave = match existed {
        true => 0,
        false => shared.removals.stamp(shared.key_name(space, &key, arena)) as u32,
    };
    Some(Read { sight, note: Note { space, key, write: 0, grave, existed, blind: false } })
}

/// The end of `Accesses::add_quickly`.
#[inline(always)]
fn join<'g>(
    (store, shared, lapses): (&Store, &Shared, u64),
    reads: &mut Vec<Read<'g, Note>>,
    new: Read<'g, Note>,
    arena: &mut Vec<u8>,
) -> Option<usize> {
    let (Note { space, key, .. }, count) = (new.note, reads.len());
    if !store.is_live(space) || shared.lapses.count() != lapses {
        return None;
    }
    for read in reads.iter() {
        if !read.sight.stands() {
            return None;
        }
        // Two sights of one key that both stand are of one word.
        if read.sight.is_of_same_word(&new.sight) {
            return known(reads, (space, key), arena);
        }
    }
    reads.push(new);
    Some(count)
}

#[inline(never)]
fn known(
    reads: &[Read<'_, Note>],
    (space, key): (SpaceId, EncodedKey),
    arena: &mut Vec<u8>,
) -> Option<usize> {
    let at = reads.iter().position(|read| read.note.is(space, &key, arena))?;
    let Read { sight, note } = &reads[at];
    (note.write == 0 && !note.blind && sight.stands()).then(|| key.forget(arena))?;
    Some(at)
}

impl Accesses {
    pub(crate) fn new(store: Arc<Store>) -> Self {
        let (places, keys, buffer) = Default::default();
        Self { set: ReadSet::new(store), places, keys, buffer }
    }

    #[inline(always)]
    pub(crate) fn pin(&mut self) {
        self.set.pin();
    }

    /// Lets go of the guard. The notes stay.
    pub(crate) fn unpin(&mut self) {
        self.set.unpin();
    }

    /// Forgets all, and lets go of the guard, if the transaction has only used `add_quickly`.
    #[inline(always)]
    pub(crate) fn clear_quickly(&mut self) {
        self.set.edit(|reads| reads.clear());
        self.set.unpin();
        self.keys.clear();
    }

    /// What must come before `clear_quickly` otherwise.
    pub(crate) fn shed(&mut self) {
        #[allow(clippy::redundant_closure, reason = "it must work for every lifetime")]
        self.set.edit(|reads| recycle(reads));
        self.places.clear();
        recycle(&mut self.keys);
    }

    #[inline(always)]
    pub(crate) fn reader(&self) -> &Reader<'_> {
        self.set.reader()
    }

    #[inline(always)]
    pub(crate) fn all(&self) -> &[Read<'_, Note>] {
        self.set.reads()
    }

    #[inline(always)]
    pub(crate) fn all_stand(&self) -> bool {
        // Not `all`, which is not inlined here.
        for read in self.all() {
            if !read.sight.stands() {
                return false;
            }
        }
        true
    }

    #[inline(always)]
    pub(crate) fn note(&self, at: usize) -> &Note {
        &self.all()[at].note
    }

    #[inline(always)]
    pub(crate) fn key<'a>(&'a self, note: &'a Note) -> &'a [u8] {
        note.key.bytes(&self.keys)
    }

    /// The bytes of a result of `encode`.
    pub(crate) fn bytes<'a>(&'a self, key: &'a EncodedKey) -> &'a [u8] {
        key.bytes(&self.keys)
    }

    #[inline(always)]
    pub(crate) fn name(&self, shared: &Shared, note: &Note) -> Name {
        self.name_of(shared, note.space, note.key)
    }

    #[inline(always)]
    pub(crate) fn name_of(&self, shared: &Shared, space: SpaceId, key: EncodedKey) -> Name {
        shared.key_name(space, &key, &self.keys)
    }

    /// The result must be added, or given to `forget`.
    #[inline(always)]
    pub(crate) fn encode<K>(&mut self, key: &(impl AsKey<K> + ?Sized)) -> Result<EncodedKey> {
        Ok(encode_key(key, &mut self.keys)?)
    }

    #[inline(always)]
    pub(crate) fn forget(&mut self, key: EncodedKey) {
        key.forget(&mut self.keys);
    }

    /// The common read, in one pass: finds or adds a key that has not been written, if there are fewer
    /// than `limit`, no committer is in the way, all earlier reads stand, and the count of `lapses` is the
    /// same. Returns its place and, if it has a row, the length of what was copied. `None` means that nothing
    /// has happened.
    #[inline(always)]
    pub(crate) fn add_quickly(
        &mut self,
        shared: &Shared,
        (space, key): (SpaceId, EncodedKey),
        (limit, lapses): (usize, u64),
        copies: bool,
    ) -> Option<(usize, Option<usize>)> {
        let Self { set, keys, buffer, .. } = self;
        set.look(
            #[inline(always)]
            |store, reader, reads| {
                if reads.len() >= limit {
                    return None;
                }
                let sight = reader.settled(space, key.bytes(keys))?;
                let note = Note { space, key, write: 0, grave: 0, existed: true, blind: false };
                let Some((row, version)) = sight.row() else {
                    let grave = shared.removals.stamp(shared.key_name(space, &key, keys)) as u32;
                    let note = Note { grave, existed: false, ..note };
                    return Some((
                        join((store, shared, lapses), reads, Read { sight, note }, keys)?,
                        None,
                    ));
                };
                let len = if copies { row.copy(version, buffer)? } else { 0 };
                if copies && !sight.stands() {
                    return None;
                }
                Some((join((store, shared, lapses), reads, Read { sight, note }, keys)?, Some(len)))
            },
        )
    }

    /// What `add_quickly` copied.
    #[inline(always)]
    pub(crate) fn copied(&self, len: usize) -> RowBytes<'_> {
        self.buffer.row(len)
    }

    #[inline(always)]
    pub(crate) fn find(&self, shared: &Shared, space: SpaceId, key: EncodedKey) -> Option<usize> {
        self.places.find(
            self.all(),
            move || self.name_of(shared, space, key).bits(),
            #[inline(always)]
            move |read| read.note.is(space, &key, &self.keys),
        )
    }

    /// As `find`, for a key that is not in the arena.
    pub(crate) fn find_bytes(&self, shared: &Shared, space: SpaceId, key: &[u8]) -> Option<usize> {
        let name = || shared.key_name(space, &EncodedKey::whole(key), key).bits();
        self.places
            .find(self.all(), name, |read| read.note.space == space && self.key(&read.note) == key)
    }

    /// Adds a new key of a live space, unless a committer is in the middle of changing it.
    #[inline(always)]
    pub(crate) fn add(
        &mut self,
        shared: &Shared,
        space: SpaceId,
        key: EncodedKey,
    ) -> Option<usize> {
        let Self { set, keys, places, .. } = self;
        set.look(
            #[inline(always)]
            |store, reader, reads| {
                let new =
                    look(shared, reader, (space, key), keys).filter(|_| store.is_live(space))?;
                assert!(reads.len() < u32::MAX as usize, "a transaction has fewer than 2^32 keys");
                reads.push(new);
                places.catch_up(reads, |it| {
                    shared.key_name(it.note.space, &it.note.key, keys).bits()
                });
                Some(reads.len() - 1)
            },
        )
    }

    /// Looks at a key again, and takes what it finds if that is settled and `accept` agrees, which is
    /// told whether it is a row.
    pub(crate) fn look_again(
        &mut self,
        shared: &Shared,
        at: usize,
        accept: impl FnOnce(bool) -> bool,
    ) -> bool {
        let keys = &self.keys;
        self.set.look(|store, reader, reads| {
            let Note { space, key, write, blind, .. } = reads[at].note;
            let new = look(shared, reader, (space, key), keys)
                .filter(|new| store.is_live(space) && accept(new.note.existed));
            new.map(|new| reads[at] = Read { note: Note { write, blind, ..new.note }, ..new })
                .is_some()
        })
    }

    /// Finds a row that was locked before the guard was let go.
    pub(crate) fn find_locked(&mut self, at: usize) {
        let keys = &self.keys;
        self.set.look(|_, reader, reads| {
            let Read { sight, note } = &mut reads[at];
            *sight = reader.locked(note.space, note.key.bytes(keys));
        });
    }

    /// Notes that the transaction's own shadow insert keeps the key absent.
    pub(crate) fn settle(&mut self, at: usize) {
        self.set.settle(at);
    }

    /// Makes `nth` the key's write and gives its space, or gives the write that it has.
    #[inline(always)]
    pub(crate) fn claim(&mut self, at: usize, nth: usize) -> Result<SpaceId, usize> {
        self.set.edit(
            #[inline(always)]
            |reads| {
                let note = &mut reads[at].note;
                note.write().map_or(Ok(()), Err)?;
                note.write = nth as u32 + 1;
                Ok(note.space)
            },
        )
    }

    pub(crate) fn unclaim(&mut self, at: usize) {
        self.set.edit(|reads| reads[at].note.write = 0);
    }

    #[inline(always)]
    pub(crate) fn set_blind(&mut self, at: usize, blind: bool) {
        self.set.edit(|reads| reads[at].note.blind = blind);
    }

    /// Takes items off `rest` and locks their rows, while those are as they were seen and have room.
    /// `target` gives an item's place and length, and `locked` is told each stamp.
    #[inline(always)]
    pub(crate) fn lock_in_place<T>(
        &mut self,
        rest: &mut &[T],
        target: impl Fn(&T) -> (usize, usize),
        mut locked: impl FnMut(u64),
    ) {
        self.set.edit(|reads| {
            let reads = &mut reads[..];
            while let [first, others @ ..] = *rest {
                let (at, len) = target(first);
                let sight = &mut reads[at].sight;
                match sight.row() {
                    Some((row, version)) if row.fits(len) && sight.try_lock() => {
                        locked(version.stamp())
                    }
                    _ => return,
                }
                *rest = others;
            }
        });
    }

    pub(crate) fn try_lock(&mut self, at: usize) -> bool {
        self.set.edit(|reads| reads[at].sight.try_lock())
    }

    /// Does nothing unless the row was locked.
    pub(crate) fn unlock(&mut self, at: usize) {
        self.set.edit(|reads| reads[at].sight.unlock());
    }

    /// The row that was seen, if any, or `Err` if it has changed. With `ignore_lock`, a committer that
    /// has locked it is known to back off without writing.
    #[inline(always)]
    pub(crate) fn stored(
        &mut self,
        at: usize,
        ignore_lock: bool,
    ) -> Result<Option<RowBytes<'_>>, ()> {
        let Some((row, version)) = self.set.reads()[at].sight.row() else { return Ok(None) };
        let (bytes, now) = row.read(version, &mut self.buffer);
        let same = now == version || ignore_lock && now.unlocked() == version;
        if same { Ok(Some(bytes)) } else { Err(()) }
    }
}
