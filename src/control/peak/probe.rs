//! Runs a search's trials and keeps what they showed.

use super::finding::Finding;
use super::reading::{Bounds, Reading, contradiction};
use crate::control::Bracket;
use crate::control::campaign::{Campaign, Stop};
use crate::control::trial::{FEWEST_CALLS, Schedule, ns};
use crate::data::units::rate_text;
use crate::data::{
    IncidentKind, Outcome, Pace, Peak, PeakPlan, Rate, TrialPlan, TrialResult, Verdict,
};

/// In calls per second.
pub const USUAL_START: f64 = 50.0;
/// A server that cannot hold this holds nothing.
pub const LOWEST_RATE: f64 = 1.0;
/// The shortest trial, which every policy may use, unless `--duration` or `--warmup` is given.
const SHORTEST_S: f64 = 3.0;
const LEAST_WARMUP_S: f64 = 1.0;
const MOST_WARMUP_S: f64 = 10.0;
/// A trial lasts this many times the latency limit, so that a slight overload can reach it.
const LIMITS_PER_TRIAL: f64 = 25.0;
const LONGEST_SHORTEST_S: f64 = 60.0;

pub struct Probe<'a, 'b> {
    campaign: &'a mut Campaign<'b>,
    pub plan: PeakPlan,
    pub readings: Vec<Reading>,
    /// The reasons of the latest trial with each verdict that is not the server's doing.
    faults: Vec<(Verdict, Vec<String>)>,
    trials: usize,
    load_s: f64,
}

impl<'a, 'b> Probe<'a, 'b> {
    pub fn new(campaign: &'a mut Campaign<'b>, plan: &PeakPlan) -> Probe<'a, 'b> {
        let (readings, faults) = (Vec::new(), Vec::new());
        Probe { campaign, plan: *plan, readings, faults, trials: 0, load_s: 0.0 }
    }

    pub fn confidence(&self) -> f64 {
        self.campaign.plan.confidence
    }

    pub fn bounds(&self) -> Bounds {
        Bounds::of(&self.readings)
    }

    /// Runs the shortest trial.
    pub fn glance(&mut self, rate: f64) -> Result<Reading, Stop> {
        self.measure(rate, 1)
    }

    /// Runs a trial of `length` times the shortest, which ends sooner if it is hopeless.
    pub fn measure(&mut self, rate: f64, length: u32) -> Result<Reading, Stop> {
        // A trial that the client spoilt says nothing about the server, so it gets one more chance.
        match self.attempt(rate, length, false)? {
            Some(reading) => Ok(reading),
            None => Ok(self.attempt(rate, length, true)?.expect("a last attempt always counts")),
        }
    }

    fn attempt(&mut self, rate: f64, length: u32, is_last: bool) -> Result<Option<Reading>, Stop> {
        let pace = Pace::Open { rate: tidy(rate), arrival: self.plan.arrival };
        let schedule = schedule(pace, &self.campaign.trial_plan(), length);
        let trial = self.campaign.trial(pace, schedule)?;
        let result = &trial.result;
        let reading = Reading::new(result, &self.campaign.plan);
        let is_spoilt = !reading.is_the_servers();
        let counts = is_last || !is_spoilt;
        self.readings.extend(counts.then_some(reading));
        if is_spoilt {
            self.faults.retain(|fault| fault.0 != result.verdict);
            self.faults.push((result.verdict, result.reasons.clone()));
        }
        self.trials = trial.index + 1;
        self.load_s += result.load_s;
        let so_far = self.peak(Finding::unconfirmed(self.bounds()), Some(Outcome::Unfinished));
        self.campaign.reporter.bracket(Bracket::from(&so_far));
        self.campaign.reporter.peak_so_far(&so_far);
        self.campaign.publish(&trial);
        if self.is_beyond_hope(result, is_last) {
            return Err(Stop::Invalid(result.reasons.clone()));
        }
        Ok(counts.then_some(reading))
    }

    /// Whether a trial is invalid for a reason that a lower load will not mend.
    fn is_beyond_hope(&self, result: &TrialResult, is_last: bool) -> bool {
        let is_lost = result.incidents.iter().any(|event| event.kind == IncidentKind::FolderLost);
        let is_strained = result.all.counts.jukebox > 0
            || result.all.latency_us.mean > self.campaign.plan.max_latency_s * 1e6;
        let is_invalid = is_last && result.verdict == Verdict::Invalid;
        is_lost || is_invalid && !is_strained && !self.readings.iter().any(Reading::holds)
    }

    /// `stopped` is the outcome of a search that did not run to its end.
    pub fn peak(&self, finding: Finding, stopped: Option<Outcome>) -> Peak {
        let Bounds { held, failed, .. } = finding.bounds;
        let low = held.map_or(0.0, |held| held.delivered_rate());
        let high = failed.filter(|load| load.verdict == Verdict::Saturated).map(|load| load.rate);
        let (outcome, mut notes) = stopped.map_or_else(|| finding.outcome(), |it| (it, Vec::new()));
        let fault = self.faults.iter().find(|fault| failed.is_some_and(|f| f.verdict == fault.0));
        notes.extend(fault.into_iter().flat_map(|fault| fault.1.clone()));
        notes.extend(finding.shortfall(self.plan.accuracy).filter(|_| outcome == Outcome::Ok));
        let drift = contradiction(&self.readings);
        notes.extend(drift.map(|(held, failed)| {
            format!(
                "the server drifted: it held {} calls/s at one time and was saturated by {} at \
                 another; look for other load on it, or raise --warmup and --duration",
                rate_text(held),
                rate_text(failed)
            )
        }));
        let is_lower_bound = high.is_none() && outcome != Outcome::Ok;
        Peak {
            rate: if is_lower_bound { low } else { finding.rate.max(low) },
            low,
            high,
            confidence: self.confidence(),
            confirmed: finding.is_confirmed,
            outcome,
            drifted: drift.is_some(),
            trials: self.trials,
            load_s: self.load_s,
            notes,
        }
    }
}

/// Five significant digits read well, and hide any last-bit difference from a replay.
fn tidy(rate: f64) -> Rate {
    let unit = 10f64.powi(rate.max(Rate::MIN_PER_S).log10().floor() as i32 - 4);
    Rate::clamped((rate / unit).round() * unit)
}

fn schedule(pace: Pace, plan: &TrialPlan, length: u32) -> Schedule {
    if plan.duration_s.is_some() {
        return Schedule::new(pace, plan);
    }
    let for_limit_s = LIMITS_PER_TRIAL * plan.max_latency_s.min(plan.max_tail.limit_s);
    let for_calls_s = pace.rate().map_or(0.0, |rate| FEWEST_CALLS / rate.per_s());
    let shortest_s = for_limit_s.min(LONGEST_SHORTEST_S).max(for_calls_s).max(SHORTEST_S).round();
    Schedule {
        least_warmup_ns: ns(plan.warmup_s.unwrap_or(LEAST_WARMUP_S)),
        most_warmup_ns: ns(plan.warmup_s.unwrap_or(MOST_WARMUP_S)),
        window_ns: Some(ns(shortest_s * f64::from(length))),
        cut_after_ns: Some(ns(shortest_s)),
        limit_ns: ns(f64::INFINITY),
    }
}
