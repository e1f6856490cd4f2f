//! Checkpoints: a copy of the rows, made while transactions run, that replaces the earlier logs.
//!
//! It starts a new log, by when every commit in the old ones is installed. So whatever changes a row
//! during the scan is in the new log, with a higher stamp than the scan saw, and overrides the copy
//! at recovery. The scan therefore waits for no lock: not a committer's, nor a prepared
//! transaction's. The copy counts only once the new log is durable up to the scan's end.

use dlht_tables::engine::{MAX_TABLES, RowBuffer, Store};

use super::frame::{FrameWriter, Kind};
use super::ledger::Ledger;
use super::log::Log;
use super::manifest::Part;
use super::record::put_write;
use crate::Result;

/// Keys that are copied under one guard.
const STEP: usize = if cfg!(test) { 8 } else { 1 << 14 };
const FRAME_BYTES: usize = if cfg!(test) { 100 } else { 256 << 10 };
/// It syncs as it goes, so that the log's syncs never queue behind much.
const SYNC_BYTES: u64 = 16 << 20;

impl Log {
    /// Takes a checkpoint, if `forced` or due. An error halts the log.
    pub(super) fn checkpoint(&self, store: &Store, forced: bool) -> Result<()> {
        let _alone = self.checkpointing.lock();
        let (due, number) = self.with_writer(|writer| {
            Ok((writer.is_checkpoint_due(self.checkpoint_bytes), writer.manifest.last_log().number))
        })?;
        if !forced && !due {
            return Ok(());
        }
        self.replace_logs(store, number + 1).inspect_err(|error| self.flush_and_halt(error))
    }

    fn replace_logs(&self, store: &Store, number: u64) -> Result<()> {
        let directory = &self.directory;
        let (part, log) = Part::create_log(directory, number)?;
        let ledger = self.with_writer(|writer| {
            let (group, ledger) = {
                let ledger = self.ledger.lock();
                (self.close_group(), ledger.clone())
            };
            self.write_group(writer, group)?;
            writer.switch(part, log)?;
            Ok(ledger)
        })?;

        let (mut part, mut file) = Part::create(directory, Kind::Checkpoint, number)?;
        let copied = copy(store, &ledger, &mut file);
        part.len = file.end;
        drop(file);
        // If the disk is full, this gives room back.
        let rows = copied.inspect_err(|_| _ = directory.remove(&part.name()))?;
        directory.sync()?;

        self.flush()?;
        let manifest =
            self.with_writer(|writer| writer.adopt(part, rows).map(|()| writer.manifest.clone()))?;
        manifest.remove_others(directory)
    }

    /// The work of the background thread.
    pub(super) fn checkpoint_until_stopped(&self, store: &Store) {
        while self.checkpointer.wait(None) && self.checkpoint(store, false).is_ok() {}
    }
}

/// Writes the ledger and its tables' rows, durably. Returns the count of rows.
fn copy(store: &Store, ledger: &Ledger, file: &mut FrameWriter) -> Result<u64> {
    file.append(&[ledger.encode()])?;
    let mut tables: Box<[_]> = vec![None; MAX_TABLES].into();
    for (&id, info) in &ledger.tables {
        tables[usize::from(info.space.namespace().id())] = Some((id, info.space));
    }
    let (mut frame, mut buffer) = (Vec::new(), RowBuffer::default());
    let (mut rows, mut synced) = (0, 0);
    let steps = store.keys() / STEP + 1;
    for step in 0..steps {
        store.export(step, steps, |namespace, key, row| {
            let Some((table, space)) = tables[usize::from(namespace.id())] else { return Ok(()) };
            let version = row.version();
            // A dead row's successor or removal is in the new log, and so is the drop of a table.
            if version.is_dead() || !store.is_live(space) {
                return Ok(());
            }
            put_write(
                &mut frame,
                table,
                version.stamp(),
                key,
                Some(row.read(version, &mut buffer).0),
            );
            rows += 1;
            if frame.len() >= FRAME_BYTES {
                file.append(&[&frame])?;
                frame.clear();
            }
            Ok::<_, crate::Error>(())
        })?;
        if file.end - synced >= SYNC_BYTES {
            file.file.sync()?;
            synced = file.end;
        }
    }
    if !frame.is_empty() {
        file.append(&[frame])?;
    }
    file.file.sync()?;
    Ok(rows)
}
