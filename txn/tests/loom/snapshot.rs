//! A commit against a snapshot that is opened and read meanwhile.

use dlht_txn::Protocol::Optimistic;

use crate::bound::{one_preemption, two_preemptions};
use crate::explore::spawn;
use crate::race::{close, commit, judge, open, race_calls, ranked, read, world};
use crate::reads::Walk;
use crate::script::Ending;
use crate::script::Step::{self, Append, Get, Insert, Move, Remove, Scan};

const PREPARED: Ending = Ending::Prepare { commit: true };
const KEYS: Step = Step::Walk(Walk::keys(0, 3));

#[test]
fn two_rows() {
    one_preemption(race_calls(
        || world(&[0, 1]),
        |reader| reader.snapshot(&[Get(0), Get(1)]),
        |writer| commit(writer, &[Append(0), Append(1)]),
    ));
}

#[test]
fn an_insert_and_a_row() {
    one_preemption(race_calls(
        || world(&[0]),
        |reader| reader.snapshot(&[Get(1), Get(0)]),
        |writer| commit(writer, &[Append(0), Insert(1)]),
    ));
}

/// A snapshot that has the overwrite of a row must have the commit that read the row before.
#[test]
fn a_commit_whose_read_is_overwritten() {
    two_preemptions(|start| {
        let (world, mut history) = world(&[0, 1]);
        let (earlier, later) = (open(&world, &[Get(0), Append(1)]), open(&world, &[Append(0)]));
        let later = spawn(&world, move |_| close(later));
        let snapshot = spawn(&world, |world| world.db.snapshot());
        start.go();
        history.extend([close(earlier), later.join().unwrap()]);
        history.push(read(&world, &snapshot.join().unwrap(), &[0, 1]));
        judge(&world, history);
    });
}

#[test]
fn a_scan_of_a_key_that_moves() {
    one_preemption(race_calls(
        || world(&[0]),
        |reader| reader.snapshot(&[Scan(0)]),
        |writer| commit(writer, &[Remove(0), Insert(2)]),
    ));
}

/// The first row's stamps run as far ahead of the clock as they may, and the second follows from it.
#[test]
fn stamps_ahead_of_the_clock() {
    one_preemption(race_calls(
        || world(&[0, 1]),
        |reader| reader.snapshot(&[Get(0), Get(1)]),
        |writer| {
            commit(writer, &[Append(0)]);
            commit(writer, &[Append(0)]);
            commit(writer, &[Get(0), Append(1)]);
        },
    ));
}

#[test]
fn an_entry_that_moves() {
    one_preemption(race_calls(
        || ranked(&[2, 4]),
        |reader| reader.snapshot(&[KEYS, Get(4)]),
        |writer| commit(writer, &[Move(4, 0)]),
    ));
}

#[test]
fn a_decision() {
    one_preemption(race_calls(
        || world(&[0]),
        |reader| reader.snapshot(&[Get(0), Get(1), Get(0)]),
        |writer| writer.begin(Optimistic, &[Append(0), Insert(1)], PREPARED),
    ));
}

#[test]
fn a_decision_about_an_entry() {
    one_preemption(race_calls(
        || ranked(&[2]),
        |reader| reader.snapshot(&[KEYS, Get(2)]),
        |writer| writer.begin(Optimistic, &[Move(2, 0)], PREPARED),
    ));
}

/// A record that was found as a shadow is published, and then held by a prepared transaction.
#[test]
fn a_shadow_that_becomes_a_prepared_row() {
    two_preemptions(|start| {
        let (world, _) = world(&[]);
        let insert = open(&world, &[Insert(0)]).0.prepare().unwrap();
        let writer = spawn(&world, move |world| {
            insert.commit().unwrap();
            let mut tx = world.db.begin();
            tx.remove(world.table(0), &0).unwrap();
            tx.prepare().unwrap()
        });
        start.go();
        let snapshot = world.db.snapshot();
        let early = snapshot.contains_key(world.table(0), &0).unwrap();
        let _prepared = writer.join().unwrap();
        assert_eq!(early, snapshot.contains_key(world.table(0), &0).unwrap());
    });
}
