//! Turns a curve's loads into its rating: figures, outcome and notes.

use super::figures::rate_curve;
use super::points::{CurveLoad, Loads};
use crate::control::peak::LEAST_SHARE_OF_PEAK;
use crate::data::units::{percent_text, rate_text, time_text};
use crate::data::{Outcome, Peak, Rating, Verdict};

/// SPEC SFS asks for this many loads.
const FULL_POINTS: usize = 10;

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
        notes.push(format!("a full rating has {FULL_POINTS} points, and this has {points}"));
    }
    Rating { outcome, notes, ..rating }
}

fn first_failure_above(loads: &Loads) -> Option<&CurveLoad> {
    loads.0[loads.highest_held().map_or(0, |at| at + 1)..].iter().find(|it| !it.failures.is_empty())
}

fn outcome(loads: &Loads, rating: &Rating, peak: Option<&Peak>) -> (Outcome, Vec<String>) {
    if let Some(peak) = peak.filter(|_| loads.0.is_empty()) {
        let note = "no load held for a whole hold; --to names the highest load without a search";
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
        let (rate, verdict) = (rate_text(load.rate.per_s()), last.verdict);
        let outcome = match verdict {
            Verdict::GeneratorLimited => Outcome::GeneratorLimited,
            Verdict::Invalid => Outcome::Invalid,
            _ if gap.is_some() => Outcome::Unsettled,
            _ if rating.points.is_empty() => Outcome::AlwaysSaturated,
            _ => Outcome::Ok,
        };
        let note = match gap {
            Some(_) => {
                format!("{rate} calls/s was {verdict} every time, although a higher load held")
            }
            None => format!("the curve ends below {rate} calls/s, which was {verdict}"),
        };
        // The advice for a saturated trial is to lower the rate, which is no help here.
        let reasons = last.reasons.iter().filter(|_| verdict != Verdict::Saturated).cloned();
        return (outcome, [note].into_iter().chain(reasons).collect());
    }
    match peak {
        None => (Outcome::Ok, vec!["every load held, so a higher --to may rate higher".into()]),
        Some(peak) if peak.outcome != Outcome::Ok => (peak.outcome, Vec::new()),
        Some(peak) if rating.nfsops < peak.rate * LEAST_SHARE_OF_PEAK => {
            let share = percent_text(rating.nfsops / peak.rate);
            let note = format!(
                "the highest load that held is only {share} of the peak; look for other load on the \
                 server and on this client"
            );
            (Outcome::Unsettled, vec![note])
        }
        Some(_) => (Outcome::Ok, Vec::new()),
    }
}

/// One note for all the loads that failed before they held.
fn second_tries(loads: &Loads) -> Option<String> {
    let repeated = loads.0.iter().filter(|load| load.point.is_some());
    let failures = repeated.flat_map(|load| &load.failures).map(|trial| {
        let rate = trial.result.load_per_s();
        let longest_s = trial.pauses(rate).iter().map(|pause| pause.length_s).reduce(f64::max);
        let why = longest_s.map_or(trial.result.verdict.to_string(), |length_s| {
            format!("the server paused for {}", time_text(length_s * 1e9))
        });
        format!("{} calls/s ({why})", rate_text(rate))
    });
    let failures = Vec::from_iter(failures);
    (!failures.is_empty())
        .then(|| format!("measured again after a trial failed: {}", failures.join(", ")))
}
