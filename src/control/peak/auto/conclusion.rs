//! Turns the evidence into the answer: figures, outcome and notes.

use statrs::statistics::Statistics;

use super::collapse::Collapse;
use super::estimate::PeakEstimate;
use super::evidence::{Evidence, WITNESS_REACH};
use super::open_loop::OpenLoop;
use super::series::mean;
use super::settling::Settling;
use crate::control::peak::loads::dead_end;
use crate::data::{
    Burst, Capacity, Finding, FindingKind, Outcome, Peak, Purpose, Throttle, Verdict,
};
use crate::stats::median;

/// An interval that reaches further than this factor from the estimate carries no rating.
const WIDEST_REACH: f64 = 1.5;
/// The lowest and the highest capacity are means over this share of a hold.
const SPAN_HOLDS: f64 = 1.0 / 6.0;
const MOST_PAUSES: usize = 200;

/// The figures, without a judgement. Until there are two witnesses, the ends are measured loads.
pub fn peak_so_far(evidence: &Evidence, outcome: Outcome) -> Peak {
    let inference = evidence.inference.as_ref();
    let estimated = inference.map(|(_, estimate)| estimate.rate);
    let low = highest_passed(evidence, estimated.unwrap_or(f64::MAX));
    let failed = lowest_failure(evidence, estimated.unwrap_or(low));
    let high = evidence
        .failed()
        .or(failed.filter(|it| it.verdict == Verdict::Saturated))
        .map(OpenLoop::rate);
    let bounds = Peak {
        rate: high.map_or(low, |high| estimated.unwrap_or((low * high).sqrt())),
        low,
        high,
        confidence: evidence.limits.confidence,
        confirmed: false,
        outcome,
        drifted: inference.is_some_and(|(settling, _)| !settling.is_settled()),
        trials: evidence.trials,
        load_s: evidence.load_s,
        notes: Vec::new(),
        held_trial: evidence.held().map(|trial| trial.point.trial),
        failed_trial: evidence.failed().map(|trial| trial.point.trial),
        capacity: inference.map(|(settling, estimate)| capacity(evidence, settling, estimate)),
    };
    match (inference, evidence.held(), evidence.failed()) {
        // Nothing is known of where a decline ends.
        _ if bounds.drifted => Peak { low: 0.0, ..bounds },
        (Some((settling, estimate)), Some(held), Some(failed)) => {
            let low = estimate.interval().0.min(held.rate() * WITNESS_REACH.sqrt());
            let capacity = estimate.model.capacity;
            let most = match settling.burst {
                // No load outlasts a cache above the rate at which that drains.
                Some(_) => capacity,
                None if evidence.after_ramp().any(|it| it.passed && it.rate() > capacity) => {
                    f64::MAX
                }
                // A server that fell behind has shown all that it can do.
                None if !failed.kept_pace => {
                    estimate.upper_tail.min(capacity.max(failed.last_rate))
                }
                None => estimate.upper_tail,
            };
            let least = most.clamp(failed.rate() / WITNESS_REACH, failed.rate() / 1.001);
            let high = evidence.highest_possible().map(|it| it.max(least));
            Peak { low, high, confirmed: true, ..bounds }
        }
        _ => bounds,
    }
}

/// The answer of a search that ran to its end.
pub fn conclude(evidence: &Evidence) -> Peak {
    let peak = peak_so_far(evidence, Outcome::Ok);
    let bound = |failed: Option<&OpenLoop>| {
        let (outcome, note) = dead_end(failed.map(|trial| (trial.verdict, trial.rate())));
        let reasons =
            failed.filter(|it| it.verdict != Verdict::Saturated).map(|it| it.reasons.clone());
        Peak { outcome, notes: [vec![note], reasons.unwrap_or_default()].concat(), ..peak.clone() }
    };
    let Some((settling, estimate)) = &evidence.inference else {
        return bound(lowest_failure(evidence, peak.low));
    };
    // What other than the server's speed took the place of a witness, or set the estimate.
    let is_faulty =
        |it: &&OpenLoop| matches!(it.verdict, Verdict::GeneratorLimited | Verdict::Invalid);
    let forecast = estimate.model.forecast;
    let is_pushed_down = estimate.rate < forecast.spread.interval(forecast.rate, peak.confidence).0;
    let nearest = lowest_failure(evidence, estimate.rate)
        .filter(|_| is_pushed_down || evidence.failed().is_none());
    let last_hold =
        evidence.of_purpose(Purpose::Hold).next_back().filter(|_| evidence.held().is_none());
    let fault = nearest.filter(is_faulty).or(last_hold.filter(is_faulty));
    if fault.is_some() || peak.high.is_none() {
        let low = highest_passed(evidence, if fault.is_some() { estimate.rate } else { f64::MAX });
        return Peak { rate: low, low, high: None, confirmed: false, ..bound(fault) };
    }
    match doubt(&peak, settling, estimate) {
        Some(reason) => Peak { outcome: Outcome::Unsettled, notes: vec![reason], ..peak },
        None => peak,
    }
}

/// Of the longest kind of trial that passed any load up to `most`.
fn highest_passed(evidence: &Evidence, most: f64) -> f64 {
    let highest = |purpose| {
        let passed = evidence.of_purpose(purpose).filter(|trial| trial.passed);
        let rates = passed.map(|trial| trial.rate().min(trial.point.achieved_rate));
        rates.filter(|&rate| rate <= most).reduce(f64::max)
    };
    [Purpose::Hold, Purpose::Check, Purpose::Ramp].into_iter().find_map(highest).unwrap_or(0.0)
}

fn lowest_failure(evidence: &Evidence, above: f64) -> Option<&OpenLoop> {
    let failed = evidence.open_loops.iter().rev().filter(|it| !it.passed && it.rate() > above);
    failed.min_by(|a, b| a.rate().total_cmp(&b.rate()))
}

/// Why the figure would not stand up to a longer run.
fn doubt(peak: &Peak, settling: &Settling, estimate: &PeakEstimate) -> Option<Finding> {
    let reach = (peak.rate / peak.low).max(estimate.interval().1 / peak.rate);
    if let Some(per_min) = settling.slowing_per_min {
        Some(FindingKind::StillSlowing.with_value(per_min))
    } else if settling.has_just_fallen {
        Some(FindingKind::JustSlowed.with_value(settling.settled.mean()))
    } else if peak.held_trial.is_none() {
        Some(FindingKind::NoHoldNearPeak.into())
    } else if peak.failed_trial.is_none() || estimate.is_in_doubt() {
        Some(FindingKind::OpenLoopsContradict.into())
    } else if let Some(collapse) = estimate.model.collapse.filter(Collapse::is_below_capacity) {
        Some(FindingKind::Collapses.against(collapse.collapsed_rate, collapse.lowest_load))
    } else {
        (reach > WIDEST_REACH).then(|| FindingKind::ServerMoved.against(reach, WIDEST_REACH))
    }
}

fn capacity(evidence: &Evidence, settling: &Settling, estimate: &PeakEstimate) -> Capacity {
    let (model, sustained_rate) = (&estimate.model, settling.settled.mean());
    let flat = model.are_pauses_from_load.then(|| settling.settled.flattened());
    let settled = flat.as_ref().unwrap_or(&settling.settled);
    let span = settled.readings_in(evidence.hold_s * SPAN_HOLDS);
    let spans = Vec::from_iter(settled.rates.windows(span).map(mean));
    let usual_rate = median(settled.rates.iter().copied());
    let of_soaks = evidence.soaks.iter().flat_map(|soak| soak.pauses(usual_rate));
    let later = evidence.after_ramp().flat_map(|trial| trial.pauses.clone());
    let refuses = evidence.soaks.iter().any(|soak| soak.result.is_throttled());
    // Calls that were refused come back by wbgen's own pauses, which hide the server's window.
    let window_s = || if refuses { None } else { settling.settled.period_s() };
    let throttle = (refuses || flat.is_some()).then(|| Throttle { refuses, window_s: window_s() });
    let pauses = of_soaks.chain(later).filter(|_| throttle.is_none()).take(MOST_PAUSES).collect();
    let blocks = settled.blocks().rates;
    let burst = settling.burst.map(|Burst { rate, length_s }| {
        // The ramp had begun to fill the cache.
        let earlier = evidence
            .before_soak
            .iter()
            .map(|(achieved, load_s)| (achieved - sustained_rate).max(0.0) * load_s);
        Burst { rate, length_s: length_s + earlier.sum::<f64>() / (rate - sustained_rate) }
    });
    Capacity {
        soak_trials: evidence.soaks.iter().map(|soak| soak.index).collect(),
        sustained_rate,
        observed_s: settled.length_s(),
        settled_at_s: settling.at_s,
        burst,
        variation: if blocks.len() > 1 { (&blocks).std_dev() / mean(&blocks) } else { 0.0 },
        memory_s: model.forecast.memory_s,
        lowest_rate: spans.iter().copied().fold(sustained_rate, f64::min),
        highest_rate: spans.iter().copied().fold(sustained_rate, f64::max),
        span_s: span as f64 * settled.step_s,
        chance_ratio: settled.ratio_by_chance(span),
        pauses,
        throttle,
        connections: evidence.connections.unwrap_or_default(),
        slowing_per_min: settling.slowing_per_min,
    }
}
