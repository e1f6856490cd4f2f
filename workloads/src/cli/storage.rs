//! The flags that put the database on disk.

use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::{Context, Result};
use dlht_txn::{Builder, Database, Durability};
use serde_json::{Value, json};

use super::{name_of, refuse};

#[derive(Clone, Copy, clap::ValueEnum)]
enum SyncMode {
    /// A transaction is on disk when it returns
    Commit,
    /// A thread syncs many times a second
    Background,
}

#[derive(clap::Args)]
pub struct Storage {
    /// Keep the database in this new or empty directory, and not only in memory
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// When commits reach the disk
    #[arg(long, default_value = "commit", requires = "data_dir")]
    sync: SyncMode,
}

impl Storage {
    pub fn setting(&self) -> (&'static str, Value) {
        ("sync", self.data_dir.as_ref().map_or(json!("none"), |_| name_of(self.sync)))
    }

    /// Makes an empty database. A directory that holds anything is refused, and left as it is.
    pub fn open(&self, builder: Builder) -> Result<Database> {
        let Some(path) = &self.data_dir else { return Ok(builder.build()?) };
        let flag = format!("--data-dir {path:?}");
        let in_use = || refuse(format!("{flag} is not empty; name a new or empty directory"));
        match path.read_dir().map(|mut entries| entries.next()) {
            Ok(Some(_)) => return in_use(),
            Err(error) if error.kind() != ErrorKind::NotFound => {
                return refuse(format!("{flag} cannot be used: {error}"));
            }
            _ => {}
        }
        let durability = match self.sync {
            SyncMode::Commit => Durability::Sync,
            SyncMode::Background => Durability::Background,
        };
        let opened = builder.durability(durability).open(path);
        let database = opened.with_context(|| format!("cannot open {flag}"))?;
        // Another process may have filled the directory before it was locked.
        if database.table_names().is_empty() { Ok(database) } else { in_use() }
    }
}
