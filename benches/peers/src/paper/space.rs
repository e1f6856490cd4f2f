//! Memory for each key, and how full an index gets.

use anyhow::Result;

use super::{Inlined, Lab};
use crate::harness::memory;
use crate::load::work::{inserter, pieces, populate};

pub fn bytes_a_key(lab: &mut Lab) -> Result<()> {
    const GROUP: &str = "Bytes a key, with 8-byte keys and values";
    let keys = lab.keys as f64;
    for (row, capacity) in [("presized", lab.keys), ("grown from empty", 0)] {
        let before = memory::resident();
        let map = Inlined::builder().capacity(capacity).build()?;
        populate(&map, lab.keys, lab.threads)?;
        let stats = map.stats();
        lab.out.figure(GROUP, row, "by stats()", stats.bytes as f64 / keys)?;
        lab.out.figure(GROUP, row, "of which retired", stats.retired_bytes as f64 / keys)?;
        if let Some((after, before)) = memory::resident().zip(before) {
            lab.out.figure(GROUP, row, "resident", (after - before) / keys)?;
        }
    }
    Ok(())
}

/// Fills a map with a fifth of the keys, and looks at it at most 16 inserts before each resize.
pub fn occupancy(lab: &mut Lab) -> Result<()> {
    const GROUP: &str = "Just before a resize, with links at one fifth of the bins";
    let map = Inlined::builder().bins_per_link(5).build()?;
    let (mut insert, mut last) = (inserter(&map), map.stats());
    for numbers in pieces(0..lab.keys.div_ceil(5), 16) {
        insert(numbers).check()?;
        let before = std::mem::replace(&mut last, map.stats());
        if last.bins > before.bins && before.bins >= 1024 {
            let row = format!("{} bins", before.bins);
            lab.out.figure(GROUP, &row, "occupancy (%)", before.occupancy * 100.0)?;
            lab.out.figure(GROUP, &row, "keys a bin", before.len as f64 / before.bins as f64)?;
        }
    }
    Ok(())
}
