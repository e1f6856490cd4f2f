//! SVG charts of the reports.

mod bars;
mod lines;

use std::path::PathBuf;

use anyhow::{Context, Result};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::harness::report::Report;

const INK: RGBColor = RGBColor(0x1f, 0x23, 0x28);
const FAINT: RGBColor = RGBColor(0x65, 0x6d, 0x76);
/// Colours that readers with colour blindness can tell apart. The first is ours.
const COLOURS: [RGBColor; 4] = [
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
];

#[derive(Debug, clap::Args)]
pub struct Args {
    /// JSON files written by the suites
    #[arg(required = true, value_name = "JSON")]
    pub reports: Vec<PathBuf>,
    /// The folder for the charts
    #[arg(long, value_name = "FOLDER")]
    pub out: PathBuf,
    /// Put only the works whose names begin so in the headline chart (may be repeated)
    #[arg(long, value_name = "WORK")]
    pub headline: Vec<String>,
}

pub fn run(args: &Args) -> Result<()> {
    let reports = args.reports.iter().map(|path| Report::read(path)).collect::<Result<Vec<_>>>()?;
    let panels = bars::panels(&reports, &args.headline)?;
    std::fs::create_dir_all(&args.out)
        .with_context(|| format!("cannot create {}", args.out.display()))?;
    let save = |name: &str, svg: String| {
        let path = args.out.join(format!("{}.svg", name.replace(['/', '\\'], "-")));
        std::fs::write(&path, svg).with_context(|| format!("cannot write {}", path.display()))?;
        println!("{}", path.display());
        anyhow::Ok(())
    };
    if !panels.is_empty() {
        save("headline", bars::draw(&panels)?)?;
    }
    let sweeps = reports.iter().flat_map(|report| &report.sweeps);
    for sweep in sweeps.filter(|sweep| !sweep.points.is_empty()) {
        save(&sweep.id, lines::draw(sweep)?)?;
    }
    Ok(())
}

fn font(size: u32, colour: &'static RGBColor) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(colour)
}

fn anchored(style: TextStyle<'static>, side: HPos) -> TextStyle<'static> {
    style.pos(Pos::new(side, VPos::Center))
}

fn heading(size: u32) -> TextStyle<'static> {
    anchored(("sans-serif", size, FontStyle::Bold).into_font().color(&INK), HPos::Left)
}
