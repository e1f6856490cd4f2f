//! Values and an allocator that keep accounts.

use std::alloc::{GlobalAlloc, Layout, System};
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use dlht::Namespace;

use super::fuse;

pub const NS: Namespace = Namespace::DEFAULT;

/// Makes values, and knows how often each was dropped.
#[derive(Default)]
pub struct Census(Mutex<Vec<Arc<AtomicU32>>>);

/// Its destructor is a tick of the [`fuse`].
#[derive(Debug)]
pub struct Counted {
    pub id: u64,
    drops: Arc<AtomicU32>,
}

impl Census {
    pub fn value(&self, id: u64) -> Counted {
        let drops = Arc::<AtomicU32>::default();
        self.0.lock().unwrap().push(drops.clone());
        Counted { id, drops }
    }

    /// How many values are not yet dropped. Panics if one was dropped twice.
    pub fn alive(&self) -> usize {
        let drops: Vec<_> = self.0.lock().unwrap().iter().map(|drops| drops.load(SeqCst)).collect();
        assert!(drops.iter().all(|&count| count <= 1), "a value was dropped twice");
        drops.iter().filter(|&&count| count == 0).count()
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.drops.fetch_add(1, SeqCst);
        fuse::tick();
    }
}

/// An allocator that gives exactly the alignment asked and no more, checks each free against its
/// allocation, poisons freed memory, and refuses when told to.
#[derive(Default)]
pub struct Ledger {
    blocks: Mutex<HashMap<usize, Layout>>,
    pub refusing: AtomicBool,
}

impl Ledger {
    pub fn blocks(&self) -> usize {
        self.blocks.lock().unwrap().len()
    }

    pub fn bytes(&self) -> usize {
        self.blocks.lock().unwrap().values().map(Layout::size).sum()
    }

    fn padded(layout: Layout) -> Layout {
        Layout::from_size_align(layout.size() + layout.align(), 2 * layout.align()).unwrap()
    }
}

// SAFETY: each block is the tail of a system block that is `align` bytes longer.
unsafe impl GlobalAlloc for &Ledger {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        assert_ne!(layout.size(), 0);
        if self.refusing.load(SeqCst) {
            return std::ptr::null_mut();
        }
        // SAFETY: the size is not zero.
        let base = unsafe { System.alloc(Ledger::padded(layout)) };
        assert!(!base.is_null());
        let block = base.wrapping_add(layout.align());
        self.blocks.lock().unwrap().insert(block.addr(), layout);
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        assert_eq!(self.blocks.lock().unwrap().remove(&block.addr()), Some(layout));
        // SAFETY: `alloc` made the block with this layout, as was just checked.
        unsafe {
            block.write_bytes(0xdd, layout.size());
            System.dealloc(block.sub(layout.align()), Ledger::padded(layout));
        }
    }
}
