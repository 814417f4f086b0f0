//! The units of a command's numbers, which tools such as dd change as they see fit.

use super::numbers::Reading;
use crate::data::{Failure, FirstReading, Saved};

#[derive(Clone, Copy, PartialEq)]
enum Quantity {
    Bits,
    Seconds,
    BitsPerSecond,
}

/// What `unit` measures, and how many bits or seconds it stands for.
fn known(unit: &str) -> Option<(Quantity, f64)> {
    let rate = ["/s", "/sec", "/second", "ps"].iter().find_map(|per| bits(unit.strip_suffix(per)?));
    let rate = rate.map(|bits| (Quantity::BitsPerSecond, bits));
    rate.or(bits(unit).map(|bits| (Quantity::Bits, bits)))
        .or(seconds(unit).map(|seconds| (Quantity::Seconds, seconds)))
}

fn bits(unit: &str) -> Option<f64> {
    let unit = unit.strip_suffix('s').filter(|one| one.ends_with(['e', 't'])).unwrap_or(unit);
    let names = [("Byte", 8.0), ("byte", 8.0), ("B", 8.0), ("bit", 1.0), ("Bit", 1.0), ("b", 1.0)];
    let (prefix, bits) =
        names.iter().find_map(|(name, bits)| Some((unit.strip_suffix(name)?, bits)))?;
    let (prefix, step) = prefix.strip_suffix('i').map_or((prefix, 1e3), |prefix| (prefix, 1024.0));
    let power =
        ["", "k", "m", "g", "t", "p"].iter().position(|it| it.eq_ignore_ascii_case(prefix))?;
    Some(bits * (0..power).map(|_| step).product::<f64>())
}

fn seconds(unit: &str) -> Option<f64> {
    let names = ["seconds", "second", "secs", "sec", "s"];
    match unit {
        "min" | "mins" | "minute" | "minutes" => Some(60.0),
        "h" | "hour" | "hours" => Some(3600.0),
        _ => match names.iter().find_map(|name| unit.strip_suffix(name))? {
            "" => Some(1.0),
            "m" | "milli" => Some(1e-3),
            "u" | "\u{b5}" | "\u{3bc}" | "micro" => Some(1e-6),
            "n" | "nano" => Some(1e-9),
            _ => None,
        },
    }
}

/// What a number in `from` is multiplied by to be in `to`. `None` if that is not known.
fn factor(from: &str, to: &str) -> Option<f64> {
    match (known(from), known(to)) {
        (Some((a, from)), Some((b, to))) => (a == b).then_some(from / to),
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
