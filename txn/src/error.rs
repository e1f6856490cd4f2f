//! What can go wrong.

use std::path::PathBuf;
use std::sync::Arc;
use std::{fmt, io};

use dlht::NoRoom;
use dlht_tables::internal::{self, MAX_NAME_BYTES, MAX_TABLES};
use dlht_tables::{MAX_KEY_BYTES, MAX_ROW_BYTES};

/// `Result` with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error of the database.
///
/// After a [`Conflict`](Self::Conflict) the transaction is over. Any other error of a read or a
/// write leaves the transaction as it was, and usable.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Another transaction got in the way. Running this one again can succeed.
    #[error("transaction conflict: {0}")]
    Conflict(Conflict),
    /// An insert found its key present. [`Database::culprit`](crate::Database::culprit) tells which.
    #[error("the key exists")]
    KeyExists,
    /// Two rows would have the same key in a unique index.
    #[error("two rows of `{table}` would have the key {key} in the unique index `{index}`")]
    #[non_exhaustive]
    UniqueViolation {
        /// The index's name.
        index: String,
        /// Its table's name.
        table: Box<str>,
        /// The key in the index, as `Debug` prints it, and cut short if it is long.
        key: Box<str>,
    },
    /// A lock did not come free in time. See [`Builder::lock_timeout`](crate::Builder::lock_timeout).
    /// [`Database::culprit`](crate::Database::culprit) tells what it was a lock of.
    #[error(
        "timed out waiting for a lock; does an open or prepared transaction, perhaps of this thread, hold it?"
    )]
    LockTimeout,
    /// A table or index was opened with other types than it has.
    #[error("`{name}` has other types: {difference}")]
    #[non_exhaustive]
    TypeMismatch {
        /// The table or index.
        name: Box<str>,
        /// The types that it has.
        has: Box<str>,
        /// The types that were asked for.
        asked: Box<str>,
        /// The first difference and what to do about it, for people to read.
        difference: Box<str>,
    },
    /// A write found an index that its table [requires](crate::Database::require_index) not declared.
    #[error(
        "`{table}` takes no writes until its required index `{index}` is declared, or dropped with `drop_index_named`"
    )]
    #[non_exhaustive]
    IndexNotDeclared {
        /// The table's name.
        table: Box<str>,
        /// The index's name.
        index: Box<str>,
    },
    /// A table cannot be renamed, since another has that name.
    #[error("there is a table named `{name}` already")]
    #[non_exhaustive]
    TableExists {
        /// The name.
        name: Box<str>,
    },
    /// There is no such table, and the database was opened [not to create
    /// one](crate::Builder::create_tables).
    #[error("there is no table named `{name}`, and the database was opened not to create tables")]
    #[non_exhaustive]
    NoTable {
        /// The name.
        name: Box<str>,
    },
    /// [`require_index`](crate::Database::require_index) found no index of this name.
    #[error("`{table}` has no index named `{index}`; declare it first")]
    #[non_exhaustive]
    NoIndex {
        /// The table's name.
        table: Box<str>,
        /// The name that was asked for.
        index: Box<str>,
    },
    /// The table or index has been dropped, or the table has been
    /// [migrated](crate::Database::migrate) since the handle was opened.
    #[error("the table or index has been dropped, or migrated since the handle was opened")]
    Dropped,
    /// The index was made, or the table migrated, after the [snapshot](crate::Snapshot) was taken.
    #[error("the index was made, or the table migrated, after the snapshot was taken")]
    NewerThanSnapshot,
    /// The table or index belongs to another database.
    #[error("the table or index belongs to another database")]
    WrongDatabase,
    /// The savepoint is of another transaction or attempt, or was rolled back over.
    #[error("the savepoint is not of this transaction, or was rolled back over")]
    InvalidSavepoint,
    /// A name is empty or longer than 255 bytes.
    #[error("a name must have from 1 to {MAX_NAME_BYTES} bytes")]
    InvalidName,
    /// The database has 4,096 tables and indexes already.
    #[error("a database has at most {MAX_TABLES} tables and indexes")]
    TooManyTables,
    /// A key encodes to this many bytes, which is more than [`MAX_KEY_BYTES`]. In an ordered index those are
    /// the bytes of the row's key there, of its primary key, and one more.
    #[error(
        "the key has {0} bytes; the limit is {MAX_KEY_BYTES} (an ordered index adds the primary key and one byte); use a prefix or a hash of it"
    )]
    KeyTooLarge(usize),
    /// A row encodes to more than [`MAX_ROW_BYTES`].
    #[error("the row has more than the limit of {MAX_ROW_BYTES} bytes")]
    RowTooLarge,
    /// A row or key could not be encoded or decoded.
    #[error("{0}")]
    Encoding(String),
    /// Memory ran out, or the [cap](crate::Builder::memory_cap) was reached.
    #[error(transparent)]
    NoRoom(#[from] NoRoom),
    /// Another transaction is [prepared](crate::Transaction::prepare_as) under this id.
    #[error("another transaction is prepared under this id")]
    PreparedIdInUse,
    /// No transaction is [prepared](crate::Transaction::prepare_as) under this id, or no longer.
    #[error("no transaction is prepared under this id")]
    UnknownPreparedId,
    /// A call to the file system failed. Unless only a checkpoint or a backup met it, an open
    /// database has [halted](Self::Halted). A commit that gives this is visible, and may or may not be
    /// there when the database is opened again.
    #[error("{}{}{cause}", path.display(), if path.as_os_str().is_empty() { "" } else { ": " })]
    #[non_exhaustive]
    Io {
        /// The file or directory.
        path: PathBuf,
        /// What the operating system said.
        cause: Arc<io::Error>,
    },
    /// Nothing was written, because an earlier write to the log failed. Reads still work. To go on,
    /// drop the database and open it again.
    #[error("the database takes no writes until it is opened again, because of: {cause}")]
    #[non_exhaustive]
    Halted {
        /// The first failure.
        cause: Arc<Error>,
    },
    /// Nothing was written, because the transaction outlived the last handle of its database.
    #[error("the database has been closed")]
    Closed,
    /// Nothing was written, because this process is a fork of the one that opened the database.
    #[error("the database was opened before a fork, and only the parent process can write to it")]
    Forked,
    /// Nothing was written, because the database was opened [read-only](crate::Builder::read_only).
    #[error("the database was opened read-only")]
    ReadOnly,
    /// The directory is missing or empty, and [none was to be created](crate::Builder::create_database).
    #[error("there is no database in {}", path.display())]
    #[non_exhaustive]
    NoDatabase {
        /// The directory.
        path: PathBuf,
    },
    /// The directory is open already, in this process or another.
    #[error("the database in {} is open already", path.display())]
    #[non_exhaustive]
    AlreadyOpen {
        /// The directory.
        path: PathBuf,
    },
    /// The path is a file, or a directory of other files.
    #[error("{} is neither a database nor an empty directory", path.display())]
    #[non_exhaustive]
    NotADatabase {
        /// The path.
        path: PathBuf,
    },
    /// A file has a format that this release does not know.
    #[error("{} has format version {version}, which this release does not know", file.display())]
    #[non_exhaustive]
    UnsupportedFormat {
        /// The file.
        file: PathBuf,
        /// Its format's version.
        version: u32,
    },
    /// A file of the database is damaged or missing, in a way that no crash explains.
    #[error("{} is corrupt at offset {offset}: {reason}", file.display())]
    #[non_exhaustive]
    Corrupt {
        /// The file.
        file: PathBuf,
        /// Where the damaged header, frame or record starts.
        offset: u64,
        /// What is wrong, for people to read.
        reason: &'static str,
    },
}

impl Error {
    /// Whether running the transaction again can help. [`transact`](crate::Database::transact)
    /// does so by itself.
    pub fn is_conflict(&self) -> bool {
        matches!(self, Self::Conflict(_))
    }
}

/// The cause of an [`Error::Conflict`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Conflict {
    /// A row that the transaction read has changed or is being changed.
    RowChanged,
    /// A key that it found absent has been inserted, or a table or range that it read has changed.
    Phantom,
    /// Another transaction holds a lock on a row or table that it needs.
    Locked,
    /// It was the youngest of transactions that waited for each other's locks.
    Deadlock,
    /// A table that it wrote has gained or lost an index. Or an index that it read has been dropped, or a
    /// table that it read has been migrated.
    IndexChanged,
}

impl Conflict {
    pub(crate) const COUNT: usize = Self::IndexChanged as usize + 1;
}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::RowChanged => "a row that was read has changed",
            Self::Phantom => {
                "a key that was absent, or a table or range that was read, has changed"
            }
            Self::Locked => "another transaction holds a lock",
            Self::Deadlock => "aborted to end a deadlock",
            Self::IndexChanged => "a table's indexes have changed",
        })
    }
}

impl Error {
    #[cold]
    pub(crate) fn of_tables(error: internal::Error) -> Self {
        match error {
            internal::Error::KeyTooLarge(bytes) => Self::KeyTooLarge(bytes),
            internal::Error::RowTooLarge => Self::RowTooLarge,
            internal::Error::Encoding(message) => Self::Encoding(message),
            internal::Error::InvalidName => Self::InvalidName,
            internal::Error::TooManyTables => Self::TooManyTables,
            internal::Error::TypeMismatch { name, has, asked, difference } => Self::TypeMismatch {
                name: name.into(),
                has: has.into(),
                asked: asked.into(),
                difference: difference.into(),
            },
            internal::Error::Undeclared { table, index } => {
                Self::IndexNotDeclared { table: table.into(), index: index.into() }
            }
        }
    }
}

#[doc(hidden)]
impl From<internal::Error> for Error {
    fn from(error: internal::Error) -> Self {
        Self::of_tables(error)
    }
}
