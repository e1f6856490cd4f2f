//! Races two threads' transactions, and gives each schedule's history to the checker.

use std::cell::Cell;
use std::sync::Arc;

use dlht_txn::{Database, Protocol, Snapshot, Transaction};

use crate::check::assert_serializable;
use crate::explore::{Start, spawn};
use crate::history::{Attempt, Key, RANKS};
use crate::reads::Walk;
use crate::script::{Client, Ending, Step, World};

/// One attempt at a transaction.
pub type Script = (Protocol, &'static [Step]);

pub const fn optimistic(steps: &'static [Step]) -> Script {
    (Protocol::Optimistic, steps)
}

pub const fn locking(steps: &'static [Step]) -> Script {
    (Protocol::Locking, steps)
}

/// A database with these keys, and the history that put them there.
pub fn world(present: &[Key]) -> (Arc<World>, Vec<Attempt>) {
    fill(World::new(Database::new(), loom::thread::yield_now), present)
}

/// The same with an ordered index.
pub fn ranked(present: &[Key]) -> (Arc<World>, Vec<Attempt>) {
    fill(World::new(Database::new(), loom::thread::yield_now).with_ranks(), present)
}

fn fill(world: World, present: &[Key]) -> (Arc<World>, Vec<Attempt>) {
    let world = Arc::new(world);
    let inserts: Vec<_> = present.iter().copied().map(Step::Insert).collect();
    let history = run(&world, 0, &[(Protocol::Optimistic, &inserts)]);
    (world, history)
}

/// Racing threads share one `time`: without a happens-before, neither is earlier than the other.
fn run(world: &World, time: u64, scripts: &[(Protocol, &[Step])]) -> Vec<Attempt> {
    let now = || time;
    let mut client = world.client(&now);
    scripts.iter().for_each(|&(protocol, steps)| client.begin(protocol, steps, Ending::Commit));
    client.attempts
}

/// Each thread runs its scripts in order.
pub fn race(
    present: &'static [Key],
    first: &[Script],
    second: &[Script],
) -> impl Fn(Start) + use<> {
    let (first, second) = (first.to_vec(), second.to_vec());
    move |start| {
        let (world, mut history) = world(present);
        history.extend(beside(&world, start, second.clone(), || run(&world, 1, &first)));
        judge(&world, history);
    }
}

/// One optimistic attempt.
pub fn commit(client: &mut Client, steps: &[Step]) {
    client.begin(Protocol::Optimistic, steps, Ending::Commit);
}

/// As `race`, for any calls in the world that `make` gives.
pub fn race_calls(
    make: fn() -> (Arc<World>, Vec<Attempt>),
    first: fn(&mut Client),
    second: fn(&mut Client),
) -> impl Fn(Start) {
    fn record(world: &World, calls: fn(&mut Client)) -> Vec<Attempt> {
        let mut client = world.client(&|| 1);
        calls(&mut client);
        client.attempts
    }
    move |start| {
        let (world, mut history) = make();
        let other = spawn(&world, move |world| record(world, second));
        start.go();
        history.extend([record(&world, first), other.join().unwrap()].concat());
        judge(&world, history);
    }
}

/// Runs the steps of a transaction, so that only its commit is left to race.
pub fn open(world: &World, steps: &[Step]) -> (Transaction, Attempt) {
    open_with(world, Protocol::Optimistic, steps)
}

pub fn open_with(world: &World, protocol: Protocol, steps: &[Step]) -> (Transaction, Attempt) {
    let (mut client, mut tx) = (world.client(&|| 1), world.db.begin_with(protocol));
    client.attempt(&mut tx, steps).unwrap();
    (tx, client.attempts.remove(0))
}

/// What a snapshot has of these keys.
pub fn read(world: &World, snapshot: &Snapshot, keys: &[Key]) -> Attempt {
    let mut ops = Vec::new();
    for &key in keys {
        world.read_in_snapshot(snapshot, None, Step::Get(key), &mut ops).unwrap();
    }
    Attempt { start: 1, end: 1, ops, ..Attempt::default() }
}

/// Commits what `open` gave.
pub fn close((tx, attempt): (Transaction, Attempt)) -> Attempt {
    let committed = tx.commit().inspect_err(|error| assert!(error.is_conflict(), "{error}"));
    Attempt { committed: committed.is_ok(), ..attempt }
}

/// A reader takes its `first` step and `meanwhile` commits. Only then do the reader's `last` steps
/// race with `rival`, so no preemption is spent on getting there.
pub fn race_last_steps(
    present: &'static [Key],
    (first, last): (Step, &'static [Step]),
    meanwhile: &'static [Step],
    rival: &'static [&'static [Step]],
) -> impl Fn(Start) {
    move |start| {
        let (world, mut history) = world(present);
        let (mut reader, mut tx) = (world.client(&|| 1), world.db.begin());
        reader.attempt(&mut tx, &[first]).unwrap();
        history.extend(run(&world, 1, &[optimistic(meanwhile)]));
        let rival = rival.iter().copied().map(optimistic).collect();
        history.extend(beside(&world, start, rival, || {
            assert!(reader.attempt(&mut tx, last).err().is_none_or(|e| e.is_conflict()));
            let ops = reader.attempts.iter().flat_map(|part| part.ops.clone()).collect();
            vec![Attempt { start: 1, end: 1, ops, ..Attempt::default() }]
        }));
        judge(&world, history);
    }
}

/// One thread calls `Database::get` for each of `keys` in turn, all while `rival` runs.
pub fn race_gets(
    present: &'static [Key],
    keys: &'static [Key],
    rival: &'static [Step],
) -> impl Fn(Start) {
    move |start| {
        let (world, mut history) = world(present);
        let time = Cell::new(1);
        let now = || time.replace(time.get() + 1);
        history.extend(beside(&world, start, vec![optimistic(rival)], || {
            let mut client = world.client(&now);
            keys.iter().for_each(|&key| client.get(key));
            client.attempts
        }));
        history.last_mut().expect("the rival ran").end = now();
        judge(&world, history);
    }
}

fn beside(
    world: &Arc<World>,
    start: Start,
    scripts: Vec<Script>,
    own: impl FnOnce() -> Vec<Attempt>,
) -> Vec<Attempt> {
    let other = spawn(world, move |world| run(world, 1, &scripts));
    start.go();
    [own(), other.join().unwrap()].concat()
}

/// Reads back every key that was written and the ordered index, and checks the whole history.
pub fn judge(world: &World, mut history: Vec<Attempt>) {
    let written = history.iter().flat_map(|attempt| attempt.footprint().writes.into_keys());
    let entries = world.ranks.iter().map(|_| Step::Walk(Walk::keys(0, RANKS)));
    let reads: Vec<_> = written.map(Step::Get).chain(entries).collect();
    history.extend(run(world, u64::MAX, &[(Protocol::Optimistic, &reads)]));
    assert!(history.last().unwrap().committed, "a row was left locked");
    assert_serializable(&history, &"this schedule");
}
