//! Steps through a range of an ordered index. Their phantoms are caught by claims.

use dlht_tables::internal::{
    Direction, Finger, IndexInfo, Interval, Obstacle, Step, TableInfo, Walker,
};

use super::{Context, Intent};
use crate::error::{Conflict, Result};
use crate::lock::{Mode, Name};
use crate::protocol::Walk;
use crate::protocol::parts::{Admitted, RowWait};

impl Context {
    /// Fails if the index cannot be read.
    #[inline(always)]
    pub(crate) fn check_range(&mut self, table: &TableInfo, index: &IndexInfo) -> Result<()> {
        if self.viewing.is_some() {
            return self.view(table, index.space, Intent::Read).map(drop);
        }
        self.check_open()?;
        self.shared.check_live(table, index.space)?;
        self.check_index_has_own_writes(table)
    }

    /// Takes a walk to its next entry, in the transaction's view.
    pub(crate) fn step(
        &mut self,
        (table, index): (&TableInfo, &IndexInfo),
        walk: &mut Walk,
        direction: Direction,
    ) -> Result<()> {
        self.check_range(table, index)?;
        if let Some(viewing) = &self.viewing {
            return viewing.viewer.step(index, walk, direction);
        }
        let Walk { rest, fingers, step } = walk;
        let (finger, has_own) = (&mut fingers[direction as usize], self.writes.entries.has(index));
        // What this call has passed.
        let mut passed = None::<Interval>;
        loop {
            if has_own {
                self.writes.entries.skip_ahead(index.space, rest, direction);
            }
            if rest.is_empty() {
                step.entry = None;
                return Ok(());
            }
            let mut before_own = None;
            if has_own
                && let Some(own) = self.writes.entries.first_added(index.space, rest, direction)
                && before_own.insert(rest.before(&own, direction)).is_empty()
            {
                rest.pass(&rest.through(&own, direction), direction);
                step.entry = Some(own);
                return Ok(());
            }
            let stored = before_own.as_ref().unwrap_or(rest);
            self.claim((table, index), (finger, step), stored, direction)?;
            rest.pass(&step.passed, direction);
            if has_own {
                let passed = passed.get_or_insert_with(|| step.passed.clone());
                passed.widen(&step.passed);
                step.entry.take_if(|entry| self.writes.entries.skips(index.space, entry, passed));
            }
            if step.entry.is_some() {
                return Ok(());
            }
        }
    }

    /// Takes one step among the stored entries, which holds together with all other reads.
    #[inline(always)]
    fn claim(
        &mut self,
        (table, index): (&TableInfo, &IndexInfo),
        (finger, step): (&mut Finger, &mut Step),
        stored: &Interval,
        direction: Direction,
    ) -> Result<()> {
        self.go_general(false);
        self.check_lapses()?;
        self.start_claims()?;
        let mut wait = RowWait::default();
        loop {
            let walker = Walker::Transaction(self.watches.ranges.claimant().expect("it is made"));
            match index.entries().step(finger, stored, direction, walker, step) {
                Ok(()) => break,
                Err(obstacle) => self.await_obstacle(index, obstacle, &mut wait)?,
            }
        }
        self.shared.check_live(table, index.space)?;
        self.watches.ranges.note(index.space, &step.passed);
        if !self.locks.is_locking() {
            self.keep_step_consistent(index, step.stamp).map_err(|cause| self.conflict(cause))?;
        }
        self.check_lapses()
    }

    #[cold]
    fn await_obstacle(
        &mut self,
        index: &IndexInfo,
        obstacle: Obstacle,
        wait: &mut RowWait,
    ) -> Result<()> {
        let waited = match obstacle {
            Obstacle::Pending => wait.wait(&self.locks).map_err(|error| self.fail(error)),
            Obstacle::Wanted(lock) => self.lock(Name::new(lock), Mode::Shared),
        };
        waited.inspect_err(|error| crate::culprit::blame(error, index.space, None))
    }

    fn keep_step_consistent(&mut self, index: &IndexInfo, stamp: u64) -> Result<(), Conflict> {
        match self.horizon.admit_stamp(&self.shared, &mut self.accesses, index.space, stamp)? {
            Admitted::Now => self.watches.check(&self.shared.store),
            Admitted::AtHorizon => Ok(()),
        }
    }

    /// Makes the attempt's claimant, if it has none. Nobody knows its lock yet, so this never waits.
    #[inline(always)]
    pub(super) fn start_claims(&mut self) -> Result<()> {
        if self.watches.ranges.claimant().is_none() { self.make_claimant() } else { Ok(()) }
    }

    fn make_claimant(&mut self) -> Result<()> {
        let name = |serial| self.shared.claimant_name(self.counters.id, serial).bits();
        let claimant = self.watches.ranges.start(name);
        if !self.locks.is_locking() {
            return Ok(());
        }
        let locked = self.locks.lock(Name::new(claimant.lock), Mode::Exclusive);
        match locked {
            Ok(()) => claimant.make_firm(),
            Err(_) => self.watches.ranges.clear(),
        }
        locked
    }
}
