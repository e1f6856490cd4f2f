//! What reading a store back has found.

use std::panic::resume_unwind;
use std::thread;

use anyhow::{Result, ensure};

#[derive(Debug, Default)]
pub struct Audit {
    /// The rows of each table.
    pub rows: Vec<(&'static str, u64)>,
    pub figures: Vec<(&'static str, i128)>,
    pub problems: Vec<String>,
}

impl Audit {
    pub fn expect(&mut self, what: &str, found: impl Into<i128>, expected: impl Into<i128>) {
        let (found, expected) = (found.into(), expected.into());
        if found != expected {
            self.problems.push(format!("{what}: found {found}, expected {expected}"));
        }
    }

    pub fn expect_rows(&mut self, table: &'static str, found: u64, expected: impl Into<i128>) {
        self.rows.push((table, found));
        self.expect(&format!("rows in {table}"), found, expected);
    }

    pub fn check(&self) -> Result<()> {
        ensure!(self.problems.is_empty(), "the audit failed: {}", self.problems.join("; "));
        Ok(())
    }
}

/// Runs two parts of an audit side by side.
pub(crate) fn both<A: Send, B>(
    first: impl FnOnce() -> Result<A> + Send,
    second: impl FnOnce() -> Result<B>,
) -> Result<(A, B)> {
    thread::scope(|scope| {
        let first = thread::Builder::new().spawn_scoped(scope, first)?;
        let second = second();
        Ok((first.join().unwrap_or_else(|panic| resume_unwind(panic))?, second?))
    })
}
