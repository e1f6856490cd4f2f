//! A hash join, a semi-join and an anti-join of orders and customers, each checked against the
//! standard library's collections.
//!
//! Threads build one shared table in batches, then probe it with `get_many`, which overlaps the
//! cache misses of many look-ups.
//!
//! Run it with `cargo run --release --example hash_join`.

use std::collections::{BTreeMap, BTreeSet};
use std::thread;

use dlht::{HashSet, InlinedMap};

const CUSTOMERS: u64 = 100_000;
const ORDERS: u64 = 300_000;
const REGIONS: usize = 5;
const THREADS: usize = 4;
/// Rows in one probe. A few hundred keep the prefetch window full.
const BLOCK: usize = 512;

struct Customer {
    id: u64,
    region: u8,
}

struct Order {
    customer: u64,
    cents: u64,
}

/// Gives each thread a share of the rows, and returns their results in order.
fn in_shares<R: Sync, T: Send>(rows: &[R], work: impl Fn(&[R]) -> T + Sync) -> Vec<T> {
    thread::scope(|scope| {
        let shares = rows.chunks(rows.len().div_ceil(THREADS));
        let workers: Vec<_> = shares.map(|share| scope.spawn(|| work(share))).collect();
        workers.into_iter().map(|worker| worker.join().expect("a worker panicked")).collect()
    })
}

/// `SELECT region, SUM(cents) FROM orders JOIN customers ON customer = id GROUP BY region`
fn revenue_by_region(customers: &[Customer], orders: &[Order]) -> [u64; REGIONS] {
    let regions = InlinedMap::<u64, u8>::with_capacity(customers.len());
    in_shares(customers, |share| (&regions).extend(share.iter().map(|c| (c.id, c.region))));

    let partial_sums = in_shares(orders, |share| {
        let (mut sums, mut keys) = ([0; REGIONS], Vec::with_capacity(BLOCK));
        for block in share.chunks(BLOCK) {
            keys.clear();
            keys.extend(block.iter().map(|order| order.customer));
            for (order, region) in block.iter().zip(regions.get_many(&keys)) {
                if let Some(region) = region {
                    sums[usize::from(region)] += order.cents;
                }
            }
        }
        sums
    });
    std::array::from_fn(|region| partial_sums.iter().map(|sums| sums[region]).sum())
}

/// The customers that have an order (a semi-join), and those that have none (an anti-join).
fn split_by_activity(customers: &[Customer], orders: &[Order]) -> (Vec<u64>, Vec<u64>) {
    // The number of distinct keys is unknown, so the set grows while the threads fill it.
    let buyers = HashSet::<u64>::new();
    in_shares(orders, |share| (&buyers).extend(share.iter().map(|order| order.customer)));

    let ids: Vec<u64> = customers.iter().map(|customer| customer.id).collect();
    let (mut active, mut idle) = (Vec::new(), Vec::new());
    for (&id, has_order) in ids.iter().zip(buyers.contains_many(&ids)) {
        if has_order { &mut active } else { &mut idle }.push(id);
    }
    (active, idle)
}

fn main() {
    let mut rng = fastrand::Rng::with_seed(1);
    let customers: Vec<_> =
        (0..CUSTOMERS).map(|id| Customer { id, region: rng.u8(..REGIONS as u8) }).collect();
    // One order in six names a customer who is not in the table.
    let order = |_| Order { customer: rng.u64(..CUSTOMERS * 6 / 5), cents: rng.u64(100..10_000) };
    let orders: Vec<_> = (0..ORDERS).map(order).collect();

    let revenue = revenue_by_region(&customers, &orders);
    let (active, idle) = split_by_activity(&customers, &orders);
    println!("join:      cents by region {revenue:?}");
    println!("semi-join: {} customers have ordered", active.len());
    println!("anti-join: {} customers have not", idle.len());

    let regions: BTreeMap<_, _> = customers.iter().map(|c| (c.id, c.region)).collect();
    let mut expected = [0; REGIONS];
    for order in &orders {
        if let Some(&region) = regions.get(&order.customer) {
            expected[usize::from(region)] += order.cents;
        }
    }
    assert_eq!(revenue, expected);
    let buyers: BTreeSet<_> = orders.iter().map(|order| order.customer).collect();
    assert_eq!((active, idle), (0..CUSTOMERS).partition(|id| buyers.contains(id)));
    println!("all three match the standard library's results");
}
