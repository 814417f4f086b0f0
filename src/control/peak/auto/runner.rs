//! Runs the search's trials, adds each to the evidence, and reports how the search stands.

use super::conclusion::peak_so_far;
use super::evidence::Evidence;
use super::open_loop::OpenLoop;
use crate::control::campaign::{Campaign, Finished, Stop};
use crate::control::peak::loads::{has_lost_folder, tidy};
use crate::control::reporter::Bracket;
use crate::control::trial::{Order, Schedule, seconds, shortest_window_s};
use crate::data::{Outcome, Pace, PeakPlan, Purpose};

/// The least window and the warm-up, unless `--duration` or `--warmup` is given.
const RAMP_S: f64 = 1.0;
const CHECK_S: f64 = 3.0;
pub const BRIEF_WARMUP_S: f64 = 0.2;

pub struct Runner<'a, 'b> {
    pub campaign: &'a mut Campaign<'b>,
    pub plan: PeakPlan,
    pub evidence: Evidence,
}

impl<'a, 'b> Runner<'a, 'b> {
    pub fn new(campaign: &'a mut Campaign<'b>, plan: &PeakPlan) -> Runner<'a, 'b> {
        let limits = campaign.trial_plan();
        let hold_s = plan.hold_s.max(limits.duration_s.unwrap_or(0.0));
        Runner { campaign, plan: *plan, evidence: Evidence::new(limits, hold_s) }
    }

    pub fn pace(&self, rate: f64) -> Pace {
        Pace::Open { rate: tidy(rate), arrival: self.plan.arrival }
    }

    pub fn schedule(&self, rate: f64, purpose: Purpose) -> Schedule {
        let (pace, limits) = (self.pace(rate), &self.evidence.limits);
        let estimate = self.evidence.inference.as_ref().map(|(_, estimate)| estimate);
        let brief_s = CHECK_S.min(self.plan.hold_s / 3.0).max(RAMP_S);
        let least_s = match purpose {
            Purpose::Hold => return Schedule::hold(pace, limits, self.plan.hold_s),
            Purpose::Check if estimate.is_some_and(|it| rate > it.rate || it.is_in_doubt()) => {
                brief_s.max(self.evidence.overload_s())
            }
            Purpose::Check => brief_s,
            _ => RAMP_S,
        };
        let window_s =
            limits.duration_s.unwrap_or_else(|| shortest_window_s(pace, limits, least_s));
        Schedule::fixed(limits.warmup_s.unwrap_or(BRIEF_WARMUP_S), window_s)
    }

    pub fn window_s(&self, rate: f64, purpose: Purpose) -> f64 {
        self.schedule(rate, purpose).window_ns.map_or(0.0, seconds)
    }

    pub fn open_loop(&mut self, rate: f64, purpose: Purpose) -> Result<Finished, Stop> {
        let order = Order::new(self.pace(rate), self.schedule(rate, purpose), Some(purpose));
        let trial = self.campaign.trial(order)?;
        let planned_s = self.window_s(rate, purpose);
        self.evidence.open_loops.push(OpenLoop::new(
            &trial,
            purpose,
            planned_s,
            &self.evidence.limits,
        ));
        self.take_in(&trial)?;
        Ok(trial)
    }

    /// Every trial comes here, once the evidence holds what it showed.
    pub fn take_in(&mut self, trial: &Finished) -> Result<(), Stop> {
        let (evidence, result) = (&mut self.evidence, &trial.result);
        evidence.trials = evidence.trials.max(trial.index + 1);
        evidence.most_threads = evidence.most_threads.max(result.threads);
        evidence.load_s += result.load_s;
        if result.purpose != Some(Purpose::Refill) {
            evidence.inference = evidence.weigh(None);
        }
        if !evidence.has_soaked() {
            evidence.before_soak.push((result.achieved_rate, result.load_s));
        }
        let so_far = peak_so_far(evidence, Outcome::Unfinished);
        self.campaign.reporter.bracket(Bracket::from(&so_far));
        self.campaign.reporter.peak_so_far(&so_far);
        self.campaign.publish(trial);
        if has_lost_folder(result) { Err(Stop::Invalid(result.causes())) } else { Ok(()) }
    }
}
