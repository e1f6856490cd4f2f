//! The hashtable workloads, written once for every map.

pub mod growth;
pub mod keys;
pub mod map;
mod ours;
pub mod work;
