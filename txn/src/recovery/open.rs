//! Opening a database's directory.

use std::sync::Arc;
use std::time::Instant;

use dlht_tables::internal::{Store, TableInfo};

use super::in_doubt::InDoubt;
use super::replay::replay;
use super::survey::{Survey, Tail};
use crate::disk::{Directory, LOCK};
use crate::error::{Error, Result};
use crate::format::frame::FILE_HEADER;
use crate::format::manifest::{MANIFEST, Manifest, Part};
use crate::log::{Ledger, Log, Writer};
use crate::options::{Options, cores};
use crate::protocol::Shared;
use crate::report::Recovery;

/// No row takes fewer bytes in a checkpoint.
const LEAST_ROW_BYTES: u64 = 4;

/// The caller starts the log's threads.
pub(crate) fn open(options: &Options, directory: Directory) -> Result<(Arc<Shared>, InDoubt)> {
    // A directory that is not ours gets no lock file.
    is_there(options, &directory)?;
    let is_lock_new = directory.lock(MANIFEST)?;
    recover(options, directory.clone()).inspect_err(|_| {
        if is_lock_new {
            let _ = directory.remove(LOCK);
        }
    })
}

/// Whether the directory has a database. If not, it fails unless one may be created.
fn is_there(options: &Options, directory: &Directory) -> Result<bool> {
    match Manifest::exists(directory)? {
        false if options.is_read_only || !options.creates_database => {
            Err(Error::NoDatabase { path: directory.path.clone() })
        }
        exists => Ok(exists),
    }
}

/// None of the database's files changes before all of them have been found sound.
fn recover(options: &Options, directory: Directory) -> Result<(Arc<Shared>, InDoubt)> {
    let (start, mut shared) = (Instant::now(), Shared::new(options)?);
    let created = !is_there(options, &directory)?;
    let manifest = if created { Manifest::create(&directory) } else { Manifest::load(&directory) }?;
    let (survey, Tail { mut reader, doubtful }) = Survey::of(&directory, &manifest)?;

    let mut ledger =
        Ledger { next_table: survey.next_table, drops: survey.drops, ..Ledger::default() };
    shared.catalog.lock().is_read_only = options.is_read_only;
    for (id, (definition, signature)) in survey.tables {
        let mut catalog = shared.catalog.lock();
        let info = catalog.make(&shared.store, definition.clone(), Some(signature))?;
        catalog.list(info.clone());
        ledger.definitions.insert(id, definition);
        ledger.tables.insert(id, info);
    }
    ledger.in_doubt.extend(survey.in_doubt.iter().map(|(id, it)| (id.clone(), it.holds.clone())));

    if let Some(checkpoint) = manifest.checkpoint.filter(|_| survey.keeps_checkpoint) {
        // The survey has checked `len` against the file. If there is no room, the replay says so.
        let _ = shared.store.reserve(manifest.rows.min(checkpoint.len / LEAST_ROW_BYTES) as usize);
    }
    let mut parts: Vec<Part> = manifest.parts().copied().collect();
    parts.last_mut().expect("there is a log").len = reader.offset;
    let threads = if options.is_read_only { 0 } else { cores() };
    let stamp = replay(&directory, &parts, &ledger, &shared.store, threads)?;
    shared.clock.advance(stamp, 1);
    fit(&shared.store, options.capacity)?;

    let logs = &parts[parts.len() - manifest.logs.len()..];
    shared.creates_tables = options.creates_tables && !options.is_read_only;
    shared.recovery = Some(Recovery {
        created,
        rows: shared.store.keys(),
        in_doubt: survey.in_doubt.len(),
        checkpoint_bytes: manifest.checkpoint.map_or(0, |part| part.len),
        log_bytes: logs.iter().map(|log| log.len.saturating_sub(FILE_HEADER as u64)).sum(),
        cut_bytes: reader.rest()?,
        duration: start.elapsed(),
    });
    let tables = ledger.tables.clone();
    let log = Arc::new(Log::new(options, directory.clone(), ledger));
    shared.log = Some(log.clone());
    let shared = Arc::new(shared);
    let in_doubt = InDoubt::restore(&shared, &tables, &survey.in_doubt)?;
    if options.is_read_only {
        log.start_read_only();
        directory.disk.unlock();
        return Ok((shared, in_doubt));
    }

    // After a mere process crash, what was just read may not be on disk yet.
    let tail = reader.into_writer(doubtful)?;
    directory.sync()?;
    manifest.remove_others(&directory)?;
    log.start(Writer::new(directory, manifest, tail));
    Ok((shared, in_doubt))
}

/// Reads a table's rows from the files again, while no checkpoint is taken and nothing writes the table.
pub(crate) fn reload(log: &Log, store: &Store, table: &Arc<TableInfo>) -> Result<()> {
    log.flush()?;
    let parts = log.with_writer(|writer| Ok(writer.parts()))?;
    crate::fuse::stall("reload");
    let tables = [(log.table_id(table.space), table.clone())].into();
    let ledger = Ledger { tables, next_table: u64::MAX, ..Ledger::default() };
    replay(&log.directory, &parts, &ledger, store, cores()).map(drop)
}

/// Gives back the room of rows that the replay loaded and then removed.
fn fit(store: &Store, capacity: usize) -> Result<()> {
    let keys = store.keys();
    if store.stats().capacity / 3 > keys.max(capacity) {
        store.shrink_to_fit();
        store.reserve(capacity.saturating_sub(keys))?;
    }
    Ok(())
}
