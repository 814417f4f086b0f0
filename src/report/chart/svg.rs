//! Draws a chart as SVG. The page adds the title and the legend, where text can wrap.

use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::element::DashedPathElement;
use plotters::prelude::*;

use super::scale::Scale;
use super::{Along, Chart, Ink, Region, Series, Stroke};
use crate::report::elements::tone::Tone;

const SIZE_PX: (u32, u32) = (560, 320);
/// Apart in lightness as well as hue, and clear of the colours of verdicts.
const PALETTE: [RGBColor; 8] = [
    RGBColor(0, 104, 180),
    RGBColor(176, 74, 160),
    RGBColor(0, 150, 136),
    RGBColor(122, 84, 44),
    RGBColor(96, 178, 232),
    RGBColor(40, 44, 52),
    RGBColor(150, 160, 30),
    RGBColor(240, 140, 170),
];

type Plot<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Scale, Scale>>;
pub(super) type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

impl Ranged for Scale {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from_px, to_px): (i32, i32)) -> i32 {
        from_px + (self.position(*value) * f64::from(to_px - from_px)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks.clone() }
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

pub(super) fn colour(ink: Ink) -> RGBColor {
    match ink {
        Ink::Nth(index) => PALETTE[index % PALETTE.len()],
        Ink::Toned(Tone::Good) => RGBColor(26, 127, 55),
        Ink::Toned(Tone::Doubtful) => RGBColor(214, 120, 0),
        Ink::Toned(Tone::Bad) => RGBColor(200, 32, 44),
        Ink::Grey => RGBColor(125, 133, 144),
    }
}

pub fn css_colour(ink: Ink) -> String {
    let RGBColor(red, green, blue) = colour(ink);
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// `None` if there is nothing to draw.
pub fn svg(chart: &Chart) -> Option<String> {
    let (x, y) = chart.scales()?;
    let mut svg = String::new();
    draw(chart, &x, &y, &mut svg).expect("drawing into a string cannot fail");
    Some(inline(&svg))
}

/// Inline SVG needs no namespace, and without it the page names no address at all.
pub(super) fn inline(svg: &str) -> String {
    svg.replacen(r#" xmlns="http://www.w3.org/2000/svg""#, "", 1)
}

fn draw(chart: &Chart, x: &Scale, y: &Scale, svg: &mut String) -> Drawn {
    let area = SVGBackend::with_string(svg, SIZE_PX).into_drawing_area();
    let mut plot = ChartBuilder::on(&area)
        .margin_top(10)
        .margin_left(6)
        .margin_right(44)
        .x_label_area_size(44)
        .y_label_area_size(80)
        .build_cartesian_2d(x.clone(), y.clone())?;
    let font = ("sans-serif", 15).into_font().color(&RGBColor(80, 88, 98));
    plot.configure_mesh()
        .bold_line_style(RGBColor(232, 235, 239))
        .axis_style(RGBColor(170, 176, 184))
        .label_style(font.clone())
        .axis_desc_style(font)
        .x_desc(&chart.x.name)
        .y_desc(&chart.y.name)
        .x_label_formatter(&|&value| x.label(value))
        .y_label_formatter(&|&value| y.label(value))
        .draw()?;
    chart.regions.iter().try_for_each(|region| draw_region(&plot, region))?;
    chart.series.iter().try_for_each(|series| draw_series(&plot, series))?;
    area.present()
}

fn draw_region(plot: &Plot, region: &Region) -> Drawn {
    let (x, y, ink) = (plot.x_range(), plot.y_range(), colour(region.ink));
    let corners = match region.along {
        Along::X => [(region.from, y.start), (region.to, y.end)],
        Along::Y => [(x.start, region.from), (x.end, region.to)],
    };
    let area = plot.plotting_area();
    if region.from == region.to {
        area.draw(&DashedPathElement::new(corners, 4, 3, ink))
    } else {
        area.draw(&Rectangle::new(corners, ink.mix(0.18).filled()))
    }
}

fn draw_series(plot: &Plot, series: &Series) -> Drawn {
    let (area, ink) = (plot.plotting_area(), colour(series.ink));
    let path: Vec<(f64, f64)> = series.dots.iter().map(|dot| (dot.x, dot.y)).collect();
    let pen = ink.stroke_width(2);
    match series.stroke {
        Stroke::Line | Stroke::LineAndDots => area.draw(&PathElement::new(path.clone(), pen))?,
        Stroke::Dashes => area.draw(&DashedPathElement::new(path.clone(), 5, 4, ink))?,
        Stroke::Dots | Stroke::Crosses => {}
    }
    for dot in &series.dots {
        if let Some((low, high)) = dot.interval {
            area.draw(&PathElement::new([(dot.x, low), (dot.x, high)], ink))?;
            for end in [low, high] {
                let cap = PathElement::new([(-4, 0), (4, 0)], ink);
                area.draw(&(EmptyElement::at((dot.x, end)) + cap))?;
            }
        }
        match series.stroke {
            Stroke::Crosses => area.draw(&Cross::new((dot.x, dot.y), 4, pen))?,
            Stroke::Line | Stroke::Dashes if path.len() > 1 => {}
            _ => area.draw(&Circle::new((dot.x, dot.y), 3, ink.filled()))?,
        }
    }
    Ok(())
}
