//! How well curves predicted random workloads, beside how well those repeat.

use super::words::{cut_table, parameter_text};
use crate::data::units::percent_text;
use crate::data::{ErrorBand, Validation};
use crate::report::chart::{Axis, Chart, Ink, Series, Stroke, Unit, dot};
use crate::report::elements::block::{Block, Fact, fact};
use crate::report::elements::figures::counted;

/// Up to this multiple of the repeatability, an error is put down to noise.
const MOSTLY_NOISE: f64 = 1.5;
/// Fewer repeats, or a smaller error, get no such verdict.
const FEWEST_REPEATS: usize = 10;
const SMALL_ERROR: f64 = 0.01;

pub(super) fn facts(validation: &Validation) -> Vec<Fact> {
    let Validation { pairs, median_error, p75_error, repeats, repeatability, covered, .. } =
        validation;
    let error = format!(
        "over {}, half were predicted within {}, and three in four within {}",
        counted(pairs.len() as u64, "random workload"),
        percent_text(*median_error),
        percent_text(*p75_error)
    );
    let of_repeats = repeatability.map(|repeatability| {
        let verdict = match *median_error {
            ..SMALL_ERROR => "",
            _ if repeats.len() < FEWEST_REPEATS => "",
            error if error <= MOSTLY_NOISE * repeatability => ", so the error is mostly noise",
            _ => ", so noise does not explain the error: the curves miss, or the server changed",
        };
        let (count, within) = (repeats.len(), percent_text(repeatability));
        format!("of {count} measured again, half repeated within {within}{verdict}")
    });
    let covered = covered.map(|count| {
        format!("{count} of {} lay in their interval, widened by the noise", pairs.len())
    });
    let named = [("error", Some(error)), ("repeats", of_repeats), ("covered", covered)];
    named.into_iter().filter_map(|(name, text)| Some(fact(name, text?))).collect()
}

pub(super) fn table(Validation { by_parameter, .. }: &Validation) -> Option<Block> {
    let row = |&ErrorBand { parameter, from, to, workloads, median_error }: &ErrorBand| {
        let [from, to] = [from, to].map(|value| parameter_text(parameter, value));
        vec![parameter.to_string(), from, to, workloads.to_string(), percent_text(median_error)]
    };
    let header = ["parameter", "from", "to", "workloads", "median error"].map(String::from);
    (!by_parameter.is_empty()).then(|| cut_table(header.into(), by_parameter.iter().map(row)))
}

pub(super) fn chart(Validation { pairs, repeats, .. }: &Validation, heading: &str) -> Chart {
    let most = pairs.iter().map(|pair| pair.0).fold(0.0, f64::max);
    let series = [
        ("exact", Ink::Grey, Stroke::Dashes, &[(0.0, 0.0), (most, most)][..]),
        ("random workloads", Ink::Nth(0), Stroke::Dots, pairs),
        ("predicted by their own repeat", Ink::Grey, Stroke::Crosses, repeats),
    ];
    let series =
        series.into_iter().filter(|it| !it.3.is_empty()).map(|(name, ink, stroke, dots)| {
            Series::new(name, ink, stroke, dots.iter().map(|&(x, y)| dot(x, y)))
        });
    let axis = |what: &str| Axis::new(&format!("{what} {heading}"), Unit::Plain);
    Chart::new("Predicted against measured", axis("measured"), axis("predicted"), series.collect())
}
