//! The signature of a durable table, whose unknown parts are filled in from real rows.
//!
//! Whatever a row holds can be told with that row at hand. So each write of a new shape completes the
//! stored signature as far as its row goes, and the stored rows complete that of a type to be opened.

use std::fmt;
use std::sync::OnceLock;

use parking_lot::Mutex;

use super::{Signature, check_storable};
use crate::error::Error;
use crate::reader::Found;
use crate::roster::SHARDS;
use crate::row::Examples;
use crate::store::{SpaceId, Store};
use crate::versioned::RowBuffer;
use crate::{Key, Row};

type Recorder = Box<dyn Fn() + Send + Sync>;

pub struct StoredSignature {
    signature: Mutex<Signature>,
    /// Held from a change until it has been recorded, so that no row that needs it is logged first.
    changing: Mutex<()>,
    recorder: OnceLock<Recorder>,
    /// Whether the type that it was opened with is known whole, as is the signature.
    settled: OnceLock<bool>,
}

/// Adds the examples in an encoded key and its row, and tells whether any is new.
fn examine<K: Key, R: Row>(examples: &mut Examples, mut key: &[u8], row: &[u8]) -> bool {
    let known = examples.len();
    K::dlht_examine(&mut key, true, examples);
    examples.add::<R>(row);
    examples.len() > known
}

impl StoredSignature {
    pub(crate) fn new(signature: Signature) -> Self {
        Self {
            signature: Mutex::new(signature),
            changing: Mutex::new(()),
            recorder: OnceLock::new(),
            settled: OnceLock::new(),
        }
    }

    pub fn get(&self) -> Signature {
        self.signature.lock().clone()
    }

    /// Has `record` called after each change. Only the first call counts.
    pub fn on_change(&self, record: impl Fn() + Send + Sync + 'static) {
        self.recorder.get_or_init(|| Box::new(record));
    }

    /// Fails unless the table `name` may be opened with these types.
    pub(crate) fn check<K: Key, R: Row>(
        &self,
        name: &str,
        store: &Store,
        space: SpaceId,
    ) -> Result<(), Error> {
        let (stored, mut asked) = (self.get(), Signature::of::<K, R>());
        // It matches so far, but the stored one knows parts that have not been compared.
        let is_open = |asked: &Signature| stored.merged(asked).is_some_and(|all| all != *asked);
        if is_open(&asked) {
            let (mut examples, mut buffer) = (Examples::default(), RowBuffer::default());
            let reader = store.reader();
            for listed in reader.scan(store, space, 0..SHARDS) {
                let Found::Row(row) = listed.found() else { continue };
                let version = row.version();
                let (bytes, after) = row.read(version, &mut buffer);
                let is_whole = after == version && version.is_settled();
                if is_whole && examine::<K, R>(&mut examples, listed.key(), bytes.exact()) {
                    asked = Signature::by::<K, R>(&examples);
                    if !is_open(&asked) {
                        break;
                    }
                }
            }
        }
        stored.merged(&asked).ok_or_else(|| stored.mismatch(&asked, name))?;
        // A self-describing part is unknown to the signature, and so has matched anything.
        check_storable::<R>()
    }

    /// Fills in what the key and row, which are about to be written to the table `name`, make known.
    pub(crate) fn learn<K: Key, R: Row>(
        &self,
        name: &str,
        key: &[u8],
        row: &[u8],
    ) -> Result<(), Error> {
        let settle = || {
            let asked = Signature::of::<K, R>();
            !asked.to_string().contains('?') && asked == self.get()
        };
        if *self.settled.get_or_init(settle) {
            return Ok(());
        }
        let mut examples = Examples::default();
        examine::<K, R>(&mut examples, key, row);
        let asked = Signature::by::<K, R>(&examples);
        let _changing = self.changing.lock();
        let stored = self.get();
        let merged = stored.merged(&asked).ok_or_else(|| stored.mismatch(&asked, name))?;
        if merged != stored {
            *self.signature.lock() = merged;
            self.recorder.get().inspect(|record| record());
        }
        Ok(())
    }
}

impl fmt::Debug for StoredSignature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}
