//! One sample of a server: a search for its peak, or one trial at a given load.

use super::{Halt, SampleRequest};
use crate::control::{Campaign, Reporter, find_peak, run_trial};
use crate::data::finding::saved::sentences;
use crate::data::{
    Failure, FindingKind, MeanEstimate, Metric, Outcome, Pace, Peak, PeakPlan, Rig, Sample,
    TrialPlan, TrialResult, Verdict,
};
use crate::stats::accuracy;

/// The load of one sample.
pub struct Offer<'a> {
    /// `None`: search for the peak.
    pub pace: Option<Pace>,
    pub search: PeakPlan,
    /// Its budget is what is left of the study's.
    pub trial: TrialPlan,
    pub metrics: &'a [Metric],
    /// The trials that an earlier attempt at this sample left.
    pub earlier: Vec<TrialResult>,
    /// Time since the sample began. `None`: only time under load counts.
    pub clock_s: Option<&'a dyn Fn() -> f64>,
}

/// `None` for the peak, which no single trial shows.
pub(super) fn metric_of(metric: Metric, trial: &TrialResult) -> Option<f64> {
    let latency = &trial.all.latency_us;
    Some(match metric {
        Metric::Peak => return None,
        Metric::Rate => trial.achieved_rate,
        Metric::MbPerS => trial.all.counts.megabytes_per_s(trial.all.bytes, trial.achieved_rate),
        Metric::Mean => latency.mean,
        Metric::P50 => latency.p50,
        Metric::P90 => latency.p90,
        Metric::P95 => latency.p95,
        Metric::P99 => latency.p99,
        Metric::P999 => latency.p999,
    })
}

pub fn sample_of_load(
    rig: &mut dyn Rig,
    request: &SampleRequest,
    offer: Offer,
    reporter: &mut dyn Reporter,
) -> Result<Sample, Halt> {
    match offer.pace {
        Some(pace) => at_pace(rig, request, pace, offer, reporter),
        None => at_peak(rig, request, offer, reporter),
    }
}

fn at_pace(
    rig: &mut dyn Rig,
    request: &SampleRequest,
    pace: Pace,
    Offer { trial: plan, metrics, mut earlier, .. }: Offer,
    reporter: &mut dyn Reporter,
) -> Result<Sample, Halt> {
    let length_s = plan.duration_s.unwrap_or(0.0) + plan.warmup_s.unwrap_or(0.0);
    let trial = match earlier.pop().filter(|it| it.is_whole() || it.has_wrong_data()) {
        Some(trial) => trial,
        None if plan.budget_s.is_some_and(|left_s| left_s <= length_s) => {
            return Err(Halt::OutOfBudget);
        }
        // With the budget, a trial that never settles would spend all of it.
        None => {
            run_trial(rig, pace, &TrialPlan { budget_s: None, ..plan }, request.seed, reporter)?
        }
    };
    if trial.interrupted && !trial.has_wrong_data() {
        return Err(Failure::Interrupted.into());
    }
    let values = metrics.iter().filter_map(|&it| Some((it.to_string(), metric_of(it, &trial)?)));
    let of_mean = trial.estimate.as_ref().filter(|_| metrics.first() == Some(&Metric::Mean));
    Ok(Sample {
        interval: of_mean.map(|&MeanEstimate { low_us, high_us, .. }| (low_us, high_us)),
        outcome: outcome_of(&trial),
        notes: trial.causes(),
        load_s: trial.load_s,
        ..Sample::new(request.factors.clone(), values.collect())
    })
}

/// That a given load saturates the server is a finding, and no flaw.
pub(super) fn outcome_of(trial: &TrialResult) -> Outcome {
    match trial.verdict {
        Verdict::Ok | Verdict::Saturated => Outcome::Ok,
        Verdict::GeneratorLimited => Outcome::GeneratorLimited,
        Verdict::Invalid => Outcome::Invalid,
    }
}

fn at_peak(
    rig: &mut dyn Rig,
    request: &SampleRequest,
    offer: Offer,
    reporter: &mut dyn Reporter,
) -> Result<Sample, Halt> {
    let search = PeakPlan { start: request.start.or(offer.search.start), ..offer.search };
    let campaign = Campaign::new(rig, &offer.trial, request.seed, reporter).resuming(offer.earlier);
    let mut campaign = match offer.clock_s {
        Some(clock_s) => campaign.timed_by(clock_s),
        None => campaign,
    };
    let Peak { rate, low, high, outcome, mut notes, load_s, confirmed, .. } =
        find_peak(&mut campaign, &search)?;
    let reached = high.filter(|_| confirmed).map(|high| accuracy(low, high));
    notes.extend(
        reached
            .filter(|&it| it < search.accuracy)
            .map(|reached| FindingKind::WideInterval.against(reached, search.accuracy)),
    );
    match outcome {
        Outcome::Interrupted => Err(Failure::Interrupted.into()),
        Outcome::OutOfBudget => Err(Halt::OutOfBudget),
        Outcome::CutShort => {
            Err(Failure::new(sentences(&notes).join("\n"), "Mend that, and resume.").into())
        }
        _ => Ok(Sample {
            interval: high.map(|high| (low, high)),
            outcome,
            notes,
            load_s,
            ..Sample::new(request.factors.clone(), vec![(Metric::Peak.to_string(), rate)])
        }),
    }
}
