//! Concurrent and single-threaded use, from one algorithm source.

use std::cell::Cell;
use std::marker::PhantomData;

use crate::sync::{
    Acquire, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize, Relaxed, SeqCst, interleave,
};

/// Whether a table may be shared between threads: [`Concurrent`] or [`SingleThread`].
///
/// This trait is sealed.
pub trait Threading: sealed::Threading {}

/// The default: any number of threads may use the table at once.
#[derive(Clone, Copy, Debug)]
pub struct Concurrent(());

/// One thread at a time: the table is `Send` but not `Sync`, and runs the same algorithms with no
/// atomic read-modify-write and no epochs.
///
/// ```
/// use dlht::InlinedMap;
///
/// let map = InlinedMap::<u32, u32>::builder().single_threaded().build()?;
/// map.insert(1, 10)?;
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct SingleThread(PhantomData<Cell<()>>);

impl Threading for Concurrent {}
impl Threading for SingleThread {}

/// A bound on a public trait brings these items into the caller's scope, hence their prefix.
pub(crate) mod sealed {
    pub trait Threading: 'static {
        const DLHT_CONCURRENT: bool;
    }

    impl Threading for super::Concurrent {
        const DLHT_CONCURRENT: bool = true;
    }

    impl Threading for super::SingleThread {
        const DLHT_CONCURRENT: bool = false;
    }
}

/// Read-modify-writes that become a load and a store under [`SingleThread`].
///
/// Each is the release half for what its thread wrote before, and the acquire half for the previous
/// change of the same word. They are `SeqCst`, like a search's loads of the header and the value, so
/// that two threads that each write one key and read the other's cannot both miss.
pub(crate) trait Rmw {
    type Value: Copy;

    /// Replaces `current` by `new`, and tells whether it did.
    fn cas<M: Threading>(&self, current: Self::Value, new: Self::Value) -> bool;

    /// Applies `change` unless it returns `None`. Returns the value that was replaced.
    fn change<M: Threading>(
        &self,
        change: impl Fn(Self::Value) -> Option<Self::Value>,
    ) -> Option<Self::Value>;
}

macro_rules! rmw {
    ($([$($generic:ident)?] $atomic:ty, $value:ty;)*) => {$(
        impl<$($generic)?> Rmw for $atomic {
            type Value = $value;

            #[inline(always)]
            fn cas<M: Threading>(&self, current: $value, new: $value) -> bool {
                if M::DLHT_CONCURRENT {
                    interleave();
                    return self.compare_exchange(current, new, SeqCst, Acquire).is_ok();
                }
                let same = self.load(Relaxed) == current;
                if same {
                    self.store(new, Relaxed);
                }
                same
            }

            #[inline(always)]
            fn change<M: Threading>(
                &self,
                change: impl Fn($value) -> Option<$value>,
            ) -> Option<$value> {
                loop {
                    let current = self.load(Acquire);
                    if self.cas::<M>(current, change(current)?) {
                        return Some(current);
                    }
                }
            }
        }
    )*};
}

rmw! {
    [] AtomicU32, u32;
    [] AtomicU64, u64;
    [] AtomicUsize, usize;
    [T] AtomicPtr<T>, *mut T;
}
