//! Runs a search's trials and keeps what they showed.

use super::conclusion::Conclusion;
use super::reading::{Bounds, Reading, contradiction};
use crate::control::Bracket;
use crate::control::campaign::{Campaign, Stop};
use crate::control::peak::loads::{has_lost_folder, is_invalid_at_ease, tidy};
use crate::control::trial::{Order, Schedule, ns, shortest_window_s};
use crate::data::{
    Finding, FindingKind, Outcome, Pace, Peak, PeakPlan, TrialPlan, TrialResult, Verdict,
};

/// A trial's least length, unless `--duration` or `--warmup` is given.
const SHORTEST_S: f64 = 3.0;
const LEAST_WARMUP_S: f64 = 1.0;
const MOST_WARMUP_S: f64 = 10.0;

pub struct Probe<'a, 'b> {
    campaign: &'a mut Campaign<'b>,
    pub plan: PeakPlan,
    readings: Vec<Reading>,
    /// The reasons of the latest trial with each verdict that is not the server's doing.
    faults: Vec<(Verdict, Vec<Finding>)>,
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

    pub fn measure(&mut self, rate: f64) -> Result<Reading, Stop> {
        // A trial that the client spoilt says nothing about the server, so it gets one more chance.
        match self.attempt(rate, false)? {
            Some(reading) => Ok(reading),
            None => Ok(self.attempt(rate, true)?.expect("a last attempt always counts")),
        }
    }

    fn attempt(&mut self, rate: f64, is_last: bool) -> Result<Option<Reading>, Stop> {
        let pace = Pace::Open { rate: tidy(rate), arrival: self.plan.arrival };
        let schedule = schedule(pace, &self.campaign.trial_plan());
        let trial = self.campaign.trial(Order::new(pace, schedule, None))?;
        let result = &trial.result;
        let reading = Reading::new(result, &self.campaign.plan);
        let is_spoilt = !reading.is_the_servers();
        let counts = is_last || !is_spoilt;
        self.readings.extend(counts.then_some(reading));
        if is_spoilt {
            self.faults.retain(|fault| fault.0 != result.verdict);
            self.faults.push((result.verdict, result.causes()));
        }
        self.trials = trial.index + 1;
        self.load_s += result.load_s;
        let so_far = self.peak(Conclusion::unsettled(self.bounds()), Some(Outcome::Unfinished));
        self.campaign.reporter.bracket(Bracket::from(&so_far));
        self.campaign.reporter.peak_so_far(&so_far);
        self.campaign.publish(&trial);
        if self.is_beyond_hope(result, is_last) {
            return Err(Stop::Invalid(result.causes()));
        }
        Ok(counts.then_some(reading))
    }

    /// Whether a trial is invalid for a reason that a lower load will not mend.
    fn is_beyond_hope(&self, result: &TrialResult, is_last: bool) -> bool {
        let is_invalid = is_last && is_invalid_at_ease(result);
        has_lost_folder(result) || is_invalid && !self.readings.iter().any(Reading::holds)
    }

    /// `stopped` is the outcome of a search that did not run to its end.
    pub fn peak(&self, conclusion: Conclusion, stopped: Option<Outcome>) -> Peak {
        let Bounds { held, failed } = conclusion.bounds;
        let low = held.map_or(0.0, |held| held.delivered_rate());
        let high = failed.filter(|load| load.verdict == Verdict::Saturated).map(|load| load.rate);
        let (outcome, mut notes) =
            stopped.map_or_else(|| conclusion.outcome(), |it| (it, Vec::new()));
        let fault = self.faults.iter().find(|fault| failed.is_some_and(|f| f.verdict == fault.0));
        notes.extend(fault.into_iter().flat_map(|fault| fault.1.clone()));
        let drift = contradiction(&self.readings);
        notes.extend(drift.map(|(held, failed)| FindingKind::ServerDrifted.against(held, failed)));
        let is_lower_bound = high.is_none() && outcome != Outcome::Ok;
        Peak {
            rate: if is_lower_bound { low } else { conclusion.rate.max(low) },
            low,
            high,
            confidence: self.confidence(),
            confirmed: false,
            outcome,
            drifted: drift.is_some(),
            trials: self.trials,
            load_s: self.load_s,
            notes,
            held_trial: None,
            failed_trial: None,
            capacity: None,
        }
    }
}

fn schedule(pace: Pace, plan: &TrialPlan) -> Schedule {
    if plan.duration_s.is_some() {
        return Schedule::new(pace, plan);
    }
    Schedule {
        least_warmup_ns: ns(plan.warmup_s.unwrap_or(LEAST_WARMUP_S)),
        most_warmup_ns: ns(plan.warmup_s.unwrap_or(MOST_WARMUP_S)),
        window_ns: Some(ns(shortest_window_s(pace, plan, SHORTEST_S))),
        cut_after_ns: None,
        limit_ns: ns(f64::INFINITY),
    }
}
