//! What a record can hold, and what it can be made from.

use std::alloc::Layout;
use std::mem::{self, MaybeUninit};
use std::{fmt, ptr};

/// The value type of an [`AllocatorMap`](crate::AllocatorMap): any sized type, a slice, or `str`.
///
/// A sized value is stored with no size header. This trait is sealed.
pub trait Value: sealed::Value {}

impl<V: sealed::Value + ?Sized> Value for V {}

/// What a value of type `V` can be written from, straight into its record.
///
/// | `V` | From |
/// |---|---|
/// | sized `T` | `T` |
/// | `[T]` | `Vec<T>`, [`from_fn`]; if `T: Clone`, also `&[T]`, `&[T; N]` and `&Vec<T>` |
/// | `str` | `&str`, `&String`, `String` |
///
/// This trait is sealed.
pub trait IntoValue<V: Value + ?Sized>: sealed::IntoValue<V> {}

impl<V: Value + ?Sized, T: sealed::IntoValue<V>> IntoValue<V> for T {}

/// A bound on a public trait brings these items into the caller's scope, hence their prefix.
pub(crate) mod sealed {
    use std::alloc::Layout;

    pub trait Value {
        /// A form of the value that a deserializer can make.
        type DlhtOwned: IntoValue<Self>;

        /// Whether the record stores a number of elements.
        const DLHT_HAS_LEN: bool;
        /// How much of a value a batch prefetches.
        const DLHT_FIRST_BYTES: usize = 40;

        fn dlht_layout(len: usize) -> Option<Layout>;

        fn dlht_pointer(start: *mut u8, len: usize) -> *mut Self;
    }

    pub trait IntoValue<V: ?Sized> {
        fn dlht_elements(&self) -> usize;

        /// Writes the value. If this panics, nothing is left to drop.
        ///
        /// # Safety
        /// `start` is valid for writes of `V::dlht_layout(self.dlht_elements())`.
        unsafe fn dlht_write(self, start: *mut u8);
    }
}

impl<T> sealed::Value for T {
    type DlhtOwned = T;

    const DLHT_HAS_LEN: bool = false;
    const DLHT_FIRST_BYTES: usize = if size_of::<T>() < 128 { size_of::<T>() } else { 128 };

    #[inline(always)]
    fn dlht_layout(_: usize) -> Option<Layout> {
        Some(Layout::new::<T>())
    }

    #[inline(always)]
    fn dlht_pointer(start: *mut u8, _: usize) -> *mut T {
        start.cast()
    }
}

impl<T> sealed::Value for [T] {
    type DlhtOwned = Vec<T>;

    const DLHT_HAS_LEN: bool = true;

    #[inline(always)]
    fn dlht_layout(len: usize) -> Option<Layout> {
        Layout::array::<T>(len).ok()
    }

    #[inline(always)]
    fn dlht_pointer(start: *mut u8, len: usize) -> *mut [T] {
        ptr::slice_from_raw_parts_mut(start.cast(), len)
    }
}

impl sealed::Value for str {
    type DlhtOwned = String;

    const DLHT_HAS_LEN: bool = true;

    #[inline(always)]
    fn dlht_layout(len: usize) -> Option<Layout> {
        <[u8]>::dlht_layout(len)
    }

    #[inline(always)]
    fn dlht_pointer(start: *mut u8, len: usize) -> *mut str {
        <[u8]>::dlht_pointer(start, len) as *mut str
    }
}

impl<T> sealed::IntoValue<T> for T {
    #[inline(always)]
    fn dlht_elements(&self) -> usize {
        0
    }

    #[inline(always)]
    unsafe fn dlht_write(self, start: *mut u8) {
        // SAFETY: the caller's promise.
        unsafe { start.cast::<T>().write(self) };
    }
}

/// A slice value that is built in place. See [`from_fn`].
#[derive(Clone, Copy)]
pub struct FromFn<F> {
    len: usize,
    element: F,
}

/// A slice value of `len` elements, each made by `element(index)` in its place in the record.
///
/// ```
/// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
/// use dlht::{AllocatorMap, Namespace, allocator::from_fn};
///
/// let histograms = AllocatorMap::<[AtomicU32]>::new();
/// let guard = histograms.pin();
/// let counts = guard.insert(Namespace::DEFAULT, "latency", from_fn(10, |_| AtomicU32::new(0)))?;
/// counts[3].fetch_add(1, Relaxed);
/// # Ok::<_, dlht::InsertError>(())
/// ```
pub fn from_fn<T, F: FnMut(usize) -> T>(len: usize, element: F) -> FromFn<F> {
    FromFn { len, element }
}

impl<F> fmt::Debug for FromFn<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FromFn").field("len", &self.len).finish_non_exhaustive()
    }
}

impl<T, F: FnMut(usize) -> T> sealed::IntoValue<[T]> for FromFn<F> {
    #[inline(always)]
    fn dlht_elements(&self) -> usize {
        self.len
    }

    #[inline]
    unsafe fn dlht_write(mut self, start: *mut u8) {
        /// Drops the elements written so far.
        struct Written<T>(*mut T, usize);

        impl<T> Drop for Written<T> {
            fn drop(&mut self) {
                // SAFETY: so many are initialised, and the record is not published.
                unsafe { ptr::slice_from_raw_parts_mut(self.0, self.1).drop_in_place() };
            }
        }

        let mut written = Written(start.cast::<T>(), 0);
        for at in 0..self.len {
            // SAFETY: the caller's promise.
            unsafe { written.0.add(at).write((self.element)(at)) };
            written.1 += 1;
        }
        drop(self);
        mem::forget(written);
    }
}

impl<T> sealed::IntoValue<[T]> for Vec<T> {
    #[inline(always)]
    fn dlht_elements(&self) -> usize {
        self.len()
    }

    #[inline]
    unsafe fn dlht_write(self, start: *mut u8) {
        for (at, element) in self.into_iter().enumerate() {
            // SAFETY: the caller's promise.
            unsafe { start.cast::<MaybeUninit<T>>().add(at).write(MaybeUninit::new(element)) };
        }
    }
}

macro_rules! from_borrowed_slice {
    ($([$($generics:tt)*] $source:ty),*) => {$(
        impl<T: Clone, $($generics)*> sealed::IntoValue<[T]> for $source {
            #[inline(always)]
            fn dlht_elements(&self) -> usize {
                self.len()
            }

            #[inline]
            unsafe fn dlht_write(self, start: *mut u8) {
                let clones = from_fn(self.len(), |at| self[at].clone());
                // SAFETY: the caller's promise.
                unsafe { sealed::IntoValue::<[T]>::dlht_write(clones, start) };
            }
        }
    )*};
}

from_borrowed_slice!([] &[T], [] &Vec<T>, [const N: usize] &[T; N]);

macro_rules! from_text {
    ($($source:ty),*) => {$(
        impl sealed::IntoValue<str> for $source {
            #[inline(always)]
            fn dlht_elements(&self) -> usize {
                self.len()
            }

            #[inline]
            unsafe fn dlht_write(self, start: *mut u8) {
                // SAFETY: the caller's promise; the bytes are UTF-8.
                unsafe { start.copy_from_nonoverlapping(self.as_ptr(), self.len()) };
            }
        }
    )*};
}

from_text!(&str, &String, String);
