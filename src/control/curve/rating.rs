//! Turns a curve's loads into its rating: figures, outcome and notes.

use super::figures::rate_curve;
use super::points::{CurveLoad, Loads};
use crate::data::{Finding, FindingKind, Outcome, Peak, Rating, Verdict};

/// SPEC SFS asks for this many loads.
const FULL_POINTS: usize = 10;
/// A lower load that held says too little of the peak to be its rating.
const LEAST_SHARE_OF_PEAK: f64 = 0.8;

pub fn rating_so_far(loads: &Loads, peak: Option<&Peak>) -> Rating {
    let points = Vec::from_iter(loads.0.iter().filter_map(|load| load.point));
    // A brief trial can achieve more than it was offered, by working off its warm-up's backlog.
    let top = points.last().map_or(0.0, |point| point.achieved_rate);
    let curve = points.iter().map(|point| (point.achieved_rate.min(top), point.mean_ms));
    let (nfsops, ort_ms) = rate_curve(&Vec::from_iter(curve));
    let failed = first_failure_above(loads).and_then(|load| load.failures.last());
    let (low, high) = match peak.filter(|peak| peak.confirmed) {
        // Another search might have put the peak anywhere in its interval, and held as far below it.
        Some(peak) => (nfsops.min(peak.low * (nfsops / peak.rate).min(1.0)), peak.high),
        None => {
            let saturated = failed.filter(|trial| trial.result.verdict == Verdict::Saturated);
            (
                nfsops,
                saturated.map(|trial| trial.result.load_per_s()).or(peak.and_then(|it| it.high)),
            )
        }
    };
    let mut failed_attempts =
        Vec::from_iter(loads.0.iter().flat_map(|load| &load.failures).map(|it| it.index));
    failed_attempts.sort_unstable();
    Rating {
        nfsops,
        low: (!points.is_empty()).then_some(low),
        high: high.filter(|_| !points.is_empty()).map(|high| high.max(nfsops)),
        ort_ms,
        points,
        failed_trial: failed.map(|trial| trial.index),
        failed_attempts,
        outcome: Outcome::Unfinished,
        notes: Vec::new(),
    }
}

/// The rating of a curve that ran to its end.
pub fn conclude(loads: &Loads, peak: Option<&Peak>) -> Rating {
    let rating = rating_so_far(loads, peak);
    let (outcome, mut notes) = outcome(loads, &rating, peak);
    notes.extend(second_tries(loads));
    let points = rating.points.len();
    if outcome == Outcome::Ok && points < FULL_POINTS {
        notes.push(FindingKind::FewPoints.against(points as f64, FULL_POINTS as f64));
    }
    Rating { outcome, notes, ..rating }
}

fn first_failure_above(loads: &Loads) -> Option<&CurveLoad> {
    loads.0[loads.highest_held().map_or(0, |at| at + 1)..].iter().find(|it| !it.failures.is_empty())
}

fn outcome(loads: &Loads, rating: &Rating, peak: Option<&Peak>) -> (Outcome, Vec<Finding>) {
    if let Some(peak) = peak.filter(|_| loads.0.is_empty()) {
        let note = FindingKind::NoHold;
        return match peak.outcome {
            Outcome::Interrupted | Outcome::OutOfBudget => (peak.outcome, Vec::new()),
            Outcome::Ok => (Outcome::Unsettled, vec![note.into()]),
            outcome => (outcome, vec![note.into()]),
        };
    }
    let gap = loads.0[..loads.highest_held().unwrap_or(0)].iter().find(|it| it.point.is_none());
    if let Some((load, last)) =
        gap.or(first_failure_above(loads)).and_then(|it| Some((it, &it.failures.last()?.result)))
    {
        let verdict = last.verdict;
        let outcome = match verdict {
            Verdict::GeneratorLimited => Outcome::GeneratorLimited,
            Verdict::Invalid => Outcome::Invalid,
            _ if gap.is_some() => Outcome::Unsettled,
            _ if rating.points.is_empty() => Outcome::AlwaysSaturated,
            _ => Outcome::Ok,
        };
        let kind = match gap {
            Some(_) => FindingKind::CurveHasGap { verdict },
            None => FindingKind::CurveEnded { verdict },
        };
        let note = kind.with_value(load.rate.per_s());
        // The advice for a saturated trial is to lower the rate, which is no help here.
        let reasons = last.causes().into_iter().filter(|_| verdict != Verdict::Saturated);
        return (outcome, [note].into_iter().chain(reasons).collect());
    }
    match peak {
        None => (Outcome::Ok, vec![FindingKind::EveryLoadHeld.into()]),
        Some(peak) if peak.outcome != Outcome::Ok => (peak.outcome, Vec::new()),
        Some(peak) if rating.nfsops < peak.rate * LEAST_SHARE_OF_PEAK => {
            let note = FindingKind::RatingBelowPeak
                .against(rating.nfsops / peak.rate, LEAST_SHARE_OF_PEAK);
            (Outcome::Unsettled, vec![note])
        }
        Some(_) => (Outcome::Ok, Vec::new()),
    }
}

/// A note for each trial that failed at a load that held later.
fn second_tries(loads: &Loads) -> impl Iterator<Item = Finding> {
    let repeated = loads.0.iter().filter(|load| load.point.is_some());
    repeated.flat_map(|load| &load.failures).map(|trial| {
        let (rate, verdict) = (trial.result.load_per_s(), trial.result.verdict);
        let longest_pause_s =
            trial.pauses(rate).iter().map(|pause| pause.length_s).reduce(f64::max);
        FindingKind::MeasuredAgain { verdict, longest_pause_s }.with_value(rate)
    })
}
