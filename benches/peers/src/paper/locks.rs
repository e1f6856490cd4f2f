//! A lock manager on the `HashSet`: inserting a name locks it, and removing it unlocks it.

use anyhow::Result;
use dlht::{HashSet, OnFailure, Request};

use super::Lab;
use crate::harness::report::{MOPS, Role};
use crate::harness::rounds;
use crate::harness::timed::{self, Tally};
use crate::load::keys::{FRESH, Rng, key};
use crate::load::work::STEP;

/// A transaction takes so many locks in order, and then releases them.
const HELD: usize = 16;

pub fn run(lab: &mut Lab) -> Result<()> {
    let set = HashSet::builder().capacity(lab.keys).build()?;
    let turn = |batched, time| timed::for_time(lab.threads, time, |at| worker(&set, at, batched));
    // The set starts empty, so its pages have yet to be touched.
    turn(true, lab.time * 10)?;
    let rates = rounds::pair(lab.rounds, || turn(true, lab.time), || turn(false, lab.time))?;
    lab.out.versus("Lock and unlock, batched", MOPS, ("one at a time", Role::Reference), rates)
}

fn worker(set: &HashSet<u64>, thread: usize, batched: bool) -> impl FnMut() -> Tally {
    let mut number = (thread * FRESH) as u64 + Rng::seeded().below(FRESH / 2);
    let mut requests = Vec::with_capacity(STEP);
    move || {
        let transactions = [[(); HELD]; STEP / HELD / 2].map(|names| {
            names.map(|()| {
                number += 1;
                key(number)
            })
        });
        let mut right = 0;
        if batched {
            requests.clear();
            for names in transactions {
                requests.extend(names.map(|name| Request::Insert(name, ())));
                requests.extend(names.map(Request::Remove));
            }
            set.batch(&requests, OnFailure::Stop, |_, done| {
                right += usize::from(done.is_success())
            });
        } else {
            let view = set.pin();
            for names in transactions {
                right += names.iter().filter(|&&name| view.insert(name).is_ok()).count();
                right += names.iter().filter(|name| view.remove(name)).count();
            }
        }
        Tally { done: STEP, right }
    }
}
