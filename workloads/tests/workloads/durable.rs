//! `--data-dir` and `--sync`.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use dlht_txn::{Database, Table};
use serde_json::Value;

use crate::run::{assert_refused, command, printed};

fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

#[test]
fn what_was_audited_is_on_disk() {
    for sync in ["commit", "background"] {
        let parent = tempfile::tempdir().unwrap();
        let folder = parent.path().join("bank");
        let line = format!("smallbank --accounts 200 --transactions 3k --json --sync {sync}");
        let report = printed(command(&line).arg("--data-dir").arg(&folder));
        let report: Value = serde_json::from_str(&report).unwrap();
        assert_eq!(report["sync"], sync);

        let database = Database::open(&folder).unwrap();
        let sum = |name| {
            let table: Table<u32, i64> = database.table(name).unwrap();
            database.begin().scan(&table).unwrap().map(|row| row.unwrap().1).sum::<i64>()
        };
        assert_eq!(report["audit"]["closing_cents"], sum("savings") + sum("checking"));
    }
}

#[test]
fn a_directory_with_data_is_refused_and_kept() {
    let (folder, line) = (tempfile::tempdir().unwrap(), "tatp --subscribers 50 --transactions 1k");
    printed(command(line).arg("--data-dir").arg(folder.path()));
    let before = files(folder.path());
    assert_refused(command(line).arg("--data-dir").arg(folder.path()), "--data-dir");
    let file = before.keys().next().unwrap();
    assert_refused(command(line).arg("--data-dir").arg(file), "--data-dir");
    assert_eq!(files(folder.path()), before);
}

#[test]
fn sync_needs_a_directory() {
    assert_refused(&mut command("tatp --sync background"), "--data-dir");
    assert_refused(command("tatp --data-dir").arg(""), "--data-dir");
}
