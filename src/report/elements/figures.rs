//! Figures as people read them.

use crate::data::units::{bandwidth_text, bytes_text, count_text, time_text};
use crate::data::{Arrival, Figure, Pace, Plan};

pub fn micros(us: f64) -> String {
    time_text(us * 1e3)
}

/// Writes a length of time as `500 ms`, `2.5 s` or `1m 30s`.
pub fn seconds(s: f64) -> String {
    let whole = s.round() as u64;
    match whole {
        _ if s > 0.0 && s < 0.9995 => format!("{} ms", rate(s * 1e3)),
        ..60 => format!("{} s", rate(s)),
        60..3600 => format!("{}m {:02}s", whole / 60, whole % 60),
        _ => format!("{}h {:02}m", whole / 3600, whole / 60 % 60),
    }
}

/// A rate without its unit: whole, or with three digits where it is small.
pub fn rate(per_s: f64) -> String {
    match per_s {
        99.95.. => count_text(per_s.round() as u64),
        9.995.. => trimmed(per_s, 1),
        1.0.. => trimmed(per_s, 2),
        _ => trimmed(per_s, 3),
    }
}

/// At most `decimals` decimals, without zeros at the end.
pub fn trimmed(number: f64, decimals: usize) -> String {
    let text = format!("{number:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').into() }
}

/// Writes `1234567` as `1.23M`, for narrow columns and axes.
pub fn brief(number: f64) -> String {
    let (scale, suffix) = match number.abs() {
        999.5e9.. => (1e12, "T"),
        999.5e6.. => (1e9, "G"),
        999.5e3.. => (1e6, "M"),
        999.5.. => (1e3, "k"),
        _ => (1.0, ""),
    };
    let sign = if number < 0.0 { "-" } else { "" };
    format!("{sign}{}{suffix}", rate(number.abs() / scale))
}

/// A count that is exact while it fits six columns.
pub fn narrow_count(count: u64) -> String {
    if count < 100_000 { count_text(count) } else { brief(count as f64) }
}

/// Writes 0.95 as `95%`: for shares that the user chose.
pub fn level(share: f64) -> String {
    format!("{}%", trimmed(share * 100.0, 4))
}

/// Writes `1 thread` or `2 threads`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", count_text(count), if count == 1 { "" } else { "s" })
}

/// Zero of nothing.
pub fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

/// Writes `4096` as `4 KiB`: for sizes that are mostly round.
pub fn round_bytes(bytes: f64) -> String {
    bytes_text(bytes as u64).replace(".00", "")
}

/// The one load of a plan, with the bandwidth that it stands for.
pub fn load(plan: &Plan) -> Option<String> {
    let bandwidth = plan.trial.bytes_per_s.map(|per_s| format!("{}, as ", bandwidth_text(per_s)));
    if plan.trial.finds_depth && plan.pace?.rate().is_none() {
        return Some("a closed loop, at the depth that gets the most out of the server".into());
    }
    Some(bandwidth.unwrap_or_default() + &pace(plan.pace?))
}

pub fn pace(pace: Pace) -> String {
    match pace {
        Pace::Open { rate: offered, arrival } => {
            let gaps = match arrival {
                Arrival::Uniform => "uniform".into(),
                Arrival::Poisson => "Poisson".into(),
                Arrival::Profile(profile) => format!("on average; {profile}").replace(',', ", "),
                Arrival::Bursts(bursts) => {
                    let [on, period] =
                        [bursts.on_ns(), bursts.period_ns()].map(|ns| seconds(ns as f64 / 1e9));
                    format!("on average; all in the first {on} of every {period}")
                }
            };
            format!("{} calls/s, {gaps}", rate(offered.per_s()))
        }
        Pace::Closed { depth } => closed_loop(depth),
    }
}

/// `value` has the units of a requirement.
pub fn of_kind(figure: Figure, value: f64) -> String {
    match figure {
        _ if figure.is_time() => time_text(value * 1e9),
        Figure::Bandwidth => bandwidth_text(value),
        Figure::Errors | Figure::LostWrites => count_text(value as u64),
        Figure::Value => format!("{}", value as f32),
        _ => rate(value),
    }
}

pub fn closed_loop(depth: u32) -> String {
    format!("a closed loop, {} in flight", counted(depth.into(), "call"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_keep_three_digits() {
        assert_eq!(
            [0.0, 0.001, 2.5, 99.96, 11_999.8].map(rate),
            ["0", "0.001", "2.5", "100", "12,000"]
        );
        assert_eq!([950.0, 12_500.0, 999_999.0, -2e3].map(brief), ["950", "12.5k", "1M", "-2k"]);
        assert_eq!(
            [0.0, 0.5, 10.0, 90.0, 7260.0].map(seconds),
            ["0 s", "500 ms", "10 s", "1m 30s", "2h 01m"]
        );
        assert_eq!(level(0.999), "99.9%");
    }
}
