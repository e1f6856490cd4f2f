//! Smallbank's audit: no cent is made or lost.

use anyhow::Result;

use super::{
    Accounts, Balances, CHECK, Checking, DEPOSIT, Kind, PENALTY, SAVING, Savings, Smallbank,
};
use crate::audit::{Audit, both};
use crate::schema::Member;
use crate::store::Store;
use crate::tally::Tally;

#[derive(Default)]
struct Sums {
    rows: u64,
    opening: i128,
    closing: i128,
}

fn sum<T: Balances>(bank: &Smallbank, store: &impl Store<Smallbank>) -> Result<Sums> {
    let opening = T::all_rows(bank).map(|(_, cents)| i128::from(cents)).sum();
    let mut sums = Sums { opening, ..Sums::default() };
    store.scan::<T>(|_, cents| {
        sums.rows += 1;
        sums.closing += i128::from(cents);
    })?;
    Ok(sums)
}

pub(super) fn run(bank: &Smallbank, store: &impl Store<Smallbank>, tally: &Tally) -> Result<Audit> {
    let mut accounts = 0;
    let ((savings, checking), ()) = both(
        || both(|| sum::<Savings>(bank, store), || sum::<Checking>(bank, store)),
        || store.scan::<Accounts>(|_, _| accounts += 1),
    )?;
    let (opening, closing) =
        (savings.opening + checking.opening, savings.closing + checking.closing);
    let moved =
        |kind: Kind, cents: i64| i128::from(tally.of(kind as usize).succeeded) * i128::from(cents);
    let penalties = i128::from(tally.penalties());
    let expected =
        opening + moved(Kind::DepositChecking, DEPOSIT) + moved(Kind::TransactSavings, SAVING)
            - moved(Kind::WriteCheck, CHECK)
            - penalties * i128::from(PENALTY);

    let figures =
        vec![("opening_cents", opening), ("closing_cents", closing), ("penalties", penalties)];
    let mut audit = Audit { figures, ..Audit::default() };
    audit.expect_rows(Accounts::NAME, accounts, bank.accounts);
    audit.expect_rows(Savings::NAME, savings.rows, bank.accounts);
    audit.expect_rows(Checking::NAME, checking.rows, bank.accounts);
    audit.expect("closing cents", closing, expected);
    audit.expect("transactions that missed a row", tally.total(|counts| counts.not_found), 0);
    Ok(audit)
}
