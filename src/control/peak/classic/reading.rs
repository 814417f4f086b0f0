//! What a search takes from its trials, and where that puts the peak.

use crate::control::peak::loads::{delivered_share, stress};
use crate::data::{TrialPlan, TrialResult, Verdict};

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
    /// Replies in the window for each call that was due in it.
    pub delivered: f64,
    pub duration_s: f64,
    pub verdict: Verdict,
}

impl Reading {
    pub fn new(trial: &TrialResult, plan: &TrialPlan) -> Reading {
        let stress = stress(trial, plan);
        let is_plain = trial.verdict == Verdict::Ok || stress > 1.0;
        Reading {
            rate: trial.load_per_s(),
            stress: if is_plain { stress.clamp(1e-9, 1e9) } else { FAILED_STRESS },
            delivered: delivered_share(trial),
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
}

/// The loads on either side of the peak.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bounds {
    pub held: Option<Reading>,
    pub failed: Option<Reading>,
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
        Bounds {
            held: loads[..split].iter().map(|load| load.0).rfind(Reading::holds),
            failed: loads[split..].iter().map(|load| load.0).find(|load| !load.holds()),
        }
    }

    /// The best guess at the peak, where both sides are known.
    pub fn guess(&self) -> Option<f64> {
        let (held, failed) = (self.held?, self.failed?);
        Some((held.delivered_rate() * failed.rate).sqrt())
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
