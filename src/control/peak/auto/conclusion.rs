//! Turns the evidence into the answer: figures, outcome and notes.

use statrs::statistics::Statistics;

use super::estimate::PeakEstimate;
use super::evidence::Evidence;
use super::open_loop::OpenLoop;
use super::series::mean;
use super::settling::Settling;
use crate::control::peak::loads::{LEAST_SHARE_OF_PEAK, dead_end};
use crate::data::{Burst, Capacity, Finding, FindingKind, Outcome, Peak, Purpose, Verdict};
use crate::stats::median;

/// An interval that reaches further than this factor from the estimate carries no rating.
const WIDEST_REACH: f64 = 1.5;
/// The lowest and the highest capacity are means over this share of a hold.
const SPAN_HOLDS: f64 = 1.0 / 6.0;
/// A soak did not saturate a server that then held this many times its rate.
const OUTDONE: f64 = 1.1;
const MOST_PAUSES: usize = 200;

/// The figures, without a judgement.
pub fn peak_so_far(evidence: &Evidence, outcome: Outcome) -> Peak {
    let low = lower_bound(evidence);
    let high = lowest_failure(evidence, low)
        .filter(|it| it.verdict == Verdict::Saturated)
        .map(OpenLoop::rate);
    let bracket = Peak {
        rate: high.map_or(low, |high| (low * high).sqrt()),
        low,
        high,
        confidence: evidence.limits.confidence,
        confirmed: false,
        outcome,
        drifted: false,
        trials: evidence.trials,
        load_s: evidence.load_s,
        notes: Vec::new(),
        held_trial: evidence.held().map(|trial| trial.point.trial),
        capacity: None,
    };
    let Some((settling, estimate)) = &evidence.inference else { return bracket };
    let (low, high) = estimate.interval();
    Peak {
        rate: estimate.rate,
        // Nothing is known of where a decline ends.
        low: if settling.is_settled() { low } else { 0.0 },
        high: Some(high),
        confirmed: settling.is_settled() && evidence.has_soaked(),
        drifted: !settling.is_settled(),
        capacity: Some(capacity(evidence, settling, estimate)),
        ..bracket
    }
}

/// The answer of a search that ran to its end.
pub fn conclude(evidence: &Evidence) -> Peak {
    let peak = peak_so_far(evidence, Outcome::Ok);
    let Some((settling, estimate)) = &evidence.inference else {
        let failed = lowest_failure(evidence, peak.low);
        let (outcome, note) = dead_end(failed.map(|trial| (trial.verdict, trial.rate())));
        let reasons =
            failed.filter(|it| it.verdict != Verdict::Saturated).map(|it| it.reasons.clone());
        return Peak { outcome, notes: [vec![note], reasons.unwrap_or_default()].concat(), ..peak };
    };
    if let Some((verdict, rate, reasons)) = fault(evidence, settling, estimate) {
        let ((outcome, note), low) =
            (dead_end(Some((verdict, rate))), lower_bound(evidence).min(estimate.rate));
        let notes = [vec![note], reasons].concat();
        return Peak { rate: low, low, high: None, confirmed: false, outcome, notes, ..peak };
    }
    let outdid_soak = lower_bound(evidence) > settling.settled.mean() * OUTDONE;
    if outdid_soak && lowest_failure(evidence, estimate.rate).is_none() {
        let ((outcome, note), low) = (dead_end(None), lower_bound(evidence));
        return Peak {
            rate: low,
            low,
            high: None,
            confirmed: false,
            outcome,
            notes: vec![note],
            ..peak
        };
    }
    match doubt(evidence, settling, estimate) {
        Some(reason) => Peak { outcome: Outcome::Unsettled, notes: vec![reason], ..peak },
        None => peak,
    }
}

/// The highest load that passed, of the longest kind of trial that any did.
fn lower_bound(evidence: &Evidence) -> f64 {
    let highest = |purpose| {
        let passed = evidence.of_purpose(purpose).filter(|trial| trial.passed);
        passed.map(|trial| trial.rate().min(trial.point.achieved_rate)).reduce(f64::max)
    };
    [Purpose::Hold, Purpose::Check, Purpose::Ramp].into_iter().find_map(highest).unwrap_or(0.0)
}

fn lowest_failure(evidence: &Evidence, above: f64) -> Option<&OpenLoop> {
    let failed = evidence.open_loops.iter().rev().filter(|it| !it.passed && it.rate() > above);
    failed.min_by(|a, b| a.rate().total_cmp(&b.rate()))
}

/// What other than the server's speed set the estimate: its verdict, its load and its reasons.
fn fault(
    evidence: &Evidence,
    settling: &Settling,
    estimate: &PeakEstimate,
) -> Option<(Verdict, f64, Vec<Finding>)> {
    let later = || evidence.open_loops.iter().filter(|trial| trial.purpose != Purpose::Ramp);
    let of = |trial: &OpenLoop| (trial.verdict, trial.rate(), trial.reasons.clone());
    let is_faulty =
        |it: &&OpenLoop| matches!(it.verdict, Verdict::GeneratorLimited | Verdict::Invalid);
    let server_gave_way = later().any(|trial| trial.verdict == Verdict::Saturated);
    let mut soaks = evidence.soaks.iter().map(|soak| &soak.result);
    if let Some(soak) =
        soaks.find(|soak| soak.verdict == Verdict::GeneratorLimited && !server_gave_way)
    {
        return Some((soak.verdict, settling.settled.mean(), soak.causes()));
    }
    let forecast = estimate.forecast;
    let is_pushed_down =
        estimate.rate < forecast.spread.interval(forecast.rate, evidence.limits.confidence).0;
    let nearest = later()
        .filter(|it| !it.passed && it.rate() > estimate.rate)
        .min_by(|a, b| a.rate().total_cmp(&b.rate()));
    let last_hold =
        evidence.of_purpose(Purpose::Hold).next_back().filter(|_| evidence.held().is_none());
    nearest.filter(|_| is_pushed_down).filter(is_faulty).or(last_hold.filter(is_faulty)).map(of)
}

/// Why the figure would not stand up to a longer run.
fn doubt(evidence: &Evidence, settling: &Settling, estimate: &PeakEstimate) -> Option<Finding> {
    let ((low, high), rate) = (estimate.interval(), estimate.rate);
    let reach = (rate / low).max(high / rate);
    if let Some(per_s) = settling.slowing_per_s {
        Some(FindingKind::StillSlowing.with_value(1.0 - (-per_s * 60.0).exp()))
    } else if settling.has_just_fallen {
        Some(FindingKind::JustSlowed.with_value(settling.settled.mean()))
    } else if estimate.is_in_doubt() && evidence.held().is_none() {
        Some(FindingKind::OpenLoopsContradict.into())
    } else if reach > WIDEST_REACH {
        Some(FindingKind::ServerMoved.against(reach, WIDEST_REACH))
    } else if evidence.held().is_none_or(|held| held.rate() < low.min(rate * LEAST_SHARE_OF_PEAK)) {
        Some(FindingKind::NoHoldNearPeak.into())
    } else {
        None
    }
}

fn capacity(evidence: &Evidence, settling: &Settling, estimate: &PeakEstimate) -> Capacity {
    let (settled, sustained_rate) = (&settling.settled, settling.settled.mean());
    let span = settled.readings_in(evidence.hold_s * SPAN_HOLDS);
    let spans = Vec::from_iter(settled.rates.windows(span).map(mean));
    let usual_rate = median(settled.rates.iter().copied());
    let of_soaks = evidence.soaks.iter().flat_map(|soak| soak.pauses(usual_rate));
    let later = evidence.open_loops.iter().filter(|trial| trial.purpose != Purpose::Ramp);
    let mut pauses = Vec::from_iter(of_soaks.chain(later.flat_map(|trial| trial.pauses.clone())));
    pauses.truncate(MOST_PAUSES);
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
        memory_s: estimate.forecast.memory_s,
        lowest_rate: spans.iter().copied().fold(sustained_rate, f64::min),
        highest_rate: spans.iter().copied().fold(sustained_rate, f64::max),
        span_s: span as f64 * settled.step_s,
        pauses,
        connections: evidence.connections.unwrap_or_default(),
        slowing_per_min: settling.slowing_per_s.map(|per_s| 1.0 - (-per_s * 60.0).exp()),
    }
}
