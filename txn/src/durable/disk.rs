//! The directory of a database, behind an interface that tests can put a fake behind.

use std::fmt::Debug;
use std::fs::{self, TryLockError};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::{Error, Result};

/// Locked in place of the directory, where a directory cannot be opened as a file.
pub(super) const LOCK: &str = "dlht.lock";

/// A flat directory. No change of its names is durable before `sync`.
pub(super) trait Disk: Debug + Send + Sync {
    fn list(&self) -> io::Result<Vec<String>>;
    /// With `create`, the file is made or emptied.
    fn open(&self, name: &str, create: bool) -> io::Result<Box<dyn DiskFile>>;
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    fn remove(&self, name: &str) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
    /// Makes the directory's own name durable.
    fn sync_parent(&self) -> io::Result<()>;
    fn unlock(&self);
}

/// No change of a file is durable before `sync`.
pub(super) trait DiskFile: Debug + Send {
    fn len(&mut self) -> io::Result<u64>;
    fn read(&mut self, offset: u64, bytes: &mut [u8]) -> io::Result<()>;
    fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn truncate(&mut self, len: u64) -> io::Result<()>;
    fn sync(&mut self) -> io::Result<()>;
}

/// A `Disk` whose errors name their file.
#[derive(Clone, Debug)]
pub(super) struct Directory {
    pub(super) path: PathBuf,
    pub(super) disk: Arc<dyn Disk>,
}

impl Directory {
    /// Locks the directory, after making it if need be.
    pub(super) fn lock(path: &Path) -> Result<Self> {
        let path = std::path::absolute(path).at(path)?;
        if path.exists() && !path.is_dir() {
            return Err(Error::NotADatabase { path });
        }
        create_durably(&path).at(&path)?;
        let lock = match cfg!(unix) {
            true => fs::File::open(&path),
            false => fs::File::options().append(true).create(true).open(path.join(LOCK)),
        };
        let lock = lock.at(&path)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { disk: Arc::new(Real { path: path.clone(), lock }), path }),
            Err(TryLockError::WouldBlock) => Err(Error::AlreadyOpen { path }),
            Err(TryLockError::Error(error)) => Err(error).at(&path),
        }
    }

    pub(super) fn list(&self) -> Result<Vec<String>> {
        self.disk.list().at(&self.path)
    }

    pub(super) fn create(&self, name: &str) -> Result<File> {
        let path = self.path.join(name);
        Ok(File { file: self.disk.open(name, true).at(&path)?, path })
    }

    /// Opens a file that the database cannot do without.
    pub(super) fn open(&self, name: &str) -> Result<File> {
        let path = self.path.join(name);
        match self.disk.open(name, false) {
            Err(error) if error.kind() == ErrorKind::NotFound => Err(missing(path)),
            file => Ok(File { file: file.at(&path)?, path }),
        }
    }

    pub(super) fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.disk.rename(from, to).at(&self.path.join(to))
    }

    pub(super) fn remove(&self, name: &str) -> Result<()> {
        self.disk.remove(name).at(&self.path.join(name))
    }

    pub(super) fn sync(&self) -> Result<()> {
        self.disk.sync().at(&self.path)
    }

    pub(super) fn sync_parent(&self) -> Result<()> {
        self.disk.sync_parent().at(&self.path.join(".."))
    }
}

pub(super) fn missing(file: PathBuf) -> Error {
    Error::Corrupt { file, offset: 0, reason: "the file is missing" }
}

/// A `DiskFile` whose errors name it.
#[derive(Debug)]
pub(super) struct File {
    pub(super) path: PathBuf,
    file: Box<dyn DiskFile>,
}

impl File {
    pub(super) fn len(&mut self) -> Result<u64> {
        self.file.len().at(&self.path)
    }

    pub(super) fn read(&mut self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        self.file.read(offset, bytes).at(&self.path)
    }

    pub(super) fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.file.write(offset, bytes).at(&self.path)
    }

    pub(super) fn truncate(&mut self, len: u64) -> Result<()> {
        self.file.truncate(len).at(&self.path)
    }

    pub(super) fn sync(&mut self) -> Result<()> {
        self.file.sync().at(&self.path)
    }

    pub(super) fn corrupt(&self, offset: u64, reason: &'static str) -> Error {
        Error::Corrupt { file: self.path.clone(), offset, reason }
    }
}

/// Gives an I/O error its path.
pub(super) trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|error| Error::Io { path: path.into(), cause: Arc::new(error) })
    }
}

fn create_durably(path: &Path) -> io::Result<()> {
    let Some(parent) = path.parent().filter(|_| !path.is_dir()) else { return Ok(()) };
    create_durably(parent)?;
    match fs::create_dir(path) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
        _ => sync_directory(parent),
    }
}

fn sync_directory(path: &Path) -> io::Result<()> {
    if cfg!(unix) { fs::File::open(path)?.sync_all() } else { Ok(()) }
}

#[derive(Debug)]
struct Real {
    path: PathBuf,
    lock: fs::File,
}

impl Disk for Real {
    fn list(&self) -> io::Result<Vec<String>> {
        let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        fs::read_dir(&self.path)?.map(|entry| entry.map(name)).collect()
    }

    fn open(&self, name: &str, create: bool) -> io::Result<Box<dyn DiskFile>> {
        let mut options = fs::File::options();
        options.read(true).write(true).create(create).truncate(create);
        Ok(Box::new(options.open(self.path.join(name))?))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    fn sync(&self) -> io::Result<()> {
        sync_directory(&self.path)
    }

    /// The directory may have been handed to us in a parent that we cannot read, or be mounted on a
    /// file system that cannot be synced.
    fn sync_parent(&self) -> io::Result<()> {
        use ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem};
        sync_directory(&self.path.join("..")).or_else(|error| match error.kind() {
            PermissionDenied | ReadOnlyFilesystem | InvalidInput => Ok(()),
            _ => Err(error),
        })
    }

    /// Closing is not enough: a child process has a copy of the handle until it calls `exec`.
    fn unlock(&self) {
        let _ = self.lock.unlock();
    }
}

impl Drop for Real {
    fn drop(&mut self) {
        self.unlock();
    }
}

impl DiskFile for fs::File {
    fn len(&mut self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read(&mut self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.seek(SeekFrom::Start(offset))?;
        self.read_exact(bytes)
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.seek(SeekFrom::Start(offset))?;
        self.write_all(bytes)
    }

    fn truncate(&mut self, len: u64) -> io::Result<()> {
        self.set_len(len)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}
