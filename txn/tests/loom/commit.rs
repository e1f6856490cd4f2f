//! An optimistic commit against another.

use crate::bound::{one_preemption, two_preemptions};
use crate::race::{optimistic, race};
use crate::script::Step::{Append, Get, Insert, Remove};

#[test]
fn lost_update() {
    two_preemptions(race(&[0], &[optimistic(&[Append(0)])], &[optimistic(&[Append(0)])]));
}

#[test]
fn write_skew() {
    two_preemptions(race(
        &[0, 1],
        &[optimistic(&[Get(0), Append(1)])],
        &[optimistic(&[Get(1), Append(0)])],
    ));
}

#[test]
fn write_skew_on_misses() {
    one_preemption(race(
        &[],
        &[optimistic(&[Get(0), Insert(1)])],
        &[optimistic(&[Get(1), Insert(0)])],
    ));
}

#[test]
fn insert_against_insert() {
    two_preemptions(race(&[], &[optimistic(&[Insert(0)])], &[optimistic(&[Insert(0)])]));
}

#[test]
fn update_against_remove_and_insert() {
    two_preemptions(race(
        &[0],
        &[optimistic(&[Append(0)])],
        &[optimistic(&[Remove(0)]), optimistic(&[Insert(0)])],
    ));
}
