//! Runs Smallbank on dlht.

#![forbid(unsafe_code)]

use std::process::ExitCode;

use dlht_workloads::cli::storage::Storage;
use dlht_workloads::cli::transactional::{self, Setup};
use dlht_workloads::cli::values::{count, percent};
use dlht_workloads::cli::{self, Common, MAX_UNITS, refuse};
use dlht_workloads::smallbank::{HotSet, Smallbank};
use serde_json::json;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Loads the Smallbank benchmark into dlht, runs it, and audits the database.
#[derive(clap::Parser)]
#[command(name = "smallbank", version)]
struct Flags {
    /// Accounts to load; a count may be written 10M, 500k, 10_000_000 or 1e7
    #[arg(long, value_name = "N", default_value = "10M", value_parser = count::<u32>(2..=MAX_UNITS))]
    accounts: u32,
    /// The size of a hot set: the accounts with the lowest ids
    #[arg(long, value_name = "N", value_parser = count::<u32>(2..=MAX_UNITS))]
    hot_accounts: Option<u32>,
    /// The share of the transactions that is sent to the hot set
    #[arg(long, value_name = "PERCENT", default_value = "90", requires = "hot_accounts", value_parser = percent)]
    hot_share: f64,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    storage: Storage,
}

fn main() -> ExitCode {
    cli::main(|Flags { accounts, hot_accounts, hot_share, common, storage }| {
        let mut settings = Vec::new();
        if let Some(hot) = hot_accounts {
            if hot > accounts {
                return refuse(format!("--hot-accounts {hot} is more than --accounts {accounts}"));
            }
            settings = vec![("hot_accounts", json!(hot)), ("hot_share", json!(hot_share))];
        }
        let hot = hot_accounts.map(|accounts| HotSet { accounts, percent: hot_share });
        let setup = Setup { storage, units: "accounts", bytes_per_unit: 250.0, settings };
        transactional::run(&Smallbank { accounts, hot, seed: common.seed }, setup, &common)
    })
}
