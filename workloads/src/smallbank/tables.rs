//! Smallbank's tables and their first rows.

use std::iter::once;

use arrayvec::ArrayString;

use super::Smallbank;
use crate::rng::Rng;
use crate::schema::{Relation, plain_rows, schema};

pub const NAME_BYTES: usize = 64;

pub struct Accounts;
pub struct Savings;
pub struct Checking;

schema!(Smallbank.accounts { accounts: Accounts, savings: Savings, checking: Checking });

impl Relation for Accounts {
    type Key = u32;
    type Row = ArrayString<NAME_BYTES>;
    type View<'a> = &'a [u8];

    #[inline(always)]
    fn view(name: &Self::Row) -> &[u8] {
        name.as_bytes()
    }

    fn rows(bank: &Smallbank, id: u32) -> impl Iterator<Item = (u32, Self::Row)> {
        let (mut rng, mut letters) = (Rng::new(bank.seed, 0, id.into()), [0; NAME_BYTES]);
        for eight in letters.as_chunks_mut().0 {
            *eight = rng.word().to_le_bytes().map(|byte| b'a' + byte % 26);
        }
        let mut name = ArrayString::from_byte_string(&letters).expect("letters are UTF-8");
        name.truncate(rng.between(8, NAME_BYTES as u32) as usize);
        once((id, name))
    }
}

fn opening(bank: &Smallbank, family: u8, id: u32) -> impl Iterator<Item = (u32, i64)> {
    once((id, Rng::new(bank.seed, family, id.into()).between(1_000_000, 5_000_000).into()))
}

impl Relation for Savings {
    plain_rows!(u32 => i64);

    fn rows(bank: &Smallbank, id: u32) -> impl Iterator<Item = (u32, i64)> {
        opening(bank, 1, id)
    }
}

impl Relation for Checking {
    plain_rows!(u32 => i64);

    fn rows(bank: &Smallbank, id: u32) -> impl Iterator<Item = (u32, i64)> {
        opening(bank, 2, id)
    }
}
