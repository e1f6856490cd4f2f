//! Opening and closing a database.

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;

use super::disk::{At, Directory};
use super::ledger::Ledger;
use super::log::Log;
use super::manifest::{Manifest, Part};
use super::replay::replay;
use super::survey::{Survey, Tail};
use super::writer::Writer;
use crate::engine::Engine;
use crate::{Builder, Database, Result};

/// No row takes fewer bytes in a checkpoint.
const LEAST_ROW_BYTES: u64 = 4;

/// Recovers the database. Nothing in the directory changes before all of it has been found sound.
pub(super) fn open(options: &Builder, directory: Directory) -> Result<Database> {
    let mut engine = Engine::new(options)?;
    let manifest = Manifest::load_or_create(&directory)?;
    let (survey, Tail { reader, doubtful }) = Survey::of(&directory, &manifest)?;

    let mut ledger = Ledger { next_table: survey.next_table, ..Ledger::default() };
    for (id, (name, signature)) in survey.tables {
        ledger
            .tables
            .insert(id, engine.catalog.lock().create(&engine.store, &name, Some(signature))?);
    }
    ledger.in_doubt.extend(survey.in_doubt.iter().map(|(id, it)| (id.clone(), it.holds.clone())));

    if let Some(checkpoint) = &manifest.checkpoint {
        // The survey has checked `len` against the file. If there is no room, the replay says so.
        let _ = engine.store.reserve(manifest.rows.min(checkpoint.len / LEAST_ROW_BYTES) as usize);
    }
    let mut parts: Vec<Part> = manifest.parts().copied().collect();
    parts.last_mut().expect("there is a log").len = reader.offset;
    let stamp = replay(&directory, &parts, &ledger, &engine.store)?;
    engine.advance_clock(stamp, 1);

    let tables = ledger.tables.clone();
    let log = Arc::new(Log::new(options, directory.clone(), ledger));
    engine.log = Some(log.clone());
    let database = Database::over(engine);
    database.engine.in_doubt.restore(&database, &tables, &survey.in_doubt)?;

    // After a mere process crash, what was just read may not be on disk yet.
    let tail = reader.into_writer(doubtful)?;
    directory.sync()?;
    manifest.remove_others(&directory)?;
    log.start(Writer::new(directory, manifest, tail));
    database.closer.start_threads(&log)?;
    Ok(database)
}

/// Shared by the handles of a database, and by nothing else: closes it when the last is dropped.
#[derive(Debug)]
pub(crate) struct Closer {
    engine: Arc<Engine>,
    /// `None` unless a durable database has been opened successfully.
    threads: Mutex<Option<Vec<JoinHandle<()>>>>,
}

impl Closer {
    pub(crate) fn new(engine: &Arc<Engine>) -> Arc<Self> {
        Arc::new(Self { engine: engine.clone(), threads: Mutex::new(None) })
    }

    fn start_threads(&self, log: &Arc<Log>) -> Result<()> {
        let mut threads = self.threads.lock();
        let (threads, path) = (threads.insert(Vec::new()), &log.directory.path);
        let named = |name: &str| thread::Builder::new().name(name.into());
        let (flusher, checkpointer, store) = (log.clone(), log.clone(), self.engine.store.clone());
        threads.push(named("dlht-log").spawn(move || flusher.flush_until_stopped()).at(path)?);
        let work = move || checkpointer.checkpoint_until_stopped(&store);
        threads.push(named("dlht-checkpoint").spawn(work).at(path)?);
        Ok(())
    }
}

impl Drop for Closer {
    fn drop(&mut self) {
        if let (Some(log), Some(threads)) = (&self.engine.log, self.threads.get_mut().take()) {
            // First, so that a checkpoint that this makes due is still taken. `close` fails alike.
            let _ = log.flush();
            log.flusher.stop();
            log.checkpointer.stop();
            threads.into_iter().for_each(|thread| _ = thread.join());
            log.close();
        }
        // Only now may their locks go. They refer to the engine, which would keep itself alive.
        self.engine.in_doubt.close();
    }
}
