//! Lays out heat maps, bars with intervals, and dendrograms.

use crate::data::{Factor, Merge};
use crate::report::chart::{Ink, Picture, Shape, Side};

const ROW_PX: i32 = 26;
const LEAST_HEIGHT_PX: i32 = 170;
const NAMES_PX: i32 = 150;
const CHAR_PX: i32 = 7;
const DARK: Ink = Ink::Nth(5);

/// As much of `text` as fits, without its middle.
fn clipped(text: &str, width_px: i32) -> String {
    let (chars, most) = (Vec::from_iter(text.chars()), (width_px / CHAR_PX).max(3) as usize);
    if chars.len() <= most {
        return text.into();
    }
    chars[..most / 2].iter().chain(&['…']).chain(&chars[chars.len() - (most - 1) / 2..]).collect()
}

fn label(at: (i32, i32), side: Side, text: &str, width_px: i32) -> Shape {
    Shape::Label(at, side, clipped(text, width_px), None)
}

/// The shapes and their height. `cell` gives the shade and the text at a row and a column.
pub fn heat_map(
    rows: &Factor,
    columns: &Factor,
    cell: impl Fn(&str, &str) -> Option<(f64, String)>,
) -> (Vec<Shape>, i32) {
    const LEFT_PX: i32 = 100;
    const TOP_PX: i32 = 46;
    const HEIGHT_PX: i32 = 34;
    let width = (Picture::WIDTH_PX - LEFT_PX) / columns.levels.len().max(1) as i32;
    let (left, top) = (|i: i32| LEFT_PX + i * width, |i: i32| TOP_PX + i * HEIGHT_PX);
    let mut shapes = vec![
        label((LEFT_PX.midpoint(Picture::WIDTH_PX), 12), Side::Middle, &columns.name, 400),
        label((LEFT_PX - 8, 34), Side::End, &rows.name, LEFT_PX - 8),
    ];
    let heading =
        |(i, level): (i32, &String)| label((left(i) + width / 2, 34), Side::Middle, level, width);
    shapes.extend((0..).zip(&columns.levels).map(heading));
    for (y, row) in (0..).zip(&rows.levels) {
        shapes.push(label((LEFT_PX - 8, top(y) + HEIGHT_PX / 2), Side::End, row, LEFT_PX - 8));
        for (x, column) in (0..).zip(&columns.levels) {
            let Some((shade, text)) = cell(row, column) else { continue };
            let text =
                if text.chars().count() as i32 * CHAR_PX <= width { text } else { String::new() };
            shapes.push(Shape::Cell(
                [(left(x), top(y)), (left(x + 1) - 2, top(y + 1) - 2)],
                shade,
                text,
            ));
        }
    }
    (shapes, top(rows.levels.len() as i32) + 4)
}

pub struct Bar<'a> {
    pub name: &'a str,
    pub value: f64,
    pub interval: (f64, f64),
    pub ink: Ink,
    pub text: String,
}

/// Bars from zero, with their intervals. The shapes and their height.
pub fn bars(bars: &[Bar]) -> (Vec<Shape>, i32) {
    const RIGHT_PX: i32 = Picture::WIDTH_PX - 90;
    let ends = || bars.iter().flat_map(|bar| [bar.value, bar.interval.0, bar.interval.1]);
    let (least, most) = (ends().fold(0.0, f64::min), ends().fold(0.0, f64::max));
    let x = |value: f64| {
        NAMES_PX + ((value - least) / (most - least) * f64::from(RIGHT_PX - NAMES_PX)) as i32
    };
    let row_px = ROW_PX.max(LEAST_HEIGHT_PX / bars.len().max(1) as i32);
    let height = bars.len() as i32 * row_px + 8;
    let mut shapes = Vec::new();
    for (y, bar) in (0..).map(|row| 4 + row_px / 2 + row * row_px).zip(bars) {
        let (zero, end, low, high) = (x(0.0), x(bar.value), x(bar.interval.0), x(bar.interval.1));
        shapes.extend([
            label((NAMES_PX - 10, y), Side::End, bar.name, NAMES_PX - 10),
            Shape::Bar([(zero.min(end), y - 8), (zero.max(end), y + 8)], bar.ink),
            Shape::Line(
                vec![(low, y - 4), (low, y + 4), (low, y), (high, y), (high, y - 4), (high, y + 4)],
                DARK,
            ),
            label((RIGHT_PX + 10, y), Side::Start, &bar.text, 80),
        ]);
    }
    shapes.push(Shape::Line(vec![(x(0.0), 0), (x(0.0), height)], Ink::Grey));
    (shapes, height)
}

pub struct Leaf {
    pub name: String,
    pub ink: Ink,
    pub has_star: bool,
}

/// The shapes and their height. `None` if the merges are no tree.
pub fn dendrogram(leaves: &[Leaf], merges: &[Merge], cut_height: f64) -> Option<(Vec<Shape>, i32)> {
    const LEFT_PX: i32 = 230;
    let mut members: Vec<Option<Vec<usize>>> =
        (0..leaves.len()).map(|leaf| Some(vec![leaf])).collect();
    for merge in merges {
        let joined = [members.get_mut(merge.left)?.take()?, members.get_mut(merge.right)?.take()?];
        members.push(Some(joined.concat()));
    }
    let order = members.pop()??;
    let tallest = merges.iter().map(|merge| merge.height).fold(cut_height * 1.2, f64::max);
    let x = |height: f64| {
        LEFT_PX
            + ((height / tallest).clamp(0.0, 1.0) * f64::from(Picture::WIDTH_PX - LEFT_PX - 24))
                as i32
    };
    let (mut shapes, mut places) = (Vec::new(), Vec::new());
    for (leaf, Leaf { name, ink, has_star }) in leaves.iter().enumerate() {
        let y = 4 + ROW_PX / 2 + order.iter().position(|&it| it == leaf)? as i32 * ROW_PX;
        let text = clipped(name, LEFT_PX - 24) + if *has_star { " ★" } else { "" };
        shapes.push(Shape::Label((LEFT_PX - 8, y), Side::End, text, Some(*ink)));
        places.push((LEFT_PX, y));
    }
    for merge in merges {
        let (a, b, at) = (*places.get(merge.left)?, *places.get(merge.right)?, x(merge.height));
        shapes.push(Shape::Line(vec![a, (at, a.1), (at, b.1), b], DARK));
        places.push((at, a.1.midpoint(b.1)));
    }
    let bottom = order.len() as i32 * ROW_PX + 8;
    shapes.push(Shape::Line(vec![(x(cut_height), 0), (x(cut_height), bottom)], Ink::Nth(4)));
    let tick =
        |height: f64| label((x(height), bottom + 10), Side::Middle, &format!("{height:.1}"), 60);
    shapes.extend([0.0, cut_height, tallest].map(tick));
    Some((shapes, bottom + 22))
}
