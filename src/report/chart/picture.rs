//! Figures that have no two axes: heat maps, bars and trees, as shapes in pixels.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::Ink;
use super::svg::{Drawn, colour, inline};
use crate::data::units::printable;

pub type Pixel = (i32, i32);

#[derive(Clone, Debug, PartialEq)]
pub struct Picture {
    pub title: String,
    pub height_px: i32,
    pub shapes: Vec<Shape>,
    /// How to read it.
    pub caption: String,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Shape {
    Bar([Pixel; 2], Ink),
    /// A shaded box with a text in it. The shade runs from 0, light, to 1, dark.
    Cell([Pixel; 2], f64, String),
    Line(Vec<Pixel>, Ink),
    Label(Pixel, Side, String, Option<Ink>),
}

/// Which part of a label lies at its point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Side {
    Start,
    Middle,
    End,
}

impl Picture {
    pub const WIDTH_PX: i32 = 560;

    pub fn svg(&self) -> String {
        let mut svg = String::new();
        self.draw(&mut svg).expect("drawing into a string cannot fail");
        inline(&svg)
    }

    fn draw(&self, svg: &mut String) -> Drawn {
        let size = (Picture::WIDTH_PX as u32, self.height_px as u32);
        let area = SVGBackend::with_string(svg, size).into_drawing_area();
        let label = |at: Pixel, side: Side, text: &str, ink: RGBColor| {
            let side = [HPos::Left, HPos::Center, HPos::Right][side as usize];
            let font = ("sans-serif", 15).into_font().color(&ink).pos(Pos::new(side, VPos::Center));
            area.draw(&Text::new(printable(text.as_bytes()), at, font))
        };
        for shape in &self.shapes {
            match shape {
                Shape::Bar(corners, ink) => {
                    area.draw(&Rectangle::new(*corners, colour(*ink).filled()))?
                }
                Shape::Line(path, ink) => {
                    area.draw(&PathElement::new(path.clone(), colour(*ink)))?
                }
                Shape::Label(at, side, text, ink) => {
                    label(*at, *side, text, ink.map_or(RGBColor(60, 66, 74), colour))?;
                }
                Shape::Cell([from, to], shade, text) => {
                    let blend = |light: f64, dark: f64| (light + shade * (dark - light)) as u8;
                    let fill = RGBColor(blend(232.0, 0.0), blend(242.0, 72.0), blend(252.0, 140.0));
                    area.draw(&Rectangle::new([*from, *to], fill.filled()))?;
                    let middle = (from.0.midpoint(to.0), from.1.midpoint(to.1));
                    label(middle, Side::Middle, text, if *shade > 0.6 { WHITE } else { BLACK })?;
                }
            }
        }
        area.present()
    }
}
