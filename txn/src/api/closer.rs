//! The background threads of a durable database, and closing it.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::{fmt, mem};

use parking_lot::Mutex;

use super::pool::Pool;
use crate::disk::At;
use crate::error::Result;
use crate::protocol::Shared;
use crate::recovery::InDoubt;

/// Shared by the handles of a database, and by nothing else: closes it when the last is dropped.
pub(super) struct Closer {
    shared: Arc<Shared>,
    in_doubt: Arc<InDoubt>,
    /// `None` unless a durable database has been opened successfully.
    running: Mutex<Option<Running>>,
}

/// What a forked child must not drop: it would wait for threads that it does not have, or for
/// mutexes that they held.
struct Running {
    threads: Vec<JoinHandle<()>>,
    _contexts: Pool,
}

impl Closer {
    pub(super) fn new(shared: &Arc<Shared>, in_doubt: &Arc<InDoubt>) -> Arc<Self> {
        Arc::new(Self {
            shared: shared.clone(),
            in_doubt: in_doubt.clone(),
            running: Mutex::new(None),
        })
    }

    pub(super) fn start_threads(&self, pool: &Pool) -> Result<()> {
        let log = self.shared.log.as_ref().expect("it is durable");
        let mut running = self.running.lock();
        let running = running.insert(Running { threads: Vec::new(), _contexts: pool.clone() });
        let (threads, path) = (&mut running.threads, &log.directory.path);
        let named = |name: &str| thread::Builder::new().name(name.into());
        let (flusher, checkpointer, store) = (log.clone(), log.clone(), self.shared.store.clone());
        threads.push(named("dlht-log").spawn(move || flusher.flush_until_stopped()).at(path)?);
        let work = move || checkpointer.checkpoint_until_stopped(&store);
        threads.push(named("dlht-checkpoint").spawn(work).at(path)?);
        Ok(())
    }
}

impl Drop for Closer {
    fn drop(&mut self) {
        if let (Some(log), Some(running)) = (&self.shared.log, self.running.get_mut().take()) {
            if log.check_process().is_err() {
                // This only closes the child's copies of the locks, which would outlast the parent.
                log.directory.disk.unlock();
                return mem::forget((running, self.shared.clone(), self.in_doubt.clone()));
            }
            // First, so that a checkpoint that this makes due is still taken. `close` fails alike.
            let _ = log.flush();
            log.consider_checkpoint();
            log.flusher.stop();
            log.checkpointer.stop();
            let this = thread::current().id();
            let is_own = running.threads.iter().any(|it| it.thread().id() == this);
            let (log, in_doubt) = (log.clone(), self.in_doubt.clone());
            let close = move || {
                let Running { threads, _contexts } = { running };
                threads.into_iter().for_each(|thread| _ = thread.join());
                log.close();
                // Only now may their locks go.
                in_doubt.close();
            };
            if is_own {
                // A waker has dropped the last handle, and this thread cannot wait for itself.
                let _ = thread::Builder::new().name("dlht-close".into()).spawn(close);
            } else {
                close();
            }
        } else {
            self.in_doubt.close();
        }
    }
}

impl fmt::Debug for Closer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Closer").finish_non_exhaustive()
    }
}
