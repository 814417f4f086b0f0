//! Charts as data, and the two ways to draw them.

mod picture;
mod scale;
mod svg;
mod terminal;

pub use picture::{Picture, Shape, Side};
pub use scale::{Axis, Unit};
pub use svg::{css_colour, svg};
pub use terminal::terminal_lines;

use super::elements::tone::Tone;
use scale::Scale;

#[derive(Clone, Debug, PartialEq)]
pub struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    pub regions: Vec<Region>,
    /// The text report draws it too.
    pub in_terminal: bool,
}

impl Chart {
    pub fn new(title: &str, x: Axis, y: Axis, series: Vec<Series>) -> Chart {
        Chart { title: title.into(), x, y, series, regions: Vec::new(), in_terminal: false }
    }

    /// `None` if there is nothing to draw.
    fn scales(&self) -> Option<(Scale, Scale)> {
        let dots = || self.series.iter().flat_map(|series| &series.dots);
        dots().next()?;
        let edges = |side| self.regions.iter().filter(move |region| region.along == side);
        let edges = |side| edges(side).flat_map(|region| [region.from, region.to]);
        let xs = dots().map(|dot| dot.x).chain(edges(Along::X));
        // An interval may reach zero, which would stretch a logarithmic axis without end.
        let ys = dots().flat_map(|dot| [dot.y, dot.interval.map_or(dot.y, |(_, high)| high)]);
        Some((Scale::new(&self.x, xs), Scale::new(&self.y, ys.chain(edges(Along::Y)))))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Series {
    pub name: String,
    pub ink: Ink,
    pub stroke: Stroke,
    pub dots: Vec<Dot>,
}

impl Series {
    pub fn new(name: &str, ink: Ink, stroke: Stroke, dots: impl Iterator<Item = Dot>) -> Series {
        Series { name: name.into(), ink, stroke, dots: dots.collect() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dot {
    pub x: f64,
    pub y: f64,
    /// Around `y`.
    pub interval: Option<(f64, f64)>,
}

pub fn dot(x: f64, y: f64) -> Dot {
    Dot { x, y, interval: None }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ink {
    /// The nth colour of the palette.
    Nth(usize),
    Toned(Tone),
    Grey,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stroke {
    Line,
    Dashes,
    LineAndDots,
    Dots,
    Crosses,
}

/// A shaded stretch of one axis, or a rule where `from` equals `to`.
#[derive(Clone, Debug, PartialEq)]
pub struct Region {
    pub name: String,
    pub ink: Ink,
    pub along: Along,
    pub from: f64,
    pub to: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Along {
    X,
    Y,
}
