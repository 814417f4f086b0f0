//! Many trials under one budget. Saved trials are replayed, which is how a search is resumed.
//!
//! The budget is wall-clock time, and no trial starts that would not fit into it.

use super::Reporter;
use super::outages::{SHORTEST_OUTAGE_NS, outages_in_rates};
use super::trial::{Order, Schedule, Trial, ns, seconds};
use crate::data::{
    Failure, Finding, FindingKind, Outcome, Pace, Pause, Purpose, RatingPoint, Rig, Throughput,
    TrialPlan, TrialResult,
};

/// A trial that ends by itself is not begun with less time than this.
const SHORTEST_OPEN_ENDED_S: f64 = 4.0;

/// Why no further trial can be had.
#[derive(Debug)]
pub enum Stop {
    Interrupted,
    OutOfBudget,
    Failed(Failure),
    /// Further trials would be as invalid as the last. These are its reasons.
    Invalid(Vec<Finding>),
}

impl Stop {
    /// The outcome and its notes. A failure stays one where there is nothing to report beside it.
    pub fn explain(self, has_figures: bool) -> Result<(Outcome, Vec<Finding>), Failure> {
        Ok(match self {
            Stop::Failed(failure) if !has_figures => return Err(failure),
            Stop::Failed(failure) => {
                let kind = FindingKind::TrialCouldNotRun { failure: failure.to_string() };
                (Outcome::CutShort, vec![kind.into()])
            }
            Stop::Interrupted => (Outcome::Interrupted, Vec::new()),
            Stop::OutOfBudget => (Outcome::OutOfBudget, vec![FindingKind::OutOfBudget.into()]),
            Stop::Invalid(reasons) => (Outcome::Invalid, reasons),
        })
    }
}

pub struct Campaign<'a> {
    rig: &'a mut dyn Rig,
    pub(super) plan: TrialPlan,
    seed: u64,
    pub(super) reporter: &'a mut dyn Reporter,
    /// See [`crate::data::Load::connection_factor`]. A search sets it for all later trials.
    pub(super) connection_factor: usize,
    clock_s: Option<&'a dyn Fn() -> f64>,
    /// Those of an earlier attempt, until they are used.
    saved: Vec<Option<TrialResult>>,
    /// The index of the last trial, if it was one of those.
    last_replayed: Option<usize>,
    /// Trials in the result, and those of them that ran to their end and were used.
    recorded: usize,
    finished: u64,
    load_s: f64,
    /// The reasons of a trial that read wrong data. No later one could make up for that.
    corruption: Option<Vec<Finding>>,
}

/// A trial that ran to its end.
#[derive(Clone)]
pub(super) struct Finished {
    pub result: TrialResult,
    /// Among the result's trials.
    pub index: usize,
    is_replayed: bool,
}

impl Finished {
    pub fn point(&self) -> RatingPoint {
        RatingPoint {
            offered_rate: self.result.load_per_s(),
            achieved_rate: self.result.achieved_rate,
            mean_ms: self.result.all.latency_us.mean / 1e3,
            trial: self.index,
        }
    }

    /// Those of a trial that delivers `usual_rate` between them.
    pub fn pauses(&self, usual_rate: f64) -> Vec<Pause> {
        /// With fewer calls in a reading, chance alone empties some.
        const FEWEST_CALLS: f64 = 10.0;
        let readings = self.result.throughput.as_ref();
        let Some(Throughput { step_s, replies }) =
            readings.filter(|it| usual_rate * it.step_s >= FEWEST_CALLS)
        else {
            return Vec::new();
        };
        let rates = replies.iter().map(|count| count.map(|count| count as f64 / step_s));
        let outages = outages_in_rates(rates, *step_s, usual_rate).into_iter();
        let pauses = outages.filter(|it| it.length_ns() >= SHORTEST_OUTAGE_NS).map(|it| Pause {
            trial: self.index,
            at_s: it.readings.start as f64 * step_s,
            length_s: seconds(it.length_ns()),
        });
        pauses.collect()
    }
}

impl<'a> Campaign<'a> {
    /// `plan`'s budget covers all trials. Each goes to the reporter's `trial_ended`.
    pub fn new(
        rig: &'a mut dyn Rig,
        plan: &TrialPlan,
        seed: u64,
        reporter: &'a mut dyn Reporter,
    ) -> Campaign<'a> {
        Campaign {
            rig,
            plan: *plan,
            seed,
            reporter,
            connection_factor: 1,
            clock_s: None,
            saved: Vec::new(),
            last_replayed: None,
            recorded: 0,
            finished: 0,
            load_s: 0.0,
            corruption: None,
        }
    }

    /// Takes the trials of an earlier attempt with the same plan. They cost no budget.
    pub fn resuming(self, trials: Vec<TrialResult>) -> Campaign<'a> {
        let mut saved = Vec::from_iter(trials.into_iter().map(Some));
        for at in 0..saved.len() {
            // A cache has drained since, unless the trial that it was filled for is there too.
            let was_used = saved
                .get(at + 1)
                .and_then(Option::as_ref)
                .is_some_and(|next| next.is_whole() && next.purpose != Some(Purpose::Refill));
            saved[at].take_if(|trial| trial.purpose == Some(Purpose::Refill) && !was_used);
        }
        let corrupt = saved.iter().flatten().find(|it| it.has_wrong_data() && !it.is_whole());
        let corruption = corrupt.map(TrialResult::causes);
        Campaign { recorded: saved.len(), saved, corruption, ..self }
    }

    /// Charges the budget by this clock, which also sees set-up and draining, and not by the time
    /// under load alone.
    pub fn timed_by(self, clock_s: &'a dyn Fn() -> f64) -> Campaign<'a> {
        Campaign { clock_s: Some(clock_s), ..self }
    }

    /// The caller hands the trial to `publish`, once it has told the reporter what follows from it.
    pub(super) fn trial(&mut self, order: Order) -> Result<Finished, Stop> {
        if let Some(reasons) = &self.corruption {
            return Err(Stop::Invalid(reasons.clone()));
        }
        let trial = self.replay_or_run(order)?;
        if !trial.result.has_wrong_data() {
            return Ok(trial);
        }
        self.publish(&trial);
        Err(Stop::Invalid(self.corruption.insert(trial.result.causes()).clone()))
    }

    fn replay_or_run(&mut self, order: Order) -> Result<Finished, Stop> {
        self.finished += 1;
        let replayed = self.saved.iter_mut().enumerate().find_map(|(index, saved)| {
            let result = saved.take_if(|trial| fills(trial, &order))?;
            Some(Finished { result, index, is_replayed: true })
        });
        self.last_replayed = replayed.as_ref().map(|trial| trial.index);
        if let Some(trial) = replayed {
            return Ok(trial);
        }
        let (plan, schedule) = self.within_budget(order.schedule).ok_or(Stop::OutOfBudget)?;
        let seed = self.seed.wrapping_add(self.finished.wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let (order, connection_factor) = (Order { schedule, ..order }, self.connection_factor);
        let trial = Trial { order, plan: &plan, seed, connection_factor };
        let result = trial.run(self.rig, self.reporter).map_err(|failure| match failure {
            Failure::Interrupted => Stop::Interrupted,
            failure => Stop::Failed(failure),
        })?;
        self.load_s += result.load_s;
        self.recorded += 1;
        if result.is_whole() {
            return Ok(Finished { result, index: self.recorded - 1, is_replayed: false });
        }
        self.reporter.trial_ended(&result);
        Err(if result.interrupted { Stop::Interrupted } else { Stop::OutOfBudget })
    }

    /// The next saved trial's load and purpose, if it is a check or a hold that has not been used.
    pub(super) fn next_saved_load(&self) -> Option<(f64, Purpose)> {
        let later = self.saved.get(self.last_replayed? + 1..)?.iter().flatten();
        let next =
            later.filter(|it| it.is_whole()).find(|it| it.purpose != Some(Purpose::Refill))?;
        let purpose = next.purpose.filter(|it| matches!(it, Purpose::Check | Purpose::Hold))?;
        Some((next.offered_rate?, purpose))
    }

    /// Whether the last trial was a saved one and the next is not, so that a cache has drained since.
    pub(super) fn has_rested(&self) -> bool {
        self.last_replayed.is_some() && self.next_saved_load().is_none()
    }

    pub(super) fn publish(&mut self, trial: &Finished) {
        if !trial.is_replayed {
            self.reporter.trial_ended(&trial.result);
        }
    }

    /// The plan of one trial, before the budget has its say.
    pub(super) fn trial_plan(&self) -> TrialPlan {
        TrialPlan { budget_s: None, ..self.plan }
    }

    pub(super) fn budget_left_s(&self) -> Option<f64> {
        let spent_s = self.clock_s.map_or(self.load_s, |clock_s| clock_s());
        self.plan.budget_s.map(|budget_s| (budget_s - spent_s).max(0.0))
    }

    fn within_budget(&self, schedule: Schedule) -> Option<(TrialPlan, Schedule)> {
        let budget_s = self.budget_left_s().filter(|&left_s| ns(left_s) < schedule.limit_ns);
        let limit_ns = budget_s.map_or(schedule.limit_ns, ns);
        let window_ns = schedule.window_ns.unwrap_or(ns(SHORTEST_OPEN_ENDED_S));
        let fits = budget_s.is_none() || schedule.least_warmup_ns + window_ns <= limit_ns;
        let duration_s = schedule.window_ns.map(seconds);
        fits.then_some((
            TrialPlan { budget_s, duration_s, ..self.plan },
            Schedule { limit_ns, ..schedule },
        ))
    }
}

/// Whether a saved trial can stand for the order. Those of the first release have no purpose, and
/// were too short for a hold.
fn fills(trial: &TrialResult, order: &Order) -> bool {
    let has_purpose = trial.purpose == order.purpose
        || trial.purpose.is_none() && matches!(order.purpose, Some(Purpose::Ramp | Purpose::Point));
    let has_pace = match order.pace {
        Pace::Open { rate, .. } => trial.offered_rate == Some(rate.per_s()),
        Pace::Closed { depth } => trial.depth == Some(depth),
    };
    trial.is_whole() && has_purpose && has_pace
}
