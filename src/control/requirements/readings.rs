//! One figure of a result, with what is known of its uncertainty.

use super::names::within;
use crate::data::trial_choice::{held_trial, main_trial};
use crate::data::{Command, Counts, Dimension, Figure, Op, Saved, Timing, TrialResult};
use crate::stats::t_quantile;

/// What a stall is known to.
const STALL_DOUBT_S: f64 = 0.2;
const CONFIDENCE: f64 = 0.95;

/// In seconds, calls or files per second, or bytes per second.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    pub value: f64,
    pub interval: Option<(f64, f64)>,
}

fn exact(value: f64) -> Reading {
    Reading { value, interval: None }
}

fn between(value: f64, low: f64, high: f64) -> Reading {
    Reading { value, interval: Some((low, high)) }
}

/// `None` if the result lacks it. For the `Value` of a study, see [`samples`].
pub fn reading(saved: &Saved, subject: &str, figure: Figure) -> Option<Reading> {
    let is_search = matches!(saved.command, Command::Peak | Command::Curve);
    match figure {
        Figure::Peak => {
            saved.peak.as_ref().map(|it| between(it.rate, it.low, it.high.unwrap_or(it.rate)))
        }
        Figure::Nfsops => {
            let rating = saved.rating.as_ref().filter(|it| !it.points.is_empty())?;
            let [low, high] = [rating.low, rating.high].map(|it| it.unwrap_or(rating.nfsops));
            Some(between(rating.nfsops, low, high))
        }
        Figure::Ort => saved
            .rating
            .as_ref()
            .filter(|it| !it.points.is_empty())
            .map(|it| exact(it.ort_ms / 1e3)),
        Figure::Rate if is_search && subject.is_empty() => reading(
            saved,
            "",
            if saved.command == Command::Curve { Figure::Nfsops } else { Figure::Peak },
        ),
        Figure::Stall | Figure::Recovery => longest_outage(saved, subject, figure),
        Figure::LostWrites => saved.read_back.as_ref().map(|it| exact(it.lost_writes as f64)),
        Figure::Value => {
            Some(saved.measurement.as_ref()?.estimate?).map(|it| between(it.mean, it.low, it.high))
        }
        _ if saved.command == Command::Metadata => {
            let phase = saved.phases.iter().find(|phase| phase.name.to_string() == subject)?;
            of_latency(&phase.histogram, figure).or(Some(exact(phase.files_per_s)))
        }
        _ => of_trial(
            if is_search { held_trial(saved) } else { main_trial(saved) }?,
            subject,
            figure,
        ),
    }
}

/// The value of each measured sample of a study.
pub fn samples(saved: &Saved) -> impl Iterator<Item = Reading> {
    let measured = saved.study.iter().flat_map(|study| study.measured());
    measured.map(|sample| Reading { value: sample.value, interval: sample.interval })
}

fn longest_outage(saved: &Saved, subject: &str, figure: Figure) -> Option<Reading> {
    let lengths_s = saved.failover.as_ref()?.outages.iter().map(|outage| match (figure, subject) {
        (Figure::Recovery, _) => outage.recovery_s,
        (_, "read") => outage.stalls.read_stall_s,
        (_, "write") => outage.stalls.write_stall_s,
        (_, "metadata") => outage.stalls.metadata_stall_s,
        _ => Some(outage.stalls.stall_s),
    });
    let longest_s = lengths_s.collect::<Option<Vec<f64>>>()?.into_iter().reduce(f64::max)?;
    Some(between(longest_s, (longest_s - STALL_DOUBT_S).max(0.0), longest_s + STALL_DOUBT_S))
}

fn of_trial(trial: &TrialResult, subject: &str, figure: Figure) -> Option<Reading> {
    for tenant in &trial.tenants {
        if let Some(rest) = within(subject, tenant.name.as_deref()?) {
            return of_trial(tenant, rest, figure);
        }
    }
    let op = subject.parse::<Op>().ok().and_then(|op| trial.ops.get(&op));
    let (counts, bytes, latency): (&Counts, u64, &Timing) =
        match op.or(subject.is_empty().then_some(&trial.all)) {
            Some(calls) => (&calls.counts, calls.bytes, &calls.histograms.latency),
            None => {
                let mut parts = trial.rows.of(Dimension::Part).iter();
                let part = parts.find(|row| row.key.name.to_string().to_lowercase() == subject)?;
                (&part.counts, part.bytes, part.histogram.as_ref()?)
            }
        };
    // The trial's own interval on its mean allows for drift, which a count of calls cannot.
    let spread = trial.estimate.as_ref().filter(|it| it.mean_us > 0.0);
    let spread = spread.map(|it| (it.low_us / it.mean_us, it.high_us / it.mean_us));
    let per_call_s = trial.achieved_rate / trial.all.counts.ok.max(1) as f64;
    // By Little's law, a closed loop's rate is as uncertain as its latency.
    let of_rate = |per_s: f64| match spread.filter(|_| trial.depth.is_some()) {
        Some((low, high)) => between(per_s, per_s / high, per_s / low.max(1.0 / high)),
        None => exact(per_s),
    };
    match figure {
        Figure::Rate => Some(of_rate(counts.ok as f64 * per_call_s)),
        Figure::Bandwidth => Some(of_rate(bytes as f64 * per_call_s)),
        Figure::Errors => Some(exact(counts.scheduled.saturating_sub(counts.ok) as f64)),
        Figure::Mean => of_latency(latency, figure).map(|Reading { value, interval }| {
            let (own, (low, high)) =
                (interval.unwrap_or((value, value)), spread.unwrap_or((1.0, 1.0)));
            between(value, own.0.min(value * low), own.1.max(value * high))
        }),
        _ => of_latency(latency, figure),
    }
}

/// The intervals are those of independent calls, and so the narrowest that could be true.
fn of_latency(latency: &Timing, figure: Figure) -> Option<Reading> {
    let calls = Some(latency.count()).filter(|&calls| calls > 0)? as f64;
    let per_deviation = t_quantile(CONFIDENCE.midpoint(1.0), 1000) / calls.sqrt();
    match figure {
        Figure::Mean => {
            let (mean_s, doubt_s) =
                (latency.mean_ns() / 1e9, latency.stddev_ns() * per_deviation / 1e9);
            Some(between(mean_s, (mean_s - doubt_s).max(0.0), mean_s + doubt_s))
        }
        Figure::Quantile(1.0) => Some(exact(latency.max_ns() as f64 / 1e9)),
        Figure::Quantile(quantile) => {
            let doubt = (quantile * (1.0 - quantile)).sqrt() * per_deviation;
            let at = |quantile: f64| latency.quantile_ns(quantile.clamp(0.0, 1.0)) as f64 / 1e9;
            Some(between(at(quantile), at(quantile - doubt), at(quantile + doubt)))
        }
        _ => None,
    }
}
