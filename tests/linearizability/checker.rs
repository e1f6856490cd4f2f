//! Hands a history to Porcupine, key by key, since linearizability is local.

use std::collections::BTreeMap;

use dlht::NoRoom;
use porcupine_rs::{Model, Operation};

use crate::support::spec::{Op, Slot};
use crate::support::subject::Reply;

#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub key: u64,
    pub op: Op,
    pub reply: Reply,
    pub start: i64,
    pub end: i64,
}

#[derive(Clone)]
struct OneKey;

impl Model for OneKey {
    type State = Slot;
    type Op = Call;
    type Metadata = ();

    fn init() -> Slot {
        Slot::Absent
    }

    fn step(slot: &Slot, call: &Call) -> (bool, Slot) {
        // The keys are made to collide, so a bin may be full. Such a call must change nothing.
        if call.reply == Reply::NoRoom(NoRoom::Collisions) {
            return (true, *slot);
        }
        slot.after(call.op, call.reply).map_or((false, *slot), |next| (true, next))
    }
}

/// Fails with the calls on a key that no order explains.
pub fn check(calls: &[Call]) -> Result<(), String> {
    let mut by_key = BTreeMap::<u64, Vec<Operation<OneKey>>>::new();
    for &op in calls {
        let (call_time, return_time) = (op.start, op.end);
        let operation = Operation { client_id: None, call_time, return_time, op, metadata: None };
        by_key.entry(op.key).or_default().push(operation);
    }
    let Some(mut bad) = by_key.into_values().find(|ops| !porcupine_rs::check_operations(ops))
    else {
        return Ok(());
    };
    bad.sort_by_key(|operation| operation.call_time);
    Err(bad.iter().map(|operation| format!("{:?}\n", operation.op)).collect())
}

fn accepts(calls: &[(i64, i64, Op, Reply)]) -> bool {
    let call = |&(start, end, op, reply): &_| Call { key: 0, op, reply, start, end };
    check(&calls.iter().map(call).collect::<Vec<_>>()).is_ok()
}

#[test]
fn rejects_a_stale_read_unless_it_overlaps_the_write() {
    let read_from = |start| {
        accepts(&[(0, 2, Op::Insert(1), Reply::Inserted), (start, 4, Op::Get, Reply::Missing)])
    };
    assert!(read_from(1));
    assert!(!read_from(3));
}

#[test]
fn rejects_a_replace_and_a_remove_that_return_the_same_value() {
    let removing = |value| {
        accepts(&[
            (0, 1, Op::Insert(0), Reply::Inserted),
            (2, 5, Op::Replace(1), Reply::Replaced(0)),
            (3, 4, Op::Remove, Reply::Removed(value)),
        ])
    };
    assert!(removing(1));
    assert!(!removing(0));
}

#[test]
fn rejects_a_shadow_that_is_seen_or_ignored() {
    let meanwhile = |op, reply| {
        accepts(&[
            (0, 1, Op::ShadowInsert(1), Reply::Inserted),
            (2, 3, op, reply),
            (4, 5, Op::Settle(true), Reply::Inserted),
        ])
    };
    assert!(meanwhile(Op::Get, Reply::Missing) && meanwhile(Op::Insert(0), Reply::Shadowed));
    assert!(!meanwhile(Op::Get, Reply::Found(1)) && !meanwhile(Op::Insert(0), Reply::Inserted));
}
