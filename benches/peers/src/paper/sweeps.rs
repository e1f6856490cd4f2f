//! The main workloads, and their sweeps over one parameter.

use anyhow::Result;

use super::records::{Access, Records, Shape};
use super::{Inlined, Lab};
use crate::harness::report::{MOPS, Sweep};
use crate::harness::{memory, rounds};
use crate::load::work::{STEP, Spec, Work};

/// The most memory for the keys and values of one point of a size sweep.
const RECORD_BYTES: usize = 1 << 30;

pub fn basic(lab: &mut Lab, map: &Inlined) -> Result<()> {
    use Work::{Get, GetPinned, GetUnpinned, InsDel, InsDelPinned, PutHeavy};
    let works = [Get, GetPinned, GetUnpinned, PutHeavy, InsDel, InsDelPinned];
    let rates = rounds::alternate(lab.rounds, works.len(), |at| {
        Spec::new(works[at], lab.keys).run(map, lab.threads, lab.time)
    })?;
    works.iter().zip(rates).try_for_each(|(work, rate)| lab.out.alone(work.label(), MOPS, rate))
}

/// Measures `(x, spec)` points on one map, in alternating rounds.
fn measure(lab: &Lab, map: &Inlined, sweep: &mut Sweep, points: &[(f64, Spec)]) -> Result<()> {
    let rates = rounds::alternate(lab.rounds, points.len(), |at| {
        points[at].1.run(map, lab.threads, lab.point_time())
    })?;
    for (&(x, spec), rate) in points.iter().zip(rates) {
        sweep.add(spec.work.label(), x, rate);
    }
    Ok(())
}

pub fn batch_size(lab: &mut Lab, map: &Inlined) -> Result<()> {
    let mut sweep = Sweep::new("batch-size", "Batch size", "keys a call", true);
    let points = [Work::Get, Work::InsDel].map(|work| {
        [1, 2, 4, 8, 16, 32, 64, 128, 256, STEP]
            .map(|batch| (batch as f64, Spec { batch, ..Spec::new(work, lab.keys) }))
    });
    measure(lab, map, &mut sweep, points.as_flattened())?;
    lab.out.sweep(sweep)
}

/// For InsDel each thread has its own hot keys, so that every result can be checked.
pub fn skew(lab: &mut Lab, map: &Inlined) -> Result<()> {
    let mut sweep = Sweep::new("skew", "Skew", "accesses to 1,000 hot keys (%)", false);
    let points = [Work::Get, Work::InsDel, Work::GetPinned].map(|work| {
        [0, 25, 50, 75, 90, 100].map(|hot_percent| {
            (hot_percent as f64, Spec { hot_percent, ..Spec::new(work, lab.keys) })
        })
    });
    measure(lab, map, &mut sweep, points.as_flattened())?;
    lab.out.sweep(sweep)
}

pub fn index_size(lab: &mut Lab) -> Result<()> {
    let mut sweep = Sweep::new("index-size", "Index size", "index (MiB)", true);
    let smaller = std::iter::successors(Some(8192), |keys| Some(keys * 4));
    for keys in smaller.take_while(|&keys| keys * 2 <= lab.keys).chain([lab.keys]) {
        let map = lab.loaded(keys)?;
        let mebibytes = (map.stats().bytes as f64 / 1024.0 / 10.24).round() / 100.0;
        let points = [Work::Get, Work::InsDel, Work::GetPinned]
            .map(|work| (mebibytes, Spec::new(work, keys)));
        measure(lab, &map, &mut sweep, &points)?;
    }
    lab.out.sweep(sweep)
}

pub fn value_size(lab: &mut Lab) -> Result<()> {
    let title = "Value size (Allocator mode, a tenth of the keys, at most 1 GiB of values)";
    let sweep = Sweep::new("value-size", title, "bytes a value", true);
    let shapes = [8, 32, 64, 128, 256, 512, 1536]
        .map(|value_len| (value_len, Shape { value_len, ..Shape::PLAIN }));
    sizes(lab, sweep, &shapes, &[Access::Get, Access::InsDel, Access::GetAndRead])
}

pub fn key_size(lab: &mut Lab) -> Result<()> {
    let title = "Key size (Allocator mode, a tenth of the keys, at most 1 GiB of keys)";
    let sweep = Sweep::new("key-size", title, "bytes a key", true);
    let shapes = [8, 16, 32, 64, 128, 256]
        .map(|key_len| (key_len, Shape { key_len, value_len: 8, ..Shape::PLAIN }));
    sizes(lab, sweep, &shapes, &[Access::Get, Access::InsDel])
}

fn sizes(
    lab: &mut Lab,
    mut sweep: Sweep,
    shapes: &[(usize, Shape)],
    accesses: &[Access],
) -> Result<()> {
    for &(size, shape) in shapes {
        memory::release();
        let keys = lab.keys.div_ceil(10).min(RECORD_BYTES / size);
        let records = Records::<[u8]>::load(shape, keys, lab.threads)?;
        let rates = rounds::alternate(lab.rounds, accesses.len(), |at| {
            records.run(accesses[at], lab.threads, lab.point_time())
        })?;
        for (access, rate) in accesses.iter().zip(rates) {
            sweep.add(access.label(), size as f64, rate);
        }
    }
    lab.out.sweep(sweep)
}
