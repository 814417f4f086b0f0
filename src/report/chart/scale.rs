//! Where values fall on an axis, and how it is marked.

use crate::report::elements::figures::{brief, round_bytes, seconds, trimmed};

/// Values beyond these are drawn at them, so that no saved figure can break the arithmetic.
const SMALLEST: f64 = 1e-3;
const LARGEST: f64 = 1e15;
const MAX_TICKS: usize = 8;

#[derive(Clone, Debug, PartialEq)]
pub struct Axis {
    pub name: String,
    pub unit: Unit,
}

impl Axis {
    pub fn new(name: &str, unit: Unit) -> Axis {
        Axis { name: name.into(), unit }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// Any quantity, from zero.
    Plain,
    /// Whole numbers, from zero.
    Count,
    /// From 0 to 1.
    Fraction,
    Seconds,
    /// Seconds, marked with the time in UTC. 0 is so long after a midnight.
    TimeOfDay {
        zero_ms: u32,
    },
    /// Logarithmic if the values span more than a factor of 20.
    Micros,
    /// 1/(1 − quantile), logarithmic, and marked with percentiles.
    Tail,
    /// Logarithmic, in powers of two.
    Bytes,
}

#[derive(Clone, Debug)]
pub struct Scale {
    unit: Unit,
    is_log: bool,
    pub low: f64,
    pub high: f64,
    pub ticks: Vec<f64>,
}

impl Scale {
    pub fn new(axis: &Axis, values: impl Iterator<Item = f64>) -> Scale {
        let positive = values.filter(|&value| value > 0.0).map(|v| v.clamp(SMALLEST, LARGEST));
        let ends = positive.map(|v| (v, v)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (least, most) = ends.unwrap_or((1.0, 1.0));
        // Lag reaches down to nanoseconds, which would squeeze what matters into a corner.
        let least_us = least.max(1.0);
        match axis.unit {
            Unit::Tail => Scale::logarithmic(Unit::Tail, 1.0, most),
            Unit::Micros if most > least_us * 20.0 => {
                Scale::logarithmic(Unit::Micros, least_us, most)
            }
            Unit::Bytes => Scale::logarithmic(Unit::Bytes, least, most),
            Unit::Fraction => Scale {
                unit: Unit::Fraction,
                is_log: false,
                low: 0.0,
                high: 1.0,
                ticks: vec![0.0, 0.25, 0.5, 0.75, 1.0],
            },
            Unit::TimeOfDay { zero_ms } => {
                let step = round_step(Unit::Seconds, most / (MAX_TICKS - 3) as f64).max(1.0);
                let first = (-f64::from(zero_ms) / 1e3).rem_euclid(step);
                let ticks = (0..).map(|n| first + f64::from(n) * step).take_while(|&it| it <= most);
                Scale {
                    ticks: ticks.collect(),
                    unit: axis.unit,
                    ..Scale::linear(Unit::Seconds, most)
                }
            }
            unit => Scale::linear(unit, most),
        }
    }

    fn linear(unit: Unit, most: f64) -> Scale {
        // Time ends where the data do. Other axes leave room above the highest value.
        let reach = if unit == Unit::Seconds { most } else { most * 1.04 };
        let step = round_step(unit, reach / (MAX_TICKS - 2) as f64);
        let high = if unit == Unit::Seconds { most } else { (reach / step).ceil() * step };
        let ticks = (0..=(high / step + 1e-9) as usize).map(|n| n as f64 * step).collect();
        Scale { unit, is_log: false, low: 0.0, high, ticks }
    }

    fn logarithmic(unit: Unit, least: f64, most: f64) -> Scale {
        let (base, log): (f64, fn(f64) -> f64) =
            if unit == Unit::Bytes { (2.0, f64::log2) } else { (10.0, f64::log10) };
        let first = log(least).floor() as i32;
        let last = (log(most).ceil() as i32).max(first + 1);
        // Each nine makes a percentile's label wider.
        let gaps = if matches!(unit, Unit::Tail | Unit::Bytes) { 5 } else { MAX_TICKS - 1 };
        let stride = ((last - first) as usize).div_ceil(gaps);
        let ticks = (first..=last).step_by(stride).map(|power| base.powi(power)).collect();
        Scale { unit, is_log: true, low: base.powi(first), high: base.powi(last), ticks }
    }

    /// From 0 at the axis's start to 1 at its end.
    pub fn position(&self, value: f64) -> f64 {
        let value = value.max(self.low).min(self.high);
        match self.is_log {
            true => (value / self.low).ln() / (self.high / self.low).ln(),
            false => value / self.high,
        }
    }

    pub fn label(&self, value: f64) -> String {
        match self.unit {
            Unit::TimeOfDay { zero_ms } => {
                let s = (f64::from(zero_ms) / 1e3 + value).round() as u64;
                format!("{:02}:{:02}:{:02}", s / 3600 % 24, s / 60 % 60, s % 60)
            }
            _ if value == 0.0 => "0".into(),
            Unit::Plain | Unit::Count | Unit::Fraction => brief(value),
            Unit::Micros if value < 999.5 => format!("{} µs", brief(value)),
            Unit::Micros => seconds(value / 1e6),
            Unit::Seconds => seconds(value),
            Unit::Bytes => round_bytes(value),
            Unit::Tail => format!("{}%", trimmed(100.0 - 100.0 / value, 12)),
        }
    }
}

/// The smallest step from `least` up that a reader can count in.
fn round_step(unit: Unit, least: f64) -> f64 {
    const CLOCK_STEPS_S: [f64; 12] =
        [15.0, 30.0, 60.0, 120.0, 300.0, 600.0, 900.0, 1800.0, 3600.0, 7200.0, 21600.0, 43200.0];
    let decade = 10f64.powf(least.log10().floor());
    let decimal = [1.0, 2.0, 5.0].map(|n| n * decade).into_iter().find(|&step| step >= least);
    let decimal = decimal.unwrap_or(decade * 10.0);
    match unit {
        Unit::Count => decimal.max(1.0),
        Unit::Seconds if least > 10.0 => {
            CLOCK_STEPS_S.into_iter().find(|&step| step >= least).unwrap_or(decimal)
        }
        _ => decimal,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(unit: Unit, values: &[f64]) -> String {
        let scale = Scale::new(&Axis::new("", unit), values.iter().copied());
        scale.ticks.iter().map(|&tick| scale.label(tick)).collect::<Vec<_>>().join(", ")
    }

    #[test]
    fn marks_are_round() {
        assert_eq!(labels(Unit::Plain, &[4480.0]), "0, 1k, 2k, 3k, 4k, 5k");
        assert_eq!(labels(Unit::Count, &[2.0]), "0, 1, 2, 3");
        assert_eq!(labels(Unit::Seconds, &[100.0]), "0, 30 s, 1m 00s, 1m 30s");
        assert_eq!(labels(Unit::Micros, &[80.0, 9000.0]), "10 µs, 100 µs, 1 ms, 10 ms");
        let before_midnight = Unit::TimeOfDay { zero_ms: 86_392_500 };
        assert_eq!(labels(before_midnight, &[14.0]), "23:59:55, 00:00:00, 00:00:05");
        assert_eq!(labels(Unit::Tail, &[2.0, 900.0]), "0%, 90%, 99%, 99.9%");
    }

    #[test]
    fn any_values_give_an_axis() {
        let odd = [0.0, -1.0, 1e-300, 1.0, 1e300, f64::INFINITY, f64::NAN];
        for unit in [Unit::Plain, Unit::Count, Unit::Seconds, Unit::Micros, Unit::Tail] {
            for (a, b) in odd.iter().flat_map(|&a| odd.map(|b| (a, b))) {
                let scale = Scale::new(&Axis::new("", unit), [a, b].into_iter());
                assert!((2..=MAX_TICKS).contains(&scale.ticks.len()), "{scale:?}");
                assert!((0.0..=1.0).contains(&scale.position(a)), "{a} on {scale:?}");
            }
        }
    }
}
