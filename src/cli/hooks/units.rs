//! The units of a command's numbers, which tools such as dd change as they see fit.

use super::numbers::Reading;
use crate::data::units::Unit;
use crate::data::{Failure, FirstReading, Saved};

/// What a number in `from` is multiplied by to be in `to`. `None` if that is not known.
fn factor(from: &str, to: &str) -> Option<f64> {
    match (Unit::named(from), Unit::named(to)) {
        (Some(from), Some(to)) => (from.quantity == to.quantity).then_some(from.size / to.size),
        // As in "1 error" and "2 errors".
        (None, None) => (from.trim_end_matches('s') == to.trim_end_matches('s')).then_some(1.0),
        _ => None,
    }
}

/// What puts a metric of the result called `name` into the unit of one of `baseline`.
pub fn factor_between(
    saved: &Saved,
    baseline: &Saved,
    (metric, baseline_metric): (usize, usize),
    name: &str,
) -> Result<f64, Failure> {
    match (saved.printed_unit(metric), baseline.printed_unit(baseline_metric)) {
        (Some(from), Some(to)) if !from.is_empty() && !to.is_empty() => {
            factor(from, to).ok_or_else(|| unlike(name, from, to))
        }
        _ => Ok(1.0),
    }
}

/// Refuses two studies that give one of `metrics` in different units.
pub fn check_alike(a: &Saved, b: &Saved, metrics: &[String], b_name: &str) -> Result<(), Failure> {
    for metric in metrics {
        let index = |it: &Saved| it.study.as_ref()?.plan.metrics.iter().position(|it| it == metric);
        if let (Some(in_a), Some(in_b)) = (index(a), index(b))
            && factor_between(b, a, (in_b, in_a), b_name)? != 1.0
        {
            return Err(unlike(b_name, &b.first_readings[in_b].unit, &a.first_readings[in_a].unit));
        }
    }
    Ok(())
}

fn unlike(name: &str, unit: &str, first_unit: &str) -> Failure {
    let cause = format!("{name} is in {unit}, and the first result in {first_unit}");
    Failure::new(cause, "Measure both with commands that print one and the same unit.")
}

/// The reading in the unit of its metric's first, which joins `firsts` when it is met.
/// An error says what the command did.
pub fn in_first_unit(
    reading: Reading,
    metric: usize,
    firsts: &mut Vec<FirstReading>,
) -> Result<f64, String> {
    if metric == firsts.len() {
        firsts.push(reading.quoted());
    }
    let first = &firsts[metric];
    let factor = factor(reading.unit, &first.unit).ok_or_else(|| {
        let text = reading.quoted().text;
        format!("printed {text} after {}, and wbgen cannot convert the unit", first.text)
    })?;
    Ok(reading.value * factor)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn converts_within_a_quantity_only() {
        for (from, to, expected) in [
            ("GB/s", "MB/s", 1000.0),
            ("MiB/s", "kB/s", 1048.576),
            ("Gbits/sec", "MBytes/sec", 125.0),
            ("Gbps", "Mbit/s", 1000.0),
            ("KiB", "bytes", 1024.0),
            ("usec", "ms", 0.001),
            ("min", "seconds", 60.0),
            ("error", "errors", 1.0),
            ("", "", 1.0),
        ] {
            assert!((factor(from, to).unwrap() / expected - 1.0).abs() < 1e-12, "{from}");
        }
        for (from, to) in [("MB/s", "MB"), ("kops", "ops"), ("s", ""), ("m", "ms"), ("%", "")] {
            assert_eq!(factor(from, to), None, "{from}");
        }
    }
}
