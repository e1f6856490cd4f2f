//! Tests that watch, refuse or stall the global allocator, or read the resident set size.

#![cfg(not(dlht_loom))]

mod faults;
mod footprint;
mod probe;
#[path = "../../support/mod.rs"]
mod support;
