//! The table, the JSON, and where they cannot be written.

use crate::run::{command, printed, report};

const SMALL: &str = "smallbank --accounts 100 --transactions 2k";

#[test]
fn a_timed_run_reports_every_field() {
    let report = report("smallbank --accounts 100 --seconds 0.2 --threads 3 --protocol locking");
    assert_eq!(report["workload"], "smallbank");
    assert_eq!(report["protocol"], "locking");
    assert_eq!(report["threads"], 3);
    let number = |field: &str| report[field].as_f64().unwrap();
    assert!(number("seconds") >= 0.2);
    assert!((number("per_second") * number("seconds") - number("completed")).abs() < 1.0);
    let types = report["types"].as_object().unwrap();
    let sum =
        |field: &str| types.values().map(|counts| counts[field].as_f64().unwrap()).sum::<f64>();
    assert_eq!(sum("issued"), number("completed"));
    assert_eq!(sum("succeeded") + sum("not_found") + sum("rejected"), number("completed"));
    assert_eq!(sum("retries"), number("retries"));
    assert_eq!(report["peak_rss_bytes"].is_u64(), cfg!(target_os = "linux"));
}

#[test]
fn the_table_has_the_types_and_the_totals() {
    let table = printed(&mut command(SMALL));
    for part in ["send_payment", "p99.9", "2,000 completed", "memory", "audit       passed"] {
        assert!(table.contains(part), "{table}");
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    for flags in ["", "--json", "--help"] {
        let (_, writer) = std::io::pipe().unwrap();
        assert_eq!(printed(command(&format!("{SMALL} {flags}")).stdout(writer)), "");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_fails_the_run() {
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let output = command(SMALL).stdout(full).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(output.stderr.starts_with(b"error: cannot write the results"), "{output:?}");
}
