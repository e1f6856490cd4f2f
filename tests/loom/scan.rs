//! Snapshots and iterators.

use std::sync::Arc;

use crate::explore::{explore, spawn};
use crate::maps::{Inlined, Map, Records};
use crate::script::{fill, race, race_until};
use crate::spec::Op::{self, *};

const TWO_BINS: [Op; 3] = [Reserve(3), Insert(0, 0), Insert(1, 10)];

#[test]
fn snapshot_against_writes_to_two_bins() {
    race::<Inlined>(&TWO_BINS, &[&[Snapshot], &[Replace(0, 1), Replace(1, 11)]]);
    race::<Inlined>(&TWO_BINS, &[&[Snapshot], &[Remove(0), Insert(3, 30)]]);
    race::<Inlined>(&TWO_BINS, &[&[Snapshot], &[Shadow(2, 20), Commit(2), Remove(1)]]);
    race::<Records>(&fill([1]), &[&[Snapshot], &[Replace(1, 11)]]);
}

#[test]
fn snapshot_against_a_resize() {
    race_until::<Inlined>(&TWO_BINS, &[&[Snapshot], &[Reserve(2)]], |stats| stats.bins == 4);
}

#[test]
fn iterator_against_a_resize() {
    let mut setup = TWO_BINS.to_vec();
    race_until::<Inlined>(&setup, &[&[Iterate], &[Reserve(2)]], |stats| stats.bins == 4);
    setup.extend(fill([2, 3]));
    race_until::<Inlined>(&setup, &[&[Iterate], &[Reserve(1)]], |stats| stats.bins == 4);
}

#[test]
fn iterator_against_a_shrink() {
    let setup = [Reserve(6), Insert(1, 10), Insert(2, 20), Insert(3, 30)];
    race_until::<Inlined>(&setup, &[&[Iterate], &[Shrink]], |stats| stats.bins == 2);
}

#[test]
fn iterator_against_slot_reuse() {
    explore(|start| {
        let map = Arc::new(Inlined::create());
        (&*map).extend([(1, 10), (2, 20)]);
        let writer = spawn(&map, |map| (map.remove(&1), map.insert(3, 30)));
        start.go();
        let mut seen = Vec::from_iter(&*map);
        assert_eq!(writer.join().unwrap(), (Some(10), Ok(())));
        seen.sort_unstable();
        assert!(seen.is_sorted_by(|a, b| a.0 < b.0), "a key came twice: {seen:?}");
        assert!(seen.iter().all(|&(key, value)| value == key * 10), "a torn entry: {seen:?}");
        assert!(seen.contains(&(2, 20)), "a key that stayed is missing: {seen:?}");
    });
}
