//! The database through its public API.

#![cfg(not(dlht_loom))]

#[allow(dead_code, reason = "shared with the hashtable's tests")]
#[path = "../../../tests/support/fuse.rs"]
mod fuse;
#[allow(dead_code, missing_debug_implementations, reason = "shared with the hashtable's tests")]
#[path = "../../../tests/support/run.rs"]
mod run;
#[macro_use]
mod support;

mod attributes;
mod builds;
#[cfg(unix)]
mod halted;
mod hermitage;
mod indexes;
mod keys;
mod load;
mod memory;
mod misses;
mod opacity;
mod operations;
mod order;
mod overlap;
mod panics;
mod phantoms;
mod prefetch;
mod protocols;
mod ranges;
mod redefined;
mod retries;
mod rewrites;
mod rows;
mod savepoints;
mod scans;
mod snapshots;
mod swaps;
mod tables;
mod threads;
mod traits;
mod two_phase;
mod waits;
