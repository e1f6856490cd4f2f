//! Timed runs. Rates are in millions of operations a second, and a wrong result is an error.

use std::sync::{Barrier, OnceLock};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

/// How many operations ran, and how many of them gave the right result.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub done: usize,
    pub right: usize,
}

impl Tally {
    pub fn add(&mut self, other: Self) {
        self.done += other.done;
        self.right += other.right;
    }

    pub fn check(self) -> Result<()> {
        ensure!(self.right == self.done, "only {} of {} results were right", self.right, self.done);
        Ok(())
    }

    pub fn rate(self, elapsed: Duration) -> Result<f64> {
        self.check()?;
        Ok(self.done as f64 / elapsed.as_secs_f64() / 1e6)
    }
}

/// Starts `work(thread, start)` on all threads at once, and times them until the last one ends.
pub fn to_completion(threads: usize, work: impl Fn(usize, Instant) -> Tally + Sync) -> Result<f64> {
    let (ready, start) = (Barrier::new(threads), OnceLock::new());
    let run = |thread| {
        ready.wait();
        let start = *start.get_or_init(Instant::now);
        (work(thread, start), start.elapsed())
    };
    let (mut total, mut longest) = (Tally::default(), Duration::ZERO);
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|thread| scope.spawn(move || run(thread))).collect();
        for worker in workers {
            let (tally, elapsed) = worker.join().expect("a worker panicked");
            total.add(tally);
            longest = longest.max(elapsed);
        }
    });
    total.rate(longest)
}

/// Each thread makes a step with `worker(thread)` and repeats it for `time`. The clock is read
/// after every step, so a step should take some microseconds.
pub fn for_time<S: FnMut() -> Tally>(
    threads: usize,
    time: Duration,
    worker: impl Fn(usize) -> S + Sync,
) -> Result<f64> {
    to_completion(threads, |thread, start| until(start + time, worker(thread)))
}

/// As [`for_time`], on the calling thread alone.
pub fn for_time_here(time: Duration, step: impl FnMut() -> Tally) -> Result<f64> {
    let start = Instant::now();
    until(start + time, step).rate(start.elapsed())
}

fn until(deadline: Instant, mut step: impl FnMut() -> Tally) -> Tally {
    let mut tally = step();
    while Instant::now() < deadline {
        tally.add(step());
    }
    tally
}

#[cfg(test)]
mod tests {
    use super::{Tally, to_completion};

    #[test]
    fn one_wrong_result_fails_the_run() {
        assert!(to_completion(2, |_, _| Tally { done: 9, right: 9 }).is_ok());
        assert!(to_completion(2, |thread, _| Tally { done: 9, right: 9 - thread }).is_err());
    }
}
