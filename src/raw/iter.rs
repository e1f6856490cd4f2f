//! The weak iterator.
//!
//! A cursor walks the range of positions (see `index.rs`), which means the same in every index. It
//! reads each position once, from whichever bin covers it at that moment, so a key that is present
//! throughout comes exactly once however the table is resized, and no key comes twice.

use super::header::SLOTS;
use super::{Entry, Mode, Pin};

/// Bins read in one step.
const STRIDE: usize = crate::sync::shrunk(128, 3);

#[derive(Clone)]
pub(crate) struct Cursor {
    /// The first and last position still to be read.
    range: Option<(u64, u64)>,
    buffer: Vec<Entry>,
}

impl Cursor {
    /// A cursor over the `part`th of `parts` equal shares of the table.
    pub(crate) fn new(part: usize, parts: usize) -> Self {
        assert!(part < parts, "part {part} of {parts} does not exist; parts count from 0");
        let start = |part: usize| ((part as u128) << 64) / parts as u128;
        Self { range: Some((start(part) as u64, (start(part + 1) - 1) as u64)), buffer: Vec::new() }
    }

    /// The next entry of the last step.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Entry> {
        self.buffer.pop()
    }

    /// Reads the next few bins, and keeps the entries that `wanted` accepts. False at the end.
    pub(crate) fn step<C: Mode>(
        &mut self,
        pin: &Pin<'_, C>,
        wanted: impl Fn(&Entry) -> bool,
    ) -> bool {
        let Some((first, end)) = self.range else { return false };
        let mut last = end;
        let mut index = pin.root();
        let mut scratch = [Entry::EMPTY; SLOTS];
        // Not in `self` until the range has moved on, in case the hasher panics.
        let mut buffer = std::mem::take(&mut self.buffer);
        let mut rank = index.rank_of(first);
        let mut read = 0;
        while read < STRIDE && rank <= index.rank_of(last) {
            if rank + STRIDE < index.len() {
                crate::sys::prefetch(index.bin_at(rank + STRIDE, C::MODULO));
                crate::sys::prefetch(index.first_link(index.bin_at(rank + STRIDE / 4, C::MODULO)));
            }
            let bin = index.bin_at(rank, C::MODULO);
            let header = bin.header.load();
            if header.is_moved() {
                if read > 0 {
                    break;
                }
                // Only this bin's share of the successor is known to be filled.
                if rank < index.rank_of(last) {
                    last = index.start_of(rank + 1) - 1;
                }
                index = index.successor();
                rank = index.rank_of(first);
                continue;
            }
            let entries = index.copy(bin, header, &mut scratch);
            if !bin.header.still(header) {
                continue;
            }
            // Only a bin that reaches beyond the range needs its keys hashed.
            let outside = [first.checked_sub(1), last.checked_add(1)];
            let is_cut = outside.into_iter().flatten().any(|edge| index.rank_of(edge) == rank);
            let in_range = |entry| !is_cut || (first..=last).contains(&pin.table.position(entry));
            buffer.extend(entries.iter().filter(|&entry| wanted(entry) && in_range(entry)));
            rank += 1;
            read += 1;
        }
        self.range = if rank <= index.rank_of(last) {
            Some((index.start_of(rank), end))
        } else {
            (last < end).then(|| (last + 1, end))
        };
        self.buffer = buffer;
        true
    }
}
