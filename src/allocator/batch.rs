//! Batches and prefetching over an `AllocatorMap`.

use std::alloc::GlobalAlloc;

use super::guard::Target;
use super::record::Store;
use super::{Guard, IntoValue, Value};
use crate::raw::{Burst, Key, Next, Pipeline, Records, State};
use crate::sys::prefetch;
use crate::{KeyHasher, Namespace, OnFailure, Request, Response, Threading};

/// How many hints have their addresses worked out before those are prefetched.
const BURST: usize = 128;

/// A key whose bin and value are to be prefetched. See [`Guard::prefetch_hints`].
#[derive(Clone, Copy, Debug)]
pub struct Hint {
    hash: u64,
    word: u64,
    tag: u16,
    bytes: u16,
    fetched: Fetched,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fetched {
    Nothing,
    Bin,
    Link,
    All,
}

impl<V: Value + ?Sized, S: KeyHasher, A: GlobalAlloc, M: Threading> Guard<'_, V, S, A, M> {
    /// Starts fetching the key's bin. Call it, do other work (or yield to another coroutine), then
    /// use the key.
    #[inline(always)]
    pub fn prefetch(&self, namespace: Namespace, key: impl AsRef<[u8]>) {
        self.target(namespace, key.as_ref()).spot.prefetch_bin();
    }

    /// Hashes a key of whose value the first `bytes` (up to 1,024) will be wanted.
    #[inline(always)]
    pub fn hint(&self, namespace: Namespace, key: impl AsRef<[u8]>, bytes: usize) -> Hint {
        let Key { hash, word, tag } = self.map.key(namespace, key.as_ref());
        Hint { hash, word, tag, bytes: bytes.min(1024) as u16, fetched: Fetched::Nothing }
    }

    /// Starts fetching the next thing that each hint needs: its bin, perhaps a link bucket, then its
    /// value. Hints with nothing left to fetch are removed, so three calls empty the list.
    ///
    /// This is for callers whose work on a key does not fit a [`batch`](Self::batch). Hints never
    /// affect a result; those of another map fetch the wrong lines and do no harm.
    ///
    /// ```
    /// use dlht::{AllocatorMap, Namespace};
    ///
    /// let map = AllocatorMap::<[u8]>::new();
    /// let guard = map.pin();
    /// let mut hints: Vec<_> = ["a", "b"].map(|key| guard.hint(Namespace::DEFAULT, key, 100)).into();
    /// while !hints.is_empty() {
    ///     guard.prefetch_hints(&mut hints);
    /// }
    /// // The look-ups of "a" and "b" now find their lines in the cache.
    /// ```
    pub fn prefetch_hints(&self, hints: &mut Vec<Hint>) {
        let mut kept = 0;
        for first in (0..hints.len()).step_by(BURST) {
            let (mut lines, mut records) = (Burst::<BURST>::new(), Burst::<BURST>::new());
            let mut sizes = [0; BURST];
            for at in first..hints.len().min(first + BURST) {
                let Hint { hash, word, tag, bytes, fetched } = hints[at];
                let spot = self.pin.spot(Key { hash, word, tag });
                let (next, fetched) = match fetched {
                    Fetched::Nothing => (Next::Line(spot.bin_address()), Fetched::Bin),
                    Fetched::Bin => (spot.peek::<(S, M, Store<V, A>)>(false), Fetched::Link),
                    _ => (spot.peek::<(S, M, Store<V, A>)>(true), Fetched::All),
                };
                match next {
                    Next::Record(record) => {
                        sizes[records.len() % BURST] = bytes;
                        records.push_if(record, true);
                    }
                    Next::Line(line) => {
                        lines.push_if(line, true);
                        hints[kept] = Hint { hash, word, tag, bytes, fetched };
                        kept += usize::from(fetched != Fetched::All);
                    }
                    Next::Nothing => {}
                }
            }
            lines.addresses().for_each(prefetch);
            for (record, bytes) in records.addresses().zip(sizes) {
                Store::<V, A>::prefetch(record.cast_mut(), bytes.into());
            }
        }
        hints.truncate(kept);
    }

    /// Looks up many keys, in order, with their bins and the start of their values prefetched.
    ///
    /// Each key is looked up when the iterator reaches it. A few hundred keys a call give the full
    /// speed.
    #[inline]
    pub fn get_many<'g, K: AsRef<[u8]>>(
        &'g self,
        namespace: Namespace,
        keys: &[K],
    ) -> impl ExactSizeIterator<Item = Option<&'g V>> {
        let key = move |at: usize| self.map.key(namespace, keys[at].as_ref());
        // SAFETY: `advance` is given the same guard below.
        let mut pipeline = unsafe { Pipeline::new(keys.len()) };
        (0..keys.len()).map(
            #[inline(always)]
            move |_| {
                let (at, spot) = pipeline.advance(&self.pin, key)?;
                self.get_at(Target { spot, key: keys[at].as_ref() })
            },
        )
    }

    /// Runs the requests in order, with their bins and values prefetched, and passes each one's
    /// number and result to `respond`. Returns how many ran.
    ///
    /// Each request is atomic; the batch as a whole is not. Only records are allocated.
    ///
    /// ```
    /// use dlht::{AllocatorMap, Namespace, OnFailure, Request, Response};
    ///
    /// let map = AllocatorMap::<str>::new();
    /// let key = (Namespace::DEFAULT, "greeting");
    /// let guard = map.pin();
    /// let mut responses = Vec::new();
    /// let requests = [Request::Insert(key, "hello"), Request::Remove(key)];
    /// guard.batch(&requests, OnFailure::Continue, |_, response| responses.push(response));
    /// assert_eq!(responses, [Response::Inserted, Response::Removed("hello")]);
    /// ```
    #[inline]
    pub fn batch<'g, K: AsRef<[u8]>, T: IntoValue<V> + Clone>(
        &'g self,
        requests: &[Request<(Namespace, K), T>],
        on_failure: OnFailure,
        respond: impl FnMut(usize, Response<&'g V>),
    ) -> usize {
        let key = |at: usize| {
            let (namespace, key) = requests[at].key();
            self.map.key(*namespace, key.as_ref())
        };
        self.pin.run_batch(requests.len(), on_failure, key, respond, |at, spot| {
            let target = Target { spot, key: requests[at].key().1.as_ref() };
            match &requests[at] {
                Request::Get(_) => self.get_at(target).map_or(Response::Missing, Response::Found),
                Request::Insert(_, value) => {
                    Response::of_insert(self.insert_at(target, value.clone(), State::Valid))
                }
                Request::Replace(_, value) => match self.replace_at(target, value.clone()) {
                    Ok(old) => old.map_or(Response::Missing, Response::Replaced),
                    Err(reason) => Response::NoRoom(reason),
                },
                Request::Upsert(_, value) => {
                    Response::of_upsert(self.upsert_at(target, value.clone()))
                }
                Request::Remove(_) => {
                    self.remove_at(target, None).map_or(Response::Missing, Response::Removed)
                }
            }
        })
    }
}
