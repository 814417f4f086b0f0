//! What all policies know about the loads that they may offer.

use crate::data::{Finding, FindingKind, Outcome, Rate, TrialPlan, TrialResult, Verdict};

/// In calls per second.
pub const USUAL_START: f64 = 50.0;
/// A server that cannot hold this holds nothing.
pub const LOWEST_RATE: f64 = 1.0;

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
    trial.findings.iter().any(|finding| finding.kind == FindingKind::FolderLost)
}

/// Whether a trial is invalid with no sign of strain, so that a lower load will not mend it.
pub fn is_invalid_at_ease(trial: &TrialResult) -> bool {
    let shows_strain = |finding: &Finding| {
        matches!(finding.verdict(), Verdict::Saturated | Verdict::GeneratorLimited)
    };
    // Too few READs are mended by a higher load.
    let is_fault =
        |it: &Finding| it.verdict() == Verdict::Invalid && it.kind != FindingKind::NothingVerified;
    trial.findings.iter().any(is_fault)
        && !trial.is_throttled()
        && !trial.findings.iter().any(shows_strain)
}

/// How a search ends whose lowest failing load had this verdict, and which found no peak below it.
pub fn dead_end(failed: Option<(Verdict, f64)>) -> (Outcome, Finding) {
    let Some((verdict, rate)) = failed else {
        return (Outcome::NeverSaturated, FindingKind::NeverSaturated.into());
    };
    let (outcome, kind) = match verdict {
        Verdict::GeneratorLimited => (Outcome::GeneratorLimited, FindingKind::ClientGaveWay),
        Verdict::Invalid => (Outcome::Invalid, FindingKind::TrialsInvalid),
        Verdict::Ok | Verdict::Saturated => {
            (Outcome::AlwaysSaturated, FindingKind::AlwaysSaturated)
        }
    };
    (outcome, kind.with_value(rate))
}
