//! The `paper` suite: the paper's evaluation, on our hashtable alone.

mod features;
mod join;
mod latency;
mod locks;
mod records;
mod space;
mod sweeps;

use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use dlht::InlinedMap;

use crate::harness::report::Recorder;
use crate::harness::{Common, count, memory, selected};
use crate::load::work::populate;

type Inlined = InlinedMap<u64, u64>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Study {
    /// Get, InsDel and PutHeavy
    Basic,
    Latency,
    BatchSize,
    Skew,
    IndexSize,
    ValueSize,
    KeySize,
    /// The cost of resizing, hashers, variable sizes, namespaces and the allocator
    Features,
    SingleThread,
    /// Throughput over time during a resize
    Resize,
    Locks,
    Join,
    /// Bytes a key
    Memory,
    /// Occupancy at resize
    Occupancy,
}

#[derive(Debug, clap::Args)]
#[group(id = "paper")]
pub struct Args {
    /// Keys in the main map. Studies that need many maps use a stated share of it
    #[arg(long, default_value = "100M", value_parser = count)]
    pub keys: usize,
    /// Run only these studies
    #[arg(long, value_delimiter = ',', value_name = "WORK")]
    pub only: Vec<Study>,
}

/// The settings of a run, and where its results go.
struct Lab {
    keys: usize,
    threads: usize,
    rounds: usize,
    time: Duration,
    out: Recorder,
}

impl Lab {
    fn loaded(&self, keys: usize) -> Result<Inlined> {
        let map = Inlined::builder().capacity(keys).build()?;
        populate(&map, keys, self.threads)?;
        Ok(map)
    }

    /// Sweeps have many points, so each gets half a turn.
    fn point_time(&self) -> Duration {
        self.time / 2
    }
}

pub fn run(common: &Common, args: &Args) -> Result<()> {
    let &Common { threads, rounds, seconds: time, .. } = common;
    let out = Recorder::new("paper", common, &[("keys", args.keys.to_string())])?;
    let lab = &mut Lab { keys: args.keys, threads, rounds, time, out };
    // The first studies share one map.
    let mut main = None;
    for &study in Study::value_variants().iter().filter(|&&study| selected(&args.only, study)) {
        match study {
            Study::Basic => on_main(lab, &mut main, sweeps::basic),
            Study::Latency => on_main(lab, &mut main, latency::percentiles),
            Study::BatchSize => on_main(lab, &mut main, sweeps::batch_size),
            Study::Skew => on_main(lab, &mut main, sweeps::skew),
            Study::IndexSize => alone(lab, &mut main, sweeps::index_size),
            Study::ValueSize => alone(lab, &mut main, sweeps::value_size),
            Study::KeySize => alone(lab, &mut main, sweeps::key_size),
            Study::Features => alone(lab, &mut main, features::costs),
            Study::SingleThread => alone(lab, &mut main, features::single_thread),
            Study::Resize => alone(lab, &mut main, latency::during_resize),
            Study::Locks => alone(lab, &mut main, locks::run),
            Study::Join => alone(lab, &mut main, join::run),
            Study::Memory => alone(lab, &mut main, space::bytes_a_key),
            Study::Occupancy => alone(lab, &mut main, space::occupancy),
        }?;
    }
    lab.out.finish();
    Ok(())
}

fn on_main(
    lab: &mut Lab,
    main: &mut Option<Inlined>,
    study: fn(&mut Lab, &Inlined) -> Result<()>,
) -> Result<()> {
    match main {
        Some(map) => study(lab, map),
        None => {
            let map = main.insert(lab.loaded(lab.keys)?);
            study(lab, map)
        }
    }
}

fn alone(
    lab: &mut Lab,
    main: &mut Option<Inlined>,
    study: fn(&mut Lab) -> Result<()>,
) -> Result<()> {
    *main = None;
    memory::release();
    study(lab)
}
