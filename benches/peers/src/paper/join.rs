//! A hash join without partitioning: 16-byte tuples, and a probe side 16 times the build side.

use std::ops::Range;
use std::time::Instant;

use anyhow::Result;
use dlht::{OnFailure, Request};

use super::{Inlined, Lab};
use crate::harness::report::Role;
use crate::harness::rounds;
use crate::harness::timed::Tally;
use crate::load::keys::{Payload, Rng, key};
use crate::load::work::share;

/// A key and a payload. Tuples that join have equal payloads, which checks the join.
type Tuple = (u64, u64);

pub fn run(lab: &mut Lab) -> Result<()> {
    let (rows, mut rng) = (lab.keys.div_ceil(12), Rng::seeded());
    let tuple = |key| (key, u64::of(key, 0));
    let build: Vec<_> = (0..rows as u64).map(key).map(tuple).collect();
    let probe: Vec<_> = (0..16 * rows).map(|_| tuple(rng.present(rows))).collect();
    let turn = |batched| join(&build, &probe, lab.threads, batched);
    let rates = rounds::pair(lab.rounds.min(3), || turn(true), || turn(false))?;
    let work = format!("Hash join of {rows} and {} tuples, batched", probe.len());
    lab.out.versus(&work, "M tuples/s", ("one at a time", Role::Reference), rates)
}

fn join(build: &[Tuple], probe: &[Tuple], threads: usize, batched: bool) -> Result<f64> {
    let start = Instant::now();
    let map = &Inlined::builder().capacity(build.len()).build()?;
    share(build.len(), threads, || {
        let mut requests = Vec::new();
        move |rows: Range<usize>| {
            let (tuples, mut right) = (&build[rows], 0);
            if batched {
                requests.clear();
                requests.extend(tuples.iter().map(|&(key, payload)| Request::Insert(key, payload)));
                map.batch(&requests, OnFailure::Stop, |_, done| {
                    right += usize::from(done.is_success());
                });
            } else {
                let view = map.pin();
                right = tuples.iter().filter(|tuple| view.insert(tuple.0, tuple.1).is_ok()).count();
            }
            Tally { done: tuples.len(), right }
        }
    })?;
    share(probe.len(), threads, || {
        let mut keys = Vec::new();
        move |rows: Range<usize>| {
            let tuples = &probe[rows];
            let right = if batched {
                keys.clear();
                keys.extend(tuples.iter().map(|tuple| tuple.0));
                let matches = map.get_many(&keys).zip(tuples);
                matches.filter(|(found, tuple)| *found == Some(tuple.1)).count()
            } else {
                let view = map.pin();
                tuples.iter().filter(|tuple| view.get(&tuple.0) == Some(tuple.1)).count()
            };
            Tally { done: tuples.len(), right }
        }
    })?;
    Ok((build.len() + probe.len()) as f64 / start.elapsed().as_secs_f64() / 1e6)
}
