//! A locking transaction against an optimistic one, and against another.

use crate::bound::{one_preemption, two_preemptions};
use crate::race::{locking, optimistic, race};
use crate::script::Step::{Append, Get, Insert, Update};

#[test]
fn lost_update() {
    two_preemptions(race(&[0], &[locking(&[Update(0)])], &[optimistic(&[Append(0)])]));
}

#[test]
fn write_skew() {
    two_preemptions(race(
        &[0, 1],
        &[locking(&[Get(0), Update(1)])],
        &[optimistic(&[Get(1), Append(0)])],
    ));
}

#[test]
fn a_miss_and_a_row() {
    one_preemption(race(
        &[1],
        &[locking(&[Get(0), Get(1)])],
        &[optimistic(&[Insert(0), Append(1)])],
    ));
}

#[test]
fn two_upgrades() {
    one_preemption(race(&[0], &[locking(&[Append(0)])], &[locking(&[Append(0)])]));
}
