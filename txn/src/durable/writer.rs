//! The end of the log on disk. One thread at a time has it.

use std::time::{Duration, Instant};

use super::disk::Directory;
use super::frame::{FILE_HEADER, FrameWriter, SMALL_FRAME};
use super::manifest::{Manifest, Part};
use crate::Result;

/// Zeroes are written in pieces of this size, so that the kernel caches them in small units.
static ZEROES: [u8; 16 << 10] = [0; _];
const MOST_ZEROES: u64 = 1 << 20;
/// A checkpoint is not due before the log is so many times the size of the last one.
const LOG_TO_CHECKPOINT: u64 = 2;

#[derive(Debug)]
pub(super) struct Writer {
    directory: Directory,
    pub(super) manifest: Manifest,
    log: FrameWriter,
    /// The length of the file, with the zeroes after its frames.
    allocated: u64,
    /// The buffers of the group that is being written, one for each stripe.
    pub(super) group: Vec<Vec<u8>>,
    /// How long the last sync took.
    pub(super) sync_time: Duration,
}

impl Writer {
    pub(super) fn new(directory: Directory, manifest: Manifest, log: FrameWriter) -> Self {
        let (allocated, sync_time) = (log.end, Duration::ZERO);
        Self { directory, manifest, log, allocated, group: Vec::new(), sync_time }
    }

    /// Makes `group` durable, as one frame.
    pub(super) fn write_group(&mut self) -> Result<()> {
        let len: usize = self.group.iter().map(Vec::len).sum();
        if len == 0 {
            return Ok(());
        }
        self.log.append(&self.group)?;
        if self.log.end > self.allocated {
            self.allocated = self.log.end;
            if len <= SMALL_FRAME {
                self.allocate()?;
            }
        }
        let start = Instant::now();
        self.log.file.sync()?;
        self.sync_time = start.elapsed();
        Ok(())
    }

    /// Writes zeroes ahead, so that the syncs of the next small groups change no metadata.
    fn allocate(&mut self) -> Result<()> {
        let end = self.allocated + self.allocated.min(MOST_ZEROES);
        while self.allocated < end {
            let piece = &ZEROES[self.allocated as usize % ZEROES.len()..];
            self.log.file.write(self.allocated, piece)?;
            self.allocated += piece.len() as u64;
        }
        Ok(())
    }

    /// Whether the logs have outgrown both `least` and the checkpoint before them.
    pub(super) fn is_checkpoint_due(&self, least: u64) -> bool {
        let earlier = self.manifest.logs.iter().rev().skip(1).map(|log| log.len);
        let frames =
            earlier.chain([self.log.end]).map(|len| len.saturating_sub(FILE_HEADER as u64));
        let checkpoint = self.manifest.checkpoint.map_or(0, |part| part.len);
        frames.sum::<u64>() > least.max(LOG_TO_CHECKPOINT * checkpoint)
    }

    /// Ends the present log, and goes on in a new one.
    pub(super) fn switch(&mut self, part: Part, log: FrameWriter) -> Result<()> {
        self.manifest.last_log().len = self.log.end;
        self.manifest.logs.push(part);
        (self.allocated, self.log) = (log.end, log);
        self.manifest.store(&self.directory)
    }

    /// Puts a durable checkpoint in place of all logs but the last.
    pub(super) fn adopt(&mut self, checkpoint: Part, rows: u64) -> Result<()> {
        let log = Part { len: self.log.end, ..*self.manifest.last_log() };
        self.manifest = Manifest { checkpoint: Some(checkpoint), rows, logs: vec![log] };
        self.manifest.store(&self.directory)
    }

    /// Records where the log ends, so that no damage to it can pass for a torn tail.
    pub(super) fn seal(&mut self) -> Result<()> {
        if self.manifest.last_log().len == self.log.end {
            return Ok(());
        }
        self.manifest.last_log().len = self.log.end;
        self.log.file.truncate(self.log.end)?;
        self.manifest.store(&self.directory)
    }
}
