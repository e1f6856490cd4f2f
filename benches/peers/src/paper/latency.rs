//! Latency under load, and throughput over time during a resize.

use std::sync::Mutex;
use std::time::Instant;

use anyhow::Result;

use super::{Inlined, Lab};
use crate::harness::report::Sweep;
use crate::harness::timed::{self, Tally};
use crate::load::growth::{Latencies, read_while_growing};
use crate::load::keys::{FRESH, Rng};
use crate::load::map::Map;
use crate::load::work::{STEP, Spec, Work, ins_del_unpinned};

pub fn percentiles(lab: &mut Lab, map: &Inlined) -> Result<()> {
    let keys = lab.keys;
    row(lab, map, "the clock alone", Work::Get, |_, latencies| latencies.time(|| true))?;
    row(lab, map, "Get", Work::Get, |rng, latencies| {
        let key = rng.present(keys);
        latencies.time(|| Map::get(map, &map.pin(), key))
    })?;
    row(lab, map, "an insert and its remove", Work::InsDel, |rng, latencies| {
        let key = rng.fresh(0, FRESH);
        latencies.time(|| ins_del_unpinned(map, key)) == 2
    })
}

/// One thread times single calls while the others run `load` in batches.
fn row(
    lab: &mut Lab,
    map: &Inlined,
    name: &str,
    load: Work,
    call: impl Fn(&mut Rng, &mut Latencies) -> bool + Sync,
) -> Result<()> {
    let latencies = Mutex::new(Latencies::empty());
    timed::for_time(lab.threads, lab.time * lab.rounds as u32, |thread| {
        let mut timing = (thread == 0).then(|| latencies.lock().expect("it is locked once"));
        let (mut rng, mut load) = (Rng::seeded(), Spec::new(load, lab.keys).worker(map, thread));
        let call = &call;
        move || match &mut timing {
            Some(timing) => {
                Tally { done: STEP, right: (0..STEP).filter(|_| call(&mut rng, timing)).count() }
            }
            None => load(),
        }
    })?;
    let latencies = latencies.into_inner()?;
    [50.0, 90.0, 99.0, 99.9, 99.99].into_iter().try_for_each(|percentile| {
        let group = "Latency of unpinned calls under load, with the clock (ns)";
        lab.out.figure(group, name, &format!("p{percentile}"), latencies.nanos(percentile))
    })
}

/// One thread runs batched Gets while another fills the map from empty.
pub fn during_resize(lab: &mut Lab) -> Result<()> {
    /// The resize's length is cut into so many intervals, and half as many lie on either side.
    const INTERVALS: i32 = 20;
    let map = Inlined::new();
    let (mut rng, mut keys, mut steps) = (Rng::seeded(), [0; STEP], Vec::new());
    let writes = read_while_growing(&map, lab.keys, |present| {
        keys.fill_with(|| rng.present(present));
        let right = map.get_batch(&keys, &mut Vec::new());
        steps.push((Instant::now(), present));
        Tally { done: STEP, right }
    })?;
    let Some(resize) = writes.last_resize else {
        return lab.out.failure("too few keys for a resize".into());
    };
    let length = resize.end - resize.start;
    let title = format!("One reader and one writer around a resize of {length:.2?}");
    let mut sweep = Sweep::new("resize", &title, "time since the resize began (ms)", false);
    let width = length / INTERVALS as u32;
    for interval in -INTERVALS / 2..INTERVALS * 3 / 2 {
        let from = resize.start - length / 2 + width * (interval + INTERVALS / 2) as u32;
        let [first, last] =
            [from, from + width].map(|at| steps.partition_point(|step| step.0 < at));
        if first == 0 || last == steps.len() {
            continue;
        }
        let x = ((f64::from(interval) + 0.5) * width.as_secs_f64() * 1e4).round() / 10.0;
        let rate = |operations: usize| (operations as f64 / width.as_secs_f64() / 1e6).into();
        sweep.add("Get, batched", x, rate((last - first) * STEP));
        sweep.add("Insert, batched", x, rate(steps[last - 1].1 - steps[first - 1].1));
    }
    lab.out.sweep(sweep)
}
