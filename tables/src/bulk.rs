//! Rows on their way out of the store into a checkpoint, and back in at recovery.

use dlht::{Namespace, NoRoom};

use crate::reader::Reader;
use crate::store::{SpaceId, Store};
use crate::versioned::{VersionedRow, record};

impl Store {
    /// The number of rows and secondary keys.
    pub fn keys(&self) -> usize {
        self.map.len()
    }

    /// Visits the `part`th of `parts` shares of all namespaces, under one guard and without shadows.
    pub fn export<E>(
        &self,
        part: usize,
        parts: usize,
        mut visit: impl FnMut(Namespace, &[u8], VersionedRow<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let guard = self.map.pin();
        let mut entries = guard.iter_part(part, parts);
        entries.try_for_each(|it| visit(it.namespace(), it.key(), VersionedRow(it.value())))
    }

    pub fn importer(&self) -> Importer<'_> {
        Importer { store: self, reader: self.reader() }
    }
}

/// Writes to spaces that no transaction can commit to. Each key is written by one thread only.
#[derive(Debug)]
pub struct Importer<'s> {
    store: &'s Store,
    reader: Reader<'s>,
}

impl Importer<'_> {
    /// Stores or removes the key's row, unless it has one with at least this stamp.
    #[inline]
    pub fn apply(
        &self,
        space: SpaceId,
        key: &[u8],
        row: Option<&[u8]>,
        stamp: u64,
    ) -> Result<(), NoRoom> {
        let namespace = space.namespace();
        row.inspect(|bytes| self.store.note_row(space, bytes.len()));
        let Self { store, reader } = self;
        match (reader.0.get(namespace, key).map(VersionedRow), row) {
            (Some(old), _) if old.version().stamp() >= stamp => {}
            (Some(old), Some(bytes)) if old.try_overwrite(bytes.into(), stamp) => {}
            (Some(old), Some(bytes)) => {
                reader.0.prepare_replace(namespace, key, record(bytes, stamp))?.commit();
                reader.note_replaced(store, (space, key), old, bytes.len());
            }
            (None, Some(bytes)) => {
                assert!(store.fill(space, key, bytes, stamp)?, "no other thread writes this key");
            }
            (_, None) => reader.remove(store, space, key),
        }
        Ok(())
    }
}
