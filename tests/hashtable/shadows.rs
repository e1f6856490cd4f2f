//! Shadow inserts, prepared replacements and validated misses.

use dlht::allocator::Lookup;
use dlht::{AllocatorMap, InlinedMap, WyHash};

use crate::support::hashers::CLUSTERED;
use crate::support::records::NS;
use crate::support::run::{sorted, watchdog};
use crate::support::spec::Op;
use crate::support::subject::{Reply, assert_holds, each_mode, fill, grow};

#[test]
fn a_shadow_holds_its_key_unseen_until_it_is_dropped() {
    let _watchdog = watchdog();
    for table in each_mode(WyHash::new()) {
        let token = table.shadow(1, 0).unwrap();
        table.clear();
        for op in [Op::Get, Op::Replace(0), Op::Remove] {
            assert_eq!(table.apply(1, op), Reply::Missing);
        }
        for op in [Op::Insert(0), Op::Upsert(0)] {
            assert_eq!(table.apply(1, op), Reply::Shadowed);
        }
        assert_eq!(table.shadow(1, 0).err(), Some(Reply::Shadowed));
        assert_holds(&*table, []);
        assert_eq!((table.entries().len(), table.stats().shadows), (0, 1));
        drop(token);
        assert_eq!(table.stats().shadows, 0);
        fill(&*table, [1]);
    }
}

#[test]
fn shadows_survive_resizes_and_hold_back_no_index() {
    let _watchdog = watchdog();
    for table in each_mode(WyHash::new()).into_iter().chain(each_mode(CLUSTERED)) {
        let keys = || (0..100).filter(|key| key % 8 < 5);
        let tokens: Vec<_> = keys().map(|key| (key, table.shadow(key, 0).unwrap())).collect();
        grow(&*table);
        grow(&*table);
        table.shrink_to_fit();
        assert_eq!(table.stats().retired_bytes, 0);
        assert_holds(&*table, []);
        for (key, token) in tokens {
            assert_eq!(table.apply(key, Op::Insert(0)), Reply::Shadowed);
            token(key % 2 == 0);
        }
        assert_holds(&*table, keys().filter(|key| key % 2 == 0));
    }
}

/// No call takes a guard or token beside a map, so neither can be given to the wrong one.
#[test]
fn a_token_settles_only_in_the_map_that_made_it() {
    let _watchdog = watchdog();
    let build = || InlinedMap::<u8, u8>::builder().hasher(WyHash::with_seed(1)).build().unwrap();
    let (a, b) = (build(), build());
    let (mut first, mut second) = (a.shadow_insert(1, 1).unwrap(), b.shadow_insert(1, 1).unwrap());
    std::mem::swap(&mut first, &mut second);
    first.commit();
    second.abort();
    assert_eq!((a.get(&1), b.get(&1)), (None, Some(1)));
}

#[test]
fn a_scan_sees_shadows_when_it_asks() {
    let _watchdog = watchdog();
    let map: AllocatorMap<u8> = [(NS, "plain", 1)].into_iter().collect();
    let guard = map.pin();
    let (shadow, value) = guard.shadow_insert(NS, "shadow", 2).unwrap();
    let scan = || sorted(guard.iter().with_shadows().map(|e| (*e.value(), e.is_shadow())));
    assert_eq!(scan(), [(1, false), (2, true)]);
    shadow.abort();
    map.reclaim();
    assert_eq!((scan(), *value), (vec![(1, false)], 2));
}

#[test]
fn a_replacement_takes_effect_at_its_commit() {
    let _watchdog = watchdog();
    const KEY: &str = "a key that is in its record";
    let map: AllocatorMap<u8> = [(NS, KEY, 1)].into_iter().collect();
    let [early, late] = [2, 3].map(|value| map.pin().prepare_replace(NS, KEY, value).unwrap());
    map.reserve(1000).unwrap();
    assert_eq!(map.pin().get(NS, KEY), Some(&1));
    assert!(early.commit());
    assert_eq!(map.pin().remove(NS, KEY), Some(&2));
    assert!(!late.commit());
    assert!(map.is_empty());
}

#[test]
fn the_version_of_a_miss_changes_if_the_key_came_and_went() {
    let _watchdog = watchdog();
    let map = AllocatorMap::<u8>::new();
    let guard = map.pin();
    let version = || match guard.lookup(NS, "key") {
        Lookup::Absent(version) => version,
        other => panic!("{other:?}"),
    };
    let mut seen = vec![version()];
    assert_eq!(version(), seen[0]);
    for round in 0..6 {
        guard.insert(NS, "key", 1).unwrap();
        guard.remove(NS, "key").unwrap();
        if round % 2 == 1 {
            map.reserve(map.stats().capacity + 1).unwrap();
        }
        assert!(!seen.contains(&version()));
        seen.push(version());
    }
}
