//! Running a closure until it meets no conflict.

use dlht_tables::internal::sync::{Waiter, shrunk};

use super::Transaction;
use crate::error::{Conflict, Error, Result};
use crate::options::Protocol;
use crate::protocol::Wait;

/// After this many optimistic attempts, `transact` takes locks. The last of them reads a snapshot, if
/// the others have only read.
const OPTIMISTIC_ATTEMPTS: usize = shrunk(3, 2);

/// Runs `body` in an attempt that has begun, and in new ones until one ends without a conflict. The
/// caller resets the context afterwards.
#[inline(always)]
pub(super) fn run<T, E: From<Error>>(
    tx: &mut Transaction,
    mut protocol: Protocol,
    wait: Wait,
    mut body: impl FnMut(&mut Transaction) -> Result<T, E>,
) -> Result<T, E> {
    let mut failures = 0;
    loop {
        let result = {
            let _enclosure = tx.context().enclose();
            body(tx)
        };
        // The context knows of a conflict even if `body` swallowed or wrapped the error.
        let context = tx.context();
        if !context.is_doomed() {
            let value = result?;
            match context.commit(wait) {
                Ok(()) => return Ok(value),
                Err(error) if !context.is_doomed() => return Err(error.into()),
                Err(_) => {}
            }
        }
        failures += 1;
        protocol = retry(tx, protocol, failures)?;
    }
}

#[cold]
fn retry(tx: &mut Transaction, mut protocol: Protocol, failures: usize) -> Result<Protocol> {
    let context = tx.context();
    // A body that itself drops or migrates what it has used would never get through.
    if context.shared().lapses.is_own_doing()
        && failures > OPTIMISTIC_ATTEMPTS
        && context.has_conflict(Conflict::IndexChanged)
    {
        return Err(Error::Dropped);
    }
    let may_view = context.may_view();
    context.reset_for_retry();
    if protocol == Protocol::Optimistic && failures >= OPTIMISTIC_ATTEMPTS {
        protocol = Protocol::Locking;
        context.escalate();
    }
    let mut waiter = Waiter::default();
    (0..shrunk(3 * failures.min(3), 1)).for_each(|_| waiter.wait());
    context.begin(protocol);
    if protocol == Protocol::Optimistic && failures + 1 == OPTIMISTIC_ATTEMPTS && may_view {
        context.start_viewing();
    }
    Ok(protocol)
}
