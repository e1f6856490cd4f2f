//! The results of a suite, in the shape that the tables, the JSON and the charts share.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::summary::Summary;
use super::{Common, cores};

/// The name of our side.
pub const OURS: &str = "dlht";
/// The unit of a rate.
pub const MOPS: &str = "M ops/s";

#[derive(Debug, Default, Deserialize, Serialize)]
pub struct Report {
    pub suite: String,
    /// The hardware and the flags.
    pub setup: BTreeMap<String, String>,
    pub comparisons: Vec<Comparison>,
    pub figures: Vec<Figure>,
    pub sweeps: Vec<Sweep>,
    /// What could not be measured, and why.
    pub failures: Vec<String>,
}

/// Our rate at some work, and a rival's from the same rounds.
#[derive(Debug, Deserialize, Serialize)]
pub struct Comparison {
    pub work: String,
    pub unit: String,
    pub ours: Summary,
    pub rival: Option<Rival>,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct Rival {
    pub name: String,
    pub role: Role,
    pub rate: Summary,
    /// Ours over the rival's, round by round.
    pub ratio: Summary,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Another library. Only these appear in the headline chart.
    Peer,
    /// A yardstick: the memory limit, or ourselves set up another way.
    Reference,
}

/// A value that stands alone, such as a latency or a size. A group makes one table.
#[derive(Debug, Deserialize, Serialize)]
pub struct Figure {
    pub group: String,
    pub row: String,
    /// What was measured, with its unit.
    pub column: String,
    pub value: Summary,
}

/// Rates against one parameter.
#[derive(Debug, Deserialize, Serialize)]
pub struct Sweep {
    /// The chart's file name.
    pub id: String,
    pub title: String,
    pub x_label: String,
    pub log_x: bool,
    pub unit: String,
    pub points: Vec<Point>,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct Point {
    pub series: String,
    pub x: f64,
    pub value: Summary,
}

impl Sweep {
    pub fn new(id: &str, title: &str, x_label: &str, log_x: bool) -> Self {
        let [id, title, x_label, unit] = [id, title, x_label, MOPS].map(str::to_owned);
        Self { id, title, x_label, log_x, unit, points: Vec::new() }
    }

    pub fn add(&mut self, series: &str, x: f64, value: Summary) {
        self.points.push(Point { series: series.into(), x, value });
    }
}

/// The distinct items, in the order of their first appearance.
pub fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut seen = Vec::new();
    for item in items {
        if !seen.contains(&item) {
            seen.push(item);
        }
    }
    seen
}

impl Report {
    pub fn read(path: &Path) -> Result<Self> {
        let read = || anyhow::Ok(serde_json::from_slice(&std::fs::read(path)?)?);
        read().with_context(|| format!("cannot read a report from {}", path.display()))
    }
}

/// Builds a report. Each result goes to standard error and to the JSON file as it arrives, so a run
/// that is cut short loses nothing.
pub struct Recorder {
    report: Report,
    json: Option<PathBuf>,
    start: Instant,
}

impl Recorder {
    /// `setup` holds the suite's own settings.
    pub fn new(suite: &str, common: &Common, setup: &[(&str, String)]) -> Result<Self> {
        let shared = [
            ("processor", processor().unwrap_or("unknown".into())),
            ("cores", cores().to_string()),
            ("threads", common.threads.to_string()),
            ("rounds", common.rounds.to_string()),
            ("seconds", common.seconds.as_secs_f64().to_string()),
        ];
        let setup = shared.iter().chain(setup).map(|(name, value)| ((*name).into(), value.clone()));
        let report = Report { suite: suite.into(), setup: setup.collect(), ..Report::default() };
        let recorder = Self { report, json: common.json.clone(), start: Instant::now() };
        recorder.save()?;
        Ok(recorder)
    }

    pub fn alone(&mut self, work: &str, unit: &str, ours: Summary) -> Result<()> {
        self.progress(&format!("{work}: {ours} {unit}"));
        self.push(Comparison { work: work.into(), unit: unit.into(), ours, rival: None })
    }

    /// Records our rate and a rival's, in that order, from the same rounds.
    pub fn versus(
        &mut self,
        work: &str,
        unit: &str,
        (name, role): (&str, Role),
        [ours, rate]: [Summary; 2],
    ) -> Result<()> {
        let ratio = ours.over(&rate);
        self.progress(&format!("{work}: {ours} against {name} {rate} {unit}, ratio {ratio}"));
        let rival = Some(Rival { name: name.into(), role, rate, ratio });
        self.push(Comparison { work: work.into(), unit: unit.into(), ours, rival })
    }

    pub fn figure(
        &mut self,
        group: &str,
        row: &str,
        column: &str,
        value: impl Into<Summary>,
    ) -> Result<()> {
        let value = value.into();
        self.progress(&format!("{group}: {row}: {column}: {value}"));
        let [group, row, column] = [group, row, column].map(str::to_owned);
        self.report.figures.push(Figure { group, row, column, value });
        self.save()
    }

    pub fn sweep(&mut self, sweep: Sweep) -> Result<()> {
        self.progress(&sweep.title);
        self.report.sweeps.push(sweep);
        self.save()
    }

    pub fn failure(&mut self, what: String) -> Result<()> {
        self.progress(&format!("FAILED: {what}"));
        self.report.failures.push(what);
        self.save()
    }

    pub fn progress(&self, text: &str) {
        eprintln!("[{:5.0} s] {text}", self.start.elapsed().as_secs_f64());
    }

    /// Prints the tables.
    pub fn finish(&self) {
        print!("{}", self.report);
    }

    fn push(&mut self, comparison: Comparison) -> Result<()> {
        self.report.comparisons.push(comparison);
        self.save()
    }

    fn save(&self) -> Result<()> {
        let Some(path) = &self.json else { return Ok(()) };
        std::fs::write(path, serde_json::to_string(&self.report)? + "\n")
            .with_context(|| format!("cannot write {}", path.display()))
    }
}

fn processor() -> Option<String> {
    let text = std::fs::read_to_string("/proc/cpuinfo").ok()?;
    let line = text.lines().find(|line| line.starts_with("model name"))?;
    Some(line.split_once(':')?.1.trim().into())
}
