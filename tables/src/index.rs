//! Secondary indexes of either kind, and a table's list of them.

use std::any::Any;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock, Weak};
use std::{fmt, iter};

use crate::definition::IndexKind;
use crate::error::Error;
use crate::key::{
    EncodedKey, MAX_KEY_BYTES, decode_key, encode_key, has_own_part, show_key, sort_key,
};
use crate::store::SpaceId;
use crate::sync::{Acquire, Release};
use crate::table::{TableInfo, Types};
use crate::tree::Tree;
use crate::{Key, Row};

const REPLACE: &str = "use another name, or drop it with `Database::drop_index_named`";

type Extract =
    dyn Fn(&[u8], &dyn Any, &mut Vec<u8>) -> Result<Option<EncodedKey>, Error> + Send + Sync;

#[inline(always)]
fn typed<R: Row>(row: &dyn Any) -> &R {
    row.downcast_ref().expect("a table has one row type")
}

/// An index, whatever its types.
pub struct IndexInfo {
    /// Its name within the table.
    pub name: String,
    /// Where its entries are.
    pub space: SpaceId,
    /// The entries of an ordered index, whose space stays empty.
    pub tree: Option<Tree>,
    /// Set if it only stands in for a required index of this kind.
    pub awaits: Option<IndexKind>,
    /// Prints a key of a unique index.
    pub show_key: fn(&[u8]) -> String,
    /// The type of its keys.
    types: Types,
    extract: Box<Extract>,
    dropped: AtomicBool,
    next: IndexList,
}

impl IndexInfo {
    /// A unique index that is in no table's list yet.
    pub fn unique<S: Key, R: Row>(
        name: &str,
        space: SpaceId,
        key_of: impl Fn(&R) -> Option<S> + Send + Sync + 'static,
    ) -> Arc<Self> {
        let extract = move |_: &[u8], row: &dyn Any, arena: &mut Vec<u8>| {
            key_of(typed(row)).map(|key| encode_key::<S, S>(&key, arena)).transpose()
        };
        Self::new::<S>(name, space, None, Box::new(extract))
    }

    /// The same for an ordered index.
    pub fn ordered<S: Key, K: Key, R: Row>(
        name: &str,
        space: SpaceId,
        key_of: impl Fn(&K, &R) -> Option<S> + Send + Sync + 'static,
    ) -> Arc<Self> {
        let has_own_part = has_own_part::<S>();
        let extract = move |primary: &[u8], row: &dyn Any, arena: &mut Vec<u8>| {
            let (primary, start) = (decode_key::<K>(primary)?, arena.len());
            let Some(key) = key_of(&primary, typed(row)) else { return Ok(None) };
            let keys = (key, primary);
            sort_key(&keys, arena).inspect_err(|_| arena.truncate(start))?;
            if has_own_part && arena.len() - start <= MAX_KEY_BYTES {
                // Only this form is checked to read back. Its length does not count.
                match encode_key::<S, S>(&keys.0, arena) {
                    Ok(encoded) => encoded.forget(arena),
                    Err(Error::KeyTooLarge(_)) => {}
                    Err(error) => {
                        arena.truncate(start);
                        return Err(error);
                    }
                }
            }
            EncodedKey::of_tail(arena, start).map(Some)
        };
        Self::new::<S>(name, space, Some(Tree::default()), Box::new(extract))
    }

    /// Stands in for a required index that has not been declared, and fails every write if it `refuses`.
    pub(crate) fn awaited(
        name: &str,
        space: SpaceId,
        kind: IndexKind,
        table: Weak<TableInfo>,
        refuses: bool,
    ) -> Arc<Self> {
        let index = name.to_owned();
        let refuse = move |_: &[u8], _: &dyn Any, _: &mut Vec<u8>| {
            let table = table.upgrade().map_or_else(String::new, |it| it.name().to_string());
            if refuses { Err(Error::Undeclared { table, index: index.clone() }) } else { Ok(None) }
        };
        let mut info = Self::new::<Vec<u8>>(name, space, None, Box::new(refuse));
        Arc::get_mut(&mut info).expect("it is new").awaits = Some(kind);
        info
    }

    pub fn kind(&self) -> IndexKind {
        self.awaits.unwrap_or(if self.tree.is_some() {
            IndexKind::Ordered
        } else {
            IndexKind::Unique
        })
    }

    /// Fails unless it is of this kind.
    pub fn check_kind(&self, asked: IndexKind) -> Result<(), Error> {
        let words = |kind| match kind {
            IndexKind::Unique => "a unique index",
            IndexKind::Ordered => "an ordered index",
        };
        let (has, asked) = (words(self.kind()), words(asked));
        if has == asked {
            return Ok(());
        }
        let is = if self.awaits.is_some() { "is required as" } else { "is" };
        Err(Error::TypeMismatch {
            name: self.name.clone(),
            has: has.into(),
            asked: asked.into(),
            difference: format!("it {is} {has}, not {asked}; {REPLACE}"),
        })
    }

    /// Fails unless it has these keys.
    pub(crate) fn check_keys<S: 'static>(&self) -> Result<(), Error> {
        self.types.check::<S>(&self.name, |has, asked| {
            format!("its keys are `{has}`, not `{asked}`; {REPLACE}")
        })
    }

    fn new<S: Key>(
        name: &str,
        space: SpaceId,
        tree: Option<Tree>,
        extract: Box<Extract>,
    ) -> Arc<Self> {
        let (name, types, (dropped, next)) = (name.into(), Types::of::<S>(), Default::default());
        Arc::new(Self {
            name,
            space,
            tree,
            awaits: None,
            show_key: show_key::<S>,
            types,
            extract,
            dropped,
            next,
        })
    }

    /// The row's key in a unique index or its entry in an ordered one, if it has one. Runs the user's
    /// closure.
    #[inline]
    pub fn key_of<R: Row>(
        &self,
        (primary, row): (&[u8], &R),
        arena: &mut Vec<u8>,
    ) -> Result<Option<EncodedKey>, Error> {
        (self.extract)(primary, row, arena)
    }

    /// The entries of an index that is known to be ordered.
    #[inline]
    pub fn entries(&self) -> &Tree {
        self.tree.as_ref().expect("it is ordered")
    }

    /// Takes the index out of its table's list.
    pub fn unlist(&self) {
        self.dropped.store(true, Release);
    }
}

impl fmt::Debug for IndexInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IndexInfo").field("name", &self.name).finish_non_exhaustive()
    }
}

/// A table's indexes. It only grows, so that writers can read it without writing anything shared.
#[derive(Debug, Default)]
pub struct IndexList(OnceLock<Arc<IndexInfo>>);

impl IndexList {
    /// Whether the table has no index now.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0.get().is_none() || self.iter().next().is_none()
    }

    /// The indexes that have not been dropped. It follows a link only after it has looked at the index before
    /// it, so whoever skips a stand-in sees the index that took its place.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &Arc<IndexInfo>> {
        let mut rest = self;
        iter::from_fn(move || rest.0.get().inspect(|&index| rest = &index.next))
            .filter(|index| !index.dropped.load(Acquire))
    }

    /// Whether the index has been added, even if it has been dropped since.
    pub fn has_had(&self, space: SpaceId) -> bool {
        iter::successors(self.0.get(), |index| index.next.0.get()).any(|index| index.space == space)
    }

    /// Adds an index at the end.
    pub fn push(&self, mut index: Arc<IndexInfo>) {
        let mut list = self;
        while let Err(refused) = list.0.set(index) {
            index = refused;
            list = &list.0.wait().next;
        }
    }
}

impl Drop for IndexList {
    /// Not by recursion: an index may have been dropped and made again any number of times.
    fn drop(&mut self) {
        let mut next = self.0.take();
        while let Some(mut index) = next.and_then(Arc::into_inner) {
            next = index.next.0.take();
        }
    }
}
