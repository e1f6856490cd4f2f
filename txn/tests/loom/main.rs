//! Loom models of the shipped transactions and locks. Empty unless built with `--cfg dlht_loom`:
//!
//! ```text
//! export DLHT_LOOM_UNFENCED_GUARDS=1
//! RUSTFLAGS="--cfg dlht_loom" cargo test -p dlht-txn --test loom --target-dir target/loom
//! ```
//!
//! `LOOM_MAX_PREEMPTIONS` is 1 or 2, by model, unless it is set; setting it gives the long form.
#![cfg(dlht_loom)]

#[path = "../serializability/check.rs"]
mod check;
#[path = "../../../tests/loom/explore.rs"]
mod explore;
#[path = "../serializability/graph.rs"]
mod graph;
#[path = "../serializability/history.rs"]
mod history;
#[path = "../serializability/reads.rs"]
mod reads;
#[path = "../serializability/script.rs"]
#[allow(dead_code, reason = "the models use only some of the steps")]
mod script;

mod blind;
mod bound;
mod build;
mod commit;
mod lock_manager;
mod locking;
mod prepare;
mod race;
mod range;
mod reader;
mod scan;
mod snapshot;
mod stalled;
