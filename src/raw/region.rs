//! Zeroed arrays whose pages cost nothing until they are touched.

use std::alloc::{self, Layout};
use std::ops::Deref;
use std::ptr::NonNull;

use super::bucket::{Bucket, Link};
use crate::sync::AtomicBool;
use crate::{NoRoom, sys};

/// # Safety
/// All zeroes is the default value of the type, which is `Send` and `Sync`, has no destructor and
/// is aligned to at most [`LINE`]. (Under loom the elements are constructed and dropped instead.)
pub(crate) unsafe trait Zeroable: Default {}

// SAFETY: atomics only.
unsafe impl Zeroable for Bucket {}
// SAFETY: atomics only.
unsafe impl Zeroable for Link {}
// SAFETY: zero is `false`.
unsafe impl Zeroable for AtomicBool {}

const LINE: usize = 64;

pub(crate) struct Region<T: Zeroable> {
    start: NonNull<T>,
    len: usize,
    /// The allocation, within which `start` is aligned.
    base: NonNull<u8>,
    layout: Layout,
    mapped: bool,
}

impl<T: Zeroable> Region<T> {
    pub(crate) fn new(len: usize) -> Result<Self, NoRoom> {
        let bytes = len.checked_mul(size_of::<T>()).ok_or(NoRoom::TooLarge)?;
        let huge = sys::HUGE_PAGE.filter(|&page| bytes >= page);
        let align = huge.unwrap_or(LINE);
        // Aligning by hand lets the allocator use `calloc`, which does not touch fresh pages.
        let size = bytes.next_multiple_of(align) + align;
        let layout = Layout::array::<u8>(size).map_err(|_| NoRoom::TooLarge)?;
        let base = match huge {
            Some(_) => sys::map_huge(size),
            // SAFETY: the size is not zero.
            None => NonNull::new(unsafe { alloc::alloc_zeroed(layout) }),
        }
        .ok_or(NoRoom::OutOfMemory)?;
        // SAFETY: the allocation has `align` spare bytes.
        let start = unsafe { base.add(base.addr().get().wrapping_neg() % align) }.cast::<T>();
        if cfg!(dlht_loom) {
            // SAFETY: within the allocation, and aligned.
            (0..len).for_each(|i| unsafe { start.add(i).write(T::default()) });
        }
        Ok(Self { start, len, base, layout, mapped: huge.is_some() })
    }
}

impl<T: Zeroable> Deref for Region<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: `new` allocated `len` elements, which `Zeroable` makes valid.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl<T: Zeroable> Drop for Region<T> {
    fn drop(&mut self) {
        // SAFETY: `new` made the elements and the allocation in just this way.
        unsafe {
            NonNull::slice_from_raw_parts(self.start, self.len).drop_in_place();
            if self.mapped {
                sys::unmap(self.base, self.layout.size());
            } else {
                alloc::dealloc(self.base.as_ptr(), self.layout);
            }
        }
    }
}
