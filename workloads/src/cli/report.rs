//! The results of a run, as a table and as JSON.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use hdrhistogram::Histogram;
use indicatif::{HumanBytes, HumanCount};
use serde_json::{Map, Value, json};

use crate::audit::Audit;
use crate::driver::Run;

const PERCENTILES: [(&str, f64); 3] = [("p50_ns", 0.5), ("p99_ns", 0.99), ("p999_ns", 0.999)];

pub struct Report {
    pub workload: &'static str,
    /// The flags in force, by their names in the JSON.
    pub settings: Vec<(&'static str, Value)>,
    pub kinds: &'static [&'static str],
    pub load_time: Duration,
    pub run: Run,
    /// Held by the index and the rows after the run.
    pub data_bytes: usize,
    pub peak_rss_bytes: Option<u64>,
    pub audit: Audit,
}

fn percentile(latencies: &Histogram<u64>, quantile: f64) -> Option<u64> {
    (!latencies.is_empty()).then(|| latencies.value_at_quantile(quantile))
}

fn object(fields: impl IntoIterator<Item = (&'static str, Value)>) -> Map<String, Value> {
    fields.into_iter().map(|(name, value)| (name.into(), value)).collect()
}

impl Report {
    pub fn json(&self) -> Value {
        let Self { run, audit, .. } = self;
        let types = self.kinds.iter().enumerate().map(|(kind, &name)| {
            let mut counts = json!(run.tally.of(kind));
            for (field, quantile) in PERCENTILES {
                counts[field] = json!(percentile(&run.latencies[kind], quantile));
            }
            (name, counts)
        });
        let number = |figure: i128| i64::try_from(figure).map_or(json!(figure as f64), Value::from);
        let figures = audit.figures.iter().map(|&(name, figure)| (name, number(figure)));
        let verdict =
            [("ok", json!(audit.problems.is_empty())), ("problems", json!(audit.problems))];
        let results = [
            ("workload", json!(self.workload)),
            ("load_seconds", json!(self.load_time.as_secs_f64())),
            ("seconds", json!(run.elapsed.as_secs_f64())),
            ("completed", json!(run.tally.completed())),
            ("per_second", json!(run.per_second())),
            ("retries", json!(run.tally.total(|counts| counts.retries))),
            ("data_bytes", json!(self.data_bytes)),
            ("peak_rss_bytes", json!(self.peak_rss_bytes)),
            ("types", object(types).into()),
            ("rows", object(audit.rows.iter().map(|&(name, rows)| (name, json!(rows)))).into()),
            ("audit", object(figures.chain(verdict)).into()),
        ];
        object(self.settings.iter().cloned().chain(results)).into()
    }

    fn table(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let header = "type,issued,succeeded,not found,rejected,success,retries,p50,p99,p99.9";
        let mut rows = vec![header.split(',').map(String::from).collect::<Vec<_>>()];
        for (kind, &name) in self.kinds.iter().enumerate() {
            let counts = self.run.tally.of(kind);
            if counts.issued == 0 {
                continue;
            }
            let count = |count| HumanCount(count).to_string();
            let rate = 100.0 * counts.succeeded as f64 / counts.issued as f64;
            let mut row = vec![name.into()];
            row.extend(
                [counts.issued, counts.succeeded, counts.not_found, counts.rejected].map(count),
            );
            row.extend([format!("{rate:.1}%"), count(counts.retries)]);
            row.extend(PERCENTILES.map(|(_, quantile)| {
                percentile(&self.run.latencies[kind], quantile)
                    .map_or("-".into(), |nanos| format!("{:.1?}", Duration::from_nanos(nanos)))
            }));
            rows.push(row);
        }
        let width = |at: usize| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0);
        for row in &rows {
            write!(f, "{:1$}", row[0], width(0))?;
            (1..row.len()).try_for_each(|at| write!(f, "  {:>1$}", row[at], width(at)))?;
            writeln!(f)?;
        }
        Ok(())
    }
}

fn list<T>(items: &[(&str, T)], show: impl Fn(&T) -> String) -> String {
    let items: Vec<_> = items.iter().map(|(name, item)| format!("{name} {}", show(item))).collect();
    items.join(", ")
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { run, audit, .. } = self;
        let plain = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
        writeln!(f, "{}: {}\n", self.workload, list(&self.settings, plain))?;
        self.table(f)?;
        writeln!(
            f,
            "\nthroughput  {} a second ({} completed in {:.2?}, whatever their outcome)",
            HumanCount(run.per_second() as u64),
            HumanCount(run.tally.completed()),
            run.elapsed,
        )?;
        writeln!(f, "load        {:.2?}", self.load_time)?;
        write!(f, "memory      {} of data", HumanBytes(self.data_bytes as u64))?;
        if let Some(peak) = self.peak_rss_bytes {
            write!(f, ", {} resident at the peak", HumanBytes(peak))?;
        }
        writeln!(f, "\nrows        {}", list(&audit.rows, |&rows| HumanCount(rows).to_string()))?;
        let verdict = if audit.problems.is_empty() { "passed" } else { "FAILED" };
        write!(f, "audit       {verdict} ({})", list(&audit.figures, i128::to_string))
    }
}
