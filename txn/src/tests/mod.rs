//! Tests that need the fake disk or injected panics. Those on real files and processes are in `tests/durability`.

#[path = "../../tests/durability/bank.rs"]
mod bank;
#[path = "../../tests/durability/budget.rs"]
mod budget;
mod concurrent;
mod copies;
mod damage;
mod declaring;
mod dropping;
mod faults;
mod futures;
mod inspect;
mod migration;
mod model;
mod mutation;
mod renaming;
mod setbacks;
mod stall;
mod undoing;

use crate::{Database, Error, Table};
