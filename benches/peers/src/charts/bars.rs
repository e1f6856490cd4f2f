//! The headline chart: a panel of bars for each work that has peers, from any suite.
//!
//! Peers are measured minutes apart, so their rates do not compare on a machine that drifts. The bars
//! show the ratios of paired rounds.

use anyhow::{Result, ensure};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::{COLOURS, FAINT, INK, anchored, font, heading};
use crate::harness::report::{OURS, Report, Rival, Role, distinct};
use crate::harness::summary::rounded;

const PANEL_WIDTH: i32 = 460;
const NAMES: i32 = 130;
const LONGEST_BAR: f64 = 230.0;
const TITLE: i32 = 58;
const ROW: i32 = 23;
const FOOTER: i32 = 36;
const PEER: RGBColor = RGBColor(0xaf, 0xb8, 0xc1);

pub struct Panel<'a> {
    work: &'a str,
    subtitle: String,
    /// The fastest first.
    peers: Vec<&'a Rival>,
}

pub fn panels<'a>(reports: &'a [Report], wanted: &[String]) -> Result<Vec<Panel<'a>>> {
    let mut panels = Vec::new();
    for report in reports {
        let all = report.comparisons.iter().filter_map(|each| {
            Some((each, each.rival.as_ref().filter(|rival| rival.role == Role::Peer)?))
        });
        for work in distinct(all.clone().map(|(each, _)| &each.work)) {
            let mut rows: Vec<_> = all.clone().filter(|(each, _)| each.work == *work).collect();
            rows.sort_by(|a, b| a.1.ratio.median.total_cmp(&b.1.ratio.median));
            let (beside, best) = rows[0];
            let (rate, unit) = (rounded(beside.ours.median), &beside.unit);
            let subtitle = format!("{OURS}: {rate} {unit}, beside {}", best.name);
            panels.push(Panel { work, subtitle, peers: rows.iter().map(|row| row.1).collect() });
        }
    }
    for name in wanted {
        let known = panels.iter().any(|panel| panel.work.starts_with(name));
        ensure!(known, "no work with peers has a name that begins with `{name}`");
    }
    panels.retain(|panel| {
        wanted.is_empty() || wanted.iter().any(|name| panel.work.starts_with(name))
    });
    Ok(panels)
}

pub fn draw(panels: &[Panel<'_>]) -> Result<String> {
    let height_of = |pair: &[Panel<'_>]| {
        let bars = pair.iter().map(|panel| panel.peers.len() + 1).max().unwrap_or(0);
        TITLE + ROW * bars as i32 + 6
    };
    let height = panels.chunks(2).map(height_of).sum::<i32>() + FOOTER;
    let mut svg = String::new();
    {
        let size = (2 * PANEL_WIDTH as u32, height as u32);
        let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        area.fill(&WHITE)?;
        let mut top = 0;
        for pair in panels.chunks(2) {
            for (panel, left) in pair.iter().zip([0, PANEL_WIDTH]) {
                draw_panel(&area, panel, left, top)?;
            }
            top += height_of(pair);
        }
        let note = "Throughput; longer is better. The figures are dlht's rate over the peer's: \
                    medians of paired rounds.";
        area.draw_text(note, &anchored(font(15, &FAINT), HPos::Left), (20, top + FOOTER / 2))?;
        area.present()?;
    }
    Ok(svg)
}

fn draw_panel(
    area: &DrawingArea<SVGBackend<'_>, Shift>,
    panel: &Panel<'_>,
    left: i32,
    top: i32,
) -> Result<()> {
    area.draw_text(panel.work, &heading(18), (left + 20, top + 24))?;
    area.draw_text(
        &panel.subtitle,
        &anchored(font(15, &FAINT), HPos::Left),
        (left + 20, top + 43),
    )?;
    let peers = panel.peers.iter().map(|peer| {
        let label = format!("{OURS} is {}×", rounded(peer.ratio.median));
        (&*peer.name, peer.ratio.median.recip(), label, PEER)
    });
    let bars = [(OURS, 1.0, String::new(), COLOURS[0])].into_iter().chain(peers);
    let scale = LONGEST_BAR * panel.peers[0].ratio.median.min(1.0);
    for ((name, rate, label, colour), row) in bars.zip(0..) {
        let (start, middle) = (left + NAMES, top + TITLE + ROW * row + ROW / 2);
        let end = start + ((rate * scale).round() as i32).max(1);
        area.draw(&Rectangle::new([(start, middle - 8), (end, middle + 8)], colour.filled()))?;
        area.draw_text(name, &anchored(font(16, &INK), HPos::Right), (start - 8, middle))?;
        area.draw_text(&label, &anchored(font(15, &INK), HPos::Left), (end + 6, middle))?;
    }
    Ok(())
}
