//! Runs TATP on dlht.

#![forbid(unsafe_code)]

use std::process::ExitCode;

use dlht_workloads::cli::storage::Storage;
use dlht_workloads::cli::transactional::{self, Setup};
use dlht_workloads::cli::values::count;
use dlht_workloads::cli::{self, Common, MAX_UNITS, name_of};
use dlht_workloads::tatp::{Distribution, Tatp};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Loads the TATP benchmark into dlht, runs it, and audits the database.
#[derive(clap::Parser)]
#[command(name = "tatp", version)]
struct Flags {
    /// Subscribers to load; a count may be written 1M, 500k, 1_000_000 or 1e6
    #[arg(long, value_name = "N", default_value = "1M", value_parser = count::<u32>(1..=MAX_UNITS))]
    subscribers: u32,
    /// How subscribers are drawn
    #[arg(long, default_value = "nurand")]
    distribution: Distribution,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    storage: Storage,
}

fn main() -> ExitCode {
    cli::main(|Flags { subscribers, distribution, common, storage }| {
        let settings = vec![("distribution", name_of(distribution))];
        let setup = Setup { storage, units: "subscribers", bytes_per_unit: 900.0, settings };
        transactional::run(&Tatp { subscribers, distribution, seed: common.seed }, setup, &common)
    })
}
