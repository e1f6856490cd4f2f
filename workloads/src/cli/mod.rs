//! What the binaries share: flags, progress, output and exit codes.

pub mod memory;
pub mod report;
pub mod storage;
pub mod transactional;
pub mod values;

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum};
use indicatif::{HumanBytes, ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Value, json};

use self::report::Report;
use self::values::{count, seconds};
use crate::driver::{Length, Plan};

/// The most subscribers, accounts or records: ids have 32 bits.
pub const MAX_UNITS: u64 = u32::MAX as u64;
/// What a thread needs beside its batch: its stack, histograms and the allocator's pages.
const THREAD_BYTES: f64 = 1e6;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Protocol {
    /// Optimistic concurrency control
    #[default]
    Occ,
    /// Strict two-phase locking
    Locking,
}

impl From<Protocol> for dlht_txn::Protocol {
    fn from(protocol: Protocol) -> Self {
        match protocol {
            Protocol::Occ => Self::Optimistic,
            Protocol::Locking => Self::Locking,
        }
    }
}

// The flags of every binary.
#[derive(clap::Args)]
pub struct Common {
    /// Threads that run transactions
    #[arg(long, value_name = "N", default_value_t = cores(), value_parser = count::<usize>(1..=4096))]
    pub threads: usize,
    /// How long to run
    #[arg(long, default_value = "5", value_parser = seconds)]
    pub seconds: Duration,
    /// Run this many transactions over all threads, in place of --seconds
    #[arg(long, value_name = "N", conflicts_with = "seconds", value_parser = count::<u64>(1..=10_u64.pow(15)))]
    pub transactions: Option<u64>,
    /// How transactions are kept apart [default: occ]
    #[arg(long)]
    pub protocol: Option<Protocol>,
    /// Transactions whose memory misses are overlapped; 1 turns overlapping off
    #[arg(long, value_name = "N", default_value = "256", value_parser = count::<usize>(1..=1_000_000))]
    pub batch: usize,
    /// Decides the rows and the transactions
    #[arg(long, value_name = "N", default_value = "1", value_parser = count::<u64>(0..=u64::MAX))]
    pub seed: u64,
    /// Print one JSON object in place of the table
    #[arg(long)]
    pub json: bool,
}

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The name by which the command line knows `value`.
pub fn name_of(value: impl ValueEnum) -> Value {
    json!(value.to_possible_value().expect("no variant is skipped").get_name())
}

impl Common {
    pub fn plan(&self) -> Plan {
        let length = self.transactions.map_or(Length::Time(self.seconds), Length::Requests);
        Plan { threads: self.threads, batch: self.batch, length, seed: self.seed }
    }

    pub fn settings(&self) -> [(&'static str, Value); 3] {
        [("threads", json!(self.threads)), ("batch", json!(self.batch)), ("seed", json!(self.seed))]
    }

    /// Refuses a run whose data, sized by `flag`, or whose batches cannot fit in memory.
    pub fn check_memory(&self, flag: &str, data_bytes: f64, request_bytes: usize) -> Result<()> {
        let Some(available) = memory::available() else { return Ok(()) };
        let batches =
            self.threads as f64 * (THREAD_BYTES + self.batch as f64 * request_bytes as f64);
        if data_bytes + batches <= available as f64 {
            return Ok(());
        }
        let cause = match data_bytes > batches {
            true => flag.to_owned(),
            false => format!("--threads {} with --batch {}", self.threads, self.batch),
        };
        let (needed, available) =
            (HumanBytes((data_bytes + batches) as u64), HumanBytes(available));
        refuse(format!("{cause} needs about {needed} of memory, but {available} is available"))
    }

    /// Prints the report, and fails if its audit did.
    pub fn finish(&self, report: &Report) -> Result<()> {
        let written = match self.json {
            true => writeln!(io::stdout(), "{}", report.json()),
            false => writeln!(io::stdout(), "{report}"),
        };
        report.audit.check()?;
        match written {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
            written => written.context("cannot write the results"),
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct BadFlags(String);

/// An error that exits with 2. The message names the flag.
pub fn refuse<T>(message: impl Into<String>) -> Result<T> {
    Err(BadFlags(message.into()).into())
}

/// Shows a bar, if standard error is a terminal, until the returned function is dropped. It is
/// told the share that is done.
pub fn progress(phase: &'static str) -> impl Fn(f64) + Sync {
    const STEPS: u64 = 1000;
    let style = ProgressStyle::with_template("{msg:8} {bar:40} {percent:>3}% {elapsed}");
    let bar = ProgressBar::new(STEPS)
        .with_style(style.expect("the template is valid"))
        .with_message(phase)
        .with_finish(ProgressFinish::AndClear);
    bar.tick();
    move |share| bar.set_position((share * STEPS as f64) as u64)
}

fn parse<A: Parser>() -> Result<A> {
    // So that `--seconds -1` is a bad value of that flag, and not an unknown flag.
    let command = A::command().mut_args(|arg| {
        let takes_value = arg.get_action().takes_values() && arg.get_id() != "data_dir";
        arg.allow_hyphen_values(takes_value)
    });
    match command.try_get_matches().and_then(|matches| A::from_arg_matches(&matches)) {
        Ok(flags) => Ok(flags),
        Err(help) if !help.use_stderr() => help.exit(),
        Err(error) => {
            let text = error.to_string();
            let said = text.lines().take_while(|line| {
                !line.starts_with("Usage:") && !line.starts_with("For more information")
            });
            let words: Vec<_> = said.flat_map(str::split_whitespace).skip(1).collect();
            refuse(words.join(" ").replace(" tip:", "; tip:"))
        }
    }
}

/// Parses the flags and runs. An error is one line, and exits with 2 for bad flags or else 1.
pub fn main<A: Parser>(run: impl FnOnce(A) -> Result<()>) -> ExitCode {
    let Err(error) = parse().and_then(run) else { return ExitCode::SUCCESS };
    let _ = writeln!(io::stderr(), "error: {error:#}");
    ExitCode::from(if error.is::<BadFlags>() { 2 } else { 1 })
}
