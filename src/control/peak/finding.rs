//! What a policy ends with.

use super::reading::Bounds;
use crate::data::units::{error_text, rate_text};
use crate::data::{Outcome, Verdict};
use crate::stats::accuracy;

#[derive(Clone, Copy, Debug)]
pub struct Finding {
    pub rate: f64,
    pub bounds: Bounds,
    /// The bounds passed their tests at the plan's confidence.
    pub is_confirmed: bool,
    /// The policy's own rule for ending was met.
    pub is_settled: bool,
}

impl Finding {
    pub fn unconfirmed(bounds: Bounds) -> Finding {
        let rate = bounds.guess().unwrap_or(0.0);
        Finding { rate, bounds, is_confirmed: false, is_settled: false }
    }

    pub fn outcome(&self) -> (Outcome, Vec<String>) {
        let Bounds { held, failed, .. } = self.bounds;
        let (outcome, note) = match (held, failed.map(|load| (load.verdict, load.rate))) {
            (_, Some((Verdict::GeneratorLimited, rate))) => (
                Outcome::GeneratorLimited,
                format!(
                    "the client gave way at {} calls/s, before the server did",
                    rate_text(rate)
                ),
            ),
            (_, Some((Verdict::Invalid, rate))) => {
                (Outcome::Invalid, format!("trials at {} calls/s were invalid", rate_text(rate)))
            }
            _ if self.is_settled => return (Outcome::Ok, Vec::new()),
            (None, Some((_, rate))) => (
                Outcome::AlwaysSaturated,
                format!(
                    "the server was saturated even by {} calls/s; raise --max-latency and \
                     --max-tail, or lower --start",
                    rate_text(rate)
                ),
            ),
            (_, None) => (
                Outcome::NeverSaturated,
                "the server held every load that this policy offers; raise --start".into(),
            ),
            (Some(_), Some(_)) => (
                Outcome::Unsettled,
                "the trials kept contradicting each other; look for other load on the server, or \
                 raise --warmup and --duration"
                    .into(),
            ),
        };
        (outcome, vec![note])
    }

    /// Says so if a confirmed interval is wider than was asked for.
    pub fn shortfall(&self, wanted_accuracy: f64) -> Option<String> {
        let reached = accuracy(self.bounds.held?.delivered_rate(), self.bounds.failed?.rate);
        (self.is_confirmed && reached < wanted_accuracy).then(|| {
            format!(
                "the trials vary too much for {}, so the interval is {}; a longer \
                 --duration may narrow it",
                error_text(wanted_accuracy),
                error_text(reached)
            )
        })
    }
}
