//! How much of what TLS costs was the client's own, in a comparison with and without it.

use std::collections::BTreeSet;

use statrs::statistics::Statistics;

use super::words::number;
use crate::data::units::{percent_text, printable};
use crate::data::{Method, Saved, Study, TrialResult, Verdict};
use crate::report::elements::block::{Fact, fact};

/// The means over one side's samples.
struct Side {
    /// As if every worker were as busy as the busiest.
    busy_us_per_call: f64,
    busy_share: f64,
    lag_us: f64,
    latency_us: f64,
    is_limited_by_client: bool,
}

/// Of each sample, its fastest trial: a search has many.
fn trials<'a>(saved: &'a Saved, study: &Study, level: &str) -> Vec<&'a TrialResult> {
    let samples = study.taken().filter(|sample| {
        sample.factors.get("tls").is_some_and(|own| own.eq_ignore_ascii_case(level))
    });
    let fastest = |trials: &'a [TrialResult]| {
        trials.iter().max_by(|a, b| a.achieved_rate.total_cmp(&b.achieved_rate))
    };
    let trials = samples.filter_map(|sample| fastest(saved.trials.get(sample.trials.clone())?));
    trials.filter(|trial| trial.achieved_rate > 0.0).collect()
}

impl Side {
    fn of(trials: &[&TrialResult]) -> Side {
        let mean = |figure: fn(&TrialResult) -> f64| trials.iter().map(|it| figure(it)).mean();
        Side {
            busy_us_per_call: mean(|it| it.busy_share * it.threads as f64 / it.achieved_rate * 1e6),
            busy_share: mean(|it| it.busy_share),
            lag_us: mean(|it| it.all.lag_us.mean),
            latency_us: mean(|it| it.all.latency_us.mean),
            is_limited_by_client: mean(|it| (it.verdict == Verdict::GeneratorLimited).into())
                >= 0.5,
        }
    }

    /// At one rate, the client's work and its lateness are parts of each call's latency.
    fn share_of_latency(&self, clear: &Side) -> String {
        let added_us = self.latency_us - clear.latency_us;
        if added_us <= 0.0 {
            return "TLS added nothing to the mean latency".into();
        }
        let own_us = self.busy_us_per_call - clear.busy_us_per_call + self.lag_us - clear.lag_us;
        format!(
            "with its lag, that is about {} of the {} µs that TLS added to the mean latency",
            percent_text((own_us / added_us).clamp(0.0, 1.0)),
            number(added_us)
        )
    }

    /// The slower of client and server sets a highest rate alone.
    fn share_of_rate(&self) -> String {
        let busy = percent_text(self.busy_share);
        match self.is_limited_by_client {
            true => format!(
                "it was {busy} busy and set the rate, so the cost shown is its own; add --threads"
            ),
            false => format!("it was {busy} busy and kept up, so it did not set the rate"),
        }
    }
}

pub(super) fn facts(saved: &Saved, study: &Study) -> Vec<Fact> {
    let [without, with] = ["false", "true"].map(|level| trials(saved, study, level));
    let ciphers = with.iter().filter_map(|trial| trial.protocol.as_ref()?.tls_cipher.as_ref());
    let ciphers = BTreeSet::from_iter(ciphers.map(|cipher| printable(cipher.as_bytes())));
    if !matches!(study.plan.method, Method::Compare(_)) || without.is_empty() || ciphers.is_empty()
    {
        return Vec::new();
    }
    let (clear, sealed) = (Side::of(&without), Side::of(&with));
    let is_at_one_rate = with[0].offered_rate.is_some() && study.plan.main_metric() != "peak";
    let own = format!(
        "the client worked {} µs for a call with TLS, and {} µs without; {}",
        number(sealed.busy_us_per_call),
        number(clear.busy_us_per_call),
        if is_at_one_rate { sealed.share_of_latency(&clear) } else { sealed.share_of_rate() }
    );
    vec![fact("cipher", Vec::from_iter(ciphers).join(", ")), fact("own cost", own)]
}
