//! TATP and Smallbank on dlht and on other stores, with the same logic and audits.

mod contender;
mod durable;
mod encoded;
mod lmdb;
mod redb;
mod rwlock;
mod sqlite;
mod surrealmx;
mod volatile;

use anyhow::Result;
use clap::ValueEnum;
use dlht_workloads::cli::{MAX_UNITS, values};
use dlht_workloads::smallbank::Smallbank;
use dlht_workloads::tatp::{Distribution, Tatp};

use crate::harness::report::Recorder;
use crate::harness::{Common, selected};

/// The unit of a rate. Every transaction counts once, whatever its outcome.
const MTPS: &str = "M txn/s";
/// Decides the rows, which are the same in every store.
const SEED: u64 = 1;

#[derive(Debug, clap::Parser)]
pub struct Args {
    /// TATP's subscribers, which are drawn uniformly
    #[arg(long, default_value = "1M", value_parser = values::count::<u32>(1..=MAX_UNITS))]
    subscribers: u32,
    /// Smallbank's accounts
    #[arg(long, default_value = "10M", value_parser = values::count::<u32>(2..=MAX_UNITS))]
    accounts: u32,
    /// Smallbank's accounts on disk, in the temporary directory (TMPDIR)
    #[arg(long, default_value = "1M", value_parser = values::count::<u32>(2..=MAX_UNITS))]
    durable_accounts: u32,
    /// Run only these workloads
    #[arg(long, value_delimiter = ',')]
    workloads: Vec<Work>,
    /// Run only against these
    #[arg(long, value_delimiter = ',')]
    peers: Vec<Peer>,
}

impl Default for Args {
    fn default() -> Self {
        clap::Parser::parse_from(["stores"])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Work {
    Smallbank,
    Tatp,
    /// Smallbank on disk
    Durable,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Peer {
    /// Plain hash maps behind one lock
    Rwlock,
    /// dlht under the locking protocol
    Locking,
    /// dlht on one thread and on 16
    Threads,
    /// dlht syncing in the background
    Background,
    Surrealmx,
    Redb,
    Lmdb,
    Sqlite,
}

struct Suite<'a> {
    common: &'a Common,
    peers: &'a [Peer],
    recorder: Recorder,
}

impl Suite<'_> {
    /// Those of the peers that were asked for.
    fn among(&self, peers: &[Peer]) -> Vec<Peer> {
        peers.iter().copied().filter(|&peer| selected(self.peers, peer)).collect()
    }
}

pub fn run(common: &Common, args: &Args) -> Result<()> {
    let setup = [
        ("subscribers", args.subscribers),
        ("accounts", args.accounts),
        ("durable accounts", args.durable_accounts),
    ];
    let recorder = Recorder::new("stores", common, &setup.map(|(of, n)| (of, n.to_string())))?;
    let mut suite = Suite { common, peers: &args.peers, recorder };
    let bank = |accounts| Smallbank { accounts, hot: None, seed: SEED };
    let tatp =
        Tatp { subscribers: args.subscribers, distribution: Distribution::Uniform, seed: SEED };
    let mut works = Work::value_variants().iter().filter(|&&work| selected(&args.workloads, work));
    let outcome = works.try_for_each(|work| match work {
        Work::Smallbank => volatile::run(&mut suite, "Smallbank", &bank(args.accounts)),
        Work::Tatp => volatile::run(&mut suite, "TATP", &tatp),
        Work::Durable => durable::run(&mut suite, &bank(args.durable_accounts)),
    });
    if let Err(error) = &outcome {
        suite.recorder.failure(format!("{error:#}"))?;
    }
    suite.recorder.finish();
    outcome
}
