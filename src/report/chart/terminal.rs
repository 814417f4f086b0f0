//! Draws a chart with characters. It shows only the series that have dots or crosses.

use super::scale::Scale;
use super::{Chart, Series, Stroke};
use crate::data::units::printable;

const PLOT_COLUMNS: usize = 60;
const ABOUT_ROWS: usize = 10;
const LABEL_COLUMNS: usize = 9;

fn symbol(series: &Series) -> Option<char> {
    match series.stroke {
        Stroke::LineAndDots | Stroke::Dots => Some('●'),
        Stroke::Crosses => Some('×'),
        Stroke::Line | Stroke::Dashes => None,
    }
}

pub fn terminal_lines(chart: &Chart) -> Vec<String> {
    let mut chart = Chart { regions: Vec::new(), ..chart.clone() };
    chart.series.retain(|series| symbol(series).is_some() && !series.dots.is_empty());
    let Some((x, y)) = chart.scales() else { return Vec::new() };
    // A whole number of rows between marks keeps them evenly spaced.
    let gaps = y.ticks.len() - 1;
    let top_row = gaps * (ABOUT_ROWS / gaps).max(1);
    let row_of = |value| (y.position(value) * top_row as f64).round() as usize;
    let mut rows = vec![[' '; PLOT_COLUMNS + 1]; top_row + 1];
    for series in &chart.series {
        for dot in &series.dots {
            rows[row_of(dot.y)][column_of(&x, dot.x)] = symbol(series).unwrap_or(' ');
        }
    }
    let mut lines = vec![heading(&chart)];
    for (row, cells) in rows.iter().enumerate().rev() {
        let tick = y.ticks.iter().find(|&&tick| row_of(tick) == row);
        let (label, rule) = tick.map_or((String::new(), '│'), |&tick| (y.label(tick), '┤'));
        lines.push(format!("{label:>LABEL_COLUMNS$} {rule}{}", String::from_iter(cells)));
    }
    lines.extend(foot(&x));
    lines.iter().map(|line| printable(line.trim_end().as_bytes())).collect()
}

fn column_of(x: &Scale, value: f64) -> usize {
    (x.position(value) * PLOT_COLUMNS as f64).round() as usize
}

fn heading(chart: &Chart) -> String {
    let keys = chart.series.iter().filter_map(|s| Some(format!("  {} {}", symbol(s)?, s.name)));
    format!("{} against {}{}", chart.y.name, chart.x.name, keys.collect::<String>())
}

fn foot(x: &Scale) -> [String; 2] {
    let mut rule = ['─'; PLOT_COLUMNS + 1];
    let mut labels = String::new();
    for &tick in &x.ticks {
        let (column, label) = (column_of(x, tick), x.label(tick));
        rule[column] = '┬';
        let start = (LABEL_COLUMNS + 2 + column).saturating_sub(label.chars().count() / 2);
        labels = format!("{labels:start$}{label} ");
    }
    [format!("{:LABEL_COLUMNS$} └{}", "", String::from_iter(rule)), labels]
}

#[cfg(test)]
mod tests {
    use super::super::{Axis, Ink, Unit, dot};
    use super::*;

    #[test]
    fn a_dot_stands_over_its_mark_and_beside_its_label() {
        let dots = [dot(2000.0, 300.0), dot(4500.0, 450.0)].into_iter();
        let series = vec![Series::new("held", Ink::Nth(0), Stroke::Dots, dots)];
        let (x, y) = (Axis::new("rate", Unit::Plain), Axis::new("mean", Unit::Micros));
        let lines = terminal_lines(&Chart::new("", x, y, series));
        let column = |line: &str, of: char| line.chars().position(|c| c == of);
        let row = lines.iter().find(|line| line.contains("300 µs")).unwrap();
        assert_eq!(column(row, '●'), column(lines.last().unwrap(), 'k').map(|k| k + 12));
        assert!(lines.iter().all(|line| line.chars().count() <= 80));
    }
}
