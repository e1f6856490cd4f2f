//! Smallbank: six transactions on the savings and checking balances of a bank's customers.

mod audit;
mod tables;

use std::hint::black_box;
use std::mem::take;

use anyhow::Result;

use self::tables::NAME_BYTES;
pub use self::tables::{Accounts, Checking, Savings};
use crate::audit::Audit;
use crate::driver::Mix;
use crate::rng::{Rng, Shares};
use crate::schema::Relation;
use crate::store::{Done, Hint, Intent, Outcome, Step, Stop, Store, Tx, Workload};
use crate::tally::Tally;

// In cents.
const DEPOSIT: i64 = 130;
const PAYMENT: i64 = 500;
const SAVING: i64 = 2020;
const CHECK: i64 = 500;
const PENALTY: i64 = 100;

pub struct Smallbank {
    /// At least 2.
    pub accounts: u32,
    pub hot: Option<HotSet>,
    /// Decides the first rows.
    pub seed: u64,
}

/// The lowest ids, which get a share of the transactions to themselves.
#[derive(Clone, Copy)]
pub struct HotSet {
    /// At least 2, and at most all.
    pub accounts: u32,
    pub percent: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Amalgamate,
    Balance,
    DepositChecking,
    SendPayment,
    TransactSavings,
    WriteCheck,
}

static MIX: Shares<Kind> = Shares::new(&[
    (Kind::Amalgamate, 15),
    (Kind::Balance, 15),
    (Kind::DepositChecking, 15),
    (Kind::SendPayment, 25),
    (Kind::TransactSavings, 15),
    (Kind::WriteCheck, 15),
]);

#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub kind: Kind,
    pub a: u32,
    /// Not `a`.
    pub b: u32,
}

impl Mix for Smallbank {
    type Request = Request;
    const KINDS: &'static [&'static str] = &[
        "amalgamate",
        "balance",
        "deposit_checking",
        "send_payment",
        "transact_savings",
        "write_check",
    ];

    #[inline(always)]
    fn request(&self, rng: &mut Rng) -> Request {
        let among = match self.hot {
            Some(hot) if f64::from(rng.below(100_000_000)) < hot.percent * 1e6 => hot.accounts,
            _ => self.accounts,
        };
        let (a, other) = (rng.below(among), rng.below(among - 1));
        Request { kind: MIX.draw(rng), a, b: other + u32::from(other >= a) }
    }

    #[inline(always)]
    fn kind(request: &Request) -> usize {
        request.kind as usize
    }
}

impl Workload for Smallbank {
    const NAME: &'static str = "smallbank";
    const ENTRIES_PER_UNIT: f64 = 3.0;

    #[inline(always)]
    fn intent(request: &Request) -> Intent {
        if request.kind == Kind::Balance { Intent::Read } else { Intent::Write }
    }

    #[inline(always)]
    fn hint(&Request { kind, a, b }: &Request, hints: &mut impl Hint<Self>) {
        hints.key::<Accounts>(a);
        if !matches!(kind, Kind::DepositChecking | Kind::SendPayment) {
            hints.key::<Savings>(a);
        }
        if kind != Kind::TransactSavings {
            hints.key::<Checking>(a);
        }
        if matches!(kind, Kind::Amalgamate | Kind::SendPayment) {
            hints.key::<Accounts>(b);
            hints.key::<Checking>(b);
        }
    }

    #[inline]
    fn execute(&Request { kind, a, b }: &Request, tx: &mut impl Tx<Self>) -> Outcome {
        read_name(tx, a)?;
        match kind {
            Kind::Amalgamate => {
                read_name(tx, b)?;
                let saved = change::<Savings, _>(tx, a, take)?;
                let current = change::<Checking, _>(tx, a, take)?;
                add::<Checking>(tx, b, saved + current)?;
            }
            Kind::Balance => {
                black_box(balance::<Savings>(tx, a)? + balance::<Checking>(tx, a)?);
            }
            Kind::DepositChecking => add::<Checking>(tx, a, DEPOSIT)?,
            Kind::SendPayment => {
                read_name(tx, b)?;
                let pay = |cents: &mut i64| (*cents >= PAYMENT).then(|| *cents -= PAYMENT);
                change::<Checking, _>(tx, a, pay)?.ok_or(Stop::Rejected)?;
                add::<Checking>(tx, b, PAYMENT)?;
            }
            Kind::TransactSavings => add::<Savings>(tx, a, SAVING)?,
            Kind::WriteCheck => {
                let saved = balance::<Savings>(tx, a)?;
                return change::<Checking, _>(tx, a, |cents| {
                    let short = saved + *cents < CHECK;
                    *cents -= CHECK + PENALTY * i64::from(short);
                    if short { Done::Penalized } else { Done::Plain }
                });
            }
        }
        Ok(Done::Plain)
    }

    fn audit(&self, store: &impl Store<Self>, tally: &Tally) -> Result<Audit> {
        audit::run(self, store, tally)
    }
}

/// The savings or the checking table.
trait Balances: for<'a> Relation<Schema = Smallbank, Key = u32, Row = i64, View<'a> = i64> {}

impl Balances for Savings {}
impl Balances for Checking {}

#[inline]
fn read_name(tx: &mut impl Tx<Smallbank>, id: u32) -> Step<()> {
    let copy = |name: &[u8]| {
        let mut copy = [0; NAME_BYTES];
        let len = name.len().min(NAME_BYTES);
        copy[..len].copy_from_slice(&name[..len]);
        black_box(&copy);
    };
    tx.read::<Accounts, _>(id, copy)?.ok_or(Stop::NotFound)
}

#[inline]
fn balance<T: Balances>(tx: &mut impl Tx<Smallbank>, id: u32) -> Step<i64> {
    tx.read::<T, _>(id, |cents| cents)?.ok_or(Stop::NotFound)
}

#[inline]
fn change<T: Balances, V>(
    tx: &mut impl Tx<Smallbank>,
    id: u32,
    change: impl FnOnce(&mut i64) -> V,
) -> Step<V> {
    tx.update::<T, _>(id, change)?.ok_or(Stop::NotFound)
}

#[inline]
fn add<T: Balances>(tx: &mut impl Tx<Smallbank>, id: u32, amount: i64) -> Step<()> {
    change::<T, _>(tx, id, |cents| *cents += amount)
}
