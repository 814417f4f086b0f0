//! Two results of one job, step by step.

use super::differences::differences;
use super::saved::{rank, saved_estimate};
use crate::control::requirements::reading;
use crate::data::trial_choice::held_trial;
use crate::data::{
    Command, ComparePlan, Figure, Measured, Metric, OpChange, Saved, StepChange, TrialResult,
};

/// A mean must have moved by so many standard errors, since many operations are looked at.
const STANDARD_ERRORS: f64 = 3.0;

/// In the order of the first result's steps, and then those that only the second has.
pub fn compare_jobs(
    before: &Saved,
    after: &Saved,
    plan: &ComparePlan,
    confidence: f64,
) -> Vec<StepChange> {
    let only_after = after
        .steps
        .iter()
        .filter(|it| it.name.as_ref().is_some_and(|name| before.step(name).is_none()));
    let mut changes = Vec::new();
    for step in before.steps.iter().chain(only_after) {
        let name = step.name.clone().unwrap_or_default();
        let pair = [before, after].map(|job| job.step(&name));
        let figures = pair.iter().flatten().map(|it| main_figures(it)).find(|it| !it.is_empty());
        for (at, (figure, metric)) in figures.unwrap_or_default().into_iter().enumerate() {
            let in_lower_case = figure.to_lowercase();
            let value = |saved: Option<&Saved>| {
                let (subject, figure) = Figure::split(&in_lower_case)?;
                Some(reading(saved?, subject, figure)?.value)
            };
            let mut change = StepChange {
                step: name.clone(),
                before: value(pair[0]),
                after: value(pair[1]),
                figure,
                verdict: None,
                is_regression: false,
                notes: Vec::new(),
                ops: Vec::new(),
            };
            if let [Some(before), Some(after)] = pair {
                test(&mut change, [before, after], metric, plan, confidence);
                if at == 0 {
                    change.notes = notes(before, after);
                    change.ops = changed_ops(before, after, plan.margin).unwrap_or_default();
                }
            }
            changes.push(change);
        }
    }
    changes
}

/// Each as a requirement names it, with the metric by which it can be tested.
fn main_figures(step: &Saved) -> Vec<(String, Option<Metric>)> {
    let one = |figure: &str, metric| vec![(figure.into(), metric)];
    let trial = step.trials.last();
    match step.command {
        Command::Run if !step.tenants.is_empty() => {
            step.tenants.iter().map(|it| (format!("{}.p99", it.name), None)).collect()
        }
        Command::Run => match trial.map(|it| (it.depth, it.bulk_bytes_per_call())) {
            Some((Some(_), Some(_))) => one("bandwidth", Some(Metric::Rate)),
            Some((Some(_), None)) => one("iops", Some(Metric::Rate)),
            Some((None, _)) => one("mean", Some(Metric::Mean)),
            None => Vec::new(),
        },
        Command::Peak => one("peak", Some(Metric::Peak)),
        Command::Curve => one("nfsops", Some(Metric::Peak)),
        Command::Metadata => {
            step.phases.iter().map(|it| (format!("{}.files_per_s", it.name), None)).collect()
        }
        Command::Failover => one("stall", None),
        Command::Verify => one("lost_writes", None),
        Command::Measure => one("value", None),
        _ => Vec::new(),
    }
}

fn test(
    change: &mut StepChange,
    pair: [&Saved; 2],
    metric: Option<Metric>,
    plan: &ComparePlan,
    confidence: f64,
) {
    let estimate =
        |at: usize| Some((at.to_string(), saved_estimate(pair[at], Some(metric?)).ok()?.0));
    if let Some((before, after)) = estimate(0).zip(estimate(1)) {
        let plan =
            &ComparePlan { higher_is_better: !metric.is_some_and(Metric::is_latency), ..*plan };
        let comparison = rank(&[before, after], plan, confidence);
        change.verdict = comparison.pairs.first().map(|pair| pair.verdict);
        change.is_regression = !comparison.regressions.is_empty();
    }
}

fn notes(before: &Saved, after: &Saved) -> Vec<String> {
    let doubts = [("before", before), ("after", after)]
        .into_iter()
        .filter(|(_, step)| !step.is_valid_step());
    let doubts = doubts.map(|(when, _)| {
        format!("its result {when} is not valid, so that figure cannot be trusted")
    });
    let unlike = Some(differences(after, before).join(", ")).filter(|it| !it.is_empty());
    doubts.chain(unlike.map(|unlike| format!("the two differ in {unlike}"))).collect()
}

/// At each result's own load, which for a search is the one that held.
fn changed_ops(before: &Saved, after: &Saved, margin: f64) -> Option<Vec<OpChange>> {
    let (before, after) = (held_trial(before)?, held_trial(after)?);
    // What drifts in a trial moves all its operations, however many calls each has.
    let doubt_us = |trial: &TrialResult, calls: &Measured| {
        let drift =
            trial.estimate.as_ref().map_or(0.0, |it| (it.high_us - it.low_us) / 2.0 / it.mean_us);
        let error_us = calls.latency_us.stddev / (calls.counts.timed().max(1) as f64).sqrt();
        (calls.latency_us.mean * drift.max(margin / 2.0)).max(STANDARD_ERRORS * error_us)
    };
    let changes = before.ops.iter().filter_map(|(&op, old)| {
        let new =
            after.ops.get(&op).filter(|new| old.counts.timed().min(new.counts.timed()) > 1)?;
        let (before_us, after_us) = (old.latency_us.mean, new.latency_us.mean);
        let differs = (after_us - before_us).abs() > doubt_us(before, old) + doubt_us(after, new);
        differs.then_some(OpChange { op, before_us, after_us })
    });
    Some(changes.collect())
}
