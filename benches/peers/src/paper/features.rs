//! What each option costs or saves, against the default, on a fifth of the keys.

use std::alloc::{GlobalAlloc, System};
use std::hash::RandomState;

use anyhow::Result;
use dlht::Modulo;

use super::records::{Access, Records, Shape, Stored};
use super::{Inlined, Lab};
use crate::harness::report::{MOPS, Role};
use crate::harness::summary::Summary;
use crate::harness::{memory, rounds, timed};
use crate::load::map::Map;
use crate::load::work::{STEP, Spec, Work, inserter, pieces, populate};

type Fixed = [u8; 32];

fn keys(lab: &Lab) -> usize {
    lab.keys.div_ceil(5)
}

fn record(lab: &mut Lab, work: &str, option: &str, base: &str, rates: [Summary; 2]) -> Result<()> {
    lab.out.versus(&format!("{work}: {option}"), MOPS, (base, Role::Reference), rates)
}

pub fn costs(lab: &mut Lab) -> Result<()> {
    let base = lab.loaded(keys(lab))?;
    let builder = Inlined::builder().capacity(keys(lab));
    inlined(lab, &base, "resizing off", &builder.clone().resizing(false).build()?)?;
    inlined(lab, &base, "modulo", &builder.clone().hasher(Modulo).build()?)?;
    inlined(lab, &base, "SipHash", &builder.hasher(RandomState::new()).build()?)?;
    drop(base);

    let plain = Shape::PLAIN;
    let base = &Records::load(plain, keys(lab), lab.threads)?;
    type Mimalloc = dlht::allocator::DefaultAllocator;
    allocator::<[u8], Mimalloc>(lab, base, "variable value size", plain)?;
    let mixed = Shape { mixed_keys: true, ..plain };
    allocator::<Fixed, Mimalloc>(lab, base, "variable key size", mixed)?;
    allocator::<Fixed, Mimalloc>(
        lab,
        base,
        "4,096 namespaces",
        Shape { namespaces: 4096, ..plain },
    )?;
    allocator::<Fixed, System>(lab, base, "system allocator", plain)
}

fn inlined(lab: &mut Lab, base: &Inlined, option: &str, map: &(impl Map + Sync)) -> Result<()> {
    populate(map, keys(lab), lab.threads)?;
    for work in [Work::Get, Work::InsDel] {
        let (spec, threads, time) = (Spec::new(work, keys(lab)), lab.threads, lab.point_time());
        let rates = rounds::pair(
            lab.rounds,
            || spec.run(map, threads, time),
            || spec.run(base, threads, time),
        )?;
        record(lab, work.label(), option, "the default", rates)?;
    }
    Ok(())
}

fn allocator<V: Stored + ?Sized, A: GlobalAlloc + Default + Send + Sync>(
    lab: &mut Lab,
    base: &Records<Fixed>,
    option: &str,
    shape: Shape,
) -> Result<()> {
    memory::release();
    let (threads, time) = (lab.threads, lab.point_time());
    let records = Records::<V, A>::load(shape, keys(lab), threads)?;
    for access in [Access::Get, Access::InsDel] {
        let rates = rounds::pair(
            lab.rounds,
            || records.run(access, threads, time),
            || base.run(access, threads, time),
        )?;
        record(lab, access.label(), option, "fixed 32-byte values", rates)?;
    }
    Ok(())
}

/// Both variants run on one thread.
pub fn single_thread(lab: &mut Lab) -> Result<()> {
    let (keys, time) = (keys(lab), lab.point_time());
    let concurrent = lab.loaded(keys)?;
    let single = Inlined::builder().capacity(keys).single_threaded().build()?;
    pieces(0..keys, STEP).map(inserter(&single)).try_for_each(timed::Tally::check)?;
    for work in [Work::Get, Work::PutHeavy, Work::InsDel, Work::InsDelUnpinned] {
        let spec = Spec::new(work, keys);
        let rates = rounds::pair(
            lab.rounds,
            || timed::for_time_here(time, spec.worker(&single, 0)),
            || timed::for_time_here(time, spec.worker(&concurrent, 0)),
        )?;
        record(lab, work.label(), "single-threaded", "concurrent, 1 thread", rates)?;
    }
    Ok(())
}
