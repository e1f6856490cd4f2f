//! The token of a shadow insert.

use std::fmt;
use std::mem::ManuallyDrop;

use crate::raw::{Key, Word};

/// An insert into the table `T` that holds its key but is not yet visible.
///
/// Until it is committed, reads, iterators and `len` do not see the key, and other inserts of it
/// fail with [`Shadowed`](crate::InsertError::Shadowed). It survives resizes, holds back no memory,
/// and may move to another thread. Dropping it aborts it.
///
/// ```
/// use dlht::{InlinedMap, InsertError};
///
/// let map = InlinedMap::<u32, u32>::new();
/// let shadow = map.shadow_insert(1, 10)?;
/// assert_eq!(map.get(&1), None);
/// assert_eq!(map.insert(1, 11), Err(InsertError::Shadowed));
/// shadow.commit();
/// assert_eq!(map.get(&1), Some(10));
/// # Ok::<_, InsertError<u32>>(())
/// ```
#[must_use = "a shadow insert is aborted when it is dropped"]
pub struct Shadow<'m, T> {
    table: &'m T,
    key: Key,
    value: Word,
    settle: Settle<T>,
}

/// Commits (`true`) or aborts a shadow insert. Safety: it may be called once for each.
pub(crate) type Settle<T> = unsafe fn(&T, Key, Word, bool);

// SAFETY: the token is a `&T`; its record is the table's, and `T: Sync` lets any thread drop it.
unsafe impl<T: Sync> Send for Shadow<'_, T> {}
// SAFETY: a shared token gives access to nothing.
unsafe impl<T: Sync> Sync for Shadow<'_, T> {}

impl<'m, T> Shadow<'m, T> {
    /// # Safety
    /// The caller has just shadow-inserted `key` with `value` into `table`, and makes one token.
    #[inline]
    pub(crate) unsafe fn new(table: &'m T, key: Key, value: Word, settle: Settle<T>) -> Self {
        Self { table, key, value, settle }
    }

    /// Makes the entry visible. This cannot fail.
    #[inline]
    pub fn commit(self) {
        let this = ManuallyDrop::new(self);
        // SAFETY: the token is consumed without being dropped.
        unsafe { (this.settle)(this.table, this.key, this.value, true) };
    }

    /// Gives the key up, as dropping the token does.
    #[inline]
    pub fn abort(self) {}
}

impl<T> Drop for Shadow<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `commit` was not called.
        unsafe { (self.settle)(self.table, self.key, self.value, false) };
    }
}

impl<T> fmt::Debug for Shadow<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shadow").finish_non_exhaustive()
    }
}
