//! A transaction's hold on the store: a guard, the rows found under it, and its unfinished writes.
//!
//! A transaction has no lifetime parameter and moves between threads, so these borrows are kept
//! beside their owner. Invariant HELD: every `'static` below really borrows from `store`, which is
//! dropped last; `rows` was found under `reader` and is emptied before that is dropped.

use std::sync::Arc;

use dlht::allocator::{BinVersion, Guard, Hint, Lookup, Replacement};
use dlht::{InsertError, NoRoom, Shadow};

use crate::store::{Map, SpaceId, Store};
use crate::sync::AtomicU64;
use crate::versioned::{VersionedRow, record};

/// What a look-up found. `T` is the row, or its number in a session.
#[derive(Clone, Copy, Debug)]
pub enum Found<T> {
    Row(T),
    Shadowed,
    Absent(BinVersion),
}

/// A guard on the store.
#[derive(Debug)]
pub struct Reader<'s>(Guard<'s, [AtomicU64]>);

impl Store {
    #[inline(always)]
    pub fn reader(&self) -> Reader<'_> {
        Reader(self.map.pin())
    }
}

impl Reader<'_> {
    #[inline(always)]
    pub fn lookup(&self, space: SpaceId, key: &[u8]) -> Found<VersionedRow<'_>> {
        match self.0.lookup(space.namespace(), key) {
            Lookup::Found(words) => Found::Row(VersionedRow(words)),
            Lookup::Shadowed => Found::Shadowed,
            Lookup::Absent(version) => Found::Absent(version),
        }
    }

    /// Every key of a space, with its row, or with `None` for a shadow insert.
    pub fn scan(
        &self,
        space: SpaceId,
    ) -> impl Iterator<Item = (impl AsRef<[u8]>, Option<VersionedRow<'_>>)> {
        struct KeyOf<'g>(dlht::allocator::Entry<'g, [AtomicU64]>);

        impl AsRef<[u8]> for KeyOf<'_> {
            #[inline]
            fn as_ref(&self) -> &[u8] {
                self.0.key()
            }
        }

        let entries = self.0.iter().in_namespace(space.namespace()).with_shadows();
        entries
            .map(|entry| (KeyOf(entry), (!entry.is_shadow()).then(|| VersionedRow(entry.value()))))
    }

    #[inline(always)]
    pub fn hint(&self, space: SpaceId, key: &[u8], bytes: usize) -> Hint {
        self.0.hint(space.namespace(), key, bytes)
    }

    /// Prefetches all that the hints lead to, and empties the list.
    pub fn prefetch(&self, hints: &mut Vec<Hint>) {
        self.0.prefetch_hints(hints);
        hints.clear();
    }

    /// Takes a row that the caller has locked out of the index.
    #[inline]
    pub fn remove(&self, space: SpaceId, key: &[u8]) {
        self.0.remove(space.namespace(), key);
    }
}

/// A row that a session has found. It is good until the session is unpinned.
#[derive(Clone, Copy, Debug)]
pub struct RowId(u32);

#[derive(Debug)]
pub struct Session {
    rows: Vec<&'static [AtomicU64]>,
    shadows: Vec<Shadow<'static, Map>>,
    replacements: Vec<Replacement<'static, Map>>,
    reader: Option<Reader<'static>>,
    store: Arc<Store>,
}

impl Session {
    pub fn new(store: Arc<Store>) -> Self {
        Self {
            rows: Vec::new(),
            shadows: Vec::new(),
            replacements: Vec::new(),
            reader: None,
            store,
        }
    }

    #[inline(always)]
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// Takes a guard, unless the session has one.
    #[inline(always)]
    pub fn pin(&mut self) {
        if self.reader.is_none() {
            // SAFETY: HELD.
            self.reader = Some(unsafe { &*Arc::as_ptr(&self.store) }.reader());
        }
    }

    /// Lets go of the guard and the rows. Unfinished writes stay.
    #[inline(always)]
    pub fn unpin(&mut self) {
        self.rows.clear();
        self.reader = None;
    }

    /// The guard of a pinned session.
    #[inline(always)]
    pub fn reader(&self) -> &Reader<'_> {
        pinned(&self.reader)
    }

    #[inline(always)]
    pub fn row(&self, id: RowId) -> VersionedRow<'_> {
        VersionedRow(self.rows[id.0 as usize])
    }

    #[inline(always)]
    pub fn lookup(&mut self, space: SpaceId, key: &[u8]) -> Found<RowId> {
        match pinned(&self.reader).lookup(space, key) {
            // SAFETY: found under `self.reader`.
            Found::Row(row) => Found::Row(unsafe { keep(&mut self.rows, row.0) }),
            Found::Shadowed => Found::Shadowed,
            Found::Absent(version) => Found::Absent(version),
        }
    }

    /// Shadow-inserts a row, whose stamp the caller sets before `commit_writes`.
    #[inline]
    pub fn shadow_insert(
        &mut self,
        space: SpaceId,
        key: &[u8],
        bytes: &[u8],
    ) -> Result<RowId, InsertError> {
        self.store.note_row(space, bytes.len());
        let (shadow, row) =
            pinned(&self.reader).0.shadow_insert(space.namespace(), key, record(bytes, 0))?;
        self.shadows.push(shadow);
        // SAFETY: lent by `self.reader`.
        Ok(unsafe { keep(&mut self.rows, row) })
    }

    /// Makes the record that `commit_writes` will put in place of a row that the caller has locked.
    pub fn prepare_replace(
        &mut self,
        space: SpaceId,
        key: &[u8],
        bytes: &[u8],
        stamp: u64,
    ) -> Result<(), NoRoom> {
        self.store.note_row(space, bytes.len());
        let guard = &pinned(&self.reader).0;
        self.replacements.push(guard.prepare_replace(
            space.namespace(),
            key,
            record(bytes, stamp),
        )?);
        Ok(())
    }

    /// Publishes the shadow inserts and the replacements.
    #[inline]
    pub fn commit_writes(&mut self) {
        while let Some(shadow) = self.shadows.pop() {
            shadow.commit();
        }
        while let Some(replacement) = self.replacements.pop() {
            let replaced = replacement.commit();
            debug_assert!(replaced, "a locked row stays in the index");
        }
    }

    /// Gives up the shadow inserts and the replacements.
    pub fn abort_writes(&mut self) {
        self.shadows.clear();
        self.replacements.clear();
    }
}

#[inline(always)]
fn pinned<'a>(reader: &'a Option<Reader<'static>>) -> &'a Reader<'static> {
    reader.as_ref().expect("the session is pinned")
}

/// # Safety
/// `rows` and `row` belong to one session: the row was lent by its present guard.
#[inline(always)]
unsafe fn keep(rows: &mut Vec<&'static [AtomicU64]>, row: &[AtomicU64]) -> RowId {
    let id = RowId(u32::try_from(rows.len()).expect("a transaction has fewer than 2^32 rows"));
    // SAFETY: HELD.
    rows.push(unsafe { &*std::ptr::from_ref(row) });
    id
}
