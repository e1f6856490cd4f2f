//! Counts of transactions by type and outcome.

use anyhow::{Result, anyhow};
use serde::Serialize;

use crate::store::{Done, Outcome, Stop};

/// The most types of transaction that a workload may have.
pub const MAX_KINDS: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counts {
    pub issued: u64,
    pub succeeded: u64,
    pub not_found: u64,
    pub rejected: u64,
    pub retries: u64,
}

#[derive(Clone, Copy)]
enum Column {
    Attempts,
    Plain,
    Penalized,
    NotFound,
    Rejected,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally([[u64; 5]; MAX_KINDS]);

impl Tally {
    /// To be called whenever a transaction starts, or starts again.
    #[inline(always)]
    pub fn attempt(&mut self, kind: usize) {
        self.0[kind][Column::Attempts as usize] += 1;
    }

    /// Counts how a transaction ended, or passes on the store's error.
    #[inline(always)]
    pub fn record(&mut self, kind: usize, outcome: Outcome) -> Result<()> {
        let column = match outcome {
            Ok(Done::Plain) => Column::Plain,
            Ok(Done::Penalized) => Column::Penalized,
            Err(Stop::NotFound) => Column::NotFound,
            Err(Stop::Rejected) => Column::Rejected,
            Err(Stop::Failed(error)) => return Err(anyhow!(error)),
        };
        self.0[kind][column as usize] += 1;
        Ok(())
    }

    pub fn add(&mut self, other: &Self) {
        let pairs = self.0.as_flattened_mut().iter_mut().zip(other.0.as_flattened());
        pairs.for_each(|(total, count)| *total += count);
    }

    pub fn of(&self, kind: usize) -> Counts {
        let [attempts, plain, penalized, not_found, rejected] = self.0[kind];
        let succeeded = plain + penalized;
        let issued = succeeded + not_found + rejected;
        Counts { issued, succeeded, not_found, rejected, retries: attempts - issued }
    }

    pub fn total(&self, count: impl Fn(Counts) -> u64) -> u64 {
        (0..MAX_KINDS).map(|kind| count(self.of(kind))).sum()
    }

    /// Each issued transaction once, whatever its outcome.
    pub fn completed(&self) -> u64 {
        self.total(|counts| counts.issued)
    }

    pub fn penalties(&self) -> u64 {
        self.0.iter().map(|row| row[Column::Penalized as usize]).sum()
    }
}
