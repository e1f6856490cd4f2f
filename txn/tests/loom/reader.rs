//! A commit against a reader. Under loom a read set is large from its third key on.

use crate::bound::two_preemptions;
use crate::race::{optimistic, race, race_last_step};
use crate::script::Step::{Append, Get, Insert, Remove};

#[test]
fn torn_row() {
    two_preemptions(race(&[0], &[optimistic(&[Get(0)])], &[optimistic(&[Append(0)])]));
}

#[test]
fn two_rows() {
    two_preemptions(race(
        &[0, 1],
        &[optimistic(&[Get(0), Get(1)])],
        &[optimistic(&[Append(0), Append(1)])],
    ));
}

#[test]
fn a_key_that_moves() {
    two_preemptions(race(
        &[1],
        &[optimistic(&[Get(0), Get(1)])],
        &[optimistic(&[Remove(1), Insert(0)])],
    ));
}

#[test]
fn large_reader() {
    two_preemptions(race(
        &[0, 1, 2, 3],
        &[optimistic(&[Get(2), Get(3), Get(0), Get(1)])],
        &[optimistic(&[Append(0), Append(1)])],
    ));
}

#[test]
fn large_reader_that_misses() {
    two_preemptions(race(
        &[0, 1, 2, 3],
        &[optimistic(&[Get(2), Get(3), Get(0), Get(1)])],
        &[optimistic(&[Append(0), Remove(1)])],
    ));
}

#[test]
fn two_keys_that_take_turns() {
    let (there, back) = (&[Remove(1), Insert(0)], &[Remove(0), Insert(1)]);
    two_preemptions(race_last_step(&[1], [Get(0), Get(1)], there, back));
}
