//! Ranks saved results. They were not measured side by side, so the test is unpaired: Welch's.

use super::ranking::{Gap, Judge};
use crate::data::{ComparePlan, Comparison, Contender, Metric, Outcome, Point, Saved, TrialResult};
use crate::stats::{Tally, UncertainMean};
use crate::study::load::outcome_of;

/// A peak's interval comes from tests at its ends, and is read as a normal one.
const PEAK_DEGREES_OF_FREEDOM: usize = 1000;

/// The first result is the baseline.
pub fn rank(
    results: &[(String, UncertainMean)],
    plan: &ComparePlan,
    confidence: f64,
) -> Comparison {
    let contender = |(name, estimate): &(String, UncertainMean)| {
        let (low, high) = estimate.interval(confidence);
        Contender { name: name.clone(), mean: estimate.mean, low, high, rounds: None }
    };
    let gap = |a: usize, b: usize| {
        let (a, b) = (&results[a].1, &results[b].1);
        Gap {
            difference: a.minus(b),
            log_ratio: None,
            smaller_mean: a.mean.abs().min(b.mean.abs()),
        }
    };
    let contenders: Vec<Contender> = results.iter().map(contender).collect();
    Judge::new(plan, confidence, results.len(), 1).rank(&contenders, gap)
}

/// What a saved result knows of `metric`, which is `None` for that of `wbgen measure`, and how far
/// it can be trusted. An error says what the result lacks.
pub fn saved_estimate(
    saved: &Saved,
    metric: Option<Metric>,
) -> Result<(UncertainMean, Outcome), String> {
    let found = match metric {
        None => {
            let measurement =
                saved.measurement.as_ref().ok_or("is no result of `wbgen measure`")?;
            let confidence = measurement.plan.confidence;
            measurement.estimate.map(|it| {
                let half = (it.high - it.mean).max(it.mean - it.low);
                (
                    UncertainMean::within(it.mean, half, confidence, it.degrees_of_freedom),
                    measurement.outcome,
                )
            })
        }
        Some(Metric::Peak) => {
            let lack = match saved.rating {
                Some(_) => {
                    "is a curve up to --to, which has no search and so no interval on the peak"
                }
                None => "holds no search for a peak",
            };
            let peak = saved.peak.as_ref().ok_or(lack)?;
            peak.high.filter(|_| peak.confirmed).map(|high| {
                let half = (high - peak.rate).max(peak.rate - peak.low);
                (
                    UncertainMean::within(
                        peak.rate,
                        half,
                        peak.confidence,
                        PEAK_DEGREES_OF_FREEDOM,
                    ),
                    peak.outcome,
                )
            })
        }
        Some(metric) => {
            let of_run = saved.trials.last().filter(|_| saved.command == crate::data::Command::Run);
            let trial = of_run.ok_or("is no result of `wbgen run`")?;
            trial_estimate(trial, metric)?.map(|estimate| (estimate, outcome_of(trial)))
        }
    };
    let is_sound = |(it, _): &(UncertainMean, Outcome)| {
        it.mean.abs() < 1e100
            && (0.0..1e100).contains(&it.standard_error)
            && it.degrees_of_freedom > 0
    };
    found
        .filter(is_sound)
        .ok_or("holds no confidence interval; measure it for longer, and without bursts".into())
}

fn trial_estimate(trial: &TrialResult, metric: Metric) -> Result<Option<UncertainMean>, String> {
    match metric {
        Metric::Mean => Ok(trial.estimate.as_ref().map(|it| {
            let freedom = it.samples_us.len().saturating_sub(1);
            UncertainMean::within(it.mean_us, it.high_us - it.mean_us, it.confidence, freedom)
        })),
        Metric::Rate => {
            let window_s = trial.warmup_s..trial.warmup_s + trial.duration_s;
            let is_inside = |it: &&Point| window_s.contains(&(it.start_s + it.length_s / 2.0));
            let tally = |it: &Point| Tally { sum: it.achieved as f64, count: it.length_s };
            let tallies: Vec<Tally> = trial.timeline.iter().filter(is_inside).map(tally).collect();
            Ok(UncertainMean::of_tallies(&tallies, crate::data::TrialPlan::default().confidence))
        }
        _ => Err(format!("holds no samples of {metric}; compare mean or rate, or live targets")),
    }
}
