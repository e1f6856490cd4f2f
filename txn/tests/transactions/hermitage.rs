//! The anomalies of the Hermitage suite, each as a schedule over the rows 0 and 1.
//!
//! A step that has to wait is put off, with the later steps of its transaction, as a blocked client
//! would be. The outcome must be that of a serial order, and even a transaction that failed must
//! have seen a state of that order.

use std::collections::{BTreeMap, VecDeque};

use dlht_txn::{Error, Protocol, Result, Transaction};

use self::Step::{Abort, Commit, Get, Put, Scan};
use crate::support::*;

type State = BTreeMap<u64, i64>;

#[derive(Clone, Copy, Debug)]
enum Step {
    Get(u64),
    Put(u64, i64),
    Scan,
    Commit,
    Abort,
}

#[derive(Debug, Default)]
struct Client {
    tx: Option<Transaction>,
    waiting: VecDeque<Step>,
    /// Each step that was done, with the rows that it read.
    done: Vec<(Step, State)>,
    committed: bool,
}

impl Client {
    fn advance(&mut self, table: &Numbers) {
        while let (Some(&step), Some(tx)) = (self.waiting.front(), &mut self.tx) {
            let seen = match step {
                Get(key) => tx.get(table, &key).map(|row| State::from_iter(row.map(|r| (key, r)))),
                Put(key, row) => tx.upsert(table, &key, &row).map(|()| State::new()),
                Scan => scanned(tx, table),
                Commit => return self.committed = went_through(self.tx.take().unwrap().commit()),
                Abort => return self.tx.take().unwrap().abort(),
            };
            match seen {
                Ok(seen) => self.done.push((step, seen)),
                Err(Error::LockTimeout) => return,
                Err(Error::Conflict(_)) => self.tx = None,
                Err(error) => panic!("{error}"),
            }
            self.waiting.pop_front();
        }
    }

    /// The state after running alone on `state`, if that gives the reads that it had.
    fn replay(&self, state: &State) -> Option<State> {
        let mut state = state.clone();
        for (step, seen) in &self.done {
            match *step {
                Get(key) if seen.get(&key) != state.get(&key) => return None,
                Scan if *seen != state => return None,
                Put(key, row) => _ = state.insert(key, row),
                _ => {}
            }
        }
        Some(state)
    }
}

/// Whether the clients can be put in an order that leads from `state` to `end`.
fn has_serial_order(clients: &[&Client], state: &State, end: &State) -> bool {
    let can_be_first = |first: usize| {
        let mut rest = clients.to_vec();
        let first = rest.remove(first);
        first.replay(state).is_some_and(|after| {
            has_serial_order(&rest, if first.committed { &after } else { state }, end)
        })
    };
    if clients.is_empty() { state == end } else { (0..clients.len()).any(can_be_first) }
}

fn play(schedule: &[(usize, Step)], default: Protocol, protocols: &[Protocol]) -> Result<()> {
    let (db, table) = numbers(impatient(default), 2)?;
    let start = State::from_iter(contents(&db, &table));
    let begin = |&protocol| Client { tx: Some(db.begin_with(protocol)), ..Client::default() };
    let mut clients: Vec<_> = protocols.iter().map(begin).collect();
    for &(client, step) in schedule {
        clients[client - 1].waiting.push_back(step);
        clients[client - 1].advance(&table);
        clients.iter_mut().for_each(|client| client.advance(&table));
    }
    // Those left wait for each other.
    for victim in (0..clients.len()).rev() {
        (0..clients.len() * 2).for_each(|nth| clients[nth % protocols.len()].advance(&table));
        clients[victim].tx = None;
    }
    let end = State::from_iter(contents(&db, &table));
    let all: Vec<_> = clients.iter().collect();
    assert!(has_serial_order(&all, &start, &end), "{protocols:?}: {clients:?} gave {end:?}");
    // A writer that fails does so to make way for somebody.
    let aborts = schedule.iter().any(|(_, step)| matches!(step, Abort));
    assert!(aborts || clients.iter().any(|client| client.committed), "{protocols:?}: {clients:?}");
    assert_released(&db, &table)
}

fn check(schedule: &[(usize, Step)]) {
    let clients = schedule.iter().map(|step| step.0).max().unwrap();
    each_protocol(|default| {
        (0..1 << clients).try_for_each(|mix: usize| {
            let pick = |nth: usize| [Protocol::Optimistic, Protocol::Locking][mix >> nth & 1];
            play(schedule, default, &(0..clients).map(pick).collect::<Vec<_>>())
        })
    });
}

macro_rules! schedules {
    ($($name:ident: $($client:literal $step:expr),*;)*) => {$(
        #[test]
        fn $name() {
            check(&[$(($client, $step)),*]);
        }
    )*};
}

schedules! {
    g0_write_cycle: 1 Put(0, 11), 2 Put(0, 12), 1 Put(1, 21), 1 Commit, 2 Put(1, 22), 2 Commit;
    g1a_aborted_read: 1 Put(0, 11), 2 Get(0), 1 Abort, 2 Get(0), 2 Commit;
    g1b_intermediate_read: 1 Put(0, 11), 2 Get(0), 1 Put(0, 12), 1 Commit, 2 Get(0), 2 Commit;
    g1c_circular_flow: 1 Put(0, 11), 2 Put(1, 22), 1 Get(1), 2 Get(0), 1 Commit, 2 Commit;
    otv_observed_transaction_vanishes: 1 Put(0, 11), 1 Put(1, 19), 2 Put(0, 12), 1 Commit,
        3 Get(0), 2 Put(1, 18), 3 Get(1), 2 Commit, 3 Get(1), 3 Get(0), 3 Commit;
    pmp_predicate_many_preceders: 1 Scan, 2 Put(2, 30), 2 Commit, 1 Scan, 1 Commit;
    pmp_with_writes: 1 Scan, 1 Put(0, 110), 1 Put(1, 110), 2 Scan, 2 Put(1, 0), 1 Commit,
        2 Scan, 2 Commit;
    p4_lost_update: 1 Get(0), 2 Get(0), 1 Put(0, 101), 2 Put(0, 102), 1 Commit, 2 Commit;
    g_single_read_skew: 1 Get(0), 2 Get(0), 2 Get(1), 2 Put(0, 12), 2 Put(1, 18), 2 Commit,
        1 Get(1), 1 Commit;
    g_single_with_a_predicate: 1 Get(0), 2 Put(0, 12), 2 Put(1, 18), 2 Commit, 1 Scan, 1 Commit;
    g2_item_write_skew: 1 Get(0), 1 Get(1), 2 Get(0), 2 Get(1), 1 Put(0, 11), 2 Put(1, 21),
        1 Commit, 2 Commit;
    g2_predicate_write_skew: 1 Scan, 2 Scan, 1 Put(2, 30), 2 Put(3, 42), 1 Commit, 2 Commit;
    g2_with_a_reader_between: 1 Scan, 2 Get(1), 2 Put(1, 105), 2 Commit, 3 Scan, 3 Commit,
        1 Put(0, 0), 1 Commit;
}

#[test]
fn the_checker_refuses_a_write_skew() {
    let start = State::from([(0, 100), (1, 100)]);
    let skewed = |read, written| Client {
        done: vec![(Get(read), start.clone()), (Put(written, 0), State::new())],
        committed: true,
        ..Client::default()
    };
    let (one, two) = (skewed(0, 1), skewed(1, 0));
    assert!(!has_serial_order(&[&one, &two], &start, &State::from([(0, 0), (1, 0)])));
    assert!(has_serial_order(&[&one], &start, &State::from([(0, 100), (1, 0)])));
}
