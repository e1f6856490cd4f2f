//! Records concurrent transactions, and checks that they were strictly serializable and opaque.
//!
//! `--cfg dlht_chaos` adds yields inside the protocol. `DLHT_TEST_SECONDS` gives the long form, and
//! `DLHT_TEST_SEED` repeats the scripts of a history, though not its schedule.
#![cfg(not(dlht_loom))]

mod anomalies;
mod check;
mod graph;
mod history;
mod leaves;
mod random;
mod reads;
mod redefine;
mod script;
