//! What a search takes from its trials, and where that puts the peak.

use crate::data::{TrialPlan, TrialResult, Verdict};

/// A trial that answered less than this share of its calls in time had a growing queue.
const KEEPING_UP: f64 = 0.98;
/// The least stress of a trial that failed on something other than latency.
const FAILED_STRESS: f64 = 2.0;
/// When trials disagree, each counts this much of the one after it.
const FADING: f64 = 0.9;

/// One trial, or several at one load.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    pub rate: f64,
    /// Latency as a multiple of its limit, for the mean or the tail, whichever is worse.
    /// The load holds up to 1.
    pub stress: f64,
    pub mean_s: f64,
    /// Replies in the window for each call that was due in it.
    pub delivered: f64,
    pub duration_s: f64,
    pub verdict: Verdict,
}

impl Reading {
    pub fn new(trial: &TrialResult, plan: &TrialPlan) -> Reading {
        let latency = &trial.all.histograms.latency;
        let tail_s = latency.quantile_ns(plan.max_tail.quantile) as f64 / 1e9;
        let stress =
            (latency.mean_ns() / 1e9 / plan.max_latency_s).max(tail_s / plan.max_tail.limit_s);
        let is_plain = trial.verdict == Verdict::Ok || stress > 1.0;
        let counts = &trial.all.counts;
        let due = counts.scheduled.saturating_sub(counts.failed).max(1) as f64;
        Reading {
            rate: trial.load_per_s(),
            stress: if is_plain { stress.clamp(1e-9, 1e9) } else { FAILED_STRESS },
            mean_s: latency.mean_ns() / 1e9,
            delivered: trial.achieved_rate * trial.duration_s / due,
            duration_s: trial.duration_s,
            verdict: trial.verdict,
        }
    }

    /// Takes one or more trials at the same load as one. Any fault of the client's, or any
    /// invalid trial, marks them all.
    pub fn pooled(readings: &[Reading]) -> Reading {
        let duration_s: f64 = readings.iter().map(|reading| reading.duration_s).sum();
        let mean = |value: fn(&Reading) -> f64| {
            let weighted = readings.iter().map(|reading| value(reading) * reading.duration_s);
            weighted.sum::<f64>() / duration_s.max(f64::MIN_POSITIVE)
        };
        let stress = mean(|reading| reading.stress);
        let has = |verdict: &Verdict| readings.iter().any(|reading| reading.verdict == *verdict);
        let fault = [Verdict::GeneratorLimited, Verdict::Invalid].into_iter().find(has);
        Reading {
            rate: readings[0].rate,
            stress,
            mean_s: mean(|reading| reading.mean_s),
            delivered: mean(|reading| reading.delivered),
            duration_s,
            verdict: if stress <= 1.0 { Verdict::Ok } else { fault.unwrap_or(Verdict::Saturated) },
        }
    }

    pub fn holds(&self) -> bool {
        self.verdict == Verdict::Ok
    }

    /// Whether it is the server that was measured, and not the client or a fault.
    pub fn is_the_servers(&self) -> bool {
        matches!(self.verdict, Verdict::Ok | Verdict::Saturated)
    }

    /// A load just above the server's capacity can pass a short trial, but it cannot be delivered.
    pub fn delivered_rate(&self) -> f64 {
        self.rate * self.delivered.min(1.0)
    }

    pub fn is_overloaded(&self) -> bool {
        self.delivered < KEEPING_UP
    }
}

/// The loads on either side of the peak.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bounds {
    pub held: Option<Reading>,
    pub failed: Option<Reading>,
    /// The load with the lowest latency, if any was light enough to show the idle server.
    pub easiest: Option<Reading>,
}

impl Bounds {
    /// Splits the loads where the fewest trials, above all the fewest recent ones, disagree.
    pub fn of(readings: &[Reading]) -> Bounds {
        let weights = std::iter::successors(Some(1.0), |weight| Some(weight * FADING));
        let mut trials: Vec<(Reading, f64)> = readings.iter().rev().copied().zip(weights).collect();
        trials.sort_by(|a, b| a.0.rate.total_cmp(&b.0.rate));
        let loads: Vec<(Reading, f64)> = (trials.chunk_by(|a, b| a.0.rate == b.0.rate))
            .map(|load| {
                let (readings, weights): (Vec<_>, Vec<_>) = load.iter().copied().unzip();
                (Reading::pooled(&readings), weights.iter().sum())
            })
            .collect();
        let disagreement = |split: &usize| -> f64 {
            let wrong = loads.iter().enumerate().filter(|(i, load)| load.0.holds() != (i < split));
            wrong.map(|(_, load)| load.1).sum()
        };
        let split = ((0..=loads.len()).map(|split| (split, disagreement(&split))))
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .map_or(0, |best| best.0);
        let easiest = loads.iter().map(|load| load.0).min_by(|a, b| a.stress.total_cmp(&b.stress));
        Bounds {
            held: loads[..split].iter().map(|load| load.0).rfind(Reading::holds),
            failed: loads[split..].iter().map(|load| load.0).find(|load| !load.holds()),
            easiest: easiest.filter(|_| loads[0].0.rate * 3.0 < loads[loads.len() - 1].0.rate),
        }
    }

    /// Where the stress reaches 1, for a queue behind a fixed delay: the inverse of its wait falls
    /// in a line, to zero at the capacity that an overloaded trial reveals. `None` where the load
    /// that failed says nothing of that: its throughput collapsed, or it failed for another reason.
    pub fn crossing(&self) -> Option<f64> {
        let (held, failed) = (self.held?, self.failed?);
        let (from, to) = (held.delivered_rate(), failed.delivered_rate());
        // An idle queue takes 1/capacity; the rest of the lowest latency is the delay.
        let delay =
            self.easiest.map_or(0.0, |it| it.stress * (1.0 - 1.0 / (to * it.mean_s)).max(0.0));
        let ease = |stress: f64| 1.0 / (stress - delay);
        let ease_to = if failed.is_overloaded() { 0.0 } else { ease(failed.stress) };
        let share = (ease(held.stress) - ease(1.0)) / (ease(held.stress) - ease_to);
        // A leap from idle to far beyond the limit, with no call left behind, is no queue's curve.
        let leaps = held.stress < 0.05 && failed.stress > 10.0;
        let is_telling = failed.is_overloaded() || failed.verdict == Verdict::Saturated && !leaps;
        (is_telling && to > from && (0.0..=1.0).contains(&share))
            .then_some(from + (to - from) * share)
    }

    /// The best guess at the peak, where both sides are known.
    pub fn guess(&self) -> Option<f64> {
        let (held, failed) = (self.held?, self.failed?);
        Some(self.crossing().unwrap_or((held.delivered_rate() * failed.rate).sqrt()))
    }
}

/// A load that held with ease and a lower one that was far beyond the server, if at least two
/// trials stand behind each.
pub fn contradiction(readings: &[Reading]) -> Option<(f64, f64)> {
    let rates = |keep: fn(&&Reading) -> bool| {
        let mut rates: Vec<f64> = readings.iter().filter(keep).map(|r| r.rate).collect();
        rates.sort_by(f64::total_cmp);
        rates
    };
    let held = *rates(|r| r.stress < 0.5).iter().nth_back(1)?;
    let failed = *rates(|r| r.stress > 2.0 && r.verdict == Verdict::Saturated).get(1)?;
    (held > failed).then_some((held, failed))
}
