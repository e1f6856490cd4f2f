//! The peers, each with foldhash and with values stored in its own entries.

use foldhash::fast::RandomState;

use super::serve::{Create, Plan};
use crate::load::keys::{Payload, Wide};
use crate::load::map::Map;

pub type Papaya<V> = papaya::HashMap<u64, V, RandomState>;
pub type Dash<V> = dashmap::DashMap<u64, V, RandomState>;
pub type Scc<V> = scc::HashMap<u64, V, RandomState>;
pub type SccIndex<V> = scc::HashIndex<u64, V, RandomState>;
pub type Leap<V> = leapfrog::LeapMap<u64, V, RandomState>;

impl<V> Create for Papaya<V> {
    fn create(plan: Plan) -> Self {
        // papaya recommends blocking resizes for throughput, and incremental ones for latency.
        let mode = match plan {
            Plan::LowLatency => papaya::ResizeMode::default(),
            _ => papaya::ResizeMode::Blocking,
        };
        let builder = papaya::HashMap::builder().hasher(RandomState::default());
        builder.capacity(plan.capacity()).resize_mode(mode).build()
    }
}

impl<V: Payload> Map for Papaya<V> {
    type Value = V;
    type Guard<'m> = papaya::LocalGuard<'m>;
    type Scratch = ();

    #[inline(always)]
    fn pin(&self) -> Self::Guard<'_> {
        self.guard()
    }

    #[inline(always)]
    fn get(&self, guard: &Self::Guard<'_>, key: u64) -> bool {
        self.get(&key, guard).is_some_and(|value| value.belongs_to(key))
    }

    #[inline(always)]
    fn insert(&self, guard: &Self::Guard<'_>, key: u64, value: V) -> bool {
        self.insert(key, value, guard).is_none()
    }

    /// Its upsert, which spares it the closure of `update`. The key is always present.
    #[inline(always)]
    fn replace(&self, guard: &Self::Guard<'_>, key: u64, value: V) -> bool {
        self.insert(key, value, guard).is_some_and(|old| old.belongs_to(key))
    }

    #[inline(always)]
    fn remove(&self, guard: &Self::Guard<'_>, key: u64) -> bool {
        self.remove(&key, guard).is_some_and(|old| old.belongs_to(key))
    }
}

/// Implements `Map` for a peer that has no guard.
macro_rules! unguarded {
    (
        $peer:ident<V $(: $bound:path)?>, |$map:ident, $key:ident, $value:ident|
        get: $get:expr, insert: $insert:expr, replace: $replace:expr, remove: $remove:expr,
    ) => {
        impl<V: Payload $(+ $bound)?> Map for $peer<V> {
            type Value = V;
            type Guard<'m> = ();
            type Scratch = ();

            fn pin(&self) {}

            #[inline(always)]
            fn get(&self, (): &(), $key: u64) -> bool {
                let $map = self;
                $get
            }

            #[inline(always)]
            fn insert(&self, (): &(), $key: u64, $value: V) -> bool {
                let $map = self;
                $insert
            }

            #[inline(always)]
            fn replace(&self, (): &(), $key: u64, $value: V) -> bool {
                let $map = self;
                $replace.is_some_and(|old: V| old.belongs_to($key))
            }

            #[inline(always)]
            fn remove(&self, (): &(), $key: u64) -> bool {
                let $map = self;
                $remove.is_some_and(|old: V| old.belongs_to($key))
            }
        }
    };
}

impl<V> Create for Dash<V> {
    fn create(plan: Plan) -> Self {
        // Eight times its default, so that threads seldom meet in a shard.
        let shards = (32 * crate::harness::cores()).next_power_of_two();
        Self::with_capacity_and_hasher_and_shard_amount(plan.capacity(), <_>::default(), shards)
    }
}

unguarded! {
    Dash<V>, |map, key, value|
    get: map.get(&key).is_some_and(|value| value.belongs_to(key)),
    insert: map.insert(key, value).is_none(),
    replace: map.get_mut(&key).map(|mut old| std::mem::replace(&mut *old, value)),
    remove: map.remove(&key).map(|(_, old)| old),
}

impl<V> Create for Scc<V> {
    fn create(plan: Plan) -> Self {
        Self::with_capacity_and_hasher(plan.capacity(), RandomState::default())
    }
}

unguarded! {
    Scc<V>, |map, key, value|
    get: map.read_sync(&key, |_, value| value.belongs_to(key)) == Some(true),
    insert: map.insert_sync(key, value).is_ok(),
    replace: map.update_sync(&key, |_, old| std::mem::replace(old, value)),
    remove: map.remove_sync(&key).map(|(_, old)| old),
}

impl<V: Payload> Create for SccIndex<V> {
    fn create(plan: Plan) -> Self {
        Self::with_capacity_and_hasher(plan.capacity(), RandomState::default())
    }
}

impl<V: Payload> Map for SccIndex<V> {
    type Value = V;
    type Guard<'m> = scc::Guard;
    type Scratch = ();

    #[inline(always)]
    fn pin(&self) -> scc::Guard {
        scc::Guard::new()
    }

    #[inline(always)]
    fn get(&self, guard: &scc::Guard, key: u64) -> bool {
        self.peek(&key, guard).is_some_and(|value| value.belongs_to(key))
    }

    #[inline(always)]
    fn insert(&self, _: &scc::Guard, key: u64, value: V) -> bool {
        self.insert_sync(key, value).is_ok()
    }

    #[inline(always)]
    fn replace(&self, _: &scc::Guard, key: u64, value: V) -> bool {
        self.get_sync(&key).is_some_and(|mut entry| {
            let right = entry.get().belongs_to(key);
            entry.update(value);
            right
        })
    }

    #[inline(always)]
    fn remove(&self, _: &scc::Guard, key: u64) -> bool {
        self.remove_if_sync(&key, |old| old.belongs_to(key))
    }
}

impl<V: leapfrog::Value> Create for Leap<V> {
    fn create(plan: Plan) -> Self {
        // Its capacity counts cells, which it cannot fill completely.
        Self::with_capacity_and_hasher(plan.capacity() * 4 / 3, RandomState::default())
    }
}

unguarded! {
    Leap<V: leapfrog::Value>, |map, key, value|
    get: map.get(&key).and_then(|mut cell| cell.value()).is_some_and(|value| value.belongs_to(key)),
    insert: map.insert(key, value).is_none(),
    replace: map.update(&key, value),
    remove: map.remove(&key),
}

impl leapfrog::Value for Wide {
    fn is_redirect(&self) -> bool {
        self.0[0].is_redirect()
    }

    fn is_null(&self) -> bool {
        self.0[0].is_null()
    }

    fn redirect() -> Self {
        Self([u64::redirect(); 4])
    }

    fn null() -> Self {
        Self([u64::null(); 4])
    }
}
