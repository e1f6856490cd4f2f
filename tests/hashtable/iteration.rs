//! The weak iterator, the snapshot and `retain`.

use dlht::{AllocatorMap, InlinedMap, KeyHasher, Modulo, Namespace, WyHash};

use crate::support::records::NS;
use crate::support::run::{alongside, in_parallel, rounds, scaled, sorted, watchdog};
use crate::support::spec::Op;
use crate::support::subject::{Reply, each_mode, fill, grow};

fn fixed_keys_come_once<S: KeyHasher + Copy + Send + Sync + 'static>(hasher: S) {
    let _watchdog = watchdog();
    let (fixed, mut scans) = (scaled(10_000), 0);
    for round in rounds(3) {
        let table = &each_mode(hasher)[round as usize % 3];
        fill(&**table, 0..fixed);
        let resizes = table.stats().resizes;
        let churn = |_, _| {
            fill(&**table, fixed..4 * fixed);
            (fixed..4 * fixed).for_each(|key| assert!(table.apply(key, Op::Remove).is_success()));
            table.shrink_to_fit();
            grow(&**table);
            table.shrink_to_fit();
        };
        alongside(1, churn, || {
            while table.stats().resizes < resizes + 6 {
                let parts = 1 + scans % 3;
                let keys = sorted((0..parts).flat_map(|part| table.part(part, parts)));
                assert!(keys.is_sorted_by(|a, b| a.0 < b.0), "a key came twice");
                assert_eq!(keys.partition_point(|entry| entry.0 < fixed) as u64, fixed);
                scans += 1;
            }
        });
    }
    println!("checked: scans={scans}");
}

#[test]
fn fixed_keys_come_once_while_churn_forces_resizes() {
    fixed_keys_come_once(WyHash::new());
}

#[test]
fn fixed_keys_come_once_while_churn_forces_resizes_under_modulo() {
    fixed_keys_come_once(Modulo);
}

fn resize_between_steps<S: KeyHasher>(hasher: S) {
    let map = InlinedMap::<u64, u64>::builder().hasher(hasher).capacity(777).build().unwrap();
    fill(&map, 0..2000);
    let mut seen = Vec::new();
    for (key, _) in (0..3).flat_map(|part| map.iter_part(part, 3)) {
        seen.push(key);
        match seen.len() % 300 {
            1 | 100 => grow(&map),
            200 => map.shrink_to_fit(),
            _ => {}
        }
        assert_eq!(map.stats().retired_bytes, 0, "the iterator holds back an index");
    }
    assert_eq!(sorted(seen), Vec::from_iter(0..2000));
}

#[test]
fn an_iterator_keeps_its_place_across_growth_and_shrinking() {
    let _watchdog = watchdog();
    resize_between_steps(WyHash::new());
    resize_between_steps(Modulo);
}

#[test]
fn parts_are_disjoint_even_and_the_same_at_every_size() {
    let _watchdog = watchdog();
    for table in each_mode(WyHash::new()) {
        fill(&*table, 0..2000);
        let parts = in_parallel(7, |part| sorted(table.part(part as usize, 7)));
        assert!(parts.iter().all(|part| (170..400).contains(&part.len())));
        assert_eq!(sorted(parts.concat()), sorted(table.entries()));
        // More parts than bins.
        assert_eq!((0..5000).flat_map(|part| table.part(part, 5000)).count(), 2000);
        grow(&*table);
        (0..7).for_each(|part| assert_eq!(sorted(table.part(part, 7)), parts[part]));
    }
}

#[test]
#[should_panic(expected = "part 3 of 3 does not exist")]
fn a_part_beyond_the_last_is_refused() {
    let _ = InlinedMap::<u64, u64>::new().iter_part(3, 3);
}

#[test]
fn one_namespace_can_be_scanned() {
    let _watchdog = watchdog();
    let namespaces = [0, 1, 4095].map(|id| Namespace::new(id).unwrap());
    let keys = || (0..40).map(|len| vec![b'k'; len]);
    let entries = namespaces.iter().flat_map(|&ns| keys().map(move |key| (ns, key, ns.id())));
    let map: AllocatorMap<u16> = entries.collect();
    let guard = map.pin();
    for ns in namespaces {
        let entries = (0..2).flat_map(|part| guard.iter_part(part, 2).in_namespace(ns));
        let found = sorted(entries.map(|e| (e.namespace(), e.key().to_vec(), *e.value())));
        assert_eq!(found, keys().map(|key| (ns, key, ns.id())).collect::<Vec<_>>());
    }
    assert_eq!(guard.iter().in_namespace(Namespace::new(2).unwrap()).count(), 0);
}

/// The writer keeps a run of consecutive keys, so any state that it passes through is such a run.
#[test]
fn a_snapshot_is_of_one_instant() {
    let _watchdog = watchdog();
    const RUN: u64 = 200;
    let mut snapshots = 0;
    for round in rounds(3) {
        let table = &each_mode(WyHash::new())[round as usize % 3];
        fill(&**table, 0..RUN);
        let slide = |_, low| {
            fill(&**table, [low + RUN]);
            assert_eq!(table.apply(low, Op::Remove), Reply::Removed(0));
            match low % 200 {
                0 => grow(&**table),
                100 => table.shrink_to_fit(),
                _ => {}
            }
        };
        alongside(1, slide, || {
            let mut low = 0;
            while low < scaled(10_000) {
                let keys = sorted(table.entries().into_iter().map(|(key, _)| key));
                low = keys[0];
                assert!(keys.iter().copied().eq(low..low + RUN.max(keys.len() as u64)), "{keys:?}");
                assert!(keys.len() as u64 <= RUN + 1);
                snapshots += 1;
            }
        });
    }
    println!("checked: snapshots={snapshots}");
}

#[test]
fn retain_judges_an_entry_again_if_it_changes() {
    let _watchdog = watchdog();
    let inlined: InlinedMap<u8, u8> = [(1, 0)].into_iter().collect();
    inlined.retain(|key, value| value == 1 || inlined.replace(&key, 1).is_none());
    assert_eq!(inlined.get(&1), Some(1));

    let records: AllocatorMap<u8> = [(NS, "key", 0)].into_iter().collect();
    records.retain(|ns, key, &value| value == 1 || records.pin().replace(ns, key, 1).is_err());
    assert_eq!(records.pin().get(NS, "key"), Some(&1));
}
