//! The redo log in memory: stripes that committers fill, and group commit.
//!
//! A committer locks its thread's stripe, reads the number of the open group, and appends and
//! installs its writes. Whoever has the `Writer` closes the group and then empties each stripe of
//! it. Two things follow. A commit that saw another's writes, or began after it returned, is in no
//! earlier group. And once a group has been collected, all of its commits are installed.

mod checkpoint;
mod ledger;
mod signal;
mod synced;
mod writer;

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::task::Waker;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use dlht_tables::internal::{MAX_TABLES, SpaceId};
use parking_lot::{Condvar, Mutex, MutexGuard};
use scopeguard::ScopeGuard;

use self::checkpoint::Progress;
pub(crate) use self::ledger::Ledger;
use self::signal::Signal;
pub(crate) use self::synced::Synced;
pub(crate) use self::writer::Writer;
use crate::disk::{Directory, Process};
use crate::error::{Error, Result};
use crate::options::{Durability, Options};

/// Set in `Log::group` once no more records are taken.
const SHUT: u64 = 1 << 63;
/// A stripe with so many bytes wakes the background thread.
const WAKE_BYTES: usize = if cfg!(test) { 1 << 10 } else { 2 << 20 };
/// With so many, its committers wait for the disk in any mode.
const FULL_BYTES: usize = 8 * WAKE_BYTES;
/// How often `Durability::Background` syncs.
const PERIOD: Duration = Duration::from_millis(20);
/// The longest that a sync is put off for committers that are expected to join it.
const MOST_GATHERING: Duration = Duration::from_micros(200);

/// The records of the even and the odd group.
type Stripe = CachePadded<Mutex<[Vec<u8>; 2]>>;

/// Where a record went.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub(crate) struct Ticket {
    pub(crate) group: u64,
    /// Whether the stripe is full, so that the caller must wait once it has let go of its locks.
    pub(crate) full: bool,
}

#[derive(Debug, Default)]
struct Turn {
    /// `None` while a thread is using it, and for good once the log has failed or is closed.
    writer: Option<Writer>,
    /// The last group that is on disk.
    durable: u64,
    /// Why there will be no writer again.
    end: Option<Error>,
    /// The tasks that wait, each for a group.
    tasks: Vec<(u64, Waker)>,
}

#[derive(Debug)]
pub(crate) struct Log {
    /// The open group. Relaxed: the stripes' locks, the rows' versions and the coherence of this one
    /// word give all the order that is needed.
    group: CachePadded<AtomicU64>,
    /// The first is for the ledger's records, which so keep their order and lead their group.
    stripes: Box<[Stripe]>,
    /// For each namespace, its table's id in the files. The catalog's lock publishes it.
    table_ids: Box<[AtomicU64]>,
    /// For each namespace, the group that created its table, or 0. Published alike.
    table_groups: Box<[AtomicU64]>,
    owner: Process,
    pub(crate) syncs_on_commit: bool,
    turn: CachePadded<Mutex<Turn>>,
    turn_over: Condvar,
    /// The size of the frames in the logs.
    bytes: AtomicU64,
    /// Threads that have come to wait since a group was last closed, and how many to expect. Hints.
    arrived: CachePadded<AtomicUsize>,
    expected: AtomicUsize,
    pub(crate) ledger: Mutex<Ledger>,
    pub(crate) directory: Directory,
    pub(crate) checkpoint_bytes: u64,
    /// Held while a checkpoint is taken.
    pub(crate) checkpointing: Mutex<Progress>,
    /// Held while its file is written. The holder waits for nothing else.
    pub(crate) copying: Mutex<()>,
    pub(crate) flusher: Signal,
    pub(crate) checkpointer: Signal,
}

impl Log {
    pub(crate) fn new(options: &Options, directory: Directory, ledger: Ledger) -> Self {
        let stripes = (4 * crate::options::cores()).max(16).next_power_of_two();
        let log = Self {
            group: CachePadded::new(AtomicU64::new(1)),
            stripes: (0..=stripes).map(|_| Stripe::default()).collect(),
            table_ids: (0..MAX_TABLES).map(|_| AtomicU64::new(0)).collect(),
            table_groups: (0..MAX_TABLES).map(|_| AtomicU64::new(0)).collect(),
            owner: Process::current(),
            syncs_on_commit: options.durability == Durability::Sync,
            turn: CachePadded::new(Mutex::default()),
            turn_over: Condvar::new(),
            bytes: AtomicU64::new(0),
            arrived: CachePadded::default(),
            expected: AtomicUsize::new(0),
            ledger: Mutex::new(ledger),
            directory,
            checkpoint_bytes: options.checkpoint_after,
            checkpointing: Mutex::default(),
            copying: Mutex::new(()),
            flusher: Signal::default(),
            checkpointer: Signal::default(),
        };
        log.ledger.lock().tables.iter().for_each(|(&id, table)| log.set_table(table.space, id, 0));
        log
    }

    /// Ends recovery.
    pub(crate) fn start(&self, mut writer: Writer) {
        writer.group.resize(self.stripes.len(), Vec::new());
        self.consider_checkpoint();
        self.bytes.store(writer.logged(), Relaxed);
        self.turn.lock().writer = Some(writer);
    }

    /// Ends recovery in place of `start`. No record is in group 0, so nothing is ever waited for.
    pub(crate) fn start_read_only(&self) {
        self.group.store(0, Relaxed);
        self.halt(&Error::ReadOnly);
    }

    /// The caller holds a row or the definition of the table, so the namespace is not reused.
    #[inline(always)]
    pub(crate) fn table_id(&self, space: SpaceId) -> u64 {
        self.table_ids[usize::from(space.namespace().id())].load(Relaxed)
    }

    pub(crate) fn set_table(&self, space: SpaceId, id: u64, group: u64) {
        let namespace = usize::from(space.namespace().id());
        self.table_ids[namespace].store(id, Relaxed);
        self.table_groups[namespace].store(group, Relaxed);
    }

    /// Where the creation of a table went. The caller holds the catalog's lock.
    pub(crate) fn creation_of(&self, space: SpaceId) -> Ticket {
        let group = self.table_groups[usize::from(space.namespace().id())].load(Relaxed);
        Ticket { group, full: false }
    }

    /// Lets `commit` add records to the open group and apply them, unless the log takes no more.
    ///
    /// If `commit` unwinds, what it leaves in the buffer stays and is synced. So it must leave either
    /// nothing, or all records of a transaction that it has applied.
    #[inline(always)]
    pub(crate) fn append(&self, commit: impl FnOnce(&mut Vec<u8>)) -> Result<Ticket> {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local! {
            static THREAD: usize = THREADS.fetch_add(1, Relaxed);
        }
        self.append_to(1 + (THREAD.with(|thread| *thread) & (self.stripes.len() - 2)), commit)
    }

    #[inline(always)]
    pub(crate) fn append_to(
        &self,
        stripe: usize,
        commit: impl FnOnce(&mut Vec<u8>),
    ) -> Result<Ticket> {
        self.check_process()?;
        let mut buffers = self.stripes[stripe].lock();
        let group = self.group.load(Relaxed);
        if group & SHUT != 0 {
            drop(buffers);
            return Err(self.refusal());
        }
        let buffer = &mut buffers[group as usize % 2];
        let before = buffer.len();
        // Nobody will wait for the records of a committer that unwinds.
        let unwinding = scopeguard::guard((), |()| self.flusher.raise());
        commit(buffer);
        ScopeGuard::into_inner(unwinding);
        let after = buffer.len();
        drop(buffers);
        if after >= WAKE_BYTES && before < WAKE_BYTES {
            self.flusher.raise();
        }
        Ok(Ticket { group, full: after >= FULL_BYTES })
    }

    /// Fails in a forked child. It comes before any mutex, which a thread of the parent may have held.
    #[inline(always)]
    pub(crate) fn check_process(&self) -> Result<()> {
        if self.owner.is_current() { Ok(()) } else { Err(Error::Forked) }
    }

    /// Fails if the log takes no more records.
    #[inline]
    pub(crate) fn check_open(&self) -> Result<()> {
        self.check_process()?;
        if self.group.load(Relaxed) & SHUT == 0 { Ok(()) } else { Err(self.refusal()) }
    }

    #[cold]
    fn refusal(&self) -> Error {
        match self.turn.lock().end.clone() {
            None | Some(Error::Closed) => Error::Closed,
            Some(Error::ReadOnly) => Error::ReadOnly,
            Some(cause) => Error::Halted { cause: Arc::new(cause) },
        }
    }

    /// As `check_open`, but a read-only log passes.
    pub(crate) fn check_running(&self) -> Result<()> {
        self.check_open().err().filter(|end| !matches!(end, Error::ReadOnly)).map_or(Ok(()), Err)
    }

    /// Fails with what has ended the log.
    pub(crate) fn check_sound(&self) -> Result<()> {
        self.turn
            .lock()
            .end
            .clone()
            .filter(|end| !matches!(end, Error::ReadOnly))
            .map_or(Ok(()), Err)
    }

    /// For a call that finds its work done by an earlier record. It waits for that as the mode asks,
    /// and fails if the record will never be durable.
    pub(crate) fn confirm(&self, ticket: Ticket) -> Result<()> {
        if self.owner.is_current() && (self.syncs_on_commit || self.check_open().is_err()) {
            self.wait(ticket.group).map_err(|_| self.refusal())?;
        }
        Ok(())
    }

    /// As `confirm`, if it could be any record so far.
    pub(crate) fn confirm_all(&self) -> Result<()> {
        self.check_running()?;
        self.confirm(Ticket { group: self.group.load(Relaxed) & !SHUT, full: false })
    }

    /// Waits for a record as the mode asks.
    pub(crate) fn acknowledge(&self, ticket: Ticket) -> Result<()> {
        if self.syncs_on_commit || ticket.full { self.wait(ticket.group) } else { Ok(()) }
    }

    /// Returns once the group is durable. Writes it, unless another thread does.
    pub(crate) fn wait(&self, group: u64) -> Result<()> {
        // No record is in group 0: this is a batch that only read, or a table that was recovered.
        if group == 0 {
            return Ok(());
        }
        self.check_process()?;
        let mut turn = self.turn.lock();
        if turn.durable < group {
            self.arrived.fetch_add(1, Relaxed);
        }
        while turn.durable < group {
            if let Some(writer) = turn.take_writer()? {
                return self.take_turn(turn, writer, |writer| {
                    self.gather(writer.sync_time);
                    self.write_group(writer, self.close_group())
                });
            }
            self.turn_over.wait(&mut turn);
        }
        Ok(())
    }

    /// Makes every commit so far durable.
    pub(crate) fn flush(&self) -> Result<()> {
        self.wait(self.open_group())
    }

    pub(crate) fn open_group(&self) -> u64 {
        self.group.load(Relaxed) & !SHUT
    }

    /// Gives the threads that the last sync released a moment to commit again. Otherwise they fall
    /// into two halves that take turns, and each sync carries only one half.
    fn gather(&self, sync_time: Duration) {
        let is_early = || self.arrived.load(Relaxed) < self.expected.load(Relaxed);
        if self.syncs_on_commit && is_early() {
            let deadline = Instant::now() + MOST_GATHERING.min(sync_time / 2);
            while is_early() && Instant::now() < deadline {
                thread::yield_now();
            }
        }
    }

    /// For the thread that has the writer, which must go on to write the group.
    pub(crate) fn close_group(&self) -> u64 {
        self.group.fetch_add(1, Relaxed) & !SHUT
    }

    pub(crate) fn write_group(&self, writer: &mut Writer, group: u64) -> Result<()> {
        let served = self.arrived.swap(0, Relaxed);
        for (stripe, spare) in self.stripes.iter().zip(&mut writer.group) {
            mem::swap(&mut stripe.lock()[group as usize % 2], spare);
        }
        writer.write_group(&self.copying)?;
        for buffer in &mut writer.group {
            // What a burst or one large transaction needed is not kept.
            let keep = WAKE_BYTES.max(2 * buffer.len()).min(2 * FULL_BYTES);
            buffer.clear();
            if buffer.capacity() > 2 * keep {
                buffer.shrink_to(keep);
            }
        }
        self.expected.store(served + self.arrived.load(Relaxed), Relaxed);
        if writer.is_checkpoint_due(self.checkpoint_bytes) {
            self.checkpointer.raise();
        }
        Ok(())
    }

    /// Runs `work` with the writer, when its turn comes. An error or a panic halts the log.
    pub(crate) fn with_writer<T>(&self, work: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
        let mut turn = self.turn.lock();
        loop {
            if let Some(writer) = turn.take_writer()? {
                return self.take_turn(turn, writer, work);
            }
            self.turn_over.wait(&mut turn);
        }
    }

    fn take_turn<T>(
        &self,
        mut turn: MutexGuard<'_, Turn>,
        mut writer: Writer,
        work: impl FnOnce(&mut Writer) -> Result<T>,
    ) -> Result<T> {
        let result =
            MutexGuard::unlocked(&mut turn, || self.directory.attempt(|| work(&mut writer)));
        match &result {
            Ok(_) => {
                turn.durable = (self.group.load(Relaxed) & !SHUT) - 1;
                self.bytes.store(writer.logged(), Relaxed);
                turn.writer = turn.end.is_none().then_some(writer);
            }
            Err(error) => self.shut(&mut turn, error),
        }
        self.wake(turn);
        result
    }

    /// Lets go of the turn, and wakes those whose wait may be over.
    fn wake(&self, mut turn: MutexGuard<'_, Turn>) {
        let over = if turn.end.is_some() { u64::MAX } else { turn.durable };
        let tasks: Vec<_> = turn.tasks.extract_if(.., |task| task.0 <= over).collect();
        drop(turn);
        self.turn_over.notify_all();
        // A waker's panic is no concern of this thread, whose own work is on disk and must be finished.
        tasks.into_iter().for_each(|(_, task)| _ = catch_unwind(AssertUnwindSafe(|| task.wake())));
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    fn shut(&self, turn: &mut Turn, cause: &Error) {
        turn.end.get_or_insert_with(|| cause.clone());
        turn.writer = None;
        self.group.fetch_or(SHUT, Relaxed);
    }

    /// Refuses all later records, and fails all waits for those that are not yet durable.
    fn halt(&self, cause: &Error) {
        let mut turn = self.turn.lock();
        self.shut(&mut turn, cause);
        self.wake(turn);
    }

    /// The work of the background thread.
    pub(crate) fn flush_until_stopped(&self) {
        let period = (!self.syncs_on_commit).then_some(PERIOD);
        while self.flusher.wait(period) && self.flush().is_ok() {}
    }

    /// Writes what is left, and lets go of the directory.
    pub(crate) fn close(&self) {
        self.group.fetch_or(SHUT, Relaxed);
        // There is nobody to tell of an error, and recovery copes with whatever it leaves.
        let _ = self.flush().and_then(|()| self.with_writer(Writer::seal));
        self.halt(&Error::Closed);
        self.directory.disk.unlock();
    }
}

impl Turn {
    fn take_writer(&mut self) -> Result<Option<Writer>> {
        self.end.clone().map_or_else(|| Ok(self.writer.take()), Err)
    }
}
