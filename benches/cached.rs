//! The cost of each call on tables that fit in the cache. `benches/peers` measures large ones.

use std::hint::black_box;

use criterion::{Criterion, Throughput};
use dlht::{AllocatorMap, HashSet, InlinedMap, Namespace, OnFailure, Request, Threading, WyHash};

/// The keys in each table. An iteration visits all of them, or as many absent ones.
const KEYS: u64 = 1024;

fn present() -> Vec<u64> {
    (0..KEYS).collect()
}

fn absent() -> Vec<u64> {
    (KEYS..2 * KEYS).collect()
}

/// Times `pass`, which returns for how many keys it got the right result.
fn bench(criterion: &mut Criterion, group: &str, name: &str, mut pass: impl FnMut() -> usize) {
    let mut group = criterion.benchmark_group(group);
    group.throughput(Throughput::Elements(KEYS));
    group.bench_function(name, |bencher| bencher.iter(|| assert_eq!(pass(), KEYS as usize)));
    group.finish();
}

fn each<K>(keys: &[K], mut is_right: impl FnMut(&K) -> bool) -> usize {
    black_box(keys).iter().filter(|key| is_right(key)).count()
}

fn inlined<M: Threading>(c: &mut Criterion, group: &str, map: &InlinedMap<u64, u64, WyHash, M>) {
    let (present, absent) = (present(), absent());
    present.iter().for_each(|&key| map.insert(key, key).expect("the key is new"));
    bench(c, group, "get", || each(&present, |key| map.get(key) == Some(*key)));
    bench(c, group, "get_absent", || each(&absent, |key| map.get(key).is_none()));
    bench(c, group, "get_pinned", || {
        let view = map.pin();
        each(&present, |key| view.get(key) == Some(*key))
    });
    bench(c, group, "get_many", || {
        let found = map.get_many(black_box(&present)).zip(&present);
        found.filter(|&(found, &key)| found == Some(key)).count()
    });
    bench(c, group, "replace", || each(&present, |key| map.replace(key, *key) == Some(*key)));
    bench(c, group, "insert_remove", || {
        each(&absent, |&key| map.insert(key, key).is_ok() && map.remove(&key) == Some(key))
    });
    let requests: Vec<_> =
        absent.iter().flat_map(|&key| [Request::Insert(key, key), Request::Remove(key)]).collect();
    bench(c, group, "insert_remove_batch", || {
        let mut successes = 0;
        map.batch(black_box(&requests), OnFailure::Stop, |_, response| {
            successes += usize::from(response.is_success());
        });
        successes / 2
    });
    bench(c, group, "iter", || map.iter().filter(|(key, value)| key == value).count());
}

fn growth(c: &mut Criterion) {
    let keys = present();
    for (name, capacity) in [("from_empty", 0), ("presized", keys.len())] {
        bench(c, "fill", name, || {
            let map = InlinedMap::with_capacity(capacity);
            each(&keys, |&key| map.insert(key, key).is_ok())
        });
    }
}

fn set(c: &mut Criterion) {
    let (present, absent) = (present(), absent());
    let set: HashSet<u64> = present.iter().copied().collect();
    bench(c, "set", "contains", || each(&present, |key| set.contains(key)));
    bench(c, "set", "insert_remove", || {
        each(&absent, |key| set.insert(*key).is_ok() && set.remove(key))
    });
}

fn allocator(c: &mut Criterion, key_len: usize) {
    const SPACE: Namespace = Namespace::DEFAULT;
    const VALUE: [u64; 4] = [1, 2, 3, 4];
    let group = &format!("allocator_{key_len}_byte_keys");
    let [present, absent] = [present(), absent()]
        .map(|keys| keys.iter().map(|key| format!("{key:0key_len$}")).collect::<Vec<_>>());
    let map: AllocatorMap<[u64; 4]> = present.iter().map(|key| (SPACE, key, VALUE)).collect();
    bench(c, group, "get", || {
        let guard = map.pin();
        each(&present, |key| guard.get(SPACE, key) == Some(&VALUE))
    });
    bench(c, group, "get_many", || {
        let guard = map.pin();
        guard.get_many(SPACE, black_box(&present)).filter(|&found| found == Some(&VALUE)).count()
    });
    bench(c, group, "replace", || {
        let guard = map.pin();
        each(&present, |key| matches!(guard.replace(SPACE, key, VALUE), Ok(Some(&VALUE))))
    });
    bench(c, group, "insert_remove", || {
        let guard = map.pin();
        each(&absent, |key| {
            guard.insert(SPACE, key, VALUE).is_ok() && guard.remove(SPACE, key) == Some(&VALUE)
        })
    });
}

fn main() -> Result<(), dlht::BuildError> {
    let c = &mut Criterion::default().configure_from_args();
    let builder = InlinedMap::<u64, u64>::builder().capacity(2 * KEYS as usize);
    inlined(c, "inlined", &builder.clone().build()?);
    inlined(c, "single_threaded", &builder.single_threaded().build()?);
    growth(c);
    set(c);
    allocator(c, 8);
    allocator(c, 32);
    c.final_summary();
    Ok(())
}
