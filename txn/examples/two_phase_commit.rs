//! Moves money between two databases with two-phase commit, and checks that the total never changes,
//! also when one side refuses.
//!
//! Run it with `cargo run -p dlht-txn --example two_phase_commit`.

use std::thread;

use dlht_txn::{Database, Error, Prepared, Table};

const ACCOUNTS: u32 = 4;
const OPENING_BALANCE: i64 = 100;

#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("{0} has no such account")]
    NoAccount(&'static str),
    #[error("the account at {0} would be overdrawn")]
    Overdrawn(&'static str),
    #[error(transparent)]
    Database(#[from] Error),
}

struct Bank {
    name: &'static str,
    db: Database,
    balances: Table<u32, i64>,
}

impl Bank {
    fn open(name: &'static str) -> Result<Self, Error> {
        let db = Database::new();
        let balances = db.table("balances")?;
        db.load(&balances, (0..ACCOUNTS).map(|account| (account, OPENING_BALANCE)))?;
        Ok(Self { name, db, balances })
    }

    /// The first phase: promises to add `amount` to the account, or refuses.
    fn promise(&self, account: u32, amount: i64) -> Result<Prepared, Refusal> {
        let mut tx = self.db.begin();
        let balance = tx.get(&self.balances, &account)?.ok_or(Refusal::NoAccount(self.name))?;
        if balance + amount < 0 {
            return Err(Refusal::Overdrawn(self.name));
        }
        tx.replace(&self.balances, &account, &(balance + amount))?;
        Ok(tx.prepare()?)
    }

    fn total(&self) -> Result<i64, Error> {
        self.db.transact(|tx| tx.scan(&self.balances)?.map(|row| Ok(row?.1)).sum())
    }
}

/// The coordinator. After a conflict on either side it starts again.
fn transfer(from: (&Bank, u32), to: (&Bank, u32), amount: i64) -> Result<(), Refusal> {
    let attempt = || {
        let debit = from.0.promise(from.1, -amount)?;
        // If this side refuses, `debit` is dropped, which aborts it.
        let credit = to.0.promise(to.1, amount)?;
        debit.commit()?;
        Ok(credit.commit()?)
    };
    loop {
        match attempt() {
            Err(Refusal::Database(error)) if error.is_conflict() => thread::yield_now(),
            outcome => return outcome,
        }
    }
}

/// Makes many transfers one way, and returns how much was moved.
fn teller(from: &Bank, to: &Bank) -> Result<i64, Error> {
    let mut moved = 0;
    for nth in 0..2000 {
        // One account number in five is unknown to the receiver.
        let (payer, payee, amount) = (nth % ACCOUNTS, nth % (ACCOUNTS + 1), i64::from(nth % 7));
        match transfer((from, payer), (to, payee), amount) {
            Ok(()) => moved += amount,
            Err(Refusal::NoAccount(_) | Refusal::Overdrawn(_)) => {}
            Err(Refusal::Database(error)) => return Err(error),
        }
    }
    Ok(moved)
}

fn main() -> Result<(), Refusal> {
    let (east, west) = (Bank::open("east")?, Bank::open("west")?);
    let opening = i64::from(ACCOUNTS) * OPENING_BALANCE;
    let check = |moved_west: i64| {
        let totals = (east.total()?, west.total()?);
        println!("  east has {}, west has {}", totals.0, totals.1);
        assert_eq!(totals, (opening - moved_west, opening + moved_west));
        Ok::<_, Error>(())
    };

    transfer((&east, 0), (&west, 1), 30)?;
    println!("moved 30 from east to west");
    check(30)?;

    for (payee, amount) in [(99, 10), (1, 1000)] {
        let refusal = transfer((&east, 0), (&west, payee), amount).expect_err("one side refuses");
        println!("did not move {amount}: {refusal}");
        check(30)?;
    }

    let (westward, eastward) = thread::scope(|scope| {
        let other = scope.spawn(|| teller(&west, &east));
        (teller(&east, &west), other.join().expect("the teller does not panic"))
    });
    let (westward, eastward) = (westward?, eastward?);
    println!("two threads moved {westward} west and {eastward} east at the same time");
    Ok(check(30 + westward - eastward)?)
}

#[test]
fn the_total_is_kept() -> Result<(), Refusal> {
    main()
}
