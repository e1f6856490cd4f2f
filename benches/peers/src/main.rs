//! Measures dlht beside its peers and the memory limit.

mod harness;
mod load;
mod maps;

use anyhow::Result;
use clap::Parser;

use crate::harness::Common;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Measures dlht beside its peers and the memory limit.
#[derive(Debug, Parser)]
enum Command {
    /// The hashtable beside other concurrent maps and the memory limit
    Maps {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        args: maps::Args,
    },
    /// Holds one map for `maps`
    #[command(hide = true)]
    Serve(maps::serve::Args),
}

fn main() -> Result<()> {
    match Command::parse() {
        Command::Maps { common, args } => maps::run(&common, &args),
        Command::Serve(args) => maps::serve::run(&args),
    }
}
