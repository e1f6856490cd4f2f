//! A sweep as a line chart, with a band from the least to the most of each point.

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::{COLOURS, FAINT, INK, anchored, font, heading};
use crate::harness::report::{Sweep, distinct};

const SIZE: (u32, u32) = (760, 420);
const GRID: RGBColor = RGBColor(0xe4, 0xe7, 0xeb);

pub fn draw(sweep: &Sweep) -> Result<String> {
    let place = |x: f64| if sweep.log_x { x.log2() } else { x };
    let places = sweep.points.iter().map(|point| place(point.x));
    let (low, high) = (places.clone().fold(f64::MAX, f64::min), places.fold(f64::MIN, f64::max));
    let margin = if high > low { (high - low) * 0.03 } else { 1.0 };
    let top = sweep.points.iter().map(|point| point.value.max).fold(1e-6, f64::max) * 1.08;
    let short = |value: f64| ((value * 1e3).round() / 1e3 + 0.0).to_string();
    // On a logarithmic axis only the whole powers of two get a label.
    let x_label = |x: &f64| match sweep.log_x {
        true if (x - x.round()).abs() < 1e-6 => short(x.round().exp2()),
        true => String::new(),
        false => short(*x),
    };

    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        area.fill(&WHITE)?;
        area.draw_text(&sweep.title, &heading(18), (20, 22))?;
        let mut chart = ChartBuilder::on(&area)
            .margin(16)
            .margin_top(68)
            .x_label_area_size(46)
            .y_label_area_size(60)
            .build_cartesian_2d(low - margin..high + margin, 0.0..top)?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(FAINT)
            .label_style(font(15, &INK))
            .x_labels(if sweep.log_x { (high - low) as usize + 2 } else { 10 })
            .y_labels(8)
            .x_label_formatter(&x_label)
            .y_label_formatter(&|y| short(*y))
            .x_desc(&sweep.x_label)
            .y_desc(&sweep.unit)
            .draw()?;

        let mut legend = 20;
        let names = distinct(sweep.points.iter().map(|point| &point.series));
        for (name, colour) in names.into_iter().zip(COLOURS.iter().cycle()) {
            let points = sweep.points.iter().filter(|point| point.series == *name);
            let most = points.clone().map(|point| (place(point.x), point.value.max));
            let least = points.clone().map(|point| (place(point.x), point.value.min));
            let band: Vec<_> = most.chain(least.rev()).collect();
            chart.draw_series([Polygon::new(band, colour.mix(0.12))])?;
            let medians = points.map(|point| (place(point.x), point.value.median));
            chart.draw_series(LineSeries::new(medians.clone(), colour.stroke_width(2)))?;
            chart.draw_series(medians.map(|at| Circle::new(at, 3, colour.filled())))?;

            area.draw(&Rectangle::new([(legend, 47), (legend + 18, 51)], colour.filled()))?;
            area.draw_text(name, &anchored(font(15, &INK), HPos::Left), (legend + 24, 49))?;
            legend += 44 + 7 * name.chars().count() as i32;
        }
        area.present()?;
    }
    Ok(svg)
}
