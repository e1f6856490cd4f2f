//! What every suite shares: timed runs, alternating rounds, statistics, tables and JSON.

pub mod memory;
pub mod report;
pub mod rounds;
pub mod summary;
mod table;
pub mod timed;

use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

/// The flags of every suite.
#[derive(Clone, Debug, clap::Args)]
pub struct Common {
    /// Threads that run the work
    #[arg(long, default_value_t = cores(), value_parser = count)]
    pub threads: usize,
    /// Alternating rounds of each measurement
    #[arg(long, default_value_t = 5, value_parser = count)]
    pub rounds: usize,
    /// The length of one contender's turn in a round
    #[arg(long, default_value = "0.2", value_parser = seconds)]
    pub seconds: Duration,
    /// Also write the results as JSON to this file (for `all`, into this folder)
    #[arg(long, value_name = "PATH")]
    pub json: Option<PathBuf>,
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, NonZero::get)
}

/// Parses a positive count, such as `512`, `64K` or `100M`.
pub fn count(text: &str) -> Result<usize, String> {
    let (digits, scale) = [('K', 1_000), ('M', 1_000_000), ('G', 1_000_000_000)]
        .into_iter()
        .find_map(|(suffix, scale)| {
            Some((text.strip_suffix([suffix, suffix.to_ascii_lowercase()])?, scale))
        })
        .unwrap_or((text, 1));
    let count = digits.parse::<usize>().ok().and_then(|count| count.checked_mul(scale));
    count.filter(|&count| count > 0).ok_or("expected a positive count, such as 8 or 100M".into())
}

fn seconds(text: &str) -> Result<Duration, String> {
    let time = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.filter(|time| !time.is_zero()).ok_or("expected a positive number of seconds".into())
}

/// Whether an `--only` list, which is empty by default, lets `item` run.
pub fn selected<T: PartialEq>(only: &[T], item: T) -> bool {
    only.is_empty() || only.contains(&item)
}

/// The name by which the command line knows `value`.
pub fn name_of(value: &impl clap::ValueEnum) -> String {
    value.to_possible_value().expect("no variant is skipped").get_name().to_owned()
}
