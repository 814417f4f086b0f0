//! How long a trial runs, and what it is held to.

use std::time::Duration;

use super::values;
use crate::cli::exit::{Error, refuse_if};
use crate::data::{Arrival, Tail, TrialPlan};

#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Trial")]
pub struct TrialFlags {
    /// Measure each trial this long, like 30s [default: from the data]
    #[arg(long, value_name = "D", value_parser = values::positive_span)]
    pub duration: Option<Duration>,
    /// Load this long before measuring [default: from the data]
    #[arg(long, value_name = "D", value_parser = values::span, hide_short_help = true)]
    pub warmup: Option<Duration>,
    /// Stop after this long and report what is known
    #[arg(long, value_name = "D", value_parser = values::positive_span)]
    pub budget: Option<Duration>,
    /// Saturated above this mean latency [default: 40ms, or the workload's]
    #[arg(long, value_name = "D", value_parser = values::positive_span)]
    pub max_latency: Option<Duration>,
    /// Saturated above this percentile [default: 95:2s]
    #[arg(long, value_name = "P:D", value_parser = tail, hide_short_help = true)]
    pub max_tail: Option<Tail>,
    /// Of intervals, in percent [default: 95]
    #[arg(long, value_name = "P", value_parser = values::percent, hide_short_help = true)]
    pub confidence: Option<f64>,
    /// 1 - (high - low)/(high + low), in percent [default: 90 for latency, 95 for a peak rate]
    #[arg(long, value_name = "P", value_parser = values::percent, hide_short_help = true)]
    pub accuracy: Option<f64>,
    /// The gaps between calls: uniform, poisson, or bursts like on:2s,off:8s [default: uniform]
    #[arg(long, value_name = "A")]
    #[arg(hide_short_help = true)]
    pub arrival: Option<Arrival>,
    /// Repeat the same random choices [default: random, and recorded]
    #[arg(long, value_name = "N", value_parser = values::seed, hide_short_help = true)]
    pub seed: Option<u64>,
}

impl TrialFlags {
    pub fn plan(&self) -> Result<TrialPlan, Error> {
        refuse_if(
            self.budget.zip(self.warmup).is_some_and(|(budget, warmup)| budget <= warmup),
            "--warmup would use up the whole --budget; shorten one or lengthen the other",
        )?;
        let usual = TrialPlan::default();
        let in_s = |span: Option<Duration>| span.map(|span| span.as_secs_f64());
        Ok(TrialPlan {
            duration_s: in_s(self.duration),
            warmup_s: in_s(self.warmup),
            budget_s: in_s(self.budget),
            confidence: self.confidence.unwrap_or(usual.confidence),
            accuracy: self.accuracy.unwrap_or(usual.accuracy),
            max_latency_s: in_s(self.max_latency).unwrap_or(usual.max_latency_s),
            max_tail: self.max_tail.unwrap_or(usual.max_tail),
            ..usual
        })
    }
}

pub fn tail(text: &str) -> Result<Tail, String> {
    let (percentile, limit) = text.split_once(':').ok_or("write it like 95:2s or 99.9:50ms")?;
    let quantile = values::percent(percentile.trim_start_matches(['p', 'P']))?;
    Ok(Tail { quantile, limit_s: values::positive_span(limit)?.as_secs_f64() })
}
