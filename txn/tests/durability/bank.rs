//! Transfers whose total shows a torn transaction, or one that outlived what it read from.

use super::{Database, Error, Table};

pub const CLERKS: u8 = 3;
const ACCOUNTS: u32 = 40;
const TOTAL: u64 = 100;

#[derive(Clone)]
pub struct Bank {
    pub db: Database,
    /// An empty account is removed, and the padding changes a row's size.
    accounts: Table<u32, (u64, Vec<u8>)>,
    /// How many transfers each clerk has made.
    counts: Table<u8, u64>,
}

impl Bank {
    pub fn new(db: Database) -> Self {
        let (accounts, counts) = (db.table("accounts").unwrap(), db.table("counts").unwrap());
        let bank = Self { db, accounts, counts };
        if !bank.db.contains_key(&bank.counts, &0).unwrap() {
            let mut tx = bank.db.begin();
            (0..CLERKS).for_each(|clerk| tx.insert(&bank.counts, &clerk, &0).unwrap());
            (0..20).for_each(|id| tx.insert(&bank.accounts, &id, &(TOTAL / 20, vec![])).unwrap());
            tx.commit().and_then(|()| bank.db.flush()).unwrap();
        }
        bank
    }

    /// Returns the clerk's count.
    pub fn transfer(&self, clerk: u8, random: &mut fastrand::Rng) -> Result<u64, Error> {
        let (from, to) = (random.u32(0..ACCOUNTS), random.u32(0..ACCOUNTS));
        let (most, padding) = (random.u64(1..8), vec![clerk; random.usize(0..30)]);
        self.db.transact(|tx| {
            if let Some((balance, _)) = tx.get(&self.accounts, &from)? {
                let amount = most.min(balance);
                match balance - amount {
                    0 => tx.remove(&self.accounts, &from)?,
                    left => tx.replace(&self.accounts, &from, &(left, padding.clone()))?,
                };
                let balance = tx.get(&self.accounts, &to)?.map_or(0, |row| row.0);
                tx.upsert(&self.accounts, &to, &(balance + amount, padding.clone()))?;
            }
            let count = tx.get(&self.counts, &clerk)?.expect("the clerk is known") + 1;
            tx.replace(&self.counts, &clerk, &count).map(|_| count)
        })
    }

    /// Checks the total, and that each clerk has made at least so many transfers.
    #[track_caller]
    pub fn audit(&self, acknowledged: &[u64], seed: u64) {
        let mut tx = self.db.begin();
        let total: u64 = tx.scan(&self.accounts).unwrap().map(|row| row.unwrap().1.0).sum();
        assert_eq!(total, TOTAL, "seed {seed}");
        for (clerk, &least) in (0..).zip(acknowledged) {
            let count = tx.get(&self.counts, &clerk).unwrap().unwrap();
            assert!(count >= least, "seed {seed}: {count} of {least} transfers are there");
        }
    }
}
