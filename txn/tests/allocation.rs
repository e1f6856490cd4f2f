//! What transactions allocate, as a counting global allocator sees it.

#![cfg(not(any(dlht_loom, dlht_chaos)))]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use dlht_txn::Protocol::{Locking, Optimistic};
use dlht_txn::{Database, Result, Table};
use serde::{Deserialize, Serialize};

thread_local!(static CALLS: Cell<u64> = const { Cell::new(0) });

struct Counting;

// SAFETY: every call is passed on to `System`. The counter has no destructor and allocates nothing.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.set(CALLS.get() + 1);
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: `System` gave this block.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const ROWS: u64 = 200;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Account {
    number: u64,
    balance: i64,
    branch: [u8; 20],
}

/// The allocations of this thread in a second pass over the keys.
///
/// Records may come from another allocator than the global one. A record that is replaced waits to
/// be freed while a transaction is open, so an open one shows that none was.
fn steady_allocations(db: &Database, mut step: impl FnMut(u64) -> Result<()>) -> Result<u64> {
    let _open = db.begin();
    (0..ROWS).try_for_each(&mut step)?;
    let (bytes, calls) = (db.stats().memory_bytes, CALLS.get());
    (0..ROWS).try_for_each(&mut step)?;
    let calls = CALLS.get() - calls;
    Ok(calls + u64::from(db.stats().memory_bytes != bytes))
}

#[test]
fn transactions_on_fixed_size_rows_allocate_nothing() -> Result<()> {
    for (default, protocol) in [(Optimistic, Optimistic), (Optimistic, Locking), (Locking, Locking)]
    {
        let db = Database::builder().protocol(default).build()?;
        let table: Table<u64, Account> = db.table("accounts")?;
        let index = db.unique_index(&table, "number", |account| account.number)?;
        let wide: Table<(u64, u64), u32> = db.table("wide keys")?;
        // Integers are stored in as few bytes as they need, so a record is steady once it has held
        // its longest ones.
        let account = |number| Account { number, balance: i64::MIN, branch: [7; 20] };
        db.load(&table, (0..ROWS).map(|key| (key, account(key))))?;
        db.load(&wide, (0..ROWS).map(|key| ((key, key), 0)))?;

        let (keys, mut results, mut balance) = (Vec::from_iter(0..50), Vec::new(), 1i64);
        let allocations = steady_allocations(&db, |key| {
            db.transact_with(protocol, |tx| {
                // The balance's encoding takes every length from 1 to 10 bytes.
                balance = balance.rotate_left(1);
                let (_, row) = tx.get_by(&index, &key)?.unwrap();
                tx.replace(&table, &key, &Account { balance, ..row })?;
                let savepoint = tx.savepoint();
                tx.remove(&table, &key)?;
                tx.rollback_to(savepoint)?;
                assert!(!tx.contains_key(&table, &(ROWS + key))?);
                tx.update(&wide, &(key, key), |count| *count += 1)?;
                tx.get_many(&table, &keys).try_for_each(|row| row.map(drop))
            })?;
            let mut tx = db.begin_with(protocol);
            tx.upsert(&wide, &(key, key), &0)?;
            tx.commit()?;
            db.transact_many(
                &keys,
                |key, hints| hints.secondary_key(&index, key),
                |key, tx| tx.get_by(&index, key),
                &mut results,
            );
            db.get(&table, &key).map(drop)
        })?;
        assert_eq!(allocations, 0, "{protocol:?} in a database that is {default:?}");
    }
    Ok(())
}

#[test]
fn get_with_reads_a_large_row_without_allocating() -> Result<()> {
    let db = Database::new();
    let table: Table<String, (u8, Vec<u8>)> = db.table("files")?;
    db.insert(&table, "a key of some length", &(1, vec![7; 100_000]))?;
    let lent = steady_allocations(&db, |_| {
        let len = db.begin().get_with(&table, "a key of some length", |row| {
            row.view::<(u8, &[u8])>().map(|(_, bytes)| bytes.len())
        })?;
        assert_eq!(len, Some(100_000));
        Ok(())
    })?;
    let decoded = steady_allocations(&db, |_| db.get(&table, "a key of some length").map(drop))?;
    assert!(lent == 0 && decoded >= ROWS, "{lent} and {decoded} allocations");
    Ok(())
}

#[test]
fn a_new_record_is_noticed() -> Result<()> {
    let db = Database::new();
    let table: Table<u64, u8> = db.table("rows")?;
    let churn = |key| db.remove(&table, &key).and(db.insert(&table, &key, &0));
    assert_ne!(steady_allocations(&db, churn)?, 0);
    Ok(())
}
