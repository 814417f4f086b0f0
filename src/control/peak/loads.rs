//! What all policies know about the loads that they may offer.

use crate::data::units::rate_text;
use crate::data::{IncidentKind, Outcome, Rate, TrialPlan, TrialResult, Verdict};

/// In calls per second.
pub const USUAL_START: f64 = 50.0;
/// A server that cannot hold this holds nothing.
pub const LOWEST_RATE: f64 = 1.0;
/// A load that held bears out a peak from this share of it on.
pub const LEAST_SHARE_OF_PEAK: f64 = 0.8;

/// Five significant digits read well, and hide any last-bit difference from a replay.
pub fn tidy(rate: f64) -> Rate {
    let unit = 10f64.powi(rate.max(Rate::MIN_PER_S).log10().floor() as i32 - 4);
    Rate::clamped((rate / unit).round() * unit)
}

/// The latency as a multiple of its limit, for the mean or the tail, whichever is worse.
pub fn stress(trial: &TrialResult, plan: &TrialPlan) -> f64 {
    let latency = &trial.all.histograms.latency;
    let tail_s = latency.quantile_ns(plan.max_tail.quantile) as f64 / 1e9;
    (latency.mean_ns() / 1e9 / plan.max_latency_s).max(tail_s / plan.max_tail.limit_s)
}

/// Replies in the window for each call that was due in it.
pub fn delivered_share(trial: &TrialResult) -> f64 {
    let counts = &trial.all.counts;
    trial.achieved_rate * trial.duration_s
        / counts.scheduled.saturating_sub(counts.failed).max(1) as f64
}

pub fn has_lost_folder(trial: &TrialResult) -> bool {
    trial.incidents.iter().any(|event| event.kind == IncidentKind::FolderLost)
}

/// Whether a trial is invalid with no sign of strain, so that a lower load will not mend it.
pub fn is_invalid_at_ease(trial: &TrialResult, plan: &TrialPlan) -> bool {
    let is_strained =
        trial.all.counts.jukebox > 0 || trial.all.latency_us.mean > plan.max_latency_s * 1e6;
    trial.verdict == Verdict::Invalid && !is_strained
}

/// How a search ends whose lowest failing load had this verdict, and which found no peak below it.
pub fn dead_end(failed: Option<(Verdict, f64)>) -> (Outcome, String) {
    let Some((verdict, rate)) = failed.map(|(verdict, rate)| (verdict, rate_text(rate))) else {
        let note = "the server held every load that this policy offers; raise --start";
        return (Outcome::NeverSaturated, note.into());
    };
    match verdict {
        Verdict::GeneratorLimited => (
            Outcome::GeneratorLimited,
            format!("the client gave way at {rate} calls/s, before the server did"),
        ),
        Verdict::Invalid => (Outcome::Invalid, format!("trials at {rate} calls/s were invalid")),
        Verdict::Ok | Verdict::Saturated => (
            Outcome::AlwaysSaturated,
            format!(
                "the server was saturated even by {rate} calls/s; raise --max-latency and \
                 --max-tail, or lower --start"
            ),
        ),
    }
}
