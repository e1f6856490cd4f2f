//! One transaction, and the steps of the protocol on it.
//!
//! Both protocols buffer their writes and share one commit path. They differ in how reads stay
//! valid: an optimistic transaction checks them, a locking one holds locks that committers respect.
//! A context is reused, so a steady state allocates nothing.
//!
//! Most transactions are *plain*: optimistic, with a few keys that nobody else is changing. They
//! touch only their accesses, writes and flight. Whatever uses another part first calls `go_general`.

mod commit;
mod range;
mod read;
mod redo;
mod scan;
mod viewing;
mod write;

use std::sync::Arc;

use dlht_tables::internal::{Reader, SpaceId};

pub(crate) use self::read::Intent;
use self::redo::Unsynced;
pub(crate) use self::redo::Wait;
use self::viewing::Viewing;
use super::parts::{Accesses, Flight, Horizon, Locks, SMALL_READ_SET, Upkeep, Watches, Writes};
use super::shared::{Counters, Event, Shared};
use crate::error::{Conflict, Error, Result};
use crate::lock::{Enclosure, Mode, Name};
use crate::options::Protocol;

#[derive(Debug)]
pub(crate) struct Context {
    /// The accesses that may be added quickly: 0 unless each new read need only check the others.
    quick: usize,
    /// Whether the attempt has used more than the parts of a plain one.
    general: bool,
    /// The conflict that ended this attempt.
    doomed: Option<Conflict>,
    /// The count of lapses up to which none was of a space that it had read.
    lapses: u64,
    accesses: Accesses,
    writes: Writes,
    flight: Flight,
    horizon: Horizon,
    watches: Watches,
    locks: Locks,
    upkeep: Upkeep,
    unsynced: Unsynced,
    /// Set if the attempt reads a snapshot.
    viewing: Option<Box<Viewing>>,
    counters: Arc<Counters>,
    shared: Arc<Shared>,
}

impl Context {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        let counters = shared.counters.register();
        Self {
            quick: SMALL_READ_SET,
            general: false,
            doomed: None,
            lapses: 0,
            accesses: Accesses::new(shared.store.clone()),
            writes: Writes::default(),
            flight: Flight::new(shared.store.clone(), counters.id as usize),
            horizon: Horizon::default(),
            watches: Watches::default(),
            locks: Locks::new(&shared),
            upkeep: Upkeep::default(),
            unsynced: Unsynced::default(),
            viewing: None,
            counters,
            shared,
        }
    }

    #[inline(always)]
    pub(crate) fn shared(&self) -> &Shared {
        &self.shared
    }

    /// No other context in the process has the same.
    #[inline(always)]
    pub(crate) fn id(&self) -> u64 {
        self.counters.id
    }

    /// Starts an attempt, in a context that is new or has been reset.
    #[inline(always)]
    pub(crate) fn begin(&mut self, protocol: Protocol) {
        self.accesses.pin();
        if protocol == Protocol::Locking {
            self.go_general(false);
            self.locks.start_locking(&self.shared);
        }
    }

    /// Has `reset` look at every part. Quick reads go on only if `stays_quick`.
    #[inline(always)]
    fn go_general(&mut self, stays_quick: bool) {
        self.general = true;
        if !stays_quick {
            self.quick = 0;
        }
    }

    /// Ends the attempt: undoes what a commit left unfinished, and lets go of everything.
    #[inline(always)]
    pub(crate) fn reset(&mut self) {
        if self.general || !self.flight.is_idle() {
            self.reset_general();
        }
        self.writes.clear_quickly();
        self.accesses.clear_quickly();
    }

    #[inline(never)]
    fn reset_general(&mut self) {
        if !self.flight.is_idle() {
            self.flight.back_off(&self.shared, &mut self.accesses, &self.writes);
        }
        if let Some(cause) = self.doomed.take() {
            self.counters.count(Event::Conflict(cause));
        }
        self.watches.ranges.clear();
        self.locks.release(&self.shared);
        self.watches.clear(&self.shared.store);
        self.viewing = None;
        self.horizon.clear(&self.shared);
        self.upkeep.clear();
        self.writes.shed();
        self.accesses.shed();
        (self.quick, self.general) = (SMALL_READ_SET, false);
    }

    /// Ends an attempt that met a conflict, keeping what helps the next one.
    #[cold]
    pub(crate) fn reset_for_retry(&mut self) {
        let Self { accesses, shared, .. } = self;
        let notes = self.writes.all().iter().map(|write| accesses.note(write.access));
        let names = notes.flat_map(|it| [accesses.name(shared, it), shared.table_name(it.space)]);
        // A scanner may lose a deadlock before it has shown that it writes the table, and again and again.
        let scanned = self.watches.spaces().filter(|_| self.doomed == Some(Conflict::Deadlock));
        self.locks.expect_writes(names.chain(scanned.map(|space| shared.table_name(space))));
        let lesson = self.locks.take_lesson();
        self.reset();
        self.go_general(true);
        self.locks.heed(lesson);
    }

    /// Notes that `transact` has turned to locking, and fixes the transaction's age.
    pub(crate) fn escalate(&mut self) {
        self.counters.count(Event::Escalation);
        self.locks.take_age();
    }

    /// For a caller that runs a closure in the attempt, and ends the attempt only afterwards.
    #[inline(always)]
    pub(crate) fn enclose(&self) -> Option<Enclosure> {
        self.locks.is_locking().then(|| self.locks.enclose())
    }

    #[inline(always)]
    pub(crate) fn is_doomed(&self) -> bool {
        self.doomed.is_some()
    }

    pub(crate) fn has_conflict(&self, cause: Conflict) -> bool {
        self.doomed == Some(cause)
    }

    #[inline(always)]
    pub(crate) fn reader(&self) -> &Reader<'_> {
        self.accesses.reader()
    }

    #[inline(always)]
    pub(crate) fn protocol(&self) -> Protocol {
        if self.locks.is_locking() { Protocol::Locking } else { Protocol::Optimistic }
    }

    #[inline(always)]
    fn check_open(&self) -> Result<()> {
        match self.doomed {
            None => Ok(()),
            Some(cause) => Err(Error::Conflict(cause)),
        }
    }

    /// To be called after each read, and before it too, so that an earlier lapse is not held against it.
    #[inline(always)]
    fn check_lapses(&mut self) -> Result<()> {
        let checked = check_lapses(&self.shared, &mut self.lapses, &self.accesses, &self.watches);
        checked.map_err(|cause| self.conflict(cause))
    }

    /// Passes an error on, and ends the attempt if it is a conflict.
    #[cold]
    fn fail(&mut self, error: Error) -> Error {
        self.go_general(!error.is_conflict());
        doom(&mut self.doomed, error)
    }

    #[cold]
    fn conflict(&mut self, cause: Conflict) -> Error {
        self.fail(Error::Conflict(cause))
    }

    /// Takes a lock until the locking transaction ends.
    #[inline(always)]
    pub(crate) fn lock(&mut self, name: Name, mode: Mode) -> Result<()> {
        self.locks.lock(name, mode).map_err(|error| self.fail(error))
    }
}

/// Each space that a transaction has used, some more than once.
fn spaces(accesses: &Accesses, watches: &Watches) -> impl Iterator<Item = SpaceId> {
    let keys = accesses.all().iter().map(|read| read.note.space);
    keys.chain(watches.spaces()).chain(watches.ranges.spaces())
}

#[inline(always)]
fn check_lapses(
    shared: &Shared,
    known: &mut u64,
    accesses: &Accesses,
    watches: &Watches,
) -> Result<(), Conflict> {
    match shared.lapses.count() != *known
        && shared.lapses.any_since(known, spaces(accesses, watches))
    {
        true => Err(Conflict::IndexChanged),
        false => Ok(()),
    }
}

/// As `Context::fail`, for an attempt that is general and not quick.
fn doom(doomed: &mut Option<Conflict>, error: Error) -> Error {
    if let Error::Conflict(cause) = error {
        doomed.get_or_insert(cause);
    }
    error
}

impl Drop for Context {
    fn drop(&mut self) {
        self.reset();
        self.shared.counters.retire(&self.counters);
    }
}
