//! How long a trial runs, and what it is held to.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::forms::{Form, Parsed, Percent, Seconds};
use super::{Group, Plan, PlanOption, Scope, flag, options};
use crate::data::values::{is_share, positive_span, span};
use crate::data::{Arrival, Pace};

options! {
    /// Shares run from 0 to 1. A length of `None` is chosen from the data.
    #[derive(Copy)]
    pub struct TrialPlan in plan.trial {
        /// Measure each trial this long, like 30s [default: from the data]
        duration_s: Option<f64> = None
            => Seconds(positive_span), flag("duration", "D", Group::Trial).in_short_help();

        /// Load this long before measuring [default: from the data]
        warmup_s: Option<f64> = None => Seconds(span), flag("warmup", "D", Group::Trial)
            .refused_if(
                |Plan { trial, .. }| {
                    trial.budget_s.zip(trial.warmup_s).is_some_and(|(all, first)| all <= first)
                },
                "--warmup would use up the whole --budget; shorten one or lengthen the other",
            );

        /// Stop after this long and report what is known
        budget_s: Option<f64> = None => Seconds(positive_span), flag("budget", "D", Group::Trial)
            .in_short_help()
            .scope(Scope::Command);

        /// Saturated above this mean latency [default: 40ms, or the workload's]
        max_latency_s: f64 = 0.040
            => Seconds(positive_span), flag("max-latency", "D", Group::Trial).in_short_help();

        /// Saturated above this percentile [default: 95:2s]
        max_tail: Tail = Tail { quantile: 0.95, limit_s: 2.0 }
            => Parsed(tail), flag("max-tail", "P:D", Group::Trial);

        /// Of intervals, in percent [default: 95]
        confidence: f64 = 0.95 => Percent, flag("confidence", "P", Group::Trial);

        /// Of the mean latency: 1 − (high − low)/(high + low).
        accuracy: f64 = 0.90;

        /// If `--rate` or `--to` was a bandwidth, which the rate of calls then follows from.
        #[serde(skip_serializing_if = "Option::is_none")]
        bytes_per_s: Option<f64> = None;

        /// Under `--depth auto`.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        finds_depth: bool = false;
    }
}

pub(super) fn options() -> Vec<PlanOption> {
    TrialPlan::options_of_fields().into_iter().chain([accuracy(), arrival()]).collect()
}

/// It sets the trial's accuracy and the search's, which have different defaults.
fn accuracy() -> PlanOption {
    flag("accuracy", "P", Group::Trial)
        .help(
            "1 - (high - low)/(high + low), in percent [default: 90 for latency, 95 for a peak \
             rate]",
        )
        .stored(
            |plan, text| {
                plan.trial.accuracy = Percent.read(text)?;
                plan.search.iter_mut().for_each(|search| search.accuracy = plan.trial.accuracy);
                Ok(())
            },
            |plan| Some(Percent.write(&plan.search.map_or(plan.trial.accuracy, |it| it.accuracy))),
        )
        .needs(
            |plan| plan.pace.is_none() || plan.trial.duration_s.is_none(),
            "--accuracy decides when a run ends, and so does --duration; give one of them",
        )
        .needs(
            |plan| plan.pace.and_then(Pace::bursts).is_none(),
            "bursts run for whole periods, so --accuracy does not apply; give --duration",
        )
        .needs(
            |plan| plan.pace.and_then(Pace::profile).is_none(),
            "a profile has its own length, so --accuracy does not apply",
        )
        .refused_if(|plan| !is_share(plan.trial.accuracy), "the trials' accuracy is out of range")
}

/// It is kept with the rate, or with the search that picks the rates.
fn arrival() -> PlanOption {
    flag("arrival", "A", Group::Trial)
        .help(
            "The gaps between calls: uniform, poisson, or bursts like on:2s,off:8s \
             [default: uniform]",
        )
        .stored(
            |plan, text| {
                let chosen = text.parse()?;
                if plan.pace.and_then(Pace::profile).is_some() {
                    let why = "a profile's calls are evenly spaced; leave one or the other out";
                    return if chosen == Arrival::Uniform { Ok(()) } else { Err(why.into()) };
                }
                plan.search.iter_mut().for_each(|search| search.arrival = chosen);
                if let Some(Pace::Open { arrival, .. }) = &mut plan.pace {
                    *arrival = chosen;
                }
                Ok(())
            },
            |plan| match plan.pace {
                Some(Pace::Open { arrival, .. }) => Some(arrival.to_string()),
                Some(Pace::Closed { .. }) => None,
                None => plan.search.map(|search| search.arrival.to_string()),
            },
        )
        .unset_means(Arrival::Uniform)
        .needs(
            |plan| !matches!(plan.pace, Some(Pace::Closed { .. })),
            "--rate max sends a call whenever one ends, so --arrival does not apply",
        )
        .refused_if(
            |plan| {
                plan.pace.is_none() && plan.search.is_some_and(|it| it.arrival.bursts().is_some())
            },
            "a search needs steady arrivals; for bursts, give `wbgen run` or a study a --rate",
        )
}

/// A limit on one percentile of the latency.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tail {
    /// 0.95 for the 95th percentile.
    pub quantile: f64,
    pub limit_s: f64,
}

impl Tail {
    /// So many calls have ten beyond the percentile.
    pub fn least_calls(self) -> f64 {
        (10.0 / (1.0 - self.quantile)).round()
    }
}

fn tail(text: &str) -> Result<Tail, String> {
    let (percentile, limit) = text.split_once(':').ok_or("write it like 95:2s or 99.9:50ms")?;
    let quantile = Percent.read(percentile.trim_start_matches(['p', 'P']))?;
    Ok(Tail { quantile, limit_s: Seconds(positive_span).read(limit)? })
}

impl fmt::Display for Tail {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", Percent.write(&self.quantile), Seconds(span).write(&self.limit_s))
    }
}
