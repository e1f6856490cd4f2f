//! The manifest: which files make up the database. Replacing it is the only step that changes that.

use super::disk::{Directory, LOCK, missing};
use super::frame::{FILE_HEADER, FrameReader, FrameWriter, Kind};
use super::record::{Input, put_number};
use crate::{Error, Result};

pub(super) const MANIFEST: &str = "dlht.manifest";
const NEW_MANIFEST: &str = "dlht.manifest.new";

/// A log or checkpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Part {
    pub(super) kind: Kind,
    pub(super) number: u64,
    pub(super) salt: u64,
    /// So much of it is known to be durable. Only the last log may have more.
    pub(super) len: u64,
}

fn name_of(kind: Kind, number: u64) -> String {
    format!("dlht-{number:08}.{}", if kind == Kind::Log { "log" } else { "checkpoint" })
}

/// Whether a log or checkpoint could have this name.
fn is_part(name: &str) -> bool {
    let number = name.strip_prefix("dlht-").and_then(|rest| rest.split('.').next()?.parse().ok());
    number.is_some_and(|n| [Kind::Log, Kind::Checkpoint].iter().any(|&k| name_of(k, n) == name))
}

impl Part {
    /// Makes a file that has only its header.
    pub(super) fn create(at: &Directory, kind: Kind, number: u64) -> Result<(Self, FrameWriter)> {
        let writer = FrameWriter::create(at, &name_of(kind, number), kind)?;
        Ok((Self { kind, number, salt: writer.salt, len: writer.end }, writer))
    }

    /// Makes an empty log, durably, so that a manifest may name it.
    pub(super) fn create_log(at: &Directory, number: u64) -> Result<(Self, FrameWriter)> {
        let (part, mut writer) = Self::create(at, Kind::Log, number)?;
        writer.file.sync()?;
        at.sync()?;
        Ok((part, writer))
    }

    pub(super) fn name(&self) -> String {
        name_of(self.kind, self.number)
    }

    pub(super) fn open(&self, at: &Directory) -> Result<FrameReader> {
        let reader = FrameReader::open(at, &self.name(), self.kind)?;
        if reader.salt != self.salt {
            return Err(reader.file.corrupt(0, "the file is not the one that the manifest names"));
        }
        if reader.len < self.len {
            return Err(reader.file.corrupt(reader.len, "the file is cut short"));
        }
        Ok(reader)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Manifest {
    /// It has the number of the first log.
    pub(super) checkpoint: Option<Part>,
    /// The checkpoint's count of rows.
    pub(super) rows: u64,
    /// At least one, with consecutive numbers.
    pub(super) logs: Vec<Part>,
}

impl Manifest {
    /// Reads the manifest, or makes an empty database if the directory has nothing to lose.
    pub(super) fn load_or_create(at: &Directory) -> Result<Self> {
        let names = at.list()?;
        if names.iter().any(|name| name == MANIFEST) {
            return Self::load(at);
        }
        // A crash during creation leaves at most an empty first log and a new manifest.
        let first_log = name_of(Kind::Log, 1);
        for name in names.iter().filter(|name| is_part(name)) {
            if *name != first_log || at.open(name)?.len()? > FILE_HEADER as u64 {
                return Err(missing(at.path.join(MANIFEST)));
            }
        }
        let harmless = [&first_log, NEW_MANIFEST, LOCK, "lost+found"];
        if !names.iter().all(|name| harmless.contains(&name.as_str())) {
            return Err(Error::NotADatabase { path: at.path.clone() });
        }
        // Whoever made the directory may not have synced its name.
        at.sync_parent()?;
        let manifest = Self { checkpoint: None, rows: 0, logs: vec![Part::create_log(at, 1)?.0] };
        manifest.store(at)?;
        Ok(manifest)
    }

    fn load(at: &Directory) -> Result<Self> {
        let mut reader = FrameReader::open(at, MANIFEST, Kind::Manifest)?;
        let Some(payload) = reader.next()? else { return Err(reader.damage()) };
        Self::parse(Input(payload))
            .ok_or_else(|| reader.file.corrupt(FILE_HEADER as u64, "the manifest is malformed"))
    }

    fn parse(mut input: Input<'_>) -> Option<Self> {
        let first = input.number().filter(|&first| first < 1 << 62)?;
        let rows = input.number()?;
        let part = |input: &mut Input<'_>, kind, number| {
            Some(Part { kind, number, salt: input.number()?, len: input.number()? })
        };
        let checkpoint = Some(part(&mut input, Kind::Checkpoint, first)?).filter(|c| c.len > 0);
        let mut logs = Vec::new();
        while logs.is_empty() || !input.0.is_empty() {
            logs.push(part(&mut input, Kind::Log, first + logs.len() as u64)?);
        }
        Some(Self { checkpoint, rows, logs })
    }

    /// Replaces the stored manifest, atomically and durably.
    pub(super) fn store(&self, at: &Directory) -> Result<()> {
        let checkpoint = self.checkpoint.map_or([0, 0], |part| [part.salt, part.len]);
        let logs = self.logs.iter().flat_map(|part| [part.salt, part.len]);
        let numbers = [self.logs[0].number, self.rows].into_iter().chain(checkpoint).chain(logs);
        let mut payload = Vec::new();
        numbers.for_each(|number| put_number(&mut payload, number));
        let mut writer = FrameWriter::create(at, NEW_MANIFEST, Kind::Manifest)?;
        writer.append(&[payload])?;
        writer.file.sync()?;
        drop(writer);
        at.rename(NEW_MANIFEST, MANIFEST)?;
        at.sync()
    }

    pub(super) fn last_log(&mut self) -> &mut Part {
        self.logs.last_mut().expect("there is a log")
    }

    pub(super) fn parts(&self) -> impl Iterator<Item = &Part> {
        self.checkpoint.iter().chain(&self.logs)
    }

    /// Removes the database's files that this manifest, which is durable, does not name.
    pub(super) fn remove_others(&self, at: &Directory) -> Result<()> {
        let kept: Vec<_> = self.parts().map(Part::name).collect();
        let is_stale =
            |name: &&String| *name == NEW_MANIFEST || is_part(name) && !kept.contains(name);
        at.list()?.iter().filter(is_stale).try_for_each(|name| at.remove(name))
    }
}
