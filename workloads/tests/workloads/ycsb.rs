//! YCSB's mixes on each target.

use dlht_workloads::rng::Rng;
use dlht_workloads::ycsb::Zipf;

use crate::run::{assert_repeatable, assert_share, report};

#[test]
fn every_mix_runs_on_every_target() {
    for (target, operations) in [
        ("", 1),
        ("--value-bytes 100", 1),
        ("--operations 3", 3),
        ("--operations 2 --value-bytes 40 --protocol locking", 2),
    ] {
        for (mix, write, percent) in [
            ("a --distribution zipf", "update", 50.0),
            ("B", "update", 5.0),
            ("c", "update", 0.0),
            ("d", "insert", 5.0),
            ("f --distribution zipf", "read_modify_write", 50.0),
        ] {
            let line = "ycsb --records 500 --transactions 3k --threads 3 --workload";
            let report = report(&format!("{line} {mix} {target}"));
            let issued = |name: &str| report["audit"][name].as_u64().unwrap();
            assert_eq!(issued("read") + issued(write), 3000 * operations, "{mix} {target}");
            assert_share(&issued(write).into(), &(3000 * operations).into(), percent);
            assert_eq!(report["rows"]["records"], 500 + issued("insert"));
        }
    }
}

#[test]
fn one_thread_and_a_seed_repeat() {
    assert_repeatable("ycsb --records 100 --workload d --operations 4 --transactions 1k");
}

#[test]
fn the_first_ranks_follow_zipfs_law() {
    let (zipf, mut rng) = (Zipf::new(100_000), Rng::new(1, 0, 0));
    let ranks: Vec<_> = (0..50_000).map(|_| zipf.draw(&mut rng)).collect();
    let mass = |ranks: u32| (1..=ranks).map(|rank| f64::from(rank).powf(-0.99)).sum::<f64>();
    for first in [1, 2, 10_000, 100_000] {
        let drawn = ranks.iter().filter(|&&rank| rank < first).count();
        assert_share(&drawn.into(), &ranks.len().into(), 100.0 * (mass(first) / mass(100_000)));
    }
}

#[test]
fn the_smallest_tables_run() {
    for records in [1, 2, 3] {
        let line = format!("ycsb --records {records} --workload d --transactions 500 --batch 1");
        assert_eq!(report(&line)["completed"], 500);
    }
}
