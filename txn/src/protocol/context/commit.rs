//! The commit path of both protocols, after Silo: lock, validate, install.
//!
//! A transaction takes effect when it reads the clock for the last time. By then it has locked every row
//! that it changes, shadow-inserted every new key, given way to lockers and announced itself to watchers.
//! Validation then shows that its reads held at that instant. All that can fail comes before `install`,
//! which is what lets a prepared transaction promise to commit.

use dlht_tables::internal::SpaceId;
use dlht_tables::internal::sync::{SeqCst, fence, fence_after_exchange, interleave};

use super::{Context, Wait, check_lapses, spaces};
use crate::error::{Conflict, Error, Result};
use crate::lock::{Mode, Name};
use crate::protocol::parts::{Stop, Watches, Write};
use crate::protocol::shared::{Event, LEAD, Listener, Shared};

impl Context {
    /// Commits. Either way the caller resets the context afterwards.
    #[inline(always)]
    pub(crate) fn commit(&mut self, wait: Wait) -> Result<()> {
        self.check_open()?;
        if !self.writes.all().is_empty() {
            self.commit_writes(wait)?;
        }
        self.counters.count(Event::Commit);
        Ok(())
    }

    #[inline(never)]
    fn commit_writes(&mut self, wait: Wait) -> Result<()> {
        self.writes.pad();
        if self.shared.log.is_some() {
            return self.commit_durably(wait);
        }
        self.first_phase()?;
        self.flight.install(&self.shared, &self.accesses, &self.writes);
        Ok(())
    }

    #[inline(never)]
    fn commit_durably(&mut self, wait: Wait) -> Result<()> {
        // A forked child must not wait for rows that its parent's threads held.
        self.shared.check_writable()?;
        self.first_phase()?;
        self.log_and_install(wait)
    }

    /// The first phase, with locks on everything read and written that last until the second.
    pub(crate) fn prepare(&mut self) -> Result<()> {
        self.check_open()?;
        if self.viewing.is_some() {
            return Err(self.conflict(Conflict::RowChanged));
        }
        let shared = &self.shared;
        if !self.writes.all().is_empty() {
            shared.check_writable()?;
        }
        let mut locks: Vec<_> = spaces(&self.accesses, &self.watches)
            .map(|space| (shared.definition_name(space), Mode::Shared))
            .collect();
        locks.sort_unstable();
        locks.dedup();
        if !self.locks.is_locking() {
            locks.extend(self.key_locks());
            for space in self.watches.spaces() {
                let writes = self.writes.all().iter().any(|write| write.space == space);
                let mode = if writes { Mode::Exclusive } else { Mode::Shared };
                locks.push((shared.table_name(space), mode));
            }
        }
        self.prepare_with(locks)?;
        if spaces(&self.accesses, &self.watches).all(|space| self.shared.store.is_live(space)) {
            Ok(())
        } else {
            Err(Error::Dropped)
        }
    }

    /// As `prepare` after `redo`, but the caller holds the locks of whole tables.
    pub(crate) fn prepare_keys(&mut self) -> Result<()> {
        self.prepare_with(self.key_locks().collect())?;
        self.leave_thread();
        Ok(())
    }

    fn prepare_with(&mut self, mut locks: Vec<(Name, Mode)>) -> Result<()> {
        self.go_general(false);
        locks
            .extend(self.watches.ranges.claimant().map(|it| (Name::new(it.lock), Mode::Exclusive)));
        self.locks.lock_all(&self.shared, locks).map_err(|error| self.fail(error))?;
        // No space that it has used can lapse now, and the caller checks that each is live.
        self.lapses = self.shared.lapses.count();
        self.watches.ranges.prepare();
        fence(SeqCst);
        self.first_phase()?;
        self.horizon.clear(&self.shared);
        self.flight.park(&self.shared, &mut self.accesses, &self.writes);
        Ok(())
    }

    fn key_locks(&self) -> impl Iterator<Item = (Name, Mode)> {
        self.accesses.all().iter().map(|read| {
            let mode = if read.note.write().is_some() { Mode::Exclusive } else { Mode::Shared };
            (self.accesses.name(&self.shared, &read.note), mode)
        })
    }

    /// The second phase.
    pub(crate) fn commit_prepared(&mut self, wait: Wait) -> Result<()> {
        Self::decide(std::slice::from_mut(self));
        if self.shared.log.is_none() || self.writes.all().is_empty() {
            self.install_prepared();
            return Ok(());
        }
        self.log_and_install(wait)?;
        self.counters.count(Event::Commit);
        Ok(())
    }

    /// Gives the parts of a prepared transaction their stamps. It belongs to the snapshots that are taken
    /// from now on, which wait until it is installed or `undecide` is called.
    pub(crate) fn decide(parts: &mut [Self]) {
        for Self { flight, shared, accesses, writes, .. } in &mut *parts {
            flight.resume(shared, accesses, writes);
        }
        // Pairs with the fence of a new snapshot: we read its time, or it sees that we are not parked.
        fence(SeqCst);
        let time = parts.first().map_or(0, |part| part.shared.clock.time());
        for Self { flight, shared, accesses, writes, .. } in parts {
            flight.restamp(time);
            Watches::date(&shared.store, accesses, writes);
        }
    }

    pub(crate) fn undecide(&mut self) {
        self.flight.park(&self.shared, &mut self.accesses, &self.writes);
    }

    /// The rest of the second phase after `decide`, for a caller that sees to the log.
    pub(crate) fn install_prepared(&mut self) {
        self.counters.count(Event::Commit);
        self.flight.install(&self.shared, &self.accesses, &self.writes);
    }

    /// The database owns the transaction from now on, so its thread cannot be waiting for itself.
    pub(crate) fn leave_thread(&mut self) {
        self.locks.leave_thread();
    }

    #[inline(always)]
    fn first_phase(&mut self) -> Result<()> {
        while let Err(stop) = self.lock_and_validate() {
            self.back_off(stop)?;
        }
        Ok(())
    }

    /// Returns `Ok` if the first phase can be tried again.
    #[cold]
    fn back_off(&mut self, stop: Stop) -> Result<()> {
        // Nobody waits for a lock of the manager while holding rows.
        self.flight.back_off(&self.shared, &mut self.accesses, &self.writes);
        let is_gone = |space: SpaceId| !space.is_index() && !self.shared.store.is_live(space);
        let error = match stop {
            Stop::Ahead(pause) => {
                std::thread::sleep(pause);
                return Ok(());
            }
            Stop::TableLocked(name) if self.locks.is_locking() => {
                return self.lock(name, Mode::Exclusive);
            }
            Stop::Claimed(name) if self.locks.is_locking() => return self.lock(name, Mode::Shared),
            Stop::TableLocked(_) | Stop::Claimed(_) => Error::Conflict(Conflict::Locked),
            Stop::Redefined if self.writes.all().iter().any(|it| is_gone(it.space)) => {
                Error::Dropped
            }
            // Only an index has come or gone, so a new attempt can succeed.
            Stop::Redefined => Error::Conflict(Conflict::IndexChanged),
            Stop::Failed(error) => error,
        };
        Err(self.fail(error))
    }

    #[inline(always)]
    fn lock_and_validate(&mut self) -> Result<(), Stop> {
        // This fence pairs with the same one of every other committer, and with those of lockers,
        // watchers and large readers: one of the two sees what the other did before its fence.
        match self.flight.lock(&self.shared, &mut self.accesses, &self.writes, &self.locks)? {
            true => fence_after_exchange(),
            false => fence(SeqCst),
        }
        interleave();
        let (clock, store) = (&self.shared.clock, &*self.shared.store);
        // Whoever has advanced the clock to this time is seen below, as a listener or a watcher.
        let mut time = clock.time();
        let stands = |write: &Write| store.space(write.space).standing() == write.standing;
        let is_plain = !self.general
            && self.flight.stamp() < time + LEAD
            && !clock.has_any()
            && self.writes.all().iter().all(stands);
        interleave();
        // A locker or scanner may have ended just before we looked, and has then come before us. So we take
        // effect only now, and whoever has begun to read meanwhile must learn of that.
        if !is_plain
            || clock.time() != time
            || !self.accesses.all_stand()
            || self.shared.lapses.count() != self.lapses
        {
            time = self.validate_generally(time)?;
        }
        crate::fuse::point();
        crate::fuse::stall("commit");
        self.flight.seal(time, &self.accesses, &self.writes)
    }

    /// Returns the time at which the commit takes effect. `first` is the time before it looked for watchers.
    #[inline(never)]
    fn validate_generally(&mut self, first: u64) -> Result<u64, Stop> {
        let locking = self.locks.is_locking();
        if locking && !self.writes.entries.is_empty() {
            self.start_claims()?;
        }
        let claimant = self.watches.ranges.claimant();
        let has_posted =
            self.flight.post(&self.shared, (&self.accesses, &self.writes), claimant)?;
        if has_posted {
            // As the fence after locking: of two that each change what the other has read, one sees it.
            fence(SeqCst);
        }
        let stands = |it: &Write| self.shared.store.space(it.space).standing() == it.standing;
        if !locking && self.shared.clock.has(Listener::Locker)
            || !self.writes.all().iter().all(stands)
        {
            self.give_way_and_announce()?;
        }
        interleave();
        let mut time = self.shared.clock.time();
        if self.flight.stamp() >= time + LEAD {
            time = self.shared.clock.advance(self.flight.stamp(), 1);
        } else if !locking && self.shared.clock.has(Listener::View) {
            // Whoever overwrites a row after we have checked it reads this time, or a later one.
            fence(SeqCst);
        }
        if !locking && (self.general || !self.accesses.all_stand()) {
            self.validate().map_err(Stop::conflict)?;
            time = time.max(self.horizon.time());
        }
        if self.shared.clock.has(Listener::View) {
            self.flight.expect_views();
        }
        if time != first {
            // A snapshot that was opened after the drop of a table may not lack a commit to it.
            if !self.writes.all().iter().all(|write| is_defined_as_it_was(&self.shared, write)) {
                return Err(Stop::Redefined);
            }
            Watches::date(&self.shared.store, &self.accesses, &self.writes);
        }
        check_lapses(&self.shared, &mut self.lapses, &self.accesses, &self.watches)
            .map_err(Stop::conflict)?;
        Ok(time)
    }

    #[inline(never)]
    fn validate(&mut self) -> Result<(), Conflict> {
        self.go_general(false);
        self.horizon.check(&self.shared, &mut self.accesses)?;
        self.watches.check(&self.shared.store)
    }

    /// For a commit beside lockers, scanners or a change of definition.
    #[inline(never)]
    fn give_way_and_announce(&mut self) -> Result<(), Stop> {
        let shared = &*self.shared;
        let consult_locks = !self.locks.is_locking() && shared.clock.has(Listener::Locker);
        let mut watched = false;
        // Also a key that was inserted and removed again, since that has written index entries.
        for write in self.writes.all() {
            watched |= self.check_table(write)?;
            let name = || self.accesses.name(shared, self.accesses.note(write.access));
            if consult_locks && self.locks.is_taken_by_others(shared, name()) {
                return Err(Stop::conflict(Conflict::Locked));
            }
        }
        if !watched {
            return Ok(());
        }
        self.watches.announce(&shared.store, &self.accesses, &self.writes);
        // As the fence after locking: of two that each scanned what the other writes, one sees it.
        fence(SeqCst);
        // A scanner may have locked its table and prepared since we looked, without seeing the count.
        self.writes.all().iter().try_for_each(|write| self.check_table(write).map(drop))
    }

    /// Checks that the table may be written, and tells whether it is watched.
    fn check_table(&self, write: &Write) -> Result<bool, Stop> {
        let (shared, id) = (&*self.shared, write.space);
        // In this order: a change of definition is made before its lock is released and its watch ends.
        let watched = shared.store.space(id).standing().is_watched();
        if watched && self.locks.is_taken_by_others(shared, shared.table_name(id)) {
            return Err(Stop::TableLocked(shared.table_name(id)));
        }
        if is_defined_as_it_was(shared, write) { Ok(watched) } else { Err(Stop::Redefined) }
    }
}

fn is_defined_as_it_was(shared: &Shared, write: &Write) -> bool {
    shared.store.space(write.space).standing().unwatched() == write.standing
}
