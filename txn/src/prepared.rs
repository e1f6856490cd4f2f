//! The second phase of a two-phase commit.

use crate::context::Context;
use crate::{Result, Transaction};

/// A transaction that has promised to commit if it is told to. Dropping it aborts it.
///
/// It holds locks on all that it read and wrote: others can read what it only read, and must wait
/// for everything else. It may move between threads. It does not outlast a crash: for that, see
/// [`Transaction::prepare_as`].
///
/// ```
/// use dlht_txn::{Database, Table};
///
/// let (east, west) = (Database::new(), Database::new());
/// let east_cash: Table<u32, i64> = east.table("cash")?;
/// let west_cash: Table<u32, i64> = west.table("cash")?;
///
/// let (mut debit, mut credit) = (east.begin(), west.begin());
/// debit.upsert(&east_cash, &1, &-5)?;
/// credit.upsert(&west_cash, &1, &5)?;
///
/// // If the second refuses, the first is dropped, and so aborted.
/// let (debit, credit) = (debit.prepare()?, credit.prepare()?);
/// debit.commit()?;
/// credit.commit()?;
/// # Ok::<_, dlht_txn::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "a prepared transaction is aborted when it is dropped"]
pub struct Prepared {
    /// `None` once it is decided.
    transaction: Option<Transaction>,
}

impl Prepared {
    pub(crate) fn new(transaction: Transaction) -> Self {
        Self { transaction: Some(transaction) }
    }

    pub(crate) fn context(&mut self) -> &mut Context {
        self.transaction.as_mut().expect("it is undecided").context()
    }

    /// Commits or aborts in memory, for a caller that sees to the log.
    pub(crate) fn finish(&mut self, commit: bool) {
        let Some(mut transaction) = self.transaction.take() else { return };
        transaction.context().resume();
        if commit {
            transaction.context().install_prepared();
        }
    }

    /// Makes the writes visible. No conflict and no lack of memory can fail it.
    ///
    /// # Errors
    /// Only in a durable database: [`Io`](crate::Error::Io), [`Halted`](crate::Error::Halted) or
    /// [`Closed`](crate::Error::Closed).
    pub fn commit(mut self) -> Result<()> {
        let mut transaction = self.transaction.take().expect("it is undecided");
        transaction.context().resume();
        transaction.context().commit_prepared()
    }

    /// Discards the writes, as dropping the transaction does.
    pub fn abort(self) {}
}

impl Drop for Prepared {
    fn drop(&mut self) {
        self.finish(false);
    }
}
