//! A report as Markdown tables.

use std::fmt::{self, Display, Formatter};

use super::report::{Comparison, OURS, Report, Role, distinct};
use super::summary::Summary;

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let setup: Vec<_> =
            self.setup.iter().map(|(name, value)| format!("{name}: {value}")).collect();
        writeln!(f, "\n# {}\n\n{}", self.suite, setup.join(", "))?;
        writeln!(f, "Cells hold the median (least-most). Ratios are of paired rounds.")?;
        comparisons(f, &self.comparisons)?;
        for group in distinct(self.figures.iter().map(|figure| &figure.group)) {
            let figures = self.figures.iter().filter(|figure| figure.group == *group);
            let cells = figures.map(|figure| (figure.row.clone(), &*figure.column, &figure.value));
            grid(f, group, "", &cells.collect::<Vec<_>>())?;
        }
        for sweep in &self.sweeps {
            let cells = sweep.points.iter().map(|at| (at.x.to_string(), &*at.series, &at.value));
            let title = format!("{} ({})", sweep.title, sweep.unit);
            grid(f, &title, &sweep.x_label, &cells.collect::<Vec<_>>())?;
        }
        self.failures.iter().try_for_each(|failure| writeln!(f, "\nFAILED: {failure}"))
    }
}

fn comparisons(f: &mut Formatter<'_>, all: &[Comparison]) -> fmt::Result {
    let header = ["Work", "Unit", OURS, "Against", "Its rate", "Ratio", ""];
    let mut rows = vec![header.map(String::from).to_vec()];
    for work in distinct(all.iter().map(|each| &each.work)) {
        let of_work = || all.iter().filter(|each| each.work == *work);
        let best = of_work()
            .filter_map(|each| each.rival.as_ref().filter(|rival| rival.role == Role::Peer))
            .min_by(|a, b| a.ratio.median.total_cmp(&b.ratio.median));
        for Comparison { unit, ours, rival, .. } in of_work() {
            let mut row = vec![work.clone(), unit.clone(), ours.to_string()];
            if let Some(rival) = rival {
                row.extend([rival.name.clone(), rival.rate.to_string(), rival.ratio.to_string()]);
                row.extend(best.filter(|best| best.name == rival.name).map(|_| "best peer".into()));
            }
            row.resize(header.len(), String::new());
            rows.push(row);
        }
    }
    if all.is_empty() { Ok(()) } else { table(f, "Rates", &rows) }
}

/// Lays out `(row, column, value)` cells.
fn grid(
    f: &mut Formatter<'_>,
    title: &str,
    corner: &str,
    cells: &[(String, &str, &Summary)],
) -> fmt::Result {
    let columns = distinct(cells.iter().map(|cell| cell.1));
    let mut rows = vec![[corner].iter().chain(&columns).map(|&name| name.into()).collect()];
    for row in distinct(cells.iter().map(|cell| &cell.0)) {
        let values = columns.iter().map(|&column| {
            let cell = cells.iter().find(|cell| cell.0 == *row && cell.1 == column);
            cell.map_or(String::new(), |cell| cell.2.to_string())
        });
        rows.push([row.clone()].into_iter().chain(values).collect());
    }
    table(f, title, &rows)
}

fn table(f: &mut Formatter<'_>, title: &str, rows: &[Vec<String>]) -> fmt::Result {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: Vec<_> = (0..rows[0].len()).map(|at| width(at).unwrap_or(0).max(3)).collect();
    let rule: Vec<_> = widths.iter().map(|&width| "-".repeat(width)).collect();
    writeln!(f, "\n## {title}\n")?;
    for row in [&rows[0], &rule].into_iter().chain(&rows[1..]) {
        for (cell, width) in row.iter().zip(&widths) {
            write!(f, "| {cell:width$} ")?;
        }
        writeln!(f, "|")?;
    }
    Ok(())
}
