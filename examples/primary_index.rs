//! The primary index of a small storage engine: one `AllocatorMap` holds the rows of every table.
//!
//! - Each table is a namespace.
//! - A row and its unique e-mail address are taken with shadow inserts, so a sign-up that fails
//!   leaves no trace, and nobody ever sees a part of it.
//! - Balances change in place, through the reference that a look-up lends.
//! - Loading and reporting use batches.
//!
//! Run it with `cargo run --release --example primary_index`.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use dlht::allocator::from_fn;
use dlht::{AllocatorMap, InsertError, Namespace, OnFailure, Request, Response};

/// Account number to `[balance]`.
const ACCOUNTS: Namespace = Namespace::new(1).unwrap();
/// E-mail address to `[account number]`.
const EMAILS: Namespace = Namespace::new(2).unwrap();
/// Product number to `[price, stock]`.
const PRODUCTS: Namespace = Namespace::new(3).unwrap();

const THREADS: u64 = 4;
const PEOPLE: u64 = 20_000;
const CATALOGUE: u64 = 1_000;
const OPENING_BALANCE: u64 = 50;
const OPENING_STOCK: u64 = 30;

/// A row is a slice of columns, and its length depends on its table.
struct Engine {
    index: AllocatorMap<[AtomicU64]>,
}

impl Engine {
    fn load_products(&self) {
        let insert = |id: u64| {
            let columns = [1 + id % 40, OPENING_STOCK];
            let row = from_fn(columns.len(), move |at| AtomicU64::new(columns[at]));
            Request::Insert((PRODUCTS, id.to_le_bytes()), row)
        };
        let requests: Vec<_> = (0..CATALOGUE).map(insert).collect();
        self.index.pin().batch(&requests, OnFailure::Stop, |at, response| {
            assert!(matches!(response, Response::Inserted), "product {at}: {response:?}");
        });
    }

    fn sign_up(&self, account: u64, email: &str) -> Result<(), InsertError> {
        let guard = self.index.pin();
        let balance = vec![AtomicU64::new(OPENING_BALANCE)];
        let (row, _) = guard.shadow_insert(ACCOUNTS, account.to_le_bytes(), balance)?;
        // If the address is taken, `?` drops `row`, which aborts it.
        let (address, _) = guard.shadow_insert(EMAILS, email, vec![AtomicU64::new(account)])?;
        // Neither can fail. The row goes first, so that an address always leads to one.
        row.commit();
        address.commit();
        Ok(())
    }

    /// Returns the price paid, or `None` for want of a row, money or stock.
    fn buy(&self, email: &str, product: u64) -> Option<u64> {
        let take = |column: &AtomicU64, amount| {
            column.fetch_update(Relaxed, Relaxed, |have| have.checked_sub(amount)).ok()
        };
        let guard = self.index.pin();
        let account = guard.get(EMAILS, email)?[0].load(Relaxed);
        let balance = &guard.get(ACCOUNTS, account.to_le_bytes())?[0];
        let [price, stock] = guard.get(PRODUCTS, product.to_le_bytes())? else { return None };
        let price = price.load(Relaxed);
        take(balance, price)?;
        if take(stock, 1).is_none() {
            balance.fetch_add(price, Relaxed);
            return None;
        }
        Some(price)
    }

    /// Scans the addresses, and fetches their accounts in one batch.
    fn total_balance(&self) -> u64 {
        let guard = self.index.pin();
        let addresses = guard.iter().in_namespace(EMAILS);
        let keys: Vec<_> = addresses.map(|e| e.value()[0].load(Relaxed).to_le_bytes()).collect();
        let rows = guard.get_many(ACCOUNTS, &keys);
        rows.map(|row| row.expect("an address leads to a row")[0].load(Relaxed)).sum()
    }

    fn total_stock(&self) -> u64 {
        self.index.pin().iter().in_namespace(PRODUCTS).map(|e| e.value()[1].load(Relaxed)).sum()
    }

    fn count(&self, table: Namespace) -> u64 {
        self.index.pin().iter().in_namespace(table).count() as u64
    }

    fn drop_table(&self, table: Namespace) {
        self.index.retain(|namespace, _, _| namespace != table);
        self.index.shrink_to_fit();
    }
}

/// Tries to sign everybody up, as the other threads do too, and to buy something for each.
/// Returns the prices paid.
fn serve(engine: &Engine, thread: u64) -> Vec<u64> {
    let visit = |person| {
        let email = format!("user{person}@example.com");
        match engine.sign_up(person * THREADS + thread, &email) {
            Ok(()) | Err(InsertError::Exists(()) | InsertError::Shadowed) => {}
            Err(error) => panic!("cannot sign up {email}: {error}"),
        }
        engine.buy(&email, (person * 7 + thread) % CATALOGUE)
    };
    (0..PEOPLE).filter_map(visit).collect()
}

fn main() {
    let engine = &Engine { index: AllocatorMap::new() };
    engine.load_products();
    let sales: Vec<u64> = thread::scope(|scope| {
        let workers: Vec<_> = (0..THREADS).map(|n| scope.spawn(move || serve(engine, n))).collect();
        workers.into_iter().flat_map(|worker| worker.join().expect("a worker panicked")).collect()
    });

    let (sold, revenue) = (sales.len() as u64, sales.iter().sum::<u64>());
    let stats = engine.index.stats();
    println!("{} rows in {} KiB, after {} resizes", stats.len, stats.bytes >> 10, stats.resizes);
    println!("{sold} sales for {revenue}");
    assert!(sold > 0);
    assert_eq!((engine.count(ACCOUNTS), engine.count(EMAILS)), (PEOPLE, PEOPLE));
    assert_eq!(engine.total_balance() + revenue, PEOPLE * OPENING_BALANCE);
    assert_eq!(engine.total_stock() + sold, CATALOGUE * OPENING_STOCK);
    println!("one account an address; money and stock add up");

    engine.drop_table(EMAILS);
    engine.drop_table(ACCOUNTS);
    assert_eq!(engine.index.len() as u64, CATALOGUE);
    println!("{} KiB after dropping two tables", engine.index.stats().bytes >> 10);
}
