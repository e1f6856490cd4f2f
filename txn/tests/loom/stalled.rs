//! A commit looks at several words, and can stall between any two. Meanwhile a reader begins, who will
//! see the commit, and a transaction ends that must come before it. All must agree on when it took effect.

use dlht_txn::Protocol::{Locking, Optimistic};
use dlht_txn::Transaction;
use loom::thread::JoinHandle;

use crate::bound::one_preemption;
use crate::explore::spawn;
use crate::history::{Attempt, Op};
use crate::race::{Script, close, judge, open, open_with, read, world};
use crate::script::Step::{self, Append, Get, Remove, Scan};
use crate::script::World;

/// The stalled commit writes a row of each table.
const BOTH: (&[Step], &[Path]) = (&[Append(0), Append(1)], &[Path::Plain, Path::General]);
/// Each reads the second of those rows, in a way that its own commit does not check row by row. It
/// overwrites the reader's first read.
const EARLIER: [Script; 3] = [
    (Locking, &[Get(1), Append(3)]),
    (Locking, &[Scan(1), Append(3)]),
    (Optimistic, &[Scan(1), Append(3)]),
];

#[derive(Clone, Copy, PartialEq)]
enum Path {
    Plain,
    General,
    Prepared,
}

/// Runs `rest` beside the commit of `writes`, once on each path. `first` comes before the race.
fn stall<T: 'static>(
    (writes, paths): (&'static [Step], &[Path]),
    first: impl Fn(&World) -> T + Copy + Send + Sync + 'static,
    rest: fn(&World, T, JoinHandle<Attempt>) -> Vec<Attempt>,
) {
    for &path in paths {
        one_preemption(move |start| {
            let (world, mut history) = world(&[0, 1, 3]);
            let _listener = (path == Path::General).then(|| world.db.snapshot());
            let ((tx, attempt), state) = (open(&world, writes), first(&world));
            let stalled = spawn(&world, move |_| match path {
                Path::Prepared => {
                    let committed = tx.prepare().map(|it| it.commit().unwrap()).is_ok();
                    Attempt { committed, ..attempt }
                }
                _ => close((tx, attempt)),
            });
            start.go();
            history.extend(rest(&world, state, stalled));
            judge(&world, history);
        });
    }
}

type Open = (Transaction, Attempt);

fn reader_and(earlier: Script) -> impl Fn(&World) -> (Open, Open) + Copy {
    move |world| (open(world, &[Get(3)]), open_with(world, earlier.0, earlier.1))
}

/// Starts a scan, and takes its one row only after `meanwhile`.
fn scan(world: &World, (mut tx, mut read): Open, meanwhile: impl FnOnce()) -> Attempt {
    let rows = tx.scan(world.table(0));
    meanwhile();
    if let Ok(row) = rows.and_then(|mut rows| rows.next().transpose()) {
        read.ops.push(Op::Read(0, row.map(|(_, row)| row)));
    }
    read
}

#[test]
fn a_large_reader() {
    for earlier in EARLIER {
        stall(BOTH, reader_and(earlier), |world, ((mut tx, mut read), earlier), stalled| {
            let mut take = |step| world.read_in_transaction(&mut tx, None, step, &mut read.ops);
            [Get(2), Get(4)].into_iter().try_for_each(&mut take).unwrap();
            let others = [close(earlier), stalled.join().unwrap()];
            assert!(take(Get(0)).err().is_none_or(|error| error.is_conflict()));
            others.into_iter().chain([read]).collect()
        });
    }
}

#[test]
fn a_scanner() {
    for earlier in EARLIER {
        stall(BOTH, reader_and(earlier), |world, (reader, earlier), stalled| {
            let mut others = Vec::new();
            let read =
                scan(world, reader, || others.extend([close(earlier), stalled.join().unwrap()]));
            others.into_iter().chain([read]).collect()
        });
    }
}

#[test]
fn a_snapshot() {
    for (protocol, steps) in EARLIER {
        let first = move |world: &World| open_with(world, protocol, steps);
        stall(BOTH, first, |world, earlier, stalled| {
            let snapshot = world.db.snapshot();
            vec![close(earlier), stalled.join().unwrap(), read(world, &snapshot, &[0, 3])]
        });
    }
}

/// Here it is a snapshot that comes before the commit, and after the overwrite of the scanner's read.
#[test]
fn a_scanner_and_a_snapshot() {
    for writes in [&[Append(0)], &[Remove(0)]] {
        stall(
            (writes, &[Path::Plain, Path::General, Path::Prepared]),
            reader_and((Optimistic, &[Append(3)])),
            |world, (reader, earlier), stalled| {
                let mut others = Vec::new();
                let read = scan(world, reader, || {
                    others.push(close(earlier));
                    let snapshot = world.db.snapshot();
                    others.extend([stalled.join().unwrap(), read(world, &snapshot, &[0, 3])]);
                });
                others.into_iter().chain([read]).collect()
            },
        );
    }
}

/// A commit that succeeds came before the drop of a table that it wrote. An open snapshot puts off the
/// purge, which would have waited for it.
#[test]
fn a_drop_and_a_snapshot() {
    one_preemption(|start| {
        let (world, _) = world(&[0, 1]);
        let (before, _keeper) = (world.db.get(world.table(1), &1).unwrap(), world.db.snapshot());
        let (tx, _) = open(&world, BOTH.0);
        let stalled = spawn(&world, move |_| tx.commit().is_ok());
        start.go();
        world.db.drop_table("even").unwrap();
        let snapshot = world.db.snapshot();
        let committed = stalled.join().unwrap();
        let is_seen = snapshot.get(world.table(1), &1).unwrap() != before;
        assert_eq!(is_seen, committed, "a snapshot after the drop lacks a commit before it");
    });
}
