//! Figures as they stand in reasons and warnings.

use crate::trial::units::count_text;

/// Three significant digits, in the unit that suits.
pub fn time_text(ns: f64) -> String {
    let (value, unit) = match ns {
        ..999.5e3 => (ns / 1e3, "µs"),
        ..999.5e6 => (ns / 1e6, "ms"),
        _ => (ns / 1e9, "s"),
    };
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$} {unit}")
}

pub fn percent_text(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}

pub fn rate_text(per_s: f64) -> String {
    if per_s < 99.95 { format!("{per_s:.1}") } else { count_text(per_s.round() as u64) }
}
