//! Batches and prefetching over an `AllocatorMap`.

use std::alloc::GlobalAlloc;

use super::guard::Target;
use super::record::Store;
use super::{Guard, IntoValue, Value};
use crate::raw::{Key, Pipeline, State};
use crate::{KeyHasher, Namespace, OnFailure, Request, Response, Threading};

/// A key whose memory is being fetched. See [`Guard::prefetch`].
///
/// It is only a hint: with another map, it fetches the wrong lines and does no harm.
#[derive(Clone, Copy, Debug)]
pub struct Prefetch {
    key: Key,
    link_requested: bool,
}

impl<V: Value + ?Sized, S: KeyHasher, A: GlobalAlloc, M: Threading> Guard<'_, V, S, A, M> {
    /// Starts fetching the key's bin. After other work, pass the result to
    /// [`prefetch_value`](Self::prefetch_value) to fetch the record too.
    #[inline(always)]
    pub fn prefetch(&self, namespace: Namespace, key: impl AsRef<[u8]>) -> Prefetch {
        let spot = self.target(namespace, key.as_ref()).spot;
        spot.prefetch_bin();
        Prefetch { key: spot.key, link_requested: false }
    }

    /// Starts fetching the first `bytes` (up to 1,024) of the value of a key whose bin has arrived.
    /// Returns `false` if a link bucket must come first: then call it once more, after other work.
    #[inline(always)]
    pub fn prefetch_value(&self, prefetch: &mut Prefetch, bytes: usize) -> bool {
        let in_links = std::mem::replace(&mut prefetch.link_requested, true);
        self.pin
            .spot(prefetch.key)
            .prefetch_record::<(S, M, Store<V, A>)>(in_links, bytes.min(1024))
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
        let mut pipeline = unsafe { Pipeline::new(&self.pin, keys.len(), key) };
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
