//! How long a randomised test runs, and from which seed.

use std::time::{Duration, Instant};

fn variable<T: std::str::FromStr>(name: &str) -> Option<T> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} is not a number")))
}

/// `short` seeds, or as many as fit in `DLHT_TEST_SECONDS`, from `DLHT_TEST_SEED`.
pub fn seeds(short: usize) -> impl Iterator<Item = u64> {
    let end = variable("DLHT_TEST_SECONDS").map(|it| Instant::now() + Duration::from_secs_f64(it));
    let first: u64 = variable("DLHT_TEST_SEED").unwrap_or(1);
    (0..)
        .take_while(move |&nth| end.map_or(nth < short, |end| nth == 0 || Instant::now() < end))
        .map(move |nth| first.wrapping_add(nth as u64))
}
